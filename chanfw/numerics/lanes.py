"""A numba type that holds one number from each of 16 matrices in vector registers.

LLVM's loop vectoriser keeps running sums in memory when the batch is the inner loop. Arithmetic
on this type is emitted as vector instructions directly, and LLVM splits them to fit any CPU.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

WIDTH = 16

_numba: Any = extending
_types: Any = types


class Lanes(_types.Type):  # type: ignore[misc]
    """`WIDTH` floats."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"chanfw.Lanes({dtype})")


class _Model(_numba.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        scalar = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(scalar, WIDTH))


_numba.register_model(Lanes)(_Model)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type = signature.args[0]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    start = builder.gep(data, [builder.mul(arguments[1], arguments[1].type(WIDTH))])
    return builder.bitcast(start, context.get_value_type(Lanes(array_type.dtype)).as_pointer())


def _load(_: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Lanes(array.dtype)(array, _types.intp), emit


def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return _types.none(array, _types.intp, value), emit


def _spread(_: Any, array: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = context.get_value_type(signature.return_type)(ir.Undefined)
        for lane in range(WIDTH):
            value = builder.insert_element(value, arguments[1], ir.IntType(32)(lane))
        return value

    return Lanes(array.dtype)(array, array.dtype), emit


def _root(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0].type
        name = f"llvm.sqrt.v{WIDTH}f{value.dtype.bitwidth}"
        kind = ir.FunctionType(vector, [vector])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return value(value), emit


def _added(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, width = arguments[0], WIDTH
        while width := width // 2:
            indices = ir.VectorType(ir.IntType(32), width)
            halves = (indices(list(range(start, start + width))) for start in (0, width))
            vector = builder.fadd(
                *(builder.shuffle_vector(vector, vector, half) for half in halves)
            )
        return builder.extract_element(vector, ir.IntType(32)(0))

    return value.dtype(value), emit


def _if_above(_: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return value(value, limit, then, otherwise), emit


def _widest_vectors(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite knows no string attributes, so this one goes into the underlying set.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return _types.none(), emit


def _define(symbol: Any, instruction: str) -> None:
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return left(left, right), emit

    operation = _numba.intrinsic(apply)

    def call(left: Any, right: Any) -> Any:
        return operation(left, right)

    def select(left: Any, right: Any) -> Any:
        return call if isinstance(left, Lanes) else None

    _numba.overload(symbol)(select)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

load = _numba.intrinsic(_load)  # load(array, row): numbers row·WIDTH onwards of a flat array
store = _numba.intrinsic(_store)  # store(array, row, value)
spread = _numba.intrinsic(_spread)  # spread(array, number): in every lane, in the array's type
root = _numba.intrinsic(_root)
added = _numba.intrinsic(_added)  # added(value): the sum over its lanes
if_above = _numba.intrinsic(_if_above)  # if_above(value, limit, then, otherwise), lane by lane
widest_vectors = _numba.intrinsic(_widest_vectors)  # lets this function's loops use AVX-512
