"""`[labels]`: the words in which a report speaks of a study's names and expressions."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from .._errors import suggest
from .._model.syntax import KEYWORDS
from .section import Section

_GIVEN = ("t", "cases")  # names that results have without the study declaring them
_CALLS = {"peak": "the peak of", "total": "the total of", "final": "the last value of", "mean": "the mean of"}
_NAME = re.compile(r"""\[[^\]]*+\]|(?<![\w.])([^\W\d]\w*+)(?!\s*\()""")  # outside an index, and not a function


class Labels:
    def __init__(self, top: Section) -> None:
        section = top.section("labels")
        self.words = {key: section.text(key) for key in section}
        self._by_code = {_compact(key): words for key, words in self.words.items()}
        declared = set(_keys({key: value for key, value in top.items() if key != "labels"}))
        known = {*_GIVEN, *declared}
        if "cases" not in declared:
            self._by_code.setdefault("cases", "the number of new infections")
        for key in section:
            for name in _NAME.findall(key):
                if name and name not in known and name not in KEYWORDS:
                    raise section.error(key[:100], f"the study has no {name[:60]!r}. {suggest(name, sorted(known))}")

    def name(self, code: str) -> str:
        """A cell of a table or the label of an axis, in words if the study has some for it."""
        words = self._words(code)
        return _capital(words.removeprefix("the ")) if words else code

    def prose(self, text: str) -> str:
        """Sentences, with words in place of what stands in backticks."""

        def worded(match: re.Match[str]) -> str:
            if not (words := self._words(match[1])):
                return match[0]
            return _capital(words) if text[max(0, match.start() - 2) : match.start()] in ("", ". ") else words

        return re.sub(r"`([^`\n]+)`", worded, text)

    def _words(self, code: str) -> str | None:
        """A label, or words made from one, as "the peak of people in hospital" is from that of H."""
        if words := self._by_code.get(_compact(code)):
            return words
        if (
            (call := re.fullmatch(r"(\w+)\((.{1,100})\)", code))
            and call[1] in _CALLS
            and (inner := self._words(call[2]))
        ):
            return f"{_CALLS[call[1]]} {inner}"
        if (cell := re.fullmatch(r"([\w()]{1,100})\[([^\[\]]+)\]", code)) and (inner := self._words(cell[1])):
            return f"{inner} ({cell[2]})"
        return None


def _keys(table: Any) -> Iterator[str]:
    for key, value in table.items() if isinstance(table, Mapping) else ():
        yield key
        yield from _keys(value)


def _compact(code: str) -> str:
    return "".join(code.split())


def _capital(words: str) -> str:
    return words[:1].upper() + words[1:]
