# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 8. A closed test for real data
#
# Take one hundred forged bank notes, and deal them at random into three heaps. The heaps come from one population, so a test at 5% should call them different once in twenty deals. **The test of equality in [chapter 4](04_closed_test.ipynb) does so more than three times in ten.** Why, and what can we use instead?
#
# We climb a ladder of repairs: Box's correction, kurtosis, permutation, and two looks. Each mends one fault and leaves another. You will build all four, and learn which you need. Greselin and Punzo (2013) leave this problem open.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cpcbook as cb
from cpcbook import book
from cpcbook.book import figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
replications = 1000  # at least 10; the slower simulations take a part of it
alpha = 0.05
seed = 0
n_jobs = 2  # worker processes; the results don't depend on it

# %% [markdown]
# ## The split that should find nothing
#
# The simplest hypothesis is EEE: all matrices are equal. Its likelihood ratio is [chapter 1](01_common_principal_components.ipynb)'s M, before Box's correction. With $m_h = n_h - 1$, unbiased covariances $\tilde S_h$ and their weighted mean $\bar S$,
#
# $$\mathrm{LR} = \sum_h m_h \log\frac{|\bar S|}{|\tilde S_h|}. \tag{8.1}$$


# %%
def summarise(groups):
    m, centred = np.array([len(x) - 1 for x in groups]), [x - x.mean(axis=0) for x in groups]
    return m, np.array([e.T @ e for e in centred]) / m[:, None, None]


def lr_equal(groups):
    m, S = summarise(groups)
    pooled = np.einsum("h,hjl->jl", m / m.sum(), S)
    return m @ np.log(np.linalg.det(pooled) / np.linalg.det(S))


def chi2_pvalue(groups, statistic):
    k, p = len(groups), groups[0].shape[1]
    return stats.chi2.sf(statistic(groups), df=(k - 1) * p * (p + 1) / 2)


def deal(rows, sizes, rng):
    return np.split(rng.permutation(rows), np.cumsum(sizes)[:-1])


notes = cb.datasets.load("banknotes")
forged = notes.query("status == 'forged'").drop(columns="status")
rng = np.random.default_rng(seed)
deals = [deal(forged.to_numpy(), [34, 33, 33], rng) for _ in range(replications)]
first_deal = cb.Groups.from_arrays(dict(zip("ABC", deals[0])), variables=forged.columns)
false_alarms = np.mean([chi2_pvalue(heaps, lr_equal) <= alpha for heaps in deals])
book.keep("split_false_alarms", false_alarms)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), width_ratios=[1, 1.15])
cb.plots.ellipses(first_deal, variables=["bottom", "diagonal"], unit="mm", ax=left)
grid = np.arange(10, 121)
right.hist([lr_equal(d) for d in deals], grid[::4], density=True, color="0.75", label="deals")
right.plot(grid, stats.chi2.pdf(grid, 42), color="black", label="χ² on 42 df")
right.axvline(stats.chi2.isf(alpha, 42), color="black", linestyle=":", label="its critical value")
right.set(xlabel="LR of equal matrices", ylabel="density")
right.legend()
figure(
    "Figure 8.1. Left: one deal, in two of the six measurements. A cluster lies apart, at the lower "
    "left. Right: LR lies well to the right of the χ² curve that is meant to describe it."
)
say(f"Equality is rejected in {false_alarms:.0%} of {replications} deals, at a nominal {alpha}.")

# %% [markdown]
# The $\chi^2$ reference assumes many rows for each variable, and normal tails. The heaps have neither. To part the two faults, we try each repair on four kinds of data, all with equal matrices: normal groups of the heaps' size; groups of 200 from $t_{10}$, whose tails are a little heavy; the notes; and two normal groups of 30 with 20 variables.


# %%
def student(nu, shape):
    """Rows of the t distribution, with covariance I. The shape is (samples, k, n, p)."""
    return rng.normal(size=shape) * np.sqrt((nu - 2) / rng.chisquare(nu, (*shape[:-1], 1)))


def rejected(pvalues):
    """The share of rejections, and its 95% interval."""
    share = stats.binomtest(int(np.sum(np.array(pvalues) <= alpha)), len(pvalues))
    return pd.Series([share.statistic, *share.proportion_ci()], ["rate", "low", "high"])


