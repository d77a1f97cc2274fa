"""What a reader of a fit should be warned of."""

import numpy as np

from .curvature import Curvature
from .descent import Summit
from .likelihood import Likelihood
from .search import Route

_Z = 1.96


def _listed(labels: tuple[str, ...], chosen: np.ndarray) -> str:
    names = [label for label, taken in zip(labels, chosen, strict=True) if taken]
    names = names if len(names) <= 12 else [*names[:11], f"{len(names) - 11} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def weakly_identified(likelihood: Likelihood, curvature: Curvature) -> np.ndarray:
    """The estimates whose 95% interval is wider than their bounds, or spans a factor of 1000."""
    scale, width = likelihood.space.scale, 2 * _Z * curvature.errors
    vague = (width > scale.box[1] - scale.box[0]) | (scale.logarithmic & (width * scale.length > np.log(1000)))
    return vague & np.isfinite(width)


def doubts(likelihood: Likelihood, top: Summit, curvature: Curvature, routes: list[Route]) -> list[str]:
    space, u, found = likelihood.space, top.probe.u, []
    labels, x = space.labels, space.from_unit(u)
    if not top.converged:
        found.append("The search used all its steps before it settled, so this may not be the best fit. Raise `steps`.")
    if curvature.inert.any():
        found.append(
            f"The data cannot identify {_listed(labels, curvature.inert)}: near the best fit, a change alters no "
            "prediction, as with a threshold that is never reached. The value shown is arbitrary; a profile shows "
            "which values the data rule out."
        )
    if curvature.confounded.any():
        found.append(
            f"The data cannot identify {_listed(labels, curvature.confounded)} separately: a change in one is made up "
            "for exactly by the others. Fix one of them, give priors, or observe another series."
        )
    if (weak := weakly_identified(likelihood, curvature)).any():
        found.append(
            f"The data barely identify {_listed(labels, weak)}: the 95% interval is wider than the bounds, or spans a "
            "factor of 1000. Trust a profile or a posterior rather than the standard error."
        )
    for index in np.flatnonzero(curvature.bound & ~curvature.inert & ~curvature.confounded)[:12]:
        side = "lower" if x[index] - space.lower[index] < space.upper[index] - x[index] else "upper"
        found.append(
            f"{labels[index]} sits on its {side} bound, {x[index]:.6g}. It has no standard error, and the others take "
            "it as known. Widen the bound if that has a meaning, or use a profile."
        )
    for route in routes:
        rival, errors = route.summit.probe, np.nan_to_num(curvature.errors, nan=np.inf, posinf=np.inf)
        apart = (np.abs(rival.u - u) > 4 * errors) & ~weak
        if rival.loss - top.probe.loss < _Z**2 / 2 and apart.any():
            values = zip(np.array(labels)[apart][:6], space.from_unit(rival.u)[apart], strict=False)
            found.append(
                f"A different fit is almost as good, only {max(rival.loss - top.probe.loss, 0):.2f} lower in "
                f"log-likelihood, with {', '.join(f'{label} = {value:.4g}' for label, value in values)}. Standard "
                "errors describe the best one alone; use a profile."
            )
            break
    return found
