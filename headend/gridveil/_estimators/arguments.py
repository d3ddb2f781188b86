"""Checks the arguments of `gridveil.estimate`. A good call pays for one BLAS or LAPACK routine on each."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.blas import dasum
from scipy.linalg.lapack import dpotrf

from gridveil._errors import GridveilError
from gridveil._estimators.covariance import Dense
from gridveil._estimators.problem import Problem
from gridveil._records import Floats

_LARGEST = 1e100  # so that squares stay finite
# In units of correlation. Enough for a covariance that was computed or stored in single precision.
_ROUNDING = 1e-6
_HARMLESS_EIGENVALUE = 1e-12


def checked(mean: ArrayLike, cov: ArrayLike, z0: ArrayLike, r0: ArrayLike, z: ArrayLike, scale: ArrayLike) -> Problem:
    """The problem, on copies: error bars are computed later, when the caller may have changed its arrays."""
    mean, cov, r0, scale = _numbers("mean", mean), _numbers("cov", cov), _numbers("r0", r0), _numbers("scale", scale)
    z0, z = _numbers("z0", z0, missing=True), _numbers("z", z, missing=True)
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
    if float(r0) < 0:
        raise GridveilError(f"r0 is {r0:g}, but a variance cannot be negative")
    if scale.item(scale.argmin()) < 0:
        raise GridveilError(f"{_first('scale', scale, scale < 0)}, but a Laplace scale cannot be negative")
    return Problem(mean, Dense(_covariance(cov)), z0, float(r0), z, scale)


def _numbers(name: str, given: ArrayLike, missing: bool = False) -> Floats:
    try:
        values = np.array(given, order="C")
        if values.dtype.kind not in "fiuO":
            raise TypeError(f"it holds {'text' if values.dtype.kind in 'SU' else values.dtype}")
        floats: Floats = values.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise GridveilError(f"{name} must be real numbers, in rows of equal length: {error}") from None
    if type(given) is not np.ndarray and hasattr(given, "filled"):
        floats[np.ma.getmaskarray(given)] = np.nan  # type: ignore[no-untyped-call]
    if floats.size and not dasum(floats.ravel()) < _LARGEST:
        bad = np.abs(floats) > _LARGEST if missing else ~(np.abs(floats) <= _LARGEST)
        if bad.any():
            allowed = "NaN (missing) or finite" if missing else "finite"
            raise GridveilError(f"{_first(name, floats, bad)}, but must be {allowed}, and at most {_LARGEST:g} in size")
    return floats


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
    return _semidefinite(correlation) * products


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
