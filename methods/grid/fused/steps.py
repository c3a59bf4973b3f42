"""The arrays that the kernels work on, and the calls that take runs of steps on them."""

from collections.abc import Sequence
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from pricebench.limits import allowed_threads, checkpoint
from pricebench.methods.grid.exercise_kernels import LINES, numbered
from pricebench.methods.grid.fused.exercise_kernels import Lines, factorise_lines
from pricebench.methods.grid.fused.explicit_kernels import explicit_steps
from pricebench.methods.grid.fused.layout import size_of
from pricebench.methods.grid.fused.run_kernels import convert, whole_steps
from pricebench.methods.grid.fused.stage_kernels import ENDS, Factors, factorise_axes
from pricebench.methods.grid.fused.tables import Tables, tables_of
from pricebench.methods.grid.fused.team import together
from pricebench.methods.grid.stepping import Floors, Leg, Stage
from pricebench.methods.grid.system import System
from pricebench.problems.views import Array

_FEWEST_NODES_FOR_THREADS = 100_000
_NODE_STEPS_BETWEEN_CHECKPOINTS = 2**22
_NOTHING = np.empty(0)

Scheme = tuple[float, float, Sequence[Stage]]
"""A step's length, its θ, and its stages."""


def _aligned(size: int) -> Array:
    """Zeros that start on a cache line."""
    spare = np.zeros(size + 8)
    return spare[-spare.__array_interface__["data"][0] % 64 // 8 :][:size]


class FusedSteps:
    """Serves steps of any length on one system, and factorises again when that changes."""

    def __init__(self, tables: Tables, nodes: Array) -> None:
        self._tables, self._grid = tables, tables.grid
        _, n1, n2, section, stride = tables.grid[0]
        self._u, self._predicted, self._sums, pivots = _aligned(4 * size_of(tables.grid[0])).reshape(4, -1)
        self._moves, self._spare = _NOTHING, _aligned(max(5 * stride, 64 * section))
        self._fourth = _NOTHING
        self._factors: Factors = 0.0, pivots, np.empty(n1 * section * ENDS), np.empty(8 * n1 * n2)
        reaches = [
            float((nodes[end + 2 * way] - nodes[end]) / (nodes[end + way] - nodes[end]))
            for end, way in ((0, 1), (-1, -1))
        ]
        self._lines: Lines = (0.0, reaches[0], reaches[1]), _NOTHING, _NOTHING

    def take(self, u: Array, legs: Sequence[Leg], scheme: Scheme, source: Array | None, floors: Floors | None) -> None:
        """With a floor for each step, exercise takes `source` as its push, and updates it."""
        (own_dt, theta, stages), tables, grid = scheme, self._tables, self._grid
        table, rule = numbered(floors or sum(leg.steps for leg in legs))
        threads = min(allowed_threads(), grid[0][3]) if u.size >= _FEWEST_NODES_FOR_THREADS else 1
        longest, first, held_dt = max(1, threads * _NODE_STEPS_BETWEEN_CHECKPOINTS // u.size), 0, legs[0].dt
        self._bring_in(u, held_dt, source, table)
        spares = self._spare if threads == 1 else _aligned(threads * self._spare.size)
        arrays = self._u, self._predicted, self._sums, self._moves, spares
        for dt, steps, is_damped in legs:
            if is_damped:
                listed = np.array([(0.0, dt / 2, 1.0, (source is not None) / 2, 0.0, 1.0)] * 2)
            else:
                listed = np.array([(a * (dt / own_dt), b * (dt / own_dt), c, *rest) for (a, b, c), *rest in stages])
            self._factorise_axes(dt / 2 if is_damped else theta * dt)
            if rule == LINES:
                self._factorise_lines(dt / 2)
            if source is not None and dt != held_dt:
                self._moves *= dt / held_dt
            for start in range(first, first + steps, longest):
                checkpoint()
                part = table[start : min(start + longest, first + steps)]
                given = arrays, listed, self._factors, part, rule, self._lines, grid, tables.columns
                together(partial(whole_steps, *given), threads)
            first, held_dt = first + steps, dt
        self._bring_out(u, held_dt, source, table)

    def run(self, dt: float, moves: Array, u: Array, push: Array | None, floors: Floors | int) -> None:
        """So many steps of a program with no solve, or one for each floor."""
        table, rule = numbered(floors)
        if rule == LINES:
            self._factorise_lines(dt / 2)
        if not self._fourth.size:
            self._fourth = _aligned(self._u.size)
        self._bring_in(u, dt, push, table)
        registers = self._u, self._predicted, self._sums, self._fourth, self._u if push is None else self._moves
        explicit_steps(
            registers, self._moves, moves, table, rule, self._lines, self._grid, self._tables.columns, self._spare
        )
        self._sums.fill(0.0)
        self._bring_out(u, dt, push, table)

    def _bring_in(self, u: Array, dt: float, source: Array | None, floors: Array) -> None:
        if (source is not None or floors.size) and not self._moves.size:
            self._moves = _aligned(self._u.size)
        convert(self._u, u, 1.0, True, self._grid)
        if source is not None:
            convert(self._moves, source, dt, True, self._grid)

    def _bring_out(self, u: Array, dt: float, source: Array | None, floors: Array) -> None:
        convert(self._u, u, 1.0, False, self._grid)
        if source is not None and floors.size:
            convert(self._moves, source, 1 / dt, False, self._grid)

    def _factorise_axes(self, weight: float) -> None:
        if weight != self._factors[0]:
            self._factors = weight, *self._factors[1:]
            factorise_axes(self._factors, self._grid, self._tables.bands, self._tables.fars)

    def _factorise_lines(self, weight: float) -> None:
        (known, *reaches), *pivots = self._lines
        if weight != known:
            upward, downward = pivots if known else _aligned(2 * self._u.size).reshape(2, -1)
            self._lines = (weight, reaches[0], reaches[1]), upward, downward
            factorise_lines(self._lines, self._grid, self._spare)


_known: WeakKeyDictionary[System, FusedSteps | None] = WeakKeyDictionary()


def fused_steps(system: System) -> FusedSteps | None:
    """None if the system does not suit the kernels."""
    if system not in _known:
        tables = tables_of(system)
        _known[system] = FusedSteps(tables, system.axes[0].nodes) if tables else None
    return _known[system]
