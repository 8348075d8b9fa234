"""Models with groups, through the public interface."""

import numpy as np
import pytest
from scipy.optimize import fsolve

import epiforge
from support import model, public_file


def grouped(groups, susceptible, infected, contacts, force="beta*sum(C[age, j]*I[j]/N[j] for j in age)", **parameters):
    return {
        "time": {"end": 2000},
        "strata": {"age": groups},
        "compartments": {"S[age]": susceptible, "I[age]": infected, "R[age]": 0},
        "infected": ["I"],
        "parameters": {"C[age, age]": contacts, "beta": 0.05, "gamma": 0.1, **parameters},
        "definitions": {"N[age]": "S[age] + I[age] + R[age]", "force[age]": force},
        "flows": [{"S[age] -> I[age]": "force[age]*S[age]"}, {"I[age] -> R[age]": "gamma*I[age]"}],
    }


@pytest.fixture(scope="module")
def two():
    spec = grouped(["child", "adult"], [297, 100], [3, 0], [[2, 1], [3, 4]], ageing=0)
    spec["flows"].append({"S[child] -> S[adult]": "ageing*S[child]"})
    return epiforge.load(spec)


def test_the_contact_matrix_is_not_transposed(two):
    run = two.simulate()
    assert [run["force[child]"][0], run["force[adult]"][0]] == pytest.approx([0.001, 0.0015])
    assert two.r0() == pytest.approx(2.5)
    assert (two.disease_free()["S[child]"], two.disease_free()["S"]) == pytest.approx((300, 400))
    np.testing.assert_allclose(run["I"], run["I[child]"] + run["I[adult]"])


def test_a_group_that_ages_out_is_named(two):
    with pytest.raises(epiforge.SolverError, match=r"'S\[child\]' dies out"):
        two.r0(parameters={"ageing": 0.01})


def test_final_sizes_in_every_lane(two):
    betas = np.linspace(0.04, 0.1, 9)
    runs = two.ensemble({"beta": betas}, [2000])
    for k, beta in enumerate(betas):
        pressure = 10 * beta * np.array([[2, 1], [3, 4]]) / [300, 100]
        sizes = fsolve(
            lambda R, p=pressure: [300, 100] - np.array([297, 100]) * np.exp(-p @ R) - R, [300, 100], xtol=1e-12
        )
        np.testing.assert_allclose([runs["R[child]"][k, 0], runs["R[adult]"][k, 0]], sizes, rtol=1e-6)


def test_overrides_by_group(two):
    assert two.r0(parameters={"C[child, adult]": 0, "C[adult, adult]": [1, 8]}) == pytest.approx([1, 4])
    assert two.r0(parameters={"C": np.array([np.eye(2), 2 * np.eye(2)])}) == pytest.approx([0.5, 1])
    run = two.simulate([10], parameters={"ageing": 0.1}, initial={"I": 0, "S": [50, 1]})
    assert run["S[adult]"][0] == pytest.approx(51 - 50 / np.e)
    with pytest.raises(epiforge.SpecError, match="3 values do not fit"):
        two.simulate(initial={"S": [1, 2, 3]})
    with pytest.raises(KeyError, match=r"I\[child\]"):
        run["I[kid]"]


def test_controls_by_group_satisfy_their_law():
    age = model("seir_age")
    result = age.optimize()
    for group, weight in zip(("child", "adult", "senior"), age.parameters["B"], strict=True):
        price = result.costates[f"S[{group}]"] - result.costates[f"R[{group}]"]
        law = (price * result[f"S[{group}]"] / weight).clip(0, 0.02)
        assert np.abs(result[f"u[{group}]"] - law).mean() < 1e-5
    assert age.optimize("u[senior]").active == ("u[senior]",)
    assert age.optimize("u[senior]").cost > result.cost


def test_polymod():
    path = str(public_file("data", "polymod_uk_3groups_scaled.csv"))
    more = {"P[age]": {"file": path, "column": "population"}, "s[age]": [1, 0.5, 0.5], "beta": 1.5, "gamma": 1}
    force = "beta*s[age]*sum(C[age, j]*I[j] for j in age)"
    loaded = epiforge.load(grouped({"file": path}, "P[age]", 0.01, {"file": path}, force, **more))
    assert loaded.r0() == pytest.approx(1.171758, abs=1e-6)
    run = loaded.simulate([2000])
    shares = [run[f"R[{group}]"][0] / run[f"N[{group}]"][0] for group in ("0-19", "20-39", "40+")]
    assert shares == pytest.approx([0.32850, 0.10532, 0.06995], abs=1e-5)


def test_sixteen_groups():
    contacts, people = (
        str(public_file("data", name)) for name in ("contacts_prem2021_COD.csv", "population_2020_COD.csv")
    )
    loaded = epiforge.load(grouped({"file": people}, {"file": people, "column": "population"}, 1, {"file": contacts}))
    assert loaded.r0() == pytest.approx(16.154672 * 0.5, abs=1e-6)


def test_values_come_from_files_beside_the_spec_and_are_matched_by_label(tmp_path):
    (tmp_path / "c.csv").write_text("Contacts\n;adult;child\nadult;4;3\nchild;1;2,0\n")
    (tmp_path / "m.yaml").write_text(
        "time: {end: 1}\nstrata: {age: [child, adult]}\ncompartments:\n  x[age]: 1\n"
        "parameters:\n  C[age, age]: {file: c.csv, description: contacts}\nequations:\n  x[age]: C[age, child]\n"
    )
    assert epiforge.load(tmp_path / "m.yaml").parameters["C"].tolist() == [[2, 1], [3, 4]]
