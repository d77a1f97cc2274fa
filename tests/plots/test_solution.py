import io

import jax
import matplotlib
import matplotlib.dates
import numpy as np
import pytest

import jaxepi
from jaxepi._model import unpack
from jaxepi._plots import style
from jaxepi._plots.solution import _thresholds

# Each x rises at rate 1 and is held at its cap. The alarm is on from t = 1 to t = 3.
MODEL = jaxepi.Model(
    start_date="2020-03-01",
    groups={"place": ["$\\frac$", "_b"]},
    parameters={"cap": [2, 4]},
    initial={"x": 0},
    equations={"x": "1 - 2 * (2 * x > 2 * cap)"},
    triggers={"alarm": {"on": "sum(x) > 2", "off": "sum(x) > 5"}},
)
TS = np.linspace(0, 6, 13)
DAY_0 = matplotlib.dates.date2num(np.datetime64("2020-03-01"))


def spans(ax, label):
    paths = [path for bars in ax.collections if bars.get_label() == label for path in bars.get_paths()]
    return [(path.vertices[:, 0].min() - DAY_0, path.vertices[:, 0].max() - DAY_0) for path in paths]


def test_curves_thresholds_sliding_and_triggers_are_drawn_where_they_are():
    settings = dict(matplotlib.rcParams.copy())
    ax = jaxepi.simulate(MODEL, TS).plot(ax=style.new_figure()[1])
    first, second, *thresholds = (line.get_ydata() for line in ax.lines)
    np.testing.assert_allclose([first, second], [np.minimum(TS, 2), np.minimum(TS, 4)], atol=1e-7)
    np.testing.assert_allclose(thresholds, [np.full(13, 2), np.full(13, 4)])
    np.testing.assert_allclose(spans(ax, "held at a threshold"), [(2, 6), (4, 6)], atol=1e-4)
    np.testing.assert_allclose(spans(ax, "alarm on"), [(1, 3)], atol=1e-4)
    ax.figure.savefig(io.BytesIO())  # as mathtext, the label would raise
    assert ax.get_legend().get_texts()[0].get_text() == r"x[\$\frac\$]"
    assert all(matplotlib.rcParams[key] == value for key, value in settings.items() if key != "backend")


def test_an_ensemble_is_a_band_that_owns_up_to_failed_runs():
    caps, starts = np.column_stack([np.linspace(1, 3.1, 22), np.full(22, 4)]), np.append(np.zeros(21), np.nan)
    runs = jax.vmap(lambda cap, x: jaxepi.simulate(MODEL, TS, {"cap": cap, "x": x}))(caps, starts)
    ax = runs.plot("x", ax=style.new_figure()[1])
    assert len(ax.lines) == 2 and ax.lines[0].get_ydata()[-1] == pytest.approx(2)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(2.9)
    assert "1 of 22 runs failed" in ax.get_title("left")


@pytest.mark.parametrize(
    ("rate", "name", "level"),
    [
        ("I > c", "I", "c"),
        ("c * t <= I", "I", "c * t"),
        ("min(r * I, c)", "I", "c / r"),
        ("I / (S + I) > c", "I", "c * (S + I)"),
        ("sign(I - c)", "I", "0 + c"),
        ("I + S > c", "S + I", "c"),
        ("I + S > c", "I", None),
        ("I > c", "S", None),
        ("exp(I) > c", "I", None),
    ],
)
def test_a_threshold_is_solved_for_the_plotted_quantity(rate, name, level):
    model = jaxepi.Model(parameters={"c": 1, "r": 2}, initial={"S": 1, "I": 1}, flows={"f": {"to": "I", "rate": rate}})
    system = unpack(model)[0]
    found = [system.quantity(text) for _, text in _thresholds(system, system.quantity(name))]
    assert found == ([system.quantity(level)] if level else [])
