"""Arithmetic on whole SIMD registers, for functions that Numba compiles.

A SIMD register holds several numbers, and one instruction acts on all of them. Numba's own vectoriser does
not keep a sum in a register across a sparse row, so the kernel spells out its vector operations with the
functions here. LLVM, the compiler under Numba, maps them onto whatever registers the processor has.

A value is a *chunk*: complex numbers [element, vector], with real and imaginary parts interleaved. Arrays are
read as flat rows of chunks, and no index is checked. An argument `like` is any chunk, and gives the type.

Each function is a Numba *intrinsic*. It runs at compile time, receives the types of its arguments after one
argument that it ignores, and returns its signature with a function `emit` that writes the LLVM instructions.
"""

from collections.abc import Callable, Iterable
from typing import Any, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

# Numba's annotation of `intrinsic` keeps the ignored first argument, so every call would fail to type-check.
intrinsic = cast(Callable[[Callable[..., Any]], Callable[..., Any]], extending.intrinsic)
_declare: Callable[..., Any] = cgutils.get_or_insert_function
_INDEX = ir.IntType(32)


class Chunk(types.Type):
    """Numba's type of a chunk of `lanes` elements for `width` vectors, which is `length` real numbers."""

    def __init__(self, dtype: types.Float, lanes: int, width: int) -> None:
        self.dtype, self.lanes, self.width, self.length = dtype, lanes, width, 2 * lanes * width
        super().__init__(name=f"Chunk({dtype}, {lanes}, {width})")


@extending.register_model(Chunk)
class _ChunkModel(extending.models.PrimitiveModel):
    """Tells Numba that a chunk is one LLVM vector."""

    def __init__(self, manager: Any, chunk: Chunk) -> None:
        real = manager.lookup(chunk.dtype).get_value_type()
        super().__init__(manager, chunk, ir.VectorType(real, chunk.length))  # type: ignore[no-untyped-call]


def _address(context: Any, builder: Any, signature: Any, args: Any, length: int) -> Any:
    """Emit the address of item `args[1]` in the contiguous array `args[0]`, for items of `length` reals."""
    array = signature.args[0]
    item: Any = ir.VectorType(context.get_value_type(array.dtype), length)
    data = builder.bitcast(context.make_array(array)(context, builder, args[0]).data, item.as_pointer())
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.uintp)])


def _shuffle(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    """Emit a vector of the numbers at the places `order` in two vectors that are laid end to end."""
    places = list(order)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(places)), places))


def _loader(like: Chunk, length: int, order: Iterable[int]) -> Callable[..., Any]:
    """Return an `emit` that loads an item of `length` reals, and fills a chunk with them in this order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, length)
        item = builder.load(address, align=like.dtype.bitwidth // 8)
        return _shuffle(builder, item, item, order)

    return emit


def _broadcast(context: Any, builder: Any, value: Any, value_type: Any, chunk: Chunk) -> Any:
    """Emit a chunk with the real `value` in every place. A value that is a chunk already is left as it is."""
    if value_type == chunk:
        return value
    empty = ir.Constant(context.get_value_type(chunk), ir.Undefined)
    one = builder.insert_element(empty, context.cast(builder, value, value_type, chunk.dtype), _INDEX(0))
    return _shuffle(builder, one, empty, [0] * chunk.length)


def _call(builder: Any, name: str, chunk: Chunk, *args: Any) -> Any:
    """Emit a call of one of LLVM's own functions on chunks, such as "fabs"."""
    function_type = ir.FunctionType(args[0].type, [arg.type for arg in args])
    symbol = f"llvm.{name}.v{chunk.length}f{chunk.dtype.bitwidth}"
    return builder.call(_declare(builder.module, function_type, symbol), args)


@intrinsic
def zero(_: Any, array: Any, shape: Any) -> Any:
    """Return a chunk of zeros in the precision of `array`. `shape` is `Layout.chunk`."""
    chunk = Chunk(array.dtype, *map(len, shape))
    return chunk(array, shape), lambda context, *_: ir.Constant(context.get_value_type(chunk), None)


@intrinsic
def filled(_: Any, number: Any, like: Any) -> Any:
    """Return a chunk with one real `number` in every place."""
    return like(number, like), lambda context, builder, _, args: _broadcast(
        context, builder, args[0], number, like
    )


