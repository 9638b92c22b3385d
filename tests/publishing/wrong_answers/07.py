# %% Exercise 2: averages the two matrices, and forgets the shift
def mixture_covariance(clean, outlying, shift, epsilon):
    return (1 - epsilon) * clean + epsilon * outlying


# %% Exercise 2: returns the second moments
def mixture_covariance(clean, outlying, shift, epsilon):
    return (1 - epsilon) * clean + epsilon * (outlying + np.outer(shift, shift))


# %% Exercise 2: adds to the variances only
def mixture_covariance(clean, outlying, shift, epsilon):
    return (1 - epsilon) * clean + epsilon * outlying + epsilon * (1 - epsilon) * np.diag(shift**2)


# %% Exercise 2: gives the outliers the clean covariance matrix
def mixture_covariance(clean, outlying, shift, epsilon):
    return clean + epsilon * (1 - epsilon) * np.outer(shift, shift)


# %% Exercise 3: doesn't let the axes rotate
def predicted_power(A, n, level):
    return stats.ncx2.sf(stats.chi2.isf(level, 6), 6, n * A**2 / 128)


# %% Exercise 3: counts one degree of freedom
def predicted_power(A, n, level):
    return stats.ncx2.sf(stats.chi2.isf(level, 1), 1, n * A**2 / 256)


# %% Exercise 3: takes the first group's variances
def predicted_power(A, n, level):
    return stats.ncx2.sf(stats.chi2.isf(level, 6), 6, n * A**2 / 16)
