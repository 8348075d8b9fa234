"""How R0 and the endemic state depend on the parameters. The elasticities choose which parameters to draw."""

from __future__ import annotations

from collections.abc import Iterator

from epiforge._report.writer import MOST_ROWS, Writer
from epiforge.codegen.present.document import Block, Inline, Table, in_words, say
from epiforge.codegen.present.typeset import R0, equal, number
from epiforge.codegen.spec.dependence import reached
from epiforge.runtime.support.arrays import Array

_CONTOUR_POINTS, _PERIODIC_CONTOUR_POINTS = 41, 6
_MOST_TRIED = 12  # parameters, in search of one that takes R0 through 1


def elasticities(writer: Writer) -> Iterator[Block]:
    if not writer.has_r0 or not writer.spec.parameters:
        return
    if writer.r0_is_zero:
        yield say(R0, " is 0 at the spec's values, so it has no elasticities.")
        return
    ranked = writer.elasticities._ranked()
    yield say(
        "The elasticity is the relative change in ",
        R0,
        " for a small relative change in one parameter, at the spec's values. Those that are 0 are left out.",
        f" The {MOST_ROWS} largest are shown." * (len(ranked) > MOST_ROWS),
    )
    if ranked:
        rows = [(writer.symbol(name), _meaning(writer, name), number(x, 4)) for name, x in ranked.items()]
        yield Table(("parameter", "meaning", "elasticity"), rows[:MOST_ROWS])
        yield writer.picture("elasticities", writer.elasticities.plot(), "Elasticities of ", R0, ".")


def prcc(writer: Writer) -> Iterator[Block]:
    spec = writer.spec
    if not any(item.range or item.distribution for item in spec.parameters):
        return
    # A periodic R0 takes a root search over whole cycles, which is too slow to repeat for every sample.
    of_r0, first = writer.has_r0 and writer.steady, (*spec.infected, spec.compartments[0].name)[0]
    found = writer.model.sensitivity("r0" if of_r0 else f"peak({first})", "prcc", writer.samples, writer.seed)
    yield say(
        "Partial rank correlation coefficients of ",
        R0 if of_r0 else ["the peak of ", writer.symbol(first)],
        f", from a Latin hypercube of {writer.samples:,} samples of the parameters' ranges (seed {writer.seed}).",
    )
    rows: list[list[Inline]] = [
        [writer.symbol(name), *(number(round(x, 3)) for x in (value, low, high)), _probability(p)]
        for name, value, low, high, p in zip(*found._columns().values(), strict=True)
    ]
    yield Table(("parameter", "PRCC", "95% from", "to", "p"), rows[:MOST_ROWS])
    yield writer.picture("prcc", found.plot(), "Partial rank correlation coefficients, with 95% intervals.")


def contours(writer: Writer) -> Iterator[Block]:
    names = _influential(writer) if writer.has_r0 and writer.spec.parameters else []
    if len(names) < 2:
        return
    points = _CONTOUR_POINTS if writer.steady else _PERIODIC_CONTOUR_POINTS
    first = _transmitting_first(writer, names)[0]
    others = [name for name in names if name != first]
    second = next((name for name in others if writer.elasticities[name] < 0), others[0])
    found = writer.model.r0_contours(first, second, points=points)
    yield writer.picture(
        "contours", found.plot(), R0, " against ", *in_words([writer.symbol(first), writer.symbol(second)]), "."
    )
    controls = [item.name for item in writer.spec.controls if writer.steady and not item.loops][:2]
    if len(controls) == 2 and (found := writer.model.r0_contours(*controls, points=points)).r0.std() > 0:
        spans = [_near_threshold(writer, *pair) for pair in zip(controls, (found.x, found.y), strict=True)]
        if any(spans):
            found = writer.model.r0_contours(controls[0], controls[1], spans[0], spans[1], points=points)
        yield writer.picture(
            "control-contours",
            found.plot(),
            R0,
            " with the controls ",
            *in_words(list(map(writer.symbol, controls))),
            " constant.",
            " Efforts far beyond the threshold are left out." * any(spans),
        )


def _near_threshold(writer: Writer, control: str, grid: Array) -> tuple[float, float] | None:
    """A shorter span for a control that takes R0 through 1 in the first tenth of its bounds."""
    low, critical = float(grid[0]), writer.model.critical_value(control).value
    if critical is None or not 0 < critical - low < (grid[-1] - low) / 10:
        return None
    return low, low + 3 * (critical - low)


def bifurcation(writer: Writer) -> Iterator[Block]:
    if not (writer.steady and writer.has_r0 and writer.spec.parameters) or not (names := _influential(writer)):
        return
    model, candidates = writer.model, _transmitting_first(writer, names)[:_MOST_TRIED]
    crossing = (critical for critical in map(model.critical_value, candidates) if critical.value is not None)
    critical = next(crossing, None) or model.critical_value(candidates[0])
    name, symbol = critical.name, writer.symbol(critical.name)
    ends = sorted((critical.current, critical.value)) if critical.value else None
    found = model.bifurcation(name, (0.25 * ends[0], 1.5 * ends[1]) if ends and ends[0] > 0 else None)
    if not any(branch.endemic for branch in found.branches):
        low, high = map(number, found.span)
        yield say("No branch of endemic equilibria was found for ", symbol, " from ", low, " to ", high, ".")
        for threshold in found.thresholds:
            yield say(R0, " passes 1 at ", equal(symbol, threshold.value), ".")
        return
    if not found.thresholds:
        yield say(R0, " does not pass 1 over this span of ", symbol, ".")
    for threshold in found.thresholds:
        kind = {
            "forward": "forward: endemic states near it exist only past the threshold",
            "backward": "backward: endemic states exist just short of the threshold too",
            None: "degenerate",
        }[threshold.direction]
        yield say(R0, " passes 1 at ", equal(symbol, threshold.value), f". The bifurcation is {kind}.")
    for label, specials in ("A fold", found.folds), ("A Hopf bifurcation", found.hopf):
        for special in specials:
            yield say(f"{label} lies at ", equal(symbol, special.value), ", where ", equal(R0, special.r0), ".")
    yield writer.picture("bifurcation", found.plot(), "Equilibria as ", symbol, " varies; unstable ones are dashed.")


def _influential(writer: Writer) -> list[str]:
    """Parameters without groups that move R0, the strongest first."""
    if writer.r0_is_zero:
        return []
    return [name for name, x in writer.elasticities._ranked().items() if "[" not in name and abs(x) > 1e-6]


def _transmitting_first(writer: Writer, names: list[str]) -> list[str]:
    """Parameters that raise R0 through new infections alone come first; otherwise the order is kept."""
    spec = writer.spec
    infecting = [flow.rate for flow in spec.flows if flow.new_infection] + [e.expression for e in spec.new_infections]
    own = reached(spec, infecting) - reached(spec, [flow.rate for flow in spec.flows if not flow.new_infection])
    return sorted(names, key=lambda name: writer.elasticities[name] < 0 or name not in own)


def _meaning(writer: Writer, label: str) -> str:
    return writer.spec.declared[label.partition("[")[0]].notes.description


def _probability(p: float) -> Inline:
    return "below 0.001" if p < 1e-3 else number(p, 2)