trials = {
    "small normal groups": rng.normal(size=(replications // 2, 3, 33, 6)),
    "large groups of t₁₀": student(10, (replications // 2, 3, 200, 2)),
    "forged notes": deals,
    "20 normal variables": rng.normal(size=(replications // 4, 2, 30, 20)),
}
ladder = {}


def climb(rung, pvalue, most=replications):
    for name, samples in trials.items():
        ladder[rung, name] = rejected([pvalue(groups) for groups in samples[:most]])
    rates = "; ".join(f"{name} {ladder[rung, name]['rate']:.0%}" for name in trials)
    say(f"False rejections: {rates}.")


climb("plain χ²", lambda groups: chi2_pvalue(groups, lr_equal))

# %% [markdown]
# ## First rung: Box's correction
#
# Even for normal data, LR is too large on average. Take one variable with variance 1. A sample variance is unbiased, but its logarithm isn't: the mean of that is about $-1/m - 1/(3m^2)$, on $m$ degrees of freedom. Put this into (8.1), for each group and for the pooled variance:
#
# $$\mathrm{E}\,\mathrm{LR} \approx (k - 1) + \tfrac13 \Big(\sum_h \frac{1}{m_h} - \frac{1}{\sum_h m_h}\Big).$$
#
# The first term is the mean of $\chi^2$, and the second is excess. Box (1949) found the excess for $p$ variables, as a share $b$, and took it off: he refers $(1 - b)\,\mathrm{LR}$ to $\chi^2$, with
#
# $$b = \frac{2p^2 + 3p - 1}{6(p + 1)(k - 1)} \Big(\sum_h \frac{1}{m_h} - \frac{1}{\sum_h m_h}\Big). \tag{8.2}$$


# %%
def box_factor(groups):
    m, k, p = np.array([len(x) - 1 for x in groups]), len(groups), groups[0].shape[1]
    return 1 - (2 * p**2 + 3 * p - 1) / (6 * (p + 1) * (k - 1)) * (np.sum(1 / m) - 1 / m.sum())


def by_box(groups):
    return chi2_pvalue(groups, lambda g: box_factor(g) * lr_equal(g))


assert np.isclose(by_box(deals[0]), cb.box_m(first_deal).pvalue)
climb("Box's correction", by_box)

# %% [markdown]
# **That alone mends small normal groups**, and most of the trouble with 20 variables. It does little for $t_{10}$, and the notes still fail.
#
# ## Second rung: measure the tails
#
# A variance is a mean of squares, so its noise depends on fourth moments. For mean 0 and variance 1, $n$ times its variance is about $\mathrm{E}\,x^4 - 1$. That is 2 for the normal, and $\chi^2$ takes this 2 for granted. With heavier tails, sample covariances scatter more, at any $n$, and the test mistakes that for a difference.
#
# Suppose that the data are *elliptical*: their density is constant on ellipses, as for the $t$ distribution. Measure along the true axes, in standard deviations, so that $\Sigma = I$. Every fourth moment is then the normal's times one number $1 + \kappa$, so $\mathrm{E}\,x_j^2 x_l^2 = 1 + \kappa$ and $\mathrm{E}\,x_j^4 = 3(1 + \kappa)$. Subtract the squared means:
#
# $$n \operatorname{Var} S_{jl} = 1 + \kappa, \qquad n \operatorname{Var} S_{jj} = 2(1 + \kappa) + \kappa, \qquad n \operatorname{Cov}(S_{jj}, S_{ll}) = \kappa.$$
#
# - An off-diagonal entry turns the axes. Its variance is $\gamma = 1 + \kappa$ times the normal's.
# - A difference $S_{jj} - S_{ll}$ changes the shape. The lone $\kappa$ cancels, and the factor is $\gamma$ again.
# - The trace changes the volume. Its variance is $2p(1 + \kappa) + p^2\kappa$ over $n$, which is $\gamma_v = 1 + \kappa + p\kappa/2$ times the normal's.
#
# LR is nearly a sum of squares of these errors: put $\log|I + D| \approx \operatorname{tr} D - \tfrac12 \operatorname{tr} D^2$ into (8.1), and the linear terms cancel. The model VEE sets the volumes free, so its ratio holds the squares for shape and orientation, and the rest is volume. Divide each part by its own factor (Muirhead and Waternaux 1980):
#
# $$T = \frac{\mathrm{LR}_\mathrm{VEE}}{\gamma} + \frac{\mathrm{LR} - \mathrm{LR}_\mathrm{VEE}}{\gamma_v}. \tag{8.3}$$
#
# In large groups *that share one* $\kappa$, $T$ is $\chi^2$ again. We estimate $\kappa$ from the squared Mahalanobis distances $y = \sum_j x_j^2$, since the fourth moments above add up to $\mathrm{E}\,y^2 = p(p+2)(1 + \kappa)$. And we keep Box's factor.


# %%
def squared_distances(x, centre, covariance):
    return np.sum((x - centre) @ np.linalg.inv(covariance) * (x - centre), axis=1)


def kurtosis(x):
    n, p = x.shape
    y = squared_distances(x, x.mean(axis=0), np.cov(x.T, ddof=0))
    return np.mean(y**2) / (p * (p + 2) * (n - 1) / (n + 1)) - 1  # over a normal sample's mean


def elliptical(groups):
    (m, S), p = summarise(groups), groups[0].shape[1]
    rho = np.ones((len(m), 1, 1))
    for _ in range(5):  # fit VEE: the common matrix and the factors, in turn
        common = np.einsum("h,hjl->jl", m / m.sum(), S / rho)
        rho = np.sum(np.linalg.inv(common) * S, axis=(1, 2), keepdims=True) / p
    lr_vee = m @ np.log(np.linalg.det(rho * common) / np.linalg.det(S))
    kappa = np.average([kurtosis(x) for x in groups], weights=m + 1)
    return lr_vee / (1 + kappa) + (lr_equal(groups) - lr_vee) / (1 + kappa + p * kappa / 2)


example = trials["large groups of t₁₀"][0]
test = cb.closed_test(cb.Groups.from_arrays(dict(zip("ABC", example))), method="elliptical")
T = test.table.loc["EEE", "statistic"]  # with the weights n of chapter 4, in place of m
assert np.isclose(T, elliptical(example) * 200 / 199, rtol=1e-3)
climb("and kurtosis", lambda groups: chi2_pvalue(groups, lambda g: box_factor(g) * elliptical(g)))

# %% [markdown]
# **That mends large elliptical groups**, and halves the false alarms on the notes. It can't finish the job. A small group understates its $\kappa$, since a far row inflates the very matrix that measures its distance. And the notes, with their cluster, aren't elliptical, so no single $\kappa$ describes them.
#
# ## Third rung: let the data supply the reference
#
# The histogram in Figure 8.1 *is* the right reference for these notes, and we made it with no theory, by dealing. To test real groups, pool their rows and deal them out many times. If the groups come from one population, the real grouping is just one more deal. Among $B$ deals and itself, it is equally likely to have any rank, so
#
# $$\text{p-value} = \frac{1 + \text{the number of deals with } \mathrm{LR} \ge \text{the observed one}}{1 + B} \tag{8.4}$$
#
# is at most $\alpha$ with probability at most $\alpha$. This is a *permutation test*.
#
# Real groups have different means, which we don't want to test. So we pool *residuals*, times $\sqrt{n_h/m_h}$ since they are a little smaller than the true deviations. That makes the argument approximate.

# %%
fewest = int(np.ceil(1 / alpha)) - 1  # deals that can reach α: quick, but costs some power


def residuals_of(x):
    return (x - x.mean(axis=0)) * np.sqrt(len(x) / (len(x) - 1))


def permutation_pvalue(groups, statistic=lr_equal, B=fewest):
    pool, sizes = np.concatenate([residuals_of(x) for x in groups]), [len(x) for x in groups]
    resampled = np.array([statistic(deal(pool, sizes, rng)) for _ in range(B)])
    return (1 + np.sum(resampled >= statistic(groups))) / (1 + B)


climb("permutation", permutation_pvalue, most=replications // 5)

# %%
_, axes = plt.subplots(1, 4, figsize=(9.5, 2.4), sharey=True)
for ax, name in zip(axes, trials):
    rungs = 100 * pd.DataFrame(ladder).T.xs(name, level=1)
    ax.hlines(rungs.index, rungs["low"], rungs["high"])
    ax.plot(rungs["rate"], rungs.index, "o", clip_on=False)
    ax.axvline(100 * alpha, color="0.6", linewidth=1)
    ax.set(title=name, xlabel="false rejections (%)", xlim=(0, None), ylim=(3.5, -0.5))
figure("Figure 8.2. Three rungs, with 95% intervals. A sound test sits on the grey line.")

# %% [markdown]
# **That mends all four.** The deals are as short of rows as the data, and have the same tails, so their ratios are too large by just as much.
#
# ### Whitening: the other six hypotheses
#
# The closed test also needs VEV, for example: one shape, but any volumes and axes. Under VEV the groups truly differ, so we first take out the differences that it allows. Fit it, which gives each group axes $Q_h$ and variances $\Lambda_h$ along them, and turn each residual $e$ into
#
# $$z = \Lambda_h^{-1/2} Q_h' e. \tag{8.5}$$
#
# This is *whitening*. If the model is true, every group's $z$ has covariance $I$, and the rows can be dealt. Then *colour* each heap by the inverse map, and fit the model anew. In such a resample the model is true, and the tails are those of the real data.

# %%
flowers = cb.datasets.load("iris")
sepals = cb.Groups.from_frame(flowers, by="species", columns=["sepal_length", "sepal_width"])
fitted = cb.fit(sepals, "VEV")
roots = fitted.orientations * np.sqrt(fitted.volumes[:, None] * fitted.shapes)[:, None]

residuals = [residuals_of(x) for x in sepals.data]
white = [e @ np.linalg.inv(root).T for e, root in zip(residuals, roots)]
dealt = deal(np.concatenate(white), sepals.sizes, rng)
coloured = [z @ root.T for z, root in zip(dealt, roots)]

# %%
stages = {"residuals": residuals, "whitened": white, "dealt anew": dealt, "coloured": coloured}
_, axes = plt.subplots(1, 4, figsize=(9.5, 2.9))
for ax, (title, rows), reach in zip(axes, stages.items(), [2, 3.6, 3.6, 2]):
    names = ["length (cm)", "width (cm)"] if reach == 2 else ["z₁", "z₂"]
    stage = cb.Groups.from_arrays(dict(zip(sepals.names, rows)), variables=names)
    cb.plots.ellipses(stage, legend=False, ax=ax)
    ax.set(title=title, xlim=(-reach, reach), ylim=(-reach, reach))
figure(
    "Figure 8.3. One resample under VEV, for the sepals of setosa (blue), versicolor (orange) and "
    "virginica (green). The last panel has about the volumes and axes of the first, but new noise."
)

# %%
iris = cb.Groups.from_frame(flowers, by="species")
result = cb.closed_test(iris, method="permutation", alpha=alpha, rng=seed)
book.keep("iris_selected", result.selected)
result

# %% [markdown]
# On all four measurements VEV is marginal, and no deal comes near the other six hypotheses. So chapter 4's verdict on iris did not rest on normality. The library [refines](../docs/numerics.md#the-permutation-test) our test in three ways.
#
# - **It studentises:** it permutes a $T$ like (8.3), with the noise estimated anew in every deal (Chung and Romano 2013). That helps when the groups' tails differ (exercises 3 and 4).
# - **It lengthens far rows.** Whiten 20 rows by their own covariance, and no $|z|^2$ exceeds 19, however far out the row was. The more a model fits to each group alone, the more tail is lost in this way, and the library gives it back. Exercise 5 shows the harm.
# - **It stops early**, once 50 deals have beaten the data (Besag and Clifford 1991; exercise 2).
#
# Table 8.1 sets the library's methods side by side. "Published" is chapter 4's test. Mind that `"elliptical"` has no Box's factor, so it is for large groups only. `"bootstrap"` draws the heaps with replacement. Repeated rows shrink its determinants, so in small groups it seldom rejects, and misses real differences.


# %% tags=["folded"]
def skewed(rng, covariances, group, shape):
    root = np.linalg.cholesky(covariances[group])
    return (rng.gamma(2, size=(*shape, len(root))) - 2) / np.sqrt(2) @ root.T


def study(matrices, n, count, **options):
    options |= {"replications": max(count, fewest), "alpha": alpha, "rng": seed, "n_jobs": n_jobs}
    return cb.simulate.closed_test_rates(matrices, [n] * len(matrices), **options).local.loc["EEE"]


permuting = {"method": "permutation", "n_resamples": fewest}
methods = {"published": {}, "elliptical": {"method": "elliptical"}}
methods |= {"bootstrap": {"method": "bootstrap"}, "permutation": permuting}
designs = {"small groups": (4, 6, 2, "normal"), "many variables": (2, 10, 5, "normal")}
designs |= {"heavy tails": (3, 30, 2, "t5"), "skew": (3, 30, 2, skewed)}
laws = {"normal": lambda shape: rng.normal(size=shape), "t5": lambda shape: student(5, shape)}
laws[skewed] = lambda shape: rng.gamma(2, size=shape)
levels = {}
for name, (k, n, p, law) in designs.items():
    matrices, count = [np.diag(np.geomspace(4, 1 / 4, p))] * k, replications // (3 * p)
    levels[name, "Box"] = rejected(list(map(by_box, laws[law]((replications // 2, k, n, p)))))
    for method, options in methods.items():
        levels[name, method] = study(matrices, n, count, distribution=law, **options)
levels = pd.DataFrame(levels).T
book.keep("false_rejections", levels)
table = levels["rate"].unstack(sort=False)
table.index = [f"{name}: {k} × {n} rows, p = {p}" for name, (k, n, p, _) in designs.items()]
show(table.map("{:.0%}".format), "Table 8.1. False rejections, from small and rough studies.")

# %% [markdown]
# ## Fourth rung: look twice
#
# Gross outliers in one group really do change its covariance matrix, and permuting can't undo that. If our question is about the other rows, we must look past them.
#
# ### Trimming, and where it fails
#
# Start from Stahel–Donoho ([chapter 6](06_robust_tests.ipynb)). Keep the rows whose $y$ is at most $c$, the 99.9% point of $\chi^2_p$. Take their mean and covariance, and repeat until the kept rows stay the same. This is the *reweighted scatter*.
#
# Trimming shrinks even normal data. The density $f_p(y)$ of $\chi^2_p$ is a constant times $y^{p/2 - 1} e^{-y/2}$, so $y f_p(y) = p f_{p+2}(y)$. Integrate up to $c$: the kept rows have a mean $y$ of $p\,F_{p+2}(c)/0.999$ in place of $p$, where $F$ is the distribution function. All directions shrink alike, by 0.993 in a plane, and we divide that out.


# %%
def bulk(x):
    p = x.shape[1]
    c = stats.chi2.ppf(0.999, p)
    shrinkage = stats.chi2.cdf(c, p + 2) / 0.999
    with warnings.catch_warnings(action="ignore"):  # heaps are small for it, but it is only a start
        start = cb.StahelDonoho(n_directions=200, rng=seed).fit(x)
    centre, V = start.location, start.scatter
    for _ in range(5):
        kept = squared_distances(x, centre, V) <= c
        centre, V = x[kept].mean(axis=0), np.cov(x[kept].T) / shrinkage
    return x[kept]


edges = cb.Groups.from_frame(notes, by="status", columns=["left", "right"])
robust = cb.closed_test(edges, scatter="reweighted", alpha=alpha, rng=seed, **permuting)
by_hand = sum(len(x) - len(bulk(x)) for x in edges.data)
say(f"Judged by their left and right edges, we drop {by_hand} bank notes. {robust.notes[0]}")
worst = max(deals[:10], key=lambda heaps: lr_equal([bulk(x) for x in heaps]))  # for Figure 8.4

# %% tags=["folded"]
spoilt, count, drift = cb.simulate.gross_outliers(0.04, [12, -12]), replications // 10, {}
for n in (50, 150, 300):
    design = [np.eye(2)] * 2, n, count
    huber = cb.StahelDonoho(n_directions=200)
    drift["Stahel–Donoho, by χ²", n] = study(*design, distribution=spoilt, scatter=huber)
    samples = rng.normal(size=(count, 2, n, 2))
    samples[:, 0, : n // 25] += [12, -12]
    trimmed = [[bulk(x) for x in groups] for groups in samples]
    drift["reweighted, by χ²", n] = rejected([by_box(groups) for groups in trimmed])
    options = {"distribution": spoilt, "scatter": "reweighted", **permuting}
    drift["reweighted, by permutation", n] = study(*design, **options)
drift = pd.DataFrame(drift).T
book.keep("drift", drift)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6))
for name, style in zip(drift.index.unique(0), ["o-", "^--", "s:"]):
    curve = 100 * drift.xs(name)
    left.plot(curve["rate"], style, label=name)
    left.fill_between(curve.index, curve["low"], curve["high"], alpha=0.15)
left.axhline(100 * alpha, color="0.6", linewidth=1)
left.set(xlabel="rows in each group", ylabel="false rejections (%)", xticks=curve.index)
left.legend()
kept = cb.Groups.from_arrays(dict(zip("ABC", map(bulk, worst))), variables=forged.columns)
gone = forged[[row not in np.vstack(kept.data).tolist() for row in forged.to_numpy().tolist()]]
right.plot(gone["bottom"], gone["diagonal"], "kx")
cb.plots.ellipses(kept, variables=["bottom", "diagonal"], unit="mm", ax=right)
figure(
    "Figure 8.4. Left: equal matrices, but 4% of one group lie far out. Bands are 95% intervals. "
    "Right: the worst of ten deals of the forged notes, after trimming. Crosses were dropped."
)

# %% [markdown]
# On the left, Stahel–Donoho bounds each outlier's pull, but a fixed share of them leaves a fixed bias, which large groups detect. Trimming forgets them, and stays near its level by either reference.
#
# On the right, trimming fails. All heaps share the cluster. A heap that is dealt few of those notes drops them as outliers, while in a heap with many they hide each other, and stay. **Trimming has made a difference where there was none.**
#
# ### Only what both looks find
#
# The test of all rows fails on some data, and that of the bulk on others. So run both, and take the *larger* p-value. That rejects only if both do, so its false alarms are at most those of the better one.
#
# There is a catch: one typing error can blind the test of all rows, and then nothing is ever found. So the *first look* sets aside only *lone errors*, rows with a value over 8 MADs from its group's median. The *second look* trims the rest.


# %%
def without_lone_errors(x):
    mads = np.abs(x - np.median(x, axis=0)) / stats.median_abs_deviation(x, scale="normal")
    return x[mads.max(axis=1) <= 8]


def three_tests(groups):
    first = [without_lone_errors(x) for x in groups]
    looks = {"all rows": groups, "first look": first, "second look": [bulk(x) for x in first]}
    return {name: permutation_pvalue(rows) for name, rows in looks.items()}


count = replications // 5
apart, mistyped = rng.normal(size=(2, count, 2, 100, 2))
apart[:, 0, :10] += [5, -5]
mistyped[:, 1] *= 1.5
mistyped[:, 0, 0, 0] = 40
cases = {
    "equal: the forged notes": deals[:count],
    "equal, but a tenth of one group lie apart": apart,
    "different, with one typing error": mistyped,
}
shares = {}
for name, samples in cases.items():
    pvalues = pd.DataFrame([three_tests(groups) for groups in samples])
    pvalues["both looks"] = pvalues[["first look", "second look"]].max(axis=1)
    shares[name] = (pvalues <= alpha).mean().map("{:.0%}".format)
show(pd.DataFrame(shares).T, f"Table 8.2. Rejections in {count} samples of each kind.")

# %% [markdown]
# Every column but the last goes wrong somewhere. The price is that a difference in the far rows alone is never claimed. When the looks disagree, `cb.analyze` says so first. It follows our recipe, but its lone errors must also be parted from the rest by a gap, and its cutoff allows for small groups. Here is Figure 8.4's deal.

# %%
heaps = cb.Groups.from_arrays(dict(zip("ABC", worst)), variables=forged.columns)
answer = cb.analyze(heaps, alpha=alpha, rng=seed)
say(*(f"{len(look.ignored)} notes dropped: {look.conclusion}" for look in answer.looks))
say(f"The verdict: {answer.conclusion}")

# %% [markdown]
# ## The classic data sets again
#
# Do the verdicts of chapter 4 survive?

# %% tags=["folded"]
try:
    shells = cb.datasets.load("turtles")
except cb.DatasetUnavailable:
    shells = cb.datasets.load("turtles_ade4")
    say("The paper's turtles could not be downloaded, so we use turtles_ade4. Two rows differ.")
blue = cb.datasets.load("crabs").query("species == 'blue'")
classics = {
    "iris": iris,
    "crabs": cb.Groups.from_frame(blue, by="sex", columns=["RW", "CL"]),
    "turtles": cb.Groups.from_frame(shells, by="sex", columns=["length", "height"]),
    "bank notes": edges,
}
tests = {"published": {"method": "chi2"}, "permutation": {"method": "permutation"}}
tests["permutation, reweighted"] = {"method": "permutation", "scatter": "reweighted"}
tests["analyze"] = {}
verdicts = pd.DataFrame(index=list(classics), columns=list(tests), dtype=object)
for name, groups in classics.items():
    for test, options in tests.items():
        found = cb.analyze(groups, alpha=alpha, rng=seed, **options)
        verdicts.loc[name, test] = found.advised.selected
show(verdicts, "Table 8.3. The model that each test selects.")
book.keep("verdicts", verdicts)
stable = verdicts.index[verdicts.nunique(axis=1) == 1]
without = cb.Groups.from_frame(notes.drop(list(robust.ignored)), "status", columns=edges.variables)
before, after = (np.divide(*cb.fit(groups, "VVV").volumes) for groups in (edges, without))
say(
    f"All four agree on: {', '.join(stable) or 'none of them'}. The genuine notes have {before:.2f} "
    f"times the volume of the forged ones, and {after:.2f} times without the {len(robust.ignored)} "
    "that trimming drops. Those lie too near the rest for analyze to look twice."
)

# %% [markdown]
# ## What to conclude
#
# | rung | it mends | it leaves | in the library |
# | --- | --- | --- | --- |
# | Box's correction | small normal groups | heavy tails; very many variables | `box_m`, for EEE only |
# | Kurtosis | large elliptical groups with one $\kappa$ | small groups; subpopulations | `method="elliptical"` |
# | Permutation | few rows, tails and skew | gross outliers | `method="permutation"` |
# | Two looks | gross outliers and typing errors | outliers too near to trim; [related rows](11_related_rows.ipynb) | `analyze` |
#
# Use `cb.analyze`, and look at the rows that it names. Don't rely on `scatter="reweighted"` alone where the groups may share a subpopulation.
#
# The evidence for the last two rungs is simulation, and [the manual](../docs/performance.md#false-rejections) has it. With few rows, and skew or unequal tails, a true hypothesis is rejected up to twice as often as promised. And with about ten normal rows a group, permuting finds less than a test that may assume normality.
#
# ## Exercises
#
# **1. Derive.** A $t_\nu$ row is a normal row times a constant over $\sqrt{W}$, with $W \sim \chi^2_\nu$. Given $\mathrm{E}\,W^{-1} = 1/(\nu - 2)$ and $\mathrm{E}\,W^{-2} = 1/\big((\nu - 2)(\nu - 4)\big)$, find $\kappa$. What are $\gamma$ and $\gamma_v$ for $t_{10}$ in a plane? Which feature will a test that ignores them most often find, falsely?

# %% [markdown] tags=["solution"]
# Second moments are multiplied by $\mathrm{E}\,W^{-1}$ and fourth moments by $\mathrm{E}\,W^{-2}$. After rescaling to variance 1, fourth moments are the normal's times
#
# $$1 + \kappa = \frac{\mathrm{E}\,W^{-2}}{(\mathrm{E}\,W^{-1})^2} = \frac{\nu - 2}{\nu - 4}.$$
#
# For $\nu = 10$ that gives $\kappa = 1/3$, so $\gamma = 4/3$ and $\gamma_v = 5/3$. Heavy tails show up first as false differences in volume.

# %% [markdown]
# **2. Implement** the early stop. Read the resampled statistics in order, until `enough` of them have been at least the observed one. The p-value is then their share among those that you read. If they run out first, use (8.4).


# %% tags=["starter"]
def early_pvalue(observed, resampled, enough):
    # One loop will do.
    return None


# %% tags=["check"]
draws = np.array([1, 5, 2, 2, 4, 1, 6, 1, 1, 7, 2, 3, 1, 2, 1])
book.check(
    [early_pvalue(4, draws, 3), early_pvalue(6, draws, 3)],
    [0.4286, 0.1875],
    hint="A tie counts. The two ways to end have different formulas.",
    atol=1e-4,
)


# %% tags=["solution"]
def early_pvalue(observed, resampled, enough):
    count = 0
    for read, value in enumerate(resampled, start=1):
        count += value >= observed
        if count == enough:
            return count / read
    return (1 + count) / (1 + len(resampled))


# %% tags=["hidden-test"]
draws = np.array([3, 9, 1, 8, 2, 2, 8, 1, 1])
np.testing.assert_allclose([early_pvalue(8, draws, e) for e in (2, 3, 4)], [1 / 2, 3 / 7, 4 / 10])

# %% [markdown]
# **3. Implement** a studentised statistic for two groups of one variable: the squared difference of their log variances, over its own variance. Work that variance out from the second rung, letting each group have its own fourth moment. Take all moments with divisor $n$. For a small error, $\log(1 + d) \approx d$.


# %% tags=["starter"]
def studentised(groups):
    first, second = groups  # each is a vector, with any mean and scale
    return None


# %% tags=["check"]
book.check(
    studentised([np.array([1.0, 2, 2, 3, 9]), np.array([4.0, 5, 5, 6, 6, 7, 8, 8])]),
    4.438,
    hint="The answer must not change with the unit or the means. Variances of independent groups add.",
    atol=1e-3,
)


# %% tags=["solution"]
def studentised(groups):
    squares = [(x - x.mean()) ** 2 for x in groups]
    noise = sum((np.mean(s**2) / s.mean() ** 2 - 1) / len(s) for s in squares)
    return np.log(squares[0].mean() / squares[1].mean()) ** 2 / noise


# %% tags=["hidden-test"]
two = [np.array([7.0, 10, 10, 10, 10, 13]), np.array([-1.0, 0, 0, 1])]  # kurtoses 3 and 2
np.testing.assert_allclose(studentised(two), np.log(6) ** 2 / (2 / 6 + 1 / 4))

# %% [markdown]
# **4. Investigate.** Groups can have equal variances but unequal tails. Let 200 values come from `rng.laplace(scale=0.5**0.5)`, which has variance 1 and heavy tails, and 2,000 from the normal. How often does `permutation_pvalue` reject, with the squared difference of log variances as its statistic? And with yours?


# %% tags=["solution"]
def plain(groups):
    return np.log(groups[0].var() / groups[1].var()) ** 2


pairs = [[rng.laplace(0, 0.5**0.5, 200), rng.normal(size=2000)] for _ in range(replications // 2)]
rates = [rejected([permutation_pvalue(two, f) for two in pairs]) for f in (plain, studentised)]
say(
    f"The plain test rejects {rates[0]['rate']:.0%}, and the studentised one {rates[1]['rate']:.0%}. "
    "The small heap is dealt mostly normal values, so its variance is steadier than the real "
    "group's. Studentising allows for that, as far as 200 values show their tails."
)

# %% [markdown]
# **5. Investigate.** Why not whiten each group by its *own* covariance matrix, and spare the fit? Try it for EEE on three groups of 20 rows from $t_5$, in four variables. Explain what you find.

# %% tags=["solution"]
pvalues = []
for groups in student(5, (replications // 8, 3, 20, 4)):
    own = [np.linalg.cholesky(np.cov(x.T)) for x in groups]
    pool = np.concatenate([residuals_of(x) @ np.linalg.inv(A).T for x, A in zip(groups, own)])
    beaten = sum(lr_equal(deal(pool, [20] * 3, rng)) >= lr_equal(groups) for _ in range(fewest))
    pvalues.append((1 + beaten) / (1 + fewest))
say(
    f"It rejects {rejected(pvalues)['rate']:.0%} of true hypotheses. A far row stretches its own "
    "group's matrix, and whitening by that matrix pulls the row back in. The pool has lost the "
    "very tails that made the observed ratio large."
)

# %% [markdown]
# ## References
#
# - Besag, J. and Clifford, P. (1991). Sequential Monte Carlo p-values. *Biometrika* 78, 301–304.
# - Box, G. E. P. (1949). A general distribution theory for a class of likelihood criteria. *Biometrika* 36, 317–346.
# - Chung, E. and Romano, J. P. (2013). Exact and asymptotically robust permutation tests. *Annals of Statistics* 41, 484–507.
# - Greselin, F. and Punzo, A. (2013). Closed likelihood ratio testing procedures to assess similarity of covariance matrices. *The American Statistician* 67, 117–128.
# - Muirhead, R. J. and Waternaux, C. M. (1980). Asymptotic distributions in canonical correlation analysis and other multivariate procedures for nonnormal populations. *Biometrika* 67, 31–43.
