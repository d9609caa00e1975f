"""The four loops that most of the time is spent in, written with explicit vectors.

Left to itself, the compiler guards each loop with checks that cost more than a ten-sensor vector does, and
keeps sums in memory. LLVM maps these wide vectors onto whatever registers the processor has. Each function's
Python body says what it computes. Arguments must be contiguous along their last axis, and must not overlap.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from sagedoa._types import Complexes, Floats
from sagedoa.numerics.compile import lowered_by

# Tables hold this many directions side by side, as planes of real and imaginary parts.
TILE = 64
# A vector is taken in strips of these many complex numbers, widest first.
_STRIPS = (8, 2, 1)
_FAST = ("reassoc", "contract", "nsz")


class _Lanes:
    """Arithmetic on vectors of `width` doubles."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder, self.width, self.type = builder, width, ir.VectorType(ir.DoubleType(), width)

    def address(self, array: Any, offset: Any) -> Any:
        doubles = self.builder.bitcast(array.data, ir.DoubleType().as_pointer())
        return self.builder.bitcast(self.builder.gep(doubles, [offset]), self.type.as_pointer())

    def load(self, array: Any, offset: Any) -> Any:
        return self.builder.load(self.address(array, offset), align=8)

    def store(self, value: Any, array: Any, offset: Any) -> None:
        self.builder.store(value, self.address(array, offset), align=8)

    def pick(self, value: Any, lane: Callable[[int], int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), self.width), [lane(k) for k in range(self.width)])
        return self.builder.shuffle_vector(value, value, mask)

    def parts(self, number: Any) -> tuple[Any, Any]:
        """The real and the imaginary part of one complex number, each in every lane."""
        return self.pick(number, lambda _: 0), self.pick(number, lambda _: 1)

    def swapped(self, value: Any) -> Any:
        return self.pick(value, lambda k: k ^ 1)

    def signs(self, value: Any, real: float, imaginary: float) -> Any:
        return self.builder.fmul(value, ir.Constant(self.type, [real, imaginary] * (self.width // 2)), flags=_FAST)

    def plus_product(self, total: Any, left: Any, right: Any) -> Any:
        return self.builder.fadd(total, self.builder.fmul(left, right, flags=_FAST), flags=_FAST)

    def accumulator(self) -> Any:
        cell = cgutils.alloca_once(self.builder, self.type)
        self.builder.store(ir.Constant(self.type, [0.0] * self.width), cell)
        return cell

    def accumulate(self, cell: Any, left: Any, right: Any) -> None:
        self.builder.store(self.plus_product(self.builder.load(cell), left, right), cell)

    def folded(self, value: Any) -> Any:
        """The sum of a vector's complex numbers."""
        if self.width == 2:
            return value
        half = _Lanes(self.builder, self.width // 2)
        low, high = half.pick(value, lambda k: k), half.pick(value, lambda k: k + half.width)
        return half.folded(self.builder.fadd(low, high, flags=_FAST))


def _strips(builder: Any, doubles: Any) -> Iterator[tuple[_Lanes, Any]]:
    """For each width, its lanes and a loop over the offsets of the strips that it takes."""
    start = doubles.type(0)
    for numbers in _STRIPS:
        stop = builder.and_(doubles, doubles.type(-2 * numbers))
        yield _Lanes(builder, 2 * numbers), cgutils.for_range_slice(builder, start, stop, doubles.type(2 * numbers))
        start = stop


def _doubles(builder: Any, vector: Any) -> Any:
    return builder.add(vector.nitems, vector.nitems)


def _emit_inner(builder: Any, left: Any, right: Any) -> Any:
    pair = _Lanes(builder, 2)
    straight = crossed = ir.Constant(pair.type, [0.0, 0.0])
    for lanes, loop in _strips(builder, _doubles(builder, left)):
        sums = lanes.accumulator(), lanes.accumulator()
        with loop as (offset, _):
            x, y = lanes.load(left, offset), lanes.load(right, offset)
            lanes.accumulate(sums[0], x, y)
            lanes.accumulate(sums[1], x, lanes.swapped(y))
        straight = builder.fadd(straight, lanes.folded(builder.load(sums[0])), flags=_FAST)
        crossed = builder.fadd(crossed, lanes.folded(builder.load(sums[1])), flags=_FAST)
    a, b, c, d = (builder.extract_element(total, ir.IntType(32)(k)) for total in (straight, crossed) for k in (0, 1))
    return cgutils.make_anonymous_struct(builder, [builder.fadd(a, b), builder.fsub(c, d)])


@lowered_by(_emit_inner, types.complex128)
def inner(left: Complexes, right: Complexes) -> complex:
    """leftᴴ right."""
    return complex(np.vdot(left, right[: left.size]))


def _emit_subtract(builder: Any, target: Any, factor: Any, vector: Any) -> None:
    number = ir.Constant(_Lanes(builder, 2).type, [0.0, 0.0])
    for k in (0, 1):
        number = builder.insert_element(number, builder.extract_value(factor, k), ir.IntType(32)(k))
    for lanes, loop in _strips(builder, _doubles(builder, target)):
        with loop as (offset, _):
            (real, imaginary), x = lanes.parts(number), lanes.load(vector, offset)
            value = lanes.plus_product(lanes.load(target, offset), lanes.signs(real, -1, -1), x)
            lanes.store(lanes.plus_product(value, lanes.signs(imaginary, 1, -1), lanes.swapped(x)), target, offset)


@lowered_by(_emit_subtract)
def subtract(target: Complexes, factor: complex, vector: Complexes) -> None:
    target -= factor * vector[: target.size]


def _emit_multiply(builder: Any, hermitian: Any, vector: Any, out: Any) -> None:
    """As Σⱼ conj(row j) · vector[j], which needs no sums across lanes."""
    doubles, pair = _doubles(builder, out), _Lanes(builder, 2)
    for lanes, loop in _strips(builder, doubles):
        with loop as (offset, _):
            sums = lanes.accumulator(), lanes.accumulator()
            with cgutils.for_range(builder, out.nitems) as j:
                row = lanes.load(hermitian, builder.add(builder.mul(j.index, doubles), offset))
                for cell, part in zip(sums, lanes.parts(pair.load(vector, builder.add(j.index, j.index))), strict=True):
                    lanes.accumulate(cell, row, part)
            by_real, by_imaginary = map(builder.load, sums)
            lanes.store(builder.fadd(lanes.signs(by_real, 1, -1), lanes.swapped(by_imaginary)), out, offset)


@lowered_by(_emit_multiply)
def multiply(hermitian: Complexes, vector: Complexes, out: Complexes) -> None:
    out[:] = hermitian @ vector


def _emit_project(builder: Any, tile: Any, vector: Any, real: Any, imag: Any) -> None:
    lanes, pair, index = _Lanes(builder, TILE // 2), _Lanes(builder, 2), real.nitems.type
    for half in (0, TILE // 2):  # so that the sums fit in registers
        sums = lanes.accumulator(), lanes.accumulator()
        with cgutils.for_range(builder, builder.extract_value(tile.shape, 0)) as n:
            first = builder.mul(n.index, index(2 * TILE))
            cos, sin = (lanes.load(tile, builder.add(first, index(plane + half))) for plane in (0, TILE))
            x, y = lanes.parts(pair.load(vector, builder.add(n.index, n.index)))
            for cell, left, right in ((0, x, cos), (0, y, sin), (1, x, sin), (1, builder.fneg(y), cos)):
                lanes.accumulate(sums[cell], left, right)
        for cell, out in zip(sums, (real, imag), strict=True):
            lanes.store(builder.load(cell), out, index(half))


@lowered_by(_emit_project)
def project(tile: Floats, vector: Complexes, real: Floats, imag: Floats) -> None:
    """vectorᴴa for each direction a of a tile, shape (N, 2, TILE)."""
    values = vector[: len(tile)].conj() @ (tile[:, 0] + 1j * tile[:, 1])
    real[:TILE], imag[:TILE] = values.real, values.imag


def aligned_zeros(shape: tuple[int, ...], dtype: type = float) -> Any:
    """Zeros that begin on a cache line. A vector load that straddles two lines takes twice as long."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    first = -raw.ctypes.data % 64
    return raw[first : first + size].view(dtype).reshape(shape)
