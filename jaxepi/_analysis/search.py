"""Newton's method from many starts, in every regime of the switches and triggers."""

import itertools

import numpy as np

from .steady import Points, Steady

MOST_REGIMES = 243
"""Up to this many regimes are each searched. With more, a start moves from regime to regime until one fits it."""

_STEPS = 50
_MOVES = 12


def regime_count(steady: Steady) -> int:
    return 3 ** int(steady.slideable.sum()) * 2 ** int((~steady.slideable).sum() + steady.latched.sum())


def joined(parts: list[Points]) -> Points:
    return Points(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def random_states(
    steady: Steady, count: int, random: np.random.Generator, box: tuple[np.ndarray, np.ndarray] | None = None
) -> np.ndarray:
    """Starts over many orders of magnitude, since an endemic level may be a millionth of its population."""
    size, scale = steady.size, steady.scale[: steady.size]
    powers = random.uniform(-2, 0.3, (count, size))
    levels = -8.5 * ((np.arange(count) + random.random(count)) / count)[random.permutation(count), None] ** 2 + 0.3
    if steady.infection:
        powers = np.where(steady.infection.mask, levels + random.uniform(-1, 0, (count, size)), powers)
    else:
        powers = np.where(random.random((count, size)) < 0.5, levels, powers)
    # An open population may settle far from the size that it starts with.
    powers += np.where(random.random((count, 1)) < 0.2, random.uniform(0, 5, (count, 1)), 0.0)
    x = scale * 10**powers * np.where(steady.lower < 0, random.choice([-1, 1], (count, size)), 1)
    # Some lack a strain, or the disease in a group, which Newton's method then keeps so.
    for name, block in steady.system.compartments.items():
        if steady.infection is None or name in steady.infection.infected:
            some = random.random((count, 1)) < 0.5
            absent = np.where(some, random.random((count, 1)), random.random((count, len(scale[block.cells])))) < 0.5
            x[:, block.cells] *= ~(absent & (np.arange(count) % 5 == 4)[:, None])
    if box is not None:
        bounded = np.isfinite(box[0]) & np.isfinite(box[1])
        low, high = (np.where(bounded, end, 0.0) for end in box)
        spread = bounded & ((np.arange(count) % 2 == 0)[:, None] | (x < low) | (x > high))
        x = np.where(spread, low + (high - low) * random.random((count, size)), x)
    return x


def in_regimes(steady: Steady, x: np.ndarray, q: np.ndarray, random: np.random.Generator) -> tuple[Points, np.ndarray]:
    """The states as starts in every regime, or if there are too many, each in a likely one. And which state each is."""
    count, switches = len(x), len(steady.labels)
    q = np.broadcast_to(q, (count, 2))
    if regime_count(steady) <= MOST_REGIMES:
        choices = [(-1, 0, 1) if slides else (-1, 1) for slides in steady.slideable]
        table = np.array(list(itertools.product(*choices, *((0, 1) if read else (0,) for read in steady.latched))), int)
        origin, table = np.repeat(np.arange(count), len(table)), np.tile(table, (count, 1))
        modes, on = table[:, :switches], table[:, switches:] > 0
    else:
        origin = np.repeat(np.arange(count), 8)
        plain = (np.arange(len(origin)) % 8 == 0)[:, None]
        on = (random.random((len(origin), len(steady.latched))) < random.random((len(origin), 1))) & steady.latched
        on &= ~plain
        sliding = random.random((len(origin), switches)) < 1.5 * random.random((len(origin), 1)) - 0.3
        modes = np.where(sliding & steady.slideable & ~plain, 0, steady.at(x[origin], q[origin], on).modes)
    return Points(np.concatenate([x[origin], (modes + 1) / 2], axis=1), q[origin], modes, on), origin


def solve(steady: Steady, starts: Points, origin: np.ndarray) -> tuple[Points, np.ndarray]:
    """The equilibria that the starts lead to, with repeats, and for each the index of its start."""
    found, indices, index = [starts.take(slice(0))], [np.zeros(0, int)], np.arange(len(origin))
    for _ in range(1 if regime_count(steady) <= MOST_REGIMES else _MOVES):
        points, converged = _newton(steady, starts, origin[index] % 3)
        reading = steady.read(points)
        moves = steady.violations(points, reading)
        on = reading.on & steady.latched
        fits = ~moves.any(axis=1) & (on == points.on).all(axis=1)
        found.append(points.take(converged & fits))
        indices.append(index[converged & fits])
        modes = starts.modes + moves * np.where(steady.slideable, 1, 2)
        u = np.concatenate([starts.u[:, : steady.size], (modes + 1) / 2], axis=1)
        again = ~fits & np.isfinite(points.u).all(axis=1)
        starts, index = Points(u, starts.q, modes, on).take(again), index[again]
        if not again.any():
            break
    order = np.argsort(np.concatenate(indices), kind="stable")
    return joined(found).take(order), np.concatenate(indices)[order]


def balanced(residual: np.ndarray, slopes: np.ndarray, u: np.ndarray, tolerance: float) -> np.ndarray:
    """Whether each equation is zero next to the size of its terms."""
    gross = (np.abs(slopes[..., :-2]) @ np.abs(u)[..., None])[..., 0]
    return np.asarray(np.all(np.abs(residual) <= tolerance * gross, axis=-1))


@np.errstate(all="ignore")
def _newton(steady: Steady, starts: Points, variants: np.ndarray) -> tuple[Points, np.ndarray]:
    size, scale, width = steady.size, steady.scale, steady.width
    u, converged, active = starts.u.copy(), np.zeros(len(variants), bool), np.arange(len(variants))
    counts = np.pad(steady.lower == 0, (0, width - size))
    dynamic = np.arange(width) < size
    dynamic[steady.replaced] = False
    divided = np.pad(steady.infection.mask, (0, width - size)) if steady.infection else counts
    points = starts._replace(u=u)
    for step in range(_STEPS + 1):
        if step == _STEPS:  # a multiple root is approached slowly, and is usually at zero
            u[active] = np.where(np.abs(u[active]) < 1e-7 * scale, 0.0, u[active])
        now = points.take(active)
        residual, slopes = steady.equations(now, steady.read(now))
        finite = np.isfinite(residual).all(axis=1) & np.isfinite(slopes[..., :-2]).all(axis=(1, 2))
        converged[active] = done = finite & balanced(residual, slopes, now.u, 1e-13)
        keep = finite & ~done
        active, old, residual, slopes = active[keep], now.u[keep], residual[keep], slopes[keep]
        if step == _STEPS or not len(active):
            break
        # The disease-free state draws most starts. So a third of them divide the equations of the infected by their
        # total, and a third each by its own compartment, which removes that root.
        matrix, variant, rows = slopes[..., :-2].copy(), variants[active, None], divided & dynamic
        divisor = np.where(variant == 1, (old * divided).sum(axis=1, keepdims=True), old)
        rates = np.where(rows & (variant > 0) & (divisor > 0), residual / divisor, 0.0)
        matrix -= rates[..., None] * np.where(variant[..., None] == 1, divided, np.eye(width))
        # A slight shift makes this a long implicit Euler step, which exists where equilibria are not isolated too.
        matrix *= scale / scale[:, None]
        largest = np.abs(matrix).max(axis=2)
        shift = np.where(dynamic, 1e-12 * (largest * dynamic).max(axis=1, keepdims=True), 1e-16 * largest)
        matrix -= np.where(shift > 0, shift, 1e-30)[..., None] * np.eye(width)
        change = -scale * _solve_each(matrix, residual / scale)
        new = np.where(counts, np.maximum(old + change, 0.01 * old), old + change)
        u[active] = new = np.where(np.abs(new) < 1e-15 * scale, 0.0, new)
        still = (np.abs(change) <= 1e-10 * np.abs(old) + 1e-15 * scale).all(axis=1)
        converged[active] = done = still & balanced(residual, slopes, old, 1e-6)
        active = active[~done & (new != old).any(axis=1) & (np.abs(new) < 1e15 * scale).all(axis=1)]
        if not len(active):
            break
    return points, converged


def _solve_each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    sizes = np.abs(matrices).max(axis=2)
    matrices, vectors = np.nan_to_num(matrices / sizes[..., None]), (vectors / sizes)[..., None]
    try:
        return np.linalg.solve(matrices, vectors)[..., 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(matrices) @ vectors)[..., 0]


@np.errstate(all="ignore")
def correct(steady: Steady, point: Points, units: np.ndarray, pins: np.ndarray, steps: int = 8) -> tuple[Points, bool]:
    """Gauss-Newton in `u` and `q` from one point, without moving along `pins`, and whether it found an equilibrium.

    `units` is the size of a step in each unknown, and 0 holds it. The rows of `pins` are in those units.
    """
    free, small = units > 0, False
    for step in range(steps + 1):
        residual, slopes = steady.equations(point, steady.read(point))
        if not (np.isfinite(residual).all() and np.isfinite(slopes[:, free]).all()):
            return point, False
        if balanced(residual, slopes, point.u, 1e-6 if small else 1e-14):
            return point, True
        if step == steps:
            break
        matrix = slopes[:, free] * units[free]
        sizes = row_sizes(matrix)
        system = np.concatenate([matrix / sizes, pins[:, free]])
        change = np.zeros(len(units))
        change[free] = np.linalg.lstsq(system, np.pad(-residual / sizes[:, 0], (0, len(pins))), rcond=1e-13)[0]
        small = np.abs(change).max() < 1e-11
        z = np.concatenate([point.u, point.q]) + change * units
        point = point._replace(u=np.where(np.abs(z) < 1e-15 * units, 0.0, z)[:-2], q=z[-2:])
    return point, False


def row_sizes(matrix: np.ndarray) -> np.ndarray:
    sizes = np.abs(matrix).max(axis=-1, keepdims=True, initial=0.0)
    return np.where(sizes > 0, sizes, 1.0)
