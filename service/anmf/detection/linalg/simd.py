"""Vector registers as values in a kernel: `LANES` doubles or `WIDTH` singles, real or complex.

LLVM's own vectoriser spends most of a short loop on set-up, so the kernels name their registers.
They take + − * / with their own kind or with a scalar. An array's type says what it holds:

    float32, (columns,) or (rows, columns)      real
    float64, (2, columns)                       complex, with the real parts first
    either, (rows, 2, columns)                  complex: a *planar* matrix

Columns are padded to whole registers. Indices are checked only under `NUMBA_BOUNDSCHECK=1`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from anmf.detection.compiler import HAS_AVX512

LANES = 8 if HAS_AVX512 else 4
WIDTH = 16

_CONTRACT = ("contract",)

Parts = list[Any]
"""A register in LLVM's terms: one vector if it is real, and two if it is complex."""


def padded(count: int) -> int:
    """To whole registers."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """They start on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return np.ndarray(shape, dtype, raw, start)


class _Register(types.Type):  # type: ignore[misc]
    def __init__(self, scalar: Any, parts: int) -> None:
        self.scalar, self.parts = scalar, parts
        single = scalar == types.float32
        self.vector = ir.VectorType(
            *(ir.FloatType(), WIDTH) if single else (ir.DoubleType(), LANES)
        )
        self.lowered = self.vector if parts == 1 else ir.LiteralStructType([self.vector] * 2)
        super().__init__(f"Register({scalar}, {parts})")

    def __reduce__(self) -> Any:
        return _Register, (self.scalar, self.parts)


register_model(_Register)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.lowered))


def _held_by(array: Any) -> _Register:
    is_complex = array.ndim == 3 or array.dtype == types.float64
    return _Register(array.dtype, 2 if is_complex else 1)


def _instruction(typing: Callable[..., Any]) -> Callable[..., Any]:
    instruction: Callable[..., Any] = intrinsic(typing)
    return instruction


def _packed(builder: Any, parts: Parts) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _unpacked(builder: Any, kind: _Register, register: Any) -> Parts:
    return [register] if kind.parts == 1 else cgutils.unpack_tuple(builder, register, 2)


