# %% Exercise 2: counts the draws from 0
def early_pvalue(observed, resampled, enough):
    hits = np.flatnonzero(resampled >= observed)
    if len(hits) >= enough:
        return enough / hits[enough - 1]
    return (1 + len(hits)) / (1 + len(resampled))


# %% Exercise 2: leaves out the ties
def early_pvalue(observed, resampled, enough):
    hits = np.flatnonzero(resampled > observed)
    if len(hits) >= enough:
        return enough / (hits[enough - 1] + 1)
    return (1 + len(hits)) / (1 + len(resampled))


# %% Exercise 2: forgets the observed value when the draws run out
def early_pvalue(observed, resampled, enough):
    hits = np.flatnonzero(resampled >= observed)
    if len(hits) >= enough:
        return enough / (hits[enough - 1] + 1)
    return len(hits) / len(resampled)


# %% Exercise 2: adds the observed value after an early stop too
def early_pvalue(observed, resampled, enough):
    hits = np.flatnonzero(resampled >= observed)[:enough]
    read = hits[-1] + 1 if len(hits) == enough else len(resampled)
    return (1 + len(hits)) / (1 + read)


# %% Exercise 3: takes the sampling variance of normal data
def studentised(groups):
    first, second = groups
    return np.log(first.var() / second.var()) ** 2 / (2 / len(first) + 2 / len(second))


# %% Exercise 3: forgets to subtract 1
def studentised(groups):
    sampling_variance = sum(stats.kurtosis(x, fisher=False) / len(x) for x in groups)
    return np.log(groups[0].var() / groups[1].var()) ** 2 / sampling_variance


# %% Exercise 3: takes the sampling variance of the variances, not of their logarithms
def studentised(groups):
    sampling_variance = sum(np.var((x - x.mean()) ** 2) / len(x) for x in groups)
    return np.log(groups[0].var() / groups[1].var()) ** 2 / sampling_variance


# %% Exercise 3: gives both groups one fourth moment
def studentised(groups):
    fourth = np.mean(np.concatenate([stats.zscore(x) for x in groups]) ** 4)
    sampling_variance = sum((fourth - 1) / len(x) for x in groups)
    return np.log(groups[0].var() / groups[1].var()) ** 2 / sampling_variance
