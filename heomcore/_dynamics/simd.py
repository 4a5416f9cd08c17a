"""A SIMD value for Numba: one matrix element of several vectors, real parts first, then imaginary.

Numba's own vectoriser does not keep an accumulator in registers across a sparse row, so the kernel
spells out its vector operations. LLVM maps them onto whatever registers the processor has.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

# Numba's own annotation keeps the typing context as an argument.
intrinsic = cast(Callable[[Callable[..., Any]], Callable[..., Any]], extending.intrinsic)
_declare: Callable[..., Any] = cgutils.get_or_insert_function
_INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: types.Float, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, 2 * lanes.width))  # type: ignore[no-untyped-call]


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes: Lanes) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.uintp)
    return builder.gep(builder.bitcast(data, context.get_value_type(lanes).as_pointer()), [index])


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _broadcast(context: Any, builder: Any, scalar: Any, scalar_type: Any, lanes: Lanes) -> Any:
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    one = builder.insert_element(empty, context.cast(builder, scalar, scalar_type, lanes.dtype), _INDEX(0))
    return _shuffle(builder, one, empty, [0] * (2 * lanes.width))


def _call(builder: Any, name: str, lanes: Lanes, *args: Any) -> Any:
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    symbol = f"llvm.{name}.v{2 * lanes.width}f{lanes.dtype.bitwidth}"
    return builder.call(_declare(builder.module, kind, symbol), args)


@intrinsic
def zero(_: Any, array: Any, width: Any) -> Any:
    """Zeros of the array's precision. The length of the tuple `width` is the number of vectors."""
    lanes = Lanes(array.dtype, len(width))
    return lanes(array, width), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


@intrinsic
def load(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Element `index` of a contiguous array [..., 2, width], without a bounds check."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, like)
        return builder.load(address, align=like.dtype.bitwidth // 8)

    return like(array, index, like), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, value)
        builder.store(args[2], address, align=value.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.void(array, index, value), emit


@intrinsic
def add_scaled(_: Any, total: Any, factor: Any, value: Any) -> Any:
    """total + factor × value, for a real factor."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        factors = _broadcast(context, builder, args[1], factor, total)
        return _call(builder, "fmuladd", total, factors, args[2], args[0])

    return total(total, factor, value), emit


@intrinsic
def times_i(_: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        width = value.width
        return _shuffle(
            builder, args[0], builder.fneg(args[0]), [*range(3 * width, 4 * width), *range(width)]
        )

    return value(value), emit


@intrinsic
def flush(_: Any, value: Any, tiny: Any) -> Any:
    """Zero what is below `tiny`: subnormal numbers are a hundred times slower on some processors."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        limit = _broadcast(context, builder, args[1], tiny, value)
        small = builder.fcmp_ordered("<", _call(builder, "fabs", value, args[0]), limit)
        return builder.select(small, ir.Constant(args[0].type, None), args[0])

    return value(value, tiny), emit


@intrinsic
def widen(_: Any, bound: Any, value: Any) -> Any:
    """The larger of `bound` and |value|, lane by lane."""

    def emit(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        size = _call(builder, "fabs", value, args[1])
        return builder.select(builder.fcmp_ordered(">", args[0], size), args[0], size)

    return bound(bound, value), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Start to fetch an element into the cache. An index out of bounds does no harm."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args, like), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = _declare(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])
        return context.get_dummy_value()

    return types.void(array, index, like), emit
