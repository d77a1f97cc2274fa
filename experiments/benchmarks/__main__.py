"""Runs the benchmarks, and writes their figures and the work-precision plot. It needs no change on a GPU."""

import argparse
import json
import platform
from pathlib import Path

import jax

from . import fitting, policy, scaling, solver, ssa
from .timing import show


def main() -> None:
    benchmarks = {
        "solver": lambda: solver.run(arguments.out),
        "scaling": scaling.run,
        "fitting": fitting.run,
        "policy": policy.run,
        "ssa": ssa.run,
    }
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=benchmarks, default=benchmarks)
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    setting = f"Python {platform.python_version()}, JAX {jax.__version__}, {jax.devices()[0].device_kind}"
    results = {"setting": setting}
    for name in arguments.only:
        print(f"\n{name} ({setting})", flush=True)
        results[name] = benchmarks[name]()
        show(results[name])
        (arguments.out / "benchmarks.json").write_text(json.dumps(results, indent=2), encoding="utf-8")


if __name__ == "__main__":
    main()
