# %% Exercise 2: takes the variables for the axes
def axis_influence(covariance, x):
    return abs(x[0] * x[1] / (covariance[0, 0] - covariance[1, 1]))


# %% Exercise 2: returns the added covariance, not the angle
def axis_influence(covariance, x):
    return abs(np.prod(x @ np.linalg.eigh(covariance)[1]))


# %% Exercise 2: returns the added correlation
def axis_influence(covariance, x):
    values, axes = np.linalg.eigh(covariance)
    return abs(np.prod(x @ axes)) / np.sqrt(values.prod())


# %% Exercise 3: takes the differences as independent
def wald(t, n, sigma1):
    variances = 4 * sigma1 * t**2 / n
    return np.sum((t[1:] - t[0]) ** 2 / (variances[1:] + variances[0]))


# %% Exercise 3: leaves out the first group's sampling variance
def wald(t, n, sigma1):
    return np.sum(((t - t[0]) ** 2 / (4 * sigma1 * t**2 / n))[1:])


# %% Exercise 3: forgets sigma1
def wald(t, n, sigma1):
    variances, differences = 4 * t**2 / n, t[1:] - t[0]
    return differences @ np.linalg.solve(np.diag(variances[1:]) + variances[0], differences)


# %% Exercise 3: takes the sample sizes as equal
def wald(t, n, sigma1):
    variances, differences = 4 * sigma1 * t**2 / n.mean(), t[1:] - t[0]
    return differences @ np.linalg.solve(np.diag(variances[1:]) + variances[0], differences)
