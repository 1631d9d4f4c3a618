"""A one-bit board's settings as its controller takes them: a word of digits on each line.

A word is hexadecimal or binary, and each of its bits is the state of one element. It may be split
into groups of equal length, such as bytes. Titles, comments and a label beside it are passed over.
"""

import logging
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ris_xp.arrays.place import HostArray
from ris_xp.errors import InputError, InputWarning

WORD_KINDS = ("hex", "hex-low-first", "binary")
_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]|N/A|#+[,;\t])|%|//|^\s*([;!] +[A-Za-z]|sep=|```)).*")
_BETWEEN = re.compile(r"""[\s,;|"'`\[\]{}()]+""")
_GROUP = re.compile(r"!?(0x|\$|h(?=[\da-f]{4}))?([\da-f][\da-f_]*)(h)?", re.IGNORECASE)
_JOINED_BYTES = re.compile(r"\b[\da-f]{2}([:-][\da-f]{2}){3,}\b", re.IGNORECASE)
# What a spreadsheet makes of a word, or what is left of one without its leading zeros.
_MANGLED = re.compile(r"#.*|[\d.]+[eE][-+]\d+|[\dA-F]+|[\da-f]+")
_SHORTEST_PLAIN = 4  # Digits. Shorter words without a letter are taken for ordinary numbers.


class _Line(NamedTuple):
    number: int
    tokens: list[str]


class _Style(NamedTuple):
    """How a file writes a group: with a mark such as 0x or without, and with how many digits."""

    is_marked: bool
    digits: int


def _digits(token: str) -> str:
    """The token's hexadecimal digits, or nothing if it is not made of them."""
    match = _GROUP.fullmatch(token)
    return match[2].replace("_", "").lower() if match else ""


def _style(token: str) -> _Style | None:
    match = _GROUP.fullmatch(token)
    return _Style(bool(match[1] or match[3]), len(_digits(token))) if match else None


def _lines(text: str) -> list[_Line]:
    lines = []
    for number, whole in enumerate(text.split("\n"), 1):
        line = _COMMENT.sub("", re.sub(r"/\*.*?\*/", " ", whole))
        line = _JOINED_BYTES.sub(lambda match: re.sub("[:-]", " ", match[0]), line)
        line = re.sub(r"\b\d+'[hH]|\\x", " 0x", line)  # Verilog's words, and escaped bytes.
        line = re.sub(r"(?<=[:=])(?=\w{4})", " ", line)
        if tokens := [x for x in _BETWEEN.split(line) if x.strip("-=_+:")]:
            lines.append(_Line(number, tokens))
    return lines


def _usual_style(lines: list[_Line]) -> _Style | None:
    """The style that carries the most digits."""
    carried: Counter[_Style] = Counter()
    for line in lines:
        for style in filter(None, map(_style, line.tokens)):
            carried[style] += style.digits + 2 * style.is_marked
    return max(carried, key=carried.__getitem__, default=None)


def _is_group(token: str, style: _Style) -> bool:
    return len(_digits(token)) == style.digits


def _groups(line: _Line, style: _Style) -> list[str]:
    """A line's groups. Where they have marks, a number before the first mark is a label."""
    tokens = [x for x in line.tokens if _is_group(x, style)]
    marked = [index for index, x in enumerate(tokens) if _style(x) == _Style(True, style.digits)]
    return [_digits(x) for x in tokens[min(marked, default=0) :]]


def _is_damaged(token: str, style: _Style) -> bool:
    """Whether a token that is no group was meant as one."""
    if re.match(r"\W*0x", token, re.IGNORECASE):
        return True
    if not _digits(token) and re.fullmatch(r"[A-Za-z][a-z]{3}\d{0,3}", token):
        return False  # A label such as beam3 or code12.
    share = len(re.findall(r"[\da-f]", token, re.IGNORECASE)) / len(token)
    is_long = len(token) >= max(0.6 * style.digits, 4) and abs(len(token) - style.digits) <= 8
    return token.isalnum() and is_long and share >= 0.75


def _without_titles(lines: list[_Line], style: _Style) -> list[_Line]:
    """A title has text, and no group unless that is a number such as a year."""
    last = lines[-1]
    for index, line in enumerate(lines):
        groups = _groups(line, style)
        others = [x for x in line.tokens if not _is_group(x, style)]
        has_text = any(not _digits(x) for x in others)
        is_like_last = len(line.tokens) == len(last.tokens)
        is_like_last &= len(groups) == len(_groups(last, style))
        has_word = bool(groups) and (is_like_last or style.digits > 8 or style.is_marked)
        has_word |= not all(map(str.isdigit, groups)) and len(groups) >= len(others)
        is_damaged = any(_is_damaged(x, style) and not x.isdigit() for x in others)
        if len(line.tokens) == len(last.tokens):
            pairs = zip(line.tokens, last.tokens, strict=True)
            is_damaged |= any(_MANGLED.fullmatch(x) and _is_group(y, style) for x, y in pairs)
        if has_word or is_damaged or not has_text:
            return lines[index:]
    return []


