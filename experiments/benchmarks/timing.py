"""Timing on a machine that may be noisy."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax


def best_times(*functions: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The least time of each function, once it is compiled. They take turns, so that they share any slow spell."""
    times = [[seconds(function) for function in functions] for _ in range(rounds + 1)]
    return [min(column) for column in zip(*times[1:], strict=True)]


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    """What a function of a benchmark's module returns, with nothing compiled or allocated before it."""
    module = sys.modules[function.__module__].__spec__.name
    script = f"import json, {module} as module; print(json.dumps(module.{function.__name__}(*{args!r})))"
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    output = subprocess.run([sys.executable, "-c", script], env=environment, check=True, stdout=subprocess.PIPE)
    return json.loads(output.stdout.splitlines()[-1])


def peak_megabytes() -> float:
    """On Linux `getrusage` would count the peak of the parent process too."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def show(figures: dict[str, float]) -> None:
    for name, value in figures.items():
        print(f"{value:12.4g}  {name}", flush=True)
