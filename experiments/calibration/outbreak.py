"""A simulated outbreak whose treatment starts at a threshold, with a SciPy solver of it that shares no code."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import jaxepi

POPULATION, SEEDS, GAMMA = 10_000, 10, 0.1
TRUTH = {"beta": 0.4, "boost": 0.15, "threshold": 400.0}
NEVER_REACHED = {"beta": 0.2, "boost": 0.5, "threshold": 6000.0}  # untreated, even the true epidemic peaks near 4000
BOUNDS = {"beta": [0.05, 2], "boost": [0.01, 2], "threshold": [20, 9000]}
OBSERVE = {"cases": {"mean": "infection", "kind": "interval", "noise": "poisson"}}
DAYS = np.arange(1.0, 61.0)

MODEL = jaxepi.Model(
    parameters=NEVER_REACHED,
    initial={"S": POPULATION - SEEDS, "I": SEEDS, "R": 0},
    flows={
        "infection": jaxepi.Flow("S", "I", f"beta * S * I / {POPULATION}"),
        "recovery": jaxepi.Flow("I", "R", f"{GAMMA} * I"),
        "treatment": jaxepi.Flow("I", "R", "boost * I if I > threshold else 0"),
    },
)


def daily_cases(beta: float, boost: float, threshold: float, rtol: float = 1e-10) -> np.ndarray:
    """The mean count on each of `DAYS`, with the events and the sliding written by hand."""

    def field(_: float, y: np.ndarray, mode: int) -> list[float]:
        infections = beta * y[0] * y[1] / POPULATION
        return [-infections, 0.0 if mode == 0 else infections - (GAMMA + boost * (mode > 0)) * y[1]]

    def boundary(_: float, y: np.ndarray, mode: int) -> float:  # falls through zero where a mode ends
        return beta * y[0] / POPULATION - GAMMA if mode == 0 else mode * (y[1] - threshold)

    boundary.terminal, boundary.direction = True, -1
    t, y, mode, left = 0.0, [POPULATION - SEEDS, SEEDS], 1 if threshold < SEEDS else -1, [POPULATION - SEEDS]
    while len(left) <= len(DAYS):
        options = {"args": (mode,), "events": boundary, "rtol": rtol, "atol": rtol / 10}
        run = solve_ivp(field, (t, DAYS[-1]), y, "DOP853", DAYS[len(left) - 1 :], **options)
        left += list(run.y[0]) if len(run.t) else []
        if run.status == 1:
            t, y = run.t_events[0][0], [run.y_events[0][0][0], threshold]
            growth = beta * y[0] / POPULATION - GAMMA
            mode = -1 if mode == 0 or growth <= 0 else 1 if growth > boost else 0
    return -np.diff(left)


def simulate_counts(seed: int) -> pd.DataFrame:
    counts = np.random.default_rng(seed).poisson(daily_cases(**TRUTH))
    return pd.DataFrame({"cases": counts}, index=pd.Index(DAYS, name="day"))
