"""A quick sample of the hunt, and the proof that checks can fail."""

import functools
from dataclasses import replace

import pytest

from .case import Case
from .checks import CHECKS
from .description import Quantity
from .generator import FEATURES, draw_features
from .outcomes import Verdict, judge
from .transformations import in_units, with_parameters

# Each model takes seconds to compile, so the sample is a few models in which many features meet.
_SAMPLE = {
    "SIRS, frequency dependence, ages, doses by priority": ("simulate",),
    "SEIR, mass action, stiffness, lockdown, spline input, abs, condition on time": ("simulate", "r0"),
    "SIS, saturating incidence, seasons, repeating event": ("periodic-r0",),
}
# Other checks share one plain model, and are made to fail on it too. With deaths, an elasticity depends on values.
_PLAIN = "SIRS, frequency dependence, births, controls"
_OF_PLAIN = (
    *("simulate", "other-times", "overrides", "controls", "pickles", "ensemble-many-times", "ensemble-few-times"),
    *("r0", "r0-of-arrays", "disease-free", "critical-value", "equilibria", "elasticities", "symbolic"),
    *("order", "sbml", "stochastic-tau", "sensitivity", "fit", "optimize", "strategies"),
)
_VALUE_SETS = range(2)


class Misread(Case):
    """Gives epiforge a model with more people, faster recovery and slower death than the reference's."""

    excess = 1.01

    @functools.cached_property
    def scaled(self):
        gamma = self.model.parameters["gamma"].value * self.excess
        mu = self.model.parameters["mu"].value / self.excess
        model = with_parameters(self.model, gamma=gamma, mu=mu)
        larger = {name: Quantity(_more(old.value, self.excess), old.unit) for name, old in model.compartments.items()}
        return in_units(replace(model, compartments=larger), self.units)


def _more(amounts, factor):
    return [_more(amount, factor) for amount in amounts] if isinstance(amounts, list) else round(factor * amounts)


def generate(features, value_set, kind=Case):
    return kind.generate(0, value_set, frozenset(features.split(", ")))


def require_verdict(verdict, name, case):
    outcome = judge(name, CHECKS[name].run, case)
    assert outcome.verdict is verdict, outcome.message


@pytest.mark.parametrize(("features", "name"), [(features, name) for features in _SAMPLE for name in _SAMPLE[features]])
def test_where_features_meet(features, name):
    for value_set in _VALUE_SETS:
        require_verdict(Verdict.RIGHT, name, generate(features, value_set))


@pytest.mark.parametrize("name", _OF_PLAIN)
def test_a_plain_model_in_other_units(name):
    require_verdict(Verdict.RIGHT, name, generate(_PLAIN, 1))


@pytest.mark.parametrize("name", _OF_PLAIN)
def test_a_check_fails_on_a_misread_model(name):
    require_verdict(Verdict.WRONG, name, generate(_PLAIN, 1, Misread))


def test_a_model_that_comes_to_rest_on_a_threshold_in_small_units():
    """At these very values, LSODA misses the stiffness on the way to the disease-free state."""
    require_verdict(Verdict.RIGHT, "disease-free", Case.generate(203, 1))


def test_a_critical_value_where_births_balance_deaths_but_for_rounding():
    require_verdict(Verdict.RIGHT, "critical-value", Case.generate(334, 3))


def test_the_sample_and_the_hunt_use_the_same_features():
    drawn = set().union(*map(draw_features, range(300)))
    assert drawn == FEATURES
    assert {feature for features in [*_SAMPLE, _PLAIN] for feature in features.split(", ")} <= drawn
