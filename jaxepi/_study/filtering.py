"""`[filter]`: the likelihood of the data under the stochastic model, and with `[fit]` its maximum."""

import dataclasses
from typing import Any

import numpy as np

from .._calibration.filtering import Filtered, Filtering, check_replicates
from .._calibration.iterated import IteratedPlan, StochasticFit
from .._errors import InputError
from .._model import unpack
from .file import Study
from .series_text import describe_series
from .step import Block, Chapter, Plot, State, Table, number
from .stochastic import method_options


@dataclasses.dataclass(frozen=True)
class FilterPlan:
    filtering: Filtering
    replicates: int
    fit: IteratedPlan | None

    def data(self) -> list[str]:
        return describe_series(self.filtering.observed)

    def run(self, state: State) -> list[Chapter]:
        filtering = self.filtering
        state.t0, state.horizon = float(filtering.problem.t0), float(filtering.problem.ts[-1])
        if self.fit is None:
            state.say("Running the particle filter")
            filtered = filtering.filtered(state.key("filter"), np.zeros(0), self.replicates, progress=state.progress)
            line = f"Under the stochastic model the data have a log-likelihood of {filtered.log_likelihood}."
            return [Chapter("filter", "The data under chance", _results(filtered), [line], *_blocks(filtered))]
        state.say("Fitting the stochastic model to the data")
        fit = self.fit.run(state.key("fit"), state.progress)
        state.model, state.fit, state.draws_from = fit.model, fit, "the fit's normal approximation"
        state.draws = lambda key, n: fit.draws(n, key=key)
        return [_chapter(fit)]


def check_filter(study: Study, read: Any) -> FilterPlan:
    """`read(study)` gives the data."""
    section = study.section("filter")
    section.allow("n", "replicates", "method", "leap", "volatility", "max_steps", "t0", "starts", "iterations")
    if "observe" not in study:
        raise InputError("filter: this needs [observe], which says how the data arise. Add it.")
    for name in ("fitting", "priors", "posterior", "forecast"):
        if name in study:
            raise InputError(
                f"{name}: this is for the deterministic model, but [filter] fits the stochastic one. Remove one."
            )
    options = method_options(section, unpack(study.model)[0])
    options |= {"n": section.integer("n", 1000), "t0": section.time("t0", 0.0)}
    with section.at("replicates"):
        replicates = check_replicates(section.integer("replicates", 8))
    searching = {key: section.integer(key, most=10_000) for key in ("starts", "iterations") if key in section}
    inputs = (study.model, read(study), study.section("observe"))
    if "fit" in study:
        fit = IteratedPlan.of(*inputs, study.section("fit"), replicates=replicates, **searching, **options)
        return FilterPlan(fit.filtering, replicates, fit)
    for key in searching:
        raise section.error(key, "nothing is searched for without [fit]. Add that, or remove this.")
    return FilterPlan(Filtering.of(*inputs, **options), replicates, None)


def _results(filtered: Filtered) -> dict[str, Any]:
    return {
        "log_likelihood": filtered.log_likelihood.value,
        "log_likelihood_error": filtered.log_likelihood.error,
        "effective_particles": filtered.to_dataframe()["effective_particles"].min(),
    }


def _blocks(filtered: Filtered) -> tuple[list[Block], list[Block], list[Block]]:
    from .._plots.stochastic import plot_filtered

    caption = "The data against the stochastic model's predictions, and how many particles each row left effective."
    error = (
        f"The log-likelihood is {filtered.log_likelihood}, from {len(filtered.replicates)} independent particle "
        f"filters of {filtered._n:,} particles each; ± is one standard error."
    )
    table = Table("filter", "Each row of data. A very low term marks a surprise to the model.", filtered.to_dataframe())
    return [Plot("filter", caption, plot_filtered(filtered, pyplot=False)[0])], [error], [table]


def _chapter(fit: StochasticFit) -> Chapter:
    table, (answer, uncertainty, diagnostics) = fit.to_dataframe(), _blocks(fit.filtered)
    results = {
        key: getattr(fit, key) for key in ("estimates", "standard_errors", "monte_carlo_errors", "converged", "t0")
    }
    listed = ", ".join(
        f"`{name}` = {number(value)} (standard error {number(error, 2)})"
        for name, value, error, _ in table.head(6).itertuples()
    )
    answer.append(Table("estimates", "Maximum-likelihood estimates for the stochastic model.", table))
    uncertainty.append(
        "The standard error is from the data. The Monte Carlo error is from the filters, and falls with `n`."
    )
    diagnostics.append(Table("iterations", "The path of each search.", fit.history, shown=False))
    headline = f"The fit of the stochastic model gives {listed}."
    return Chapter(
        "fit", "Fit to the data", results | _results(fit.filtered), [headline], answer, uncertainty, diagnostics
    )
