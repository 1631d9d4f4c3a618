"""List the arrays of a MAT file up to v7. SciPy reads the numbers when they are needed.

Such a file is a series of elements, each a tag (its type and length) and then its bytes. A matrix
is an element that holds further ones: its header, and then its numbers, cells or fields.

The walk over the headers holds no data. It learns the shapes and the depth inside cells and
structs, which SciPy can tell only by loading them, and it passes over the objects that stop SciPy's
own listing.
"""

import functools
import math
import os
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

# The format's codes for types of element.
_MATRIX = 14
_COMPRESSED = 15
# Its codes for classes of matrix.
_CELL = 1
_STRUCT = 2
_CHAR = 4
_DOUBLE = 6
_OPAQUE = 17
_ARRAYS = range(4, 16)  # These hold text or numbers.

_FILE_HEADER_BYTES = 128  # Its last two bytes give the byte order.
_TAG_BYTES = 8
_ALIGNMENT = 8  # An element is padded to a multiple of so many bytes.
_BLOCK = 2**20  # No more bytes than this are held at once.
_COMPRESSED_BLOCK = 4096
_FIELD_OR_CELL = re.compile(r"[.{]")  # It ends the top-level name in "site.G" or "H{2}".


class _Tag(NamedTuple):
    """The start of an element gives its type, its length in bytes, and so where it ends."""

    kind: int
    length: int
    end: int


class _Stream:
    """The bytes of one top-level element, inflated as they are needed."""

    def __init__(self, file: BinaryIO, order: str, compressed: bool) -> None:
        self._file = file
        self.order = order  # The byte order, "<" or ">".
        self.position = 0
        self._inflater = zlib.decompressobj() if compressed else None

    def _read_up_to(self, count: int) -> bytes:
        if self._inflater is None:
            return self._file.read(count)
        data = b""
        while len(data) < count and not self._inflater.eof:
            source = self._inflater.unconsumed_tail or self._file.read(_COMPRESSED_BLOCK)
            more = self._inflater.decompress(source, count - len(data))
            if not more and not source:
                break
            data += more
        return data

    def read(self, count: int) -> bytes:
        if count > _BLOCK:
            raise ValueError("a header is too long")
        data = self._read_up_to(count)
        if len(data) < count:
            raise EOFError("it ends inside a variable")
        self.position += count
        return data

    def skip_to(self, position: int) -> None:
        if self._inflater is None:
            self._file.seek(position - self.position, os.SEEK_CUR)
            self.position = position
        while self.position < position:
            self.read(min(position - self.position, _BLOCK))

    def tag(self) -> _Tag:
        """Read the tag of the next element."""
        (word,) = struct.unpack(f"{self.order}I", self.read(4))
        if word >> 16:  # A small element has its length in the same word, and takes four bytes.
            return _Tag(kind=word & 0xFFFF, length=word >> 16, end=self.position + 4)
        (length,) = struct.unpack(f"{self.order}I", self.read(4))
        padding = -length % _ALIGNMENT
        return _Tag(kind=word, length=length, end=self.position + length + padding)

    def element(self) -> bytes:
        """Read the bytes of the next element."""
        tag = self.tag()
        data = self.read(tag.length)
        self.skip_to(tag.end)
        return data

    def integers(self) -> tuple[int, ...]:
        """Read the next element as 32-bit integers."""
        data = self.element()
        return struct.unpack(f"{self.order}{len(data) // 4}i", data)


class _Header(NamedTuple):
    """The header of a matrix gives its class, its shape and its name."""

    kind: int
    shape: tuple[int, ...]
    name: str


def _header(stream: _Stream) -> _Header:
    flags = stream.integers()[0]
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else stream.integers()
    return _Header(kind, shape, stream.element().decode("latin-1"))


def _children(stream: _Stream, end: int) -> Iterator[tuple[_Header, int]]:
    """Yield the header and the end of each matrix inside the one that ends at `end`."""
    while stream.position < end:
        tag = stream.tag()
        if tag.kind == _MATRIX:
            # An empty matrix may be stored without a header.
            header = _header(stream) if tag.length else _Header(_DOUBLE, (0, 0), "")
            yield header, tag.end
        stream.skip_to(tag.end)


