"""Who moves where: the transfers between compartments, the populations they form, and who counts as susceptible."""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass, replace

import sympy
from sympy.utilities.iterables import connected_components

from epiforge.codegen.derive.algebra import Expr, symbols_in
from epiforge.codegen.derive.budget import TooLarge
from epiforge.codegen.derive.equations import System
from epiforge.codegen.derive.susceptible import Transfer, find_susceptible, linked, reachable

_MOST_TERMS = 2000


@dataclass(frozen=True)
class Populations:
    transfers: list[tuple[str, str]]
    members: list[list[str]]
    """The compartments of each population: those that transfers connect."""
    susceptible: list[str]
    homes: dict[str, list[str]]
    """Where a compartment's people are put to make everyone susceptible: the nearest susceptible ones upstream."""
    choices: dict[str, list[str]]
    """All the places where they could be put, if there are several. One may be the compartment itself."""


def find_populations(system: System) -> Populations:
    order = system.compartments
    moves = [move for move in (*_flows(system), *_matched_terms(system)) if move.source != move.target]
    transfers = list(dict.fromkeys((move.source, move.target) for move in moves))
    members = sorted(
        (sorted(part, key=order.index) for part in connected_components((order, transfers))),
        key=lambda part: order.index(part[0]),
    )
    # People keep their group, so moves between the groups of one compartment are not traced back.
    moves = [move for move in moves if _declared_name(move.source) != _declared_name(move.target) and not move.is_birth]
    found = find_susceptible(system, moves)
    susceptible = set(found.susceptible)
    pairs = {(move.source, move.target) for move in moves}
    upstream = linked((target, source) for source, target in pairs)
    # An exchange both ways is travel, and travellers belong to the place where they are.
    one_way_upstream = linked((target, source) for source, target in pairs if (target, source) not in pairs)
    homes = {}
    choices = {}
    for name in order:
        if name in susceptible:
            places = {name} | (found.doubtful.get(name, set()) & susceptible)
        elif nearest := _nearest_upstream(name, upstream, susceptible):
            homes[name] = sorted(nearest, key=order.index)
            places = nearest | (reachable([name], one_way_upstream, lambda x: x not in susceptible) & susceptible)
            places |= {name} & found.doubtful.keys()
        else:
            continue
        if len(places) > 1:
            choices[name] = sorted(places, key=order.index)
    return Populations(transfers, members, found.susceptible, homes, choices)


def _declared_name(label: str) -> str:
    return label.partition("[")[0]


def _nearest_upstream(name: str, upstream: dict[str, set[str]], wanted: set[str]) -> set[str]:
    seen = {name}
    front = {name}
    while front and not front & wanted:
        front = {source for target in front for source in upstream.get(target, ())} - seen
        seen |= front
    return front & wanted


def _flows(system: System) -> list[Transfer]:
    return [
        Transfer(source, target, rate, flow.new_infection)
        for flow, (source, target, rate) in zip(system.spec.flows, system.flows, strict=True)
        if source and target
    ]


def _matched_terms(system: System) -> list[Transfer]:
    """In a spec of equations, a term that one compartment loses and another gains is a transfer."""
    losers: dict[Expr, dict[str, Expr]] = defaultdict(lambda: defaultdict(int))
    gainers: dict[Expr, list[str]] = defaultdict(list)
    for name in dict.fromkeys(equation.target.name for equation in system.spec.equations):
        try:
            terms = expanded_terms(system.written_out(system.rhs[name]))
        except TooLarge:
            continue
        for term in terms:
            coefficient, rest = term.as_coeff_Mul()
            if coefficient > 0:
                gainers[rest].append(name)
            else:
                losers[rest][name] -= term
    transfers = []
    for term, losses in losers.items():
        sources = [name for name in losses if term.has(sympy.Symbol(name))] or list(losses)
        for source, target in itertools.product(sources, dict.fromkeys(gainers.get(term, ()))):
            own = term.xreplace({sympy.Symbol(source): sympy.Symbol(target)})
            is_birth = own != term and target in gainers.get(own, ()) and target in losers.get(own, ())
            transfers.append(Transfer(source, target, losses[source], False, is_birth))
    return _with_infections(system, transfers)


def _with_infections(system: System, transfers: list[Transfer]) -> list[Transfer]:
    """Marks those into the infected compartments.

    Multiplied out, `(1 - efficacy)*beta*V*I` has a term that goes from I to V. That is no recovery, but part of the
    rate of infection: it has the same compartments in it.
    """
    infected = system.spec.infected
    states = set(map(sympy.Symbol, system.compartments))
    infections = {
        (item.source, item.target, symbols_in(item.rate) & states)
        for item in transfers
        if item.source not in infected and item.target in infected
    }
    marked = []
    for item in transfers:
        if (item.target, item.source, symbols_in(item.rate) & states) in infections:
            marked.append(Transfer(item.target, item.source, -item.rate, infects=True))
        else:
            marked.append(replace(item, infects=item.source not in infected and item.target in infected))
    return marked


def expanded_terms(expression: Expr) -> list[Expr]:
    """Products multiplied out, with denominators and functions left whole, and with nothing cancelled."""
    if expression.is_Add:
        terms = [term for operand in expression.args for term in expanded_terms(operand)]
    elif expression.is_Mul:
        terms = [sympy.S.One]
        for factor in map(expanded_terms, expression.args):
            if len(terms) * len(factor) > _MOST_TERMS:
                raise TooLarge
            terms = [a * b for a in terms for b in factor]
    else:
        terms = [expression]
    return terms
