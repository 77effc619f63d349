"""The machine and its arrays as bare addresses.

Numba passes each array as seven words, so a machine would be over a hundred in every call, which
takes it far longer to compile than the work does. Nothing here checks an index or wraps it round.
"""

import operator
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, from_dtype, types
from numba.core.typing import templates

from romhom._support.compiling.simd import intrinsic
from romhom.blocks.tables import EMPTY

_WORD = ir.IntType(types.intp.bitwidth)


class _Flat(types.Type):  # type: ignore[misc]
    """A contiguous array: the address of its `start`, and its `length`."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(f"romhom.flat({dtype})")
        self.dtype = dtype

    @property
    def mangling_args(self) -> Any:
        return "flat", (self.dtype,)


class _Machine(types.Type):  # type: ignore[misc]
    """The address of a table that holds the start and the length of each array in turn."""


_MACHINE = _Machine("romhom.machine")
_ARRAYS = {name: _Flat(from_dtype(array.dtype)) for name, array in EMPTY._asdict().items()}
_FIELDS = [("start", types.intp), ("length", types.intp)]
extending.register_model(_Flat)(partial(extending.models.StructModel, members=_FIELDS))
extending.register_model(_Machine)(partial(extending.models.PrimitiveModel, be_type=_WORD))
extending.make_attribute_wrapper(_Flat, "start", "start")


@intrinsic
def machine_at(_: Any, table: Any) -> Any:
    """Return the machine whose table is at this address."""
    return _MACHINE(types.intp), lambda _, __, ___, arguments: arguments[0]


@intrinsic
def flat(_: Any, like: Any, start: Any, length: Any) -> Any:
    """Return an array of the same type as `like`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _pair(builder, *arguments[1:])

    return like(like, types.intp, types.intp), generate


@templates.infer_getattr
class _MachineTypes(templates.AttributeTemplate):  # type: ignore[misc]
    key = _Machine

    def generic_resolve(self, machine: Any, name: str) -> Any:
        return _ARRAYS.get(name)


def _array_of(context: Any, builder: Any, kind: Any, machine: Any, name: str) -> Any:
    table, first = builder.inttoptr(machine, _WORD.as_pointer()), 2 * EMPTY._fields.index(name)
    words = [builder.load(builder.gep(table, [_WORD(place)])) for place in (first, first + 1)]
    for word in words:  # So that LLVM need not read them again after every store.
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return _pair(builder, *words)


def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    place = _place(context, builder, signature, arguments)
    return context.unpack_value(builder, signature.return_type, place)


def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    place = _place(context, builder, signature, arguments)
    context.pack_value(builder, signature.args[2], arguments[2], place)


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = context.get_data_type(signature.args[0].dtype).as_pointer()
    start = builder.inttoptr(builder.extract_value(arguments[0], 0), pointer)
    return builder.gep(start, [arguments[1]], inbounds=True)


def _pair(builder: Any, start: Any, length: Any) -> Any:
    pair = ir.LiteralStructType([_WORD, _WORD])(ir.Undefined)
    return builder.insert_value(builder.insert_value(pair, start, 0), length, 1)


def _teach(operation: Any, signatures: list[Any], lowering: Any) -> None:
    """Give an operation on flat arrays its types and its machine code."""
    template = type("Flat", (templates.ConcreteTemplate,), {"cases": signatures})
    templates.infer_global(operation)(template)
    extending.lower_builtin(operation, _Flat, types.VarArg(types.Any))(lowering)


extending.lower_getattr_generic(_Machine)(_array_of)
_KINDS = list(dict.fromkeys(_ARRAYS.values()))
_teach(len, [types.intp(kind) for kind in _KINDS], _length)
_teach(operator.getitem, [kind.dtype(kind, types.intp) for kind in _KINDS], _get)
_teach(operator.setitem, [types.void(kind, types.intp, kind.dtype) for kind in _KINDS], _set)