def _shuffled(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _repeated(builder: Any, vector: Any, scalar: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffled(builder, first, first, [0] * vector.count)


# Arithmetic


def _lanewise(compute: Callable[..., Parts]) -> Callable[..., Any]:
    """Code that applies `compute` to the arguments, with any scalar repeated in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result, operands = signature.return_type, []
        for kind, value in zip(signature.args, arguments, strict=True):
            if isinstance(kind, _Register):
                operands.append(_unpacked(builder, kind, value))
                continue
            scalars, real = [value], kind
            if isinstance(kind, types.Complex):
                scalars, real = cgutils.unpack_tuple(builder, value, 2), kind.underlying_float
            scalars = [context.cast(builder, x, real, result.scalar) for x in scalars]
            operands.append([_repeated(builder, result.vector, x) for x in scalars])
        return _packed(builder, compute(builder, *operands))

    return emit


def _partwise(instruction: str) -> Callable[..., Parts]:
    return lambda builder, a, b: [
        getattr(builder, instruction)(x, y, flags=_CONTRACT) for x, y in zip(a, b, strict=True)
    ]


def _accumulation(*instructions: str) -> Callable[..., Parts]:
    """The total with four products of parts: re·re and im·im, then re·im and im·re."""

    def compute(builder: Any, total: Parts, a: Parts, b: Parts) -> Parts:
        total = list(total)
        for instruction, (i, j) in zip(instructions, ((0, 0), (1, 1), (0, 1), (1, 0)), strict=True):
            product = builder.fmul(a[i], b[j], flags=_CONTRACT)
            total[i ^ j] = getattr(builder, instruction)(total[i ^ j], product, flags=_CONTRACT)
        return total

    return compute


_add_product = _accumulation("fadd", "fsub", "fadd", "fadd")


def _product(builder: Any, a: Parts, b: Parts) -> Parts:
    if len(a) == len(b) == 2:
        return _add_product(builder, [a[0].type([-0.0] * a[0].type.count)] * 2, a, b)
    return [builder.fmul(x, y, flags=_CONTRACT) for x in a for y in b]


def _larger(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.select(builder.fcmp_ordered(">", a[0], b[0]), a[0], b[0])]


def _result(a: Any, b: Any) -> _Register | None:
    registers = [kind for kind in (a, b) if isinstance(kind, _Register)]
    return max(registers, key=lambda kind: kind.parts, default=None)


for _operation, _compute in {
    operator.add: _partwise("fadd"),
    operator.iadd: _partwise("fadd"),
    operator.sub: _partwise("fsub"),
    operator.truediv: _partwise("fdiv"),
    operator.mul: _product,
}.items():
    type_callable(_operation)(lambda _: _result)
    for _pair in (_Register, _Register), (_Register, types.Number), (types.Number, _Register):
        lower_builtin(_operation, *_pair)(_lanewise(_compute))


@_instruction
def zeros_like(_: Any, array: Any) -> Any:
    """A register of the kind that `array` holds."""
    kind = _held_by(array)
    return kind(array), lambda *_: kind.lowered(None)


@_instruction
def add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a · b, all complex."""
    return total(total, a, b), _lanewise(_add_product)


@_instruction
def add_inner(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + conj(a) · b"""
    return total(total, a, b), _lanewise(_accumulation("fadd", "fadd", "fadd", "fsub"))


@_instruction
def subtract_inner(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total − conj(a) · b"""
    return total(total, a, b), _lanewise(_accumulation("fsub", "fsub", "fsub", "fadd"))


@_instruction
def times_minus_j(_: Any, value: Any) -> Any:
    return value(value), _lanewise(lambda builder, a: [a[1], builder.fneg(a[0])])


@_instruction
def power(_: Any, value: Any) -> Any:
    """|value|²"""

    def compute(builder: Any, a: Parts) -> Parts:
        return [builder.fadd(*_partwise("fmul")(builder, a, a), flags=_CONTRACT)]

    return _Register(value.scalar, 1)(value), _lanewise(compute)


@_instruction
def larger(_: Any, a: Any, b: Any) -> Any:
    """The larger in each lane of a real register; `b` where either is NaN."""
    return a(a, b), _lanewise(_larger)


def _across_lanes(compute: Callable[..., Parts]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = _unpacked(builder, signature.args[0], arguments[0])
        lanes = parts[0].type.count
        for level in range(1, lanes.bit_length()):
            partners = [k ^ (lanes >> level) for k in range(lanes)]
            parts = compute(builder, parts, [_shuffled(builder, x, x, partners) for x in parts])
        return _packed(builder, [builder.extract_element(x, ir.IntType(32)(0)) for x in parts])

    return emit


@_instruction
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes of a real register, or of complex doubles."""
    kind = value.scalar if value.parts == 1 else types.complex128
    return kind(value), _across_lanes(_partwise("fadd"))


@_instruction
def largest(_: Any, value: Any) -> Any:
    return value.scalar(value), _across_lanes(_larger)


# Memory


def _addresses(
    context: Any, builder: Any, kind: Any, array: Any, index: Parts, *, lanes: int, width: int = 0
) -> Parts:
    """Where each part of array[row, column] lies. A `width` that is known saves reading it."""
    held, (*row, column) = _held_by(kind), index
    if len(index) + held.parts - 1 != kind.ndim or kind.layout != "C":
        raise TypeError(f"{kind} does not take {len(index)} indices as an array of registers")
    array = context.make_array(kind)(context, builder, array)
    shape = cgutils.unpack_tuple(builder, array.shape, kind.ndim)
    if context.enable_boundscheck:
        ends = column, builder.add(column, column.type(lanes - 1))
        for place, axis in [(end, -1) for end in ends] + [(each, 0) for each in row]:
            cgutils.do_boundscheck(context, builder, place, shape[axis])
    plane = column.type(width) if width else shape[-1]
    if row:
        column = builder.add(
            builder.mul(row[0], builder.mul(plane, plane.type(held.parts))), column
        )
    real = builder.gep(array.data, [column])
    places = [real, builder.gep(real, [plane])][: held.parts]
    return places if lanes == 1 else [builder.bitcast(p, held.vector.as_pointer()) for p in places]


def _loading(array: Any, index: Any, *, repeated: bool = False, width: int = 0) -> Any:
    held = _held_by(array)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        at = cgutils.unpack_tuple(builder, arguments[1], len(index))
        at += [at[0].type(0)] * bool(width)
        lanes = 1 if repeated else held.vector.count
        places = _addresses(context, builder, array, arguments[0], at, lanes=lanes, width=width)
        parts = [builder.load(place, align=held.scalar.bitwidth // 8) for place in places]
        parts = [_repeated(builder, held.vector, x) for x in parts] if repeated else parts
        return _packed(builder, parts)

    return held(array, types.StarArgTuple([types.intp] * len(index))), emit


def _storing(array: Any, index_and_value: Any, *, width: int = 0) -> Any:
    held, count = _held_by(array), len(index_and_value)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *at, value = cgutils.unpack_tuple(builder, arguments[1], count)
        at += [at[0].type(0)] * bool(width)
        lanes = held.vector.count
        places = _addresses(context, builder, array, arguments[0], at, lanes=lanes, width=width)
        for place, part in zip(places, _unpacked(builder, held, value), strict=True):
            builder.store(part, place, align=held.scalar.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, types.StarArgTuple([*[types.intp] * (count - 1), held])), emit


@_instruction
def load(_: Any, array: Any, *index: Any) -> Any:
    """The register that starts at a column, or at a row and a column."""
    return _loading(array, index)


@_instruction
def broadcast(_: Any, array: Any, *index: Any) -> Any:
    """The one number there, in every lane."""
    return _loading(array, index, repeated=True)


@_instruction
def store(_: Any, array: Any, *index_and_value: Any) -> Any:
    """The opposite of `load`."""
    return _storing(array, index_and_value)


@_instruction
def get(_: Any, registers: Any, *place: Any) -> Any:
    """One row of a planar matrix of singles that is one register wide."""
    return _loading(registers, place, width=WIDTH)


@_instruction
def put(_: Any, registers: Any, *place_and_value: Any) -> Any:
    """The opposite of `get`."""
    return _storing(registers, place_and_value, width=WIDTH)


@_instruction
def transpose(_: Any, matrix: Any, rows: Any, column: Any, registers: Any, place: Any) -> Any:
    """Copy eight complex singles of sixteen rows, so that each row has a lane.

    They are matrix[rows[lane], column : column + WIDTH], real and imaginary parts in turn, and go
    to the rows of `registers` from `place` on.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, chosen, first, target, start = arguments
        numbers, whole, half = context.make_array(rows)(context, builder, chosen), first.type, 8
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, whole(WIDTH - 1), numbers.nitems)
        vectors = []
        for lane in range(WIDTH):
            at = [builder.load(builder.gep(numbers.data, [whole(lane)])), first]
            (address,) = _addresses(context, builder, matrix, source, at, lanes=WIDTH)
            vectors.append(builder.load(address, align=4))
        zipped = [k // 2 + WIDTH * (k % 2) for k in range(WIDTH)]
        for _ in range(4):  # zipping the first half with the second, log₂ WIDTH times, transposes
            vectors = [
                _shuffled(builder, vectors[k], vectors[k + half], [i + shift for i in zipped])
                for k in range(half)
                for shift in (0, half)
            ]
        for k in range(half):
            at = [builder.add(start, whole(k)), whole(0)]
            places = _addresses(context, builder, registers, target, at, lanes=WIDTH, width=WIDTH)
            for address, vector in zip(places, vectors[2 * k : 2 * k + 2], strict=True):
                builder.store(vector, address, align=4)
        return context.get_dummy_value()

    return types.none(matrix, rows, types.intp, registers, types.intp), emit
