import pytest

from jaxepi import InputError
from jaxepi._data.text import read_text


def saved(tmp_path, raw, **options):
    (tmp_path / "study.toml").write_bytes(raw)
    return read_text(tmp_path / "study.toml", limit=1000, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_unicode_in_any_form(tmp_path, encoding, newline):
    text = "[parameters]\nβ = 1.5  # Kärnten\n"
    assert saved(tmp_path, text.replace("\n", newline).encode(encoding)) == text


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "# Größe der Bevölkerung – Kärnten, 5 €\n"),
        ("cp1251", "# Число заболевших в городе за неделю\nbeta = 1\n"),
        ("cp932", "# 新規の感染者数と、入院している患者の数\nbeta = 1\n"),
    ],
)
def test_legacy_code_pages(tmp_path, encoding, text):
    assert saved(tmp_path, text.encode(encoding)) == text


def test_a_windows_byte_in_utf8_spoils_nothing_else(tmp_path):
    assert saved(tmp_path, "β = 1 # caf".encode() + b"\xe9") == "β = 1 # café"


def test_encoding_is_obeyed_unless_the_file_is_marked(tmp_path):
    assert saved(tmp_path, "Łódź".encode("cp1250"), encoding="cp1250") == "Łódź"
    assert saved(tmp_path, "Łódź".encode("utf-16"), encoding="cp1250") == "Łódź"


@pytest.mark.parametrize(
    ("raw", "encoding", "message"),
    [
        (b"a\nb\xe9", "utf-8", "line 2: the byte .* is not utf-8"),
        (b"a", "cp125", "Did you mean"),
        (b"a", "zlib", "not known"),
        (b"{\\rtf1 a}", None, "rich text"),
        (b"\x89PNG\0\0\0\rIHDR", None, "not plain text"),
        (b"a" * 1001, None, "limit of 1000 bytes"),
    ],
)
def test_refusals(tmp_path, raw, encoding, message):
    with pytest.raises(InputError, match=message):
        saved(tmp_path, raw, encoding=encoding)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("data/cases.cvs", r"no file 'cases.cvs'.*Did you mean 'cases.csv'"),
        ("dta/cases.csv", r"no folder 'dta'.*Did you mean 'data'"),
        ("data", r"is a folder.*'cases.csv'"),
        ("a\0b", "Cannot open"),
    ],
)
def test_a_wrong_path_gets_the_nearest_name(tmp_path, path, message):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "cases.csv").touch()
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / path, limit=10)
