"""One table of a suite, spread into several problems: sweeps, random draws and lists of spots."""

import random
from collections.abc import Mapping, Sequence
from typing import Any

from pricebench.errors import InvalidRequest
from pricebench.files.spelling import with_folded_keys

MOST_SWEPT = 10_000


def checked_sweep(sweep: object) -> Mapping[str, Sequence[Any]]:
    if not isinstance(sweep, Mapping) or not all(isinstance(each, list) and each for each in sweep.values()):
        raise InvalidRequest("sweep must be a table of lists, such as sweep = { volatility = [0.1, 0.2] }.")
    points = 1
    for values in sweep.values():
        points *= len(values)
    if points > MOST_SWEPT:
        raise InvalidRequest(f"sweep makes {points:,} problems; use at most {MOST_SWEPT:,}.")
    return sweep


def drawn_terms(table: object, seed: str) -> dict[str, dict[str, Any]]:
    """`count` random sets of keys. Two numbers are a range, two lists a range for each item, and the rest choices."""
    ranges = with_folded_keys(table) if isinstance(table, Mapping) else {}
    count = ranges.pop("count", None)
    is_count = isinstance(count, int) and 0 < count <= MOST_SWEPT
    if not (is_count and all(isinstance(each, list) and each for each in ranges.values())):
        raise InvalidRequest(
            f"draw must have a count from 1 to {MOST_SWEPT:,} and lists, such as draw = {{ count = 9, rho = [-1, 1] }}."
        )
    chance = random.Random(seed)

    def pick(options: Sequence[Any]) -> Any:
        if len(options) == 2 and all(isinstance(each, list) for each in options):
            return [pick(ends) for ends in zip(*options, strict=False)]
        if len(options) == 2 and all(type(each) in (int, float) for each in options):
            low, high = options
            # A range that spans a factor of ten or more is even in the logarithm, so that its small end is tried.
            value = low * (high / low) ** chance.random() if high >= 10 * low > 0 else chance.uniform(low, high)
            return float(f"{value:.5g}")
        return chance.choice(options)

    return {f"-{number + 1}": {key: pick(ranges[key]) for key in ranges} for number in range(count)}


def at_each_spot(terms: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    for key, inner in [("spot", object), ("short_rate", object), ("spots", list)]:
        listed = terms.get(key)
        if isinstance(listed, list) and listed and all(isinstance(each, inner) for each in listed):
            return [{**terms, key: each} for each in listed]
    return [terms]
