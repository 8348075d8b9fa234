"""The disease-free state and R0."""

import math

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import epiforge
from support import PAPERS, model, reference, sir


@pytest.mark.parametrize("name", [*PAPERS, *(f"models/{name}" for name in PAPERS)])
def test_the_papers(name):
    expected = reference(name.removeprefix("models/"))["threshold"]
    assert dict(model(name).disease_free(controls=expected["controls"])) == pytest.approx(expected["dfe"], rel=1e-8)
    assert model(name).r0(controls=expected["controls"]) == pytest.approx(expected["r0"], rel=1e-8)


def test_a_stiff_cycle_keeps_its_population():
    """A fifth as many are isolated as are not, and R0 is that of the mean transmission."""
    flows = [
        {"S -> I": "beta*(1 + 0.5*cos(2*pi*t/16))*S*I/1000"},
        {"I -> R": "gamma*I"},
        {"S -> Q": "0.2*fast*S"},
        {"Q -> S": "fast*Q"},
        {"S -> V": "10 if S > 0 else 0"},
        {"V -> S": "0.04*V"},
    ]
    compartments = {"S": 990, "I": 10, "R": 0, "Q": 0, "V": 0}
    parameters = {"beta": 0.3, "gamma": 0.1, "fast": 100}
    isolating = epiforge.load(sir(compartments=compartments, parameters=parameters, flows=flows))
    susceptible = (1000 - 10 / 0.04) / 1.2
    for fast in 100, 170, 1000, 1e4:
        assert isolating.r0(period=16, parameters={"fast": fast}) == pytest.approx(3 * susceptible / 1000, rel=1e-6)


def test_a_cycle_follows_an_event_that_removes_very_few():
    """Each week 2 in 100,000 leave and then 0.06 arrive, so the population tends to 3,000."""
    events = [{"at": 1, "every": 7, "set": {"S": "S*(1 - 2e-5) + 0.06"}}]
    flows = [{"S -> I": "beta*(1 + 0.5*cos(2*pi*t/7))*S*I/1000"}, {"I -> R": "gamma*I"}]
    assert epiforge.load(sir(flows=flows, events=events)).r0(period=7) == pytest.approx(9, rel=1e-6)


@pytest.mark.parametrize("vectors", [1e-3, 1e3, 1e12])
def test_a_stiff_cycle_keeps_populations_of_very_different_sizes(vectors):
    """Hosts and vectors each infect their own kind. A fifth as many hosts hide as do not, and as many vectors."""
    flows = [
        {"S -> I": "beta*(1 + 0.5*cos(2*pi*t/16))*S*I/1000"},
        {"I -> R": "gamma*I"},
        {"S -> Q": "200*S"},
        {"Q -> S": "1000*Q"},
        {"X -> Y": "bite*(1 + 0.5*sin(2*pi*t/16))*X*Y/vectors"},
        {"Y -> X": "gamma*Y"},
        {"X -> Z": "0.01*X**2/vectors"},
        {"Z -> X": "0.005*Z"},
    ]
    compartments = {"S": 990, "I": 10, "R": 0, "Q": 0, "X": "vectors", "Y": 0, "Z": 0}
    parameters = {"beta": 0.3, "gamma": 0.1, "bite": 0.1, "vectors": vectors}
    both = epiforge.load(sir(compartments=compartments, parameters=parameters, flows=flows, infected=["I", "Y"]))
    assert both.r0(period=16) == pytest.approx(3 / 1.2, rel=1e-6)
    assert both.r0(period=16, parameters={"bite": 0.8}) == pytest.approx(8 / 2, rel=1e-6)


def test_logistic_populations():
    assert model("cases/chitnis2008").r0() == pytest.approx(4.440223, abs=1e-6)


def test_without_births_everyone_is_susceptible():
    assert model("sir").r0() == pytest.approx(3)
    assert model("sir").disease_free(initial={"R": 500}) == {"S": 1500, "I": 0, "R": 0}


def test_arrays_give_arrays_and_degenerate_values_fall_back_on_numerics():
    beta, mu = np.linspace(0.1, 1, 21), np.where(np.arange(21) % 5, 1e-3, 0)
    expected = beta * 0.2 / ((0.2 + mu) * (0.25 + mu))
    np.testing.assert_allclose(model("seir").r0(parameters={"beta": beta, "mu": mu}), expected, rtol=1e-12)
    with pytest.warns(epiforge.EpiforgeWarning, match="NaN for 1 of 2.*'I' does not empty"):
        assert model("sir").r0(parameters={"gamma": [0.1, 0]}) == pytest.approx([3, math.nan], nan_ok=True)


