"""The disease-free equilibrium in closed form: where the model settles if everyone starts susceptible.

The uninfected equations are solved one irreducible block at a time. A block is linear, or one quadratic equation
(logistic growth); anything else is left to numerics. A formula holds for generic values only, so it comes with guards:
conditions that must hold. Where one does not, the runtime finds the state numerically.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import sympy

from epiforge.codegen.derive.algebra import Absolute, Expr, NonNegative, Positive, is_undefined, partial, symbols_in
from epiforge.codegen.derive.budget import TooLarge, blocks, cramer, determinant, factored, vanishes
from epiforge.codegen.derive.equations import System, to_sympy
from epiforge.codegen.derive.populations import Populations


@dataclass
class DiseaseFree:
    state: dict[str, Expr] = field(default_factory=dict)
    guards: list[Expr] = field(default_factory=list)
    totals: dict[Expr, Expr] = field(default_factory=dict)
    """A symbol for each conserved total, and its value in terms of the initial compartments."""
    idle: dict[Expr, Expr] = field(default_factory=dict)
    """Controls set to 0, because the formula that holds when they are positive does not hold at 0."""


def disease_free(system: System, populations: Populations) -> DiseaseFree:
    """Raises TooLarge where no closed form is found."""
    if system.spec.disease_free:
        stated = {e.target.name: system.written_out(to_sympy(e.expression)) for e in system.spec.disease_free}
        return DiseaseFree({name: stated.get(name, sympy.S.Zero) for name in system.compartments})
    found = _Solver(system, populations, {}).solve()
    at_rest = {sympy.Symbol(item.name): sympy.S.Zero for item in system.spec.controls}
    fragile = [guard for guard in found.guards if guard.func is Positive and vanishes(guard.args[0].xreplace(at_rest))]
    if idle := {u: zero for u, zero in at_rest.items() if any(u in symbols_in(guard) for guard in fragile)}:
        found = _Solver(system, populations, idle).solve()
        found.guards += [NonNegative(-Absolute(control)) for control in idle]
    return found


class _Solver:
    def __init__(self, system: System, populations: Populations, idle: dict[Expr, Expr]) -> None:
        self.system, self.populations = system, populations
        self.found = DiseaseFree(idle=idle)
        self.known = {sympy.Symbol(name): sympy.S.Zero for name in system.spec.infected}
        rhs = {sympy.Symbol(name): system.written_out(value) for name, value in system.rhs.items()}
        self.read = frozenset().union(*map(symbols_in, rhs.values()))
        self.rhs = {x: value.xreplace(self.known | idle) for x, value in rhs.items()}
        if any(is_undefined(value) for value in self.rhs.values()) or any(self.rhs[x] != 0 for x in self.known):
            raise TooLarge
        self.start = self.everyone_susceptible()

    def everyone_susceptible(self) -> dict[Expr, Expr]:
        homes = self.populations.homes
        start = {x: x if x.name not in homes and x not in self.known else sympy.S.Zero for x in self.rhs}
        for name, names in homes.items():
            shares = list(map(sympy.Symbol, names))
            for home in shares:
                start[home] += sympy.Symbol(name) * home / sympy.Add(*shares)
        return start

    def solve(self) -> DiseaseFree:
        # Compartments that start empty and that only empty ones feed stay empty.
        empty = {x: sympy.S.Zero for x, amount in self.start.items() if amount == 0}
        while fed := [x for x in empty if self.rhs[x].xreplace(empty) != 0]:
            empty = {x: zero for x, zero in empty.items() if x not in fed}
        self.known |= empty
        unknowns = [x for x in self.rhs if x not in self.known]
        self.rhs = {x: self.rhs[x].xreplace(self.known) for x in unknowns}
        pattern = [[int(y in symbols_in(self.rhs[x])) for y in unknowns] for x in unknowns]
        for block in blocks(pattern):
            self.solve_block([unknowns[k] for k in block])
        self.found.state = {name: self.known[sympy.Symbol(name)] for name in self.system.compartments}
        for members in self.populations.members:
            if set(members) & set(self.populations.susceptible) and all(self.found.state[m] == 0 for m in members):
                raise TooLarge
        self.found.guards += map(NonNegative, self.found.state.values())
        return self.found

    def solve_block(self, unknowns: list[Expr]) -> None:
        equations = [self.rhs[x].xreplace(self.known) for x in unknowns]
        losses = [[-partial(equation, x) for x in unknowns] for equation in equations]
        gains = [equation.xreplace(dict.fromkeys(unknowns, sympy.S.Zero)) for equation in equations]
        if any(is_undefined(value) for value in (*equations, *gains)):
            raise TooLarge
        if any(symbols_in(entry).intersection(unknowns) for row in losses for entry in row):
            self.known[unknowns[0]] = self.stable_root(unknowns, equations[0], gains[0])
            return
        if unknowns[0] not in self.read and gains[0] != 0 and self.start[unknowns[0]] == 0:
            # A tally, such as of the dead, fills for ever and affects nothing.
            self.known[unknowns[0]] = sympy.S.Zero
            self.found.guards.append(Positive(gains[0]))
            return
        if vanishes(determinant(losses)):
            losses[-1], gains[-1] = [sympy.S.One] * len(unknowns), self.conserved_total(unknowns)
        solution, common = cramer(losses, gains)
        if vanishes(common):
            raise TooLarge
        self.known |= dict(zip(unknowns, solution, strict=True))
        self.found.guards.append(Positive(common))

    def conserved_total(self, unknowns: list[Expr]) -> Expr:
        """The total of a closed block, with all that drains into it."""
        feeders = list(unknowns)
        for x in feeders:
            feeders += [y for y in self.rhs if y in symbols_in(self.rhs[x]) and y not in feeders]
        closed = vanishes(sympy.Add(*(term for x in feeders for term in sympy.Add.make_args(self.rhs[x]))))
        if not closed or any(self.known[x] != 0 for x in feeders if x not in unknowns):
            raise TooLarge
        total = sympy.Symbol(f"total#{len(self.found.totals) + 1}")
        inside = {x.name for x in feeders}
        whole = {sympy.Symbol(name): 0 for name, homes in self.populations.homes.items() if inside.issuperset(homes)}
        self.found.totals[total] = sympy.Add(*whole, *(self.start[x].xreplace(whole) for x in feeders))
        return total

    def stable_root(self, unknowns: list[Expr], equation: Expr, gain: Expr) -> Expr:
        x = unknowns[0]
        crowding = factored(-partial(partial(equation, x), x) / 2)
        if len(unknowns) > 1 or x in symbols_in(crowding) or crowding == 0:
            raise TooLarge
        growth = factored(partial(equation, x).xreplace({x: sympy.S.Zero}))
        if gain == 0:
            self.found.guards += map(Positive, (crowding, growth, self.start[x]))
            return growth / crowding
        self.found.guards += map(Positive, (crowding, gain))
        return (growth + sympy.sqrt(growth**2 + 4 * gain * crowding)) / (2 * crowding)
