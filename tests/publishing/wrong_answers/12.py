# %% Exercise 2: scales by variances
def hybrid(S1, S2):
    factors = np.diag(S1) / np.diag(S2)
    return S2 * np.outer(factors, factors)


# %% Exercise 2: only swaps the diagonal
def hybrid(S1, S2):
    return S2 + np.diag(np.diag(S1) - np.diag(S2))


# %% Exercise 2: takes the matrices the other way round
def hybrid(S1, S2):
    factors = np.sqrt(np.diag(S2) / np.diag(S1))
    return S1 * np.outer(factors, factors)


# %% Exercise 3: forgets the half
def probabilities(row_scores, priors):
    weights = priors * np.exp(-(row_scores - row_scores.min()))
    return weights / weights.sum()


# %% Exercise 3: forgets the priors
def probabilities(row_scores, priors):
    weights = np.exp(-(row_scores - row_scores.min()) / 2)
    return weights / weights.sum()


# %% Exercise 3: underflows for a distant observation
def probabilities(row_scores, priors):
    weights = priors * np.exp(-row_scores / 2)
    with np.errstate(invalid="ignore"):
        return weights / weights.sum()
