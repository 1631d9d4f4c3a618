"""Reads a one-bit board's settings as its controller takes them: a word of digits on each line.

A word is hexadecimal or binary, and each of its bits is the state of one element. It may be split
into groups of equal length, such as bytes. Titles, comments and a label beside it are passed over.
A token is any piece of a line between separators, and a mark is what declares a token to be
hexadecimal, such as 0x.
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
_COMMENT = re.compile(
    r"(#(?![A-Z/0]+[!?]|N/A|#+[,;\t])"  # "# note", but not a spreadsheet's #DIV/0!, #N/A or ####
    r"|%|//"  # "% note" or "// note"
    r"|^\s*([;!] +[A-Za-z]|sep=|```)"  # A line such as "; note", Excel's "sep=," or a code fence
    r").*"
)
_BLOCK_COMMENT = re.compile(r"/\*.*?\*/")  # /* note */
_OTHER_MARK = re.compile(r"\b\d+'[hH]|\\x")  # Verilog's 16'h00FF, or an escaped byte \xFF
_AFTER_LABEL = re.compile(r"(?<=[:=])(?=\w{4})")  # The place after the colon of beam1:00FF
_BETWEEN = re.compile(r"""[\s,;|"'`\[\]{}()]+""")  # Spaces, separators, quotes and brackets
# Hexadecimal digits with any mark: 00FF, 00_FF, 0x00FF, !0x00FF, $00FF, h00FF or 00FFh.
_GROUP = re.compile(
    r"!?(?P<prefix>0x|\$|h(?=[\da-f]{4}))?(?P<digits>[\da-f][\da-f_]*)(?P<suffix>h)?", re.IGNORECASE
)
# Four or more bytes that are joined as in 00:FF:0A:1B or 00-FF-0A-1B.
_JOINED_BYTES = re.compile(r"\b[\da-f]{2}([:-][\da-f]{2}){3,}\b", re.IGNORECASE)
_LABEL = re.compile(r"[A-Za-z][a-z]{3}\d{0,3}")  # Such as beam3 or code12
# What a spreadsheet makes of a word, as #### or 1.2E+15, or a word without its leading zeros.
_MANGLED = re.compile(r"#.*|[\d.]+[eE][-+]\d+|[\dA-F]+|[\da-f]+")
_SHORTEST_PLAIN = 4  # Digits. Shorter words without a letter are taken for ordinary numbers.
_LONGEST_NUMBER = 8  # Digits. A number in a title, such as a date, has no more.
_BITS_PER_DIGIT = 4
_MARK_LENGTH = 2  # A mark counts as so many digits in favour of its style.
# A damaged group still resembles the others in its length, and most of it is still digits.
_LEAST_SHARE_OF_LENGTH = 0.6
_MOST_LENGTH_ERROR = 8
_LEAST_SHARE_OF_DIGITS = 0.75


class _Line(NamedTuple):
    number: int
    tokens: list[str]


class _Style(NamedTuple):
    """How a file writes a group: with a mark such as 0x or without, and with how many digits."""

    is_marked: bool
    digits: int


def _digits(token: str) -> str:
    """Return the token's hexadecimal digits, or "" if it is not made of them."""
    match = _GROUP.fullmatch(token)
    return match["digits"].replace("_", "").lower() if match else ""


def _style(token: str) -> _Style | None:
    match = _GROUP.fullmatch(token)
    if match is None:
        return None
    is_marked = bool(match["prefix"] or match["suffix"])
    return _Style(is_marked, len(_digits(token)))


def _lines(text: str) -> list[_Line]:
    """Split the text into lines of tokens, without comments, rules and empty lines."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        line = _BLOCK_COMMENT.sub(" ", line)
        line = _COMMENT.sub("", line)
        line = _JOINED_BYTES.sub(lambda match: re.sub("[:-]", " ", match[0]), line)
        line = _OTHER_MARK.sub(" 0x", line)
        line = _AFTER_LABEL.sub(" ", line)
        tokens = [token for token in _BETWEEN.split(line) if token.strip("-=_+:")]
        if tokens:
            lines.append(_Line(number, tokens))
    return lines


def _usual_style(lines: list[_Line]) -> _Style | None:
    """Find the style that carries the most digits, or None if no token is made of digits."""
    carried: Counter[_Style] = Counter()
    for line in lines:
        for token in line.tokens:
            style = _style(token)
            if style is not None:
                carried[style] += style.digits + (_MARK_LENGTH if style.is_marked else 0)
    return max(carried, key=lambda style: carried[style], default=None)


def _is_group(token: str, style: _Style) -> bool:
    return len(_digits(token)) == style.digits


def _groups(line: _Line, style: _Style) -> list[str]:
    """Return the digits of a line's groups. A number before the first mark is only a label."""
    tokens = [token for token in line.tokens if _is_group(token, style)]
    marked_style = _Style(is_marked=True, digits=style.digits)
    marked = [index for index, token in enumerate(tokens) if _style(token) == marked_style]
    start = min(marked, default=0)
    return [_digits(token) for token in tokens[start:]]


