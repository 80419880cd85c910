"""A type for kernels that holds LANES real or complex numbers, so that each instruction serves many bins at once.

A kernel that works on lanes reads like the formula for one bin. It needs no vectoriser, so it also compiles several
times sooner than loops over the bins do. Lanes are single precision. They take + - * /, `>` (which gives 1 or 0),
`.real` and `.imag`, and a plain number stands for the same in every lane. All of this works inside kernels only.

Outside, lanes are the last axis of a C-contiguous float32 array: `split` and `joined` lay spectra out that way, and
`support.tiled` hides that layout from the models.

This is a type in numba's low-level extension API, which promises no stability, and nothing could stand in for it.
So pyproject.toml allows only the releases of numba with which tests/support/test_lanes.py has passed.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, typing
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from audioloc.support.aliases import Complexes, Floats

LANES = 16
TINY = np.float32(1e-30)  # added to a power, so that silence divides nothing by zero

Lanes: TypeAlias = Any
"""One value of lanes, or an array of them."""
_Parts: TypeAlias = list[ir.Value]
"""The vector of real parts, and that of the imaginary ones if there are any."""


def split(vectors: Complexes) -> Floats:
    """Turn (count, bins, size) into (tiles, count, size, re and im, LANES). The last bin fills up the last tile."""
    count, _, size = vectors.shape
    tiled = whole_tiles(vectors, 1).reshape(count, -1, LANES, size).transpose(1, 0, 3, 2)
    out = np.empty((*tiled.shape[:3], 2, LANES), np.float32)
    out[..., 0, :], out[..., 1, :] = tiled.real, tiled.imag
    return out


def joined(tiled: Floats, bins: int) -> Complexes:
    """Undo `split`."""
    _, count, size = tiled.shape[:3]
    return tiled.transpose(1, 0, 4, 2, 3).copy().view(np.complex64).reshape(count, -1, size)[:, :bins]


def whole_tiles(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Repeat the last entry along an axis, up to a multiple of LANES."""
    size = values.shape[axis]
    return values.take(np.arange(size + -size % LANES), axis, mode="clip") if size % LANES else values


class _LanesType(types.Type):
    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"lanes{parts}")

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        """A sum may start from a plain 0."""
        return _widest(self, other)

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if _widest(self, other) == self else None


_REAL, _COMPLEX, _VECTOR = _LanesType(1), _LanesType(2), ir.VectorType(ir.FloatType(), LANES)


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.parts))


def _widest(*kinds: types.Type) -> _LanesType | None:
    """Return the type of a sum, or None unless all are lanes or numbers, and some are lanes."""
    own = [kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)]
    if not own or not all(isinstance(kind, _LanesType) for kind in own):
        return None
    return _COMPLEX if any(kind == _COMPLEX or isinstance(kind, types.Complex) for kind in kinds) else _REAL


def _parts(context: Any, build: ir.IRBuilder, kind: types.Type, value: ir.Value) -> _Parts:
    if isinstance(kind, _LanesType):
        return cgutils.unpack_tuple(build, value, kind.parts)
    if isinstance(kind, types.Complex):
        numbers = cgutils.unpack_tuple(build, context.cast(build, value, kind, types.complex64), 2)
    else:
        numbers = [context.cast(build, value, kind, types.float32)]
    firsts = (build.insert_element(_VECTOR(None), number, cgutils.int32_t(0)) for number in numbers)
    return [build.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None)) for first in firsts]


def _value(build: ir.IRBuilder, kind: _LanesType, parts: _Parts) -> ir.Value:
    return cgutils.pack_array(build, [*parts, _VECTOR(None)][: kind.parts])


@lower_cast(types.Number, _LanesType)
@lower_cast(_LanesType, _LanesType)
def _cast(context: Any, build: ir.IRBuilder, given: types.Type, kind: _LanesType, value: ir.Value) -> ir.Value:
    return _value(build, kind, _parts(context, build, given, value))


@typing.templates.infer_getattr
class _Attributes(typing.templates.AttributeTemplate):
    key = _LanesType

    def resolve_real(self, kind: _LanesType) -> types.Type:
        return _REAL

    resolve_imag = resolve_real


@lower_getattr_generic(_LanesType)
def _attribute(context: Any, build: ir.IRBuilder, kind: _LanesType, value: ir.Value, name: str) -> ir.Value:
    return _value(build, _REAL, _parts(context, build, kind, value)[name == "imag" :])


