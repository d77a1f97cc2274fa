"""Models that several tests share, so that each compiles once."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import solve_ivp

import jaxepi

FLU = jaxepi.Model(
    parameters={"beta": 1.5, "gamma": 0.5, "phi": 10, "boost": 0, "threshold": 50},
    initial={"S": 762, "I": 1, "R": 0},
    define={"N": "S + I + R", "R0": "beta / gamma"},
    flows={
        "infection": jaxepi.Flow("S", "I", "beta * S * I / N", new_infection=True),
        "recovery": jaxepi.Flow("I", "R", "gamma * I"),
        "isolation": jaxepi.Flow("I", "R", "boost * I if I > threshold else 0"),
    },
)
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]  # Br. Med. J. 1978, 1:587
FLU_DATA = pd.DataFrame({"in_bed": IN_BED}, index=pd.Index(range(1, 15), name="day"))
FLU_OBSERVE = {"in_bed": {"mean": "I", "noise": "negative_binomial", "dispersion": "phi"}}
FLU_BOUNDS = {"beta": [0.1, 10], "gamma": [0.01, 5], "phi": [0.1, 1000]}

# The model of the docstrings, whose solution is 100 exp(-rate t).
DECAY = jaxepi.Model(parameters={"rate": 1}, initial={"I": 100}, equations={"I": "-rate * I"})
DECAY_DATA = pd.DataFrame({"ill": [62, 35, 24, 12]}, index=pd.Index([1, 2, 3, 4], name="day"))
DECAY_OBSERVE = {"ill": {"mean": "I", "noise": "poisson"}}
DECAY_BOUNDS = {"rate": [0.01, 10]}


def flu_curve(beta, gamma, days):
    def field(_, y):
        return [-beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - gamma * y[1]]

    return solve_ivp(field, (0, days[-1]), [762, 1], "DOP853", days, rtol=1e-12, atol=1e-12).y[1]


def flu_log_likelihood(beta, gamma, phi):
    return stats.nbinom.logpmf(IN_BED, phi, phi / (phi + flu_curve(beta, gamma, np.arange(1, 15)))).sum()


def decay_log_likelihood(rate):
    means = 100 * np.exp(-np.multiply.outer(rate, DECAY_DATA.index.to_numpy()))
    return stats.poisson.logpmf(DECAY_DATA["ill"].to_numpy(), means).sum(axis=-1)


def timed(times, **columns):
    return pd.DataFrame(columns, index=pd.Index(times, name="time"))
