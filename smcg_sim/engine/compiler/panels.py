"""Stores a Hermitian matrix with its elements in the lanes: both halves, in panels of WIDTH rows.

The header holds the factor, and then a flag that is set if a write may have made the matrix non-
Hermitian. Space for a second matrix follows the first, for `solve`.
"""

from collections.abc import Iterator
from typing import NamedTuple

from smcg_sim.engine.compiler.layout import WIDTH
from smcg_sim.engine.compiler.llvm import (
    Address,
    ComplexValue,
    Sum,
    Value,
    constant,
    count_up,
    reciprocal,
    repeat,
)
from smcg_sim.engine.compiler.lowering import FOLD, Statement, Vector
from smcg_sim.engine.vectors import Hermitian, solve_in_place


class Panels(NamedTuple):
    data: Address
    size: Value

    def count(self) -> Value:  # type: ignore[override]
        return self.data.blocks(self.size)

    def blocks(self) -> Value:
        return self.count() * self.count() * WIDTH + 1

    def column(self, panel: Value, k: Value) -> Address:
        return self.data.block(panel * self.count() * WIDTH + k + 1)

    def element(self, j: Value, k: Value) -> Address:
        return self.column(j // WIDTH, k) + j % WIDTH

    def get(self, j: Value, k: Value) -> ComplexValue:
        return self.element(j, k).load_complex().times(self.data.load())

    def set(self, j: Value, k: Value, z: ComplexValue) -> None:
        """Write one element. Anything but a real change on the diagonal sets the header's flag."""
        builder = self.size.builder
        with builder.if_then(builder.or_(j.differs(k), z.im.differs(self.get(j, k).im))):
            (self.data + 1).store(constant(builder, 1.0))
        self.element(j, k).store_complex(z.times(reciprocal(self.data.load())))

    def columns(self, panel: Value, x: Vector) -> Iterator[tuple[Address, ComplexValue]]:
        """Emit a loop along a panel, giving each column's block and that column's element of x."""
        with repeat(self.count()) as k:
            tile = self.column(panel, k * WIDTH)
            elements = x.data.block(k)
            for lane in range(WIDTH):
                yield tile.block(lane), (elements + lane).load_complex()

    def multiply(self, result: Vector, x: Vector) -> None:
        """Emit result ← Hx, without the factor."""
        with repeat(self.count()) as j:
            total = Sum(self.data)
            for column, element in self.columns(j, x):
                total.add_product(column.load_block(), element)
            result.data.block(j).store_complex(total.result())

    def set_factor(self, statement: Statement, factor: Value) -> None:
        """Store a new factor. One that is far from 1 is multiplied into the elements."""
        builder, asymmetric = factor.builder, (self.data + 1).load()
        self.data.store(factor)
        with builder.if_then(factor.outside(1 / FOLD, FOLD).raw, likely=False):
            self.data.store(constant(builder, 1.0))
            statement.bridge.call(fold, self, factor, asymmetric)
            (self.data + 1).store(asymmetric)

    def add_outer(self, _: Statement, alpha: Value, v: Vector) -> None:
        """Emit H ← H + α·vvᴴ."""
        weight = alpha * reciprocal(self.data.load())
        with repeat(self.count()) as j:
            left = v.block(j).times(weight)
            for column, element in self.columns(j, v):
                column.store_complex(column.load_block().plus_product(left, element.conj()))

    def solve(self, statement: Statement, x: Vector, loading: Value) -> None:
        """Emit x ← (H + loading·I)⁻¹x."""
        spare = Panels(self.data.block(self.blocks()), self.size)
        builder = loading.builder
        spare.data.copy_from(self.data, self.blocks())
        scratch = statement.reserve(2 * self.count())
        with builder.if_else(self.size.below(constant(builder, WIDTH + 1))) as (small, large):
            with small:
                statement.bridge.call(solve_in_place, spare, x, loading)
            with large:
                spare.solve_by_columns(x, loading, scratch)

    def solve_by_columns(self, x: Vector, loading: Value, scratch: Address) -> None:
        """Solve as `solve_in_place` does, but with SIMD, one column of L at a time."""
        pivots, row = scratch, scratch + self.size
        unscale = reciprocal(self.data.load())
        zero = constant(loading.builder, 0.0)
        with repeat(self.size) as j:
            with count_up(0, j) as k:
                entry = self.element(j, k).load_complex().times((pivots + k).load())
                (row + 2 * k).store(entry.re)
                (row + 2 * k + 1).store(-entry.im)
            with count_up(j // WIDTH, self.count()) as panel:
                total = Sum(self.data)
                with count_up(0, j) as k:
                    entry = ComplexValue((row + 2 * k).load(), (row + 2 * k + 1).load())
                    total.add_product(self.column(panel, k).load_block(), entry)
                column = self.column(panel, j)
                column.store_complex(column.load_block().plus(-total.result()))
            pivot = self.element(j, j).load() + loading * unscale
            (pivots + j).store(pivot)
            with count_up(j // WIDTH * WIDTH, j + 1) as i:
                self.element(i, j).store_complex(ComplexValue(zero, zero))
            known, inverse = -x.get(j), reciprocal(pivot)
            with count_up(j // WIDTH, self.count()) as panel:
                block = self.column(panel, j).load_block().times(inverse)
                self.column(panel, j).store_complex(block)
                x.data.block(panel).store_complex(x.block(panel).plus_product(block, known))
        with repeat(self.size) as back:
            j, total = self.size - 1 - back, Sum(self.data)
            with count_up(j // WIDTH, self.count()) as panel:
                total.add_product(self.column(panel, j).load_block().conj(), x.block(panel))
            scaled = x.get(j).times(unscale * reciprocal((pivots + j).load()))
            x.set(j, scaled.plus(-total.result().map(Value.total)))


def fold(H: Hermitian, factor: float, asymmetric: float) -> None:
    """Set H ← factor·(H + Hᴴ)/2, or factor·H if it is asymmetric on purpose.

    Rounding makes the elements drift from Hermitian as fast as the factor grows. This runs as
    ordinary compiled Python.
    """
    for j in range(len(H)):
        for k in range(j + 1):
            lower, upper = H[j, k], H[k, j]
            if not asymmetric:
                lower = 0.5 * (lower + upper.conjugate())
                upper = lower.conjugate()
            H[j, k], H[k, j] = factor * lower, factor * upper
