"""How often 95% intervals cover the truth, over simulated outbreaks fitted from a threshold that is never reached."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binom

import jaxepi

from .outbreak import BOUNDS, MODEL, OBSERVE, TRUTH, simulate_counts


def intervals(outbreaks: int) -> pd.DataFrame:
    """A row for each outbreak, estimate and kind of interval."""
    rows = []
    for seed in range(outbreaks):
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", jaxepi.JaxepiWarning)
            fit = jaxepi.fit(MODEL, simulate_counts(seed), OBSERVE, BOUNDS)
            table, profiles = fit.to_dataframe(), {name: fit.profile(name).interval for name in TRUTH}
        for name, truth in TRUTH.items():
            for kind, (lower, upper) in (("Wald", table.loc[name, ["lower", "upper"]]), ("profile", profiles[name])):
                found = (fit.estimates[name], lower, upper, lower <= truth <= upper, fit.information, len(doubts))
                rows.append((seed, name, kind, *found))
    names = ["outbreak", "name", "kind", "estimate", "lower", "upper", "covers", "information", "warnings"]
    return pd.DataFrame(rows, columns=names)


def run(out: Path, outbreaks: int = 200) -> None:
    table = intervals(outbreaks)
    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "coverage.csv", index=False)
    summary = table.pivot_table("covers", "name", "kind", "sum")
    summary.insert(0, "truth", pd.Series(TRUTH))
    summary.insert(1, "mean estimate", table.groupby("name")["estimate"].mean())
    fits, (least, most) = table.groupby("outbreak").first(), binom.interval(0.95, outbreaks, 0.95)
    print(f"Intervals that cover the truth, of {outbreaks}; exact ones would give {least:.0f} to {most:.0f}:")
    print(summary.to_string())
    print(
        f"Fits on a kink: {np.sum(fits['information'] == 'expected')}. With a warning: {np.sum(fits['warnings'] > 0)}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for the table (default: out)")
    parser.add_argument("--outbreaks", type=int, default=200)
    run(**vars(parser.parse_args()))
