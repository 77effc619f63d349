"""Four complex numbers as one SIMD value, for compiled code.

Numba vectorises a loop, but cannot keep a tile of sums in registers across one. These functions
can. LLVM maps them onto whichever vector registers the processor has. They take addresses, in
bytes, and check none of them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, typeof, types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from romhom._support.arrays import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), 2 * LANES)
_COMPLEX = ir.VectorType(ir.DoubleType(), 2)
_COMPLEX_BYTES = 16
_PARTS = range(2 * LANES)
_SIGNS = _VECTOR([-1.0, 1.0] * LANES)
_FUSED = ("contract",)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_lanes = _Lanes("romhom._support.lanes")
extending.register_model(_Lanes)(partial(extending.models.PrimitiveModel, be_type=_VECTOR))

# Each function below returns its signature, and the generator of its machine code.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


@intrinsic
def zero(_: Any) -> Any:
    """Return four zeros."""
    return _lanes(), lambda *_: _VECTOR([0.0] * _VECTOR.count)


@intrinsic
def address(_: Any, array: Any) -> Any:
    """Return the address of the first element of `array`, which the caller must keep alive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.ptrtoint(data, context.get_value_type(types.intp))

    return types.intp(array), generate


@intrinsic
def reals(_: Any, source: Any, count: Any) -> Any:
    """Return a contiguous array of the `count` real numbers that start at `source`."""
    kind = types.float64[::1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _array(context, builder, kind, arguments[0], arguments[1:])

    return kind(types.intp, types.intp), generate


@intrinsic
def flat(_: Any, like: Any, source: Any, count: Any) -> Any:
    """Return an array of the type of `like`, of the `count` elements that start at `source`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _array(context, builder, like, arguments[1], arguments[2:])

    return like(like, types.intp, types.intp), generate


def unpacked(like: tuple[Any, ...]) -> Callable[..., Any]:
    """Return a function that makes a tuple of flat arrays, `like` these, from a table's address.

    The table holds the address and the length of each.
    """
    kind = typeof(like)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = arguments[0].type
        table = builder.inttoptr(arguments[0], word.as_pointer())
        words = (builder.load(builder.gep(table, [word(i)])) for i in range(2 * len(like)))
        arrays = [_array(context, builder, each, next(words), [next(words)]) for each in kind]
        return context.make_tuple(builder, kind, arrays)

    return intrinsic(lambda _, table: (kind(types.intp), generate))


@intrinsic
def load(_: Any, source: Any) -> Any:
    """Return the four complex numbers that start at `source`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], _VECTOR.as_pointer()), align=8)

    return _lanes(types.intp), generate


@intrinsic
def store(_: Any, target: Any, step: Any, adding: Any, values: Any) -> Any:
    """Write four complex numbers from `target` on, `step` bytes apart.

    With `adding`, which needs them adjacent, they are added to what is there.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, step, adding, vector = arguments
        adjacent = builder.icmp_signed("==", step, step.type(_COMPLEX_BYTES))
        with builder.if_else(adjacent) as (together, apart):
            with together:
                place = builder.inttoptr(target, _VECTOR.as_pointer())
                total = cgutils.alloca_once_value(builder, vector)
                with builder.if_then(adding):
                    builder.store(builder.fadd(builder.load(place, align=8), vector), total)
                builder.store(builder.load(total), place, align=8)
            with apart:
                for lane in range(LANES):
                    place = builder.add(target, builder.mul(step, step.type(lane)))
                    part = _pick(builder, vector, (2 * lane, 2 * lane + 1))
                    builder.store(part, builder.inttoptr(place, _COMPLEX.as_pointer()), align=8)

    return types.void(types.intp, types.intp, types.boolean, values), generate


@intrinsic
def add_product(_: Any, sums: Any, factor: Any, values: Any) -> Any:
    """Return sums + r·values, where r is the real number at the address `factor`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, factor, values = arguments
        real = builder.load(builder.inttoptr(factor, ir.DoubleType().as_pointer()))
        first = builder.insert_element(values, real, ir.IntType(32)(0))
        factors = _pick(builder, first, [0] * _VECTOR.count)
        return builder.fadd(sums, builder.fmul(factors, values, flags=_FUSED), flags=_FUSED)

    return _lanes(sums, types.intp, values), generate


