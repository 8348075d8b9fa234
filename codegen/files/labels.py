"""Matches a file's labels with the names of a model's groups."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from epiforge.codegen.files.cells import Cell, quoted, text_of
from epiforge.errors import listed

_TO_HYPHEN = str.maketrans("−–—‐‑_", "------")
_RANGE_SEPARATOR = re.compile(r"(?<=\d)(?: ?to ?| )(?=\d)")  # the middle of "5 to 9" or "5 9"
_NEEDLESS_ZEROS = re.compile(r"(?<![\d.,])0+(?=\d)|(?<=\d)\.0+$")  # the start of 05, or the end of 5.0
_NUMBER = re.compile(r"\d+")
_NUMBER_OR_WORD = re.compile(r"\d+|[^\W\d]+")
_TOKEN = re.compile(r"\d+|[^\W\d]+|.")  # a number, a word, or any other character
# The labels that programs make up: 1, V1, X.1, col_1, "Unnamed: 1", and R's [,1] and [1,].
_COUNTER = re.compile(r"(?:[vxc]|var|col|column|row|unnamed:|\[,?)?[ _.]?(?P<number>\d{1,6})(?:,?\])?", re.IGNORECASE)
_UPPER_LIMIT = re.compile(r"<|≤|under|below|less|\bu-?\d|\blt")  # <5, under 5, u5 or lt5
_MAX_HEADING_TOKENS = 16  # every run of tokens is tried, so the work grows with the square of their number

Matches = list[list[int]]
"""For each group, the positions of the labels that name it."""


class GroupOrder(NamedTuple):
    """How labels were assigned to groups, one to each."""

    positions: list[int] | None
    """The position of each group's label. None if the labels do not show it, so that their order must serve."""
    warning: str = ""
    """What was guessed, if the user should hear of it."""


def match_labels(labels: Sequence[Cell], groups: Sequence[str]) -> Matches:
    """The labels that name each group, whatever their case, spaces and kind of dash.

    If the groups' own names differ only in such things, a label must be spelled exactly.
    """
    groups_stay_distinct = len(set(map(_name_key, groups))) == len(groups)
    key = _name_key if groups_stay_distinct else text_of
    positions = defaultdict(list)
    for position, label in enumerate(labels):
        positions[key(label)].append(position)
    return [positions.get(key(group), []) for group in groups]


