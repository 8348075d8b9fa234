"""Where each name, and each of its groups, stands in a flat vector."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.spec.names import is_hidden, normal, spelled, split_index
from epiforge.codegen.spec.records import Declared, Loops, Spec
from epiforge.codegen.spec.syntax import Name, index_at
from epiforge.errors import unknown


class Layout:
    """Some declared names, one after another, each with its groups in row-major order.

    A *label* is what a user writes for some of the entries: 'I' for all groups, 'I[child, 2]' for one, or
    'I[child, patch]' for a slice. `kind` says in errors what the names are, such as "parameter".
    """

    def __init__(self, spec: Spec, items: Iterable[Declared], kind: str) -> None:
        self.spec = spec
        self.kind = kind
        self.items = {item.name: item for item in items}
        self.offsets: dict[str, int] = {}
        self.size = 0
        for name, item in self.items.items():
            self.offsets[name] = self.size
            self.size += spec.size(item.loops)
        self._found: dict[str, tuple[str, NDArray[np.intp]]] = {}

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The label of every entry: 'S', or 'S[child]' and so on."""
        return tuple(label for item in self.items.values() for label in labels(self.spec, item.name, item.loops))

    def positions(self, name: str) -> NDArray[np.intp]:
        """The positions of a declared name, in the shape of its groups."""
        loops = self.items[name].loops
        return (np.arange(self.spec.size(loops)) + self.offsets[name]).reshape(self.spec.shape(loops))

    def over(self, reference: Name, loops: Loops) -> NDArray[np.intp]:
        """The position that a resolved reference means at each turn of the loops, flattened."""
        shape = self.spec.shape(loops)
        variables = [variable for variable, _ in loops]
        grid = dict(zip(variables, np.indices(shape), strict=True))
        positions = self.positions(reference.name)[index_at(reference.index, grid)]
        return np.broadcast_to(positions, shape).ravel()

    def find(self, label: str) -> tuple[str, NDArray[np.intp]]:
        """The declared name and the positions that a label means. They have an axis for each sliced stratum."""
        if label not in self._found:
            self._found[label] = self._search(label)
        return self._found[label]

    def groups(self, label: str) -> list[tuple[str, ...]]:
        """The groups along each axis of the positions that a label means."""
        name, positions = self.find(label)
        strata = self.items[name].strata
        if positions.ndim < len(strata):
            axes = zip(_index_of(label), strata, strict=True)
            strata = tuple(stratum for word, stratum in axes if word == stratum)
        return [self.spec.strata[stratum] for stratum in strata]

    def __contains__(self, label: object) -> bool:
        """Whether the label's name is here. What stands in its brackets is not checked."""
        return self._declared_name(str(label).partition("[")[0]) is not None

    def _declared_name(self, written: str) -> str | None:
        """The name that is meant: β finds beta, and beta finds β. A hidden name is never found."""
        name = normal(written)
        if is_hidden(name):
            return None
        if name in self.items:
            return name
        matches = [known for known in self.items if spelled(known) == spelled(name)]
        return matches[0] if len(matches) == 1 else None

    def _search(self, label: str) -> tuple[str, NDArray[np.intp]]:
        written, bracket, _ = str(label).partition("[")
        name = self._declared_name(written)
        if name is None:
            raise unknown(self.kind, label, (known for known in self.items if not is_hidden(known)))
        if not bracket:
            return name, self.positions(name)
        item = self.items[name]
        words = _index_of(label)
        index: list[int | slice] = []
        for word, stratum in zip(words, item.strata, strict=False):
            groups = self.spec.strata[stratum]
            if word in groups:
                index.append(groups.index(word))
            elif word == stratum:
                index.append(slice(None))
        if not len(index) == len(words) == len(item.strata):
            raise unknown(self.kind, label, labels(self.spec, name, item.loops))
        return name, np.asarray(self.positions(name)[tuple(index)])


def _index_of(label: str) -> tuple[str, ...]:
    """The words between the label's brackets."""
    return split_index(str(label).partition("[")[2].rstrip().removesuffix("]"))


def labels(spec: Spec, name: str, loops: Loops) -> list[str]:
    """The label of each group of a name, in row-major order."""
    if not loops:
        return [name]
    axes = [spec.strata[stratum] for _, stratum in loops]
    return [f"{name}[{', '.join(groups)}]" for groups in itertools.product(*axes)]
