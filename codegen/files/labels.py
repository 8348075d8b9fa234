"""Matches a file's labels with the names of a model's groups."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from epiforge.codegen.files.cells import Cell, quoted, text_of
from epiforge.errors import listed

_SPELLINGS = str.maketrans("−–—‐‑_", "------")
_RANGE = re.compile(r"(?<=\d)(?: ?to ?| )(?=\d)")
_NEEDLESS_ZEROS = re.compile(r"(?<![\d.,])0+(?=\d)|(?<=\d)\.0+$")
_TOKEN = re.compile(r"\d+|[^\W\d]+|.")
_COUNTER = re.compile(r"(?:[vxc]|var|col|column|row|unnamed:|\[,?)?[ _.]?(?P<number>\d{1,6})(?:,?\])?", re.IGNORECASE)
_UP_TO = re.compile(r"<|≤|under|below|less|\bu-?\d|\blt")
_LONGEST_HEADING = 16

Matches = list[list[int]]
"""For each group, the positions of the labels that name it."""


def match(labels: Sequence[Cell], groups: Sequence[str]) -> Matches:
    """The labels that name each group, whatever their case, spaces and kind of dash."""
    key = _key if len(set(map(_key, groups))) == len(groups) else text_of
    positions = defaultdict(list)
    for position, label in enumerate(labels):
        positions[key(label)].append(position)
    return [positions.get(key(group), []) for group in groups]


def match_headings(headings: Sequence[Cell], groups: Sequence[str]) -> Matches:
    """As `match`, but headings may all add the same text to their labels, as `c_0-19` and `c_20-39` do.

    Where two such families fit equally well, each group gets both, so the caller sees the ambiguity.
    """
    plain = match(headings, groups)
    if any(plain):
        return plain
    wanted = {_key(group): index for index, group in enumerate(groups)}
    families: dict[tuple[str, str], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for position, heading in enumerate(headings):
        tokens = _TOKEN.findall(_spelled(heading))[:_LONGEST_HEADING]
        for start in range(len(tokens)):
            for end in range(start + 1, len(tokens) + 1):
                index = wanted.get("".join(tokens[start:end]).replace(" ", ""))
                around = "".join(tokens[:start]), "".join(tokens[end:])
                # The 5 of "5-9" is part of another label, not a label with text added.
                if index is not None and not any(
                    map(str.isdigit, around[0].rstrip("-. ")[-1:] + around[1].lstrip("-. ")[:1])
                ):
                    families[around][index].append(position)
    most = max(map(len, families.values()), default=0)
    if most < min(len(groups), 2):
        return plain
    best = [family for family in families.values() if len(family) == most]
    return [[position for family in best for position in family.get(index, [])] for index in range(len(groups))]


def resembling(labels: Sequence[Cell], groups: Sequence[str]) -> list[int] | None:
    """The position of each group's label, where every group has one of its own that is like its name.

    So `Children` is like `child`, and `0-4 years` like `0-4`. None where that leaves a choice.
    """
    if len(labels) != len(groups):
        return None
    for likeness in _key, _words, _figures:
        positions = {likeness(label): position for position, label in enumerate(labels)}
        order = [positions.get(key, -1) if (key := likeness(group)) else -1 for group in groups]
        if sorted(order) == list(range(len(groups))):
            return order
    words = [_words(label) for label in labels]
    for alike in _starts_alike, _holds:
        matches = [[k for k, word in enumerate(words) if alike(word, name)] for name in map(_words, groups)]
        if is_complete(matches) and len({found[0] for found in matches}) == len(groups):
            return [found[0] for found in matches]
    return None


def only_count(labels: Sequence[Cell]) -> bool:
    """Whether labels merely number the rows or columns, as `0, 1, 2` and R's `V1, V2, V3` do."""
    found = [_COUNTER.fullmatch(text_of(label)) for label in labels]
    numbers = [int(each["number"]) for each in found if each]
    return any(numbers == list(range(first, first + len(labels))) for first in (0, 1))


def group_order(labels: Sequence[Cell], groups: Sequence[str]) -> tuple[list[int] | None, str]:
    """For one label to each group: the position of each group's own, if the labels show it, and any doubt.

    There is no doubt where the labels are the groups' names, or where their likeness and their order agree.
    """
    matches = match(labels, groups)
    if is_complete(matches):
        return [found[0] for found in matches], ""
    order = resembling(labels, groups)
    in_place = list(range(len(groups)))
    if order == in_place or len(groups) == 1 or (order is None and only_count(labels)):
        return order, ""
    pairs = listed(f"{quoted(labels[k])} for {group}" for k, group in zip(order or in_place, groups, strict=True))
    how = "by position" if order is None else "by their likeness and not by position"
    return order, f"the labels are not the groups' names, so they were matched {how}: {pairs}"


def is_complete(matches: Matches) -> bool:
    return all(len(positions) == 1 for positions in matches)


def _spelled(label: Cell) -> str:
    text = unicodedata.normalize("NFKC", text_of(label)).casefold().translate(_SPELLINGS)
    return _NEEDLESS_ZEROS.sub("", _RANGE.sub("-", " ".join(text.split())))


def _key(label: Cell) -> str:
    return _spelled(label).replace(" ", "")


def _words(label: Cell) -> str:
    """Without punctuation."""
    return " ".join(re.findall(r"\d+|[^\W\d]+", _spelled(label)))


def _figures(label: Cell) -> str:
    """The numbers in a label, with a sign for a range that ends at them: `under 5` is not `5 and over`."""
    spelled = _spelled(label)
    numbers = " ".join(re.findall(r"\d+", spelled))
    return numbers and "<" * bool(_UP_TO.search(spelled)) + numbers


def _starts_alike(one: str, other: str) -> bool:
    """Whether one is the other with letters added, as a plural or a word that is written out."""
    short, long = sorted((one, other), key=len)
    return short[-1:].isalpha() and long.startswith(short)


def _holds(label: str, name: str) -> bool:
    """Whether a word of the label, as in `contacts of adults`, starts with the name."""
    return name[-1:].isalpha() and f" {name}" in f" {label}"
