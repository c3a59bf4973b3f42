"""The arrays that the kernels work on, and the sharing of a large grid among threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from pricebench.limits import allowed_threads
from pricebench.methods.grid.exercise_kernels import LINES, numbered
from pricebench.methods.grid.fused.exercise_kernels import Lines, exercise, factorise_lines
from pricebench.methods.grid.fused.explicit_kernels import explicit_steps
from pricebench.methods.grid.fused.layout import size_of
from pricebench.methods.grid.fused.run_kernels import convert, set_source, whole_steps
from pricebench.methods.grid.fused.stage_kernels import (
    ENDS,
    Factors,
    factorise_axes,
    first_half,
    refresh_copies,
    second_half,
)
from pricebench.methods.grid.fused.tables import Tables, tables_of
from pricebench.methods.grid.stepping import Floors, Stage
from pricebench.methods.grid.system import System
from pricebench.problems.views import Array

_FEWEST_NODES_FOR_THREADS = 100_000
_NOTHING = np.empty(0)


def _aligned(size: int) -> Array:
    """Zeros that start on a cache line."""
    spare = np.zeros(size + 8)
    return spare[-spare.__array_interface__["data"][0] % 64 // 8 :][:size]


class FusedSteps:
    """Serves steps of any length on one system, and factorises again when that changes."""

    def __init__(self, tables: Tables, nodes: Array) -> None:
        self._tables, self._grid = tables, tables.grid
        _, n1, n2, section, stride = tables.grid[0]
        self._u, self._predicted, self._sums, pivots = (_aligned(size_of(tables.grid[0])) for _ in range(4))
        self._moves, self._spare = _NOTHING, _aligned(max(5 * stride, 64 * section))
        self._fourth = _NOTHING
        self._factors: Factors = 0.0, pivots, np.empty(n1 * section * ENDS), np.empty(8 * n1 * n2)
        reaches = [
            float((nodes[end + 2 * way] - nodes[end]) / (nodes[end + way] - nodes[end]))
            for end, way in ((0, 1), (-1, -1))
        ]
        self._lines: Lines = (0.0, reaches[0], reaches[1]), _NOTHING, _NOTHING

    def take(
        self, u: Array, dt: float, weight: float, stages: Sequence[Stage], source: Array | None, floors: Floors | int
    ) -> None:
        """So many steps, or one for each floor. Exercise takes `source` as its push, and updates it."""
        tables, grid = self._tables, self._grid
        if weight != self._factors[0]:
            self._factors = weight, *self._factors[1:]
            factorise_axes(self._factors, grid, tables.bands, tables.fars)
        with self._holding(u, dt, source, floors) as (table, rule):
            if u.size >= _FEWEST_NODES_FOR_THREADS and allowed_threads() > 1:
                self._in_threads(stages, table, rule, allowed_threads())
            else:
                arrays = self._u, self._predicted, self._sums, self._moves, self._spare
                listed = np.array([[*stage.weights, *stage[1:]] for stage in stages], float)
                whole_steps(arrays, listed, self._factors, table, rule, self._lines, grid, tables.columns)

    def run(self, dt: float, moves: Array, u: Array, push: Array | None, floors: Floors | int) -> None:
        """The same for a program with no solve."""
        with self._holding(u, dt, push, floors) as (table, rule):
            if not self._fourth.size:
                self._fourth = _aligned(self._u.size)
            registers = self._u, self._predicted, self._sums, self._fourth, self._u if push is None else self._moves
            explicit_steps(
                registers, self._moves, moves, table, rule, self._lines, self._grid, self._tables.columns, self._spare
            )
            self._sums.fill(0.0)

    @contextmanager
    def _holding(self, u: Array, dt: float, source: Array | None, floors: Floors | int) -> Iterator[tuple[Array, int]]:
        """Keep u and its source in strips meanwhile. Gives a row for each step, and the exercise rule."""
        grid, columns = self._grid, self._tables.columns
        table, rule = numbered(floors)
        if rule == LINES:
            self._factorise_lines(dt / 2)
        if (source is not None or table.size) and not self._moves.size:
            self._moves = _aligned(self._u.size)
        convert(self._u, u, 1.0, True, grid, columns)
        if source is not None:
            convert(self._moves, source, dt, True, grid, columns)
        yield table, rule
        convert(self._u, u, 1.0, False, grid, columns)
        if source is not None and table.size:
            convert(self._moves, source, 1 / dt, False, grid, columns)

    def _factorise_lines(self, weight: float) -> None:
        (known, *reaches), *pivots = self._lines
        if weight != known:
            upward, downward = pivots if known else (_aligned(self._u.size) for _ in pivots)
            self._lines = (weight, reaches[0], reaches[1]), upward, downward
            factorise_lines(self._lines, self._grid, self._spare)

    def _in_threads(self, stages: Sequence[Stage], floors: Array, rule: int, count: int) -> None:
        """As `whole_steps`. Every node meets the same instructions however the work is cut, so no digit changes."""
        u, sums, moves, grid, factors = self._u, self._sums, self._moves, self._grid, self._factors
        n0, n1, _, section, _ = grid[0]
        places, strips, groups = (
            list(pairwise(total * part // count for part in range(count + 1)))
            for total in (section, n1 * section, (n0 + 3) // 4)
        )
        spares = [_aligned(self._spare.size) for _ in range(count)]

        def along(part: int, x: Array, v: Array, stage: Stage) -> None:
            if stage.source:
                set_source(sums, moves, stage.source, grid, *places[part])
            first_half(x, sums, v, stage.weights, factors, grid, spares[part], *places[part])

        def across(part: int, x: Array, kept: float, is_last: bool) -> None:
            second_half(x, u, kept, is_last, factors, grid, spares[part], *groups[part])

        def hold(part: int, floor: Array) -> None:
            exercise(u, moves, floor, rule, self._lines, grid, self._tables.columns, spares[part], *strips[part])

        with ThreadPoolExecutor(count - 1) as pool:

            def shared(work: Callable[..., None], *given: object) -> None:
                others = [pool.submit(work, part, *given) for part in range(1, count)]
                work(0, *given)
                for other in others:
                    other.result()

            for floor in floors:
                v = u
                for stage in stages:
                    *_, kept, is_last = stage
                    x = sums if is_last else self._predicted
                    shared(along, x, v, stage)
                    shared(across, x, kept, bool(is_last))
                    v = u if is_last else x
                if floor.size:
                    shared(hold, floor)
                    refresh_copies(u, grid)


_known: WeakKeyDictionary[System, FusedSteps | None] = WeakKeyDictionary()


def fused_steps(system: System) -> FusedSteps | None:
    """None if the system does not suit the kernels."""
    if system not in _known:
        tables = tables_of(system)
        _known[system] = FusedSteps(tables, system.axes[0].nodes) if tables else None
    return _known[system]
