# %% Exercise 2: pools without weights
def lr_proportional(S, m):
    S, rho = np.array(S), np.ones(len(S))
    for _ in range(50):
        Sigma = np.mean(S / rho[:, None, None], axis=0)
        rho = np.trace(np.linalg.inv(Sigma) @ S, axis1=1, axis2=2) / len(Sigma)
    return m @ np.log(np.linalg.det(rho[:, None, None] * Sigma) / np.linalg.det(S))


# %% Exercise 2: pools without dividing by the factors
def lr_proportional(S, m):
    Sigma = np.average(S, axis=0, weights=m)
    rho = np.trace(np.linalg.inv(Sigma) @ S, axis1=1, axis2=2) / len(Sigma)
    return m @ np.log(np.linalg.det(rho[:, None, None] * Sigma) / np.linalg.det(S))


# %% Exercise 2: takes a factor out of the determinant without its power
def lr_proportional(S, m):
    S, rho = np.array(S), np.ones(len(S))
    for _ in range(50):
        Sigma = np.average(S / rho[:, None, None], axis=0, weights=m)
        rho = np.trace(np.linalg.inv(Sigma) @ S, axis1=1, axis2=2) / len(Sigma)
    return m @ np.log(rho * np.linalg.det(Sigma) / np.linalg.det(S))


# %% Exercise 3: returns variances
def standard_errors(Q, variances, m, j):
    own, others = variances[:, [j]], np.delete(variances, j, axis=1)
    information = m @ ((own - others) ** 2 / (own * others))
    return np.delete(Q, j, axis=1) ** 2 @ (1 / information)


# %% Exercise 3: adds standard errors
def standard_errors(Q, variances, m, j):
    own, others = variances[:, [j]], np.delete(variances, j, axis=1)
    information = m @ ((own - others) ** 2 / (own * others))
    return np.abs(np.delete(Q, j, axis=1)) @ (1 / np.sqrt(information))


# %% Exercise 3: takes rows for axes
def standard_errors(Q, variances, m, j):
    own, others = variances[:, [j]], np.delete(variances, j, axis=1)
    information = m @ ((own - others) ** 2 / (own * others))
    return np.sqrt(np.delete(Q.T, j, axis=1) ** 2 @ (1 / information))


# %% Exercise 3: weights the groups alike
def standard_errors(Q, variances, m, j):
    own, others = variances[:, [j]], np.delete(variances, j, axis=1)
    information = np.mean(m) * np.sum((own - others) ** 2 / (own * others), axis=0)
    return np.sqrt(np.delete(Q, j, axis=1) ** 2 @ (1 / information))
