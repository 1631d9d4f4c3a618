"""The labels and the order of states that are named after files or arrays."""

import re
from collections.abc import Sequence

from ris_xp.files.cell_records import warn

_NUMBER = r"(?:\d+(?:[.,p]\d+)?|(?<![^\W_])\.\d+)(?:[eE][-+]?\d+)?"
# A dash is a sign unless it joins the number to a word. After a voltage's symbol it is a sign too.
_SIGN = (
    r"(?<![^\W_])[-+]|−|(?<=(?<![^\W\d_])[vV])-|(?<=(?<![^\W\d_])[vV][bgr])-"
    rf"|(?i:minus|neg)_?|[mn](?={_NUMBER}[vV])"
)
_WORD = r"[a-z]{2,}(?=[A-Z])|[A-Z][a-z]{2,}(?=[A-Z])|[^\W\d_]+"
_PIECE = re.compile(rf"(?:{_SIGN})?{_NUMBER}|{_WORD}|.", re.DOTALL)
_VOLTAGE = re.compile(rf"-(?!0+[mk]?v){_NUMBER}[mk]?v", re.IGNORECASE)


def shared_count(rows: Sequence[Sequence[str]]) -> int:
    """How many entries all these rows start with."""
    count = 0
    for entries in zip(*rows, strict=False):
        if len(set(entries)) > 1:
            break
        count += 1
    return count


def _spare_count(rows: list[list[str]]) -> int:
    """How many pieces all rows start with, less a number that the difference directly follows."""
    count = shared_count(rows)
    following = ["".join(row[count:])[:1] for row in rows]
    if count and rows[0][count - 1][-1].isdigit() and len(set(following)) > 1:
        return count - 1  # The names 1 and 1a both need their number.
    return count


def labels_of(names: list[str]) -> list[str]:
    """Each name without the whole words and numbers that all the names start or end with."""
    pieces = [_PIECE.findall(name) for name in names]
    start = _spare_count(pieces)
    if start > 1 and all(_VOLTAGE.match("".join(row[start - 1 :])) for row in pieces):
        start -= 2  # The dash of "bias-1V" may be a sign or a hyphen, so the label keeps both.
    rests = [row[start:] for row in pieces]
    end = _spare_count([row[::-1] for row in rests])
    labels = ["".join(row[: len(row) - end]) for row in rests]
    labels = [label or name for label, name in zip(labels, names, strict=True)]
    return labels if len(set(labels)) == len(set(names)) else names


def _common_start(names: list[str]) -> str:
    """The letters that all names start with, less any digits of the number that differs."""
    return "".join(names[:1])[: shared_count(names)].rstrip("0123456789.")


def differing_letters(names: Sequence[str]) -> list[str]:
    """Each name without the letters and signs that all the names start or end with.

    Stored files depend on this: it numbers the states, and a controller's table may spell its
    labels so. It must not change.
    """
    prefix = _common_start(list(names))
    suffix = _common_start([name[len(prefix) :][::-1] for name in names])[::-1]
    return [name[len(prefix) : len(name) - len(suffix)] or name for name in names]


def sort_keys(stems: list[str]) -> dict[str, tuple[list[float], str]]:
    """For each file's name, a key that puts it in the order of the numbers in it."""
    numbered = [stem for stem in stems if re.search(r"\d", stem)]
    shortened = dict(zip(numbered, differing_letters(numbered), strict=True))
    keys = {}
    for stem in stems:
        text = shortened.get(stem, stem)
        numbers = re.findall(r"(?:^-)?\d+(?:[.,p]\d+)?", text)
        keys[stem] = [float(re.sub("[,p]", ".", number)) for number in numbers], text
    return keys


def as_spelled(labels: Sequence[str], used: set[str], where: str) -> Sequence[str]:
    """The labels, or their shortened forms if only those explain the ones that a table has used."""
    if used <= set(labels):
        return labels
    for spelling in (differing_letters(labels), [label.lstrip("-") for label in labels]):
        if len(set(spelling)) == len(labels) and used <= set(spelling):
            example = min(used - set(labels))
            meant = labels[spelling.index(example)]
            warn(f"{where} has shortened labels: {example!r} is taken as the cell's {meant!r}.")
            return spelling
    return labels
