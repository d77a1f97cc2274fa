"""The text of a study file: parsing it, and finding the line that a message is about."""

import contextlib
import dataclasses
import re
import tomllib
from collections.abc import Iterator
from typing import Any

from .. import _limits
from .._errors import InputError

_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
_KEY = rf"{_PART}(?:[ \t]*+\.[ \t]*+{_PART})*+"
_HEADING = re.compile(rf"[ \t]*+(\[\[?)[ \t]*+({_KEY})[ \t]*+\]\]?[ \t]*+(?:#.*)?$")
_ASSIGNMENT = re.compile(rf"[ \t]*+({_KEY})[ \t]*+=")
_PLACE = re.compile(r"([^\s:`]{1,300}):\s")
_CYCLE = re.compile(r"in a cycle: (\w+)")
# Strings and comments, which are passed over, or else a word, with the sign after it if it is a key.
_WORD = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*+"?|'''
    r"""'''.*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#[^\n]*+|([\w-]++)([ \t\xa0]*+[=.])?|\xa0""",
    re.DOTALL,
)

# What a message about syntax is probably about, from the line at fault. The first that fits is given.
_FIXES = (
    (r"[“”‘’„]", 'Replace the curly quotes by straight ones ("), and edit the file in a plain-text editor.'),
    (r"[\u2000-\u200f\u202f\u3000]", "The line holds an invisible character that is not a plain space. Type it again."),
    (r'"[^"]*\\[^"]*"', "Write a path with forward slashes, or in single quotes."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*-?\d+,\d+\s*(#.*)?$", "Write a number with a decimal point and no commas, as in 0.5 or 10_000."),
    (r"[=\[,]\s*-?\.\d|\d\.(?![\d.])\s*([,\]}#]|$)", "Write a digit on each side of a decimal point, as in 0.5."),
    (r"=\s*\d+[/.]\d+[/.]\d+\s*$", "Write a date as 2020-03-15."),
    (r"\{[^}]*$|,\s*\}", "Keep a table in { } on one line, with no comma after its last entry."),
    (r"^\s*[\w-]+\s*(:|<-)", "Write name = value."),
    (r"=\s*[\d.]+\s*[*/+^][\d\s.*/+^()e-]+(#.*)?$", 'Write the result, or put it in quotes under [define], as "1/3".'),
    (r"=\s*(?!true\b|false\b)([^\W\d]|\(|[\d.]+\s*[*/+^])", 'Put text and expressions in quotes, as in "beta * S".'),
)


@dataclasses.dataclass(frozen=True)
class Source:
    name: str
    text: str

    def parse(self) -> dict[str, Any]:
        # The parser's work grows with the square of the number of parts in a dotted key.
        if re.search(rf"(?:\.[ \t]*+{_PART}[ \t]*+){{{_limits.STUDY_NESTING}}}\.[ \t]*+{_PART}", self.text):
            raise self._too_deep()
        try:
            document = tomllib.loads(self.text if self.text.isascii() else _WORD.sub(_mended, self.text))
        except tomllib.TOMLDecodeError as error:
            raise self._syntax_error(str(error)) from None
        except RecursionError:
            raise self._too_deep() from None
        except ValueError:  # Python refuses to read an integer of thousands of digits
            raise InputError(f"{self.name}: a number has too many digits. Write it as in 1e9.") from None
        level: list[Any] = [document]
        for _ in range(_limits.STUDY_NESTING):
            items = (item for parent in level for item in (parent.values() if isinstance(parent, dict) else parent))
            level = [item for item in items if isinstance(item, dict | list)]
        if level:
            raise self._too_deep()
        return document

    @contextlib.contextmanager
    def locating(self) -> Iterator[None]:
        """Give each `InputError` raised inside the name of this file, and the line of the key that it starts with."""
        try:
            yield
        except InputError as error:
            line = None
            if place := _PLACE.match(str(error)):
                line = self.line_of(place[1])
            elif name := _CYCLE.search(str(error)):
                line = self._line_of_name(name[1])
            raise self._at(line, str(error)) from None

    def line_of(self, place: str) -> int | None:
        """The line that sets the key at a dotted place, or failing that the nearest table around it."""
        wanted = tuple(part.strip("\"'") for part in re.sub(r"\[(\d+|'[^']*')\]", r".\1", place).split("."))
        best, depth, table, repeats, in_text = None, 0, (), {}, False
        for number, line in enumerate(self.text.split("\n"), 1):
            skipped, in_text = in_text, in_text != bool((line.count('"""') + line.count("'''")) % 2)
            if skipped:
                continue
            if heading := _HEADING.match(line):
                table = _parts(heading[2])
                if heading[1] == "[[":
                    repeats[table] = repeats.get(table, 0) + 1
                    table = (*table, str(repeats[table]))
                path = table
            elif assignment := _ASSIGNMENT.match(line):
                path = (*table, *_parts(assignment[1]))
            else:
                continue
            shared = min(len(path), len(wanted))
            if shared > depth and path[:shared] == wanted[:shared]:
                best, depth = number, shared
        return best

    def _line_of_name(self, name: str) -> int | None:
        document = self.parse()
        sections = (section for section in ("define", "flows", "initial") if name in document.get(section, ()))
        return next((self.line_of(f"{section}.{name}") for section in sections), None)

    def _at(self, line: int | None, message: str) -> InputError:
        if line is None:
            return InputError(f"{self.name}: {message}")
        text = self.text.split("\n")[line - 1].strip()
        return InputError(f"{self.name}, line {line}: {message}\n    {line} | {text[:160]}{'...' * (len(text) > 160)}")

    def _syntax_error(self, message: str) -> InputError:
        found = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
        lines = self.text.rstrip("\n").split("\n")
        line = min(int(found[1]), len(lines)) if found and found[1] else len(lines)
        reason = (message[: found.start()] if found else message)[:200]
        if re.search("overwrite|twice|Duplicate|redefine|immutable", reason):
            fix = "This name or section stands twice. Keep one."
        else:
            fitting = (fix for pattern, fix in _FIXES if re.search(pattern, lines[line - 1][:500]))
            fix = next(fitting, 'A study file has [sections] of lines such as name = 1.5 or name = "text".')
        return self._at(line, f"this is not valid TOML ({reason[:1].lower()}{reason[1:]}). {fix}")

    def _too_deep(self) -> InputError:
        return InputError(
            f"{self.name}: tables or lists stand over {_limits.STUDY_NESTING} deep in one another, which is the "
            "limit. Check the brackets."
        )


def _mended(match: re.Match[str]) -> str:
    """Mend what TOML forbids but has only one reading: a key such as β without quotes, or a pasted no-break space."""
    if not match[2]:
        return " " if match[0] == "\xa0" else match[0]
    return (match[1] if match[1].isascii() else f'"{match[1]}"') + match[2][-1]


def _parts(key: str) -> tuple[str, ...]:
    return tuple(part.strip("\"'") for part in re.findall(_PART, key))
