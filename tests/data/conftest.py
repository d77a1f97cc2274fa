import pytest

import jaxepi


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file and read it, by default for the columns `date` and `cases`."""

    def read(content, time="date", values="cases", **options):
        file = tmp_path / "cases.csv"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return jaxepi.read_data(file, time=time, values=values, **options)

    return read
