import contextlib
import hashlib
import html.parser
import io
import math
import shutil

import pandas as pd
import pytest

import jaxepi
from jaxepi._cli import main
from jaxepi._study import simulation

LABEL = "=<script>alert($1$)</script>"
# While capped, transmission falls by 90%. The times and the final size have closed forms in S and I.
STUDY = f"""\
title = "<img src=x onerror=alert(1)> \\u001b[2J"
seed = 3
[groups]
place = ["{LABEL}"]
[parameters]
beta = {3 / 14}
gamma = {1 / 14}
cap = 0.1
[initial]
S = 0.999999
I = 1e-6
R = 0
[flows]
infection = {{ from = "S", to = "I", rate = "beta * S * I * (0.1 if I > cap else 1)", new_infection = true }}
recovery = {{ from = "I", to = "R", rate = "gamma * I" }}
[labels]
I = "the <i>sick</i> $\\\\frac$"
"""


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            code = main([str(word) for word in words])
        except SystemExit as exit:
            code = exit.code
    return code, out.getvalue(), err.getvalue()


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "study.toml").write_text(STUDY)
    code, printed, errors = command("run", folder / "study.toml", "--out", folder / "out")
    assert code == 0, errors
    return folder, printed


def test_a_bare_model_is_run_until_it_settles(ran):
    folder, printed = ran
    results = jaxepi.read_results(folder / "out")
    assert results["simulate"]["peak"]["I"] == pytest.approx(0.1, rel=1e-6)
    assert results["simulate"]["final"]["S"] == pytest.approx(0.1370377046, abs=0.005)
    assert results["simulate"]["total"]["infection"] == pytest.approx(0.999999 - results["simulate"]["final"]["S"])
    assert results["simulate"]["until"] <= 500
    events = pd.read_csv(folder / "out/tables/events.csv")
    assert events["t"].tolist() == pytest.approx([82.42234128, 82.42234128 + 71.36974879], rel=1e-6)
    assert "The peak of the <i>sick</i> $\\frac$ is 0.1" in printed and "report.html" in printed


def test_results_say_how_to_run_again(ran):
    folder, _ = ran
    run = jaxepi.read_results(folder / "out")["run"]
    assert run["inputs"] == {"study.toml": hashlib.sha256((folder / "study.toml").read_bytes()).hexdigest()}
    assert (run["seed"], run["versions"]["jaxepi"]) == (3, jaxepi.__version__)
    assert {folder / "out" / name for name in (*run["outputs"], "results.json")} == set(content(folder / "out"))


def test_users_text_stays_text_and_the_report_needs_nothing_else(ran):
    folder, printed = ran
    page = Page(folder / "out/report.html")
    assert LABEL in page.text and "<img src=x" in page.text and "\x1b" not in printed
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe", "i", "object"}
    links = [value for _, attrs in page.tags for key, value in attrs.items() if key in ("src", "href")]
    assert all(link.startswith(("#", "data:image/png")) for link in links) and any("data:" in link for link in links)
    assert [attrs["id"] for tag, attrs in page.tags if tag == "section"] == [
        *("brief", "answer", "diagnostics", "model", "again")
    ]
    assert set(pd.read_csv(folder / "out/tables/trajectory.csv")["place"]) == {f"'{LABEL}"}


def test_simulate_takes_times_and_values(tmp_path):
    (tmp_path / "a.toml").write_text(STUDY + '[simulate]\nuntil = 20\nstep = 0.1\nshow = "I"\nset = { beta = 0 }')
    assert command("run", tmp_path / "a.toml", "-o", tmp_path, "--quiet") == (0, "", "")
    table = pd.read_csv(tmp_path / "tables/trajectory.csv")
    assert list(table) == ["t", "place", "I"] and table["t"].tolist() == [step / 10 for step in range(201)]
    assert table["I"].tolist() == pytest.approx([1e-6 * math.exp(-t / 14) for t in table["t"]], rel=1e-6)


@pytest.mark.parametrize(
    ("addition", "fault", "code", "message"),
    [
        ("[simulate]\nuntil = -1", None, 2, "line 19: simulate.until"),
        ("[simulate]\nuntil = 400\nstep = 2\nset = { gamma = inf }", None, 1, "t = 0"),
        ("[simulate]\n[policy]\nhorizn = 9", AssertionError, 2, "Did you mean 'horizon'?"),
        ('[data]\nfile = "a.csv"', MemoryError, 1, "Warning: [data] is not used"),
        ("", KeyboardInterrupt, 130, "interrupted"),
        ("", MemoryError, 1, "out of memory"),
        ("", ZeroDivisionError, 1, "a fault in jaxepi"),
    ],
)
def test_a_failed_run_has_its_code_no_traceback_and_leaves_earlier_output(
    ran, tmp_path, monkeypatch, addition, fault, code, message
):
    def fail(*_):
        raise fault

    if fault:
        monkeypatch.setattr(simulation, "run", fail)
    before = content(out := shutil.copytree(ran[0] / "out", tmp_path / "out"))
    (tmp_path / "bad.toml").write_text(STUDY + addition)
    found, _, errors = command("run", tmp_path / "bad.toml", "--out", out)
    assert found == code and message in errors and "Traceback" not in errors
    assert content(out) == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "absent.toml"], "does not exist"),
        (["analyse", "a.toml"], "Did you mean 'analyze'?"),
        (["a.toml"], "jaxepi run a.toml"),
        (["models", "zhang2105"], "Did you mean"),
        ([], "usage"),
    ],
)
def test_bad_arguments_exit_with_2_and_write_nothing(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    code, _, errors = command(*words)
    assert code == 2 and message in errors and not list(tmp_path.iterdir())


def test_a_model_of_the_catalogue_is_listed_exported_and_analysed(tmp_path):
    assert all(name in command("models")[1] for name in jaxepi.models.catalogue())
    assert command("models", "sir", "--out", tmp_path / "sir.toml")[0] == 0
    assert (tmp_path / "sir.toml").read_text() == command("models", "sir")[1]
    assert command("models", "sis", "--out", tmp_path / "sir.toml")[0] == 2
    assert "dR/dt = gamma * I" in command("check", tmp_path / "sir.toml")[1]
    code, printed, errors = command("analyze", tmp_path / "sir.toml", "--out", tmp_path / "out")
    assert code == 0 and "R0" in printed, errors
    assert jaxepi.read_results(tmp_path / "out")["analysis"]["r0"] == pytest.approx(0.3 / 0.1)
