# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 12. After the test: means, correlations and classification
#
# Many people meet covariance matrices on the way to something else. They want to compare means, or to tell groups apart, and their textbook says to check first that the matrices are equal. Box's M rejects. **The matrices differ: now what?**
#
# After this chapter you can compare means without that assumption, say whether it is the spreads or the correlations that differ, and choose a covariance model for a classifier. It uses the models of [chapter 4](04_closed_test.ipynb), and deals rows as [chapter 8](08_beyond_normality.ipynb) does.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cpcbook as cb
from cpcbook import book
from cpcbook.book import figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
replications = 600  # samples for each rate of rejection, and training sets of each size
alpha = 0.05
seed = 0

# %%
rng = np.random.default_rng(seed)
iris = cb.Groups.from_frame(cb.datasets.load("iris"), by="species")
two = iris.select(["virginica", "setosa"])
petals = ["petal_length", "petal_width"]

# %%
_, ax = plt.subplots(figsize=(6.4, 3.2))
cb.plots.ellipses(two, variables=petals, centred=True, unit="cm", ax=ax)
figure(
    "Figure 12.1. The petals of two of Anderson's (1935) irises, moved to one centre. Their means "
    "are now equal, and their covariance matrices far from it."
)

# %% [markdown]
# ## Means: when pooling misleads
#
# Take these centred flowers as two populations, with all four traits: the length and width of petal and sepal. Draw $n_1$ virginica and $n_2$ setosa, with replacement. A test of equal means should then reject in a share $\alpha$ of the samples.
#
# The usual test is the multivariate analysis of variance, MANOVA, and its usual statistic is Pillai's (1955) trace. For two groups that is $T^2/(T^2 + N - 2)$, so it is the same test as Hotelling's. With $g = \bar x_1 - \bar x_2$ the *gap* between the means, and $\tilde S$ the pooled matrix,
#
# $$T^2 = g' \Big[\Big(\frac{1}{n_1} + \frac{1}{n_2}\Big) \tilde S\Big]^{-1} g. \tag{12.1}$$
#
# This is a squared Mahalanobis distance, and the bracket stands for the covariance matrix of $g$. Is it that? The two means are independent, so their covariances add. And $\tilde S$ weights each group by its size, so it is near $(n_1 \Sigma_1 + n_2 \Sigma_2)/N$. Multiply that by $1/n_1 + 1/n_2 = N/(n_1 n_2)$, and compare:
#
# $$\text{true: } \frac{\Sigma_1}{n_1} + \frac{\Sigma_2}{n_2}, \qquad \text{assumed: } \frac{\Sigma_1}{n_2} + \frac{\Sigma_2}{n_1}. \tag{12.2}$$
#
# **Pooling swaps the sizes.** The small group puts most of the noise into the gap, but the large group has most of the say in $\tilde S$. Petal length has a variance of 0.30 in virginica and 0.03 in setosa. With 10 and 40 flowers, its gap has the variance $0.30/10 + 0.03/40 = 0.031$, and the test assumes about $0.30/40 + 0.03/10 = 0.011$.

# %%
populations = [x - x.mean(axis=0) for x in two.data]
designs = [(10, 40), (25, 25), (40, 10)]


def draw(sizes):
    return [rng.choice(x, n) for x, n in zip(populations, sizes)]


# %%
_, axes = plt.subplots(1, 3, figsize=(9.5, 2.6), sharex=True, sharey=True)
Sigma1, Sigma2 = two.covariances[:, 2:, 2:]
turn = np.linspace(0, 2 * np.pi, 100)
circle = np.sqrt(stats.chi2.ppf(0.95, 2)) * np.array([np.cos(turn), np.sin(turn)])
for ax, (n1, n2) in zip(axes, designs):
    gaps = np.array([np.subtract(*[x.mean(axis=0) for x in draw((n1, n2))]) for _ in range(400)])
    ax.scatter(*gaps[:, 2:].T, s=5, color="0.6", linewidths=0)
    true, assumed = Sigma1 / n1 + Sigma2 / n2, Sigma1 / n2 + Sigma2 / n1
    ax.plot(*np.linalg.cholesky(true) @ circle, color="black", label="true")
    ax.plot(*np.linalg.cholesky(assumed) @ circle, "--", color="C1", label="assumed by pooling")
    ax.set(title=f"{n1} virginica, {n2} setosa", xlabel="gap in petal length (cm)", aspect="equal")
