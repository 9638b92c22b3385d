"""The covariance matrices of the two published simulation studies."""

import numpy as np

from cpcbook.algebra.matrices import from_spectrum
from cpcbook.arrays import Array
from cpcbook.errors import InputError, check_choice


def bivariate_covariance(volume: float = 1, delta: float = 0.7, angle: float = 0) -> Array:
    """Build a 2 × 2 covariance matrix from its volume, shape and orientation.

    The defaults give the first group in the simulation study of Greselin and Punzo.

    Parameters
    ----------
    volume : float
        The geometric mean of the two eigenvalues.
    delta : float
        The shape, above 0 and at most 1. It is the ratio of the ellipse's minor axis to its major
        axis, so 1 gives a circle.
    angle : float
        The angle from the first variable to the major axis, in radians.

    Returns
    -------
    (2, 2) array
        volume · R diag(1/delta, delta) R′, where R is the rotation by `angle`.

    References
    ----------
    Greselin, F. and Punzo, A. (2013). Closed likelihood ratio testing procedures to assess
    similarity of covariance matrices. *The American Statistician* 67, 117–128.

    Examples
    --------
    >>> cb.simulate.bivariate_covariance(2, 0.5, np.pi / 2).round(6) + 0
    array([[1., 0.],
           [0., 4.]])
    """
    if not (0 < volume < np.inf and 0 < delta <= 1 and np.isfinite(angle)):
        raise InputError("volume must be positive, delta between 0 and 1, and angle finite.")
    cos, sin = np.cos(angle), np.sin(angle)
    rotation = np.array([[cos, -sin], [sin, cos]])
    return from_spectrum(volume * np.array([1 / delta, delta]), rotation)


def robust_study_covariances(null: str, departure: float = 0) -> Array:
    """Return the two covariance matrices of a simulation study of Boente, Pires and Rodrigues.

    The first is diag(16, 8, 2, 1). Under the null hypothesis, the second is four times the first.

    Parameters
    ----------
    null : {"CPC", "proportional"}
        The null hypothesis from which the second matrix departs.
    departure : float
        The size of the departure, which the paper calls A. For "CPC" it is the covariance of
        variables 2 and 4 in the second group. For "proportional", that group's first three
        variances are 4 + A times those of the first group.

    Returns
    -------
    (2, 4, 4) array

    References
    ----------
    Boente, G., Pires, A. M. and Rodrigues, I. M. (2009). Robust tests for the common principal
    components model. *Journal of Statistical Planning and Inference* 139, 1332–1347.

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
