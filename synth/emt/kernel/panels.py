"""Small dense matrix-vector products in vector instructions.

numba does not vectorise loops as short as a controller's order. So a matrix is cut into panels of
ROWS rows, stored column by column, and one intrinsic multiplies a panel in LLVM's portable vectors.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from synth.linear.system import Array

ROWS = 16
_CACHE_LINE_BYTES = 64


def as_panels(matrix: Array) -> Array:
    """The matrix, padded with zero rows, in the order that `multiply_panel` reads."""
    padded = np.pad(matrix, ((0, -len(matrix) % ROWS), (0, 0)))
    return padded.reshape(-1, ROWS, matrix.shape[1]).transpose(0, 2, 1).ravel()


def aligned(values: Array) -> Array:
    """A copy that starts on a cache line, so that no vector load straddles two."""
    spare = np.zeros(values.size + _CACHE_LINE_BYTES // 8)
    start = -spare.ctypes.data % _CACHE_LINE_BYTES // 8
    copy = spare[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy


@intrinsic
def multiply_panel(
    typing: Any, panels: Any, at: Any, columns: Any, memory: Any, source: Any, target: Any
) -> Any:
    """memory[target:][:ROWS] = (the panel at panels[at]) · memory[source:][:columns]."""
    vector = ir.VectorType(ir.DoubleType(), ROWS)
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), ROWS), None)
    zeros = ir.Constant(vector, None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        panel_array, start, count, memory_array, read, write = arguments
        weights = context.make_array(panels)(context, builder, panel_array).data
        numbers = context.make_array(memory)(context, builder, memory_array).data
        first_column = builder.bitcast(builder.gep(weights, [start]), vector.as_pointer())
        total = cgutils.alloca_once_value(builder, zeros)
        with cgutils.for_range(builder, count) as loop:
            entry = builder.load(builder.gep(numbers, [builder.add(read, loop.index)]))
            lane = builder.insert_element(zeros, entry, ir.IntType(32)(0))
            column = builder.load(builder.gep(first_column, [loop.index]), align=8)
            term = builder.fmul(column, builder.shuffle_vector(lane, zeros, everywhere))
            builder.store(builder.fadd(builder.load(total), term), total)
        result = builder.bitcast(builder.gep(numbers, [write]), vector.as_pointer())
        builder.store(builder.load(total), result, align=8)

    return types.void(panels, types.intp, types.intp, memory, types.intp, types.intp), generate