axes[0].set_ylabel("gap in petal width (cm)")
plt.gcf().legend(handles=axes[0].lines[:], loc="outside lower center", ncols=2)
figure(
    "Figure 12.2. The gaps of 400 samples, and the 95% ellipses of (12.2). Pooling expects the gaps "
    "inside the dashed one. On the left, far too many fall outside it, and look like findings."
)

# %% [markdown]
# ### The repair
#
# Put each group's own matrix over its own size. That gives Wald's statistic,
#
# $$W = g' \Big[\frac{\tilde S_1}{n_1} + \frac{\tilde S_2}{n_2}\Big]^{-1} g. \tag{12.3}$$
#
# In large groups it is $\chi^2_p$. But a matrix from ten flowers is noisy, and wherever it comes out too small, $W$ comes out too large. So we let simulation allow for that noise: draw normal samples with equal means and each group's own matrix, and see how often their $W$ reaches ours (Krishnamoorthy and Lu 2010).


# %%
def wald(x1, x2):
    """Return W for two samples, or for two stacks of samples."""
    gap, noise = x1.mean(axis=-2) - x2.mean(axis=-2), 0
    for x in x1, x2:
        n, centred = x.shape[-2], x - x.mean(axis=-2, keepdims=True)
        noise = noise + centred.mT @ centred / (n - 1) / n
    return np.vecdot(gap, np.linalg.solve(noise, gap[..., None])[..., 0])


def pvalues(x1, x2, B=99):
    (n1, p), n2 = x1.shape, len(x2)
    N, gap = n1 + n2, x1.mean(axis=0) - x2.mean(axis=0)
    pooled = ((n1 - 1) * np.cov(x1.T) + (n2 - 1) * np.cov(x2.T)) / (N - 2)
    T2 = gap @ np.linalg.solve((1 / n1 + 1 / n2) * pooled, gap)
    W = wald(x1, x2)
    normal = [rng.multivariate_normal(np.zeros(p), np.cov(x.T), (B, len(x))) for x in (x1, x2)]
    return {
        "Pillai": stats.f.sf(T2 * (N - p - 1) / (p * (N - 2)), p, N - p - 1),
        "W against χ²": stats.chi2.sf(W, p),
        "W against normal samples": (1 + np.sum(wald(*normal) >= W)) / (B + 1),
    }


rates = {}
for n1, n2 in designs:
    found = pd.DataFrame([pvalues(*draw((n1, n2))) for _ in range(replications)])
    rates[f"{n1} virginica, {n2} setosa"] = (found <= alpha).mean()
rates = pd.DataFrame(rates).T
show(rates, f"Table 12.1. The share of {len(found):,} true nulls rejected. It should be {alpha:g}.")
book.keep("rates", rates)

# %% [markdown]
# Over many samples at the 5% level, Pillai's test rejects about 30% of the true nulls when the small group is the variable one. With the sizes the other way round it rejects too few, which costs power (exercise 4). Equal sizes all but protect it, as (12.2) promised. $W$ against $\chi^2$ still rejects over 20% in the first row. The normal samples bring that down to about 8%: not perfect, with ten flowers for four traits, but most of the way.
#
# `cb.compare_means` is that last test, for any number of groups: it adds up each mean's squared distance from a common centre, in the metric of that mean's own noise. It also names the variables that differ. Here are the real flowers, with their own means.

# %%
assert np.isclose(cb.compare_means(two, rng=seed).statistic, wald(*two.data))
cb.compare_means(iris, alpha=alpha, rng=seed)

