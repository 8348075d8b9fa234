"""Where each name, and each of its groups, stands in a flat vector."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.spec.names import normal, spelled
from epiforge.codegen.spec.records import Declared, Loops, Spec
from epiforge.codegen.spec.syntax import Name
from epiforge.errors import unknown


class Layout:
    def __init__(self, spec: Spec, items: Iterable[Declared], kind: str) -> None:
        self.spec, self.kind = spec, kind
        self.items = {item.name: item for item in items}
        self.offsets: dict[str, int] = {}
        self.size = 0
        for name, item in self.items.items():
            self.offsets[name] = self.size
            self.size += spec.size(item.loops)
        self._found: dict[str, tuple[str, NDArray[np.intp]]] = {}

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """'S', or 'S[child]' and so on, for every entry."""
        return tuple(label for item in self.items.values() for label in labels(self.spec, item.name, item.loops))

    def positions(self, name: str) -> NDArray[np.intp]:
        """The positions of a declared name, in the shape of its groups."""
        loops = self.items[name].loops
        return (np.arange(self.spec.size(loops)) + self.offsets[name]).reshape(self.spec.shape(loops))

    def over(self, reference: Name, loops: Loops) -> NDArray[np.intp]:
        """The position that a resolved reference means at each turn of the loops, flattened."""
        shape = self.spec.shape(loops)
        grid = dict(zip(dict(loops), np.indices(shape), strict=True))
        found = self.positions(reference.name)[tuple(grid[i] if isinstance(i, str) else i for i in reference.index)]
        return np.broadcast_to(found, shape).ravel()

    def find(self, label: str) -> tuple[str, NDArray[np.intp]]:
        """The declared name and the positions that a user's label means: 'I', 'I[child]' or 'I[child, patch]'."""
        if label not in self._found:
            self._found[label] = self._search(label)
        return self._found[label]

    def groups(self, label: str) -> list[tuple[str, ...]]:
        """The groups along each axis of the positions that a label means."""
        name, positions = self.find(label)
        strata = self.items[name].strata
        if positions.ndim < len(strata):
            strata = tuple(stratum for word, stratum in zip(_words(label), strata, strict=True) if word == stratum)
        return [self.spec.strata[stratum] for stratum in strata]

    def __contains__(self, label: object) -> bool:
        return self._declared(str(label).partition("[")[0]) is not None

    def _declared(self, written: str) -> str | None:
        name = normal(written)
        same = [name] if name in self.items else [known for known in self.items if spelled(known) == spelled(name)]
        return same[0] if len(same) == 1 and "#" not in name else None

    def _search(self, label: str) -> tuple[str, NDArray[np.intp]]:
        written, bracket, _ = str(label).partition("[")
        name = self._declared(written)
        if name is None:
            raise unknown(self.kind, label, (known for known in self.items if "#" not in known))
        if not bracket:
            return name, self.positions(name)
        item = self.items[name]
        words = _words(label)
        index: list[int | slice] = []
        for word, stratum in zip(words, item.strata, strict=False):
            groups = self.spec.strata[stratum]
            if word in groups or word == stratum:
                index.append(groups.index(word) if word in groups else slice(None))
        if not len(index) == len(words) == len(item.strata):
            raise unknown(self.kind, label, labels(self.spec, name, item.loops))
        return name, np.asarray(self.positions(name)[tuple(index)])


def _words(label: str) -> list[str]:
    """What stands between the brackets."""
    inside = str(label).partition("[")[2].rstrip().removesuffix("]")
    return [word.strip().strip("'\"") for word in inside.split(",")]


def labels(spec: Spec, name: str, loops: Loops) -> list[str]:
    if not loops:
        return [name]
    return [f"{name}[{', '.join(groups)}]" for groups in itertools.product(*(spec.strata[s] for _, s in loops))]
