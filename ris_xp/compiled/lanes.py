"""`Lanes` is a Numba type for as many real or complex numbers as fill one vector register.

Kernels compute with lanes as with numbers, and each operation becomes a vector instruction, without
relying on the compiler to find that out. A plain number beside lanes is taken in their precision.
Complex lanes keep their real and imaginary parts in a register each.

The functions here run while a kernel is compiled. They are given Numba's types, called kinds, and
write LLVM instructions with a `builder`.
"""

import operator
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numba.extending
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config

from ris_xp.errors import InputError


def _register_bytes() -> int:
    """Choose the width of the lanes. Any processor can run either, so tests can force one."""
    if forced := os.environ.get("RIS_XP_LANE_BYTES"):
        if forced not in ("32", "64"):
            raise InputError(f"RIS_XP_LANE_BYTES is {forced!r}, but must be 32 or 64")
        return int(forced)
    features = config.CPU_FEATURES
    if features is None:
        features = codegen.get_host_cpu_features()
    return 64 if "+avx512f" in features else 32


REGISTER_BYTES = _register_bytes()
_MAY_FUSE = ("contract",)  # a product and a sum into one instruction

intrinsic: Callable[[Callable[..., Any]], Any] = numba.extending.intrinsic
"""This decorates a function from a call's types to its signature and a writer of instructions."""


class Lanes(types.Type):  # type: ignore[misc]
    """This is the type of `count` numbers of the type `entry`, one in each lane."""

    def __init__(self, entry: Any) -> None:
        self.entry = entry
        self.is_complex = isinstance(entry, types.Complex)
        self.real = entry.underlying_float if self.is_complex else entry
        self.count = 8 * REGISTER_BYTES // self.real.bitwidth
        super().__init__(f"Lanes({entry})")

    @property
    def register(self) -> Any:
        number = ir.FloatType() if self.real == types.float32 else ir.DoubleType()
        return ir.VectorType(number, self.count)

    @property
    def machine_type(self) -> Any:
        return ir.LiteralStructType([self.register] * 2) if self.is_complex else self.register

    def with_parts(self, is_complex: bool) -> "Lanes":
        """Return the type of real or of complex lanes in the same precision."""
        as_complex = types.complex64 if self.real == types.float32 else types.complex128
        return Lanes(as_complex if is_complex else self.real)


class _Model(numba.extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.machine_type)


numba.extending.register_model(Lanes)(_Model)


class Parts(NamedTuple):
    """These are the registers of a value while its instructions are being written."""

    real: Any
    imag: Any = None


def numbers(values: Any) -> Any:
    """Make a constant vector of whole numbers, such as a shuffle takes."""
    values = list(values)
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), values)


def repeated(builder: Any, value: Any, count: int) -> Any:
    """Make a vector that holds one value `count` times."""
    vector = ir.Constant(ir.VectorType(value.type, count), None)
    vector = builder.insert_element(vector, value, cgutils.int32_t(0))
    return builder.shuffle_vector(vector, vector, numbers([0] * count))


def parts_of(context: Any, builder: Any, value: Any, kind: Any, like: Lanes) -> Parts:
    """Return the registers of lanes. A plain number is put in every lane of the type `like`."""
    if isinstance(kind, Lanes | types.Complex) and _is_complex(kind):
        registers = [builder.extract_value(value, index) for index in (0, 1)]
    else:
        registers = [value]
    if isinstance(kind, Lanes):
        return Parts(*registers)
    source = getattr(kind, "underlying_float", kind)
    scalars = [context.cast(builder, x, source, like.real) for x in registers]
    return Parts(*(repeated(builder, x, like.count) for x in scalars))


def value_of(builder: Any, parts: Parts) -> Any:
    """Pack registers into one value. This reverses `parts_of`."""
    if parts.imag is None:
        return parts.real
    return cgutils.make_anonymous_struct(builder, parts)


def call_llvm(builder: Any, name: str, *registers: Any) -> Any:
    """Call one of LLVM's own functions of vectors."""
    kind = registers[0].type
    signature = ir.FunctionType(kind, [kind] * len(registers))
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), registers)


def _is_complex(kind: Any) -> bool:
    return kind.is_complex if isinstance(kind, Lanes) else isinstance(kind, types.Complex)


