# %% Exercise 2: is the usual interval
def wilson(f, K):
    margin = 1.96 * np.sqrt(f * (1 - f) / K)
    return f - margin, f + margin


# %% Exercise 2: leaves z unsquared
def wilson(f, K):
    c = 1.96 / K
    return np.sort(np.roots([1 + c, -2 * f - c, f**2]))


# %% Exercise 2: gives the upper limit first
def wilson(f, K):
    c = 1.96**2 / K
    return np.sort(np.roots([1 + c, -2 * f - c, f**2]))[::-1]


# %% Exercise 3: plans for the local test
def rows_needed(ratio, wanted, level):
    return next(n for n in range(3, 9999) if power(n / 2 * np.log(ratio) ** 2, 1, level) >= wanted)


# %% Exercise 3: ignores the level
def rows_needed(ratio, wanted, level):
    return next(n for n in range(3, 9999) if power(n / 2 * np.log(ratio) ** 2, 3) >= wanted)


# %% Exercise 3: forgets that a difference has twice the variance
def rows_needed(ratio, wanted, level):
    return next(n for n in range(3, 9999) if power(n * np.log(ratio) ** 2, 3, level) >= wanted)


# %% Exercise 3: stops one observation short
def rows_needed(ratio, wanted, level):
    n = 3
    while power((n + 1) / 2 * np.log(ratio) ** 2, 3, level) < wanted:
        n += 1
    return n
