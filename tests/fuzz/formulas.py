"""Rewriting the text of formulas."""

import re
from dataclasses import replace

from .description import Flow

# A name, but not the exponent of a number such as 1e-05.
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def substitute(text, replacements):
    return _NAME.sub(lambda match: replacements.get(match[0], match[0]), text)


def bare(name):
    """`S` for `S[age]`."""
    return name.partition("[")[0]


def rewrite_formulas(model, rewrite):
    """A copy of the model with `rewrite` applied to every formula, and to what flows and events point at."""

    def flow(old):
        return Flow(rewrite(old.source), rewrite(old.target), rewrite(old.rate))

    def event(old):
        return replace(
            old,
            at=tuple(map(rewrite, old.at)),
            every=rewrite(old.every),
            when=rewrite(old.when),
            set={rewrite(name): rewrite(text) for name, text in old.set.items()},
            move=tuple(map(flow, old.move)),
        )

    def section(formulas):
        return {name: replace(formula, text=rewrite(formula.text)) for name, formula in formulas.items()}

    return replace(
        model,
        definitions=section(model.definitions),
        cumulatives=section(model.cumulatives),
        flows=[flow(old) for old in model.flows],
        events=[event(old) for old in model.events],
        running_cost=rewrite(model.running_cost),
    )
