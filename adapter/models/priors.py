"""Priors on a model's parameters, each given by its quantile function."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError

# A Sobol sequence can start at exactly 0, where a normal quantile is infinite.
_TAIL = 1e-9


@runtime_checkable
class Prior(Protocol):
    """A distribution. Frozen ``scipy.stats`` distributions qualify."""

    def ppf(self, unit: Array) -> Array:
        """Return the quantiles at these probabilities; they never fall as the probability rises."""


@dataclass(frozen=True)
class Uniform:
    """Equally likely anywhere between ``low`` and ``high``."""

    low: float
    high: float

    def __post_init__(self) -> None:
        _require(self, -math.inf < self.low < self.high < math.inf, "finite ends, the lower one first")

    def ppf(self, unit: Array) -> Array:
        """Return the quantiles."""
        return self.low + (self.high - self.low) * np.asarray(unit)

    def __str__(self) -> str:
        return f"uniform from {self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class LogUniform:
    """Equally likely in every decade between ``low`` and ``high``."""

    low: float
    high: float

    def __post_init__(self) -> None:
        _require(self, 0 < self.low < self.high < math.inf, "finite ends above 0, the lower one first")

    def ppf(self, unit: Array) -> Array:
        """Return the quantiles."""
        logs = Uniform(math.log(self.low), math.log(self.high)).ppf(unit)
        return np.clip(np.exp(logs), self.low, self.high)

    def __str__(self) -> str:
        return f"log-uniform from {self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class Normal:
    """A Gaussian, truncated to lie between ``low`` and ``high``."""

    mean: float
    sigma: float
    low: float = -math.inf
    high: float = math.inf

    def __post_init__(self) -> None:
        _require(self, math.isfinite(self.mean) and 0 < self.sigma < math.inf, "a mean and a sigma above 0")
        _require(self, self.low <= self.mean <= self.high, f"a mean from {self.low:g} to {self.high:g}")

    def ppf(self, unit: Array) -> Array:
        """Return the quantiles."""
        from scipy.special import ndtr, ndtri

        below, upto = (ndtr((end - self.mean) / self.sigma) for end in (self.low, self.high))
        share = np.clip(below + (upto - below) * np.asarray(unit, float), _TAIL, 1 - _TAIL)
        return np.clip(self.mean + self.sigma * ndtri(share), self.low, self.high)

    def __str__(self) -> str:
        return f"{self.mean:g} +- {self.sigma:g}"


@dataclass(frozen=True)
class LogNormal:
    """A Gaussian in log10 about a ``median``, truncated to lie between ``low`` and ``high``."""

    median: float
    sigma_dex: float
    low: float = 0.0
    high: float = math.inf

    def __post_init__(self) -> None:
        _require(self, 0 < self.median < math.inf, "a median above 0")
        _require(self, 0 < self.sigma_dex <= 10, "a width above 0 and up to 10 dex")
        _require(self, self.low <= self.median <= self.high, f"a median from {self.low:g} to {self.high:g}")

    def ppf(self, unit: Array) -> Array:
        """Return the quantiles."""
        low = math.log10(self.low) if self.low > 0 else -math.inf
        logs = Normal(math.log10(self.median), self.sigma_dex, low, math.log10(self.high)).ppf(unit)
        return np.clip(10**logs, self.low, self.high)

    def __str__(self) -> str:
        return f"{self.median:g} +- {self.sigma_dex:g} dex"


@dataclass(frozen=True)
class Choice:
    """Equally likely alternatives: numbers, or names."""

    options: Sequence[float] | Sequence[str]

    def __post_init__(self) -> None:
        kinds = {isinstance(option, str) for option in self.options}
        if len(kinds) != 1:
            raise InputError("A Choice prior needs at least one option, and either all numbers or all names.")

    def ppf(self, unit: Array) -> Array:
        """Return the quantiles.

        Examples
        --------
        >>> Choice([30, 10]).ppf(np.array([0, 0.4, 0.6, 1])).tolist()
        [10, 10, 30, 30]
        """
        count = len(self.options)
        return np.sort(self.options)[np.clip((np.asarray(unit) * count).astype(int), 0, count - 1)]

    def __str__(self) -> str:
        names = [option if isinstance(option, str) else f"{option:.4g}" for option in sorted(self.options)]
        if len(names) > 6:
            return f"one of {len(names)} values from {names[0]} to {names[-1]}"
        return f"one of {', '.join(names)}"


def _require(prior: Prior, condition: bool, need: str) -> None:
    if not condition:
        raise InputError(f"A {type(prior).__name__} prior needs {need}, but is: {prior}.")
