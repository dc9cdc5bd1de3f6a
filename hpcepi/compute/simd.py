"""Vectors of unsigned or float64 lanes for Numba, which LLVM lowers to AVX-512, AVX2 or NEON as the CPU allows.

`load` and `store` see a C-contiguous array as a flat sequence of vectors. Nothing checks bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import models, register_model

LINE = 64  # bytes in a cache line
BATCH = 64  # samples that are drawn together, one in each lane, so that a mask over them is one word

_I32, _I64, _I128 = ir.IntType(32), ir.IntType(64), ir.IntType(128)


class Vector(types.Type):
    """The Numba type of a vector of `count` lanes, each of so many `bits`."""

    def __init__(self, bits: int, count: int, real: bool = False) -> None:
        self.bits, self.count, self.real = bits, count, real
        super().__init__(name=f"Vector({count} x {'f' if real else 'u'}{bits})")

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(ir.DoubleType() if self.real else ir.IntType(self.bits), self.count)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def intrinsic(function: Callable[..., Any]) -> Any:
    return numba_intrinsic(prefer_literal=True)(function)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector, step: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.uint64)
    return builder.bitcast(builder.gep(data, [builder.mul(index, _I64(step))]), vector.llvm.as_pointer())


def _resize(builder: Any, value: Any, bits: int) -> Any:
    """Zero-extend or truncate a scalar, or each lane of a vector."""
    is_vector = isinstance(value.type, ir.VectorType)
    width = (value.type.element if is_vector else value.type).width
    target = ir.VectorType(ir.IntType(bits), value.type.count) if is_vector else ir.IntType(bits)
    return value if width == bits else (builder.zext if width < bits else builder.trunc)(value, target)


def _broadcast(builder: Any, value: Any, vector: Vector) -> Any:
    empty = vector.llvm(ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_I32, vector.count)(None))


def _loader(by_vector: bool) -> Any:
    def define(_: Any, array: Any, index: Any, count: Any) -> Any:
        vector = Vector(array.dtype.bitwidth, count.literal_value, array.dtype == types.float64)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _address(context, builder, signature, values, vector, vector.count if by_vector else 1)
            return builder.load(address, align=1, typ=vector.llvm)

        return vector(array, index, count), emit

    return intrinsic(define)


def _storer(by_vector: bool) -> Any:
    def define(_: Any, array: Any, index: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            address = _address(context, builder, signature, values, vector, vector.count if by_vector else 1)
            builder.store(values[2], address, align=1)

        return (types.void(array, index, vector), emit) if vector.bits == array.dtype.bitwidth else None

    return intrinsic(define)


# load(array, index, count) and store(array, index, vector) count `index` in vectors; the others, in elements.
load, store = _loader(by_vector=True), _storer(by_vector=True)
load_at, store_at = _loader(by_vector=False), _storer(by_vector=False)


@intrinsic
def splat(_: Any, array: Any, value: Any, count: Any) -> Any:
    """Return a vector with `value` in each of `count` lanes, which are as wide as the elements of `array`."""
    vector = Vector(array.dtype.bitwidth, count.literal_value, array.dtype == types.float64)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(builder, values[1] if vector.real else _resize(builder, values[1], vector.bits), vector)

    return vector(array, value, count), emit


@intrinsic
def cap_of(_: Any, array: Any) -> Any:
    """Return the *cap*, the largest value that an element of `array` holds. In a lane it means "this much or more"."""
    return types.uint64(array), lambda *_: _I64(2**array.dtype.bitwidth - 1)


@intrinsic
def convert(_: Any, vector: Any, array: Any) -> Any:
    """Return the vector with its lanes made as wide as the elements of `array`."""
    result = Vector(array.dtype.bitwidth, vector.count)
    return result(vector, array), lambda _, builder, __, values: _resize(builder, values[0], result.bits)


@intrinsic
def add_into(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Add the lanes to vector `index` of an array of integers, which may be wider."""
    held = Vector(array.dtype.bitwidth, vector.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, held, held.count)
        total = builder.add(builder.load(address, align=1, typ=held.llvm), _resize(builder, values[2], held.bits))
        builder.store(total, address, align=1)

    return types.void(array, index, vector), emit


