"""Text for a terminal."""

import re
import shutil
import sys
import textwrap
from typing import TextIO

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def tell(text: str, stream: TextIO | None = None) -> None:
    """Print text that may hold a user's own: control codes stay text, and no letter is beyond the terminal."""
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    shown = _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def wrapped(text: str, mark: str = "") -> str:
    """A paragraph that hangs from its `mark`."""
    width = max(min(shutil.get_terminal_size((100, 24)).columns, 110) - 1, len(mark) + 30)
    indent = " " * len(mark)
    return textwrap.fill(
        text, width, initial_indent=mark, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