def match_headings(headings: Sequence[Cell], groups: Sequence[str]) -> Matches:
    """As `match_labels`, but headings may all add the same text to their labels, as `c_0-19` and `c_20-39` do.

    Headings with the same added text form a family, and the family that names the most groups is taken. Where two
    families fit equally well, each group gets its heading from both, so that the caller sees the ambiguity.
    """
    plain = match_labels(headings, groups)
    if any(plain):
        return plain
    group_by_key = {_name_key(group): index for index, group in enumerate(groups)}
    # By the prefix and the suffix, and then by the group, the positions of the headings.
    families: dict[tuple[str, str], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for position, heading in enumerate(headings):
        for prefix, key, suffix in _ways_to_split(heading):
            if key in group_by_key and not _continues_with_digit(prefix, suffix):
                families[prefix, suffix][group_by_key[key]].append(position)
    most_groups = max(map(len, families.values()), default=0)
    # A single heading does not show a pattern, unless there is only one group.
    if most_groups < min(len(groups), 2):
        return plain
    matches: Matches = [[] for _ in groups]
    for family in families.values():
        if len(family) == most_groups:
            for group, positions in family.items():
                matches[group] += positions
    return matches


def is_one_to_one(matches: Matches) -> bool:
    """Whether every group has exactly one label."""
    return all(len(positions) == 1 for positions in matches)


def first_matches(matches: Matches) -> list[int]:
    return [positions[0] for positions in matches]


def group_order(labels: Sequence[Cell], groups: Sequence[str]) -> GroupOrder:
    """Assigns one label to each group: by name, else by likeness, and else by position.

    There is a warning unless the labels are the groups' names, their likeness agrees with their order, or they only
    number the rows.
    """
    matches = match_labels(labels, groups)
    if is_one_to_one(matches):
        return GroupOrder(first_matches(matches))
    order = _order_by_likeness(labels, groups)
    in_place = list(range(len(groups)))
    if order == in_place or len(groups) == 1 or (order is None and _are_counters(labels)):
        return GroupOrder(order)
    assigned = [labels[position] for position in order or in_place]
    pairs = listed(f"{quoted(label)} for {group}" for label, group in zip(assigned, groups, strict=True))
    how = "by position" if order is None else "by their likeness and not by position"
    return GroupOrder(order, f"the labels are not the groups' names, so they were matched {how}: {pairs}")


def _ways_to_split(heading: Cell) -> Iterator[tuple[str, str, str]]:
    """Each way to read a heading as (prefix, the key of a label, suffix), without cutting a word or a number."""
    tokens = _TOKEN.findall(_normalised(heading))[:_MAX_HEADING_TOKENS]
    for start in range(len(tokens)):
        for end in range(start + 1, len(tokens) + 1):
            key = "".join(tokens[start:end]).replace(" ", "")
            yield "".join(tokens[:start]), key, "".join(tokens[end:])


def _continues_with_digit(prefix: str, suffix: str) -> bool:
    """Whether the text round a label makes it part of another label, as the 5 of `5-9` is."""
    return prefix.rstrip("-. ")[-1:].isdigit() or suffix.lstrip("-. ")[:1].isdigit()


def _order_by_likeness(labels: Sequence[Cell], groups: Sequence[str]) -> list[int] | None:
    """The position of each group's label, if every group has a label of its own that is like its name.

    So `Children` is like `child`, and `0-4 years` is like `0-4`. The tests of likeness are tried from the strictest
    to the loosest, and the first that pairs all labels with groups decides.
    """
    if len(labels) != len(groups):
        return None
    for key_of in _name_key, _words_key, _numbers_key:
        positions = {key_of(label): position for position, label in enumerate(labels)}
        order = [positions[key] for key in map(key_of, groups) if key and key in positions]
        if len(set(order)) == len(groups):
            return order
    label_words = [_words_key(label) for label in labels]
    for is_like in _one_extends_other, _has_word_starting_with:
        matches = []
        for name in map(_words_key, groups):
            matches.append([position for position, words in enumerate(label_words) if is_like(words, name)])
        if is_one_to_one(matches) and len(set(first_matches(matches))) == len(groups):
            return first_matches(matches)
    return None


def _are_counters(labels: Sequence[Cell]) -> bool:
    """Whether labels merely number the rows or columns, as `0, 1, 2` and R's `V1, V2, V3` do."""
    counters = [_COUNTER.fullmatch(text_of(label)) for label in labels]
    numbers = [int(counter["number"]) for counter in counters if counter]
    return any(numbers == list(range(first, first + len(labels))) for first in (0, 1))


def _normalised(label: Cell) -> str:
    """The label in lower case with single spaces, and with ranges such as `05 to 09` written as `5-9`."""
    text = unicodedata.normalize("NFKC", text_of(label)).casefold().translate(_TO_HYPHEN)
    text = " ".join(text.split())
    text = _RANGE_SEPARATOR.sub("-", text)
    return _NEEDLESS_ZEROS.sub("", text)


def _name_key(label: Cell) -> str:
    """Two labels with the same key are the same name."""
    return _normalised(label).replace(" ", "")


def _words_key(label: Cell) -> str:
    """The words and numbers of a label, without punctuation."""
    return " ".join(_NUMBER_OR_WORD.findall(_normalised(label)))


def _numbers_key(label: Cell) -> str:
    """The numbers in a label, with a sign for a range that ends at them: `under 5` is not `5 and over`."""
    text = _normalised(label)
    numbers = " ".join(_NUMBER.findall(text))
    return f"<{numbers}" if numbers and _UPPER_LIMIT.search(text) else numbers


def _one_extends_other(label: str, name: str) -> bool:
    """Whether one text is the other with letters added, as in a plural or a word that is written out."""
    short, long = sorted((label, name), key=len)
    return short[-1:].isalpha() and long.startswith(short)


def _has_word_starting_with(label: str, name: str) -> bool:
    """Whether a word of the label starts with the name, as in `contacts of adults` for `adult`."""
    return name[-1:].isalpha() and f" {name}" in f" {label}"
