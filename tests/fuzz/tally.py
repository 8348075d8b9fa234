"""What a hunt prints."""

import re
import textwrap
from collections import Counter, defaultdict

from .outcomes import Verdict

# Messages that agree in this many characters, apart from their numbers, are counted together.
_GIST = 90


def command(outcome):
    return (
        f"python -m tests.fuzz --first {outcome.seed} --count 1 --values {outcome.value_set} --checks {outcome.check}"
    )


def finding(outcome):
    return f"{outcome.verdict} {command(outcome)}\n{textwrap.indent(outcome.message.strip(), '    ')}"


def of_seed(outcomes):
    """A line on one seed, and the first outcome of each kind that needs reading."""
    if not outcomes:
        return ""
    slowest = max(outcomes, key=lambda outcome: outcome.seconds)
    seconds = sum(outcome.seconds for outcome in outcomes)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in Counter(item.verdict for item in outcomes).items())
    lines = [f"seed {slowest.seed}: {counts}; {seconds:.0f} s, of which {slowest.seconds:.0f} s in {slowest.check}"]
    lines += [finding(alike[0]) for alike in _kinds(outcome for outcome in outcomes if outcome.needs_reading)]
    return "\n".join(lines) + "\n"


def summary(outcomes):
    models = {outcome.seed for outcome in outcomes}
    value_sets = {(outcome.seed, outcome.value_set) for outcome in outcomes}
    findings = [outcome for outcome in outcomes if outcome.is_finding]
    lines = [*_by_check(outcomes)]
    for verdict in (Verdict.SKIPPED, Verdict.REFUSED, Verdict.WARNED, Verdict.EXCUSED):
        lines += _by_message(verdict, [outcome for outcome in outcomes if outcome.verdict is verdict])
    totals = f"{len(models)} models, {len(value_sets)} sets of values, {len(outcomes)} checks, {len(findings)} findings"
    return "\n".join([*lines, "", totals])


def _by_check(outcomes):
    counts = defaultdict(Counter)
    for outcome in outcomes:
        counts[outcome.check][outcome.verdict] += 1
    yield " " * 20 + "".join(f"  {verdict}" for verdict in Verdict)
    for check, row in sorted(counts.items()):
        yield f"{check:20}" + "".join(f"  {row[verdict] or '':>{len(verdict)}}" for verdict in Verdict)


def _kinds(outcomes):
    kinds = defaultdict(list)
    for outcome in outcomes:
        gist = re.sub(r"-?\d[\d.,]*(e[-+]?\d+)?", "#", outcome.message)[:_GIST]
        kinds[outcome.verdict, gist].append(outcome)
    return list(kinds.values())


def _by_message(verdict, outcomes):
    if outcomes:
        yield f"\n{verdict.capitalize()}:"
    for alike in sorted(_kinds(outcomes), key=len, reverse=True):
        yield f"{len(alike):6} x {textwrap.indent(alike[0].message, ' ' * 9).lstrip()}"
        yield f"{'':9}{command(alike[0])}"
