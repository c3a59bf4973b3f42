"""Calls, puts and digitals from a characteristic function, by the trapezoid rule on a hyperbola.

With x = ln(S / F), k = ln(K / F) and M(p) = E[exp(p x)], on any contour that crosses 0 < p < 1 upwards,

    E[min(S, K)] = K / 2πi ∫ M(p) exp(−p k) / (p (1 − p)) dp,    P(S > K) = 1 / 2πi ∫ M(p) exp(−p k) / p dp.

The contour p = 1/2 + i b (sinh(y + iω) − i sin ω) reaches any scale in a few nodes, and leans by ω to the side on
which oscillation turns into decay (the sinh acceleration of Boyarchenko and Levendorskii, second-hand).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pricebench.errors import InvalidRequest
from pricebench.limits import checkpoint
from pricebench.method import Attempt, Level, Order
from pricebench.methods.bumping import bumped, inputs_of
from pricebench.methods.quadrature.base import NodeSettings, Quadrature, not_terminal
from pricebench.problems.problem import Problem
from pricebench.problems.stacks import Stack
from pricebench.problems.views import Array, Characteristic, Complex
from pricebench.results import Estimate, Prices

_MOST_NODES = 2**20
_SCALE = 0.5
_SCAN = np.arange(0.0, 44.0, 0.5)
_LEAN = 0.5
"""The share of the model's cone to lean by, which leaves as much room on the far side."""
_NEGLIGIBLE = math.log(1e-18)
_EPSILON = 2.3e-16
_BUMP = 2e-3
_UNDER_THE_INTEGRAL = ("price", "delta", "gamma")


