"""Runs of steps with no return to Python, and the way into and out of strips."""

from pricebench.methods.compiling import index, inlined, kernel
from pricebench.methods.grid.fused.exercise_kernels import LINES_TYPE, Lines, exercise
from pricebench.methods.grid.fused.layout import GRID, Grid, Indices
from pricebench.methods.grid.fused.stage_kernels import (
    FACTORS,
    FLAT,
    Factors,
    Part,
    first_half,
    first_row,
    join_sides,
    planes_of,
    refresh_copies,
    second_half,
)
from pricebench.methods.grid.fused.team import MEMBER, Member, meet, share
from pricebench.methods.lanes import item, load, splat, store
from pricebench.problems.views import Array

# A stage's numbers: its a, b and c, the share of `moves` that it adds, and how it ends (see `second_half`).
_SOURCE, _KEPT, _IS_LAST = range(3, 6)


@kernel(f"void({FLAT}, {FLAT}, f8, b1, {GRID})")
def convert(strips: Array, flat: Array, scale: float, is_inward: bool, grid: Grid) -> None:
    """Copy, times `scale`, from the system's own order into strips, or out of them."""
    n0, n1, n2, section, stride = grid[0]
    for j in range(n1):
        start = first_row(grid, j * section)
        for i in range(n0):
            for lane in range(4):
                p, k = start + 4 * i + lane, (i * n1 + j) * n2 + lane * section
                for place in range(min(section, n2 - lane * section)):
                    if is_inward:
                        strips[index(p + place * stride)] = scale * item(flat, k + place)
                    else:
                        flat[index(k + place)] = scale * item(strips, p + place * stride)
    if is_inward:
        refresh_copies(strips, grid, 0, n1)


@inlined
def _part(member: Member, n1: int, side: int, total: int) -> Part:
    """This thread's share of what each side has so many of. It is empty if it lies in the other side."""
    first, stop = share(member, min(n1, 2) * total)
    return side, max(first - side * total, 0), min(stop - side * total, total)


@inlined
def _set_source(sums: Array, moves: Array, weight: float, grid: Grid, places: Part) -> None:
    (_, n1, _, section, stride), (side, first, stop) = grid[0], places
    outer, way, count = planes_of(n1, side)
    for j in range(outer, outer + way * count, way):
        start = (j * (section + 2) + 1) * stride
        for p in range(start + first * stride, start + stop * stride, 4):
            store(sums, p, splat(weight) * load(moves, p))


@kernel(
    f"void(UniTuple({FLAT}, 5), f8[:, ::1], {FACTORS}, f8[:, ::1], i8, {LINES_TYPE}, {GRID}, i8[::1], {MEMBER})",
    allocates=False,
)
def whole_steps(
    arrays: tuple[Array, ...],
    stages: Array,
    factors: Factors,
    floors: Array,
    rule: int,
    lines: Lines,
    grid: Grid,
    columns: Indices,
    member: Member,
) -> None:
    """One step for each of `floors`, which are empty if nothing may be exercised. `spare` has a part for each thread.

    Every node meets the same instructions however the work is shared, so no digit depends on the threads.
    """
    (u, predicted, sums, moves, spares), (n0, n1, _, section, _) = arrays, grid[0]
    own, joints = share(member, spares.size), share(member, section)
    spare, strips, planes = spares[own[0] : own[1]], share(member, n1 * section), share(member, n1)
    for floor in range(floors.shape[0]):
        v = u
        for stage in stages:
            x = sums if stage[_IS_LAST] else predicted
            for side in range(2):
                places = _part(member, n1, side, section)
                if stage[_SOURCE]:
                    _set_source(sums, moves, stage[_SOURCE], grid, places)
                if places[1] < places[2]:
                    first_half(x, sums, v, (stage[0], stage[1], stage[2]), factors, grid, spare, places)
            meet(member)
            if n1 > 1:
                join_sides(x, factors, grid, joints[0], joints[1])
                meet(member)
            for side in range(1, -1, -1):
                groups = _part(member, n1, side, (n0 + 3) // 4)
                if groups[1] < groups[2]:
                    second_half(x, u, stage[_KEPT], stage[_IS_LAST] != 0, factors, grid, spare, groups)
            meet(member)
            v = u if stage[_IS_LAST] else predicted
        if floors.shape[1]:
            exercise(u, moves, floors[floor], rule, lines, grid, columns, spare, strips[0], strips[1])
            meet(member)
            refresh_copies(u, grid, planes[0], planes[1])
            meet(member)