def _operation(*operators: Any, gives: types.Type | None = None) -> Callable[[Callable[..., _Parts]], Any]:
    """Define a function of one or two values by the instructions for their parts. gives: if not the widest type."""

    def define(emit: Callable[..., _Parts]) -> Any:
        def lower(context: Any, build: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
            out = emit(build, *(_parts(context, build, *each) for each in zip(signature.args, values, strict=True)))
            kind = signature.return_type
            return _value(build, kind, out) if isinstance(kind, _LanesType) else out[0]

        def typer(a: types.Type, b: types.Type | None = None) -> types.Type | None:
            return (widest := _widest(a, b or a)) and (gives or widest)

        unary = emit.__code__.co_argcount == 2
        scalars = types.Number, types.Boolean
        pairs = [(_LanesType, _LanesType), *((_LanesType, s) for s in scalars), *((s, _LanesType) for s in scalars)]
        for function in operators or [emit]:
            type_callable(function)(lambda context: (lambda a: typer(a)) if unary else (lambda a, b: typer(a, b)))
            for kinds in [(_LanesType,)] if unary else pairs:
                lower_builtin(function, *kinds)(lower)
        return emit

    return define


def _call(build: ir.IRBuilder, name: str, *values: ir.Value, gives: ir.Type = _VECTOR) -> ir.Value:
    kind = ir.FunctionType(gives, [value.type for value in values])
    function = cgutils.get_or_insert_function(build.module, kind, f"llvm.{name}.v{LANES}f32")
    return build.call(function, values, fastmath=("fast",))


@_operation(operator.add, operator.iadd)
def _add(build: ir.IRBuilder, a: _Parts, b: _Parts) -> _Parts:
    return [*map(build.fadd, a, b), *a[len(b) :], *b[len(a) :]]


@_operation(operator.sub, operator.isub)
def _subtract(build: ir.IRBuilder, a: _Parts, b: _Parts) -> _Parts:
    return _add(build, a, [*map(build.fneg, b)])


@_operation(operator.mul, operator.imul)
def _multiply(build: ir.IRBuilder, a: _Parts, b: _Parts) -> _Parts:
    p = [build.fmul(x, y) for x in a for y in b]
    return [build.fsub(p[0], p[3]), build.fadd(p[1], p[2])] if len(p) == 4 else p


@_operation(operator.truediv, operator.itruediv)
def _divide(build: ir.IRBuilder, a: _Parts, b: _Parts) -> _Parts:
    (real,) = b
    return [build.fdiv(x, real) for x in a]


@_operation(operator.gt)
def _exceeds(build: ir.IRBuilder, a: _Parts, b: _Parts) -> _Parts:
    return [build.uitofp(build.fcmp_ordered(">", *a, *b), _VECTOR)]


@_operation(gives=_COMPLEX)
def pair(build: ir.IRBuilder, real: _Parts, imag: _Parts) -> _Parts:
    """Return real + i imag."""
    return real + imag


@_operation()
def conj(build: ir.IRBuilder, z: _Parts) -> _Parts:
    return [z[0], *map(build.fneg, z[1:])]


@_operation(gives=_REAL)
def abs2(build: ir.IRBuilder, z: _Parts) -> _Parts:
    """Return |z|^2."""
    return _multiply(build, z, conj(build, z))[:1]


@_operation()
def maximum(build: ir.IRBuilder, a: _Parts, b: _Parts) -> _Parts:
    return [_call(build, "maxnum", *a, *b)]


@_operation()
def minimum(build: ir.IRBuilder, a: _Parts, b: _Parts) -> _Parts:
    return [_call(build, "minnum", *a, *b)]


@_operation()
def sqrt(build: ir.IRBuilder, x: _Parts) -> _Parts:
    return [_call(build, "sqrt", *x)]


@_operation()
def rint(build: ir.IRBuilder, x: _Parts) -> _Parts:
    return [_call(build, "rint", *x)]


@_operation(gives=types.float32)
def total(build: ir.IRBuilder, x: _Parts) -> _Parts:
    """Return the sum over the lanes, as a plain number."""
    return [_call(build, "vector.reduce.fadd", ir.FloatType()(0), *x, gives=ir.FloatType())]


def _array(context: Any, build: ir.IRBuilder, kind: types.Array, data: ir.Value, shape: list[ir.Value]) -> ir.Value:
    """Return a C-contiguous array over memory that it does not own."""
    array, item = context.make_array(kind)(context, build), context.get_data_type(kind.dtype)
    strides = [cgutils.intp_t(context.get_abi_sizeof(item))]
    for size in reversed(shape[1:]):
        strides.insert(0, build.mul(strides[0], size))
    data = build.bitcast(data, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()  # noqa: SLF001 (numba's way to finish a structure)


def _view(item: _LanesType, dropped: int) -> Any:
    def view(context: Any, given: types.Array) -> Any:
        if given.dtype != types.float32 or given.layout != "C":
            raise TypeError(f"Lanes need a C-contiguous float32 array, not {given}.")
        kind = types.Array(item, given.ndim - dropped, "C", aligned=False)

        def lower(context: Any, build: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
            array = context.make_array(given)(context, build, values[0])
            *shape, last = cgutils.unpack_tuple(build, array.shape)
            return _array(context, build, kind, array.data, [*shape, build.udiv(last, last.type(LANES))][: kind.ndim])

        return kind(given), lower

    return intrinsic(view)


def _scratch(item: types.Type) -> Any:
    def scratch(context: Any, shape: types.BaseTuple) -> Any:
        kind = types.Array(item, len(shape), "C", aligned=not isinstance(item, _LanesType))

        def lower(context: Any, build: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
            sizes, count = cgutils.unpack_tuple(build, values[0]), cgutils.intp_t(1)
            for size in sizes:
                count = build.mul(count, size)
            return _array(context, build, kind, build.alloca(context.get_data_type(item), count), sizes)

        return kind(types.UniTuple(types.intp, len(shape))), lower

    return intrinsic(scratch)


lanes, complex_lanes, tiles = _view(_REAL, 1), _view(_COMPLEX, 2), _view(_REAL, 0)
"""Views of (..., LANES) and of (..., 2, LANES) as (...), and of (..., n * LANES) as (..., n)."""
new_lanes, new_complex_lanes, new_floats = _scratch(_REAL), _scratch(_COMPLEX), _scratch(types.float64)
"""Small empty arrays of a shape, on the stack: they last until the kernel returns, so none belongs in a loop."""
