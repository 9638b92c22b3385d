# %% Exercise 2: leaves out the factor p
def volume_share(S1, S2):
    logs = np.log(relative(S1, S2)[0])
    return logs.mean() ** 2 / np.sum(logs**2)


# %% Exercise 2: takes the share of d, not of its square
def volume_share(S1, S2):
    logs = np.log(relative(S1, S2)[0])
    return np.sqrt(len(logs)) * abs(logs.mean()) / distance(S1, S2)


# %% Exercise 2: takes the arithmetic mean of the ratios
def volume_share(S1, S2):
    ratios, _ = relative(S1, S2)
    return len(ratios) * np.log(ratios.mean()) ** 2 / distance(S1, S2) ** 2


# %% Exercise 3: divides by the length of all responses together
def skewers(S1, S2, directions):
    one, other = directions @ S1, directions @ S2
    return np.sum(one * other) / (np.linalg.norm(one) * np.linalg.norm(other))


# %% Exercise 3: averages the responses first
def skewers(S1, S2, directions):
    one, other = S1 @ directions.mean(axis=0), S2 @ directions.mean(axis=0)
    return one @ other / (np.linalg.norm(one) * np.linalg.norm(other))


# %% Exercise 3: scales the directions, not the responses
def skewers(S1, S2, directions):
    return np.mean([(S1 @ b) @ (S2 @ b) / (b @ b) for b in directions])