def _dense(load: Callable[[], Any]) -> Any:
    value = load()
    return value.toarray() if scipy.sparse.issparse(value) else value


def _item(load: Callable[[], Any], index: int, field: str | None) -> Any:
    """Load one cell, or one field of one struct. MATLAB counts them down a column first."""
    value = load()
    if field is not None:
        value = value[field]
    return value.T.flat[index]


def _field_names(stream: _Stream) -> list[str]:
    """Read the names of a struct's fields, which are padded with zeros to one width."""
    (width,) = stream.integers()
    packed = stream.element()
    names = []
    for start in range(0, len(packed), width or 1):
        name, _, _ = packed[start : start + width].partition(b"\0")
        names.append(name.decode("latin-1"))
    return names


def _unfold(
    stream: _Stream,
    header: _Header,
    end: int,
    path: Path,
    name: str,
    load: Callable[[], Any],
    depth: int,
) -> list[Variable]:
    """List the arrays inside the matrix whose header has just been read. `load` gives its value."""
    kind, shape, _ = header
    if kind in _ARRAYS:
        shape = shape[:1] if kind == _CHAR else shape
        return [Variable(path, name, shape, functools.partial(_dense, load), from_matlab=True)]
    if depth >= MOST_NESTING:
        raise TooDeepError
    fields: Sequence[str | None] = [None]  # A cell counts as a struct with one nameless field.
    if kind == _STRUCT:
        fields = _field_names(stream) or fields
    if math.prod(shape) > MOST_CELLS:
        raise OverflowError
    cells: list[list[Variable]] = []
    for number, (child, stop) in enumerate(_children(stream, end)):
        index, field_number = divmod(number, len(fields))
        field = fields[field_number]
        if index == len(cells):
            cells.append([])
        item = functools.partial(_item, load, index, field)
        inner = name if field is None else f"{name}.{field}"
        cells[index] += _unfold(stream, child, stop, path, inner, item, depth + 1)
    if kind not in (_CELL, _STRUCT):  # It was walked for its depth alone.
        return [unusable(path, name, "is a MATLAB object")]
    if kind == _STRUCT and len(cells) == 1:
        return cells[0]
    return stack_cells(path, name, shape, cells)


def _load(path: Path, name: str) -> Any:
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # About classes that this file's arrays do not need.
        return scipy.io.loadmat(file, variable_names=[name])[name]


def _top_level(file: BinaryIO) -> Iterator[tuple[_Stream, _Header, int]]:
    """Yield the stream, the header and the end of each variable of the workspace."""
    size = file.seek(0, os.SEEK_END)
    file.seek(_FILE_HEADER_BYTES - 2)
    order = {b"IM": "<", b"MI": ">"}[file.read(2)]
    start = _FILE_HEADER_BYTES
    while start < size:
        file.seek(start)
        kind, length = struct.unpack(f"{order}II", file.read(_TAG_BYTES))
        stream = _Stream(file, order, compressed=kind == _COMPRESSED)
        start += _TAG_BYTES + length
        is_cut_off = start >= size + _ALIGNMENT  # The last element may lack its padding.
        if is_cut_off or kind not in (_MATRIX, _COMPRESSED):
            raise EOFError("it ends inside a variable")
        end = stream.tag().end if kind == _COMPRESSED else length
        yield stream, _header(stream), end


def matlab_variables(path: Path, wanted: Sequence[str]) -> Iterator[Variable]:
    """List the variables of a MAT file.

    If the first of the `wanted` names is there, cells and structs of other names stay shut.
    """
    tops = []
    for text in wanted:
        tops += [_FIELD_OR_CELL.split(name)[0] for name in text.split("+")]
    with path.open("rb") as file:
        selective = bool(tops) and tops[0] in {header.name for _, header, _ in _top_level(file)}
        for stream, header, end in _top_level(file):
            name = header.name
            if not name:  # Where MATLAB keeps the contents of objects.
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
