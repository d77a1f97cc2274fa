"""Workload W, the threshold SEIR model of Zhang et al. (2015), and its solution by the peers.

The peers know nothing of sliding, so it is written out for them by hand, as their users would have to.
"""

import ast

import numpy as np
from scipy.integrate import solve_ivp

FIXED = {"Lambda": 240.0, "mu": 0.02, "alpha": 0.01, "gamma": 0.3, "epsilon": 0.2, "c1": 0.0, "threshold": 30.0}
START = {"S": 11900.0, "E": 50.0, "I": 10.0, "R": 0.0}
TS = np.linspace(0, 400, 101)


def draws(count: int) -> dict[str, np.ndarray]:
    beta, c2 = np.random.default_rng(0).uniform([4e-5, 0.1], [2e-4, 3], (count, 2)).T
    return {"beta": beta, "c2": c2}


def error(states: np.ndarray, exact: np.ndarray) -> float:
    """The worst error over members, times and compartments, relative to each compartment's maximum in its run."""
    return float(np.max(np.abs(states - exact) / exact.max(axis=1, keepdims=True)))


def solve_with_scipy(beta: float, c2: float, rtol: float, max_step: float = np.inf) -> np.ndarray:
    birth, mu, alpha, gamma, epsilon, _, level = FIXED.values()
    exit_rate = mu + alpha + gamma

    def field(_, y, mode):
        S, E, I, R = y
        treated = {"below": 0.0, "above": c2 * I, "sliding": epsilon * E - exit_rate * I}[mode]
        infected = beta * S * I
        return [
            birth - mu * S - infected,
            infected - (mu + epsilon) * E,
            epsilon * E - exit_rate * I - treated,
            gamma * I + treated - mu * R,
        ]

    def event(function, direction):
        function.terminal, function.direction = True, direction
        return function

    def rise(y, rate):
        return epsilon * y[1] - (exit_rate + rate) * level

    events = {
        "below": [event(lambda _, y, mode: y[2] - level, 1)],
        "above": [event(lambda _, y, mode: y[2] - level, -1)],
        "sliding": [event(lambda _, y, mode: rise(y, 0), -1), event(lambda _, y, mode: rise(y, c2), 1)],
    }
    t, y, mode, rows = 0.0, list(START.values()), "below", []
    while True:
        run = solve_ivp(
            field, (t, TS[-1]), y, "DOP853", TS[len(rows) :], events=events[mode], args=(mode,),
            rtol=rtol, atol=rtol, max_step=max_step,
        )  # fmt: skip
        rows += list(np.transpose(run.y))
        if run.status == 0:
            return np.array(rows)
        which = next(index for index, times in enumerate(run.t_events) if len(times))
        t, y = run.t_events[which][0], run.y_events[which][0]
        if mode == "sliding":
            mode = ("below", "above")[which]
            y[2] = np.nextafter(level, (0, np.inf)[which])
        else:
            mode = "above" if rise(y, c2) > 0 else "below" if rise(y, 0) < 0 else "sliding"


def exact_states(members: dict[str, np.ndarray]) -> np.ndarray:
    """Short steps, since SciPy looks for events only at their ends."""
    return np.array([solve_with_scipy(beta, c2, 1e-13, 0.5) for beta, c2 in zip(*members.values(), strict=True)])


def _sbml() -> str:
    values = {**FIXED, "beta": 1e-4, "c2": 1.0}
    rise = "epsilon * E - (mu + alpha + gamma) * threshold"
    held = f"{rise} < c2 * threshold"
    treated = f"above * c2 * I + sliding * ({rise})"
    rates = {
        "S": "Lambda - mu * S - beta * S * I",
        "E": "beta * S * I - (mu + epsilon) * E",
        "I": "(1 - sliding) * (epsilon * E - (mu + alpha + gamma + above * c2) * I)",
        "R": f"gamma * I + {treated} - mu * R",
    }
    events = [
        ("I > threshold and above + sliding < 0.5", {"sliding": f"1 if {held} else 0", "above": f"0 if {held} else 1"}),
        ("I < threshold and above > 0.5", {"sliding": f"1 if {rise} > 0 else 0", "above": "0"}),
        (f"{rise} > c2 * threshold and sliding > 0.5", {"sliding": "0", "above": "1", "I": "threshold + 1e-11"}),
        (f"{rise} < 0 and sliding > 0.5", {"sliding": "0", "above": "0", "I": "threshold - 1e-11"}),
    ]  # fmt: skip
    parameters = "".join(
        f'<parameter id="{name}" value="{value}" constant="{str(name in values).lower()}"/>'
        for name, value in {**values, **START, "above": 0, "sliding": 0}.items()
    )
    rules = "".join(f'<rateRule variable="{name}">{_mathml(rate)}</rateRule>' for name, rate in rates.items())
    listed = "".join(
        f'<event useValuesFromTriggerTime="true"><trigger initialValue="true" persistent="true">{_mathml(trigger)}'
        "</trigger><listOfEventAssignments>"
        + "".join(f'<eventAssignment variable="{name}">{_mathml(new)}</eventAssignment>' for name, new in sets.items())
        + "</listOfEventAssignments></event>"
        for trigger, sets in events
    )
    return (
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"><model id="W">'
        f"<listOfParameters>{parameters}</listOfParameters><listOfRules>{rules}</listOfRules>"
        f"<listOfEvents>{listed}</listOfEvents></model></sbml>"
    )


def _mathml(formula: str) -> str:
    operators = {"Add": "plus", "Sub": "minus", "Mult": "times", "Gt": "gt", "Lt": "lt", "And": "and"}

    def write(node) -> str:
        match node:
            case ast.Name(name):
                return f"<ci>{name}</ci>"
            case ast.Constant(value):
                return f"<cn>{value:.15f}</cn>"
            case ast.IfExp(test, body, other):
                pieces = f"<piece>{write(body)}{write(test)}</piece><otherwise>{write(other)}</otherwise>"
                return f"<piecewise>{pieces}</piecewise>"
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) | ast.BoolOp(op, [left, right]):
                return f"<apply><{operators[type(op).__name__]}/>{write(left)}{write(right)}</apply>"
        raise ValueError(ast.dump(node))

    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{write(ast.parse(formula, mode="eval").body)}</math>'


def roadrunner_solver(rtol: float):
    """A function of beta and c2. The model is compiled once, and each call only resets it."""
    import roadrunner

    runner = roadrunner.RoadRunner(_sbml())
    runner.timeCourseSelections = list(START)
    runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = rtol
    runner.integrator.stiff = True  # BDF, the faster of its two methods on this workload

    def solve(beta: float, c2: float) -> np.ndarray:
        runner.resetAll()
        runner["beta"], runner["c2"] = beta, c2
        return np.array(runner.simulate(TS[0], TS[-1], len(TS)))

    return solve
