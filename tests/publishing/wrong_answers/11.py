# %% Exercise 2: overlooks the mirror image
def least_pvalue(a, b):
    return 1 / comb(a + b, a)


# %% Exercise 2: counts a mirror image for unequal groups too
def least_pvalue(a, b):
    return 2 / comb(a + b, a)


# %% Exercise 2: counts the observed assignment twice
def least_pvalue(a, b):
    return (2 if a == b else 1) / (1 + comb(a + b, a))


# %% Exercise 2: tosses a coin for each cluster
def least_pvalue(a, b):
    return 2 / 2 ** (a + b)


# %% Exercise 3: squares each observation's contribution
def standard_error(values, first, cluster):
    z = [
        (values[members] - values[members].mean()) / values[members].std()
        for members in (first, ~first)
    ]
    return np.sqrt(sum(np.sum(((members**2 - 1) / len(members)) ** 2) for members in z))


# %% Exercise 3: adds a cluster's contributions in both groups
def standard_error(values, first, cluster):
    contributions = np.zeros(len(values))
    for members in first, ~first:
        contributions[members] = (
            (values[members] - values[members].mean()) ** 2 / values[members].var() - 1
        ) / members.sum()
    return np.linalg.norm(np.bincount(cluster, contributions))


# %% Exercise 3: takes the two groups to be independent
def standard_error(values, first, cluster):
    variance = 0
    for members in first, ~first:
        contributions = (
            (values[members] - values[members].mean()) ** 2 / values[members].var() - 1
        ) / members.sum()
        variance += np.sum(np.bincount(cluster[members], contributions) ** 2)
    return np.sqrt(variance)


# %% Exercise 3: returns the variance
def standard_error(values, first, cluster):
    contributions = np.zeros(len(values))
    for members, sign in (first, 1), (~first, -1):
        squares = (values[members] - values[members].mean()) ** 2
        contributions[members] = sign * (squares / squares.mean() - 1) / members.sum()
    return np.sum(np.bincount(cluster, contributions) ** 2)
