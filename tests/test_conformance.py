"""Every registered method, on every problem here that it accepts: its claimed order, and the right limit."""

import pytest

import pricebench as pb
from pricebench.suites.conformance import check_method
from tests.problems import (
    BENCHOP_AMERICAN_PUT,
    DIXIT_PINDYCK_PROJECT,
    HOUT_FOULON_CALL,
    HURD_ZHOU_SPREAD,
    NABER_CALL,
    SURVEY_DIGITAL,
    at_spots,
)

# Each has its spots and the levels to climb.
CASES = {
    "call": (at_spots(NABER_CALL, 83, 91, 100, 107, 118), 9),
    "digital": (at_spots(SURVEY_DIGITAL, 83, 91, 100, 107, 118), 9),
    "heston": (at_spots(HOUT_FOULON_CALL, 90, 110), 6),
    "spread": (at_spots(HURD_ZHOU_SPREAD, 100, 110), 6),
    "american": (at_spots(BENCHOP_AMERICAN_PUT, 100, 120), 6),
    # At the paper's own yield the price is a parabola, on which differences are exact.
    "perpetual": (at_spots(DIXIT_PINDYCK_PROJECT | {"dividend_yield": 0.03}, 0.8, 1, 1.4), 9),
}
SLOW_CASES = {"digital", "heston", "spread"}
# Weaknesses of a peer or an approximation, which is measured as it is. A strict xfail says so if one goes away.
KNOWN = {
    ("baw", "american"): "an approximation, whose limit is not the price",
    ("quantlib-fd", "digital"): "QuantLib's error swings with the strike's place between nodes",
}

PAIRS = [
    pytest.param(method.name, name, marks=[pytest.mark.xfail(reason=why, strict=True)] if why else pace)
    for name, (problems, _) in CASES.items()
    for method in pb.list_methods(problems[0])
    for why, pace in [(KNOWN.get((method.name, name)), [pytest.mark.slow] if name in SLOW_CASES else [])]
]


@pytest.mark.parametrize(("method", "case"), PAIRS)
def test_method_has_its_claimed_order_and_the_right_limit(method, case):
    problems, levels = CASES[case]
    assert check_method(method, problems, levels=levels).faults == []


def test_no_method_escapes_the_check():
    # These two take only problems of three or four factors, and tests/models checks them there.
    apart = {"adi-forward", "smile-proxy"}
    assert {method.name for method in pb.list_methods()} == {pair.values[0] for pair in PAIRS} | apart


WRONG_METHODS = """
    from dataclasses import replace

    from pricebench.methods.grid.schemes.splitting import ModifiedCraigSneyd
    from pricebench.methods.sampling.monte_carlo import MonteCarlo

    class FirstOrder(ModifiedCraigSneyd):
        name = "first-order"

        def solve(self, problem, settings, quantities):
            return super().solve(problem, settings.model_copy(update={"damping_steps": settings.steps}), quantities)

    class LongYear:
        def solve(self, problem, settings, quantities):
            longer = problem.replace(maturity=problem.product.maturity * self.stretch)
            return super().solve(longer, settings, quantities)

    class LeapYear(LongYear, ModifiedCraigSneyd):
        name, stretch = "leap-year", 365.25 / 365

    class BiasedSampler(LongYear, MonteCarlo):
        name, stretch = "biased-sampler", 1.05

    class NotANumber(ModifiedCraigSneyd):
        name = "not-a-number"

        def solve(self, problem, settings, quantities):
            return replace(super().solve(problem, settings, quantities), values={"price": float("nan")})
"""


@pytest.mark.parametrize(
    ("name", "kind", "expected"),
    [
        ("first-order", "FirstOrder", {"order"}),
        ("leap-year", "LeapYear", {"order", "limit"}),
        ("biased-sampler", "BiasedSampler", {"order", "limit"}),
        ("not-a-number", "NotANumber", {"level 0 is failed"}),
    ],
)
def test_a_deliberately_wrong_method_fails(install_plugin, name, kind, expected):
    install_plugin(WRONG_METHODS, methods={name: kind})
    problems, levels = CASES["call"]
    faults = check_method(name, problems, levels=levels).faults
    assert {fault.split(":")[0] for fault in faults} == expected
