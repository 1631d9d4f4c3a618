"""These functions move lanes between registers, NumPy's arrays and a kernel's lane matrices.

`load` and `store` run along an array's last axis, and `load_down` and `store_down` along its first.
None of them passes the array's end, so a kernel needs no second loop for what is left over. A lane
matrix is a kernel's working memory: each of its entries holds a whole set of lanes.
"""

import operator
from typing import Any

import numba.extending
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from ris_xp.compiled.lanes import (
    REGISTER_BYTES,
    Lanes,
    Parts,
    intrinsic,
    numbers,
    parts_of,
    repeated,
    value_of,
)


@intrinsic
def width(_: Any, array: Any) -> Any:
    """Return how many entries of this array the lanes hold."""
    return types.intp(array), lambda *_: cgutils.intp_t(Lanes(array.dtype).count)


@intrinsic
def precision(_: Any, array: Any) -> Any:
    """Return the number of bits in one real number of this array."""
    return types.intp(array), lambda *_: cgutils.intp_t(Lanes(array.dtype).real.bitwidth)


def _type_like(array: Any, is_complex: bool) -> Any:
    entry = Lanes(array.dtype).with_parts(is_complex).entry
    return types.NumberClass(entry)(array), lambda context, *_: context.get_dummy_value()


@intrinsic
def real_like(_: Any, array: Any) -> Any:
    """Return the real type of this array's precision."""
    return _type_like(array, is_complex=False)


@intrinsic
def complex_like(_: Any, array: Any) -> Any:
    """Return the complex type of this array's precision."""
    return _type_like(array, is_complex=True)


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """Return lanes of zeros, in the type of this array's entries."""
    kind = Lanes(array.dtype)
    return kind(array), lambda *_: ir.Constant(kind.machine_type, None)


