# %% Exercise 2: keeps the smaller p-value
def two_looks(first, second, level):
    standing = [model for model in first if min(first[model], second[model]) > level]
    return "".join("E" if any(model[i] == "E" for model in standing) else "V" for i in range(3))


# %% Exercise 2: averages the looks
def two_looks(first, second, level):
    standing = [model for model in first if (first[model] + second[model]) / 2 > level]
    return "".join("E" if any(model[i] == "E" for model in standing) else "V" for i in range(3))


# %% Exercise 2: asks only the three models with one E
def two_looks(first, second, level):
    larger = [max(first[model], second[model]) for model in ("EVV", "VEV", "VVE")]
    return "".join("E" if pvalue > level else "V" for pvalue in larger)


# %% Exercise 3: stops at the first gap
def lone_errors(distances, cap):
    ordered = sorted(distances, reverse=True)
    return min((i + 1 for i in range(cap) if ordered[i] > 2 * ordered[i + 1]), default=0)


# %% Exercise 3: forgets the cap
def lone_errors(distances, cap):
    ordered = sorted(distances, reverse=True)
    gaps = [i + 1 for i in range(len(ordered) - 1) if ordered[i] > 2 * ordered[i + 1]]
    return max(gaps, default=0)


# %% Exercise 3: stops one short of the cap
def lone_errors(distances, cap):
    ordered = sorted(distances, reverse=True)
    return max((i for i in range(1, cap) if ordered[i - 1] > 2 * ordered[i]), default=0)