class Fourier(Quadrature):
    name = "fourier"
    summary = "One integral of the characteristic function, on a contour bent so that it decays fast."
    citation = "Lewis 2001; Boyarchenko and Levendorskii 2019 (both second-hand)"

    def declines(self, problem: Problem, quantities: Sequence[str]) -> str | None:
        if reason := not_terminal(problem):
            return reason
        if problem.model.characteristic(problem.product.maturity) is None:
            return f"needs a characteristic function, which {problem.model.name} lacks"
        hinge = problem.product.hinge()
        if hinge is None or not any(hinge.plane.weights):
            return "prices calls, puts and digitals only"
        if others := [name for name in quantities if inputs_of(problem, name) is None]:
            return f"does not give {', '.join(others)} here"
        return None

    def preference(self, problem: Problem) -> float:
        return 5

    def order(self, problem: Problem, given: Mapping[str, Any]) -> Order:
        return Order(2, "faster than any power, since the integrand is analytic", at_least=True)

    def ladder(self, problem: Problem, given: Mapping[str, Any]) -> Iterator[Level]:
        for number in range(2 * int(math.log2(_MOST_NODES // 8)) + 1):
            yield {"nodes": [(8, 12)[number % 2] << number // 2]}

    def next_level(
        self, problem: Problem, done: Sequence[Attempt], wanted: Mapping[str, float], given: Mapping[str, Any]
    ) -> Level | None:
        """A level of 128 nodes costs little more than one of 8, so a search starts there."""
        nodes = 128 << len(done)
        return {"nodes": [nodes]} if nodes <= _MOST_NODES else None

    def settle(self, problem: Problem, given: Mapping[str, Any]) -> NodeSettings:
        settings = super().settle(problem, {"nodes": 256, **given})
        if len(settings.nodes) > 1 or settings.nodes[0] > _MOST_NODES:
            raise InvalidRequest(f"nodes must be one count, of at most {_MOST_NODES:,}.")
        return settings

    def solve(self, problem: Problem, settings: NodeSettings, quantities: Sequence[str]) -> Estimate:
        nodes = settings.nodes[0]
        direct = _invert(problem, nodes, [name for name in quantities if name in _UNDER_THE_INTEGRAL])
        others = [name for name in quantities if name not in _UNDER_THE_INTEGRAL]
        rest = bumped(lambda shifted: _invert(shifted, nodes, ["price"]), problem, others, _BUMP, extrapolate=True)
        return Estimate(
            direct.values | rest.values, direct.work + rest.work, direct.errors | rest.errors, direct.bias | rest.bias
        )

    def price_many(self, stack: Stack, tol: float, rtol: float) -> Prices | None:
        """Calls and puts under a square-root variance."""
        options, variance = stack.options, stack.assets.variance
        if variance is None or options.is_american:
            return None
        from pricebench.methods.quadrature.fourier_kernels import capped_means

        strike, (forward, discount) = options.strike, stack.forward()
        # The price is not known yet, so a relative tolerance is taken of a small one.
        wanted = tol / (strike * discount) + (0.0 if tol else rtol * 1e-4)
        found, linear = np.empty((strike.size, 2)), forward if options.side > 0 else strike
        capped_means(found, np.column_stack([np.log(strike / forward), options.maturity, *variance, wanted]))
        values = np.maximum(discount * (linear - strike * found[:, 0]), 0.0)
        growths = np.abs(np.log(discount)) + np.abs(np.log(forward / stack.assets.spot))
        return Prices(values, discount * (strike * found[:, 1] + linear * _EPSILON * (4 + growths)))


def _on_contour(law: Characteristic, moneyness: float, y: Array, lean: Array | float) -> tuple[Complex, Complex]:
    """p, and the logarithm of M(p) exp(−p k), where k = `moneyness` = ln(K / F)."""
    p = 0.5 + _SCALE * (1j * np.sinh(y + 1j * lean) + np.sin(lean))
    return p, law.cumulant(p.ravel()).reshape(p.shape) - p * moneyness


def _invert(problem: Problem, nodes: int, quantities: Sequence[str]) -> Estimate:
    if not quantities:
        return Estimate({}, 0)
    checkpoint()
    law, hinge = problem.model.characteristic(problem.product.maturity), problem.product.hinge()
    assert law is not None
    assert hinge is not None
    (weight,), jump, spot = hinge.plane.weights, hinge.plane.jump, problem.model.quote("spot") or 1.0
    strike, is_call = hinge.plane.level / weight, hinge.side * weight > 0

    # The payoff is shares × S + cash + times × (the integral), which is P(S > K) or E[min(S, K)] / K.
    if jump:
        shares, cash, times = (0.0, 0.0, jump) if is_call else (0.0, jump, -jump)
    else:
        shares, cash = (abs(weight), 0.0) if is_call else (0.0, abs(weight) * strike)
        times = -abs(weight) * strike
    if strike <= 0:
        cash += times
    linear = {"price": shares * law.forward + cash, "delta": shares * law.forward / spot, "gamma": 0.0}

    values, errors, bias = {}, {}, {}
    if strike > 0:
        # The integrand falls as 1 / p² for a call's price; each derivative, and a jump, takes one power away.
        steepest = max(map(_UNDER_THE_INTEGRAL.index, quantities)) + bool(jump)
        moneyness = math.log(strike / law.forward)
        lean, end = _best_contour(law, moneyness, steepest - 1)
        y = np.linspace(0.0, end, nodes)
        (p, exponent), slope = _on_contour(law, moneyness, y, lean), _SCALE * np.cosh(y + 1j * lean)
        base = times * np.exp(exponent) * slope / (p if jump else p * (1 - p))
        factors = {"price": p**0, "delta": p / spot, "gamma": p * (p - 1) / spot / spot}
        # Rounding in the exponent, and in ln(K / F), which p magnifies.
        blur = _EPSILON * (8 + np.abs(exponent) + np.abs(p) * (2 + abs(moneyness)))
    for name in quantities:
        value = error = floor = 0.0
        if strike > 0:
            value, error, floor = _trapezoid(base * factors[name], exponent, blur, end / (nodes - 1))
        values[name], errors[name] = law.discount * (linear[name] + value), law.discount * error
        bias[name] = law.discount * (floor + _EPSILON * abs(linear[name]) * (4 + abs(math.log(law.discount))))
    return Estimate(values, nodes + 3 * _SCAN.size, errors, bias)


def _best_contour(law: Characteristic, moneyness: float, power: int) -> tuple[float, float]:
    """The lean at which |p|^power M(p) exp(−p k) turns least before it dies, and the y at which it does."""
    choices, leans = [], list(dict.fromkeys([0.0, _LEAN * law.cone, -_LEAN * law.cone]))
    with np.errstate(all="ignore"):
        exponents = _on_contour(law, moneyness, _SCAN, np.array(leans)[:, None])[1]
    for lean, exponent in zip(leans, exponents, strict=True):
        sizes = exponent.real + power * _SCAN
        # On the vertical nothing exceeds the first value. A contour that rises well above it would lose digits.
        if lean and not np.all(exponent.real < exponent[0].real + 2):
            continue
        last = min(int(np.flatnonzero(sizes > sizes.max() + _NEGLIGIBLE)[-1]) + 1, _SCAN.size - 1)
        frequency = float(np.abs(np.diff(exponent.imag[: last + 1])).max())
        choices.append((_SCAN[last] * (20 + frequency), lean, float(_SCAN[last])))
    return min(choices, key=lambda choice: choice[0])[1:]


def _trapezoid(terms: Complex, exponent: Complex, blur: Array, step: float) -> tuple[float, float, float]:
    """1/π Re ∫ over y > 0; a bound on the rule's error; and one on the tail and round-off."""
    weighted = terms * (step / math.pi)
    weighted[0] /= 2
    value, sizes = float(weighted.real.sum()), np.abs(weighted)
    # Rules of two and three times the step each square or cube root the error, and are not both right by luck.
    error = max(abs(value - 2 * weighted[::2].real.sum()), abs(value - 3 * weighted[::3].real.sum()) / 30)
    is_aliased = np.abs(np.diff(exponent.imag)) > math.pi
    error += 2 * float(np.sum((sizes[1:] + sizes[:-1])[is_aliased]))
    return value, float(error), float(np.sum(sizes * blur) + 4 * abs(terms[-1]))
