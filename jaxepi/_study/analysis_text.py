"""Equilibria and bifurcations in words, for the report."""

from typing import Any

import numpy as np

from .._analysis import Bifurcation, Diagram, Equilibria, Equilibrium
from .step import number

_MOST_TOLD = 8
_MEANINGS = {
    ("fold", None): "two equilibria meet and vanish (a fold)",
    ("transcritical", "forward"): "a branch of equilibria sets out gradually (a forward transcritical bifurcation)",
    ("transcritical", "backward"): "an unstable branch sets out on the stable side, so a large outbreak can persist "
    "where a small one dies out (a backward bifurcation)",
    ("transcritical", None): "two branches cross and exchange stability (a transcritical bifurcation)",
    ("pitchfork", None): "one equilibrium splits into three (a pitchfork)",
    ("hopf", "supercritical"): "an equilibrium gives way to small oscillations (a supercritical Hopf bifurcation)",
    ("hopf", "subcritical"): "an equilibrium meets an unstable cycle, so large oscillations can start at once "
    "(a subcritical Hopf bifurcation)",
    ("hopf", None): "oscillations about an equilibrium change between dying away and growing (a Hopf bifurcation)",
    ("boundary", "persistence"): "an equilibrium meets the switch `{switch}` and carries on",
    ("boundary", "fold"): "two equilibria meet at the switch `{switch}` and vanish",
    ("boundary", "trigger"): "an equilibrium ends, since the trigger `{switch}` changes there",
    ("boundary", None): "an equilibrium ends at the switch `{switch}`",
    ("stability", None): "an equilibrium changes its stability",
}


def equilibrium_entry(each: Equilibrium) -> dict[str, Any]:
    keys = ("state", "kind", "stable", "sliding", "isolated", "marginal", "n_unstable", "switches", "triggers")
    pairs = np.stack([np.real(each.eigenvalues), np.imag(each.eigenvalues)], axis=1)
    return {key: getattr(each, key) for key in keys} | {"eigenvalues": pairs}


def _outcome(each: Equilibrium) -> str:
    if each.kind == "disease_free":
        return "the disease dies out"
    infection = each._steady.infection
    names = list(infection.infected if infection else each.state)[:4]
    levels = ", ".join(f"`{name}` = {number(np.sum(each.state[name]))}" for name in names)
    held = f", held there by the switch `{next(iter(each.switches))}`" if each.switches else ""
    return f"{'the disease persists' if infection else 'the state rests'} at {levels}{held}"


def long_run(found: Equilibria) -> str:
    """One sentence on where runs end up."""
    outcomes = list(dict.fromkeys(_outcome(each) for each in found if each.stable))
    if not found:
        return "No equilibrium was found."
    if all(each.kind == "disease_free" and not each.isolated for each in found):
        first = "An outbreak cannot take off, and" if outcomes else "An outbreak can take off but burns out, as"
        return f"{first} there is no endemic equilibrium."
    if not any(each.isolated for each in found) and not outcomes:
        return "The equilibria form a continuum, as in a closed population, so where a run ends depends on its start."
    if not outcomes:
        return f"No equilibrium is stable, of the {len(found)} found."
    if len(outcomes) == 1:
        return f"At the one stable equilibrium, {outcomes[0]}."
    if len(outcomes) > 3:
        return f"There are {len(outcomes)} stable equilibria, so the outcome depends on the start."
    return f"The outcome depends on the start: either {', or '.join(outcomes)}."


def notes_on(found: Equilibria) -> str:
    notes = {
        "An equilibrium that is not isolated stands for a whole continuum, such as every level of immunity in a "
        "closed population; others of it may differ in stability.": any(not each.isolated for each in found),
        "A sliding equilibrium lies on a switch, which acts for just enough of the time to keep it there.": any(
            each.sliding and each.kind != "disease_free" for each in found
        ),
        "One equilibrium is at a bifurcation or on a kink, where its eigenvalues do not settle its stability.": any(
            each.marginal for each in found
        ),
    }
    return " ".join(note for note, applies in notes.items() if applies)


def _meaning(point: Bifurcation) -> str:
    return _MEANINGS[point.kind, point.detail].replace("{switch}", point.switch or "")


def bifurcations(diagram: Diagram) -> str:
    name, (low, high) = diagram.parameter, diagram.bounds
    if not diagram.points:
        return f"No bifurcation was found for `{name}` from {number(low)} to {number(high)}."
    told = [f"At `{name}` = {number(point.value, 5)}, {_meaning(point)}." for point in diagram.points[:_MOST_TOLD]]
    rest = len(diagram.points) - _MOST_TOLD
    return " ".join(told) + f" There are {rest} more in results.json." * (rest > 0)