@intrinsic
def load_one(_: Any, source: Any) -> Any:
    """Return the complex number at `source`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_value_type(types.complex128)
        return builder.load(builder.inttoptr(arguments[0], kind.as_pointer()))

    return types.complex128(types.intp), generate


@intrinsic
def store_one(_: Any, target: Any, number: Any) -> Any:
    """Write a complex number at `target`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[1], builder.inttoptr(arguments[0], arguments[1].type.as_pointer()))

    return types.void(types.intp, types.complex128), generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """Return a complex number four times."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pair = _COMPLEX(ir.Undefined)
        for part in range(2):
            value = builder.extract_value(arguments[0], part)
            pair = builder.insert_element(pair, value, ir.IntType(32)(part))
        return _pick(builder, pair, (0, 1) * LANES)

    return _lanes(types.complex128), generate


@intrinsic
def plus(_: Any, a: Any, b: Any) -> Any:
    """Return a + b."""
    return _lanes(a, b), lambda _, builder, __, arguments: builder.fadd(*arguments, flags=_FUSED)


@intrinsic
def times(_: Any, a: Any, b: Any) -> Any:
    """Return the four complex products. The work on `a` alone can be kept out of a loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = arguments
        real, imag = (_pick(builder, a, [i & ~1 | part for i in _PARTS]) for part in range(2))
        crossed = builder.fmul(builder.fmul(imag, _SIGNS), _swap(builder, b), flags=_FUSED)
        return builder.fadd(builder.fmul(real, b, flags=_FUSED), crossed, flags=_FUSED)

    return _lanes(a, b), generate


@intrinsic
def turned(_: Any, a: Any) -> Any:
    """Return i·a."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(_swap(builder, arguments[0]), _SIGNS, flags=_FUSED)

    return _lanes(a), generate


@intrinsic
def swapped(_: Any, a: Any) -> Any:
    """Exchange the real and the imaginary parts."""
    return _lanes(a), lambda _, builder, __, arguments: _swap(builder, arguments[0])


@intrinsic
def sizes(_: Any, a: Any) -> Any:
    """Return |Re a| + i·|Im a|."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.fabs.v{_VECTOR.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _lanes(a), generate


@intrinsic
def add_parts(_: Any, sums: Any, a: Any, b: Any) -> Any:
    """Return sums + Re a·Re b + i·Im a·Im b."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], builder.fmul(*arguments[1:], flags=_FUSED), flags=_FUSED)

    return _lanes(sums, a, b), generate


@intrinsic
def total(_: Any, a: Any) -> Any:
    """Return the sum of the four numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        while (half := vector.type.count // 2) > 1:
            halves = (_pick(builder, vector, range(start, start + half)) for start in (0, half))
            vector = builder.fadd(*halves)
        number = context.make_complex(builder, types.complex128)
        number.real, number.imag = (
            builder.extract_element(vector, ir.IntType(32)(i)) for i in (0, 1)
        )
        return number._getvalue()

    return types.complex128(a), generate


@intrinsic
def copy_complex(_: Any, source: Any, target: Any) -> Any:
    """Copy one complex number in one move, where Numba would take two."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, target = (builder.inttoptr(each, _COMPLEX.as_pointer()) for each in arguments)
        builder.store(builder.load(source, align=8), target, align=8)

    return types.void(types.intp, types.intp), generate


@intrinsic
def prefetch(_: Any, source: Any) -> Any:
    """Start to read the cache line at `source`. Any address is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        line = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        read, second_level, data = map(ir.IntType(32), (0, 2, 1))
        kind = ir.FunctionType(ir.VoidType(), [line.type, *[read.type] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, (line, read, second_level, data))

    return types.void(types.intp), generate


def _pick(builder: Any, vector: Any, places: Any) -> Any:
    mask = ir.VectorType(ir.IntType(32), len(places))(list(places))
    return builder.shuffle_vector(vector, vector, mask)


def _swap(builder: Any, vector: Any) -> Any:
    return _pick(builder, vector, [part ^ 1 for part in _PARTS])


def _array(context: Any, builder: Any, kind: Any, source: Any, shape: Any) -> Any:
    array = context.make_array(kind)(context, builder)
    size = source.type(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    data = builder.inttoptr(source, array.data.type)
    populate_array(array, data, list(shape), [size], size, meminfo=None)
    return array._getvalue()
