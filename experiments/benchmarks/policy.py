"""What a search for the best policy costs, beside a grid of exact solves."""

import time

from ..policies.grids import SIDE, WANG, ZHANG


def run() -> dict[str, float]:
    figures = {}
    for name, problem in (("Zhang", ZHANG), ("Wang", WANG)):
        times = []
        for _ in range(2):  # the first compiles
            start = time.perf_counter()
            policy = problem.optimize()
            times.append(time.perf_counter() - start)
        values, peaks = problem.solve(*problem.axes())
        figures |= {
            f"{name}: seconds for a first search, with compilation": times[0],
            f"{name}: seconds for a later search": times[1],
            f"{name}: solves of the grid for each solve of the search": SIDE**2 / policy.solves,
            f"{name}: optimum over the grid's best": policy.objective / values[peaks <= problem.ceiling].min(),
        }
    return figures


if __name__ == "__main__":
    for name, value in run().items():
        print(f"{name}: {value:.6g}")
