"""What the docs' build adds: formulas as MathML, so that the site needs no network, and examples as code."""

import html
import re

import griffe
from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class Examples(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = _EXAMPLE.sub(lambda match: f"```pycon\n{match[0]}\n```", obj.docstring.value)


def _mathml(match: re.Match[str]) -> str:
    latex = html.unescape(match[2]).replace("{aligned}", "{align*}")  # the converter knows only the second
    return convert(latex, display="block" if match[1] == "div" else "inline")


def on_page_content(content: str, **_: object) -> str:
    style = "<style>mtd:nth-child(2) { text-align: -webkit-left } td code { word-break: normal !important }</style>"
    return style + _FORMULA.sub(_mathml, content)
