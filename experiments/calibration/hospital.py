"""What Italy's ward and intensive-care occupancy of spring 2020 say about a lockdown trigger and a bed limit.

The data are the Protezione Civile's national series (github.com/pcm-dpc/COVID-19, CC BY 4.0): the published file
dpc-covid19-ita-andamento-nazionale.csv, or a table with the columns date, ward and icu.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxepi
from jaxepi import Flow

MODEL = jaxepi.Model(
    start_date="2020-02-24",
    parameters={
        "beta": 0.6,
        "effect": 0.7,
        "seeds": 5000,
        "level": 1000,
        "capacity": 6000,
        "share": 0.15,
        "ward_stay": 12,
        "icu_stay": 10,
        "sd": 0.1,
        "delay": 0,
        "admitted": 0.05,
    },
    initial={"S": 60e6, "E": "seeds", "I": "seeds", "Ward": 101, "ICU": 26},
    define={"admissions": "admitted * I / 5", "to_icu": "share * admissions if ICU < capacity else 0"},
    triggers={"lockdown": jaxepi.Trigger(on="ICU > level", delay="delay")},
    flows={
        "infection": Flow("S", "E", "beta * (1 - effect * lockdown) * S * I / 60e6"),
        "onset": Flow("E", "I", "E / 3"),
        "recovery": Flow("I", None, "I / 5 - admissions"),
        "icu_admission": Flow("I", "ICU", "to_icu"),
        "ward_admission": Flow("I", "Ward", "admissions - to_icu"),
        "ward_exit": Flow("Ward", None, "Ward / ward_stay"),
        "icu_exit": Flow("ICU", None, "ICU / icu_stay"),
    },
)
OBSERVE = {name: {"mean": mean, "noise": "lognormal", "sd": "sd"} for name, mean in (("ward", "Ward"), ("icu", "ICU"))}
BOUNDS = {
    "beta": [0.2, 2],
    "effect": [0, 1],
    "seeds": [100, 1e5],
    "level": [30, 4000],
    "capacity": [1000, 10_000],
    "share": [0.02, 0.6],
    "ward_stay": [2, 60],
    "icu_stay": [2, 60],
    "sd": [0.005, 1],
}


def read(path: Path) -> pd.DataFrame:
    """Every third day to the end of June. Occupancy on consecutive days is mostly the same patients."""
    published = "terapia_intensiva" in path.read_text(encoding="utf-8", errors="replace")[:2000]
    time, *values = ("data", "ricoverati_con_sintomi", "terapia_intensiva") if published else ("date", "ward", "icu")
    data = jaxepi.read_data(path, time=time, values=values, since="2020-02-25", until="2020-07-01", cumulative=False)
    return data.set_axis(["ward", "icu"], axis=1).set_axis(data.index.normalize()).loc[:"2020-06-30"].iloc[2::3]


def _fit(data: pd.DataFrame, **params: float) -> jaxepi.Fit:
    return jaxepi.fit(MODEL, data, OBSERVE, BOUNDS, params=params, starts=16)


def _summary(fit: jaxepi.Fit) -> dict:
    events = jaxepi.simulate(fit.model, [0, 127]).events.to_dataframe()
    began, full = events[events["kind"] == "trigger_on"], events[events["kind"].str.startswith("sliding")]
    return {
        "log-likelihood": round(fit.log_likelihood, 2),
        **{name: round(fit.estimates[name]) for name in ("level", "capacity", "seeds")},
        "transmission falls": " ".join(began["date"].dt.strftime("%d %b")),
        "ICU full": " to ".join(full["date"].dt.strftime("%d %b")) or "never",
    }


def run(path: Path, out: Path) -> None:
    data = read(path)
    fit = _fit(data)
    profiles = [fit.profile(name) for name in ("level", "capacity")]
    print(fit, *profiles, sep="\n")
    variants = {"as declared": fit}
    with warnings.catch_warnings():  # the variants repeat the doubts of the first fit
        warnings.simplefilter("ignore", jaxepi.JaxepiWarning)
        variants |= {f"acts {days} days after the level": _fit(data, delay=days) for days in (4, 8)}
        variants |= {f"{100 * share:g}% of cases admitted": _fit(data, admitted=share) for share in (0.025, 0.1)}
        unlimited = {**BOUNDS, "capacity": [1e6, 2e6]}
        variants["no bed limit"] = jaxepi.fit(MODEL, data, OBSERVE, unlimited, params={"capacity": 1e6}, starts=16)
    print(pd.DataFrame({name: _summary(variant) for name, variant in variants.items()}).T.to_string())
    for name, rows in fit.residuals().groupby("series"):
        print(f"Correlation of consecutive residuals, {name}: {rows['residual'].autocorr():.2f}")
    print(f"Highest ICU occupancy in these rows: {np.max(data['icu']):.0f}")

    figure = Figure(figsize=(9, 6), layout="constrained")
    (ward, icu), (left, right) = figure.subplots(2, 2)
    fit.plot("ward", ax=ward), fit.plot("icu", ax=icu).get_legend().remove()
    fit.plot_residuals(ax=left), profiles[1].plot(ax=right)
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "hospital-italy.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="the national series")
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for the figure (default: out)")
    run(**vars(parser.parse_args()))