# %% [markdown]
# ## Spreads and correlations
#
# Volume, shape and orientation are one way to take a matrix apart. Here is another. A covariance is a correlation times two standard deviations, or *spreads*. With those on the diagonal of $D_h$,
#
# $$\Sigma_h = D_h C_h D_h. \tag{12.4}$$
#
# For example, spreads of 3 and 2 and a correlation of 0.5 give
#
# $$\begin{pmatrix} 9 & 3 \\ 3 & 4 \end{pmatrix} = \begin{pmatrix} 3 & 0 \\ 0 & 2 \end{pmatrix} \begin{pmatrix} 1 & 0.5 \\ 0.5 & 1 \end{pmatrix} \begin{pmatrix} 3 & 0 \\ 0 & 2 \end{pmatrix}.$$
#
# A change of units multiplies an entry of $D_h$ by one factor in all groups, and leaves $C_h$ alone. So whether the spreads differ, and whether the correlations do, are questions that don't depend on the units. Those about shape and orientation do.
#
# To see $C_h$ alone, divide each group by its own spreads.

# %%
standardised = [stats.zscore(x, ddof=1) for x in iris.data]

# %%
lengths = ["sepal_length", "petal_length"]
scaled = cb.Groups.from_arrays(dict(zip(iris.names, standardised)), variables=iris.variables)
_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6))
cb.plots.ellipses(iris, variables=lengths, centred=True, unit="cm", ax=left)
cb.plots.ellipses(scaled, variables=lengths, unit="own s.d.", legend=False, ax=right)
left.set_title("covariances")
right.set_title("correlations")
figure(
    "Figure 12.3. Standardised, every ellipse lies along the diagonal, and only its slimness is "
    "left to differ. In setosa, a long sepal says little about the petal."
)

# %% [markdown]
# A sample correlation $r$ of normal rows has a variance of about $(1 - r^2)^2/n$, so the nearer it is to 1, the less it moves. Fisher's $\theta = \operatorname{atanh} r$ has the slope $1/(1 - r^2)$, which cancels that: its variance is close to $1/(n - 3)$, whatever $r$ is. So for each two variables, we measure how the groups scatter about their weighted mean $\bar\theta$ by
#
# $$G = \sum_h (n_h - 3)\,(\theta_h - \bar\theta)^2. \tag{12.5}$$
#
# Four traits have six such $G$, and six chances of a false finding. To allow for that, deal the standardised rows at random, which makes all correlations equal, and note the *largest* $G$ of each deal. A correlation is named only if its $G$ is rare among those largest ones (Westfall and Young 1993).


# %%
def G(samples):
    upper = np.triu_indices(samples[0].shape[1], 1)
    theta = np.arctanh([np.corrcoef(x.T)[upper] for x in samples])
    weights = np.array([len(x) - 3 for x in samples])
    return weights @ (theta - np.average(theta, axis=0, weights=weights)) ** 2


pool, cuts = np.concatenate(standardised), iris.sizes.cumsum()[:-1]
largest = np.array([G(np.split(rng.permutation(pool), cuts)).max() for _ in range(999)])
by_hand = [(1 + np.sum(largest >= observed)) / 1000 for observed in G(iris.data)]

correlations = cb.compare_correlations(iris, alpha=alpha, rng=seed)
table = correlations.table.assign(G=G(iris.data), by_hand_pvalue=by_hand)
show(table, "Table 12.2. Each species' correlations, the library's p-value, and ours.")
say(correlations.conclusion)
book.keep("correlations", correlations.table)

# %%
cb.plots.correlations(correlations)
figure(
    "Figure 12.4. Left: where the gaps are. Right: which species make them. Setosa stands apart in "
    "the top row, and versicolor in the next."
)

# %% [markdown]
# The library singles out the same two correlations, with other p-values: heavy tails would make $\theta$ noisier than $1/(n - 3)$, so it estimates each variance from the rows. It also tests all correlations at once, by Jennrich's (1970) statistic, which gives the p-value under the table. And it treats the spreads in the same way, with their logarithms in place of $\theta$.

# %%
show(correlations.spreads, "Table 12.3. Each species' standard deviations, in cm.")

