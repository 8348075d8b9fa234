"""Runs the checks of one seed in a process of its own, so that a hang or a crash of machine code is a finding too."""

import multiprocessing
from dataclasses import dataclass

from .case import Case
from .checks import CHECKS
from .outcomes import Outcome, Verdict, judge

# A process that is forked from this server has its libraries imported already, but has compiled nothing.
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([__name__, "numba", "sympy"])


@dataclass(frozen=True)
class Plan:
    """What to do for each seed. Checks that are named run on every seed and value set to which they apply."""

    value_sets: tuple[int, ...]
    checks: tuple[str, ...] = ()
    # Seconds to wait for one check.
    patience: float = 300

    def tasks(self, seed):
        # The checks that do not repeat take turns, so that they meet all units.
        favourite = self.value_sets[seed // 7 % len(self.value_sets)]
        for value_set in self.value_sets:
            case = Case.generate(seed, value_set)
            for name, check in CHECKS.items():
                is_due = seed % check.one_in == 0 and (check.repeats or value_set == favourite)
                if (name in self.checks if self.checks else is_due) and check.applies(case):
                    yield name, case


def hunt(plan, seed):
    """The outcomes of a seed's checks, up to the first that hangs or ends the process."""
    receiver, sender = _CONTEXT.Pipe(duplex=False)
    worker = _CONTEXT.Process(target=_work, args=(plan, seed, sender), daemon=True)
    worker.start()
    sender.close()
    outcomes = []
    for name, case in plan.tasks(seed):
        try:
            if receiver.poll(plan.patience):
                outcomes.append(receiver.recv())
                continue
            trouble = f"no answer within {plan.patience} seconds"
        except EOFError:
            worker.join()
            trouble = f"the process ended with the status {worker.exitcode}"
        outcomes.append(Outcome(seed, case.value_set, name, Verdict.CRASHED, trouble))
        break
    worker.kill()
    worker.join()
    return outcomes


def _work(plan, seed, sender):
    for name, case in plan.tasks(seed):
        sender.send(judge(name, CHECKS[name].run, case))
