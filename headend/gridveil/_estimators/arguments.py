"""Checks the arguments of `gridveil.estimate`. A good call pays for one BLAS or LAPACK routine on each."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.blas import dasum
from scipy.linalg.lapack import dpotrf

from gridveil._errors import GridveilError
from gridveil._estimators.covariance import Dense
from gridveil._estimators.dense_map import DenseMap
from gridveil._estimators.problem import Problem
from gridveil._records import Floats

_LARGEST = 1e100  # so that squares stay finite
# In units of correlation. Enough for a covariance that was computed or stored in single precision.
_ROUNDING = 1e-6
_HARMLESS_EIGENVALUE = 1e-12
_MOST_REMEMBERED_DROPS = 1024  # at which a setup holds up to 56 MB
_FLOAT = np.dtype(np.float64)


class Setup:
    """The arguments that stay the same from round to round, checked, and `map`'s preparation for them."""

    def __init__(self, cov: Floats, r0: Floats, scale: Floats) -> None:
        # Copies, because error bars are computed later, when the caller may have changed its arrays.
        self._cov_bytes, self._rest = cov.tobytes(), _identity(cov, r0, scale)
        cov, scale = np.frombuffer(self._cov_bytes).reshape(cov.shape), scale.copy()
        for name, values in (("cov", cov), ("r0", r0), ("scale", scale)):
            _check_size(name, values)
        if float(r0) < 0:
            raise GridveilError(f"r0 is {r0:g}, but a variance cannot be negative")
        if scale.item(scale.argmin()) < 0:
            raise GridveilError(f"{_first('scale', scale, scale < 0)}, but a Laplace scale cannot be negative")
        self._covariance, self._r0, self._scale = Dense(_covariance(cov)), float(r0), scale
        self.map = DenseMap(self._covariance.matrix, self._r0, scale)

    def is_for(self, cov: Floats, r0: Floats, scale: Floats) -> bool:
        # `startswith` compares with an array's memory in place.
        return self._rest == _identity(cov, r0, scale) and self._cov_bytes.startswith(cov.data)

    def problem(self, mean: Floats, z0: Floats, z: Floats) -> Problem:
        return Problem(mean, self._covariance, z0, self._r0, z, self._scale)


# Checking and factorising a covariance cost more than a round, and most callers pass the same one many times running.
_latest: Setup | None = None


