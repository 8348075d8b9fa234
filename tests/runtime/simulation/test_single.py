import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epiforge
from epiforge.runtime.compiled.ode import integrate, rodas, tsit5
from epiforge.runtime.compiled.ode.arguments import END_COLUMNS, NO_TRACE, Outputs
from epiforge.runtime.simulation.single import Tolerance
from support import PAPERS, model, reference, sir


@pytest.mark.parametrize("name", PAPERS)
def test_the_papers_simulations(name):
    expected = reference(name)["simulation"]
    run = model(name).simulate([float(t) for t in expected["states"]], controls=expected["controls"])
    for k, state in enumerate(expected["states"].values()):
        assert {x: run[x][k] for x in state} == pytest.approx(state, rel=1e-6, abs=0)


def test_dense_output_is_as_accurate_as_the_steps():
    def slope(_, y):
        return [-0.3 * y[0] * y[1] / 1000, 0.3 * y[0] * y[1] / 1000 - 0.1 * y[1]]

    run = model("sir").simulate(np.linspace(0, 160, 3001))
    exact = solve_ivp(slope, (0, 160), [990, 10], "DOP853", run.t, rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose([run["S"], run["I"]], exact.y, rtol=1e-6)
    np.testing.assert_allclose(run["cases"], 990 - exact.y[0], rtol=1e-6)
    np.testing.assert_allclose(run["N"], 1000, rtol=1e-13)
    assert run.at(run.t[77])["I"][0] == run["I"][77]


def test_the_interpolant_meets_its_order_conditions():
    A = np.zeros((7, 7))
    for i, row in enumerate((tsit5.A2, tsit5.A3, tsit5.A4, tsit5.A5, tsit5.A6, tsit5.B), 1):
        A[i, :i] = row
    c = A.sum(axis=1)
    trees = [
        (1, 1, c**0),
        (2, 2, c),
        (3, 3, c**2),
        (3, 6, A @ c),
        (4, 4, c**3),
        (4, 8, c * (A @ c)),
        (4, 12, A @ c**2),
        (4, 24, A @ A @ c),
    ]
    for s in 0.3, 0.7, 1.0:
        b = np.array(tsit5.DENSE) @ s ** np.arange(2, 5) + s * (np.arange(7) == 0)
        assert [b @ phi for _, _, phi in trees] == pytest.approx(
            [s**order / gamma for order, gamma, _ in trees], abs=1e-13
        )


@pytest.fixture(scope="module")
def stiff():
    """An exchange, Robertson's reactions, and Prothero and Robinson's equation, each stiff if its rate is large."""
    return epiforge.load(
        {
            "time": {"end": 100},
            "compartments": {"A": 1, "B": 0, "x": 1, "y": 0, "z": 0, "w": 1},
            "parameters": {"swap": 0, "react": 0, "pull": 0, "wave": 0},
            "controls": {"u": {"bounds": [0, 1], "default": 0}},  # a signal, whose knots can force steps
            "flows": [
                {"A -> B": "swap*A"},
                {"B -> A": "swap*B"},
                {"B ->": "(0.01 + u)*B"},
                {"x -> y": "react*0.04*x"},
                {"y -> x": "react*1e4*y*z"},
                {"y -> z": "react*3e7*y^2"},
            ],
            "equations": {"w": "-pull*(w^3 - (2 - cos(wave*t))^3) + wave*sin(wave*t)"},
        }
    )


def test_a_fast_exchange(stiff):
    run = stiff.simulate([1e-7, 100], parameters={"swap": 1e6})
    assert run["A"][0] == pytest.approx((1 + math.exp(-0.2)) / 2, rel=1e-6)
    assert run["A"][1] + run["B"][1] == pytest.approx(math.exp(-0.5), rel=1e-6)


def test_robertson(stiff):
    """The values at t = 1e11 are those of the Test Set for IVP Solvers."""
    run = stiff.simulate([1e11], parameters={"react": 1}, atol=1e-22)
    np.testing.assert_allclose(
        [run[k][0] for k in "xyz"], [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050], rtol=1e-6
    )


def test_a_stiff_equation_that_depends_on_time(stiff):
    run = stiff.simulate(np.linspace(0, 100, 37), parameters={"pull": 1e6, "wave": 1})
    np.testing.assert_allclose(run["w"], 2 - np.cos(run.t), rtol=1e-6)


def test_an_ensemble_switches_method_run_by_run(stiff):
    runs = stiff.ensemble({"swap": [1e6, 0, 1e7]}, [100])
    np.testing.assert_allclose((runs["A"] + runs["B"])[:, 0], [math.exp(-0.5), 1, math.exp(-0.5)], rtol=1e-6)


@pytest.mark.parametrize(("method", "order"), [(tsit5.tsit5, 5), (rodas.rodas, 4)])
def test_order_of_convergence(stiff, method, order):
    """The knots of a signal force even steps, once the tolerance is too loose to ask for shorter ones."""
    runs = stiff._runs(stiff._numbers({"pull": 0.1, "wave": 1, "swap": 0}, None, None))
    solve = runs.system.built(integrate.integrator, method, False)
    errors = []
    for count in 32, 64, 128:
        knots, times = np.append(np.linspace(0, 4, count + 1), np.inf), np.linspace(0, 4, 9)
        with_knots = (*runs.arguments()[:3], knots, np.zeros((count + 1, 1, 4)))
        out = np.empty((1, 1, len(times)))
        outputs = Outputs(np.append(times, np.inf), kept=np.array([5]), values=out, first_row=0)
        solve(with_knots, outputs, Tolerance(0.5, 1.0).settings(0, 4000), np.empty((1, END_COLUMNS)), NO_TRACE)
        errors.append(np.abs(out - (2 - np.cos(times))).max())
    assert -np.diff(np.log2(errors)) == pytest.approx([order] * 2, abs=0.5)


@pytest.fixture(scope="module")
def fragile():
    return epiforge.load(
        {
            "time": {"end": 100},
            "compartments": {"I": 1, "R": 0, "J": 100, "x": 1, "y": 1},
            "parameters": {"growth": 0, "limit": 1000, "power": 1.5, "leak": 0},
            "flows": [{"I ->": "5*I"}, {"-> R": "I^1.5 + 0*sqrt(I)"}, {"R ->": "leak*R^power"}, {"J ->": "1*J"}],
            "equations": {"x": "growth*x^2", "y": "sqrt(limit - t)"},
            "cumulative": {"recovered": "1*J"},
        }
    )


def test_small_negative_excursions_do_not_become_nan(fragile):
    run = fragile.simulate(parameters={"leak": 0})
    assert run["R"][-1] == pytest.approx(1 / 7.5, rel=1e-6)
    assert np.isfinite(fragile.simulate(parameters={"leak": 3, "power": 1.2}).to_frame().to_numpy()).all()


def test_a_cumulative_is_the_integral_of_its_rate(fragile):
    assert fragile.simulate([1])["recovered"][0] == pytest.approx(100 * (1 - math.exp(-1)), rel=1e-7)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"growth": 0.5}, r"t = 2\b.*'x' grows without bound.*Check"),
        ({"limit": 7}, r"t = 7\b.*'y' is undefined.*root of a negative"),
    ],
)
def test_a_failure_names_the_time_the_compartment_and_a_remedy(fragile, values, message):
    with pytest.raises(epiforge.SolverError, match=message):
        fragile.simulate(parameters=values)


