"""Short blocks of uniform numbers, at a fraction of the cost of Threefry for each."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def uniforms(key: Array, shape: tuple[int, ...]) -> Array:
    """Numbers in [0, 1): the start of the SplitMix64 sequence (Steele, Lea and Flood 2014) whose seed is the key.

    Each block has a Threefry key of its own. Without 64-bit types the numbers are Threefry's too.
    """
    if jnp.result_type(float) != jnp.float64:
        return jax.random.uniform(key, shape)
    high, low = jax.random.key_data(key).astype(jnp.uint64)
    bits = (high << 32 | low) + np.arange(1, math.prod(shape) + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> 27) * np.uint64(0x94D049BB133111EB)
    return (((bits ^ bits >> 31) >> 11).astype(jnp.int64) * 2.0**-53).reshape(shape)
