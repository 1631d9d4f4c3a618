"""Gives labels and an order to states that are named after files or arrays.

The files "cell_2V.s1p" and "cell_10V.s1p" give the labels "2" and "10", in that order.
"""

import re
from collections.abc import Sequence

from ris_xp.files.cell_traces import warn

# A number as file names spell it: 2, 1.5, 1,5, 1p5, .5 or 1e-3.
_NUMBER = r"(?:\d+(?:[.,p]\d+)?|(?<![^\W_])\.\d+)(?:[eE][-+]?\d+)?"
# A dash is a sign unless it joins the number to a word. After a voltage's symbol it is a sign too.
_SIGN = (
    r"(?<![^\W_])[-+]|−"  # bias_-1
    r"|(?<=(?<![^\W\d_])[vV])-"  # V-1
    r"|(?<=(?<![^\W\d_])[vV][bgr])-"  # Vb-1
    r"|(?i:minus|neg)_?"  # minus1 or neg_1
    rf"|[mn](?={_NUMBER}[vV])"  # m1V
)
# A run of letters. It ends early at a capital, so that "stateOn" is two words.
_WORD = r"[a-z]{2,}(?=[A-Z])|[A-Z][a-z]{2,}(?=[A-Z])|[^\W\d_]+"
# A name is cut into pieces: signed numbers, words and single other characters.
_PIECE = re.compile(rf"(?:{_SIGN})?{_NUMBER}|{_WORD}|.", re.DOTALL)
# A dash before a voltage other than zero, such as -1.5V or -200mV.
_VOLTAGE = re.compile(rf"-(?!0+[mk]?v){_NUMBER}[mk]?v", re.IGNORECASE)
# A number to sort by, such as 1.5 or 1p5. A dash is a sign only at the very start.
_SORTING_NUMBER = re.compile(r"(?:^-)?\d+(?:[.,p]\d+)?")


def shared_count(rows: Sequence[Sequence[str]]) -> int:
    """Count the entries that all these rows start with."""
    count = 0
    for entries in zip(*rows, strict=False):
        if len(set(entries)) > 1:
            break
        count += 1
    return count


def _spare_count(rows: list[list[str]]) -> int:
    """Count the pieces at the start of all the rows that a label can do without.

    These are the pieces that the rows share, less a number that the difference directly follows.
    """
    count = shared_count(rows)
    following = ["".join(row[count:])[:1] for row in rows]
    shared_text = "".join(rows[0][:count]) if count else ""
    if shared_text[-1:].isdigit() and len(set(following)) > 1:
        return count - 1  # The names 1 and 1a both need their number.
    return count


def labels_of(names: list[str]) -> list[str]:
    """Shorten each name by the whole words and numbers that all the names start or end with."""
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
    """Return the letters that all names start with, less any digits of the number that differs."""
    return "".join(names[:1])[: shared_count(names)].rstrip("0123456789.")


def differing_letters(names: Sequence[str]) -> list[str]:
    """Shorten each name by the letters and signs that all the names start or end with.

    Stored files depend on this: it numbers the states, and a controller's table may spell its
    labels so. It must not change.
    """
    prefix = _common_start(list(names))
    reversed_rests = [name[len(prefix) :][::-1] for name in names]
    suffix = _common_start(reversed_rests)[::-1]
    return [name[len(prefix) : len(name) - len(suffix)] or name for name in names]


def sort_keys(stems: list[str]) -> dict[str, tuple[list[float], str]]:
    """Give each file's name a key that sorts it by the numbers in it, so that 2 precedes 10."""
    numbered = [stem for stem in stems if re.search(r"\d", stem)]
    shortened = dict(zip(numbered, differing_letters(numbered), strict=True))
    keys = {}
    for stem in stems:
        text = shortened.get(stem, stem)
        numbers = [float(re.sub("[,p]", ".", number)) for number in _SORTING_NUMBER.findall(text)]
        keys[stem] = (numbers, text)
    return keys


def as_spelled(labels: Sequence[str], used: set[str], where: str) -> Sequence[str]:
    """Return the cell's labels as a controller's table spells them.

    `used` holds the labels in the table. They may be shortened forms of the cell's own.
    """
    if used <= set(labels):
        return labels
    unsigned = [label.lstrip("-") for label in labels]
    for spelling in (differing_letters(labels), unsigned):
        if len(set(spelling)) == len(labels) and used <= set(spelling):
            example = min(used - set(labels))
            meant = labels[spelling.index(example)]
            warn(f"{where} has shortened labels: {example!r} is taken as the cell's {meant!r}.")
            return spelling
    return labels
