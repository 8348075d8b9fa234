import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis_models import small
from epiforge import SpecError
from epiforge.runtime.analysis.stability import characteristic_polynomial, routh_column
from support import PAPERS, model, reference


def treated_endemic(beta, r, k=0.05, gamma=0.1, N=1000):
    """The positive roots of beta (1 - I/N) (1 + k I) = gamma (1 + k I) + r."""
    roots = np.roots([-beta * k / N, (beta - gamma) * k - beta / N, beta - gamma - r])
    return sorted(root.real for root in roots if not root.imag and root.real > 0)


@pytest.mark.parametrize("name", PAPERS)
def test_the_papers_equilibria(name):
    expected = reference(name)["threshold"]
    free, *others = model(name).equilibria(controls=expected["controls"])
    assert dict(free.state) == pytest.approx(expected["dfe"], rel=1e-8)
    assert (free.endemic, free.stable) == (False, expected["r0"] < 1)
    assert [dict(item.state) for item in others] == [
        pytest.approx(expected[key], rel=1e-8) for key in expected if key == "endemic"
    ]
    assert all(item.endemic and item.stable for item in others)


def test_chitnis_has_a_state_without_mosquitoes_too():
    free, no_mosquitoes, endemic = model("cases/chitnis2008").equilibria()
    humans = sum(endemic.state[name] for name in ("S_h", "E_h", "I_h", "R_h"))
    assert (humans, endemic.state["I_h"] / humans) == (
        pytest.approx(490.44, abs=5e-3),
        pytest.approx(0.15725, abs=5e-6),
    )
    assert (free.state["S_v"], no_mosquitoes.state["S_v"]) == (pytest.approx((0.13 - 0.033) / 2e-5), 0)
    assert [item.stable for item in (free, no_mosquitoes, endemic)] == [False, False, True]


def test_a_conserved_total_brings_no_eigenvalue():
    free, endemic = found = small("treated").equilibria()
    assert endemic.state["I"] == pytest.approx(2000 / 3, rel=1e-12)
    assert (endemic.stable, endemic.eigenvalues.tolist()) == (True, pytest.approx([-0.2]))
    assert (free.stable, free.eigenvalues.tolist()) == (False, pytest.approx([0.2]))
    assert found.conserved == [{"S": 1, "I": 1}]


def test_both_endemic_states_below_the_threshold():
    values = {"beta": 0.3, "r": 0.4}
    found = small("treated").equilibria(parameters=values)
    assert small("treated").r0(parameters=values) == pytest.approx(0.6)
    assert [item.state["I"] for item in found] == pytest.approx([0, *treated_endemic(**values)], rel=1e-10)
    assert [item.stability for item in found] == ["stable", "unstable", "stable"]


@settings(max_examples=25)
@given(*(st.floats(low, high).map(lambda x: 10**x) for low, high in ((-1.5, 2), (-3, 1), (-5, 2), (1.1, 9))))
def test_none_is_missed_at_any_scale(beta, r, k, N):
    beta *= 1.0001  # off the threshold, for round values
    found = small("treated").equilibria(parameters={"beta": beta, "r": r, "k": k, "N0": N})
    assert [item.state["I"] for item in found] == pytest.approx([0, *treated_endemic(beta, r, k, N=N)], rel=1e-6)


@pytest.mark.parametrize(("excess", "count"), [(1e-7, 2), (0, 1), (-1e-7, 1)])
def test_at_the_threshold(excess, count):
    found = small("treated").equilibria(parameters={"beta": 0.1 * (1 + excess)})
    assert [item.state["I"] for item in found] == pytest.approx([0, 1000 * excess / (1 + excess)][:count], rel=1e-6)
    assert found[0].stability == ("undecided" if not excess else "unstable" if excess > 0 else "stable")


def test_each_group_may_be_free_of_infection():
    found = small("patches").equilibria()
    pairs = [[item.state["I[a]"], item.state["I[b]"]] for item in found]
    a, b = (2 / 0.1 - 0.02 / beta for beta in (0.004, 0.003))
    assert np.array(pairs) == pytest.approx(np.array([[0, 0], [0, b], [a, 0], [a, b]]))
    assert [item.stable for item in found] == [False, False, False, True]


@pytest.mark.parametrize(("beta", "stability"), [(0.3, "unstable"), (0.05, "neutral"), (0.1, "undecided")])
def test_one_state_stands_for_a_continuum(beta, stability):
    (free,) = model("sir").equilibria(parameters={"beta": beta})
    assert (dict(free.state), free.isolated, free.stability) == ({"S": 1000, "I": 0, "R": 0}, False, stability)


def test_a_model_that_is_not_an_epidemic():
    lower, upper = small("abstract").equilibria()
    assert [*lower.state.values(), upper.state["z"]] == pytest.approx([1.5, 1 / 1.5, 1, 3])
    assert (lower.stable, upper.stable, upper.endemic) == (False, True, False)
    # (s^2 + (1 + a^2 - b) s + a^2) (s + 2)
    assert upper.polynomial == pytest.approx(np.convolve([1, 2.25, 2.25], [1, 2]))
    assert upper.routh_hurwitz == pytest.approx([4.25, 6.75 - 4.5 / 4.25, 4.5])
    assert small("abstract").equilibria(parameters={"p": 4}) == []


@given(st.lists(st.tuples(st.floats(0.01, 9), st.booleans(), st.floats(0, 9)), min_size=1, max_size=5))
def test_rouths_column_changes_sign_once_for_each_unstable_root(parts):
    roots = [complex(a if right else -1.01 * a, b) for a, right, b in parts]
    roots = np.array(roots + [root.conjugate() for root in roots if root.imag])
    signs = np.sign([1, *routh_column(characteristic_polynomial(roots))])
    assert 0 in signs or (signs[1:] != signs[:-1]).sum() == (roots.real > 0).sum()


@pytest.mark.parametrize("name", ["osman2018", "nainggolan2025"])
def test_the_factors_multiply_to_the_characteristic_polynomial(name):
    found, loaded = model(name).equilibria(), model(name)
    values = loaded.parameters | dict.fromkeys(loaded.controls, 0)
    values |= {total: amounts.subs(loaded.initial) for total, amounts in loaded.symbolic.totals.items()}
    values = {sympy.Symbol(key): value for key, value in values.items()}
    product = np.ones(1)
    for factor in found.characteristic:
        product = np.convolve(product, [1, *(float(a.xreplace(values)) for a in factor.coefficients)])
    assert product == pytest.approx(found[0].polynomial, rel=1e-8, abs=0)


def test_results_can_be_pickled():
    found = small("treated").equilibria()
    assert pickle.loads(pickle.dumps(found)).to_frame().equals(found.to_frame())


def test_refusals():
    with pytest.raises(SpecError, match="freeze"):
        small("fragile").equilibria()
    with pytest.raises(SpecError, match="freeze"):
        small("treated").equilibria(controls={"u": lambda t: 0.1})
    with pytest.raises(SpecError, match="'starts'"):
        small("treated").equilibria(starts=10**9)
    with pytest.raises(SpecError, match="one value"):
        small("treated").equilibria(parameters={"beta": [1, 2]})
