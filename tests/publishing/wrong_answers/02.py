# %% Exercise 3: puts the minus in the wrong factor
def cayley(entries, p):
    K = np.zeros((p, p))
    K[np.tril_indices(p, -1)] = entries
    K = K - K.T
    return np.linalg.solve(np.eye(p) + K, np.eye(p) - K)


# %% Exercise 3: leaves the upper triangle empty
def cayley(entries, p):
    K = np.zeros((p, p))
    K[np.tril_indices(p, -1)] = entries
    return np.linalg.solve(np.eye(p) - K, np.eye(p) + K)


# %% Exercise 3: multiplies entry by entry
def cayley(entries, p):
    K = np.zeros((p, p))
    K[np.tril_indices(p, -1)] = entries
    K = K - K.T
    return np.linalg.inv(np.eye(p) - K) * (np.eye(p) + K)


# %% Exercise 4: minimises
def principal_variances(S):
    weights = np.arange(len(S), 0, -1)
    Q = cb.plr.minimize(lambda Q: weights @ np.diag(Q.T @ S @ Q), np.eye(len(S))).x
    return np.diag(Q.T @ S @ Q)


# %% Exercise 4: leaves out the weights
def principal_variances(S):
    Q = cb.plr.minimize(lambda Q: -np.trace(Q.T @ S @ Q), np.eye(len(S))).x
    return np.diag(Q.T @ S @ Q)


# %% Exercise 4: searches over columns, and reads off rows
def principal_variances(S):
    weights = np.arange(len(S), 0, -1)
    Q = cb.plr.minimize(lambda Q: -weights @ np.diag(Q.T @ S @ Q), np.eye(len(S))).x
    return np.diag(Q @ S @ Q.T)
