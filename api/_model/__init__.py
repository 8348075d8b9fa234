"""Model: a thin face, put together from one small class for each area of work."""

from __future__ import annotations

from epiforge._model.analysis import Analysis
from epiforge._model.control import Control
from epiforge._model.inference import Inference
from epiforge._model.reporting import Publishing
from epiforge._model.sbml import Exchange
from epiforge._model.simulation import Dynamics
from epiforge._model.stochastic import Stochastic
from epiforge._model.threshold import Threshold
from epiforge._prepare.dataframes import taking_tables


@taking_tables
class Model(Dynamics, Threshold, Control, Analysis, Inference, Stochastic, Exchange, Publishing):
    """A model, from `epiforge.load`. It is immutable and can be pickled.

    Methods take `parameters=`, `initial=` and `controls=`: mappings by name that override the spec for one call.
    """
