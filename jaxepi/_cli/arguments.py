"""The commands and their options."""

import argparse
import sys
from collections.abc import Sequence

from .. import __version__
from .._errors import suggest

_COMMANDS = {
    "run": "do what a study file asks, and write tables, figures, results.json and report.html",
    "demo": "fit the 1978 boarding-school influenza outbreak and find the best threshold for isolation",
    "check": "check a study file and its data, and print the model, without computing",
    "analyze": "find R0, the equilibria and their stability, at the values in a study file",
    "models": "list the catalogue of models, or write one of them as a study file",
}


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="jaxepi",
        description="Epidemic models whose treatment switches: solve them, fit them, and find the best policy.",
        epilog="Start with `jaxepi demo --out out`. Exit codes: 0 done, 2 bad input, 1 a failed computation.",
    )
    parser.add_argument("--version", action="version", version=f"jaxepi {__version__}")
    group = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    commands = {
        name: group.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        for name, text in _COMMANDS.items()
    }
    for name in ("run", "check", "analyze"):
        commands[name].add_argument("study", metavar="STUDY", help="a study file in TOML")
    for name, out in (("run", "out"), ("demo", "out"), ("analyze", None)):
        add = commands[name].add_argument
        add("--out", "-o", metavar="DIR", default=out, help=f"the folder to write to (default: {out or 'only print'})")
        add("--quiet", "-q", action="store_true", help="print only warnings and errors")
        add("--no-cache", action="store_true", help="neither use nor keep compiled code from other runs")
    commands["models"].add_argument("name", metavar="NAME", nargs="?", help="the model to write as a study file")
    commands["models"].add_argument("--out", "-o", metavar="FILE", help="a new file for it (default: print it)")

    words = list(sys.argv[1:] if argv is None else argv)
    if not words:
        parser.print_help(sys.stderr)
        parser.exit(2)
    if not words[0].startswith("-") and words[0] not in commands:
        hint = f"Write `jaxepi run {words[0]}`." if words[0].endswith(".toml") else suggest(words[0], commands)
        parser.error(f"unknown command {words[0]!r}. {hint}")
    return parser.parse_args(words)
