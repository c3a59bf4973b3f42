"""The best step that a model's views allow."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np

from pricebench.methods.sampling.assembled import Assembled
from pricebench.methods.sampling.crossings import chance_clear
from pricebench.methods.sampling.euler import Euler
from pricebench.methods.sampling.jumping import Jumping
from pricebench.methods.sampling.paths import Paths, Scheme, Shocks
from pricebench.problems.base import Model
from pricebench.problems.views import Array, Knock, LognormalLaw, SquareRootVariance, share_kept

SchemeName = Literal["exact", "quadratic-exponential", "full-truncation", "euler", "poisson"]
T = TypeVar("T")


def scheme_names(model: Model, dates: Sequence[float]) -> list[SchemeName]:
    """Those that suit, best first."""
    names: list[SchemeName] = []
    if assembly := model.assembly():
        has_variance = any(part.square_root_variance(dates[-1]) for part in assembly.parts)
        names += ["quadratic-exponential", "full-truncation"] if has_variance else ["exact"]
    elif (law := model.lognormal_law(dates[-1])) is not None and (len(dates) == 1 or law.is_brownian):
        names.append("exact")
    if model.square_root_variance(dates[-1]) is not None:
        names += ["quadratic-exponential", "full-truncation"]
    if model.diffusion() is not None:
        names.append("euler")
    elif (
        (whole := model.jump_diffusion()) and whole.jumps and [each.carry is None for each in whole.factors] == [False]
    ):
        names.append("poisson")
    return names


def make_scheme(name: SchemeName, model: Model, dates: Sequence[float], like: Scheme | None = None) -> Scheme:
    """With `like`, the scheme of a nearby model, the same normals give nearby paths."""
    if name != "euler" and (assembly := model.assembly()):
        return Assembled(name, assembly, dates)
    if name == "exact":
        return Exact(model, dates, like.loadings if isinstance(like, Exact) else None)
    if name == "poisson":
        return Jumping(_present(model.jump_diffusion()), dates)
    if name == "euler":
        return Euler(_present(model.diffusion()), dates)
    return SquareRoot(name, [_present(model.square_root_variance(date)) for date in dates], dates)


class Exact(Scheme):
    """Lognormal assets (two-dimensional pricing survey, equation 17), driven by their principal components."""

    name, is_exact = "exact", True

    def __init__(self, model: Model, dates: Sequence[float], like: Array | None) -> None:
        laws: list[LognormalLaw] = [_present(model.lognormal_law(date)) for date in dates]
        assets, rank = laws[-1].loadings.shape
        self.dates, self.drivers = dates, max(assets, rank)
        self.loadings = np.zeros((assets, self.drivers))
        self.loadings[:, :rank] = laws[-1].loadings
        if like is not None:
            # Principal components can flip or swap under the least bump. Take the rotation nearest to `like`.
            left, _, right = np.linalg.svd(self.loadings.T @ like)
            self.loadings = self.loadings @ left @ right
        self.forwards, self.spreads = np.array([law.forwards for law in laws]), np.linalg.norm(self.loadings, axis=1)
        self.shares = np.array(dates) / dates[-1] if dates[-1] else np.ones(len(dates))
        """Of the variance at maturity, on each date."""
        self.strides = np.sqrt(np.diff(self.shares, prepend=0.0))
        self._medians = self.forwards * np.exp(-np.outer(self.shares, self.spreads**2) / 2)
        self._discounts = np.array([[law.discount] for law in laws])
        self._model = model
        strengths = np.linalg.svd(self.loadings, compute_uv=False)
        self.has_scores = len(dates) == 1 and bool(strengths[-1] > max(1e-6 * strengths[0], 1e-9))

    def run(self, shocks: Shocks) -> Paths:
        from pricebench.methods.sampling.lognormal import lognormal_paths

        normals, count = shocks.steps, len(self.dates)
        if (each := len(normals) // count) > 1:
            normals = normals.reshape(count, each, *normals.shape[1:]).sum(axis=1) / math.sqrt(each)
        assets = lognormal_paths(np.ascontiguousarray(normals), self.loadings, self.strides, self._medians)

        def scores() -> tuple[Array, Array]:
            return np.einsum("da,dp->ap", self._inverse, normals[0]), (self._inverse.T @ self._inverse)[:, :, None]

        if self.barrier:
            return Paths(assets, self._discounts, clear=self._clear(self.barrier, assets[:, 0]))
        return Paths(assets, self._discounts, scores if self.has_scores else None)

    def _clear(self, barrier: Knock, seen: Array) -> Array:
        """Dividends fall on dates. The bridge to one ends at the price before it, and the drop may itself knock."""
        clear, before = np.ones(seen.shape[1]), np.asarray(self._model.quote("spot"))
        for after, stride, drop in zip(seen, self.strides, self._drops, strict=True):
            clear *= chance_clear(barrier, before, after / drop, (stride * self.spreads[0]) ** 2)
            before = after
        return np.where(barrier.side * (before - barrier.level) < 0, clear, 0.0)

    @cached_property
    def _drops(self) -> Array:
        dividends = _present(self._model.jump_diffusion()).dividends
        kept = np.array([share_kept(dividends, date) for date in (0.0, *self.dates)])
        return np.asarray(kept[1:] / kept[:-1])

    @cached_property
    def _inverse(self) -> Array:
        return np.asarray(np.linalg.pinv(self.loadings))


class SquareRoot(Scheme):
    """Only the variance takes steps. Given its path the log asset is normal, and is drawn once for each date."""

    drivers, date_drivers = 1, 1

    def __init__(self, name: SchemeName, views: Sequence[SquareRootVariance], dates: Sequence[float]) -> None:
        self.name, self.dates, self._view = name, dates, views[-1]
        view, self.forwards = views[-1], np.array([[each.forward] for each in views])
        self._discounts = np.array([[each.discount] for each in views])
        self.reversions = view.kappa * dates[-1]
        memory = -math.expm1(-self.reversions) / self.reversions if self.reversions else 1.0
        self.spreads = np.sqrt([max(view.theta + (view.v0 - view.theta) * memory, 0.0) * dates[-1]])
        self.has_scores = len(dates) == 1 and abs(view.rho) < 1 and bool(self.spreads[0] > 1e-9)
        if name == "full-truncation":
            self.bias_over_effect = Euler.bias_over_effect

    def run(self, shocks: Shocks) -> Paths:
        from pricebench.methods.sampling.square_root import full_truncation, quadratic_exponential

        view, advance = self._view, full_truncation if self.name == "full-truncation" else quadratic_exponential
        states, state = np.empty((len(self.dates), 2, shocks.paths)), np.zeros((3, shocks.paths))
        variance, integral, moves = state
        variance[:] = view.v0
        for number, (_, dt, steps) in enumerate(self.intervals(shocks)):
            integral[:] = 0.0
            advance(state, np.ascontiguousarray(steps[:, 0]), dt, view.kappa, view.theta, view.vol_of_vol, view.rho)
            own = np.sqrt((1 - view.rho) * (1 + view.rho) * integral)
            moves += own * shocks.dates[number, 0] - integral / 2
            states[number] = self.forwards[number] * np.exp(moves), np.maximum(variance, 0.0)

        def scores() -> tuple[Array, Array]:
            # A coarse Euler path can have no variance at all, and then has no weight.
            inverse = 1 / np.where(own > 0, own, np.inf)
            return shocks.dates[-1] * inverse, inverse[None, None] ** 2

        return Paths(states, self._discounts, scores if self.has_scores else None)


def _present(view: T | None) -> T:
    assert view is not None, "scheme_names() lists only schemes whose view the model has"
    return view
