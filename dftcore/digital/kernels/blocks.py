"""512 patterns as one LLVM vector, so that the simulator does not depend on an auto-vectoriser."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dftcore.digital.kernels.layout import Array

WORDS = 8
LANES = 64 * WORDS

Block = Any
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, WORDS)


class _BlockType(types.Type):
    def __init__(self) -> None:
        super().__init__("PatternBlock")


_BLOCK = _BlockType()


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def new_blocks(rows: int) -> Array:
    """Zeroed rows of one block each, aligned to cache lines."""
    words = np.zeros((rows + 1) * WORDS, np.int64)
    skip = -words.ctypes.data % 64 // 8
    return words[skip : skip + rows * WORDS].reshape(rows, WORDS)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, arguments[1], builder.extract_value(array.shape, 0))
    return builder.gep(array.data, [builder.mul(arguments[1], _WORD(WORDS))])


@intrinsic
def load(typing: Any, rows: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.bitcast(_row(context, builder, signature, arguments), _VECTOR.as_pointer())
        return builder.load(pointer, align=8)

    return _BLOCK(rows, types.int64), generate


@intrinsic
def store(typing: Any, rows: Any, row: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.bitcast(_row(context, builder, signature, arguments), _VECTOR.as_pointer())
        builder.store(arguments[2], pointer, align=8)
        return context.get_dummy_value()

    return types.none(rows, types.int64, _BLOCK), generate


@intrinsic
def splat(typing: Any, word: Any) -> Any:
    """A block with this word in every place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), WORDS)(None))

    return _BLOCK(types.int64), generate


@intrinsic
def any_set(typing: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(arguments[0], wide), wide(0))

    return types.boolean(_BLOCK), generate


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def infer(context: Any) -> Any:
        return lambda left, right: _BLOCK if left == _BLOCK == right else None

    @lower_builtin(operation, _BlockType, _BlockType)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)


_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
