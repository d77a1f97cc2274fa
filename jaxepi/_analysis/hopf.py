"""Whether the cycle that is born at a Hopf point is stable."""

import numpy as np

from .stability import free_basis
from .steady import Points, Steady


def criticality(steady: Steady, point: Points, frequency: float) -> str | None:
    """The sign of the first Lyapunov coefficient, in words. None on a sliding surface, or if it is too near zero.

    The second and third derivatives in it are central differences of exact Jacobians.
    """
    if (point.modes == 0).any():
        return None
    size, scale = steady.size, steady.scale[: steady.size]
    basis = free_basis(steady, np.zeros((0, size)))

    def jacobian(shift: np.ndarray) -> np.ndarray:
        u = point.u + np.pad(scale * (basis @ shift), (0, len(point.modes)))
        return basis.T @ (steady.read(point._replace(u=u)).slopes[:size, :size] * scale / scale[:, None]) @ basis

    matrix = jacobian(np.zeros(basis.shape[1]))
    values, vectors = np.linalg.eig(matrix)
    right = vectors[:, np.abs(values - 1j * frequency).argmin()]
    values, vectors = np.linalg.eig(matrix.T)
    left = vectors[:, np.abs(values - 1j * frequency).argmin()]
    sizes = np.where(steady.lower == 0, np.abs(point.u[:size]) / scale, 1.0)
    step = 1e-3 / (np.abs(basis @ right) / np.where(sizes > 0, sizes, 1.0)).max()
    ahead, behind = ([jacobian(sign * step * part) for part in (np.real(right), np.imag(right))] for sign in (1, -1))
    second = (ahead[0] - behind[0] + 1j * (ahead[1] - behind[1])) / (2 * step)  # B(right, .)
    third = (sum(ahead) + sum(behind) - 4 * matrix) / step**2  # C(right, conj(right), .)
    drift = np.linalg.lstsq(matrix, second @ right.conj())[0]
    overtone = np.linalg.lstsq(2j * frequency * np.eye(len(matrix)) - matrix, second @ right)[0]
    terms = np.array([third @ right, -2 * second @ drift, second.conj() @ overtone]) @ left / (left @ right)
    if abs(terms.sum().real) <= 1e-5 * np.abs(terms).sum() + 1e-13 * frequency / step**2:
        return None
    return "subcritical" if terms.sum().real > 0 else "supercritical"
