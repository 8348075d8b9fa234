"""A system for runs that take up a solution part of the way through."""

from __future__ import annotations

from dataclasses import replace
from types import ModuleType

from epiforge.runtime.compiled.events.restart import FIRES_IF_NEW
from epiforge.runtime.compiled.system import System


def resumed(system: System) -> System:
    """The system in which an event fires at the start only if its condition becomes true just then.

    In a new run, a condition that holds at the start sets its event off. A run that continues another has seen that
    condition become true already, and must not fire the event again.
    """
    if all(start == FIRES_IF_NEW for _, start in system.module.TRIGGERS):
        return system
    return system.built(_with_new_triggers_only)


def _with_new_triggers_only(system: System) -> System:
    triggers = tuple((event, FIRES_IF_NEW) for event, _ in system.module.TRIGGERS)
    module = ModuleType(system.module.__name__)
    vars(module).update(vars(system.module), TRIGGERS=triggers)
    return replace(system, module=module)
