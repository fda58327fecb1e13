"""The controllers' filters, in vector instructions.

numba does not vectorise loops as short as a filter's order. So a matrix is cut into panels of ROWS
rows, stored column by column, and one intrinsic multiplies a panel in LLVM's portable vectors.
A record has a fixed size, so it holds only the addresses of its matrix and its states.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from synth.control.primitives import Filter, filtered
from synth.emt.kernel.compiling import Record, device, in_place_of, record_type
from synth.linear.system import Array

ROWS, INPUTS, OUTPUTS = 16, 3, 2
_CACHE_LINE_BYTES, _BYTES = 64, 8

FILTER = record_type(index="order panels")
# Two vectors, which take turns as (state, input) and (state, output).
FILTER_STATE = record_type(index="source target")


def lay_out(filters: Sequence[Filter], tables: Array, states: Array) -> Array:
    """Fill in their records, at rest. Returns the memory, which must outlive every use of them."""
    pieces = [np.zeros(0)]
    for g in filters:
        matrix, order = g.system.tustin(g.period_s), g.system.order
        padded = np.zeros((order + INPUTS + -(order + INPUTS) % ROWS, order + INPUTS))
        padded[: len(matrix), : matrix.shape[1]] = matrix
        panels = padded.reshape(-1, ROWS, order + INPUTS).transpose(0, 2, 1).ravel()
        pieces += [panels, *np.zeros((2, len(padded)))]
    starts = np.cumsum([len(piece) for piece in pieces])
    # It starts on a cache line, so that no vector load straddles two.
    spare = np.zeros(starts[-1] + _CACHE_LINE_BYTES // _BYTES)
    memory = spare[-spare.ctypes.data % _CACHE_LINE_BYTES // _BYTES :][: starts[-1]]
    np.concatenate(pieces, out=memory)
    addresses = memory.ctypes.data + _BYTES * starts[:-1].reshape(-1, 3).T
    tables["order"] = [g.system.order for g in filters]
    tables["panels"], states["source"], states["target"] = addresses
    return memory


@device
def step_filter(g: Record, state: Record, signal: complex, third: float) -> complex:
    """One sample of a filter with up to three inputs."""
    order, source, target = np.intp(g.order), _numbers(state.source), _numbers(state.target)
    source[order], source[order + 1], source[order + 2] = signal.real, signal.imag, third
    columns = order + INPUTS
    for row in range(0, order + OUTPUTS, ROWS):
        _multiply_panel(_numbers(g.panels), row * columns, columns, source, target, row)
    state.source, state.target = state.target, state.source
    return complex(target[order], target[order + 1])


in_place_of(filtered, lambda g, state, signal: step_filter(g, state, signal, 0.0))


@intrinsic
def _numbers(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(address), generate


@intrinsic
def _multiply_panel(
    typing: Any, panels: Any, at: Any, columns: Any, source: Any, target: Any, row: Any
) -> Any:
    """target[row:][:ROWS] = (the panel at panels[at]) · source[:columns]."""
    vector = ir.VectorType(ir.DoubleType(), ROWS)
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), ROWS), None)
    zeros = ir.Constant(vector, None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        weights, start, count, read, written, write = arguments
        first_column = builder.bitcast(builder.gep(weights, [start]), vector.as_pointer())
        total = cgutils.alloca_once_value(builder, zeros)
        with cgutils.for_range(builder, count) as loop:
            entry = builder.load(builder.gep(read, [loop.index]))
            lane = builder.insert_element(zeros, entry, ir.IntType(32)(0))
            column = builder.load(builder.gep(first_column, [loop.index]), align=8)
            term = builder.fmul(column, builder.shuffle_vector(lane, zeros, everywhere))
            builder.store(builder.fadd(builder.load(total), term), total)
        result = builder.bitcast(builder.gep(written, [write]), vector.as_pointer())
        builder.store(builder.load(total), result, align=8)

    return types.void(panels, types.intp, types.intp, source, target, types.intp), generate
