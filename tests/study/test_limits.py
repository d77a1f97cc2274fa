"""Input past a limit is refused with a message, in a process whose memory and processor time are capped."""

import json
import os
import subprocess
import sys

import pytest

from jaxepi import _limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")

CHILD = """
import json, resource, signal, sys
from jaxepi import InputError
from jaxepi._study.runner import check_study
from jaxepi._study.steps import steps

steps()
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, used + 2**29))

def late(*_):
    raise TimeoutError

signal.signal(signal.SIGPROF, late)
outcomes = {}
for path in sys.argv[1:]:
    signal.setitimer(signal.ITIMER_PROF, 20)
    try:
        check_study(path)
        outcomes[path] = "accepted"
    except Exception as error:
        outcomes[path] = f"{type(error).__name__}: {error}"
print(json.dumps(outcomes))
"""


def equation(text, more=""):
    return f'initial = {{ x = 1 }}\nequations = {{ x = "{text}" }}\n{more}'


def lines(heading, line, count):
    return f"[{heading}]\n" + "".join(line.format(i=i, j=i + 1) + "\n" for i in range(count))


def groups(**sizes):
    return "[groups]\n" + "".join(f"{name} = {list(range(size))}\n" for name, size in sizes.items())


CASES = {
    "tower": (equation("9**9**9**9"), "not a finite number"),
    "digits": (equation("x", "seed = " + "9" * 100_000), "too many digits"),
    "bytes": (equation("x", "#" * _limits.STUDY_BYTES), "limit of 8 MiB"),
    "length": (equation("x + " * 500_000 + "x"), "limit of 10,000"),
    "brackets": (equation("(" * 4000 + "x" + ")" * 4000), "limit of 50"),
    "signs": (equation("-" * 9000 + "x"), "limit of 50"),
    "factors": (equation("x*" * 4000 + "x"), "200 on top of one another"),
    "conditions": (equation("1 if " + " and ".join(f"x>{i}" for i in range(900)) + " else 0"), "limit"),
    "lists": (equation("x", "title = " + "[" * 100_000 + "]" * 100_000), "20 deep"),
    "tables": (equation("x", "title = " + "{ a = " * 30 + "1" + " }" * 30), "20 deep"),
    "dotted": (equation("x", "a." * 500_000 + "a = 1"), "20 deep"),
    "doubling": (equation("d0", lines("define", 'd{i} = "d{j} + d{j}"', 5000) + 'd5000 = "x"'), "200 on top"),
    "compartments": ('flows.f = { to = "c0", rate = 1 }\n' + lines("initial", "c{i} = 1", 1001), "1,000 compartments"),
    "switches": (equation("x", lines("define", 'd{i} = "x > {i}"', 2001)), "limit of 2,000"),
    "grouped switches": (equation("1 if x > 0 else 0", groups(a=50, b=50)), "limit of 2,000"),
    "combinations": (equation("x", groups(a=1000, b=1000, c=1000)), "1,000,000 combinations"),
    "states": (
        'flows.f = { to = "c0", rate = 1 }\n' + lines("initial", "c{i} = 1", 1000) + groups(a=1000, b=1000),
        "1,000,000",
    ),
    "matrix": (equation("x", 'parameters.C = { by = ["a", "a"], values = 1 }\n' + groups(a=100_000)), "entries"),
    "matrices": (
        equation("x", groups(a=4000) + lines("parameters", 'C{i} = {{ by = ["a", "a"], values = 1 }}', 200)),
        "entries",
    ),
    "times": (equation("x", "simulate = { until = 1e9, step = 1e-9 }"), "1,000,000 times"),
    "outputs": (equation("x", "simulate = { until = 1e5, step = 1 }\n" + groups(a=1000)), "limit of 10,000,000"),
    "pipe": (equation("x", 'series.s = { file = "pipe", time = "t" }'), "a device or a pipe"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    os.mkfifo(folder / "pipe")
    paths = {name: str(folder / f"{name}.toml") for name in CASES}
    for name, (text, _) in CASES.items():
        (folder / f"{name}.toml").write_text(text)
    done = subprocess.run([sys.executable, "-c", CHILD, *paths.values()], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return {name: json.loads(done.stdout)[path] for name, path in paths.items()}


@pytest.mark.parametrize("name", CASES)
def test_input_past_a_limit_is_refused_within_the_caps(outcomes, name):
    assert outcomes[name].startswith("InputError") and CASES[name][1] in outcomes[name]
    assert len(outcomes[name]) < 1000