@intrinsic
def load(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Return chunk number `index` of an array."""
    return like(array, index, like), _loader(like, like.length, range(like.length))


@intrinsic
def load_element(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Return a chunk in which every element is element number `index` of an array."""
    return like(array, index, like), _loader(like, 2 * like.width, [*range(2 * like.width)] * like.lanes)


@intrinsic
def load_factors(_: Any, table: Any, index: Any, like: Any) -> Any:
    """Return row `index` of a table [row, element, 2] as a chunk, in which all vectors have the same pair."""
    order = [2 * (place // (2 * like.width)) + place % 2 for place in range(like.length)]
    return like(table, index, like), _loader(like, 2 * like.lanes, order)


@intrinsic
def load_pair(_: Any, table: Any, index: Any, like: Any) -> Any:
    """Return row `index` of a table [row, 2] as a chunk, in which every complex number is that pair."""
    return like(table, index, like), _loader(like, 2, [0, 1] * (like.length // 2))


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write `value` as chunk number `index` of an array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, value.length)
        builder.store(args[2], address, align=value.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.void(array, index, value), emit


@intrinsic
def add_scaled(_: Any, total: Any, factor: Any, value: Any) -> Any:
    """Return total + factor × value, where `factor` is one real number or a chunk of real factors."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        factors = _broadcast(context, builder, args[1], factor, total)
        return _call(builder, "fmuladd", total, factors, args[2], args[0])

    return total(total, factor, value), emit


@intrinsic
def scaled(_: Any, factor: Any, value: Any) -> Any:
    """Return factor × value, where `factor` is one real number or a chunk of real factors."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.fmul(_broadcast(context, builder, args[0], factor, value), args[1])

    return value(factor, value), emit


@intrinsic
def added(_: Any, value: Any, term: Any) -> Any:
    """Return value + term, where `term` is one real number or a chunk."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.fadd(args[0], _broadcast(context, builder, args[1], term, value))

    return value(value, term), emit


def _within_pairs(value: Chunk, pair: tuple[int, int]) -> Any:
    """Return an intrinsic that fills each complex number of a chunk with the parts `pair` of that number."""
    order = [real + part for real in range(0, value.length, 2) for part in pair]
    return value(value), lambda _context, builder, _, args: _shuffle(builder, args[0], args[0], order)


@intrinsic
def swapped(_: Any, value: Any) -> Any:
    """Return (b, a) for each pair (a, b). With the factors (−f, f), that is the product with i f."""
    return _within_pairs(value, (1, 0))


@intrinsic
def real_parts(_: Any, value: Any) -> Any:
    """Return (a, a) for each pair (a, b)."""
    return _within_pairs(value, (0, 0))


@intrinsic
def imaginary_parts(_: Any, value: Any) -> Any:
    """Return (b, b) for each pair (a, b)."""
    return _within_pairs(value, (1, 1))


@intrinsic
def times_i(_: Any, value: Any) -> Any:
    """Return i × value: each pair (a, b) of a real and an imaginary part becomes (−b, a)."""

    def emit(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        turned = _shuffle(builder, args[0], args[0], (place ^ 1 for place in range(value.length)))
        # Flipping the sign bits takes one instruction. LLVM makes three of a negation of every other number.
        bits: Any = ir.VectorType(ir.IntType(value.dtype.bitwidth), value.length)
        signs = ir.Constant(bits, [1 << value.dtype.bitwidth - 1, 0] * (value.length // 2))
        return builder.bitcast(builder.xor(builder.bitcast(turned, bits), signs), turned.type)

    return value(value), emit


@intrinsic
def widen(_: Any, bound: Any, value: Any) -> Any:
    """Return the larger of `bound` and |value|, for each real number."""

    def emit(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        size = _call(builder, "fabs", value, args[1])
        return builder.select(builder.fcmp_ordered(">", args[0], size), args[0], size)

    return bound(bound, value), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Start to fetch a chunk into the cache. An index out of bounds does no harm."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args, like.length), cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = _declare(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])  # to read; to keep a while; data
        return context.get_dummy_value()

    return types.void(array, index, like), emit
