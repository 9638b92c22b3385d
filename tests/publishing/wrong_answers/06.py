# %% Exercise 2: takes the variables for the axes
def axis_influence(covariance, x):
    return abs(x[0] * x[1] / (covariance[0, 0] - covariance[1, 1]))


# %% Exercise 2: returns the added covariance, not the turn
def axis_influence(covariance, x):
    return abs(np.prod(x @ np.linalg.eigh(covariance)[1]))


# %% Exercise 2: returns the added correlation
def axis_influence(covariance, x):
    values, axes = np.linalg.eigh(covariance)
    return abs(np.prod(x @ axes)) / np.sqrt(values.prod())


# %% Exercise 3: takes the differences as independent
def wald(t, n, sigma1):
    noise = 4 * sigma1 * t**2 / n
    return np.sum((t[1:] - t[0]) ** 2 / (noise[1:] + noise[0]))


# %% Exercise 3: leaves out the first group's noise
def wald(t, n, sigma1):
    return np.sum(((t - t[0]) ** 2 / (4 * sigma1 * t**2 / n))[1:])


# %% Exercise 3: forgets sigma1
def wald(t, n, sigma1):
    noise, gaps = 4 * t**2 / n, t[1:] - t[0]
    return gaps @ np.linalg.solve(np.diag(noise[1:]) + noise[0], gaps)


# %% Exercise 3: takes the groups as equal in size
def wald(t, n, sigma1):
    noise, gaps = 4 * sigma1 * t**2 / n.mean(), t[1:] - t[0]
    return gaps @ np.linalg.solve(np.diag(noise[1:]) + noise[0], gaps)
