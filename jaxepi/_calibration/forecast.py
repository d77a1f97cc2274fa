"""Predictions of the observed series, with their bands."""

import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, suggest
from .._model.calendar import to_dates
from .observed import Column

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def time_columns(times: np.ndarray, start_date: datetime.date | None) -> dict[str, np.ndarray]:
    return {"t": times} if start_date is None else {"t": times, "date": to_dates(times, start_date)}


class Track(NamedTuple):
    """The prediction of one column of data."""

    data: Column
    times: np.ndarray
    central: np.ndarray  # the mean at the estimates
    means: np.ndarray  # by draw and time
    samples: np.ndarray  # the same with noise


class Forecast:
    """The result of `Fit.forecast` or `Posterior.forecast`.

    `forecast["cases"]` holds simulated observations of a series, by draw and time: average a comparison of them
    for a probability, or sum them over time for the spread of a total.

    Attributes:
        series: The names of the columns of data.
        level: The probability within the bands.

    >>> import pandas as pd
    >>> model = jaxepi.Model(parameters={"rate": 1}, initial={"I": 100}, equations={"I": "-rate * I"})
    >>> data = pd.DataFrame({"day": [1, 2, 3, 4], "ill": [62, 35, 24, 12]})
    >>> fit = jaxepi.fit(model, data, {"ill": {"mean": "I", "noise": "poisson"}}, {"rate": [0.01, 10]}, time="day")
    >>> fit.forecast(6, n=200)
    Forecast(200 draws of ill, from t = 1 to 6, with 95% bands)
    """

    def __init__(self, tracks: list[Track], level: float, start_date: datetime.date | None) -> None:
        self._tracks = {track.data.label: track for track in tracks if len(track.times)}
        self._start_date = start_date
        self.series: tuple[str, ...] = tuple(self._tracks)
        self.level: float = level

    def __getitem__(self, series: str) -> np.ndarray:
        return self._track(series).samples

    def to_dataframe(self, series: str | None = None) -> pd.DataFrame:
        """A row for each series and time.

        `lower` and `upper` bound a new observation; `mean_lower` and `mean_upper` bound its mean, which at the
        estimates is `fitted`.
        """
        tail, tables = (1 - self.level) / 2, []
        for track in self._tracks.values() if series is None else [self._track(series)]:
            data = track.data
            columns = {"series": data.label, **time_columns(track.times, self._start_date)}
            columns["observed"] = pd.Series(data.values, data.times).reindex(track.times).to_numpy()
            columns["fitted"] = track.central
            bands = np.quantile(track.samples, [0.5, tail, 1 - tail], axis=0, method="inverted_cdf")
            columns |= dict(zip(("median", "lower", "upper"), bands, strict=True))
            columns["mean_lower"], columns["mean_upper"] = np.quantile(track.means, [tail, 1 - tail], axis=0)
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def plot(self, series: str | None = None, *, ax: "Axes | None" = None) -> Any:
        """Draw the data and the bands: of one series on `ax`, or of each on axes of its own."""
        from .._plots.calibration import plot_forecast

        return plot_forecast(self, self.series if series is None else [self._track(series).data.label], ax)

    def __repr__(self) -> str:
        tracks = list(self._tracks.values())
        first, last = min(track.times[0] for track in tracks), max(track.times[-1] for track in tracks)
        names = ", ".join(self.series[:6]) + ", ..." * (len(tracks) > 6)
        span = f"from t = {first:g} to {last:g}"
        return f"Forecast({len(tracks[0].means)} draws of {names}, {span}, with {100 * self.level:g}% bands)"

    def _track(self, series: str) -> Track:
        if not isinstance(series, str) or series not in self._tracks:
            raise InputError(f"series: {str(series)[:60]!r} is not observed. {suggest(series, self.series)}")
        return self._tracks[series]
