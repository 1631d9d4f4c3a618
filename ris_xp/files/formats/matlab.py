"""MAT files up to v7. SciPy reads the numbers, once a walk over the headers has listed them.

The walk holds no data. It learns the shapes and the depth inside cells and structs, which SciPy
can tell only by loading them, and it passes over the objects that stop SciPy's own listing.
"""

import functools
import math
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import scipy.io
import scipy.sparse

from ris_xp.files.formats.variables import (
    MOST_CELLS,
    TooDeepError,
    Variable,
    stack_cells,
    too_deep,
    unusable,
)
from ris_xp.limits import MOST_NESTING

_MATRIX, _COMPRESSED = 14, 15  # types of element
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17  # classes of matrix
_ARRAYS = range(4, 16)  # the classes of text and numbers
_BLOCK = 2**20


class _Stream:
    """The bytes of one top-level element, inflated as they are needed."""

    def __init__(self, file: BinaryIO, order: str, compressed: bool) -> None:
        self._file, self.order, self.position = file, order, 0
        self._inflater = zlib.decompressobj() if compressed else None

    def read(self, count: int) -> bytes:
        if count > _BLOCK:
            raise ValueError("a header is too long")
        data = b"" if self._inflater else self._file.read(count)
        while self._inflater and len(data) < count and not self._inflater.eof:
            source = self._inflater.unconsumed_tail or self._file.read(4096)
            if not (more := self._inflater.decompress(source, count - len(data))) and not source:
                break
            data += more
        if len(data) < count:
            raise EOFError("it ends inside a variable")
        self.position += count
        return data

    def skip_to(self, position: int) -> None:
        if self._inflater is None:
            self._file.seek(position - self.position, 1)
            self.position = position
        while self.position < position:
            self.read(min(position - self.position, _BLOCK))

    def tag(self) -> tuple[int, int, int]:
        """The next element's type, its length, and where it ends."""
        (word,) = struct.unpack(f"{self.order}I", self.read(4))
        if word >> 16:  # A small element, with its length in the same word.
            return word & 0xFFFF, word >> 16, self.position + 4
        (length,) = struct.unpack(f"{self.order}I", self.read(4))
        return word, length, self.position + length + -length % 8

    def element(self) -> bytes:
        _, length, end = self.tag()
        data = self.read(length)
        self.skip_to(end)
        return data

    def integers(self) -> tuple[int, ...]:
        data = self.element()
        return struct.unpack(f"{self.order}{len(data) // 4}i", data)


class _Header(NamedTuple):
    kind: int
    shape: tuple[int, ...]
    name: str


def _header(stream: _Stream) -> _Header:
    kind = stream.integers()[0] & 0xFF
    shape = () if kind == _OPAQUE else stream.integers()
    return _Header(kind, shape, stream.element().decode("latin-1"))


def _children(stream: _Stream, end: int) -> Iterator[tuple[_Header, int]]:
    """The matrices inside one, each with its end."""
    while stream.position < end:
        kind, length, stop = stream.tag()
        if kind == _MATRIX:
            yield _header(stream) if length else _Header(6, (0, 0), ""), stop
        stream.skip_to(stop)


def _dense(load: Callable[[], Any]) -> Any:
    value = load()
    return value.toarray() if scipy.sparse.issparse(value) else value


def _item(load: Callable[[], Any], index: int, field: str | None) -> Any:
    value = load()
    return (value if field is None else value[field]).T.flat[index]


def _unfold(
    stream: _Stream,
    header: _Header,
    end: int,
    path: Path,
    name: str,
    load: Callable[[], Any],
    depth: int,
) -> list[Variable]:
    """The arrays inside the matrix whose header has just been read. `load` gives its value."""
    kind, shape, _ = header
    if kind in _ARRAYS:
        shape = shape[:1] if kind == _CHAR else shape
        return [Variable(path, name, shape, functools.partial(_dense, load), from_matlab=True)]
    if depth >= MOST_NESTING:
        raise TooDeepError
    fields: Sequence[str | None] = [None]
    if kind == _STRUCT:
        (width,), names = stream.integers(), stream.element()
        fields = [
            names[i : i + width].split(b"\0")[0].decode("latin-1")
            for i in range(0, len(names), width or 1)
        ] or [None]
    if math.prod(shape) > MOST_CELLS:
        raise OverflowError
    cells: list[list[Variable]] = []
    for number, (child, stop) in enumerate(_children(stream, end)):
        index, field = number // len(fields), fields[number % len(fields)]
        if index == len(cells):
            cells.append([])
        item = functools.partial(_item, load, index, field)
        inner = name if field is None else f"{name}.{field}"
        cells[-1] += _unfold(stream, child, stop, path, inner, item, depth + 1)
    if kind not in (_CELL, _STRUCT):  # It was walked for its depth alone.
        return [unusable(path, name, "is a MATLAB object")]
    return (
        cells[0] if kind == _STRUCT and len(cells) == 1 else stack_cells(path, name, shape, cells)
    )


def _load(path: Path, name: str) -> Any:
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # About classes that this file's arrays do not need.
        return scipy.io.loadmat(file, variable_names=[name])[name]


def _top_level(file: BinaryIO) -> Iterator[tuple[_Stream, _Header, int]]:
    size, start = file.seek(0, 2), 128
    file.seek(126)
    order = {b"IM": "<", b"MI": ">"}[file.read(2)]
    while start < size:
        file.seek(start)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        stream, start = _Stream(file, order, kind == _COMPRESSED), start + 8 + length
        if start > size + 7 or kind not in (_MATRIX, _COMPRESSED):
            raise EOFError("it ends inside a variable")
        end = stream.tag()[2] if kind == _COMPRESSED else length
        yield stream, _header(stream), end


def matlab_variables(path: Path, wanted: Sequence[str]) -> Iterator[Variable]:
    """If the first of the `wanted` names is there, cells and structs of other names stay shut."""
    tops = [re.split(r"[.{]", name)[0] for text in wanted for name in text.split("+")]
    with path.open("rb") as file:
        selective = bool(tops) and tops[0] in {header.name for _, header, _ in _top_level(file)}
        for stream, header, end in _top_level(file):
            if not (name := header.name):  # Where MATLAB keeps the contents of objects.
                continue
            load = functools.cache(functools.partial(_load, path, name))
            if header.kind not in (_CELL, _STRUCT, *_ARRAYS):
                yield unusable(path, name, "is a MATLAB object")
            elif header.kind not in _ARRAYS and selective and name not in tops:
                yield unusable(path, name, "is a cell array or struct")
            else:
                try:
                    yield from _unfold(stream, header, end, path, name, load, 0)
                except TooDeepError:
                    yield too_deep(path, name)
                except OverflowError:
                    yield unusable(path, name, f"is too large, with over {MOST_CELLS:,} cells")
