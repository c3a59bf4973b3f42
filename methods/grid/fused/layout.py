"""A system's nodes and operator, laid out for vector registers.

A *row* is one node of the first axis, and a *column* one of the others together. The grid is a stack of *planes*, one
for each node of the middle axis; in two factors there is one. The last axis is cut into four sections, one to a lane.
A *strip* holds, row after row, the four columns that have the same place in their sections, so a column's neighbours
are in whole other strips. A strip at each end of a plane copies the neighbours that lie in another section. Where an
edge has no neighbour, the third node of its one-sided difference stands in. Each strip starts with two rows of zeros,
and is padded to a multiple of four rows.

Every coefficient that varies by row must be a function of the row times one of the column. The operator then needs
no table of the grid's size.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pricebench.methods.grid.band_kernels import as_product
from pricebench.methods.grid.operator import band_along
from pricebench.methods.grid.stencils import central_reciprocals
from pricebench.methods.grid.stepping import WHOLE
from pricebench.methods.grid.system import System
from pricebench.problems.views import Array, Coefficient

Indices = NDArray[np.int64]
Shape = tuple[int, int, int, int, int]
"""The nodes of the first, middle and last axes, the length of a section, and the distance between strips."""
Grid = tuple[Shape, Array, Array, Indices]
"""The shape, the tables by row and by strip, and pairs of a copy's place in a plane and its original's."""
GRID = "Tuple((UniTuple(i8, 5), f8[::1], f8[::1], i8[::1]))"

# A row's numbers: its neighbours' weights for a unit of variance and of drift, and its factors in the cross terms.
LOWER_VARIANCE, LOWER_DRIFT, UPPER_VARIANCE, UPPER_DRIFT, ROW_CROSS, ROW_MIDDLE_CROSS, ROW = range(7)
# A strip's vectors. LEFT and RIGHT are along the last axis, and DOWN and UP along the middle one.
# SHARE is the first axis's share of the rate, and CENTRE the weight of a node's own value but for
# that axis's differences. EDGES are the weights of the nearest node and the next, in the first row and in the last.
VARIANCE, DRIFT, SHARE, CENTRE, LEFT, RIGHT, DOWN, UP, CROSS, MIDDLE_CROSS, INNER_CROSS, EDGES = range(0, 48, 4)
STRIP = EDGES + 16
FIRST_ROW = 8


@dataclass(frozen=True)
class Layout:
    grid: Grid
    columns: Indices
    """For each lane of each strip but the end ones, its column; past the last for padding."""
    bands: Array
    """For the last axis and the middle one, the rows lower, centre and upper by column."""
    fars: tuple[Array, Array]

    @property
    def size(self) -> int:
        _, planes, _, section, stride = self.grid[0]
        return planes * (section + 2) * stride + FIRST_ROW


def layout_of(system: System) -> Layout | None:
    """None unless there are two or three factors, with coefficients that are fixed and of the form above."""
    shape, count = system.shape, len(system.shape)
    if count not in (2, 3) or system.frame.diffusion.varies_in_time or system.pinned.size:
        return None
    given = system.coefficients(0.0)
    covariance, drift, share = given.covariance, given.drift, given.rate / count
    within = [share, *drift[1:], *(each for row in covariance[1:] for each in row[1:])]
    if system.convection != "central" or any(np.ndim(each) == count and np.shape(each)[0] > 1 for each in within):
        return None
    n0, n1, n2 = shape[0], math.prod(shape[1:-1]), shape[-1]
    by_row, table = np.zeros((4, n0)), np.zeros((STRIP // 4, n1 * n2 + 1))
    by_column = {slot: row[:-1].reshape(1, *shape[1:]) for slot, row in zip(range(0, STRIP, 4), table, strict=True)}
    varying = zip((VARIANCE, DRIFT, CROSS, MIDDLE_CROSS), (covariance[0][0], drift[0], *covariance[0][:0:-1]), strict=False)
    if not all(_split(each, by_row[number], by_column[slot]) for number, (slot, each) in enumerate(varying)):
        return None

    by_column[SHARE][:] = share
    reciprocals = [central_reciprocals(stencil.nodes) for stencil in system.stencils]
    by_column[CROSS] *= reciprocals[-1]
    if count == 3:
        by_column[MIDDLE_CROSS] *= reciprocals[1][:, None]
        by_column[INNER_CROSS][:] = covariance[1][2] * reciprocals[1][:, None] * reciprocals[2]
    bands, fars = np.zeros((2, 3, n1 * n2)), [np.zeros((2, n1)), np.zeros((2, n2))]
    for number, slot in enumerate((LEFT, DOWN)[: count - 1]):
        axis = count - 1 - number
        band = band_along(axis, shape, system.stencils[axis], WHOLE, covariance[axis][axis], drift[axis], share, 1.0)
        bands[number], fars[number] = band.spread_over(n1 * n2)
        lower, upper = (by_column[each].reshape(-1, band.n, band.after) for each in (slot, slot + 4))
        lower.ravel()[:], upper.ravel()[:] = bands[number, 0], bands[number, 2]
        lower[:, 0], upper[:, -1] = fars[number].reshape(2, -1, band.after)
    table[CENTRE // 4, :-1] = bands[0, 1] + bands[1, 1] - table[SHARE // 4, :-1]
    table[EDGES // 4 :, :-1] = _edge_weights(system, by_row, table[:2, :-1])

    rows = np.zeros((n0, ROW))
    rows[1:-1, :ROW_CROSS] = _row_weights(system, by_row)
    rows[:, ROW_CROSS:] = (by_row[2:] * reciprocals[0]).T
    lengths, columns, copies = _places(n0, n1, n2)
    strips = table[:, columns.reshape(-1, 4)].transpose(1, 0, 2).ravel()
    return Layout((lengths, rows.ravel(), strips, copies), columns, bands, (fars[0], fars[1]))


def _split(coefficient: Coefficient, by_row: Array, by_column: Array) -> bool:
    """Write it as the product of the two, if it is one."""
    if np.ndim(coefficient) < by_column.ndim or np.shape(coefficient)[0] == 1:
        by_row[:], by_column[:] = 1.0, coefficient
        return True
    table = np.ascontiguousarray(coefficient, float)
    column = np.empty(table.shape[1:])
    is_product = as_product(table.reshape(by_row.size, -1), by_row, column.ravel())
    by_column[:] = column
    return is_product


def _row_weights(system: System, by_row: Array) -> Array:
    """The inner rows' neighbours, from a band of two lines: one with the variance alone, and one with the drift."""
    alone = by_row[:2].T * np.eye(2)[:, None]
    band = band_along(0, alone.shape[1:], system.stencils[0], WHOLE, alone[0], alone[1], 0.0, 1.0)
    lower, _, upper = band.weights.reshape(3, -1, 2)[:, 1:-1]
    return np.concatenate([lower, upper], axis=1)


