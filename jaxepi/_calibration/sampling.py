"""`posterior`: Bayesian calibration."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from .._errors import InputError, JaxepiWarning
from .._model import Model, Params
from .._solve.members import check_count, progress_bar
from .arguments import Key, check_draws, check_number, generator
from .density import Density, Numbers, with_priors
from .draws import Posterior
from .likelihood import Likelihood
from .nuts import find_starts, run_chains
from .observed import Data, Observe
from .priors import Priors
from .search import Search
from .space import Bounds

_STARTS = 8
_MOST_CHAINS = 256


def posterior(
    model: Model,
    data: Data,
    observe: Observe,
    bounds: Bounds,
    priors: Priors | None = None,
    *,
    key: Key,
    n: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    target_accept: float = 0.85,
    params: Params | None = None,
    time: str | None = None,
    t0: Any = 0.0,
    rtol: float = 1e-8,
    atol: float | None = None,
    solver: Any = "tsit5",
    max_steps: int = 100_000,
    progress: bool = False,
) -> Posterior:
    """Sample the posterior of the exact model with numpyro's NUTS. Arguments not listed here are those of `fit`.

    Chains start scattered about the best modes that a search finds, and run on all cores. Divergences, a high
    R-hat and a low effective sample size each raise a warning.

    Args:
        priors: A distribution for each estimate, as text such as `"normal(2, 1)"` or from `numpyro.distributions`.
            A key may be an expression of one estimate, such as `"1/phi"`. The bounds cut every prior off, and an
            estimate without a prior is uniform between them.
        key: A JAX key or a seed.
        n: The number of draws that each chain keeps.
        chains: The number of chains.
        warmup: The number of draws with which each chain first tunes itself.
        target_accept: The acceptance rate that the tuning aims at. Raise it against divergences.

    >>> import pandas as pd
    >>> model = jaxepi.Model(parameters={"rate": 1}, initial={"I": 100}, equations={"I": "-rate * I"})
    >>> data = pd.DataFrame({"day": [1, 2, 3, 4], "ill": [62, 35, 24, 12]})
    >>> observe, priors = {"ill": {"mean": "I", "noise": "poisson"}}, {"rate": "lognormal(0, 1)"}
    >>> result = jaxepi.posterior(model, data, observe, {"rate": [0.01, 10]}, priors, key=0, time="day")
    >>> round(result.estimates["rate"], 1), result.divergences
    (0.5, 0)
    """
    solving = {"rtol": rtol, "atol": atol, "solver": solver, "max_steps": max_steps}
    likelihood = Likelihood(model, data, observe, bounds, params=params, time=time, t0=t0, **solving)
    plan = plan_posterior(likelihood, priors, n=n, chains=chains, warmup=warmup, target_accept=target_accept)
    return plan.run(key, progress)


@dataclasses.dataclass(frozen=True)
class PosteriorPlan:
    """A posterior whose input has all been checked."""

    likelihood: Likelihood
    density: Density
    numbers: Numbers
    n: int
    chains: int
    warmup: int
    target_accept: float

    def run(self, key: Key, progress: bool, best: np.ndarray | None = None) -> Posterior:
        """`best` holds the estimates of a fit, if there is one."""
        likelihood, rng = self.likelihood, generator(key)
        space = likelihood.space
        with progress_bar(progress, self.chains * (self.warmup + self.n), "Sampling the posterior") as advance:
            routes = Search(likelihood, [], None, 300, lambda _: None).run(_STARTS, rng)
            guesses = [route.summit.probe.u for route in routes[:_STARTS]]
            guesses += [
                space.to_unit(np.clip(x, space.lower, space.upper)) for x in (space.start, best) if x is not None
            ]
            starts, root = find_starts(likelihood, self.density, self.numbers, guesses, self.chains, rng)
            options = {"n": self.n, "warmup": self.warmup, "target": self.target_accept}
            chains = run_chains(self.density, self.numbers, starts, root, rng=rng, advance=advance, **options)
        result = Posterior(likelihood, chains)
        for doubt in result.warnings:
            warnings.warn(doubt, JaxepiWarning, stacklevel=3)
        return result


def plan_posterior(
    likelihood: Likelihood, priors: Any, *, n: Any = 1000, chains: Any = 4, warmup: Any = 500, target_accept: Any = 0.85
) -> PosteriorPlan:
    if check_count(chains, "chains") > _MOST_CHAINS:
        raise InputError(f"chains: the limit is {_MOST_CHAINS}. Run fewer, longer chains.")
    each = chains * (len(likelihood.space.labels) + 6)
    for count, place in ((n, "n"), (warmup, "warmup")):
        if check_draws(count, each, place) < 10:
            raise InputError(f"{place}: {count} draws are too few to tune or to judge a chain. Ask for at least 10.")
    target = check_number(target_accept, "target_accept", below=1)
    return PosteriorPlan(*with_priors(likelihood, priors), int(n), int(chains), int(warmup), target)
