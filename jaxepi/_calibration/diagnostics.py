"""Whether chains have mixed: the rank-normalised R-hat and effective sample sizes of Vehtari et al. (2021)."""

import numpy as np

NAMES = ("r_hat", "ess_bulk", "ess_tail")


def diagnose(draws: np.ndarray) -> tuple[float, float, float]:
    """R-hat, and the effective sample size in the bulk and the tails, of draws by chain and draw."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin
    from scipy.special import ndtri
    from scipy.stats import rankdata

    def normal_scores(values: np.ndarray) -> np.ndarray:
        return ndtri((rankdata(values).reshape(values.shape) - 3 / 8) / (values.size + 1 / 4))

    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk, folded = normal_scores(halves), normal_scores(np.abs(halves - np.median(halves)))
    with np.errstate(all="ignore"):  # a chain that never moved has no variance, and gets NaN
        r_hat = np.max([gelman_rubin(bulk), gelman_rubin(folded)])
        tails = [effective_sample_size((halves <= end).astype(float)) for end in np.quantile(draws, [0.05, 0.95])]
        sizes = np.array([effective_sample_size(bulk), np.min(tails)])
    # Strongly antithetic draws make the estimate explode or change sign; this is the paper's cap.
    most = halves.size * np.log10(halves.size)
    return float(r_hat), *np.where((sizes < 0) | (sizes > most), most, sizes).tolist()
