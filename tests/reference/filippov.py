"""An independent solver for the reference scenarios: SciPy, with the treatment's switch written out by hand."""

import numpy as np
from scipy.integrate import solve_ivp


def _untreated(model, p, y):
    """The derivative without treatment, the index of I, and the index that the treated go to."""
    if model == "zhang2015_seir":
        S, E, I, R = y
        new = p["beta"] * S * I
        rates = [
            p["Lambda"] - p["mu"] * S - new,
            new - (p["mu"] + p["epsilon"]) * E,
            p["epsilon"] * E - (p["mu"] + p["alpha"] + p["gamma"]) * I,
            p["gamma"] * I - p["mu"] * R,
        ]
        return rates, 2, 3
    if model == "wang2014_sis":
        S, I = y
        new = p["beta"] * S * I / (1 + p["alpha"] * S)
        return [p["A"] - p["d"] * S - new + p["gamma"] * I, new - (p["d"] + p["epsilon"] + p["gamma"]) * I], 1, 0
    if model == "luo2011_seiv":
        S, E, I, V = y
        new = p["beta"] * I * S / (1 + p["alpha1"] * I) + p["gamma"] * V * S
        rates = [
            p["b"] * (1 - S) - new + p["alpha"] * V,
            new - (p["b"] + p["epsilon"]) * E,
            p["epsilon"] * E - (p["b"] + p["k"]) * I,
            p["k"] * I - (p["b"] + p["alpha"]) * V,
        ]
        return rates, 2, 0
    if model == "guo2012_sir":
        S, I, R = y
        new = p["lam"] * S * I
        return (
            [p["A"] - p["d"] * S - new, new - (p["d"] + p["gamma"] + p["epsilon"]) * I, p["gamma"] * I - p["d"] * R],
            1,
            2,
        )
    S, E, I, R = y
    new = p["beta"] * S * I / (1 + p["alpha1"] * S + p["alpha2"] * I)
    rates = [
        p["A"] - new - p["d"] * S,
        new - (p["d"] + p["sigma"]) * E,
        p["sigma"] * E - (p["d"] + p["gamma"]) * I,
        p["gamma"] * I - p["d"] * R,
    ]
    return rates, 2, 3


def _treatment(kind, p):
    """The level at which it switches, and the treatment below and above that."""
    return {
        "none": lambda: (np.inf, lambda I: 0.0, None),
        "step_rate": lambda: (p["threshold"], lambda I: p["c1"] * I, lambda I: p["c2"] * I),
        "constant": lambda: (0.0, lambda I: 0.0, lambda I: p["r"]),
        "capacity": lambda: (p["I0"], lambda I: p["delta"] * I, lambda I: p["delta"] * p["I0"]),
        "saturated": lambda: (np.inf, lambda I: p["r"] * I / (1 + p["k"] * I), None),
        "convex_rational": lambda: (np.inf, lambda I: p["r1"] * I**2 / (1 + p["r2"] * I), None),
    }[kind]()


def solve(scenario, p, y0, ts):
    """The states at `ts`, starting from t = 0."""
    level, below, above = _treatment(scenario["treatment"]["kind"], p)
    _, sick, cured = _untreated(scenario["model"], p, y0)

    def field(_, y, mode):
        rates = _untreated(scenario["model"], p, y)[0]
        treated = rates[sick] if mode == 0 else (above if mode > 0 else below)(y[sick])
        rates[sick] -= treated
        rates[cured] += treated
        return rates

    def event(function, direction):
        function.terminal, function.direction = True, direction
        return function

    events = {
        -1: [event(lambda t, y, _: y[sick] - min(level, 1e300), 1)],
        1: [event(lambda t, y, _: y[sick] - level, -1)],
        0: [
            event(lambda t, y, _: field(t, y, -1)[sick] + 1e-30, -1),
            event(lambda t, y, _: field(t, y, 1)[sick], 1),
        ],
    }
    t, y, mode, rows = 0.0, np.array(y0, float), 1 if y0[sick] > level else -1, []
    while True:
        run = solve_ivp(
            field, (t, ts[-1]), y, "DOP853", ts[len(rows) :], events=events[mode], args=(mode,), rtol=3e-14, atol=1e-20
        )
        rows += list(np.transpose(run.y))
        if run.status == 0:
            return np.array(rows)
        which = next(index for index, times in enumerate(run.t_events) if len(times))
        t, y = run.t_events[which][0], run.y_events[which][0]
        if mode == 0:
            mode = (-1, 1)[which]
        else:
            y[sick] = level
            mode = 1 if field(t, y, 1)[sick] > 0 else -1 if field(t, y, -1)[sick] < 0 else 0
        y[sick] = np.nextafter(level, mode * np.inf) if mode else level


def differences(function, x, step):
    """The derivative of a function of one number, by central differences of fourth order."""
    return (8 * (function(x + step) - function(x - step)) - function(x + 2 * step) + function(x - 2 * step)) / (
        12 * step
    )
