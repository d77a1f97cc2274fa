"""Files to text, however they were saved: the one place that opens and decodes input."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from jaxepi._errors import InputError, suggest

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "euc_jp", "koi8_r", "cp866", "iso8859_2", "mac_roman", "cp850"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "a zip archive or an Office document"),
    (b"\xd0\xcf\x11\xe0", "an Office document"),
    (b"\x1f\x8b", "a gzip archive"),
    (b"%PDF", "a PDF document"),
    (b"{\\rtf", "rich text (RTF)"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def read_text(path: str | os.PathLike[str], *, limit: int, encoding: str | None = None) -> str:
    """The text of a file of at most `limit` bytes, with plain newlines and no byte-order mark."""
    return decode(read_bytes(path, limit=limit), os.fspath(path), encoding=encoding)[0]


def read_bytes(path: str | os.PathLike[str], *, limit: int) -> bytes:
    """The bytes of a file, or an error that says why there are none."""
    name = os.fspath(path)
    file = Path(os.path.expanduser(name))
    try:
        if file.is_dir():
            inside = sorted(entry.name for entry in file.iterdir() if entry.is_file())
            raise InputError(f"{name} is a folder. Name a file in it. {suggest(file.name, inside)}")
        chunks, size = [], file.stat().st_size
        if size <= limit:
            size = 0  # Count what arrives, since a pipe reports no size.
            with file.open("rb") as stream:
                while size <= limit and (chunk := stream.read(2**20)):
                    chunks.append(chunk)
                    size += len(chunk)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(_not_found(name, file)) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot open {name[:200]!r}: {reason}.") from None
    if size > limit:
        raise too_large(f"{name} is larger than", limit)
    return b"".join(chunks)


def too_large(what: str, limit: int) -> InputError:
    size = f"{limit / 2**20:g} MiB" if limit >= 2**20 else f"{limit} bytes"
    return InputError(f"{what} the limit of {size}. Save the part that you need as a file of its own.")


def _not_found(name: str, file: Path) -> str:
    if re.match(r"(https?|ftp|s3):/", name):
        return f"{name} is an address, and only local files are read. Download it and give its path."
    absent = file.absolute()
    while not os.path.exists(absent.parent) and absent.parent != absent:
        absent = absent.parent
    try:
        neighbours = sorted(os.listdir(absent.parent))
    except OSError:
        neighbours = []
    kind = "file" if absent == file.absolute() else "folder"
    return (
        f"{name} does not exist: there is no {kind} {absent.name!r} in {absent.parent}. "
        f"{suggest(absent.name, neighbours)}"
    )


def decode(raw: bytes, name: str, *, encoding: str | None = None, expect: Iterable[str] = ()) -> tuple[str, str | None]:
    """The text of `raw`, and the code page if one had to be guessed. Words to `expect` guide the guess."""
    for start, kind in _NOT_TEXT:
        if raw.startswith(start):
            raise InputError(f"{name} is {kind}, not plain text. Unpack it, or save it as UTF-8 text.")
    guess = None
    if raw.startswith(codecs.BOM_UTF8):
        text = _utf8_with_strays(raw)
    elif known := _marked(raw) or encoding or _unmarked_utf16(raw):
        text = _decode_as(raw, name, known)
    else:
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text, guess = _decode_legacy(raw, expect)
    # Joined files carry a mark at each seam; DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name} is not plain text: it holds zero bytes. Save it as UTF-8 text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guess


def _marked(raw: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)


def _unmarked_utf16(raw: bytes) -> str | None:
    """Digits and Latin letters in UTF-16 leave every other byte zero."""
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_as(raw: bytes, name: str, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "ignore").count("\n") + 1
        raise InputError(
            f"{name}, line {line}: the byte {raw[error.start : error.start + 1]!r} is not {encoding}. "
            "Correct `encoding`, or save the file again as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"`encoding` {encoding!r} is not known. {suggest(encoding, ('utf-8', 'utf-16', *_CODE_PAGES))}"
        ) from None


def _utf8_with_strays(raw: bytes) -> str:
    """UTF-8 into which a Windows program has put a few bytes of its own."""
    text = raw.decode(errors="surrogateescape")
    return _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _decode_legacy(raw: bytes, expect: Iterable[str]) -> tuple[str, str | None]:
    sample = b"\n".join([line for line in dict.fromkeys(raw.splitlines()) if not line.isascii()][:2000])
    escaped = sample.decode(errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(escaped))
    if sum(not letter.isascii() for letter in escaped) >= 2 * strays:
        return _utf8_with_strays(raw), None

    words = [unicodedata.normalize("NFC", word).casefold() for word in expect if not word.isascii()]
    # Western text has an accent here and there. Other scripts fill whole words with high bytes.
    western = not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample)
    likely = "cp1252" if western else _detect(sample)
    best, most = "latin-1", -1
    for page in dict.fromkeys((likely, *_CODE_PAGES)):
        try:
            folded = raw.decode(page).casefold()
        except UnicodeDecodeError:
            continue
        found = sum(word in folded for word in words)
        if found > most:
            best, most = page, found
        if found == len(words):
            break
    return raw.decode(best), None if most > 0 else best


def _detect(sample: bytes) -> str:
    import charset_normalizer

    match = charset_normalizer.from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return match.encoding if match else "cp1252"
