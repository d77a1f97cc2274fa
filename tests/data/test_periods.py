import pandas as pd
import pytest

import jaxepi


@pytest.mark.parametrize(
    ("times", "options", "dated"),
    [
        (["2020-W10", "2020-W11"], {}, "start"),
        (["2020-03", "2020-04"], {}, "start"),
        (["Mar 2020", "Apr 2020"], {}, "start"),
        (["2020-Q1", "2020-Q2"], {}, "start"),
        (["202010", "202011"], {"weeks": "iso"}, "start"),
        (["Mar-20", "Apr-20"], {"date_format": "%b-%y"}, "start"),
        (["2020-W10-7", "2020-W11-7"], {}, None),
        (["2020-03-01", "2020-04-01"], {}, None),
        (["20200301", "20200401"], {}, None),
        (["1 Mar 2020", "1 Apr 2020"], {}, None),
        (["1", "2"], {}, None),
    ],
)
def test_periods_are_marked_as_dated_by_their_first_day(times, options, dated):
    frame = jaxepi.read_data(pd.DataFrame({"when": times, "cases": [1, 2]}), time="when", values="cases", **options)
    assert frame.attrs.get("dated") == dated
