# %% Exercise 2: takes the first axis
def one_factor_rates(Sigma):
    return growth_rates(Sigma)


# %% Exercise 2: takes the first axis after zeroing the diagonal
def one_factor_rates(Sigma):
    return growth_rates(Sigma - np.diag(np.diag(Sigma)))


# %% Exercise 2: returns the squares
def one_factor_rates(Sigma):
    j = np.arange(len(Sigma))
    squares = Sigma[j, j - 1] * Sigma[j, j - 2] / Sigma[j - 1, j - 2]
    return squares / squares.mean()


# %% Exercise 2: doesn't scale
def one_factor_rates(Sigma):
    j = np.arange(len(Sigma))
    return np.sqrt(Sigma[j, j - 1] * Sigma[j, j - 2] / Sigma[j - 1, j - 2])


# %% Exercise 3: pools without weights
def burnaby_distance(x1, x2, axis):
    x1, x2 = x1 @ linalg.null_space([axis]), x2 @ linalg.null_space([axis])
    difference = x1.mean(axis=0) - x2.mean(axis=0)
    return difference @ np.linalg.solve((np.cov(x1.T) + np.cov(x2.T)) / 2, difference)


# %% Exercise 3: takes the covariance of the stacked samples
def burnaby_distance(x1, x2, axis):
    x1, x2 = x1 @ linalg.null_space([axis]), x2 @ linalg.null_space([axis])
    difference = x1.mean(axis=0) - x2.mean(axis=0)
    return difference @ np.linalg.solve(np.cov(np.vstack([x1, x2]).T), difference)


# %% Exercise 3: removes growth from the means, but not from the matrix
def burnaby_distance(x1, x2, axis):
    pooled = np.average([np.cov(x1.T), np.cov(x2.T)], axis=0, weights=[len(x1) - 1, len(x2) - 1])
    difference = x1.mean(axis=0) - x2.mean(axis=0)
    difference = difference - (difference @ axis) * axis
    return difference @ np.linalg.solve(pooled, difference)
