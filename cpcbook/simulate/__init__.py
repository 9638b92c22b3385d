"""Monte Carlo studies of the tests: their Type I error rates, power and null distributions."""

from cpcbook.simulate.designs import bivariate_covariance, robust_study_covariances
from cpcbook.simulate.planning import power
from cpcbook.simulate.rates import Rates, closed_test_rates, null_distribution, robust_test_rates
from cpcbook.simulate.samplers import contaminated, gross_outliers, sample

__all__ = [
    "Rates",
    "bivariate_covariance",
    "closed_test_rates",
    "contaminated",
    "gross_outliers",
    "null_distribution",
    "power",
    "robust_study_covariances",
    "robust_test_rates",
    "sample",
]
