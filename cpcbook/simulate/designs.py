"""The covariance matrices of the two published studies."""

import numpy as np

from cpcbook.algebra.matrices import from_spectrum
from cpcbook.arrays import Array
from cpcbook.errors import InputError, check_choice


def bivariate_covariance(volume: float = 1, delta: float = 0.7, angle: float = 0) -> Array:
    """Return volume · R diag(1/delta, delta) R′, with R the rotation by `angle` radians.

    The defaults give the first group of Greselin and Punzo's study.

    Examples
    --------
    >>> cb.simulate.bivariate_covariance(2, 0.5, np.pi / 2).round(6) + 0
    array([[1., 0.],
           [0., 4.]])
    """
    if not (0 < volume < np.inf and 0 < delta <= 1 and np.isfinite(angle)):
        raise InputError("volume must be positive, delta between 0 and 1, and angle finite.")
    c, s = np.cos(angle), np.sin(angle)
    return from_spectrum(volume * np.array([1 / delta, delta]), np.array([[c, -s], [s, c]]))


def robust_study_covariances(null: str, departure: float = 0) -> Array:
    """Return the two matrices of Boente, Pires and Rodrigues, whose A is `departure`.

    For the null "CPC" it is a covariance between variables 2 and 4 of the second group. For
    "proportional" it raises that group's first three variances.

    Examples
    --------
    >>> np.diag(cb.simulate.robust_study_covariances("proportional", 1)[1])
    array([80., 40., 10.,  4.])
    """
    check_choice("null", null, ("CPC", "proportional"))
    first = np.diag([16.0, 8, 2, 1])
    second = 4 * first
    if null == "CPC":
        second[1, 3] = second[3, 1] = departure
    else:
        second[:3] += departure * first[:3]
    return np.array([first, second])
