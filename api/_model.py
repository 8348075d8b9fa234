"""Model: a thin face, put together from one small class for each area of work."""

from __future__ import annotations

from epiforge._methods.analysis import Analysis
from epiforge._methods.control import Control
from epiforge._methods.fit import Inference
from epiforge._methods.reporting import Publishing
from epiforge._methods.reproduction import Threshold
from epiforge._methods.sbml import Exchange
from epiforge._methods.simulation import Dynamics
from epiforge._methods.stochastic import Stochastic
from epiforge._prepare.dataframes import taking_tables


@taking_tables
class Model(Dynamics, Threshold, Control, Analysis, Inference, Stochastic, Exchange, Publishing):
    """A model, from `epiforge.load`. It is immutable and can be pickled.

    Methods take `parameters=`, `initial=` and `controls=`: mappings by name that override the spec for one call.
    """


# Release 0.1.0 had a package of this name. Python looks for its former modules only under something that has a path.
__path__: list[str] = []
