"""How derivatives are taken on an uneven mesh. `band_kernels` has the operator's weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pricebench.methods.grid.settings import Convection, Rule
from pricebench.problems.views import Array


@dataclass(frozen=True)
class Stencil:
    """How derivatives along one axis are taken."""

    nodes: Array
    """In the axis's own coordinate."""
    rules: Sequence[Rule]
    convection: Convection
    is_log: bool

    def upwinded(self, diffusion: Array, drift: Array) -> NDArray[np.bool_]:
        """Which nodes take a one-sided first derivative; empty for none. Coefficients are (before, n, after)."""
        marks = np.ones(0 if self.convection == "central" else drift.shape, bool)
        if self.convection == "peclet":
            gaps, drift = np.diff(self.nodes)[:, None], drift[:, 1:-1]
            marks[:, 1:-1] = np.maximum(gaps[1:] * drift, -gaps[:-1] * drift) > 2 * diffusion[:, 1:-1]
        return marks.ravel()


def central_reciprocals(nodes: Array) -> Array:
    """1 / (next − previous node), and 0 on the edges, where cross terms are dropped."""
    reciprocals = np.zeros_like(nodes)
    reciprocals[1:-1] = 1 / (nodes[2:] - nodes[:-2])
    return reciprocals


def reading_weights(nodes: Array, point: float, points: int = 6) -> tuple[slice, Array]:
    """The nodes around `point`, and rows of weights for their polynomial's value and first two derivatives."""
    points = min(points, nodes.size)
    first = min(max(int(nodes.searchsorted(point)) - points // 2, 0), nodes.size - points)
    offsets = (nodes[first : first + points] - point).tolist()
    columns = []
    for j, own in enumerate(offsets):
        # The lowest three Taylor coefficients of the Lagrange polynomial, built one factor at a time.
        value, slope, bend = 1.0, 0.0, 0.0
        for other in offsets[:j] + offsets[j + 1 :]:
            gap = own - other
            value, slope, bend = -other * value / gap, (value - other * slope) / gap, (slope - other * bend) / gap
        columns.append((value, slope, 2 * bend))
    return slice(first, first + points), np.array(columns).T
