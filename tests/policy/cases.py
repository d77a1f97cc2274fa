"""Models that the tests of policies share, so that each is compiled once."""

import numpy as np
import scipy.optimize

import jaxepi
from jaxepi import Flow

BETA, GAMMA = 1.726641, 0.541046
INFLUENZA = jaxepi.Model(
    parameters={"beta": BETA, "gamma": GAMMA, "boost": 0, "threshold": 50},
    initial={"S": 762, "I": 1, "R": 0},
    flows={
        "infection": Flow("S", "I", "beta * S * I / (S + I + R)", new_infection=True),
        "recovery": Flow("I", "R", "gamma * I"),
        "isolation": Flow("I", "R", "boost * I if I > threshold else 0"),
    },
)
BEDS = {
    "horizon": 60,
    "set": {"boost": 0.6},
    "decide": {"threshold": [1, 300]},
    "minimize": "total(isolation)",
    "subject_to": ["peak(I) <= 100"],
}
DECAY = jaxepi.Model(initial={"x": 1}, equations={"x": "-k * x"}, parameters={"k": 1})
DEATH = jaxepi.Model(initial={"I": 20}, flows={"recovery": Flow("I", None, "k * I")}, parameters={"k": 1})
CURE = jaxepi.Model(
    initial={"I": 10}, flows={"cure": Flow("I", None, "0.1 * I + (r if I > 0 else 0)")}, parameters={"r": 0.01}
)


def influenza_peak(threshold, beta=BETA, gamma=GAMMA, boost=0.6):
    """The peak under isolation, from the first integral of the SIR model on each side of the threshold."""
    low, high = 763 * gamma / beta, 763 * (gamma + boost) / beta
    S = scipy.optimize.brentq(lambda S: 763 - S + low * np.log(S / 762) - threshold, low, 762, xtol=1e-12)
    return threshold + (S - high - high * np.log(S / high) if high < S else 0)


def influenza_threshold(beds, **values):
    return scipy.optimize.brentq(lambda c: influenza_peak(c, **values) - beds, 1, beds + 1e-9, xtol=1e-12)
