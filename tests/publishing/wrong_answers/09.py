# %% Exercise 2: fits no intercept
def residual_covariance(Y, Z):
    residuals = Y - Z @ np.linalg.lstsq(Z, Y)[0]
    return residuals.T @ residuals / (len(Y) - Z.shape[1] - 1)


# %% Exercise 2: divides by n - 1
def residual_covariance(Y, Z):
    design = np.column_stack([np.ones(len(Y)), Z])
    return np.cov((Y - design @ np.linalg.lstsq(design, Y)[0]).T)


# %% Exercise 2: divides by n
def residual_covariance(Y, Z):
    design = np.column_stack([np.ones(len(Y)), Z])
    residuals = Y - design @ np.linalg.lstsq(design, Y)[0]
    return residuals.T @ residuals / len(Y)


# %% Exercise 3: returns the ratio of the determinants
def volume_inflation(D, n, p):
    return (n / (n + 1)) ** p * (1 + D**2 / (n + 1))


# %% Exercise 3: takes the root of the leading factor too
def volume_inflation(D, n, p):
    return (n / (n + 1) * (1 + D**2 / (n + 1))) ** (1 / p)


# %% Exercise 3: does not square the distance
def volume_inflation(D, n, p):
    return n / (n + 1) * (1 + D / (n + 1)) ** (1 / p)