@intrinsic
def load_line(_: Any, array: Any, index: Any) -> Any:
    """Return cache line `index` of an array of integers, as a vector."""
    vector = Vector(array.dtype.bitwidth, 8 * LINE // array.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, vector, vector.count)
        return builder.load(address, align=1, typ=vector.llvm)

    return vector(array, index), emit


@intrinsic
def prefetch_line(_: Any, array: Any, index: Any) -> Any:
    """Prefetch cache line `index` of an array. It may lie past the end, since a prefetch never faults."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        step = 8 * LINE // array.dtype.bitwidth
        address = _address(context, builder, signature, values, Vector(array.dtype.bitwidth, step), step)
        _prefetch(builder, address)

    return types.void(array, index), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Prefetch one element of a contiguous array of any type."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        entry = builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.uint64)])
        _prefetch(builder, entry)

    return types.void(array, index), emit


def _prefetch(builder: Any, address: Any) -> None:
    reading, every_level, data = _I32(0), _I32(3), _I32(1)
    byte = builder.bitcast(address, cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), byte, reading, every_level, data)


def _reshaping(bits: float, count: float, operation: Callable[[Any, Any, Vector], Any]) -> Any:
    """Define an operation on one vector that scales the width of its lanes by `bits`, and their number by `count`."""

    def define(_: Any, vector: Any) -> Any:
        result = Vector(int(bits * vector.bits), int(count * vector.count))
        return result(vector), lambda _, builder, __, values: operation(builder, values[0], result)

    return intrinsic(define)


def _half(vector: Vector) -> Any:
    return vector.llvm([vector.bits // 2] * vector.count)


def _repeat(builder: Any, value: Any, result: Vector) -> Any:
    order = [lane % value.type.count for lane in range(result.count)]
    return builder.shuffle_vector(value, value, ir.VectorType(_I32, result.count)(order))


zeros_like = _reshaping(1, 1, lambda builder, value, result: result.llvm(None))
# `paired` joins each even lane, as the lower half, with the odd lane after it. It takes no instruction.
paired = _reshaping(2, 0.5, lambda builder, value, result: builder.bitcast(value, result.llvm))
upper_halves = _reshaping(1, 1, lambda builder, value, result: builder.lshr(value, _half(result)))
as_upper_halves = _reshaping(1, 1, lambda builder, value, result: builder.shl(value, _half(result)))
lower_halves = _reshaping(
    1, 1, lambda builder, value, result: builder.and_(value, result.llvm([2 ** (result.bits // 2) - 1] * result.count))
)
four_times = _reshaping(1, 4, _repeat)


def _lanewise(operation: str) -> Any:
    """Define an operation on two vectors, from the name of an LLVM instruction or the full name of an intrinsic."""

    def define(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if operation.startswith("llvm."):
                return _call(builder, f"{operation}.v{a.count}i{a.bits}", a.llvm, *values)
            return getattr(builder, operation)(*values)

        return (a(a, b), emit) if a == b else None

    return intrinsic(define)


minimum = _lanewise("llvm.umin")
maximum = _lanewise("llvm.umax")
add_capped = _lanewise("llvm.uadd.sat")
subtract_capped = _lanewise("llvm.usub.sat")
add = _lanewise("add")
subtract = _lanewise("sub")
multiply = _lanewise("mul")
either = _lanewise("or_")
toggled = _lanewise("xor")


@intrinsic
def multiply_add(_: Any, factor: Any, a: Any, b: Any) -> Any:
    """Return factor × a + b, for a number and two float64 vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{a.count}f64", a.llvm, _broadcast(builder, values[0], a), *values[1:])

    return a(types.float64, a, b), emit


@intrinsic
def ones_where_equal(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.icmp_unsigned("==", *values), a.llvm)

    return a(a, b), emit


def _across_lanes(name: str) -> Any:
    def define(_: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            reduced = _call(builder, f"llvm.vector.reduce.{name}.v{a.count}i{a.bits}", a.llvm.element, values[0])
            return builder.zext(reduced, _I64)

        return types.int64(a), emit

    return intrinsic(define)


least = _across_lanes("umin")
greatest = _across_lanes("umax")
sum_of = _across_lanes("add")


@intrinsic
def mask_less(_: Any, a: Any, b: Any) -> Any:
    """Return a word whose bit i says whether a < b in lane i, for vectors of up to 64 lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _resize(builder, builder.bitcast(builder.icmp_unsigned("<", *values), ir.IntType(a.count)), 64)

    return types.uint64(a, b), emit


@intrinsic
def bits_as_lanes(_: Any, word: Any) -> Any:
    """Return the 64 bits of a word as 64 lanes of one byte each."""
    vector = Vector(8, 64)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.VectorType(ir.IntType(1), 64)), vector.llvm)

    return vector(types.uint64), emit


@intrinsic
def differ(_: Any, a: Any, b: Any) -> Any:
    """Return whether two vectors differ in any lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.VectorType(_I64, a.bits * a.count // 64)
        changed = builder.bitcast(builder.xor(*values), words)
        merged = _call(builder, f"llvm.vector.reduce.or.v{words.count}i64", _I64, changed)
        return builder.icmp_unsigned("!=", merged, _I64(0))

    return types.boolean(a, b), emit


@intrinsic
def opaque(_: Any, word: Any) -> Any:
    """Return the same word, but hide from LLVM where it came from.

    Used on a loop's counter, this prevents unrolling, which would give a short loop of uneven length several branches
    to mispredict.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.asm(ir.FunctionType(_I64, [_I64]), "", "=r,0", values, side_effect=False)

    return types.uint64(types.uint64), emit


def _count_zeros(name: str) -> Any:
    def define(_: Any, word: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _call(builder, f"llvm.{name}.i64", _I64, values[0], ir.IntType(1)(0))

        return types.uint64(types.uint64), emit

    return intrinsic(define)


leading_zeros = _count_zeros("ctlz")
trailing_zeros = _count_zeros("cttz")


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, values: builder.ctpop(values[0])


@intrinsic
def multiply_high(_: Any, a: Any, b: Any) -> Any:
    """Return the upper 64 bits of the product of two words."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.mul(builder.zext(values[0], _I128), builder.zext(values[1], _I128))
        return builder.trunc(builder.lshr(product, _I128(64)), _I64)

    return types.uint64(types.uint64, types.uint64), emit