# %% [markdown]
# So the irises differ in both parts of (12.4). Mind that the means, the correlations and the spreads are three families of tests. Each has its own risk $\alpha$ of a false finding, on top of the closed test's.
#
# ## Classification: which model should draw the line?
#
# Can a blue crab's sex be read from its shell? Campbell and Mahon (1974) measured 50 of each sex. We take the frontal lobe (FL), the rear width (RW), the carapace's length (CL) and the body's depth (BD).
#
# By Bayes' rule, a new row $x$ belongs to group $h$ with a probability that is proportional to $\pi_h f_h(x)$: the group's *prior* share, times its density at $x$. Take $-2$ times the logarithm of that for a normal density, and drop the constant. The likeliest group has the smallest score
#
# $$\underbrace{(x - \bar x_h)' \hat\Sigma_h^{-1} (x - \bar x_h)}_{y_h} + \log|\hat\Sigma_h| - 2 \log \pi_h. \tag{12.6}$$
#
# If all groups share one matrix, the term $x' \hat\Sigma^{-1} x$ is the same in every score, and cancels. The boundary between two groups is then straight: that is *linear* discriminant analysis, or the model EEE. With unrelated matrices, VVV, the boundary is curved, and the analysis *quadratic*. But any other model can supply the $\hat\Sigma_h$ too (Flury, Schmid and Narayanan 1994; Bensmail and Celeux 1996). Which one suits the crabs?

# %%
shell = ["FL", "RW", "CL", "BD"]
blue = cb.datasets.load("crabs").query("species == 'blue'")
crabs = cb.Groups.from_frame(blue, by="sex", columns=shell)
say(cb.closed_test(crabs, alpha=alpha).conclusion)

# %% [markdown]
# The sexes' ellipses point different ways: a female's rear widens faster as she grows. So we try EEV, in which only the orientation differs. Its fit keeps each group's own axes, and pools the variances along them. We also try CPC, which assumes the opposite: common axes, with any variances. The sexes are equally common here, so we leave the priors out.


# %%
def fitted(samples, model):
    S, n = np.array([np.cov(x.T, bias=True) for x in samples]), [len(x) for x in samples]
    if model == "EEE":
        return [np.average(S, axis=0, weights=n)] * len(S)
    if model == "EEV":
        variances, Q = np.linalg.eigh(S)
        return Q * np.average(variances, axis=0, weights=n) @ Q.mT
    if model == "VVV":
        return S
    return cb.fit(cb.Groups.from_arrays(dict(enumerate(samples))), model).covariances


def scores(rows, samples, model):
    """Return (12.6) without the priors, with one column to a group."""
    columns = []
    for x, Sigma in zip(samples, fitted(samples, model)):
        gaps = rows - x.mean(axis=0)
        y = np.vecdot(gaps @ np.linalg.inv(Sigma), gaps)
        columns.append(y + np.linalg.slogdet(Sigma).logabsdet)
    return np.transpose(columns)


for model in "EEE", "CPC", "EEV", "VVV":
    likeliest = scores(blue[shell].to_numpy(), crabs.data, model).argmin(axis=1)
    assert all(np.take(crabs.names, likeliest) == cb.classifier(crabs, model=model).predict(blue))

# %%
flat = cb.Groups.from_frame(blue, by="sex", columns=["CL", "RW"])
length, width = np.meshgrid(np.linspace(10, 52, 150), np.linspace(4, 20, 100))
grid = np.column_stack([length.ravel(), width.ravel()])
handfuls = [[rng.permutation(x)[:6] for x in flat.data] for _ in range(8)]
_, axes = plt.subplots(2, 2, figsize=(9.5, 4.6), sharex=True, sharey=True)
for ax, model in zip(axes.flat, ["EEE", "CPC", "EEV", "VVV"]):
    for sex, rows, marker in zip(flat.names, flat.data, "o^"):
        ax.scatter(*rows.T, s=12, marker=marker, linewidths=0, label=sex, zorder=3)
    for samples in *handfuls, flat.data:
        lead = np.diff(scores(grid, samples, model)).reshape(length.shape)
        colour, thickness = ("black", 1.8) if samples is flat.data else ("0.7", 0.7)
        ax.contour(length, width, lead, [0], colors=colour, linewidths=thickness)
    ax.contourf(length, width, lead < 0, [0.5, 1], colors="C1", alpha=0.1, zorder=0)
    ax.set(title=model, xlabel="carapace length (mm)", ylabel="rear width (mm)", aspect="equal")
    ax.label_outer()
