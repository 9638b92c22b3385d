# %% Exercise 2: averages the two matrices, and forgets the centre
def mixture_covariance(clean, wild, centre, share):
    return (1 - share) * clean + share * wild


# %% Exercise 2: returns the second moments
def mixture_covariance(clean, wild, centre, share):
    return (1 - share) * clean + share * (wild + np.outer(centre, centre))


# %% Exercise 2: adds to the variances only
def mixture_covariance(clean, wild, centre, share):
    return (1 - share) * clean + share * wild + share * (1 - share) * np.diag(centre**2)


# %% Exercise 2: gives the outliers the clean spread
def mixture_covariance(clean, wild, centre, share):
    return clean + share * (1 - share) * np.outer(centre, centre)


# %% Exercise 3: doesn't let the axes turn
def predicted_power(A, n, level):
    return stats.ncx2.sf(stats.chi2.isf(level, 6), 6, n * A**2 / 128)


# %% Exercise 3: counts one degree of freedom
def predicted_power(A, n, level):
    return stats.ncx2.sf(stats.chi2.isf(level, 1), 1, n * A**2 / 256)


# %% Exercise 3: takes the first group's variances
def predicted_power(A, n, level):
    return stats.ncx2.sf(stats.chi2.isf(level, 6), 6, n * A**2 / 16)
