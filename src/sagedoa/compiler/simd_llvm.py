"""The loops of `simd.py` and `phasor.py`, written with explicit vectors.

Left to itself, the compiler guards each loop with checks that cost more than a ten-sensor vector does, and
keeps sums in memory. LLVM maps these wide vectors onto whatever registers the processor has.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from sagedoa.compiler.tile import TILE

# A vector is taken in strips of these many complex numbers, widest first.
_STRIPS = (8, 2, 1)
_FAST = ("reassoc", "contract", "nsz")
_REGISTER = 4 if binding.get_host_cpu_features().get("avx512f") else 2  # complex numbers
# Doubles in each of a projection's two sums, which then take eight registers. Any more would spill to memory.
_PROJECTED = 8 * _REGISTER
_NEAR_CACHE = 1 << 17  # bytes
# Taylor coefficients of cos(πx/2) and sin(πx/2)/x in x², lowest first: exact to rounding for |x| ≤ 1/2.
_COS = [(-1) ** k * (math.pi / 2) ** (2 * k) / math.factorial(2 * k) for k in range(9)]
_SIN = [(-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(8)]


Row = tuple[Any, Any]  # an array, and the offset of a row's first double


def _mask(lanes: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)


class _Lanes:
    """Arithmetic on vectors of `width` doubles."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder = builder
        self.width = width
        self.type = ir.VectorType(ir.DoubleType(), width)

    def address(self, array: Any, offset: Any) -> Any:
        doubles = self.builder.bitcast(array.data, ir.DoubleType().as_pointer())
        return self.builder.bitcast(self.builder.gep(doubles, [offset]), self.type.as_pointer())

    def load(self, array: Any, offset: Any) -> Any:
        return self.builder.load(self.address(array, offset), align=8)

    def store(self, value: Any, array: Any, offset: Any) -> None:
        self.builder.store(value, self.address(array, offset), align=8)

    def pick(self, value: Any, lane: Callable[[int], int]) -> Any:
        return self.builder.shuffle_vector(value, value, _mask([lane(k) for k in range(self.width)]))

    def parts(self, number: Any) -> tuple[Any, Any]:
        """The real and the imaginary part of one complex number, each in every lane."""
        return self.pick(number, lambda _: 0), self.pick(number, lambda _: 1)

    def swapped(self, value: Any) -> Any:
        return self.pick(value, lambda k: k ^ 1)

    def signs(self, value: Any, real: float, imaginary: float) -> Any:
        return self.builder.fmul(value, ir.Constant(self.type, [real, imaginary] * (self.width // 2)), flags=_FAST)

    def plus_product(self, total: Any, left: Any, right: Any) -> Any:
        return self.builder.fadd(total, self.times(left, right), flags=_FAST)

    def constant(self, value: float) -> Any:
        return ir.Constant(self.type, [value] * self.width)

    def spread(self, number: Any) -> Any:
        """A double in every lane."""
        return self.pick(self.builder.insert_element(self.constant(0.0), number, ir.IntType(32)(0)), lambda _: 0)

    def times(self, left: Any, right: Any) -> Any:
        return self.builder.fmul(left, right, flags=_FAST)

    def series(self, coefficients: list[float], x: Any) -> Any:
        """A polynomial by Estrin's scheme, whose short chains overlap in the processor."""
        terms = list(map(self.constant, coefficients))
        while len(terms) > 1:
            pairs = [terms[k : k + 2] for k in range(0, len(terms), 2)]
            terms = [self.plus_product(pair[0], pair[1], x) if len(pair) == 2 else pair[0] for pair in pairs]
            x = self.times(x, x)
        return terms[0]

    def cos_and_sin(self, turns: Any) -> tuple[Any, Any]:
        """From a quarter of the angle, doubled twice."""
        rounding = ir.FunctionType(self.type, [self.type])
        nearest = cgutils.get_or_insert_function(self.builder.module, rounding, f"llvm.rint.v{self.width}f64")
        x = self.builder.fsub(turns, self.builder.call(nearest, [turns]))
        square = self.times(x, x)
        cos = self.series(_COS, square)
        sin = self.times(x, self.series(_SIN, square))
        for _ in range(2):
            twice = self.times(self.constant(2.0), sin)
            cos, sin = self.plus_product(self.constant(1.0), self.builder.fneg(twice), sin), self.times(twice, cos)
        return cos, sin

    def accumulator(self, start: Any = None) -> Any:
        cell = cgutils.alloca_once(self.builder, self.type)
        self.builder.store(self.constant(0.0) if start is None else self.folded(start), cell)
        return cell

    def accumulate(self, cell: Any, left: Any, right: Any) -> None:
        self.builder.store(self.plus_product(self.builder.load(cell), left, right), cell)

    def folded(self, value: Any) -> Any:
        """A wider vector, with its halves added until it has this width."""
        if value.type.count == self.width:
            return value
        half = _Lanes(self.builder, value.type.count // 2)
        low = half.pick(value, lambda k: k)
        high = half.pick(value, lambda k: k + half.width)
        return self.folded(self.builder.fadd(low, high, flags=_FAST))


def _strips(builder: Any, doubles: Any, widths: tuple[int, ...] = _STRIPS) -> Iterator[tuple[_Lanes, Any]]:
    """For each width, its lanes and a loop over the offsets of the strips that it takes."""
    start = doubles.type(0)
    for numbers in widths:
        stop = builder.and_(doubles, doubles.type(-2 * numbers))
        yield _Lanes(builder, 2 * numbers), cgutils.for_range_slice(builder, start, stop, doubles.type(2 * numbers))
        start = stop


def _doubles(builder: Any, vector: Any) -> Any:
    return builder.add(vector.nitems, vector.nitems)


def _as_complex(builder: Any, pair: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [builder.extract_element(pair, ir.IntType(32)(k)) for k in (0, 1)])


def _inner_products(builder: Any, doubles: Any, pairs: list[tuple[Row, Row]], widths: tuple[int, ...]) -> list[Any]:
    """leftᴴ right for each pair, as a vector of two. The sums are folded only as far as the next strip needs."""
    totals: list[Any] = [None] * (2 * len(pairs))
    for lanes, loop in _strips(builder, doubles, widths):
        sums = [lanes.accumulator(total) for total in totals]
        with loop as (offset, _):
            for k, rows in enumerate(pairs):
                x, y = (lanes.load(array, builder.add(first, offset)) for array, first in rows)
                lanes.accumulate(sums[2 * k], x, y)
                lanes.accumulate(sums[2 * k + 1], x, lanes.swapped(y))
        totals = list(map(builder.load, sums))
    products = []
    for straight, crossed in zip(totals[::2], totals[1::2], strict=True):
        crossed = lanes.signs(crossed, 1, -1)
        low, high = (builder.shuffle_vector(straight, crossed, _mask([k, k + 2])) for k in (0, 1))
        products.append(builder.fadd(low, high))
    return products


def _emit_inner(builder: Any, left: Any, right: Any) -> Any:
    first = left.nitems.type(0)
    (product,) = _inner_products(builder, _doubles(builder, left), [((left, first), (right, first))], _STRIPS)
    return _as_complex(builder, product)


def _emit_sum(builder: Any, vector: Any) -> Any:
    total = None
    for lanes, loop in _strips(builder, _doubles(builder, vector)):
        cell = lanes.accumulator(total)
        with loop as (offset, _):
            builder.store(builder.fadd(builder.load(cell), lanes.load(vector, offset)), cell)
        total = builder.load(cell)
    return _as_complex(builder, total)


def _emit_four_inners(builder: Any, rows: Any, i: Any, j: Any, length: Any, out: Any) -> None:
    def place(array: Any, row: Any, column: Any) -> Any:
        numbers = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
        return builder.add(numbers, numbers)

    zero = i.type(0)
    pair = _Lanes(builder, 2)
    cells = [(builder.add(i, i.type(down)), builder.add(j, j.type(across))) for down in (0, 1) for across in (0, 1)]
    pairs = [((rows, place(rows, column, zero)), (rows, place(rows, row, zero))) for row, column in cells]
    products = _inner_products(builder, builder.add(length, length), pairs, (_REGISTER, 1))  # a register a sum
    for (row, column), product in zip(cells, products, strict=True):
        offset = place(out, row, column)
        pair.store(builder.fadd(pair.load(out, offset), product), out, offset)


def _emit_scale(builder: Any, out: Any, factor: Any, vector: Any) -> None:
    for lanes, loop in _strips(builder, _doubles(builder, out)):
        with loop as (offset, _):
            lanes.store(lanes.times(lanes.spread(factor), lanes.load(vector, offset)), out, offset)


def _emit_weigh(builder: Any, out: Any, weights: Any, vector: Any) -> None:
    for lanes, loop in _strips(builder, _doubles(builder, out)):
        with loop as (offset, _):
            factors = _Lanes(builder, lanes.width // 2).load(weights, builder.lshr(offset, offset.type(1)))
            lanes.store(lanes.times(lanes.pick(factors, lambda k: k // 2), lanes.load(vector, offset)), out, offset)


def _emit_phasor(builder: Any, turns: Any) -> Any:
    lanes = _Lanes(builder, 1)
    parts = lanes.cos_and_sin(lanes.spread(turns))
    return cgutils.make_anonymous_struct(builder, [builder.extract_element(part, ir.IntType(32)(0)) for part in parts])


def _along(lanes: _Lanes, positions: Any, first: Any, way: Any) -> Any:
    """way·p for the columns of `positions` from `first` on."""
    builder = lanes.builder
    total = lanes.constant(0.0)
    count = builder.extract_value(positions.shape, 1)
    for k in range(3):
        coordinates = lanes.load(positions, builder.add(builder.mul(count, count.type(k)), first))
        total = lanes.plus_product(total, coordinates, lanes.spread(builder.extract_value(way, k)))
    return total


def _emit_phasor_slopes(builder: Any, positions: Any, way: Any, values: Any, out: Any) -> None:
    for pairs, loop in _strips(builder, _doubles(builder, out)):
        with loop as (offset, _):
            turns = _along(_Lanes(builder, pairs.width // 2), positions, builder.lshr(offset, offset.type(1)), way)
            rates = pairs.signs(pairs.pick(turns, lambda k: k // 2), -math.tau, math.tau)
            pairs.store(pairs.times(rates, pairs.swapped(pairs.load(values, offset))), out, offset)


def _emit_phasors(builder: Any, positions: Any, way: Any, sizes: Any, out: Any) -> None:
    for pairs, loop in _strips(builder, _doubles(builder, out), (2 * _REGISTER, 2, 1)):
        with loop as (offset, _):
            lanes = _Lanes(builder, pairs.width // 2)
            first = builder.lshr(offset, offset.type(1))
            turns = _along(lanes, positions, first, way)
            cos, sin = (lanes.times(part, lanes.load(sizes, first)) for part in lanes.cos_and_sin(turns))
            in_turn = _mask([k // 2 + k % 2 * lanes.width for k in range(pairs.width)])
            pairs.store(builder.shuffle_vector(cos, sin, in_turn), out, offset)


def _emit_subtract(builder: Any, target: Any, factor: Any, vector: Any) -> None:
    number = ir.Constant(_Lanes(builder, 2).type, [0.0, 0.0])
    for k in (0, 1):
        number = builder.insert_element(number, builder.extract_value(factor, k), ir.IntType(32)(k))
    for lanes, loop in _strips(builder, _doubles(builder, target)):
        with loop as (offset, _):
            (real, imaginary) = lanes.parts(number)
            x = lanes.load(vector, offset)
            value = lanes.plus_product(lanes.load(target, offset), lanes.signs(real, -1, -1), x)
            lanes.store(lanes.plus_product(value, lanes.signs(imaginary, 1, -1), lanes.swapped(x)), target, offset)


def _emit_multiply(builder: Any, hermitian: Any, vector: Any, out: Any) -> None:
    """As Σⱼ conj(row j) · vector[j], which needs no sums across lanes."""
    doubles = _doubles(builder, out)
    pair = _Lanes(builder, 2)
    for lanes, loop in _strips(builder, doubles):
        with loop as (offset, _):
            sums = lanes.accumulator(), lanes.accumulator()
            with cgutils.for_range(builder, out.nitems) as j:
                row = lanes.load(hermitian, builder.add(builder.mul(j.index, doubles), offset))
                for cell, part in zip(sums, lanes.parts(pair.load(vector, builder.add(j.index, j.index))), strict=True):
                    lanes.accumulate(cell, row, part)
            by_real, by_imaginary = map(builder.load, sums)
            lanes.store(builder.fadd(lanes.signs(by_real, 1, -1), lanes.swapped(by_imaginary)), out, offset)


def _emit_project(builder: Any, tile: Any, vector: Any, real: Any, imag: Any) -> None:
    lanes = _Lanes(builder, _PROJECTED)
    pair = _Lanes(builder, 2)
    index = real.nitems.type
    with cgutils.for_range_slice(builder, index(0), index(TILE), index(_PROJECTED)) as (part, _):
        sums = lanes.accumulator(), lanes.accumulator()
        with cgutils.for_range(builder, builder.extract_value(tile.shape, 0)) as n:
            first = builder.add(builder.mul(n.index, index(2 * TILE)), part)
            cos, sin = (lanes.load(tile, builder.add(first, index(plane))) for plane in (0, TILE))
            x, y = lanes.parts(pair.load(vector, builder.add(n.index, n.index)))
            for cell, left, right in ((0, x, cos), (0, y, sin), (1, x, sin), (1, builder.fneg(y), cos)):
                lanes.accumulate(sums[cell], left, right)
        for cell, out in zip(sums, (real, imag), strict=True):
            lanes.store(builder.load(cell), out, part)


def _emit_prefetch(builder: Any, array: Any, share: Any, shares: Any) -> None:
    """A hint at any address is harmless, so a strided array needs no care."""
    index = share.type
    size = builder.mul(array.nitems, array.itemsize)
    lines = builder.select(builder.icmp_signed("<=", size, index(_NEAR_CACHE)), builder.lshr(size, index(6)), index(0))
    length = builder.add(builder.udiv(lines, shares), index(1))
    first = builder.mul(length, share)
    memory = builder.bitcast(array.data, ir.IntType(8).as_pointer())
    flag = ir.IntType(32)
    hint = ir.FunctionType(ir.VoidType(), [memory.type, flag, flag, flag])
    function = cgutils.get_or_insert_function(builder.module, hint, "llvm.prefetch.p0")
    with cgutils.for_range_slice(builder, first, builder.add(first, length), index(1)) as (line, _):
        # To be read, from the second level, as data.
        builder.call(function, [builder.gep(memory, [builder.shl(line, index(6))]), flag(0), flag(2), flag(1)])


# By the loop's name: what writes its instructions, and the type that it returns.
EMITTERS: dict[str, tuple[Callable[..., Any], Any]] = {
    "inner": (_emit_inner, types.complex128),
    "add_four_inners": (_emit_four_inners, types.none),
    "scale_into": (_emit_scale, types.none),
    "weigh_into": (_emit_weigh, types.none),
    "subtract": (_emit_subtract, types.none),
    "multiply": (_emit_multiply, types.none),
    "phasor": (_emit_phasor, types.complex128),
    "phasors": (_emit_phasors, types.none),
    "phasor_slopes": (_emit_phasor_slopes, types.none),
    "sum_of": (_emit_sum, types.complex128),
    "prefetch": (_emit_prefetch, types.none),
    "project": (_emit_project, types.none),
}