plt.gcf().legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
figure(
    "Figure 12.5. Two of the traits. The rule from all 100 crabs has the black boundary, and calls "
    "the shaded part female. Each grey boundary comes from six crabs of each sex. A curved boundary "
    "has a second branch, which can stray among the crabs."
)

# %% [markdown]
# A model that is too simple draws the wrong boundary even from many crabs. One that is too rich draws another boundary from every handful. Which fault costs more? Train on a few crabs of each sex, with all four traits, and count the mistakes among the others.


# %%
def error_rates(groups, size, models=("EEE", "EEV", "VVV")):
    shuffled = [rng.permutation(x) for x in groups.data]
    train, test = [x[:size] for x in shuffled], np.concatenate([x[size:] for x in shuffled])
    truth = np.repeat(range(len(train)), groups.sizes - size)
    return {m: 100 * np.mean(scores(test, train, m).argmin(axis=1) != truth) for m in models}


sizes = [6, 12, 20, 35]
errors = {n: pd.DataFrame([error_rates(crabs, n) for _ in range(replications)]) for n in sizes}
mean_errors = pd.DataFrame({n: errors[n].mean() for n in sizes}).T
book.keep("errors", mean_errors)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3))
for model, style, colour in zip(mean_errors, ["o:", "D-", "^--"], ["k", "C2", "C3"]):
    look = {"color": colour, "markersize": 4, "label": model}
    left.plot(sizes, mean_errors[model], style, **look)
    excess = pd.DataFrame({n: errors[n][model] - errors[n]["EEE"] for n in sizes[1:]})
    right.errorbar(sizes[1:], excess.mean(), 2 * excess.sem(), fmt=style, **look)
left.set(xticks=sizes, xlabel="training crabs of each sex", ylabel="misclassified (%)")
right.set(xticks=sizes[1:], xlabel="training crabs of each sex", ylabel="points more than EEE")
left.set_ylim(bottom=0)
left.legend()
figure(
    f"Figure 12.6. Left: errors on unseen crabs, averaged over {replications} training sets. Right: "
    "a closer look, at the differences on the same sets, with bars of two standard errors."
)

# %% [markdown]
# Over many training sets, three things show.
#
# - **With six crabs of each sex, the linear rule wins**, though its model is false. It estimates 10 numbers for the matrices, where EEV needs 16, and VVV 20.
# - **From twelve on, EEV beats both the linear and the quadratic rule**, though it leads the better of them by only half a percentage point. It spends its parameters on the one difference that the test found.
# - **The quadratic rule needs about 20 of each sex to overtake the linear one.** It can fit any matrices, and pays for that in noise.
#
# Lying between EEE and VVV is not enough. CPC does that too, but it frees what seems equal here and ties what differs, and it errs more than either (exercise 5).
#
# The bars allow for the luck of the training sets, but not for that of the sample: another hundred crabs might give another order. `cb.classifier` shows how little a hundred can settle. It cuts them into ten *folds*, classifies each fold by a rule from the other nine, and takes the model that errs least in this *cross-validation*.

# %%
rule = cb.classifier(crabs, rng=seed)
book.keep("classifier", rule.table)
rule

# %% [markdown]
# One crab is 0.01 of error, and the intervals are about ten crabs wide: far more than the leads in Figure 12.6.
#
# The fitted rule takes raw rows. A large crab's sex is plain, and a small one's is not.

# %%
new = pd.DataFrame([[9, 8, 19, 7], [17, 15.5, 36, 15]], ["small", "large"], shell)
show(new.join(rule.predict_proba(new)), "Table 12.4. Two new crabs, and each sex's probability.")

