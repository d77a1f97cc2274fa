"""The distributions of an observation about its mean."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy import special

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_SMALL = 1e-6  # keeps the information finite where a mean is zero


def _times_log(count: Array, x: Array) -> Array:
    """`count * log(x)`, which is 0 where the count is, and has a finite derivative there."""
    return count * jnp.log(jnp.where(count == 0, 1.0, x))


def _whole(y: np.ndarray) -> np.ndarray:
    return (y >= 0) & (y == np.round(y))


class Noise:
    """`spread` is the dispersion or the standard deviation, and `size` the number sampled, where a law has one.

    What a search differentiates is in JAX. Draws and residuals are in NumPy, so that they compile nothing.
    """

    spread_key: str | None = None  # the key of an observation that gives its spread
    least = 0.0  # the range of its mean
    most = np.inf
    expects = "a whole number, zero or more"
    discrete = True

    def admits(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return _whole(y)

    def log_prob(self, y: Array, mean: Array, spread: Array, size: Array) -> Array:
        raise NotImplementedError

    def information(self, mean: Array, spread: Array, size: Array) -> tuple[Any, Any]:
        """Fisher's information about the mean and about the spread. The two are orthogonal in every law here."""
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def tails(self, y: np.ndarray, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> tuple[Any, Any]:
        """The probability of at most `y`, and of more. Each is computed apart, since one near 1 has lost its digits."""
        raise NotImplementedError


class Poisson(Noise):
    def log_prob(self, y: Array, mean: Array, spread: Array, size: Array) -> Array:
        return _times_log(y, mean) - mean - gammaln(y + 1)

    def information(self, mean: Array, spread: Array, size: Array) -> tuple[Any, Any]:
        return 1 / (mean + _SMALL), 0.0

    def sample(self, rng: np.random.Generator, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> np.ndarray:
        return _poisson(rng, mean)

    def tails(self, y: np.ndarray, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> tuple[Any, Any]:
        return special.pdtr(y, mean), special.pdtrc(y, mean)


def _poisson(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    vast = mean > 1e15  # beyond NumPy's sampler, and where the noise is lost in rounding
    return np.where(vast, mean, rng.poisson(np.where(vast, 0, mean)))


class NegativeBinomial(Noise):
    """The variance is `mean + mean^2 / dispersion`."""

    spread_key = "dispersion"

    def log_prob(self, y: Array, mean: Array, spread: Array, size: Array) -> Array:
        # Near the Poisson limit the gamma functions cancel to rounding noise; Stirling's series does not.
        large = spread > 1e3
        low, high = jnp.where(large, 1.0, spread), jnp.where(large, spread, 1e3)
        direct = gammaln(y + low) - gammaln(low) - y * jnp.log(low)
        series = (y + high - 0.5) * jnp.log1p(y / high) - y - y / (12 * high * (high + y))
        rising = jnp.where(large, series, direct)
        return rising - gammaln(y + 1) + _times_log(y, mean) - (y + spread) * jnp.log1p(mean / spread)

    def information(self, mean: Array, spread: Array, size: Array) -> tuple[Any, Any]:
        share = mean / (mean + spread)
        # That about the dispersion is an infinite series. This continues its first two terms geometrically.
        first, ratio = share**2 / (2 * spread * (spread + 1)), 4 * share / (3 * (spread + 2))
        return (1 - share) / (mean + _SMALL), first / (1 - ratio)

    def sample(self, rng: np.random.Generator, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> np.ndarray:
        return _poisson(rng, rng.gamma(spread, mean / spread))

    def tails(self, y: np.ndarray, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> tuple[Any, Any]:
        share = mean / (spread + mean)
        return special.betaincc(y + 1, spread, share), special.betainc(y + 1, spread, share)


class Binomial(Noise):
    """The mean is the chance that one of those sampled is positive."""

    most = 1.0
    expects = "a whole number from zero to the size of its sample"

    def admits(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return _whole(y) & _whole(size) & (y <= size)

    def log_prob(self, y: Array, mean: Array, spread: Array, size: Array) -> Array:
        ways = gammaln(size + 1) - gammaln(y + 1) - gammaln(size - y + 1)
        return ways + _times_log(y, mean) + _times_log(size - y, 1 - mean)

    def information(self, mean: Array, spread: Array, size: Array) -> tuple[Any, Any]:
        return size**2 / (size * mean * (1 - mean) + _SMALL), 0.0

    def sample(self, rng: np.random.Generator, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> np.ndarray:
        return rng.binomial(size.astype(np.int64), mean).astype(float)

    def tails(self, y: np.ndarray, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> tuple[Any, Any]:
        return special.bdtr(y, size.astype(int), mean), special.bdtrc(y, size.astype(int), mean)


class Normal(Noise):
    spread_key, least, expects, discrete = "sd", -np.inf, "a finite number", False

    def admits(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.isfinite(y)

    def log_prob(self, y: Array, mean: Array, spread: Array, size: Array) -> Array:
        return -0.5 * ((y - mean) / spread) ** 2 - jnp.log(spread) - _LOG_ROOT_TWO_PI

    def information(self, mean: Array, spread: Array, size: Array) -> tuple[Any, Any]:
        return spread**-2, 2 * spread**-2

    def sample(self, rng: np.random.Generator, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> np.ndarray:
        return rng.normal(mean, spread)

    def tails(self, y: np.ndarray, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> tuple[Any, Any]:
        return special.ndtr((y - mean) / spread), special.ndtr((mean - y) / spread)


class LogNormal(Normal):
    """The log of the observation is normal about the log of the model's value, which is therefore its median."""

    least, expects = 0.0, "a number above zero"

    def admits(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return y > 0

    def log_prob(self, y: Array, mean: Array, spread: Array, size: Array) -> Array:
        return super().log_prob(jnp.log(y), jnp.log(mean), spread, size) - jnp.log(y)

    def information(self, mean: Array, spread: Array, size: Array) -> tuple[Any, Any]:
        return (mean * spread) ** -2, 2 * spread**-2

    def sample(self, rng: np.random.Generator, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> np.ndarray:
        return mean * np.exp(rng.normal(0.0, spread))

    def tails(self, y: np.ndarray, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> tuple[Any, Any]:
        return super().tails(np.log(y), np.log(mean), spread, size)


class Exact(Noise):
    """No noise at all. Only a stochastic model can be fitted to such data."""

    least, expects = -np.inf, "a finite number"

    def admits(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.isfinite(y)

    def log_prob(self, y: Array, mean: Array, spread: Array, size: Array) -> Array:
        return jnp.where(jnp.abs(y - mean) <= 1e-12 * jnp.abs(y), 0.0, -jnp.inf)

    def sample(self, rng: np.random.Generator, mean: np.ndarray, spread: np.ndarray, size: np.ndarray) -> np.ndarray:
        return mean


NOISES: dict[str, Noise] = {
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "binomial": Binomial(),
    "normal": Normal(),
    "lognormal": LogNormal(),
    "exact": Exact(),
}