def test_vaccination_without_births_counts_only_while_it_is_on():
    flows = [*sir()["flows"], {"S -> R": "u*S"}]
    vaccinated = epiforge.load(sir(flows=flows, controls={"u": {"bounds": [0, 1]}}))
    assert (vaccinated.r0(), str(vaccinated.symbolic.r0)) == (pytest.approx(3), "beta/gamma")
    assert vaccinated.disease_free(controls={"u": 0.01}) == pytest.approx({"S": 0, "I": 0, "R": 1000})
    with pytest.warns(epiforge.EpiforgeWarning, match="nobody is susceptible"):
        assert vaccinated.r0(controls={"u": 0.01}) == 0


def test_the_partly_protected_stay_so_but_the_recovered_do_not():
    def state(order, recovery):
        flows = [{"S -> I": "beta*S*I/1000"}, {"X -> I": "0.2*beta*X*I/1000"}, {recovery: "gamma*I"}]
        compartments = {name: {"S": 900, "I": 0, "X": 100}[name] for name in order}
        loaded = epiforge.load(sir(flows=flows, compartments=compartments, definitions=None))
        return loaded.disease_free()["X"], loaded.r0()

    assert state("SXI", "I -> S") == state("XSI", "I -> S") == pytest.approx((100, 2.76))
    assert state("SIX", "I -> X") == pytest.approx((0, 3))


def test_a_compartment_forgotten_under_infected_is_named():
    flows = [{"S -> E": "beta*S*I/N"}, {"E -> I": "0.2*E"}, {"I -> R": "gamma*I"}]
    with pytest.warns(epiforge.EpiforgeWarning, match="'E' can produce infection but is not under 'infected'"):
        epiforge.load(sir(flows=flows, compartments={"S": 990, "E": 0, "I": 10, "R": 0})).r0()


@pytest.mark.parametrize("recovery", ["gamma*I", "min(gamma*I, 50)"], ids=["closed-form", "numeric"])
def test_a_tally_of_the_dead_need_not_settle(recovery):
    flows = [{"S -> I": "beta*S*I/N"}, {"I -> R": recovery}, {"-> S": "20"}, {"S, I, R -> D": {"per_capita": 0.01}}]
    loaded = epiforge.load(sir(flows=flows, compartments={"S": 990, "I": 10, "R": 0, "D": 0}))
    assert (loaded.r0(), loaded.disease_free()["S"]) == pytest.approx((0.3 / 0.11, 2000))
    assert (loaded.symbolic.r0 is None) == ("min" in recovery)


def test_equations_need_their_new_infections_for_r0_only():
    equations = {"S": "-beta*S*I/N", "I": "(beta*S/N - gamma)*I", "R": "gamma*I"}
    untold = epiforge.load(sir(flows=None, equations=equations))
    with pytest.raises(epiforge.SpecError, match="new_infections"):
        untold.r0()
    end = untold.simulate([100])
    assert end["S"] == pytest.approx(990 * np.exp(-3 * end["R"] / 1000), rel=1e-6)
    told = epiforge.load(sir(flows=None, equations=equations, new_infections={"I": "beta*S*I/N"}))
    assert (told.r0(), told.disease_free()["S"]) == pytest.approx((3, 1000))


@pytest.fixture(scope="module")
def awkward():
    infection = "(beta*S*I/N if I > 0 else 0) + steep*sqrt(I)*S/N + imports*S"
    births = "born*N + recruits*N/(1 + N^2/1e6)"
    flows = [
        {"S -> I": infection},
        {"I -> R": "min(gamma*I, 50)"},
        {"-> S": births},
        {"S, I, R ->": {"per_capita": "dies"}},
    ]
    extra = dict.fromkeys(("steep", "imports", "born", "recruits", "dies"), 0)
    return epiforge.load(sir(flows=flows, parameters={"beta": 0.3, "gamma": 0.1, **extra}))


def test_kinks_at_zero_and_populations_with_no_closed_form(awkward):
    assert awkward.r0() == pytest.approx(3)
    assert awkward.disease_free(parameters={"born": 0.1, "dies": 0.1})["S"] == pytest.approx(1000)
    values = {"recruits": 0.5, "dies": 0.05}
    assert awkward.disease_free(parameters=values)["S"] == pytest.approx(3000, rel=1e-10)
    assert awkward.r0(parameters=values) == pytest.approx(2)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"imports": 1}, "no disease-free state"),
        ({"steep": 1}, "no finite slope"),
        ({"beta": -1}, "negative"),
        ({"born": 0.01, "dies": 0.02}, "dies out.*disease_free"),
        ({"born": 0.1}, "does not settle.*disease_free"),
    ],
)
def test_where_r0_is_undefined_it_says_why(awkward, values, message):
    with pytest.raises(epiforge.SolverError, match=message):
        awkward.r0(parameters=values)


