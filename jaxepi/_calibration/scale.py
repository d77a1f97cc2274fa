"""The coordinates in which estimates are searched for and sampled."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np


def _library(first: Any, second: Any) -> Any:
    return np if isinstance(first, np.ndarray) and isinstance(second, np.ndarray) else jnp


class Scale(NamedTuple):
    """Unit coordinates are 0 and 1 at the bounds, and logarithmic where the bounds span a factor of ten.

    Unbounded coordinates stretch those over the whole line, for samplers and optimisers that know of no bounds.
    """

    logarithmic: Any
    origin: Any
    length: Any
    box: tuple[Any, Any]  # the bounds in unit coordinates, which are infinite where the bounds are

    @classmethod
    def of(cls, lower: np.ndarray, start: np.ndarray, upper: np.ndarray) -> "Scale":
        logarithmic = (lower > 0) & (upper >= 10 * lower)
        lower, start, upper = (_warp(logarithmic, x) for x in (lower, start, upper))
        below, above = np.isfinite(lower), np.isfinite(upper)
        # Where a bound is infinite, the start tells what a large change is.
        distance = np.abs(start - np.where(below, lower, np.where(above, upper, 0.0)))
        reach = np.where(logarithmic, distance + 3, np.where(distance > 0, 4 * distance, 1.0))
        length = np.where(below & above, upper - lower, reach)
        origin = np.where(below, lower, np.where(above, upper - length, start - length / 2))
        return cls(logarithmic, origin, length, (np.where(below, 0.0, -np.inf), np.where(above, 1.0, np.inf)))

    def to_unit(self, x: np.ndarray) -> np.ndarray:
        return np.clip((_warp(self.logarithmic, x) - self.origin) / self.length, *self.box)

    def from_unit(self, u: Any) -> Any:
        xp, warped = _library(u, self.origin), self.origin + self.length * u
        return xp.where(self.logarithmic, xp.exp(xp.where(self.logarithmic, xp.minimum(warped, 700.0), 0.0)), warped)

    def slopes(self, x: Any) -> Any:
        """The derivative of `from_unit` at the point where it gives `x`."""
        return _library(x, self.origin).where(self.logarithmic, x, 1.0) * self.length

    def bounded(self, z: Any) -> tuple[Any, Any]:
        """Unit coordinates from unbounded ones, and the log of their derivatives."""
        xp = _library(z, self.origin)
        below, above = (xp.isfinite(end) for end in self.box)
        rising, falling = xp.logaddexp(0.0, z), xp.logaddexp(0.0, -z)
        u = xp.where(below, xp.where(above, xp.exp(-falling), rising), xp.where(above, 1 - falling, z))
        return u, -xp.where(below, falling, 0.0) - xp.where(above, rising, 0.0)

    def unbounded(self, u: np.ndarray, margin: float = 1e-6) -> np.ndarray:
        """The inverse of `bounded`. A point on a bound moves inside by the margin."""
        below, above = (np.isfinite(end) for end in self.box)
        u = np.clip(u, self.box[0] + margin, self.box[1] - margin)
        over, under = np.where(below, u, 1.0), np.where(above, 1 - u, 1.0)
        rising, falling = (gap + np.log(-np.expm1(-gap)) for gap in (over, under))
        return np.where(below, np.where(above, np.log(over / under), rising), np.where(above, -falling, u))


def _warp(logarithmic: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.where(logarithmic, np.log(np.where(logarithmic, x, 1.0)), x)
