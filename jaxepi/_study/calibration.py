"""The step of a study that fits its model to its data."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from .._errors import InputError, JaxepiWarning
from .._model import unpack
from .file import Study
from .inputs import data_sections
from .section import Section
from .step import Chapter, State

if TYPE_CHECKING:
    from .._calibration.fitting import FitPlan
    from .._calibration.likelihood import Likelihood
    from .._calibration.sampling import PosteriorPlan
    from .filtering import FilterPlan

SECTIONS = ("observe", "fit", "fitting", "priors", "posterior", "forecast")
_SOLVING = ("t0", "rtol", "atol", "solver", "max_steps")
_SEARCHING = ("starts", "smoothing", "steps")
_OPTIMIZERS = ("adam", "adabelief", "lbfgs", "nadam", "rmsprop", "sgd")
_MOST_PROFILED = 6  # unless the study asks


@dataclasses.dataclass(frozen=True)
class Plan:
    fit: "FitPlan"
    level: float
    profiles: list[str]
    posterior: "PosteriorPlan | None"
    forecast: dict[str, Any] | None

    def data(self) -> list[str]:
        from .series_text import describe_series

        return describe_series(self.fit.likelihood.observed)


def check(study: Study) -> "Plan | FilterPlan | None":
    if "filter" in study:  # the stochastic model is fitted instead
        from .filtering import check_filter

        return check_filter(study, read_observed)
    asked = [name for name in SECTIONS if name in study]
    if not asked:
        return None
    if "observe" not in study:
        raise InputError(
            f'{asked[0]}: this needs [observe], which says how the data arise, as in cases = {{ mean = "I", '
            'noise = "poisson" }. Add it.'
        )
    from .._calibration.fitting import plan_fit
    from .._calibration.likelihood import Likelihood
    from .._calibration.observed import align
    from .._calibration.sampling import plan_posterior

    data, observe = read_observed(study), study.section("observe")
    if asked == ["observe"]:
        align(study.model, data, observe)
        warnings.warn("Nothing is fitted to the data. Add [fit], as in beta = [0.1, 10].", JaxepiWarning, stacklevel=1)
        return None
    options = study.section("fitting").allow(*_SOLVING, *_SEARCHING, "optimizer", "learning_rate", "level", "profile")
    with _within(options):
        likelihood = Likelihood(study.model, data, observe, study.section("fit"), **_given(options, _SOLVING))
        fit = plan_fit(likelihood, optimizer=_optimizer(options), **_given(options, _SEARCHING))
    level, posterior = options.number("level", 0.95, above=0, below=1), None
    if "posterior" in study or "priors" in study:
        sampling = study.section("posterior").allow("n", "chains", "warmup", "target_accept")
        with _within(sampling):
            posterior = plan_posterior(likelihood, study.section("priors"), **_given(sampling, tuple(sampling)))
    forecast = _forecast(study.section("forecast"), likelihood, level) if "forecast" in study else None
    return Plan(fit, level, _profiles(options, likelihood.space.labels), posterior, forecast)


def read_observed(study: Study) -> Any:
    """The columns of `[data]` that `[observe]` needs."""
    from .._calibration.observation import read_observations, resolve

    system, values = unpack(study.model)[0], []
    long = any("by" in section for section in data_sections(study.top))
    for name, part in read_observations(study.section("observe")).items():
        dims = resolve(system, name, part).dims
        for column in (name, part.size) if isinstance(part.size, str) else (name,):
            values += [column.partition("[")[0]] if long else system.groups.cells(column, dims)
    return study.read_data(list(dict.fromkeys(values)))


def _given(section: Section, keys: tuple[str, ...]) -> dict[str, Any]:
    counts = ("max_steps", "steps", "n", "chains", "warmup")  # which TOML may spell as 1e4
    return {key: section.integer(key) if key in counts else section[key] for key in keys if key in section}


@contextlib.contextmanager
def _within(section: Section) -> Iterator[None]:
    """Name the section in an error about one of its keys, which Python knows as arguments."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(tuple(key + mark for key in section for mark in ":.[")):
            raise
        raise InputError(f"{section.place}.{error}") from None


def _optimizer(options: Section) -> Any:
    name = options.text("optimizer", None, choices=_OPTIMIZERS)
    if name is None:
        if "learning_rate" in options:
            raise options.error("learning_rate", 'only an optax optimiser has one. Add optimizer = "adam".')
        return None
    import optax

    return getattr(optax, name)(options.number("learning_rate", None if name == "lbfgs" else 0.02, above=0))


def _profiles(options: Section, labels: tuple[str, ...]) -> list[str]:
    wanted = options.get("profile", len(labels) <= _MOST_PROFILED)
    if isinstance(wanted, bool):
        return list(labels) if wanted else []
    return list(dict.fromkeys(options.texts("profile", choices=labels)))


def _forecast(section: Section, likelihood: "Likelihood", level: float) -> dict[str, Any]:
    from .._calibration.arguments import check_draws
    from .._calibration.prediction import check_overrides, plan_rows

    section.allow("until", "times", "n", "set")
    if ("until" in section) == ("times" in section):
        raise InputError("forecast: give either `until`, the last time or date to predict, or a list of `times`.")
    until, ts = section.time("until", None), section.times() if "times" in section else None
    with section.at("until" if ts is None else "times"):
        rows = plan_rows(likelihood, until, ts).rows
    with section.at("set"):
        check_overrides(likelihood, params := dict(section.section("set")))
    n = check_draws(section.integer("n", 1000), rows.values.size, "forecast.n")
    return {"until": until, "ts": ts, "params": params, "n": n, "level": level}


def run(plan: "Plan | FilterPlan", state: State) -> list[Chapter]:
    if not isinstance(plan, Plan):
        return plan.run(state)
    from .calibration_report import fit_chapter, forecast_chapter, posterior_chapter

    state.say("Fitting the model to the data")
    source = fit = plan.fit.run(state.key("fit"), state.progress)
    if plan.profiles:
        state.say("Profiling the likelihood")
    chapters = [fit_chapter(fit, [fit.profile(name, plan.level) for name in plan.profiles], plan.level)]
    state.draws_from = "the fit's normal approximation"
    if plan.posterior is not None:
        state.say("Sampling the posterior")
        source = plan.posterior.run(state.key("posterior"), state.progress, fit._x)
        chapters.append(posterior_chapter(source, plan.level))
        state.draws_from = "the posterior"
    if plan.forecast is not None:
        state.say("Forecasting")
        forecast = source.forecast(**plan.forecast, key=state.key("forecast"), progress=state.progress)
        chapters.append(forecast_chapter(forecast, state.draws_from))
    state.model, state.t0, state.fit = fit.model, fit.t0, fit
    state.horizon = float(plan.fit.likelihood.observed.rows.ts[-1])

    def draws(key: Any, n: int) -> dict[str, Any]:
        if plan.fit.likelihood.moving_start:
            doubt = f"Runs over draws all start at t = {fit.t0:.4g}, the estimate, so their timing is too certain."
            warnings.warn(doubt, JaxepiWarning, stacklevel=1)
        return source.draws(n, key=key)

    state.draws = draws
    return chapters