def checked(
    mean: ArrayLike, cov: ArrayLike, z0: ArrayLike, r0: ArrayLike, z: ArrayLike, scale: ArrayLike
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """The same as arrays that fit together. `mean`, `z0` and `z` are copies; the others are for `setup_for`."""
    mean, cov, z0 = _numbers("mean", mean).copy(), _numbers("cov", cov), _numbers("z0", z0).copy()
    r0, z, scale = _numbers("r0", r0), _numbers("z", z).copy(), _numbers("scale", scale)
    _check_shapes(mean, cov, z0, r0, z, scale)
    _check_size("mean", mean)
    _check_size("z0", z0, missing=True)
    _check_size("z", z, missing=True)
    return mean, cov, z0, r0, z, scale


def setup_for(cov: Floats, r0: Floats, scale: Floats) -> Setup:
    global _latest
    setup = _latest
    if setup is None or not setup.is_for(cov, r0, scale):
        setup = _latest = None  # frees its memory for the next
        setup = Setup(cov, r0, scale)
        if len(cov) <= _MOST_REMEMBERED_DROPS:
            _latest = setup
    return setup


def _identity(cov: Floats, r0: Floats, scale: Floats) -> tuple[int, float, bytes]:
    return len(cov), float(r0), scale.tobytes()


def _check_shapes(mean: Floats, cov: Floats, z0: Floats, r0: Floats, z: Floats, scale: Floats) -> None:
    if mean.ndim != 1 or not len(mean):
        raise GridveilError(f"mean must have shape (N,), one value for each of at least one drop, not {mean.shape}")
    drops = len(mean)
    if cov.shape != (drops, drops):
        raise GridveilError(f"cov must have shape {(drops, drops)} to match mean, not {cov.shape}")
    if z.ndim not in (1, 2) or z.shape[-1] != drops:
        raise GridveilError(f"z must have shape ({drops},) or (T, {drops}) to match mean, not {z.shape}")
    if z0.shape != z.shape[:-1]:
        wanted = (
            f"have shape {z.shape[:-1]}, one value for each row of z"
            if z.ndim == 2
            else "be one number, as z is one round"
        )
        raise GridveilError(f"z0 must {wanted}, but has shape {z0.shape}")
    if r0.ndim:
        raise GridveilError(f"r0 must be one number, but has shape {r0.shape}")
    if scale.shape not in ((), (drops,)):
        raise GridveilError(f"scale must be one number or have shape ({drops},) to match mean, not {scale.shape}")


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        values = np.asarray(given, order="C")
        if values.dtype is not _FLOAT:
            if values.dtype.kind not in "fiuO":
                raise TypeError(f"it holds {'text' if values.dtype.kind in 'SU' else values.dtype}")
            values = values.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise GridveilError(f"{name} must be real numbers, in rows of equal length: {error}") from None
    if values is not given and isinstance(given, np.ma.MaskedArray):
        return np.where(given.mask, np.nan, values)
    return values


def _check_size(name: str, values: Floats, missing: bool = False) -> None:
    if values.size and not dasum(values.ravel()) < _LARGEST:
        bad = np.abs(values) > _LARGEST if missing else ~(np.abs(values) <= _LARGEST)
        if bad.any():
            allowed = "NaN (missing) or finite" if missing else "finite"
            raise GridveilError(f"{_first(name, values, bad)}, but must be {allowed}, and at most {_LARGEST:g} in size")


def _first(name: str, values: Floats, bad: NDArray[np.bool_]) -> str:
    index = [int(position) for position in np.unravel_index(np.argmax(bad), values.shape)]
    return f"{name}{index or ''} is {values[tuple(index)]:g}"


def _covariance(cov: Floats) -> Floats:
    """Symmetric and positive semidefinite, with what rounding did to either undone."""
    if not np.count_nonzero(cov != cov.T) and not dpotrf(cov.T, lower=True, clean=False)[1]:
        return cov
    variance = cov.diagonal()
    if (variance < 0).any():
        raise GridveilError(f"{_first('cov', cov, np.diag(variance < 0))}, but a variance cannot be negative")
    std = np.sqrt(variance)
    products = np.outer(std, std)
    noise = np.finfo(float).eps * variance.max()
    lopsided = np.abs(cov - cov.T) > _ROUNDING * products + noise
    if lopsided.any():
        row, column = np.argwhere(lopsided)[0]
        raise GridveilError(
            f"cov is not symmetric: {_first('cov', cov, lopsided)}, but cov[{column}, {row}] is {cov[column, row]:g}"
        )
    too_large = np.abs(cov) > (1 + _ROUNDING) * products + noise
    if too_large.any():
        raise GridveilError(
            f"cov is not positive semidefinite: {_first('cov', cov, too_large)},"
            " which is more than the product of those two drops' standard deviations"
        )
    correlation = np.divide(cov + cov.T, 2 * products, out=np.zeros(cov.shape), where=products > 0)
    repaired: Floats = _semidefinite(correlation) * products
    return repaired


def _semidefinite(correlation: Floats) -> Floats:
    if not dpotrf(correlation + _HARMLESS_EIGENVALUE * np.eye(len(correlation)), lower=True, clean=False)[1]:
        return correlation
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_ROUNDING * values[-1]:
        drops = sorted(np.argsort(-np.abs(vectors[:, 0]))[:3].tolist())
        raise GridveilError(
            f"cov is not positive semidefinite: its correlation matrix has the eigenvalue {values[0]:.3g},"
            f" mostly on drops {', '.join(map(str, drops))}"
        )
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    repaired: Floats = root @ root.T
    return repaired
