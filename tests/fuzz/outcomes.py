"""Runs one check on one case, and says how it went."""

import time
import traceback
import warnings
from dataclasses import dataclass
from enum import StrEnum

import epiforge

from .case import Wrong
from .reference import Unsure

# Warnings that the manual promises for models such as ours. They are not counted, and they excuse no wrong number.
_ROUTINE = ("left out",)


class Verdict(StrEnum):
    RIGHT = "right"
    WARNED = "right, but warned"
    EXCUSED = "wrong, but warned"
    REFUSED = "refused"
    SKIPPED = "skipped"
    WRONG = "WRONG"
    CRASHED = "CRASHED"


@dataclass(frozen=True)
class Outcome:
    seed: int
    value_set: int
    check: str
    verdict: Verdict
    message: str = ""
    seconds: float = 0.0

    @property
    def is_finding(self):
        return self.verdict in (Verdict.WRONG, Verdict.CRASHED)

    @property
    def needs_reading(self):
        """Generated models are ordinary, so even a refusal or a warning may be a fault."""
        return self.verdict not in (Verdict.RIGHT, Verdict.SKIPPED)


def judge(name, check, case):
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        verdict, message = _attempt(check, case)
    unusual = [warning for warning in caught if not any(words in str(warning.message) for words in _ROUTINE)]
    told = [warning for warning in unusual if issubclass(warning.category, epiforge.EpiforgeWarning)]
    if verdict is Verdict.WRONG and told:
        verdict = Verdict.EXCUSED
        message = f"{told[0].message}\n{message}"
    elif verdict is Verdict.RIGHT and unusual:
        verdict = Verdict.WARNED
        message = f"{unusual[0].category.__name__}: {unusual[0].message}"
    return Outcome(case.seed, case.value_set, name, verdict, message, time.process_time() - start)


def _attempt(check, case):
    try:
        check(case)
    except Wrong as error:
        return Verdict.WRONG, str(error)
    except Unsure as error:
        return Verdict.SKIPPED, str(error)
    except epiforge.EpiforgeError as error:
        return Verdict.REFUSED, str(error)
    except Exception:
        return Verdict.CRASHED, traceback.format_exc(limit=-4)
    return Verdict.RIGHT, ""