# %% [markdown]
# ## What to conclude
#
# - For means, don't let Box's M choose the test. Use the one that allows unequal matrices: if they are equal after all, it loses little. In small groups that aren't normal, it still rejects somewhat too often.
# - With mixed units, ask about spreads and correlations.
# - For classification, the model that a test selects need not be the best. Start from the linear rule, and let more rows pay for more parameters.
# - All of this takes the rows to be independent. If they aren't, name the clusters, as in [chapter 11](11_related_rows.ipynb).
#
# ## Exercises
#
# **1. Derive.** Show that $W = T^2$ whenever $n_1 = n_2$. Then let $\Sigma_1 = \rho\,\Sigma_2$, and let a share $w$ of many rows be in the first group. If the means are equal, by what factor is $T^2$ too large? Work it out for $\rho = 4$ and $w = 0.2$.

# %% [markdown] tags=["solution"]
# With $n$ rows in each group, $\tilde S = (\tilde S_1 + \tilde S_2)/2$. The bracket of (12.1) is $2/n$ times that, which is the bracket of (12.3).
#
# By (12.2), the true matrix is $(\rho/n_1 + 1/n_2)\,\Sigma_2$, and the assumed one $(\rho/n_2 + 1/n_1)\,\Sigma_2$. So $T^2$ is a $\chi^2_p$ variable times their ratio,
#
# $$\frac{\rho\,(1 - w) + w}{\rho\,w + 1 - w}.$$
#
# That is $3.4/1.6 = 2.1$ here. It doesn't depend on $N$, so more rows in the same proportions are no cure.

# %% [markdown]
# **2. Implement** a hybrid: the covariance matrix with the spreads of `S1` and the correlations of `S2`. Give setosa the spreads of virginica, and then its correlations instead. Which step brings it closer to virginica, by the distance of [chapter 10](10_how_much.ipynb)?


# %% tags=["starter"]
def hybrid(S1, S2):
    # Take both apart by (12.4).
    return None


# %% tags=["check"]
book.check(
    hybrid(np.array([[25, -2], [-2, 16]]), np.array([[9, 3], [3, 4]])),
    [[25, 10], [10, 16]],
    hint="The diagonal of a covariance matrix holds variances, not spreads.",
)


# %% tags=["solution"]
def hybrid(S1, S2):
    factors = np.sqrt(np.diag(S1) / np.diag(S2))
    return S2 * np.outer(factors, factors)


virginica, setosa = two.covariances
for name, S in {
    "as it is": setosa,
    "with virginica's spreads": hybrid(virginica, setosa),
    "with virginica's correlations": hybrid(setosa, virginica),
}.items():
    ratios = np.linalg.eigvals(np.linalg.solve(virginica, S)).real
    say(f"Setosa {name}: a distance of {np.linalg.norm(np.log(ratios)):.2f}.")
say("The spreads do more. The two steps don't add up: one alone can even lead further away.")

# %% tags=["hidden-test"]
mixed = hybrid(np.diag([1, 4, 9]), np.array([[4, -2, 0], [-2, 4, 1], [0, 1, 1]]))
np.testing.assert_allclose(mixed, [[1, -1, 0], [-1, 4, 3], [0, 3, 9]], atol=1e-12)

# %% [markdown]
# **3. Implement** the way back from one row's `scores`, which leave out the priors, to each group's probability. It must work for a row that is far from every group. What becomes of the small crab of Table 12.4 under EEV, on a beach where nine crabs in ten are male?


# %% tags=["starter"]
def probabilities(row_scores, priors):
    # Both are arrays, with one entry to a group.
    return None


# %% tags=["check"]
book.check(
    [
        probabilities(np.array([3.0, 5.0]), np.array([0.2, 0.8])),
        probabilities(np.array([2004.0, 2000.0]), np.array([0.5, 0.5])),
    ],
    [[0.4046, 0.5954], [0.1192, 0.8808]],
    hint="Undo each step that led to (12.6). Only the differences between scores matter.",
    atol=1e-4,
)


# %% tags=["solution"]
def probabilities(row_scores, priors):
    weights = priors * np.exp(-(row_scores - row_scores.min()) / 2)
    return weights / weights.sum()