def _operation(write: Callable[..., Parts], *kinds: Any, is_complex: bool | None = None) -> Any:
    """Return the signature and the writer of an operation on arguments of these `kinds`.

    It returns None unless there are lanes among them, all of one precision. By default the result
    is complex if any argument is.
    """
    lanes = [kind for kind in kinds if isinstance(kind, Lanes)]
    if len({kind.real for kind in lanes}) != 1:
        return None
    if is_complex is None:
        is_complex = any(_is_complex(kind) for kind in kinds)
    result = lanes[0].with_parts(is_complex)

    def instructions(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(values, kinds, strict=True)
        parts = [parts_of(context, builder, value, kind, result) for value, kind in given]
        return value_of(builder, write(builder, *parts))

    return result(*kinds), instructions


def _negative(builder: Any, x: Parts) -> Parts:
    return Parts(*(builder.fneg(register) for register in x if register is not None))


def _sum(builder: Any, x: Parts, y: Parts) -> Parts:
    real = builder.fadd(x.real, y.real, flags=_MAY_FUSE)
    if x.imag is None or y.imag is None:
        return Parts(real, y.imag if x.imag is None else x.imag)
    return Parts(real, builder.fadd(x.imag, y.imag, flags=_MAY_FUSE))


def _difference(builder: Any, x: Parts, y: Parts) -> Parts:
    return _sum(builder, x, _negative(builder, y))


def _product_plus(builder: Any, x: Parts, y: Parts, z: Parts | None = None) -> Parts:
    """Write x y + z. A part that is None counts as zero, and costs no instruction."""

    def add(a: Any, b: Any, total: Any) -> Any:
        if a is None or b is None:
            return total
        if total is None:
            return builder.fmul(a, b, flags=_MAY_FUSE)
        return call_llvm(builder, "fmuladd", a, b, total)

    real, imag = z or (None, None)
    minus_imag = None if x.imag is None else builder.fneg(x.imag)
    real = add(x.real, y.real, real)
    real = add(minus_imag, y.imag, real)
    imag = add(x.real, y.imag, imag)
    imag = add(x.imag, y.real, imag)
    return Parts(real, imag)


def _quotient(builder: Any, x: Parts, y: Parts) -> Parts:
    assert y.imag is None, "Lanes divide by real numbers only."
    return Parts(*(builder.fdiv(register, y.real) for register in x if register is not None))


def _define(symbol: Any, write: Callable[..., Parts]) -> None:
    """Teach Numba an operator between two lanes, and between lanes and a number."""

    def typer(left: Any, right: Any) -> Any:
        found = _operation(write, left, right)
        if found is None:
            return None
        signature, _ = found
        return signature

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, instructions = _operation(write, *signature.args)
        return instructions(context, builder, signature, values)

    numba.extending.type_callable(symbol)(lambda context: typer)
    for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        numba.extending.lower_builtin(symbol, *pair)(lower)


for _name, _write in {
    "add": _sum,
    "sub": _difference,
    "mul": _product_plus,
    "truediv": _quotient,
}.items():
    _define(getattr(operator, _name), _write)
    _define(getattr(operator, f"i{_name}"), _write)


@intrinsic
def add_product(_: Any, total: Any, x: Any, y: Any) -> Any:
    """Return total + x y, in fewer instructions than the operators take for complex lanes."""
    return _operation(lambda b, total, x, y: _product_plus(b, x, y, total), total, x, y)


@intrinsic
def real(_: Any, x: Any) -> Any:
    return _operation(lambda b, x: Parts(x.real), x, is_complex=False)


@intrinsic
def imag(_: Any, x: Any) -> Any:
    return _operation(lambda b, x: Parts(x.imag), x, is_complex=False)


@intrinsic
def conj(_: Any, x: Any) -> Any:
    return _operation(lambda b, x: Parts(x.real, b.fneg(x.imag)), x)


@intrinsic
def times_j(_: Any, x: Any) -> Any:
    return _operation(lambda b, x: Parts(b.fneg(x.imag), x.real), x)


@intrinsic
def from_parts(_: Any, x: Any, y: Any) -> Any:
    """Return x + j y."""
    return _operation(lambda b, x, y: Parts(x.real, y.real), x, y, is_complex=True)


@intrinsic
def abs2(_: Any, x: Any) -> Any:
    def write(builder: Any, x: Parts) -> Parts:
        squares = _product_plus(builder, Parts(x.real), Parts(x.real))
        return _product_plus(builder, Parts(x.imag), Parts(x.imag), squares)

    return _operation(write, x, is_complex=False)


@intrinsic
def maximum(_: Any, x: Any, y: Any) -> Any:
    """Return the larger of two real values in each lane. A NaN in x stays."""

    def write(builder: Any, x: Parts, y: Parts) -> Parts:
        return Parts(builder.select(builder.fcmp_ordered("<", x.real, y.real), y.real, x.real))

    return _operation(write, x, y)


@intrinsic
def if_less(_: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
    """Return `yes` in the lanes where x < y, and `no` in the others. All are real."""

    def write(builder: Any, x: Parts, y: Parts, yes: Parts, no: Parts) -> Parts:
        return Parts(builder.select(builder.fcmp_ordered("<", x.real, y.real), yes.real, no.real))

    return _operation(write, x, y, yes, no)


def _of_real_lanes(name: str) -> Any:
    """Offer the LLVM function of this name as a function of real lanes."""

    def function(_: Any, x: Any) -> Any:
        return _operation(lambda builder, x: Parts(call_llvm(builder, name, x.real)), x)

    function.__name__ = name
    return intrinsic(function)


sqrt = _of_real_lanes("sqrt")
absolute = _of_real_lanes("fabs")
rint = _of_real_lanes("rint")
exp = _of_real_lanes("exp")

# `modulus` scales small numbers up, so that their squares are normal even in single precision.
# The scale is a power of two, which rounds nothing.
_SMALL = 2.0**-30
_SCALE_UP = 2.0**80

_ROOT_OF_HALF_BITS = 0x3FE6A09E667F3BCD  # √½ as a double
_MANTISSA_BITS = 52  # of a double


@intrinsic
def modulus(_: Any, x: Any) -> Any:
    """Return |x|. Small parts are scaled up first, since their squares would underflow."""

    def write(builder: Any, x: Parts) -> Parts:
        def constant(value: float) -> Any:
            return ir.Constant(x.real.type, [value] * x.real.type.count)

        size = builder.fadd(*(call_llvm(builder, "fabs", register) for register in x))
        small = builder.fcmp_ordered("<", size, constant(_SMALL))
        up = builder.select(small, constant(_SCALE_UP), constant(1.0))
        down = builder.select(small, constant(1 / _SCALE_UP), constant(1.0))
        real, imag = (Parts(builder.fmul(register, up)) for register in x)
        squares = _product_plus(builder, imag, imag, _product_plus(builder, real, real))
        return Parts(builder.fmul(call_llvm(builder, "sqrt", squares.real), down))

    return _operation(write, x, is_complex=False)


def _folded(builder: Any, register: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Combine the halves of a register until one number is left."""
    while (half := register.type.count // 2) > 0:
        low = builder.shuffle_vector(register, register, numbers(range(half)))
        high = builder.shuffle_vector(register, register, numbers(range(half, 2 * half)))
        register = combine(low, high)
    return builder.extract_element(register, cgutils.int32_t(0))


@intrinsic
def total(_: Any, x: Any) -> Any:
    """Return the sum of the lanes, as one number."""

    def instructions(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        registers = parts_of(context, builder, values[0], x, x)
        sums = [_folded(builder, one, builder.fadd) for one in registers if one is not None]
        return value_of(builder, Parts(*sums))

    return x.entry(x), instructions


@intrinsic
def largest(_: Any, x: Any) -> Any:
    """Return the largest of real lanes, as one number."""

    def instructions(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _folded(builder, values[0], lambda *pair: call_llvm(builder, "maxnum", *pair))

    return x.entry(x), instructions


@intrinsic
def split_exponent(_: Any, x: Any) -> Any:
    """Write positive doubles as `m 2^e`, with m from √½ to √2, and return the lanes of m and e."""
    whole = ir.VectorType(ir.IntType(64), x.count)
    root_of_half = ir.Constant(whole, [_ROOT_OF_HALF_BITS] * x.count)
    mantissa_bits = ir.Constant(whole, [_MANTISSA_BITS] * x.count)

    def instructions(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], whole)
        exponent = builder.ashr(builder.sub(bits, root_of_half), mantissa_bits)
        mantissa = builder.sub(bits, builder.shl(exponent, mantissa_bits))
        exponent = builder.sitofp(builder.trunc(exponent, numbers(range(x.count)).type), x.register)
        parts = [builder.bitcast(mantissa, x.register), exponent]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(x, 2)(x), instructions
