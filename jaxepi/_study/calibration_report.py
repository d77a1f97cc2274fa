"""A fit, a posterior and a forecast as chapters of a study's output."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from .._calibration import Fit, Forecast, Posterior, Profile
from .._plots.calibration import MOST_PANELS, panels, plot_draws, plot_forecast, plot_profile, plot_residuals
from .series_text import covered, describe_series
from .step import Block, Chapter, Plot, Table, number, when

_MOST_NAMED = 6  # in a sentence
_ENDS = ("lower", "upper")


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


def _sentence(values: pd.DataFrame, centre: str, level: float, kind: str) -> str:
    """As in "beta = 1.73 (95% interval 1.64 to 1.82) and gamma = 0.541 (0.470 to 0.630)"."""
    parts, lead = [], f"{_percent(level)} {kind} "
    for name, row in list(values.to_dict("index").items())[:_MOST_NAMED]:
        lower, upper = (number(row[end]) + " at its bound" * (end in row.get("open", ())) for end in _ENDS)
        note = row.get("note") or f"{lead}{lower} to {upper}"
        lead = lead if row.get("note") else ""
        parts.append(f"`{name}` = {number(row[centre])} ({note})")
    parts += [f"{len(values) - _MOST_NAMED} more"] * (len(values) > _MOST_NAMED)
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _bands(name: str, caption: str, forecast: Forecast) -> Plot:
    shown = forecast.series[:MOST_PANELS]
    caption += f" These are the first {len(shown)} series." * (len(shown) < len(forecast.series))
    return Plot(name, caption, np.ravel(plot_forecast(forecast, shown, None, pyplot=False))[0])


def _intervals(table: pd.DataFrame) -> dict[Any, list[float]]:
    return dict(zip(table.index, table[["lower", "upper"]].to_numpy().tolist(), strict=True))


def fit_chapter(fit: Fit, profiles: list[Profile], level: float) -> Chapter:
    table, residuals, percent = fit.to_dataframe(level), fit.residuals(), _percent(level)
    labels, start_date = fit._likelihood.space.labels, fit.model.start_date
    results = {
        "estimates": fit.estimates,
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "observations": len(residuals),
        "t0": fit.t0,
        "standard_errors": fit.standard_errors,
        "level": level,
        "intervals": _intervals(table),
        "profile_intervals": {profile.name: profile.interval for profile in profiles},
        "derived": table["estimate"].iloc[len(labels) :].to_dict(),
        "information": fit.information,
        "converged": fit.converged,
        "unidentified": fit.unidentified,
        "on_bound": fit.on_bound,
        "smoothing": fit.smoothing,
    }
    table["method"] = ["curvature" if name in labels else "delta method" for name in table.index]
    notes = dict.fromkeys(fit.on_bound, "on its bound") | dict.fromkeys(fit.unidentified, "not identified by the data")
    for profile in profiles:
        table.loc[profile.name, ["lower", "upper", "method"]] = [*profile.interval, "profile"]
    noted = table.assign(note=[notes.get(name, "") for name in table.index])
    answer: list[Block] = [
        _bands("fit", f"The data against the fitted model, with {percent} bands.", fit._checks(level)),
        Table("estimates", f"Maximum-likelihood estimates, with {percent} intervals.", noted if notes else table),
    ]
    answer += describe_series(fit._likelihood.observed)[:_MOST_NAMED]
    if fit._likelihood.moving_start:
        answer.append(f"The outbreak is estimated to have started {when(fit.t0, start_date)}.")
    diagnostics: list[Block] = [
        _search_text(fit),
        Plot(
            "residuals",
            "If the model and its noise are right, these scatter about zero with no pattern.",
            plot_residuals(residuals, start_date, panels(1, pyplot=False)[0]),
        ),
        Table("residuals", "Each observation with its fitted mean and residual.", residuals, shown=False),
        Table("starts", "Where each search ended.", fit.starts, shown=False),
    ]
    bounded = {each.name: list(itertools.compress(_ENDS, each.open)) for each in profiles}
    listed = _sentence(
        noted.assign(open=[bounded.get(name, []) for name in table.index]), "estimate", level, "interval"
    )
    headlines = [f"The fit to {len(residuals):,} observations gives {listed}.", *_misfits(fit)[:1]]
    return Chapter("fit", "Fit to the data", results, headlines, answer, _uncertainty(fit, profiles), diagnostics)


def _search_text(fit: Fit) -> str:
    heights = fit.starts.iloc[:, 0].to_numpy()
    text = (
        f"The log-likelihood is {fit.log_likelihood:.3f} and the AIC {fit.aic:.2f}. "
        f"{np.sum(heights > fit.log_likelihood - 0.01)} of {len(heights)} searches reached this fit."
    )
    if fit.smoothing is None:
        return text
    return (
        f"{text} Some passed through smoothed versions of the switches. Every figure here is from the exact model; the "
        f"last smoothed one differs from it by {number(fit.smoothing['gap'], 2)} in log-likelihood at the estimates."
    )


def _misfits(fit: Fit) -> list[str]:
    """Signs that the noise is not as declared, each of which makes the intervals too narrow."""
    found = [
        f"`{name}` is fitted as a running total, as if its rows had independent errors, so the intervals are too "
        'narrow. To fit its rises instead, set kind = "increments".'
        for name in fit._likelihood.observed.cumulative
    ]
    for name, rows in fit.residuals().groupby("series", sort=False):
        residuals, count = rows["residual"].to_numpy(), len(rows)
        variance = np.mean(residuals**2)
        if variance > max(1.5, 1 + 4 * np.sqrt(2 / count)):
            found.append(f"`{name}` scatters more than its noise allows, so the intervals are too narrow.")
        elif residuals[1:] @ residuals[:-1] > 3 * np.sqrt(count) * max(variance, 0.1):
            found.append(f"The residuals of `{name}` come in runs, so the intervals are too narrow.")
    return found[:_MOST_NAMED]


def _uncertainty(fit: Fit, profiles: list[Profile]) -> list[Block]:
    blocks: list[Block] = ["The intervals take the model's structure and its noise to be right.", *_misfits(fit)]
    if profiles:
        grid = panels(min(len(profiles), MOST_PANELS), pyplot=False, most_columns=3)
        for profile, ax in zip(profiles, grid, strict=False):
            plot_profile(profile, ax, legend=False)
        caption = "The best fit with each estimate held at other values. The data rule out those below the dashed line."
        traces = [profile.to_dataframe().iloc[:, 0].rename_axis("value") for profile in profiles]
        table = pd.concat(traces, keys=[profile.name for profile in profiles], names=["name"]).reset_index()
        blocks += [
            Plot("profiles", caption, grid[0]),
            Table("profiles", "The profile likelihoods.", table, shown=False),
        ]
    covariance = fit.covariance.rename_axis("estimate")
    return [*blocks, Table("covariance", "The covariance of the estimates.", covariance, shown=False)]


def posterior_chapter(posterior: Posterior, level: float) -> Chapter:
    table, percent, chains = posterior.to_dataframe(level), _percent(level), posterior._chains
    count, n = chains.lp.shape
    results = {name: table[name].to_dict() for name in ("mean", "sd", "median", "r_hat", "ess_bulk", "ess_tail")}
    results |= {"level": level, "intervals": _intervals(table), "divergences": posterior.divergences}
    index = pd.MultiIndex.from_product([range(1, count + 1), range(1, n + 1)], names=["chain", "draw"])
    draws = pd.DataFrame({name: values.ravel() for name, values in posterior._columns.items()}, index=index)
    pairs = plot_draws(posterior._chosen(None), chains.diverging, pyplot=False)[0, 0]
    return Chapter(
        "posterior",
        "Posterior",
        {**results, "chains": count, "n": n},
        [f"The posterior medians are {_sentence(table, 'median', level, 'credible interval')}."],
        answer=[Table("posterior", f"The posterior, with {percent} credible intervals.", table)],
        uncertainty=[
            Plot("posterior", "Draws from the posterior. Red crosses mark any divergences.", pairs),
            _bands("posterior_fit", f"The data against the posterior's {percent} bands.", posterior._checks(level)),
            Table("posterior_draws", "Every draw.", draws, shown=False),
        ],
        diagnostics=[
            f"{count} chains of {n:,} draws had {posterior.divergences} divergences. The highest R-hat is "
            f"{table['r_hat'].max():.3f} (it should be at most 1.01), and the lowest effective sample size "
            f"{table[['ess_bulk', 'ess_tail']].to_numpy().min():,.0f} (it should be at least 400)."
        ],
    )


def forecast_chapter(forecast: Forecast, source: str) -> Chapter:
    table, percent, start_date = forecast.to_dataframe(), _percent(forecast.level), forecast._start_date
    series = {name: forecast.to_dataframe(name) for name in forecast.series}
    keys = ("t", "fitted", "median", "lower", "upper")
    results = {name: {key: rows[key].to_numpy() for key in keys} for name, rows in series.items()}
    headlines = []
    for name, rows in list(series.items())[:_MOST_NAMED]:
        last, span = rows.iloc[-1], covered(forecast._track(name).data.interval)
        headlines.append(
            f"The forecast for `{name}` {f'{span} {when(last.t, start_date)}'.lstrip()} is {number(last['median'])} "
            f"({percent} predictive interval {number(last['lower'])} to {number(last['upper'])})."
        )
    if len(series) > _MOST_NAMED:
        headlines.append(f"The table of the forecast has {len(series) - _MOST_NAMED} more series.")
    return Chapter(
        "forecast",
        "Forecast",
        {"level": forecast.level, "series": results},
        headlines,
        answer=[
            _bands(
                "forecast", f"The forecast, with {percent} bands. A dotted line marks the end of the data.", forecast
            ),
            Table("forecast", "The forecast of each series.", table, shown=False),
        ],
        uncertainty=[
            f"The bands combine draws from {source} with the noise of the observations. They leave out chance in the "
            "epidemic itself, and any change in behaviour or reporting that the model does not hold."
        ],
    )