def _check_line(path: Path, line: _Line, first: _Line, style: _Style) -> None:
    where = f"{path}, line {line.number},"
    groups = _groups(line, style)
    others = [x for x in line.tokens if not _is_group(x, style)]
    damaged = [x for x in others if _is_damaged(x, style)]
    if style.digits < _SHORTEST_PLAIN and not style.is_marked:
        damaged += [x for x in line.tokens[1:] if x in others]
    if damaged or not groups:
        token = max(damaged or others, key=lambda x: (len(_digits(x)), len(x)))
        remedy = "Write every leading zero." if _digits(token) else "Start a comment with #."
        raise InputError(
            f"{where} has {token[:70]!r}; expected a word of {style.digits} hexadecimal digits, "
            f"like the others. {remedy}"
        )
    if len(groups) != (count := len(_groups(first, style))):
        raise InputError(
            f"{where} has {len(groups)} groups of {style.digits} digits, but line {first.number} "
            f"has {count}. Put one setting on each line, and start a comment with #."
        )


def _check_groups(path: Path, lines: list[_Line], style: _Style, ports: int | None) -> None:
    """Speak up where a line's groups may be something other than the parts of one word."""
    rows = [_groups(line, style) for line in lines]
    count = len(rows[0])
    if ports == 4 * count * style.digits:
        return
    leading = [row[0] for row in rows]
    for base in (10, 16) if all(map(str.isdigit, leading)) else (16,):
        steps = set(np.diff([int(x[-8:], base) for x in leading]).tolist())
        if count > 1 and steps == {1} and not style.is_marked:
            raise InputError(
                f"The first column of {path} counts up, so it may number the lines. Remove it, or "
                "write each setting as one word with 0x before it."
            )
    stray = [x for x in lines[0].tokens[1:] if _digits(x) and not _is_group(x, style)]
    if count > 1 and style.digits > 2 and ports != 4 * style.digits:
        doubt = f"The {count} words on each line of {path} were joined as one setting."
    elif stray and not _is_group(lines[0].tokens[-1], style):
        doubt = f"{stray[-1]!r} in line {lines[0].number} of {path} was taken for a label."
    else:
        return
    message = f"{doubt} If that is wrong, put one whole word on each line, and nothing else."
    warnings.warn(message, InputWarning, stacklevel=5)


def _kind_shown(path: Path, words: list[str], style: _Style, ports: int | None) -> str:
    """Whether words are hexadecimal or binary, where the user has not said."""
    if style.is_marked or not all(re.fullmatch("(0b)?[01]+", word) for word in words):
        return "hex"
    if all(word.startswith("0b") for word in words) or ports == len(words[0]):
        return "binary"
    if ports == 4 * len(words[0]):
        return "hex"
    raise InputError(
        f"The words in {path} have only the digits 0 and 1, so a digit may be one element or four. "
        "Give --loads-as binary or --loads-as hex (kind)."
    )


def _are_words(lines: list[_Line], style: _Style, is_one_bit: bool) -> bool:
    """Whether the lines cannot be ordinary numbers."""
    groups = [group for line in lines for group in _groups(line, style)]
    if style.is_marked or (style.digits > 1 and re.search("[a-df]", "".join(groups))):
        return True
    has_lone_e = any("e" in x and not re.fullmatch(r"\d+e\d+", x) for x in groups)
    if style.digits > 1 and has_lone_e:
        return True
    return bool(groups) and style.digits >= (_SHORTEST_PLAIN if is_one_bit else 8)


def _bits(path: Path, words: list[str], kind: str) -> HostArray:
    if kind == "binary":
        words = [word.replace("0b", "") for word in words]
        if bad := [x for x in words if x.strip("01") or len(x) != len(words[0])]:
            raise InputError(f"{path} has {bad[0][:70]!r}; expected binary words of one length.")
    else:
        words = [f"{int(word, 16):0{4 * len(word)}b}" for word in words]
    bits = np.frombuffer("".join(words).encode(), np.uint8).reshape(len(words), -1) - ord("0")
    return bits[:, ::-1] if kind == "hex-low-first" else bits


def read_words(
    path: Path, text: str, kind: str | None, ports: int | None, is_one_bit: bool
) -> HostArray | None:
    """The bits, with a row for each word, or None if the text does not hold words.

    `kind` is one of `WORD_KINDS` if the user named one. `is_one_bit` says that the cell has two
    states, so that a long run of decimal digits cannot be the number of a state.
    """
    lines = _lines(text)
    style = _usual_style(lines)
    lines = [] if style is None else _without_titles(lines, style)
    if style is None or not lines:
        if kind is None:
            return None
        raise InputError(f"{path} has no words; expected one on each line, such as 0x00FF.")
    if kind is None and not _are_words(lines, style, is_one_bit):
        return None
    for line in lines:
        _check_line(path, line, lines[0], style)
    _check_groups(path, lines, style, ports)
    words = [group for line in lines for group in _groups(line, style)]
    if ports != 4 * style.digits or kind == "binary":
        words = ["".join(_groups(line, style)) for line in lines]
    if kind is None:
        kind = _kind_shown(path, words, style, ports)
        is_plain = not style.is_marked and all(map(str.isdigit, words))
        if kind == "hex" and is_plain and ports != 4 * len(words[0]) and is_one_bit:
            warnings.warn(
                f"The words in {path} have no letter and no 0x, and were read as hexadecimal. "
                "Confirm that with --loads-as hex (kind). Decimal words are not read.",
                InputWarning,
                stacklevel=4,
            )
    bits = _bits(path, words, kind)
    logging.getLogger("ris_xp").info(
        "Read %d %s words of %d bits from %s. The first element is the %s.",
        len(bits),
        "binary" if kind == "binary" else "hexadecimal",
        bits.shape[1],
        path,
        "lowest bit, at the right" if kind == "hex-low-first" else "highest bit, at the left",
    )
    return bits.astype(int)
