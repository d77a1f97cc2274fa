import numpy as np
import pytest

from jaxepi import InputError, JaxepiWarning

nan = np.nan


@pytest.fixture
def numbers(read):
    def numbers(cells, between=";", other="", **options):
        rows = [("day", "cases", "other"), *((day, cell, other) for day, cell in enumerate(cells))]
        text = "\n".join(between.join(f'"{cell}"' for cell in row) for row in rows)
        return read(text, time="day", **options)["cases"].to_numpy()

    return numbers


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.260", "1.234.567"], {}, [1260, 1234567]),
        (["1.261", "0,5"], {}, [1261, 0.5]),
        (["1.261", "0.5"], {}, [1.261, 0.5]),
        (["1,261", "1,23,456"], {}, [1261, 123456]),
        (["1 261,5", "1\u00a0262", "1\u202f263", "1’264"], {}, [1261.5, 1262, 1263, 1264]),
        (["980", "1.260"], {}, [980, 1260]),
        (["1.261"], {"other": "2,5"}, [1261]),
        (["1.261"], {"other": "2.5"}, [1.261]),
        (["1.261"], {"decimal": ","}, [1261]),
        (["1.261"], {"decimal": "."}, [1.261]),
        (["1.261"], {"between": ","}, [1.261]),
        (["12", "1,261"], {"between": ","}, [12, 1261]),
        (["1,260E+03", "−3", "１２", "12,5 %"], {}, [1260, -3, 12, 0.125]),
        (["12*", "13²", "14 [a]", "15 (p)"], {}, [12, 13, 14, 15]),
        (["1", "", "NA", "n/a", "X", "..", "#N/A"], {}, [1, *[nan] * 6]),
        (["<5", "-999.0", "-", "7"], {"missing": ["<5", -999], "zeros": "-"}, [nan, nan, 0, 7]),
    ],
)
def test_spellings(numbers, cells, options, expected):
    np.testing.assert_array_equal(numbers(cells, **options), expected)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1.261"], {}, r"line 2: '1.261' in 'cases' may be 1.261 or 1261.*`decimal="),
        (["980", "1.261"], {"between": ","}, "line 3: '1.261'"),
        (["980", "1.260"], {"other": "2.5"}, "line 3: '1.260'"),
        (["1.5", "2.5", "3,5"], {}, "line 4: '3,5' .* one way"),
        (["1", "<5"], {}, r"line 3: '<5' .* not a number.*missing=\['<5'\]"),
        (["1", "inf"], {}, "not a number"),
        (["1", "1e999"], {}, "not a number"),
        (["1", "12 34"], {}, "not a number"),
        (["1", "10²3"], {}, "not a number"),
        (["", "NA"], {}, "no numbers for 'cases'"),
    ],
)
def test_refusals(numbers, cells, options, message):
    with pytest.raises(InputError, match=message):
        numbers(cells, **options)


@pytest.mark.parametrize(("cell", "message"), [("-", "for zero"), ("#DIV/0!", "spreadsheet error")])
def test_doubtful_gaps_are_reported(numbers, cell, message):
    with pytest.warns(JaxepiWarning, match=f"line 3: .*{message}"):
        np.testing.assert_array_equal(numbers(["1", cell]), [1, nan])
