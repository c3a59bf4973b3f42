"""The exercise rules of `grid.exercise`, on strips. `moves` holds the push times the step."""

from pricebench.methods.compiling import inlined, kernel
from pricebench.methods.grid.exercise_kernels import LINES, SPLITTING
from pricebench.methods.grid.fused import layout as at
from pricebench.methods.grid.fused.layout import FLAT, GRID, ROW, STRIP, Grid, Indices
from pricebench.methods.grid.fused.strips import first_row, neighbours
from pricebench.methods.lanes import Lanes, gathered, if_above, item, load, splat, store
from pricebench.problems.views import Array

Lines = tuple[tuple[float, float, float], Array, Array]
"""Half the step, and at each edge how much further the third node lies than the second; then 1 / pivot at each node,
eliminating from the first row and from the last."""
LINES_TYPE = f"Tuple((UniTuple(f8, 3), {FLAT}, {FLAT}))"


@inlined
def _at_least(value: Lanes, floor: Lanes) -> Lanes:
    """A NaN must stay, to show a blow-up."""
    return if_above(floor, value, floor, value)


@inlined
def _write_band(spare: Array, lines: Lines, grid: Grid, s: int) -> Lanes:
    """The neighbours' weights in half a step, as two strips, and what the diagonal has besides their sum.

    The sweeps need three diagonals, so an edge reads its third node off the line through the first two.
    """
    ((weight, first_reach, last_reach), _, _), ((n0, _, _, _, stride), rows, strips, _) = lines, grid
    c, w = s * STRIP, splat(weight)
    variance, drift = w * load(strips, c + at.VARIANCE), w * load(strips, c + at.DRIFT)
    for i in range(n0):
        lower, upper = neighbours(rows, i * ROW, variance, drift)
        store(spare, 4 * i, lower)
        store(spare, stride + 4 * i, upper)
    for p, e, reach in ((stride, c + at.EDGES, first_reach), (4 * (n0 - 1), c + at.EDGES + 8, last_reach)):
        store(spare, p, w * (load(strips, e) + splat(reach) * load(strips, e + 4)))
    return splat(1.0) + w * load(strips, c + at.SHARE)


@kernel(f"void({LINES_TYPE}, {GRID}, {FLAT})", allocates=False)
def factorise_lines(lines: Lines, grid: Grid, spare: Array) -> None:
    (_, upward, downward), (n0, n1, _, section, stride) = lines, grid[0]
    for s in range(n1 * section):
        own, p = _write_band(spare, lines, grid, s), first_row(grid, s)
        rising = falling = splat(0.0)
        for k in range(0, 4 * n0, 4):
            lower, upper = load(spare, k), load(spare, stride + k)
            pivot = splat(1.0) / (own + lower + upper - lower * rising)
            store(upward, p + k, pivot)
            rising, back = upper * pivot, 4 * (n0 - 1) - k
            lower, upper = load(spare, back), load(spare, stride + back)
            pivot = splat(1.0) / (own + lower + upper - upper * falling)
            store(downward, p + back, pivot)
            falling = lower * pivot


@inlined
def _update_lines(u: Array, moves: Array, lines: Lines, grid: Grid, s: int, spare: Array) -> None:
    """As `constrained_solvers.Lines.update`. The third strip of `spare` holds the floor less u."""
    (_, upward, downward), (n0, _, _, _, stride) = lines, grid[0]
    own, p, last = _write_band(spare, lines, grid, s), first_row(grid, s), 4 * (n0 - 1)
    uppers, room, up, down = stride, 2 * stride, 3 * stride, 4 * stride
    a = b = zero = splat(0.0)
    for k in range(0, last + 1, 4):
        back = last - k
        rising, falling = load(upward, p + k), load(downward, p + back)
        a = rising * load(spare, k) * a - rising * load(moves, p + k)
        b = falling * load(spare, uppers + back) * b - falling * load(moves, p + back)
        store(spare, up + k, a)
        store(spare, down + back, b)
    a = b = zero
    for k in range(0, last + 1, 4):
        back = last - k
        a = load(spare, up + back) + load(upward, p + back) * load(spare, uppers + back) * a
        b = load(spare, down + k) + load(downward, p + k) * load(spare, k) * b
        a, b = _at_least(a, load(spare, room + back)), _at_least(b, load(spare, room + k))
        store(spare, up + back, a)
        store(spare, down + k, b)
    store(spare, up + last + 4, zero)
    store(spare, down + last + 4, zero)
    below, change = zero, _at_least(load(spare, up), load(spare, down))
    for k in range(0, last + 1, 4):
        above = _at_least(load(spare, up + k + 4), load(spare, down + k + 4))
        spread = load(spare, k) * (below - change) + load(spare, uppers + k) * (above - change)
        needed = load(moves, p + k) + own * change - spread
        store(moves, p + k, if_above(change, load(spare, room + k), zero, if_above(needed, zero, needed, zero)))
        store(u, p + k, load(u, p + k) + change)
        below, change = change, above


@kernel(f"void({FLAT}, {FLAT}, {FLAT}, i8, {LINES_TYPE}, {GRID}, i8[::1], {FLAT}, i8, i8)", allocates=False)
def exercise(
    u: Array,
    moves: Array,
    floor: Array,
    rule: int,
    lines: Lines,
    grid: Grid,
    columns: Indices,
    spare: Array,
    first: int,
    stop: int,
) -> None:
    """On these strips. The floor has one value for each row, or one for each node in the system's own order."""
    n0, n1, n2, _, stride = grid[0]
    width, room = n1 * n2, 2 * stride
    for s in range(first, stop):
        p = first_row(grid, s)
        if floor.size == n0:
            for i in range(n0):
                store(spare, room + 4 * i, splat(item(floor, i)) - load(u, p + 4 * i))
        else:
            a, b = min(columns[4 * s], width - 1), min(columns[4 * s + 1], width - 1)
            c, d = min(columns[4 * s + 2], width - 1), min(columns[4 * s + 3], width - 1)
            for i in range(n0):
                k = i * width
                own = gathered(item(floor, k + a), item(floor, k + b), item(floor, k + c), item(floor, k + d))
                store(spare, room + 4 * i, own - load(u, p + 4 * i))
        if rule == LINES:
            _update_lines(u, moves, lines, grid, s, spare)
            continue
        for k in range(0, 4 * n0, 4):
            undone = splat(0.0) - load(moves, p + k)
            change = _at_least(undone, load(spare, room + k))
            store(u, p + k, load(u, p + k) + change)
            if rule == SPLITTING:
                store(moves, p + k, change - undone)