def test_a_stated_disease_free_state_is_used_and_checked():
    flows = [*sir()["flows"], {"R -> S": "0.01*R"}]
    stated = epiforge.load(
        sir(flows=flows, parameters={"beta": 0.3, "gamma": 0.1, "immune": 0}, disease_free={"S": 400, "R": "immune"})
    )
    assert stated.disease_free()["S"] == 400
    with pytest.warns(epiforge.EpiforgeWarning, match="not an equilibrium"):
        assert stated.r0(parameters={"immune": 400}) == pytest.approx(1.5)


def test_a_seasonal_model_against_an_independent_floquet_computation():
    seasonal = model("seasonal_malaria")
    symbols = seasonal.parameters | {"u_1": 0, "u_2": 0}
    names = sympy.symbols(["t", *seasonal.compartments])
    rhs = sympy.Matrix(list(seasonal.symbolic.rhs.values())).subs(symbols)
    slope, F, V = (sympy.lambdify(names, m.subs(symbols)) for m in (rhs, seasonal.symbolic.F, seasonal.symbolic.V))
    options = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-12}
    start = list(seasonal.disease_free().values())
    cycle = solve_ivp(lambda t, x: slope(t, *x).ravel(), (0, 365), start, dense_output=True, **options)
    np.testing.assert_allclose(cycle.y[:, -1], start, rtol=1e-7, atol=1e-9)

    def growth(r):
        def linear(t, w):
            return ((F(t, *cycle.sol(t)) / r - V(t, *cycle.sol(t))) @ w.reshape(2, 2)).ravel()

        monodromy = solve_ivp(linear, (0, 365), np.eye(2).ravel(), **options).y[:, -1].reshape(2, 2)
        return np.abs(np.linalg.eigvals(monodromy)).max() - 1

    assert seasonal.r0() == pytest.approx(brentq(growth, 1.8, 2.3, xtol=1e-8), rel=1e-6)


@pytest.fixture(scope="module")
def pulsed():
    flows = [{"S -> I": "beta*(1 + swing*cos(2*pi*t/20))*S*I/N"}, {"I -> S": "gamma*I"}, {"R -> S": "0.05*R"}]
    events = [{"at": 25, "every": 20, "move": [{"S -> R": "cover*S"}, {"I -> S": "cure*I"}]}]
    return epiforge.load(
        sir(flows=flows, events=events, parameters={"beta": 0.3, "gamma": 0.1, "swing": 0, "cover": 0, "cure": 0})
    )


def test_periodic_closed_forms(pulsed):
    assert pulsed.r0(period=20, parameters={"swing": 0.9}) == pytest.approx(3, rel=1e-6)
    assert pulsed.r0(period=20, parameters={"cure": 0.5}) == pytest.approx(0.3 / (0.1 + math.log(2) / 20), rel=1e-6)
    protected = 0.5 / (1 - 0.5 * math.exp(-1)) * (1 - math.exp(-1))
    assert pulsed.r0(period=20, parameters={"cover": 0.5}) == pytest.approx(3 * (1 - protected), rel=1e-6)


def test_time_is_never_silently_frozen(pulsed):
    with pytest.raises(epiforge.SpecError, match="Give its period"):
        pulsed.r0()
    with pytest.raises(epiforge.SpecError, match="does not repeat"):
        pulsed.r0(period=30)
    with pytest.raises(epiforge.SpecError, match="do not repeat"):
        model("seasonal_malaria").r0(period=300)
    with pytest.raises(epiforge.SpecError, match="Give its period"):
        model("seir").r0(controls={"u": lambda t: 0.001 * t})
    with pytest.warns(epiforge.EpiforgeWarning, match="events are left out"):
        assert pulsed.r0(at=10, parameters={"swing": 0.5}) == pytest.approx(1.5)


@pytest.mark.parametrize("name", ["sir", "seir_age", "seasonal_malaria"])
@pytest.mark.parametrize("place", [0, 7, 10])
def test_a_value_that_is_not_finite_is_refused_among_many(name, place):
    """An infinite rate of recovery would give a finite R0."""
    rates = np.full(11, 0.1)
    rates[place] = np.inf
    with pytest.raises(epiforge.SpecError, match="'gamma' must be finite"):
        model(name).r0(parameters={"gamma": rates})
