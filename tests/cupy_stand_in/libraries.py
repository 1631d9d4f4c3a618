"""cuBLAS, cuSOLVER, cuFFT and Thrust, as far as CuPy's wrappers call them for this package.

The arguments are those of the C functions: addresses, and matrices in column order.
"""

import ctypes
import functools
import importlib
import math
import types

import numpy as np
import scipy.fft
import scipy.linalg

from tests.cupy_stand_in import calls

_TYPES = {0: "f", 1: "d", 4: "F", 5: "D"}  # by CUDA's code
_PREFIXES = {"s": "f", "d": "d", "c": "F", "z": "D"}


def counted(name):
    def decorate(function):
        @functools.wraps(function)
        def call(*arguments, **named):
            calls[name] += 1
            return function(*arguments, **named)

        return call

    return decorate


def view(address, dtype, shape, steps=None):
    """The memory at an address as an array. `steps` are strides in entries."""
    size = np.dtype(dtype).itemsize
    first = np.frombuffer((ctypes.c_char * size).from_address(int(address)), dtype)
    steps = steps or [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    return np.lib.stride_tricks.as_strided(first, shape, [size * step for step in steps])


def matrix(address, dtype, rows, cols, lead, operation=0, count=1, step=0):
    """(count, rows, cols), after the operation: 0 for none, 1 to transpose, 2 for the adjoint."""
    stack = view(
        address, dtype, (count, rows, cols), (step, *((lead, 1) if operation else (1, lead)))
    )
    return stack.conj() if operation == 2 else stack


def addresses(address, count):
    return view(address, "u8", (count,))


def _product(dtype, ops, sizes, left, right, result, count=1):
    """Each operand is its address, its leading dimension and its step. CuPy scales by 1 and 0."""
    (m, n, k), (a, lda, step_a), (b, ldb, step_b), (c, ldc, step_c) = sizes, left, right, result
    first = matrix(a, dtype, m, k, lda, ops[0], count, step_a)
    second = matrix(b, dtype, k, n, ldb, ops[1], count, step_b)
    matrix(c, dtype, m, n, ldc, 0, count, step_c)[:] = (second.mT @ first.mT).mT


class Routines:
    """The functions whose names carry a type's letter, such as zgemm."""

    def __init__(self, prefix):
        self.dtype = _PREFIXES[prefix]
        self.lapack = lambda name: getattr(scipy.linalg.lapack, prefix + name)

    @counted("products")
    def gemm(self, _, op_a, op_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc):
        _product(self.dtype, (op_a, op_b), (m, n, k), (a, lda, 0), (b, ldb, 0), (c, ldc, 0))

    @counted("products")
    def gemmBatched(self, _, op_a, op_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc, count):
        for x, y, z in zip(*(addresses(p, count) for p in (a, b, c)), strict=True):
            _product(self.dtype, (op_a, op_b), (m, n, k), (x, lda, 0), (y, ldb, 0), (z, ldc, 0))

    @counted("products")
    def gemmStridedBatched(self, _, op_a, op_b, m, n, k, alpha, *rest):
        _product(self.dtype, (op_a, op_b), (m, n, k), rest[:3], rest[3:6], rest[7:10], rest[10])

    def _factorise(self, n, a, pivots):
        square = matrix(a, self.dtype, n, n, n)[0]
        square[:], view(pivots, "i4", (n,))[:], _ = self.lapack("getrf")(square)

    def _factors(self, n, a, pivots):
        return matrix(a, self.dtype, n, n, n)[0], view(pivots, "i4", (n,)).copy()

    def _substitute(self, operation, n, width, a, pivots, b):
        right = matrix(b, self.dtype, n, width, n)[0]
        right[:] = self.lapack("getrs")(*self._factors(n, a, pivots), right, trans=operation)[0]

    @counted("single LUs")
    def getrf(self, _, m, n, a, lda, work, pivots, info):
        self._factorise(n, a, pivots)

    @counted("substitutions")
    def getrs(self, _, operation, n, width, a, lda, pivots, b, ldb, info):
        self._substitute(operation, n, width, a, pivots, b)

    @counted("batched LUs")
    def getrfBatched(self, _, n, a, lda, pivots, info, count):
        for index, x in enumerate(addresses(a, count)):
            self._factorise(n, x, pivots + 4 * n * index)

    @counted("substitutions")
    def getrsBatched(self, _, operation, n, width, a, lda, pivots, b, ldb, info, count):
        view(info, "i4", (1,))[:] = 0
        for index, (x, y) in enumerate(zip(addresses(a, count), addresses(b, count), strict=True)):
            self._substitute(operation, n, width, x, pivots + 4 * n * index, y)

    @counted("substitutions")
    def getriBatched(self, _, n, a, lda, pivots, c, ldc, info, count):
        for index, (x, y) in enumerate(zip(addresses(a, count), addresses(c, count), strict=True)):
            inverse = self.lapack("getri")(*self._factors(n, x, pivots + 4 * n * index))[0]
            matrix(y, self.dtype, n, n, ldc)[:] = inverse

    @counted("QRs")
    def geqrf(self, _, m, n, a, lda, tau, *work):
        whole = matrix(a, self.dtype, m, n, lda)[0]
        whole[:], view(tau, self.dtype, (min(m, n),))[:] = self.lapack("geqrf")(whole)[:2]

    def orgqr(self, _, m, n, k, a, lda, tau, *work):
        whole, name = (
            matrix(a, self.dtype, m, n, lda)[0],
            "orgqr" if self.dtype in "fd" else "ungqr",
        )
        whole[:] = self.lapack(name)(whole, view(tau, self.dtype, (k,)))[0]

    ungqr = orgqr

    @counted("SVDs")
    def gesvd(self, _, job_u, job_v, m, n, a, lda, s, u, ldu, vh, ldv, *work):
        whole = matrix(a, self.dtype, m, n, lda)[0]
        left, view(s, self.dtype.lower(), (n,))[:], right = np.linalg.svd(whole, chr(job_u) == "A")
        if chr(job_u) != "N":
            (whole if chr(job_u) == "O" else matrix(u, self.dtype, *left.shape, ldu))[:] = left
        if chr(job_v) != "N":
            matrix(vh, self.dtype, n, n, ldv)[:] = right


def _untyped(name, type_positions):
    """The form of a product, such as gemmEx, that names each operand's type among its arguments."""

    def call(*arguments):
        prefix = {x: k for k, x in _PREFIXES.items()}[_TYPES[arguments[type_positions[0]]]]
        kept = [x for index, x in enumerate(arguments[:-2]) if index not in type_positions]
        getattr(Routines(prefix), name)(*kept)

    return call


@counted("eigenproblems")
def _xsyevd(_, options, job, triangle, n, a_type, a, lda, w_type, w, *work):
    whole = matrix(a, _TYPES[a_type], n, n, lda)[0]
    view(w, _TYPES[w_type], (n,))[:], whole[:] = np.linalg.eigh(whole)


@counted("sorts")
def _argsort(dtype, order, data, keys, shape, *_):
    view(order, "i8", tuple(shape))[:] = np.argsort(view(data, dtype, tuple(shape)), kind="stable")


@counted("sorts")
def _sort(dtype, data, keys, shape, *_):
    view(data, dtype, tuple(shape)).sort()


def _on_host(array):
    steps = [stride // array.itemsize for stride in array.strides]
    return view(array.data.ptr, array.dtype, array.shape, steps)


def replace_the_rest(cupy):
    # By their full names, since the package's attributes would load NVIDIA's libraries.
    names = (f"cupy_backends.cuda.libs.{name}" for name in ("cublas", "cusolver"))
    cublas, cusolver = map(importlib.import_module, names)

    for library in (cublas, cusolver):
        library.create, library.destroy = lambda: 1, lambda _: None
    cublas.getVersion, cublas.getMathMode, cublas.setMathMode = (
        lambda _: 120901,
        lambda _: 0,
        lambda *_: None,
    )
    for prefix in _PREFIXES:
        routines = Routines(prefix)
        for name in (name for name in vars(Routines) if not name.startswith("_")):
            setattr(
                cublas if "gemm" in name or "Batched" in name else cusolver,
                prefix + name,
                getattr(routines, name),
            )
            setattr(cusolver, f"{prefix}{name}_bufferSize", lambda *_: 1)
    cublas.gemmEx = _untyped("gemm", (8, 11, 15))
    cublas.gemmBatchedEx = _untyped("gemmBatched", (8, 11, 15))
    cublas.gemmStridedBatchedEx = _untyped("gemmStridedBatched", (8, 12, 17))
    cusolver.createParams, cusolver.destroyParams = lambda: 1, lambda _: None
    cusolver.xsyevd, cusolver.xsyevd_bufferSize = _xsyevd, lambda *_: (1, 1)
    cupy.cuda.thrust.argsort, cupy.cuda.thrust.sort = _argsort, _sort

    def on_device(values):
        array = cupy.empty(values.shape, values.dtype)
        _on_host(array)[...] = values
        return array

    def jacobi(stack, triangle, with_vectors):
        calls[f"Jacobi of size {stack.shape[-1]}"] += 1
        values, vectors = np.linalg.eigh(_on_host(stack))
        return (on_device(values), on_device(vectors.mT).mT) if with_vectors else on_device(values)

    importlib.import_module("cupyx.cusolver").syevj = jacobi
    # For a stack, CuPy calls cuSOLVER from compiled code that cannot be redirected.
    cupy.linalg._decomposition._qr_batched = counted("QRs")(
        lambda stack, mode: tuple(map(on_device, np.linalg.qr(_on_host(stack), mode)))
    )
    # A scan's threads cooperate, so it cannot run on one.
    cupy.cumsum = counted("scans")(
        lambda x, axis=None, dtype=None: on_device(np.cumsum(_on_host(x), axis, dtype))
    )


class _Plan:
    """Of complex transforms along the last axes."""

    gpus = work_area = None

    @counted("FFT plans")
    def __init__(self, shape, batch):
        self.shape, self.batch, self.order = tuple(shape), batch, "C"

    @classmethod
    def _create(cls, *arguments, **named):
        return cls(*arguments, **named)

    def get_output_array(self, array, order="C"):
        return type(array)(array.shape, array.dtype, order=order)

    @counted("FFTs")
    def fft(self, source, target, sign):
        given, result = (
            view(x.data.ptr, x.dtype, (self.batch, *self.shape)) for x in (source, target)
        )
        axes = range(1, given.ndim)
        result[:] = (
            scipy.fft.fftn(given, axes=axes)
            if sign < 0
            else scipy.fft.ifftn(given, axes=axes, norm="forward")
        )


class _Plan1d(_Plan):
    def __init__(self, length, kind, batch, **_):
        super().__init__([length], batch)


class _PlanNd(_Plan):
    def __init__(self, shape, embedding, step, *rest):
        assert step == 1, "Only arrays in C order are transformed here."
        super().__init__(shape, rest[5])


def cufft_module():
    module = types.ModuleType("cupy.cuda.cufft")
    kinds = {"R2C": 0x2A, "C2R": 0x2C, "C2C": 0x29, "D2Z": 0x6A, "Z2D": 0x6C, "Z2Z": 0x69}
    vars(module).update(
        {f"CUFFT_{name}": code for name, code in (kinds | {"FORWARD": -1, "INVERSE": 1}).items()},
        Plan1d=_Plan1d,
        PlanNd=_PlanNd,
        get_current_plan=lambda: None,
        getVersion=lambda: 11400,
        _get_output_shape_and_dtype=lambda array, *_: (array.shape, array.dtype),
    )
    return module
