"""Objectives that are functions of one covariance matrix C = K' M^- K.

With M = R'R, write Z = rows R^-1 and J = R^-T K, so that C = J'J. Each sensitivity is then the
squared length of a row of Z B, for a matrix B that depends on the criterion.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack

from doelab._checks import Array
from doelab.criteria.objective import Expansion, Objective, power_mean, spread
from doelab.criteria.space import Frame, Quadratic, Space

_SPAN_TOLERANCE = 1e-10
_ESTIMABLE_TOLERANCE = 1e-8


def inverse_root(rows: Array, weights: Array) -> tuple[Array, Array] | None:
    """Return R^-1 and |diag R| for M = R'R, or None if M is singular to working precision."""
    size = rows.shape[1]
    if len(rows) < size:
        return None
    root = lapack.dgeqrf(rows * np.sqrt(weights)[:, None], overwrite_a=True)[0][:size]
    diagonal = np.abs(root.diagonal())
    if diagonal.min() <= 1e-12 * diagonal.max():
        return None
    return np.triu(lapack.dtrtri(root)[0]), diagonal


def span(rows: Array) -> Array:
    """Return an orthonormal basis, in columns, of the space that the rows span."""
    _, singular, right = np.linalg.svd(rows, full_matrices=False)
    return right[singular > _SPAN_TOLERANCE * singular[0]].T


def _graded_svd(matrix: Array) -> tuple[Array, Array]:
    """Return left vectors and singular values, the small ones accurate however columns scale."""
    if matrix.shape[0] < matrix.shape[1]:
        return np.linalg.svd(matrix, full_matrices=False)[:2]
    singular, left, _, work, _, _ = lapack.dgejsv(matrix, joba=0, jobu=0, jobv=0, jobr=0)
    return left, singular * (work[0] / work[1])


class Covariance(Objective):
    """A function of the covariance of the whitened `functionals` K, times exp(`log_scale`).

    `complete` says that K spans every parameter, so that no singular design will do.
    """

    def __init__(
        self, frame: Frame, functionals: Array, complete: bool, log_scale: float = 0.0
    ) -> None:
        self.frame, self.functionals = frame, functionals
        self.complete, self.log_scale = complete, log_scale

    @abstractmethod
    def _log_of(self, root: Array) -> float:
        """Return the log criterion of C = J'J from J."""

    @abstractmethod
    def _local(
        self, z: Array, root: Array, softness: float
    ) -> tuple[tuple[float, float, float], Array, Callable[[Array], Array] | None]:
        """From Z and J, return (value, exact, floor), B, and the Hessian's own term.

        The Hessian is 2 (Z Z') * (Y Y') with Y = Z B, plus that term as a function of Y.
        """

    def log_value(self, rows: Array, weights: Array) -> float:
        rows, weights = rows[weights > 0, self.frame.columns], weights[weights > 0]
        basis, wanted = span(rows), self.functionals
        if basis.shape[1] < self.frame.rank:
            lost = np.linalg.norm(wanted - basis @ (basis.T @ wanted), axis=0)
            if (
                self.complete
                or (lost > _ESTIMABLE_TOLERANCE * np.linalg.norm(wanted, axis=0)).any()
            ):
                return np.inf
            rows, wanted = rows @ basis, basis.T @ wanted
        factored = inverse_root(rows, weights)
        return np.inf if factored is None else self._log_of(factored[0].T @ wanted) + self.log_scale

    def expand(self, rows: Array, weights: Array, softness: float = 0.0) -> Expansion | None:
        rows = rows[:, self.frame.columns]
        factored = inverse_root(rows, weights)
        if factored is None:
            return None
        inverse, diagonal = factored
        z = rows @ inverse
        (value, exact, floor), factor, own = self._local(z, inverse.T @ self.functionals, softness)
        y = z @ factor

        def hessian() -> Array:
            return (
                (z @ z.T) ** 2 / z.shape[1] if own is None else 2 * (z @ z.T) * (y @ y.T) + own(y)
            )

        return Expansion(
            value + self.log_scale,
            exact + self.log_scale,
            floor + self.log_scale,
            np.einsum("ij,ij->i", y, y),
            diagonal.max() / diagonal.min(),
            hessian,
            lambda: Quadratic({self.frame: inverse @ factor}),
        )

    def targets(self) -> Iterator[tuple[Frame, Array]]:
        yield self.frame, self.functionals


class Determinant(Covariance):
    """det(C)^(1/k) for k functionals: D, D_A and D_s. They are stored orthonormalised."""

    def __init__(self, frame: Frame, vectors: Array | None = None) -> None:
        wanted = frame.functionals(vectors)
        if vectors is None:
            basis, log_det = np.eye(frame.rank), frame.log_det
        else:
            basis, triangle = np.linalg.qr(wanted)
            log_det = np.log(np.abs(triangle.diagonal())).sum()
        self.size = basis.shape[1]
        self.bounded = self.size == frame.rank
        basis = np.eye(frame.rank) if self.bounded else basis
        super().__init__(frame, basis, self.bounded, 2 * log_det / self.size)

    def _log_of(self, root: Array) -> float:
        if len(root) < self.size:
            return np.inf
        triangle = root if self.complete else lapack.dgeqrf(root)[0]
        return float(2 * np.log(np.abs(triangle.diagonal())).sum() / self.size)

    def _local(
        self, z: Array, root: Array, softness: float
    ) -> tuple[tuple[float, float, float], Array, Callable[[Array], Array] | None]:
        logs = (self._log_of(root),) * 3
        if self.complete:
            return logs, self.functionals / np.sqrt(self.size), None
        factor = np.linalg.qr(root)[0] / np.sqrt(self.size)
        return logs, factor, lambda y: -self.size * (y @ y.T) ** 2

    def threshold(self, value: float) -> float:
        return self.size


