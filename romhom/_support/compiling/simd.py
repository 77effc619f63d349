"""Four complex numbers as one SIMD value, for compiled code.

Numba vectorises a loop, but cannot keep a tile of sums in registers across one. These functions
can. LLVM maps them onto whichever vector registers the processor has. They take addresses, in
bytes, and check none of them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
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


_lanes = _Lanes("romhom._support.compiling.simd")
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
        source, count = arguments
        array, size = context.make_array(kind)(context, builder), count.type(8)
        data = builder.inttoptr(source, array.data.type)
        populate_array(array, data, [count], [size], size, meminfo=None)
        return array._getvalue()

    return kind(types.intp, types.intp), generate


@intrinsic
def load(_: Any, source: Any) -> Any:
    """Return the four complex numbers that start at `source`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _read(builder, arguments[0], _VECTOR)

    return _lanes(types.intp), generate


@intrinsic
def gather(_: Any, source: Any, step: Any, count: Any) -> Any:
    """Return the numbers from `source` on, `step` bytes apart. After `count` of them come zeros."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, step, count = arguments
        found, word = cgutils.alloca_once(builder, _VECTOR), step.type
        adjacent = builder.icmp_signed("==", step, word(_COMPLEX_BYTES))
        enough = builder.icmp_signed(">=", count, word(LANES))
        with builder.if_else(builder.and_(adjacent, enough), likely=True) as (together, apart):
            with together:
                builder.store(_read(builder, source, _VECTOR), found)
            with apart:
                parts = [_read(builder, source, _COMPLEX)]
                for lane in map(word, range(1, LANES)):
                    exists = builder.icmp_signed("<", lane, count)
                    offset = builder.select(exists, builder.mul(step, lane), word(0))
                    parts.append(_read(builder, builder.add(source, offset), _COMPLEX))
                whole = _join(builder, _join(builder, *parts[:2]), _join(builder, *parts[2:]))
                builder.store(_leading(builder, whole, count), found)
        return builder.load(found)

    return _lanes(types.intp, types.intp, types.intp), generate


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
def sizes(_: Any, a: Any) -> Any:
    """Return |Re a| + i·|Im a|."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.fabs.v{_VECTOR.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _lanes(a), generate


@intrinsic
def differences(_: Any, a: Any, b: Any) -> Any:
    """Count the real and imaginary parts that differ. NaN differs from everything."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("!=", *arguments), ir.IntType(_VECTOR.count))
        return builder.ctpop(builder.zext(bits, context.get_value_type(types.intp)))

    return types.intp(a, b), generate


@intrinsic
def leading(_: Any, a: Any, count: Any) -> Any:
    """Return the first `count` numbers, followed by zeros."""
    return _lanes(a, types.intp), lambda _, builder, __, arguments: _leading(builder, *arguments)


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
def totals(_: Any, four: Any) -> Any:
    """Return the `total` of each value in a tuple of four."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def fold(a: Any, b: Any) -> Any:
            """Add each number to its neighbour: two sums from `a`, and two from `b`."""
            masks = (_mask([i // 2 * 4 + i % 2 + odd for i in _PARTS]) for odd in (0, 2))
            return builder.fadd(*(builder.shuffle_vector(a, b, mask) for mask in masks))

        values = cgutils.unpack_tuple(builder, arguments[0])
        return fold(fold(*values[:2]), fold(*values[2:]))

    return _lanes(four), generate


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


def _read(builder: Any, source: Any, kind: Any) -> Any:
    return builder.load(builder.inttoptr(source, kind.as_pointer()), align=8)


def _mask(places: Any) -> Any:
    return ir.VectorType(ir.IntType(32), len(places))(list(places))


def _pick(builder: Any, vector: Any, places: Any) -> Any:
    return builder.shuffle_vector(vector, vector, _mask(places))


def _join(builder: Any, a: Any, b: Any) -> Any:
    return builder.shuffle_vector(a, b, _mask(range(2 * a.type.count)))


def _leading(builder: Any, vector: Any, count: Any) -> Any:
    lanes = ir.VectorType(count.type, _VECTOR.count)([part // 2 for part in _PARTS])
    counts = _pick(builder, builder.insert_element(lanes, count, count.type(0)), [0] * len(_PARTS))
    return builder.select(builder.icmp_signed("<", lanes, counts), vector, _VECTOR(None))


def _swap(builder: Any, vector: Any) -> Any:
    return _pick(builder, vector, [part ^ 1 for part in _PARTS])