def _other_tokens(line: _Line, style: _Style) -> list[str]:
    return [token for token in line.tokens if not _is_group(token, style)]


def _are_decimal(groups: list[str]) -> bool:
    return all(group.isdigit() for group in groups)


def _is_damaged(token: str, style: _Style) -> bool:
    """Tell whether a token that is no group was meant as one."""
    if re.match(r"\W*0x", token, re.IGNORECASE):
        return True
    if not _digits(token) and _LABEL.fullmatch(token):
        return False
    is_long = len(token) >= max(_LEAST_SHARE_OF_LENGTH * style.digits, _SHORTEST_PLAIN)
    has_similar_length = is_long and abs(len(token) - style.digits) <= _MOST_LENGTH_ERROR
    share_of_digits = len(re.findall(r"[\da-f]", token, re.IGNORECASE)) / len(token)
    return token.isalnum() and has_similar_length and share_of_digits >= _LEAST_SHARE_OF_DIGITS


def _has_word(line: _Line, last: _Line, style: _Style) -> bool:
    """Tell whether the line has groups that are more than a number in a title, such as a year."""
    groups = _groups(line, style)
    if not groups:
        return False
    if style.is_marked or style.digits > _LONGEST_NUMBER:
        return True
    if len(line.tokens) == len(last.tokens) and len(groups) == len(_groups(last, style)):
        return True
    return not _are_decimal(groups) and len(groups) >= len(_other_tokens(line, style))


def _has_damaged_word(line: _Line, last: _Line, style: _Style) -> bool:
    """Tell whether a token resembles a group, or is the remains of one where `last` has one."""
    for token in _other_tokens(line, style):
        if _is_damaged(token, style) and not token.isdigit():
            return True
    if len(line.tokens) != len(last.tokens):
        return False
    pairs = zip(line.tokens, last.tokens, strict=True)
    return any(_MANGLED.fullmatch(token) and _is_group(below, style) for token, below in pairs)


def _without_titles(lines: list[_Line], style: _Style) -> list[_Line]:
    """Drop the titles at the top. A title has text, and no word, whether whole or damaged."""
    last = lines[-1]
    for index, line in enumerate(lines):
        has_text = any(not _digits(token) for token in _other_tokens(line, style))
        if not has_text or _has_word(line, last, style) or _has_damaged_word(line, last, style):
            return lines[index:]
    return []


def _check_line(path: Path, line: _Line, first: _Line, style: _Style) -> None:
    """Refuse a line that has a damaged group, or not as many groups as the first line."""
    where = f"{path}, line {line.number},"
    groups = _groups(line, style)
    others = _other_tokens(line, style)
    damaged = [token for token in others if _is_damaged(token, style)]
    if style.digits < _SHORTEST_PLAIN and not style.is_marked:
        # Damage to so short a group is not evident, so only the first token may be a label.
        damaged += [token for token in line.tokens[1:] if token in others]
    if damaged or not groups:
        token = max(damaged or others, key=lambda text: (len(_digits(text)), len(text)))
        remedy = "Write every leading zero." if _digits(token) else "Start a comment with #."
        raise InputError(
            f"{where} has {token[:70]!r}; expected a word of {style.digits} hexadecimal digits, "
            f"like the others. {remedy}"
        )
    count = len(_groups(first, style))
    if len(groups) != count:
        raise InputError(
            f"{where} has {len(groups)} groups of {style.digits} digits, but line {first.number} "
            f"has {count}. Put one setting on each line, and start a comment with #."
        )


