"""Stores a Hermitian matrix with runs in the lanes: its lower triangle, in pairs of rows.

It stands for factor·(stored + weight·vvᴴ). The last rank-one update stays pending until the next
product, so that a snapshot takes one pass over half the matrix. A write that changes nothing for a
run leaves its bits as they were, so a step that only some runs need does not affect the others.
"""

from typing import NamedTuple

from smcg_sim.engine.compiler.layout import PAIR
from smcg_sim.engine.compiler.llvm import (
    Address,
    ComplexValue,
    Total,
    Value,
    constant,
    count_up,
    outlined,
    reciprocal,
    repeat,
)
from smcg_sim.engine.compiler.lowering import FOLD, Statement, Vector, Window
from smcg_sim.engine.vectors import solve_in_place


class Triangle(NamedTuple):
    data: Address  # the header: the factor and the weight, as one complex number
    size: Value

    def pairs(self) -> Value:
        return self.data.blocks(self.size)

    def blocks(self) -> Value:
        return self.pairs() * (self.pairs() + 2) + 1

    def pending(self) -> Vector:
        return Vector(self.data.block(1), self.size)

    def column(self, pair: Value, k: Value | int) -> Address:
        return self.data.block(1 + self.pairs() + pair * (pair + 1) + k)

    def _lower(self, j: Value, k: Value) -> tuple[Address, ComplexValue, Value]:
        """Return an entry's address in the triangle, its pending update, and its imaginary sign."""
        mirrored, v = j.compare("<", k), self.pending()
        row, column = mirrored.choose(k, j), mirrored.choose(j, k)
        update = v.get(row).times(self.data.load_complex().im).times(v.get(column).conj())
        one = constant(j.builder, 1.0)
        sign = j.compare("==", k).choose(0.0 * one, mirrored.choose(-one, one))
        return self.column(row // PAIR, column).element(row % PAIR), update, sign

    def get(self, j: Value, k: Value) -> ComplexValue:
        place, update, sign = self._lower(j, k)
        re, im = place.load_complex().plus(update).times(self.data.load_number())
        return ComplexValue(re, im * sign)

    def set(self, j: Value, k: Value, z: ComplexValue) -> None:
        place, update, sign = self._lower(j, k)
        old = self.get(j, k)
        new = (
            ComplexValue(z.re, z.im * sign).times(reciprocal(self.data.load_number())).plus(-update)
        )
        same = old.re.compare("==", z.re) & old.im.compare("==", z.im)
        place.store_complex(ComplexValue(*map(same.choose, place.load_complex(), new)))

    def set_factor(self, _: Statement, factor: Value) -> None:
        builder, weight = factor.builder, self.data.load_complex().im
        factor = factor.spread(self.data.runs)
        one = constant(builder, 1.0)
        outside = factor.outside(1 / FOLD, FOLD)
        self.data.store(outside.choose(one, factor))
        with builder.if_then(outside.anywhere(), likely=False):
            by = outside.choose(factor, one)
            self.data.store_complex(ComplexValue(self.data.load_number(), weight * by))
            with repeat(self.pairs() * (self.pairs() + 1)) as k:
                place = self.column(constant(builder, 0), k)
                place.store_complex(place.load_block().times(by))

    def add_outer(self, statement: Statement, alpha: Value, v: Vector) -> None:
        factor, weight = self.data.load_complex()
        with alpha.builder.if_then(weight.compare("!=", 0.0).anywhere(), likely=False):
            outlined(_update, self.data, self.size)
        statement.write(self.pending(), v)
        self.data.store_complex(ComplexValue(factor, alpha * reciprocal(factor)))

    def multiply(self, result: Vector, x: Vector) -> None:
        outlined(_update_and_multiply, self.data, self.size, result.data, x.data)

    def solve(self, statement: Statement, x: Vector, loading: Value) -> None:
        square = Window(statement.reserve(self.size * self.pairs()), self.size, self.size)
        with repeat(self.size) as j, repeat(j + 1) as k:
            square.set(j, k, self.get(j, k))
        statement.bridge.call(solve_in_place, square, x, loading.spread(self.data.runs))


def _update(data: Address, size: Value) -> None:
    _one_pass(Triangle(data, size), None, None)


def _update_and_multiply(data: Address, size: Value, result: Address, x: Address) -> None:
    _one_pass(Triangle(data, size), Vector(result, size), Vector(x, size))


def _one_pass(H: Triangle, result: Vector | None, x: Vector | None) -> None:
    """Apply the pending update. If x is given, also set result ← Hx, without the factor."""
    factor, weight = H.data.load_complex()
    v = H.pending()
    with repeat(H.pairs()) as pair:
        left = v.block(pair).times(weight)
        # The 2 × 2 block on the diagonal has two real entries, and one between them.
        u0, u1 = left.halves()
        v0, v1 = v.block(pair).halves()
        first = H.column(pair, pair * PAIR)
        second = H.column(pair, pair * PAIR + 1) + H.data.runs
        between = (first + H.data.runs).load_complex().plus_product(u1, v0.conj())
        d0, d1 = (
            place.load_complex().plus_product(u, entry.conj()).re
            for place, u, entry in ((first, u0, v0), (second, u1, v1))
        )
        first.store(d0)
        second.store(d1)
        (first + H.data.runs).store_complex(between)
        if x:
            x_pair = x0, x1 = x.block(pair).halves()
            totals = [
                Total(x0.times(d0).plus_product(between.conj(), x1)),
                Total(x1.times(d1).plus_product(between, x0)),
            ]
        with count_up(0, pair) as earlier:
            for half in range(PAIR):
                place, k = H.column(pair, earlier * PAIR + half), half * H.data.runs
                right = (v.data.block(earlier) + k).load_complex().conj()
                entries = place.load_block().plus_product(left, right)
                place.store_complex(entries)
                if x and result:
                    target = result.data.block(earlier) + k
                    mirrored = target.load_complex()
                    element = (x.data.block(earlier) + k).load_complex()
                    for total, entry, x_row in zip(totals, entries.halves(), x_pair, strict=True):
                        total.add_product(entry, element)
                        mirrored = mirrored.plus_product(entry.conj(), x_row)
                    target.store_complex(mirrored)
        if result:
            for row, total in enumerate(totals):
                (result.data.block(pair) + row * H.data.runs).store_complex(total.result())
    H.data.store_complex(ComplexValue(factor, constant(factor.builder, 0.0)))