def _edge_weights(system: System, by_row: Array, by_column: Array) -> list[Array]:
    """These follow the drift's sign, and so are no product. They come from a band of the three rows at each end."""
    ends, width = [0, 1, 2, -3, -2, -1], by_column.shape[1]
    stencil = replace(system.stencils[0], nodes=system.stencils[0].nodes[ends])
    variance, drift = by_row[:2, ends, None] * by_column[:, None]
    band = band_along(0, variance.shape, stencil, WHOLE, variance, drift, 0.0, 1.0)
    return [band.weights[2, :width], band.far[0], band.weights[0, -width:], band.far[1]]


@lru_cache(maxsize=32)
def _places(n0: int, n1: int, n2: int) -> tuple[Shape, Indices, Indices]:
    # An odd number of cache lines from strip to strip spreads them over the cache.
    section, stride = -(-n2 // 4), -(-n0 // 4) * 16 + FIRST_ROW
    last = np.arange(section)[:, None] + section * np.arange(4)
    columns = np.where(last < n2, last + n2 * np.arange(n1)[:, None, None], n1 * n2).ravel()

    def place(node: int, lane: int) -> int:
        return (node - lane * section + 1) * stride + FIRST_ROW + lane

    copied = {(lane * section + offset, lane) for lane in range(4) for offset in (-1, section)}
    copied |= {(n2, n2 // section)} if n2 < 4 * section else set()
    pairs = []
    for node, lane in sorted(each for each in copied if each[0] <= n2):
        original = {-1: 2, n2: n2 - 3}.get(node, node)
        pairs.append((place(node, lane), place(original, original // section)))
    return (n0, n1, n2, section, stride), columns, np.array(pairs).ravel()
