# %% Exercise 2: overlooks the mirror image
def least_pvalue(a, b):
    return 1 / comb(a + b, a)


# %% Exercise 2: counts a mirror image for unequal groups too
def least_pvalue(a, b):
    return 2 / comb(a + b, a)


# %% Exercise 2: counts the real deal twice
def least_pvalue(a, b):
    return (2 if a == b else 1) / (1 + comb(a + b, a))


# %% Exercise 2: tosses a coin for each cluster
def least_pvalue(a, b):
    return 2 / 2 ** (a + b)


# %% Exercise 3: squares each row's move
def standard_error(values, first, cluster):
    z = [(values[own] - values[own].mean()) / values[own].std() for own in (first, ~first)]
    return np.sqrt(sum(np.sum(((own**2 - 1) / len(own)) ** 2) for own in z))


# %% Exercise 3: adds a cluster's moves in both groups
def standard_error(values, first, cluster):
    moves = np.zeros(len(values))
    for own in first, ~first:
        moves[own] = ((values[own] - values[own].mean()) ** 2 / values[own].var() - 1) / own.sum()
    return np.linalg.norm(np.bincount(cluster, moves))


# %% Exercise 3: takes the two groups to be independent
def standard_error(values, first, cluster):
    variance = 0
    for own in first, ~first:
        moves = ((values[own] - values[own].mean()) ** 2 / values[own].var() - 1) / own.sum()
        variance += np.sum(np.bincount(cluster[own], moves) ** 2)
    return np.sqrt(variance)


# %% Exercise 3: returns the variance
def standard_error(values, first, cluster):
    moves = np.zeros(len(values))
    for own, sign in (first, 1), (~first, -1):
        squares = (values[own] - values[own].mean()) ** 2
        moves[own] = sign * (squares / squares.mean() - 1) / own.sum()
    return np.sum(np.bincount(cluster, moves) ** 2)