class Trace(Covariance):
    """tr C: A, L, I and c."""

    def _log_of(self, root: Array) -> float:
        return float(np.log(np.vdot(root, root)))

    def _local(
        self, z: Array, root: Array, softness: float
    ) -> tuple[tuple[float, float, float], Array, Callable[[Array], Array]]:
        def own(y: Array) -> Array:
            sensitivity = np.einsum("ij,ij->i", y, y)
            return -np.outer(sensitivity, sensitivity)

        log = self._log_of(root)
        return (log, log, log), root * np.exp(-log / 2), own


class Spectrum(Covariance):
    """The power mean of the eigenvalues of C: Phi_p, L_p, and E for an infinite `order`."""

    def __init__(
        self, frame: Frame, functionals: Array, complete: bool, order: float, log_scale: float = 0.0
    ) -> None:
        super().__init__(frame, functionals, complete, log_scale)
        self.order = order
        self.smooth = order <= 50  # beyond this Newton's method needs the gradual approach too

    def _pieces(self, root: Array) -> tuple[Array, Array]:
        """Return unit vectors in columns, and the log variance along each."""
        left, singular = _graded_svd(root)
        return left, 2 * np.log(np.maximum(singular, 1e-300))

    def _mean(self, logs: Array) -> float:
        return float(logs.max()) if np.isinf(self.order) else power_mean(logs, self.order)[0]

    def _log_of(self, root: Array) -> float:
        return self._mean(self._pieces(root)[1])

    def _local(
        self, z: Array, root: Array, softness: float
    ) -> tuple[tuple[float, float, float], Array, Callable[[Array], Array]]:
        order = self.order if self.smooth or not softness else min(self.order, 1 / softness)
        axes, logs = self._pieces(root)
        value, shares = power_mean(logs, order)
        active = shares > 1e-18
        floor = float(shares @ logs) if np.isinf(self.order) else value

        def own(_: Array) -> Array:
            squares = (z @ axes[:, active]) ** 2
            separate = order * spread(squares, shares[active])
            separate -= (squares * shares[active]) @ squares.T
            return separate + self._rotation(z @ axes, logs, shares, order)

        return (value, self._mean(logs), floor), axes[:, active] * np.sqrt(shares[active]), own

    def _rotation(self, along: Array, logs: Array, shares: Array, order: float) -> Array | float:
        """Return the curvature that comes from the turning of the eigenvectors."""
        large, small = np.triu_indices(len(logs), 1)
        large, small = large[shares[large] > 1e-18], small[shares[large] > 1e-18]
        gap = np.maximum(logs[large] - logs[small], 1e-200)
        divided = 2 * shares[large] * (np.expm1(-order * gap) / np.expm1(-gap) - 1)
        products = along[:, large] * along[:, small]
        return (products * divided) @ products.T


class LargestVariance(Spectrum):
    """The largest diagonal entry of C: MV and the minimax criteria of polyhedral norms."""

    def __init__(self, frame: Frame, functionals: Array, complete: bool) -> None:
        super().__init__(frame, functionals[:, functionals.any(axis=0)], complete, np.inf)

    def _pieces(self, root: Array) -> tuple[Array, Array]:
        lengths = np.maximum(np.linalg.norm(root, axis=0), 1e-300)
        return root / lengths, 2 * np.log(lengths)

    def _rotation(self, along: Array, logs: Array, shares: Array, order: float) -> float:
        return 0.0


class Prediction(LargestVariance):
    """G: the largest d(x) on the region. The functionals are rows of the region's points."""

    bounded = True

    def __init__(self, space: Space, frame: Frame) -> None:
        frame.functionals()
        super().__init__(frame, (frame.grid_rows @ frame.transform).T, complete=True)
        self.space = space

    def variance(self, rows: Array, weights: Array) -> Quadratic | None:
        """Return d(x) for a design, or None if it is singular."""
        rows = rows[:, self.frame.columns]
        factored = inverse_root(rows, weights)
        if factored is None or span(rows[weights > 0]).shape[1] < self.frame.rank:
            return None
        return Quadratic({self.frame: factored[0]})

    def log_value(self, rows: Array, weights: Array) -> float:
        variance = self.variance(rows, weights)
        return np.inf if variance is None else float(np.log(self.space.summit(variance)[1]))

    def tighten(self, rows: Array, weights: Array) -> bool:
        variance = self.variance(rows, weights)
        if variance is None or self.space.region._listed:
            return False
        points, values = self.space.peaks(variance, variance.on_grid(), self.space.grid[:0])
        known = np.exp(super().log_value(rows, weights))
        missed = points[values > known * (1 + 1e-8)]
        if len(missed):
            found = self.space.rows(np.unique(missed, axis=0))[:, self.frame.columns]
            self.functionals = np.hstack([self.functionals, found.T])
        return len(missed) > 0