class _Entry:
    """This stands for one entry of an array in C order, while instructions are being written."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self._context = context
        self._builder = builder
        self._array_type, index_type = signature.args[:2]
        assert self._array_type.layout == "C"
        self._array = context.make_array(self._array_type)(context, builder, values[0])
        given = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
        self._index = [context.cast(builder, x, kind, types.intp) for x, kind in given]
        self._shape = cgutils.unpack_tuple(builder, self._array.shape)
        self.kind = Lanes(self._array_type.dtype)

    def _pointer(self, index: list[Any]) -> Any:
        builder = self._builder
        return cgutils.get_item_pointer(
            self._context, builder, self._array_type, self._array, index
        )

    def down(self) -> list[Any]:
        """Point to this entry and those below it. The last row stands in for any beyond it."""
        builder = self._builder
        first, *rest = self._index
        last = builder.sub(self._shape[0], cgutils.intp_t(1))
        pointers = []
        for lane in range(self.kind.count):
            row = builder.add(first, cgutils.intp_t(lane))
            row = builder.select(builder.icmp_signed("<", row, last), row, last)
            pointers.append(self._pointer([row, *rest]))
        return pointers

    def along(self, stored: Any = None) -> Any:
        """Store the real numbers from here on, or without `stored` load them."""
        builder = self._builder
        parts_per_entry = 2 if self.kind.is_complex else 1
        run = ir.VectorType(self.kind.register.element, parts_per_entry * self.kind.count)
        pointer = builder.bitcast(self._pointer(self._index), run.as_pointer())
        left = builder.sub(self._shape[-1], self._index[-1])
        slot = cgutils.alloca_once(builder, run)
        fills = builder.icmp_signed(">=", left, cgutils.intp_t(self.kind.count))
        with builder.if_else(fills, likely=True) as (whole, partial):
            with whole:
                if stored is None:
                    builder.store(builder.load(pointer, align=4), slot)
                else:
                    builder.store(stored, pointer, align=4)
            with partial:
                left = repeated(builder, builder.trunc(left, cgutils.int32_t), run.count)
                mask = builder.icmp_signed(
                    "<", numbers(x // parts_per_entry for x in range(run.count)), left
                )
                if stored is None:
                    nothing = ir.Constant(run, None)
                    builder.store(_masked(builder, "load", run, pointer, mask, nothing), slot)
                else:
                    _masked(builder, "store", run, stored, pointer, mask)
        return builder.load(slot)


def _masked(builder: Any, action: str, run: Any, *given: Any) -> Any:
    """Write a "load" or a "store" that touches only the numbers that its mask selects."""
    arguments = list(given)
    if binding.llvm_version_info < (22,):  # Later versions take the alignment as an attribute.
        arguments.insert(1 if action == "load" else 2, cgutils.int32_t(4))
    result = run if action == "load" else ir.VoidType()
    signature = ir.FunctionType(result, [x.type for x in arguments])
    name = f"llvm.masked.{action}.v{run.count}{run.element.intrinsic_name}.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Load `array[*index]` and the entries after it, with zeros beyond the end of its row."""

    def instructions(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = _Entry(context, builder, signature, values)
        run = entry.along()
        if not entry.kind.is_complex:
            return run
        places = [numbers(range(first, run.type.count, 2)) for first in (0, 1)]
        return value_of(builder, Parts(*(builder.shuffle_vector(run, run, x) for x in places)))

    return Lanes(array.dtype)(array, index), instructions


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Store lanes at `array[*index]` and after it, up to the end of its row."""
    assert lanes == Lanes(array.dtype)

    def instructions(context: Any, builder: Any, signature: Any, values: Any) -> None:
        run, imag = parts_of(context, builder, values[2], lanes, lanes)
        if imag is not None:
            order = numbers(x // 2 + x % 2 * lanes.count for x in range(2 * lanes.count))
            run = builder.shuffle_vector(run, imag, order)
        _Entry(context, builder, signature, values).along(run)

    return types.none(array, index, lanes), instructions


@intrinsic
def load_down(_: Any, array: Any, index: Any) -> Any:
    """Load `array[*index]` and the same entry of the next samples. The last fills spare lanes."""
    kind = Lanes(array.dtype)

    def instructions(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        registers = [ir.Constant(kind.register, None)] * (2 if kind.is_complex else 1)
        for lane, pointer in enumerate(_Entry(context, builder, signature, values).down()):
            entry = builder.load(pointer)
            for which, register in enumerate(registers):
                number = builder.extract_value(entry, which) if kind.is_complex else entry
                registers[which] = builder.insert_element(register, number, cgutils.int32_t(lane))
        return value_of(builder, Parts(*registers))

    return kind(array, index), instructions


@intrinsic
def store_down(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Store lanes at `array[*index]` and at the same entry of the next samples."""
    assert lanes == Lanes(array.dtype)

    def instructions(context: Any, builder: Any, signature: Any, values: Any) -> None:
        registers = [x for x in parts_of(context, builder, values[2], lanes, lanes) if x]
        for lane, pointer in enumerate(_Entry(context, builder, signature, values).down()):
            entry = Parts(*(builder.extract_element(x, cgutils.int32_t(lane)) for x in registers))
            builder.store(value_of(builder, entry), pointer)

    return types.none(array, index, lanes), instructions


class LaneMatrix(types.Type):  # type: ignore[misc]
    """This is the type of a matrix of lanes. It is indexed as `matrix[row, column]`."""

    def __init__(self, entry: Any) -> None:
        self.dtype = entry
        self.lanes = Lanes(entry)
        super().__init__(f"LaneMatrix({entry})")


class _LaneMatrixModel(numba.extending.models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LaneMatrix) -> None:
        owner = types.MemInfoPointer(types.voidptr)
        members = [("owner", owner), ("first", types.voidptr), ("columns", types.intp)]
        super().__init__(manager, kind, members)


numba.extending.register_model(LaneMatrix)(_LaneMatrixModel)


@intrinsic
def lane_matrix(_: Any, rows: Any, columns: Any, like: Any) -> Any:
    """Make a lane matrix of zeros, in the type of the entries of the array `like`."""
    kind = LaneMatrix(like.dtype)

    def instructions(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry_bytes = cgutils.intp_t(REGISTER_BYTES * (2 if kind.lanes.is_complex else 1))
        size = builder.mul(builder.mul(values[0], values[1]), entry_bytes)
        made = cgutils.create_struct_proxy(kind)(context, builder)
        made.owner = context.nrt.meminfo_alloc_aligned(builder, size, REGISTER_BYTES)
        made.first = context.nrt.meminfo_data(builder, made.owner)
        made.columns = values[1]
        cgutils.memset(builder, made.first, size, 0)
        return made._getvalue()

    return kind(types.intp, types.intp, like), instructions


def _slots(context: Any, builder: Any, kind: LaneMatrix, value: Any, index: list[Any]) -> list[Any]:
    """Point to the registers of one entry of a lane matrix."""
    matrix = cgutils.create_struct_proxy(kind)(context, builder, value)
    parts_per_entry = 2 if kind.lanes.is_complex else 1
    first = builder.bitcast(matrix.first, kind.lanes.register.as_pointer())
    place = builder.add(builder.mul(index[0], matrix.columns), index[1])
    start = builder.gep(first, [builder.mul(place, cgutils.intp_t(parts_per_entry))])
    return [builder.gep(start, [cgutils.intp_t(which)]) for which in range(parts_per_entry)]


_PLACE = types.UniTuple(types.intp, 2)


def _type_of_get(matrix: Any, index: Any) -> Any:
    return matrix.lanes(matrix, _PLACE) if isinstance(matrix, LaneMatrix) else None


def _type_of_set(matrix: Any, index: Any, lanes: Any) -> Any:
    return types.none(matrix, _PLACE, matrix.lanes) if isinstance(matrix, LaneMatrix) else None


def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    index = cgutils.unpack_tuple(builder, values[1])
    slots = _slots(context, builder, signature.args[0], values[0], index)
    return value_of(builder, Parts(*map(builder.load, slots)))


def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    matrix, _, lanes = signature.args
    index = cgutils.unpack_tuple(builder, values[1])
    registers = parts_of(context, builder, values[2], lanes, lanes)
    slots = _slots(context, builder, matrix, values[0], index)
    for slot, register in zip(slots, registers, strict=False):
        builder.store(register, slot)
    return context.get_dummy_value()


numba.extending.type_callable(operator.getitem)(lambda context: _type_of_get)
numba.extending.type_callable(operator.setitem)(lambda context: _type_of_set)
numba.extending.lower_builtin(operator.getitem, LaneMatrix, types.UniTuple)(_get)
numba.extending.lower_builtin(operator.setitem, LaneMatrix, types.UniTuple, Lanes)(_set)


@intrinsic
def transpose(_: Any, tile: Any) -> Any:
    """Exchange columns and lanes in a lane matrix that has one row and a column for each lane."""
    count = tile.lanes.count
    zipped = [x // 2 + x % 2 * count for x in range(2 * count)]
    halves = numbers(zipped[:count]), numbers(zipped[count:])

    def instructions(context: Any, builder: Any, signature: Any, values: Any) -> None:
        places = [[cgutils.intp_t(0), cgutils.intp_t(column)] for column in range(count)]
        every = [_slots(context, builder, tile, values[0], place) for place in places]
        for slots in zip(*every, strict=True):  # The real parts, then the imaginary ones.
            registers = list(map(builder.load, slots))
            for _ in range(count.bit_length() - 1):
                pairs = zip(registers[: count // 2], registers[count // 2 :], strict=True)
                registers = [builder.shuffle_vector(*pair, x) for pair in pairs for x in halves]
            for slot, register in zip(slots, registers, strict=True):
                builder.store(register, slot)

    return types.none(tile), instructions