small = scores(new.to_numpy(), crabs.data, "EEV")[0]
even, skewed = (probabilities(small, np.array([male, 1 - male])) for male in (0.5, 0.9))
assert np.allclose(even, cb.classifier(crabs, model="EEV").predict_proba(new).loc["small"])
say(f"Its probability of being male goes from {even[0]:.2f} to {skewed[0]:.2f}.")

# %% tags=["hidden-test"]
thirds = probabilities(3000 + 2 * np.log([1, 2, 4]), np.array([0.1, 0.3, 0.6]))
np.testing.assert_allclose(thirds, [0.25, 0.375, 0.375])

# %% [markdown]
# **4. Investigate.** Is a test that rejects too rarely at least harmless? Draw 40 virginica and 10 setosa, and lengthen every virginica petal by 0.2 cm. How often do Pillai's test and the repaired one notice?

# %% tags=["solution"]
samples = [draw((40, 10)) for _ in range(1 + replications // 2)]
found = pd.DataFrame([pvalues(x1 + np.array([0, 0, 0.2, 0]), x2) for x1, x2 in samples])
power = (found <= alpha).mean()
say(
    f"Pillai's test finds the shift in {power['Pillai']:.0%} of the samples, and W against normal "
    f"samples in {power['W against normal samples']:.0%}. A real gap too can lie inside the dashed "
    "ellipse of Figure 12.2."
)

# %% [markdown]
# **5. Investigate.** Add CPC to the race, with ten training rows a group. Its fit is a search, so take only twenty training sets. First use the crabs. Then simulate four groups with one mean, whose matrices are diagonal and hold 8, 3, 1 and 0.3, each shifted by one more place (`np.roll`). Predict the order before you look.

# %% tags=["solution"]
matrices = [np.diag(np.roll([8, 3, 1, 0.3], h)) for h in range(4)]
world = cb.simulate.sample(matrices, [200] * 4, rng=rng)
race = {}
for name, groups in {"crabs": crabs, "simulated": world}.items():
    sets = [error_rates(groups, 10, ["EEE", "CPC", "EEV", "VVV"]) for _ in range(20)]
    race[name] = pd.DataFrame(sets).agg(["mean", "sem"])
show(pd.concat(race), "Misclassified (%), and its standard error.")
say(
    "Over many sets, CPC comes last for the crabs, and first for the simulated groups. There a "
    "blind guess errs 75% of the time, and EEE does little better: pooling erases the only "
    "difference there is. The other three models are all true, since the groups have the same "
    "variances in another order. Of those, CPC is the cheapest, with 22 parameters against EEV's 28 "
    "and VVV's 40."
)

# %% [markdown]
# ## References
#
# - Anderson, E. (1935). The irises of the Gaspé Peninsula. *Bulletin of the American Iris Society* 59, 2–5.
# - Bensmail, H. and Celeux, G. (1996). Regularized Gaussian discriminant analysis through eigenvalue decomposition. *Journal of the American Statistical Association* 91, 1743–1748.
# - Campbell, N. A. and Mahon, R. J. (1974). A multivariate study of variation in two species of rock crab of genus *Leptograpsus*. *Australian Journal of Zoology* 22, 417–425.
# - Flury, B., Schmid, M. and Narayanan, A. (1994). Error rates in quadratic discrimination with constraints on the covariance matrices. *Journal of Classification* 11, 101–120.
# - Jennrich, R. I. (1970). An asymptotic χ² test for the equality of two correlation matrices. *Journal of the American Statistical Association* 65, 904–912.
# - Krishnamoorthy, K. and Lu, F. (2010). A parametric bootstrap solution to the MANOVA under heteroscedasticity. *Journal of Statistical Computation and Simulation* 80, 873–887.
# - Pillai, K. C. S. (1955). Some new test criteria in multivariate analysis. *Annals of Mathematical Statistics* 26, 117–121.
# - Westfall, P. H. and Young, S. S. (1993). *Resampling-Based Multiple Testing*. Wiley.