def test_one_run_that_blows_up_leaves_the_others_unchanged(fragile):
    calm = fragile.ensemble({"growth": [-0.1, -0.2, 0.001]})
    with pytest.warns(epiforge.EpiforgeWarning, match="1 of 3 runs failed.*run 1.*'x' grows"):
        runs = fragile.ensemble({"growth": [-0.1, 0.5, 0.001]})
    assert runs.ok.tolist() == [True, False, True]
    assert np.isnan(runs["x"][1, -1])
    np.testing.assert_array_equal(runs["x"][[0, 2]], calm["x"][[0, 2]])


def test_an_epidemic_returns_on_time_from_a_deep_trough():
    """log I is the integral of the growth rate, and falls to -100."""
    flows = [{"-> I": "(1 - sin(t/50))*I"}, {"I ->": "I"}]
    spec = {"time": {"end": "100*pi"}, "compartments": {"I": 1}, "flows": flows, "infected": ["I"]}
    run = epiforge.load(spec).simulate()
    np.testing.assert_allclose(np.log(run["I"]), 50 * (np.cos(run.t / 50) - 1), atol=1e-5)


def test_a_repeated_flow_is_warned_of():
    with pytest.warns(epiforge.EpiforgeWarning, match="repeats an earlier one"):
        epiforge.load(sir(flows=[*sir()["flows"], {"I -> R": "gamma*I"}]))


def test_a_forgotten_factor_is_warned_of_on_loading_and_in_the_run():
    with pytest.warns(epiforge.EpiforgeWarning, match="drains 'I' even when it is empty"):
        drained = epiforge.load(sir(flows=[{"S -> I": "beta*S*I/N"}, {"I -> R": "gamma"}]))
    with pytest.warns(epiforge.EpiforgeWarning, match="'I' is negative at t = "):
        drained.simulate(parameters={"beta": 0.001, "gamma": 1})


def test_a_brief_run_on_a_clock_far_from_zero():
    late = epiforge.load(sir(time={"start": 730_000, "end": 730_100}))
    end = 730_000 + 3e-8
    # One person recovers a day, and each of the two steps ends within a rounding error of the clock.
    assert late.simulate([end])["R"][0] == pytest.approx(end - 730_000, abs=np.spacing(end))
