"""The exact stochastic method beside rebop, on one core: an SIR epidemic among 100,000 people.

Both take the same model and 101 outputs. jaxepi also keeps the total of each flow and the peak of each compartment.
They are timed in turns, by CPU time, and the median turn of each is reported.
"""

import importlib.util
import time
from collections.abc import Callable

import numpy as np

import jaxepi
from jaxepi import Flow

from .timing import show

PEOPLE, CASES, BETA, GAMMA = 100_000, 100, 0.3, 0.1
TS = np.linspace(0, 300, 101)
RUNS, TURNS = 32, 9
MODEL = jaxepi.Model(
    parameters={"beta": BETA / PEOPLE, "gamma": GAMMA},
    initial={"S": PEOPLE - CASES, "I": CASES, "R": 0},
    flows={"infection": Flow("S", "I", "beta * S * I"), "recovery": Flow("I", "R", "gamma * I")},
)

Sampler = Callable[[int], np.ndarray]
"""From a seed to the number recovered at the end of each run."""


def ours(method: str) -> Sampler:
    return lambda seed: jaxepi.sample(MODEL, TS, key=seed, n=RUNS, method=method, threads=1)["R"][:, -1]


def with_rebop() -> Sampler:
    import rebop

    system = rebop.Gillespie()
    system.add_reaction(BETA / PEOPLE, ["S", "I"], ["I", "I"])  # mass action, which is its fast path
    system.add_reaction(GAMMA, ["I"], ["R"])
    start = {"S": PEOPLE - CASES, "I": CASES}

    def sampler(seed: int) -> np.ndarray:
        random = np.random.default_rng(seed)
        return np.array([system.run(start, TS[-1], len(TS) - 1, rng=random)["R"].values[-1] for _ in range(RUNS)])

    return sampler


def run() -> dict[str, float]:
    samplers = {method: ours(method) for method in ("ssa", "tau", "sde")}
    if importlib.util.find_spec("rebop"):
        samplers["rebop"] = with_rebop()
    seconds, sizes = ({name: [] for name in samplers} for _ in range(2))
    for turn in range(1 + TURNS):
        for name, sampler in samplers.items():
            start = time.process_time()
            sizes[name].extend(sampler(turn))
            seconds[name].append(time.process_time() - start)

    figures = {"ssa: first call, seconds": seconds["ssa"][0]}
    for name in samplers:
        gap, error = np.mean(sizes[name]) - np.mean(sizes["ssa"]), np.std(sizes[name]) * (2 / len(sizes[name])) ** 0.5
        if abs(gap) > 5 * error:
            raise RuntimeError(f"the final size of {name} differs from that of ssa by {gap:.0f} people")
        each = float(np.median(seconds[name][1:])) / RUNS
        figures[f"{name}: milliseconds a run"] = 1e3 * each
        if name in ("ssa", "rebop"):  # each case is infected and recovers, but for the first
            figures[f"{name}: nanoseconds an event"] = 1e9 * each / float(2 * np.mean(sizes[name]) - CASES)
    if "rebop" in samplers:
        figures["ssa: times as fast as rebop"] = (
            figures["rebop: milliseconds a run"] / figures["ssa: milliseconds a run"]
        )
    return figures


if __name__ == "__main__":
    show(run())
