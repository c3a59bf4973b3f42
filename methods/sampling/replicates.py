"""Independent replicates of a sample, and the interval that they give."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import numpy as np

from pricebench.limits import allowed_threads, checkpoint
from pricebench.methods.sampling.paths import Scheme, Shocks
from pricebench.methods.sampling.points import PointSet, Stream, uniforms
from pricebench.methods.sampling.settings import PathSettings
from pricebench.problems.views import Array

CONFIDENCE = 0.99
_NORMALS_IN_A_BLOCK = 2**18
_FEWEST_PATHS_IN_A_BLOCK = 32
_MOST_PATHS_IN_A_BLOCK = 2**14

# glibc hands freed memory back to the system once there is twice as much as the largest array yet freed (mallopt(3)).
# Each block would then fault its pages in afresh, at half the speed. This array is never touched, so costs nothing.
np.empty(8 * _NORMALS_IN_A_BLOCK)

Tally = dict[str, Array]
"""Named groups of figures."""


def half_width(means: Array, skewness: float = 0.0) -> Array:
    """Of the 99% interval for the mean of independent replicates, which lie along the first axis.

    Student's quantile is widened by the first Cornish–Fisher term for replicates of this skewness.
    """
    from scipy.special import ndtri, stdtrit

    count, level = len(means), (1 + CONFIDENCE) / 2
    quantile = stdtrit(count - 1, level) + skewness * (2 * ndtri(level) ** 2 + 1) / (6 * math.sqrt(count))
    return np.asarray(quantile * means.std(axis=0, ddof=1) / math.sqrt(count))


def block_size(normals_in_a_path: int) -> int:
    """The paths to hold at once. It is fixed by the problem, so memory does not grow with the paths."""
    fitting = 1 << max(_NORMALS_IN_A_BLOCK // normals_in_a_path, 1).bit_length() - 1
    return min(max(fitting, _FEWEST_PATHS_IN_A_BLOCK), _MOST_PATHS_IN_A_BLOCK)


def shocks_from(points: Array, scheme: Scheme, construction: str) -> Shocks:
    """Deal a point's coordinates to the steps and the dates in turn, so that each gets some of the first."""
    from pricebench.methods.sampling.construction import constructed

    dates, paths, each = len(scheme.dates), points.shape[1], scheme.drivers + scheme.date_drivers
    for_dates, for_steps = points[: scheme.date_drivers], points[scheme.date_drivers :]
    if dates > 1 and scheme.date_drivers:
        is_dated = np.zeros(len(points), dtype=bool)
        is_dated[: dates * each] = np.arange(dates * each) % each < scheme.date_drivers
        for_dates, for_steps = points[is_dated], points[~is_dated]
    steps = len(for_steps) // scheme.drivers
    return Shocks(
        constructed(for_steps.reshape(steps, -1), construction).reshape(steps, scheme.drivers, paths),
        constructed(for_dates.reshape(dates, -1), construction).reshape(dates, scheme.date_drivers, paths),
    )


def replicate_means(
    sums_over: Callable[[Shocks], Tally], kind: PointSet, scheme: Scheme, settings: PathSettings
) -> Tally:
    """`sums_over` adds up figures over a block of paths. Gives each replicate's means.

    Each replicate has its own seed and is summed in a fixed order, so threads do not change a digit.
    """
    from pricebench.methods.sampling.gaussian import into_normals

    dimensions, replicates = scheme.dimensions(settings.steps), settings.replicates if settings.randomised else 1
    block, mirrors = block_size(dimensions), 2 if settings.antithetic else 1
    longest = math.ceil(settings.paths / replicates)

    def replicate(number: int) -> Tally:
        count = settings.paths // replicates + (number < settings.paths % replicates)
        seed = settings.seed if settings.randomised else None
        fill = uniforms(kind, Stream(dimensions, math.ceil(count / mirrors), seed, number, longest))
        totals: Tally = {}
        for first in range(0, count, block):
            checkpoint()
            paths = min(block, count - first)
            points = np.empty((dimensions, math.ceil(paths / mirrors)))
            fill(points)
            into_normals(points)
            if settings.antithetic:
                points = np.hstack([points, -points[:, : paths // 2]])
            shocks = shocks_from(points, scheme, settings.construction)
            totals = {name: totals.get(name, 0.0) + sums for name, sums in sums_over(shocks).items()}
        return {name: sums / count for name, sums in totals.items()}

    if allowed_threads() == 1:
        means = [replicate(number) for number in range(replicates)]
    else:
        with ThreadPoolExecutor(allowed_threads()) as pool:
            jobs = [pool.submit(copy_context().run, replicate, number) for number in range(replicates)]
            means = [job.result() for job in jobs]
    return {name: np.array([each[name] for each in means]) for name in means[0]}
