"""The arrays that the kernels work on, and the sharing of a large grid among threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from pricebench.limits import allowed_threads
from pricebench.methods.grid.fused.exercise_kernels import LINES, RULES, Lines, exercise, factorise_lines
from pricebench.methods.grid.fused.layout import size_of
from pricebench.methods.grid.fused.run_kernels import convert, set_source, whole_steps
from pricebench.methods.grid.fused.stage_kernels import (
    ENDS,
    Factors,
    Weights,
    factorise_axes,
    first_half,
    refresh_copies,
    second_half,
)
from pricebench.methods.grid.fused.tables import Tables, tables_of
from pricebench.methods.grid.stepping import Floors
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
        self._factors: Factors = 0.0, pivots, np.empty(n1 * section * ENDS), np.empty(8 * n1 * n2)
        reaches = [
            float((nodes[end + 2 * way] - nodes[end]) / (nodes[end + way] - nodes[end]))
            for end, way in ((0, 1), (-1, -1))
        ]
        self._lines: Lines = (0.0, reaches[0], reaches[1]), _NOTHING, _NOTHING

    def step(
        self, u: Array, dt: float, theta: float, second: Weights, source: Array | None, floors: Floors | int
    ) -> None:
        """Douglas's stage, and then one with the weights `second` unless all are 0.

        Where those weight the first stage's result itself, that is added to u as well. There are so many steps, or
        one for each floor. Exercise takes `source` as its push, and updates it.
        """
        first = [dt, dt, 0.0, source is not None]
        stages = [[*first, second[2] != 0, False], [*second, 0.0, 1.0, True]] if any(second) else [[*first, 1.0, True]]
        self._take(u, dt, theta * dt, np.array(stages), source, floors)

    def damp(self, u: Array, dt: float, source: Array | None, floors: Floors | int) -> None:
        """The same with the steps of `Stepper.damp`."""
        half = [0.0, dt / 2, 1.0, 0.0 if source is None else 0.5, 0.0, True]
        self._take(u, dt, dt / 2, np.array([half, half]), source, floors)

    def _take(
        self, u: Array, dt: float, weight: float, stages: Array, source: Array | None, floors: Floors | int
    ) -> None:
        tables, grid = self._tables, self._grid
        table, rule = (
            (np.empty((floors, 0)), 0) if isinstance(floors, int) else (floors.values, RULES.index(floors.rule))
        )
        if weight != self._factors[0]:
            self._factors = weight, *self._factors[1:]
            factorise_axes(self._factors, grid, tables.bands, tables.fars)
        if rule == LINES:
            self._factorise_lines(dt / 2)
        if (source is not None or table.size) and not self._moves.size:
            self._moves = _aligned(self._u.size)
        convert(self._u, u, 1.0, True, grid, tables.columns)
        if source is not None:
            convert(self._moves, source, dt, True, grid, tables.columns)
        if u.size >= _FEWEST_NODES_FOR_THREADS and allowed_threads() > 1:
            self._in_threads(stages, table, rule, allowed_threads())
        else:
            arrays = self._u, self._predicted, self._sums, self._moves, self._spare
            whole_steps(arrays, stages, self._factors, table, rule, self._lines, grid, tables.columns)
        convert(self._u, u, 1.0, False, grid, tables.columns)
        if source is not None and table.size:
            convert(self._moves, source, 1 / dt, False, grid, tables.columns)

    def _factorise_lines(self, weight: float) -> None:
        (known, *reaches), *pivots = self._lines
        if weight != known:
            upward, downward = pivots if known else (_aligned(self._u.size) for _ in pivots)
            self._lines = (weight, reaches[0], reaches[1]), upward, downward
            factorise_lines(self._lines, self._grid, self._spare)

    def _in_threads(self, stages: Array, floors: Array, rule: int, count: int) -> None:
        """As `whole_steps`. Every node meets the same instructions however the work is cut, so no digit changes."""
        u, sums, moves, grid, factors = self._u, self._sums, self._moves, self._grid, self._factors
        n0, n1, _, section, _ = grid[0]
        places, strips, groups = (
            list(pairwise(total * part // count for part in range(count + 1)))
            for total in (section, n1 * section, (n0 + 3) // 4)
        )
        spares = [_aligned(self._spare.size) for _ in range(count)]

        def along(part: int, x: Array, v: Array, stage: list[float]) -> None:
            a, b, c, share, _, _ = stage
            if share:
                set_source(sums, moves, share, grid, *places[part])
            first_half(x, sums, v, (a, b, c), factors, grid, spares[part], *places[part])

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
                for stage in stages.tolist():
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
