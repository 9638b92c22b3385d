# %% Exercise 2: is Bonferroni's correction, with no smaller combinations
def holm(pvalues):
    return np.minimum(1, len(pvalues) * np.array(pvalues))


# %% Exercise 2: multiplies by the rank, and takes no maximum
def holm(pvalues):
    return np.minimum(1, stats.rankdata(-np.array(pvalues)) * pvalues)


# %% Exercise 2: lets a p-value exceed 1
def holm(pvalues):
    steps = stats.rankdata(-np.array(pvalues)) * pvalues
    return [steps[np.array(pvalues) <= pvalue].max() for pvalue in pvalues]


# %% Exercise 2: returns them sorted
def holm(pvalues):
    steps = np.sort(pvalues) * np.arange(len(pvalues), 0, -1)
    return np.minimum(1, np.maximum.accumulate(steps))


# %% Exercise 3: merges only once for each value
def decreasing(d):
    runs = []
    for value in d:
        runs.append([value])
        if len(runs) > 1 and np.mean(runs[-1]) > np.mean(runs[-2]):
            last = runs.pop()
            runs[-1].extend(last)
    return [np.mean(run) for run in runs for _ in run]


# %% Exercise 3: averages two runs without their lengths
def decreasing(d):
    runs = []
    for value in d:
        runs.append((value, 1))
        while len(runs) > 1 and runs[-1][0] > runs[-2][0]:
            (a, first), (b, second) = runs.pop(), runs.pop()
            runs.append(((a + b) / 2, first + second))
    return [mean for mean, length in runs for _ in range(length)]


# %% Exercise 3: sorts
def decreasing(d):
    return sorted(d, reverse=True)
