"""A seed gives one model: about a thousand people, for about a hundred days. Other units are a transformation."""

from random import Random

from . import conditions, epidemic, interventions
from .draft import Draft

# A model has one feature of each of these lists.
_ALTERNATIVES = (tuple(epidemic.SKELETONS), ("frequency dependence", "mass action", "saturating incidence"))

# The chance of each other feature. They give a typical model five or so, which keeps a finding small enough to read.
_CHANCES = {
    "births": 0.4,
    "ages": 0.3,
    "patches": 0.2,
    "stiffness": 0.15,
    "late start": 0.3,
    "dates": 0.12,
    "controls": 0.25,
    **dict.fromkeys(interventions.INTERVENTIONS, 0.08),
    # Sliding is the hardest thing that a solver meets here, so it comes more often than the other interventions.
    **dict.fromkeys(("daily doses", "doses by priority", "ceiling"), 0.15),
    **dict.fromkeys(conditions.FORMS, 0.05),
    **dict.fromkeys(conditions.SUBJECTS, 0.4),
    **dict.fromkeys(conditions.USES, 0.4),
}

FEATURES = frozenset(_CHANCES).union(*_ALTERNATIVES)


def draw_features(seed):
    random = Random(f"features {seed}")
    chosen = {random.choice(alternatives) for alternatives in _ALTERNATIVES}
    return chosen | {feature for feature, chance in _CHANCES.items() if random.random() < chance}


def generate(seed, value_set=0, features=None):
    """The seed fixes the structure and the horizon. Each value set gives it other numbers, which compiles nothing."""
    draft = Draft(seed, value_set, features or draw_features(seed))
    epidemic.begin(draft)
    for feature, add in interventions.INTERVENTIONS.items():
        if feature in draft.features:
            add(draft)
    conditions.add_conditions(draft)
    epidemic.finish(draft)
    return draft.model
