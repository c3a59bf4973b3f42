"""Heston's stochastic volatility."""

import math
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import model_validator

from pricebench.checking import Correlation, NonNegative, Number, Positive
from pricebench.problems.base import Model, Quoted, check_growth, lognormal_range
from pricebench.problems.stacks import Assets, Columns
from pricebench.problems.views import (
    Characteristic,
    Coefficient,
    Complex,
    Diffusion,
    Factor,
    Reach,
    SquareRootVariance,
    State,
)


class RandomVariance(Model):
    """One asset at a constant rate, whose variance starts at `v0`. Vega is the derivative in its root."""

    spot: Positive
    rate: Number
    dividend_yield: Number = 0.0
    v0: NonNegative

    def quote(self, kind: Quoted, asset: int = 0) -> float | None:
        return math.sqrt(self.v0) if kind == "volatility" else super().quote(kind, asset)

    def requoted(self, kind: Quoted, value: float, asset: int = 0) -> Self:
        if kind == "volatility":
            return self.model_copy(update={"v0": value**2})
        return super().requoted(kind, value, asset)


class Heston(RandomVariance):
    """One asset with square-root variance: dv = kappa (theta − v) dt + vol_of_vol √v dW."""

    name = "heston"
    kappa: NonNegative
    theta: NonNegative
    vol_of_vol: NonNegative
    rho: Correlation
    volatility_risk_premium: Number | None = None
    """Heston's λ, which takes λ v off the variance's drift. `kappa` and `theta` are then the real-world ones."""

    @model_validator(mode="after")
    def _check_premium(self) -> Self:
        if self.volatility_risk_premium and self.kappa + self.volatility_risk_premium <= 0:
            raise ValueError(
                f"volatility_risk_premium = {self.volatility_risk_premium:g}: must be above −kappa, "
                f"{-self.kappa:g}, or the variance does not revert"
            )
        return self

    def risk_neutral(self) -> Self:
        """The same dynamics with no premium: kappa + λ, and kappa theta / (kappa + λ)."""
        if not self.volatility_risk_premium:
            return self
        kappa = self.kappa + self.volatility_risk_premium
        terms = {"kappa": kappa, "theta": self.kappa * self.theta / kappa, "volatility_risk_premium": None}
        return self.model_copy(update=terms)

    def check_horizon(self, maturity: float) -> None:
        check_growth("rate", self.rate, maturity)
        check_growth("dividend_yield", self.dividend_yield, maturity)

    def diffusion(self) -> Diffusion:
        carry, plain = self.rate - self.dividend_yield, self.risk_neutral()
        return Diffusion(
            factors=(Factor("asset", self.spot, "asset", carry), Factor("variance", self.v0, "variance")),
            drift=lambda _, x: [carry * x[0], plain.kappa * (plain.theta - x[1])],
            covariance=self._covariance,
            discount_rate=lambda _, x: self.rate,
            reach=plain._reach,
        )

    def square_root_variance(self, maturity: float) -> SquareRootVariance:
        discount, plain = math.exp(-self.rate * maturity), self.risk_neutral()
        return SquareRootVariance(
            self._forward(maturity), discount, self.v0, plain.kappa, plain.theta, self.vol_of_vol, self.rho
        )

    def stacked(self, columns: Columns) -> Assets | None:
        if type(self) is not Heston or self.volatility_risk_premium:
            return None
        variance = tuple(columns[key] for key in ("v0", "kappa", "theta", "vol_of_vol", "rho"))
        return Assets(columns["spot"], columns["rate"], columns["dividend_yield"], variance=variance)

    def characteristic(self, maturity: float) -> Characteristic:
        discount, plain = math.exp(-self.rate * maturity), self.risk_neutral()
        # The moments explode at real powers only, so the ray may lean well off the vertical.
        return Characteristic(self._forward(maturity), discount, lambda p: plain._cumulant(p, maturity), math.pi / 4)

    def _cumulant(self, p: Complex, maturity: float) -> Complex:
        """kappa theta ∫B + v0 B, where B' = p (p − 1) / 2 − b B + (ξ B)² / 2. Nothing divides by ξ = vol_of_vol."""
        xi, rho, kappa = self.vol_of_vol, self.rho, self.kappa
        source, b = p * (p - 1), kappa - rho * xi * p
        if max(kappa, xi) * maturity < 1e-100:
            return source * (self.v0 + kappa * self.theta * maturity / 2) * maturity / 2
        # b² − ξ² p (p − 1), multiplied out so that the terms in p² cancel exactly at |rho| = 1.
        d = np.sqrt(kappa**2 + xi * p * (xi - 2 * kappa * rho - xi * (1 - rho) * (1 + rho) * p))
        memory, steady = -np.expm1(-d * maturity) / d, source / (b + d)
        excess = xi**2 * steady * memory / 2
        # ln(1 + x) / x as ln(y) / (y − 1) with y the rounded 1 + x, which keeps its digits for a small x.
        y = 1 + excess
        is_tiny = np.abs(excess) < 1e-14
        damping = np.where(is_tiny, 1 - excess / 2, np.log(y) / np.where(is_tiny, 1.0, y - 1))
        integral = steady * (maturity - memory * damping)
        return np.asarray(kappa * self.theta * integral + self.v0 * source * memory / (2 * y))

    def _forward(self, maturity: float) -> float:
        return self.spot * math.exp((self.rate - self.dividend_yield) * maturity)

    def _covariance(self, time: float, state: State) -> list[list[Coefficient]]:
        spot, variance = state
        cross = self.rho * self.vol_of_vol * spot * variance
        return [[spot**2 * variance, cross], [cross, self.vol_of_vol**2 * variance]]

    def _reach(self, maturity: float, z: float) -> list[Reach]:
        mean, ceiling, variance = square_root_reach(self.v0, self.kappa, self.theta, self.vol_of_vol, maturity, z)
        bounds = lognormal_range(self._forward(maturity), math.sqrt(ceiling * maturity), z)
        return [Reach(*bounds, math.sqrt(mean * maturity)), variance]


def square_root_reach(
    v0: float, kappa: float, theta: float, vol_of_vol: float, maturity: float, z: float
) -> tuple[float, float, Reach]:
    """A square-root process's mean over the life, the most that it reaches, and its range on a mesh."""
    decay = kappa * maturity
    memory = -math.expm1(-decay) / decay if decay > 0 else 1.0
    mean_variance = max(theta + (v0 - theta) * memory, 0.0)
    highest_mean = max(v0, v0 + (theta - v0) * memory * decay)
    # √v moves like an Ornstein–Uhlenbeck process with volatility vol_of_vol / 2. The extra deviation
    # allows for the many chances that a long life gives it to touch a bound.
    wander = vol_of_vol / 2 * math.sqrt(memory * maturity)
    ceiling = (math.sqrt(highest_mean) + (z + 0.25 * math.log1p(decay)) * wander) ** 2
    # Above theta the drift points inward, so the top of the mesh needs no boundary value.
    top = max(ceiling, 2 * highest_mean, 1e-12)
    return mean_variance, ceiling, Reach(0.0, top, max(mean_variance, 1e-12))


def with_rough_zero(variance: Reach, model: Heston) -> Reach:
    """Where a covariance holds √v, the price's slope does too. The Feller ratio says how much time is spent near 0."""
    if not (model.vol_of_vol**2):
        return variance
    return replace(variance, order_at_zero=min(0.5 + 2 * model.kappa * model.theta / model.vol_of_vol**2, 2.0))
