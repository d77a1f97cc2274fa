import datetime
import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxepi
from jaxepi._study.results import write_results


def test_the_sample_of_format_1_is_still_read():
    results = jaxepi.read_results(Path(__file__).parent / "samples" / "results-1.json")
    assert results["fit"]["estimates"]["beta"] == pytest.approx(1.726641, rel=1e-4)
    assert results["policy"]["decision"]["threshold"] == pytest.approx(86.0338, rel=1e-3)


def test_results_are_strict_json_with_every_digit():
    values = [np.float64(1) / 3, np.nan, jnp.array([np.inf, 2]), np.int32(3), np.True_]
    dates = [datetime.date(2020, 3, 1), np.datetime64("2020-03-01T12:00", "ns"), np.datetime64("NaT", "s")]
    assert json.loads(write_results({"a": values, "b": dates}), parse_constant=pytest.fail) == {
        "format": 1,
        "a": [1 / 3, None, [None, 2], 3, True],
        "b": ["2020-03-01", "2020-03-01T12:00:00", None],
    }


@pytest.mark.parametrize(
    ("text", "message"), [('{"format": 2}', "Upgrade"), ("[]", "does not hold"), ("{", "not JSON")]
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "results.json").write_text(text)
    with pytest.raises(jaxepi.InputError, match=message):
        jaxepi.read_results(tmp_path)