def _counts_up(groups: list[str]) -> bool:
    """Tell whether each group is one more than the one before, in decimal or in hexadecimal."""
    bases = (10, 16) if _are_decimal(groups) else (16,)
    for base in bases:
        numbers = [int(group[-_LONGEST_NUMBER:], base) for group in groups]
        if set(np.diff(numbers).tolist()) == {1}:
            return True
    return False


def _check_groups(path: Path, lines: list[_Line], style: _Style, ports: int | None) -> None:
    """Speak up where a line's groups may be something other than the parts of one word."""
    rows = [_groups(line, style) for line in lines]
    count = len(rows[0])
    bits_per_group = _BITS_PER_DIGIT * style.digits
    if ports == count * bits_per_group:
        return
    if count > 1 and not style.is_marked and _counts_up([row[0] for row in rows]):
        raise InputError(
            f"The first column of {path} counts up, so it may number the lines. Remove it, or "
            "write each setting as one word with 0x before it."
        )
    first = lines[0]
    stray = [token for token in first.tokens[1:] if _digits(token) and not _is_group(token, style)]
    are_longer_than_bytes = style.digits > 2
    if count > 1 and are_longer_than_bytes and ports != bits_per_group:
        doubt = f"The {count} words on each line of {path} were joined as one setting."
    elif stray and not _is_group(first.tokens[-1], style):
        doubt = f"{stray[-1]!r} in line {first.number} of {path} was taken for a label."
    else:
        return
    message = f"{doubt} If that is wrong, put one whole word on each line, and nothing else."
    warnings.warn(message, InputWarning, stacklevel=5)


def _kind_shown(path: Path, words: list[str], style: _Style, ports: int | None) -> str:
    """Work out whether words are hexadecimal or binary, where the user has not said."""
    if style.is_marked or not all(re.fullmatch("(0b)?[01]+", word) for word in words):
        return "hex"
    if all(word.startswith("0b") for word in words) or ports == len(words[0]):
        return "binary"
    if ports == _BITS_PER_DIGIT * len(words[0]):
        return "hex"
    raise InputError(
        f"The words in {path} have only the digits 0 and 1, so a digit may be one element or four. "
        "Give --loads-as binary or --loads-as hex (kind)."
    )


def _has_hexadecimal_letter(group: str) -> bool:
    """Tell whether the group has a letter, other than the e of a number such as 1e3."""
    return bool(re.search("[a-f]", group)) and not re.fullmatch(r"\d+e\d+", group)


def _are_words(lines: list[_Line], style: _Style, is_one_bit: bool) -> bool:
    """Tell whether the lines cannot be ordinary numbers."""
    if style.is_marked:
        return True
    groups = [group for line in lines for group in _groups(line, style)]
    if style.digits > 1 and any(_has_hexadecimal_letter(group) for group in groups):
        return True
    fewest_digits = _SHORTEST_PLAIN if is_one_bit else _LONGEST_NUMBER
    return bool(groups) and style.digits >= fewest_digits


def _bits(path: Path, words: list[str], kind: str) -> HostArray:
    """Turn the words into a matrix with a row for each, and the first element's bit first."""
    if kind == "binary":
        binary = [word.replace("0b", "") for word in words]
        for word in binary:
            if word.strip("01") or len(word) != len(binary[0]):
                raise InputError(f"{path} has {word[:70]!r}; expected binary words of one length.")
    else:
        binary = [f"{int(word, 16):b}".zfill(_BITS_PER_DIGIT * len(word)) for word in words]
    characters = np.frombuffer("".join(binary).encode(), np.uint8)
    bits = characters.reshape(len(binary), -1) - ord("0")
    return bits[:, ::-1] if kind == "hex-low-first" else bits


def read_words(
    path: Path, text: str, kind: str | None, ports: int | None, is_one_bit: bool
) -> HostArray | None:
    """Read the bits, with a row for each word. Returns None if the text does not hold words.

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

    is_each_group_a_word = ports == _BITS_PER_DIGIT * style.digits and kind != "binary"
    if is_each_group_a_word:
        words = [group for line in lines for group in _groups(line, style)]
    else:
        words = ["".join(_groups(line, style)) for line in lines]
    if kind is None:
        kind = _kind_shown(path, words, style, ports)
        may_be_decimal = not style.is_marked and _are_decimal(words)
        fits_ports = ports == _BITS_PER_DIGIT * len(words[0])
        if kind == "hex" and may_be_decimal and not fits_ports and is_one_bit:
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
