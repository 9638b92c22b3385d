# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 11. Related rows
#
# Fifteen people said the word *heed*, and Deterding (1989) measured the vowel of each six times. That makes 90 rows. Deal the speakers at random into two groups, and ask whether the groups' covariance matrices differ. They can't, except by chance. **Yet the permutation test of [chapter 8](08_beyond_normality.ipynb) says that they do, in over four splits of five.**
#
# Every test so far took the rows to be independent. Littermates aren't, nor are the pupils of one school, or one patient before and after a treatment. In this chapter, a *cluster* is such a set of related rows. After this chapter you can say how much a cluster's rows are worth, build a test that respects clusters, and choose between `cluster` and `covariates`.

# %%
from math import comb

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import linalg

import cpcbook as cb
from cpcbook import book
from cpcbook.book import figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
replications = 200  # splits or samples for our own test; the library's gets a part of them
alpha = 0.05
seed = 0

# %% [markdown]
# ## The split that should find nothing
#
# We use three of the measurements, which describe the shape of the vocal tract and have no unit. The file calls this vowel `hid`. A split is a vector `first`, which marks the rows of the first group.
#
# We measure how far two groups lie apart by the distance of [chapter 10](10_how_much.ipynb), $d = \sqrt{\sum_j (\log \rho_j)^2}$. The $\rho_j$ are the eigenvalues of $\tilde S_2^{-1} \tilde S_1$, and are all 1 if the matrices are equal. Of many random splits, we show the one whose distance is in the middle.

# %%
traits = ["x1", "x2", "x3"]
vowels = cb.datasets.load("vowels")
heed = vowels.query("vowel == 'hid'")[["speaker", *traits]]
x, speaker = heed[traits].to_numpy(), pd.factorize(heed["speaker"])[0]


def distance(x, first):
    ratios = linalg.eigvalsh(np.cov(x[first].T), np.cov(x[~first].T))
    return np.sqrt(np.sum(np.log(ratios) ** 2))


def as_groups(first, **options):
    frame = heed.assign(half=np.where(first, "A", "B")).sort_values("half", kind="stable")
    return cb.Groups.from_frame(frame, by="half", columns=traits, **options)


rng = np.random.default_rng(seed)
splits = [(rng.permutation(15) < 7)[speaker] for _ in range(replications)]
typical = sorted(splits, key=lambda first: distance(x, first))[replications // 2]
say(cb.closed_test(as_groups(typical), method="permutation", alpha=alpha, rng=seed).conclusion)

# %%
_, ax = plt.subplots(figsize=(7, 3.6))
cb.plots.ellipses(as_groups(typical), variables=["x1", "x3"], ax=ax)
for _, rows in heed.groupby("speaker"):
    ax.plot(rows["x1"], rows["x3"], color="0.3", linewidth=0.7)
figure(
    "Figure 11.1. A typical split, of 7 speakers against 8. A line joins each speaker's six rows. "
    "Each ellipse rests on a handful of clumps, not on 42 or 48 separate points."
)

# %% [markdown]
# ## Rows that are alike count for fewer
#
# Take one variable, with mean 0 and variance 1. Let each row be the sum of a part that its whole cluster shares, of variance $r$, and a part of its own, of variance $1 - r$. Two rows of one cluster then have the correlation $r$.
#
# Now average $n$ such rows, in clusters of $s$. The variance of a sum adds up all variances and covariances. Each row brings its own 1, and an $r$ for each of its $s - 1$ companions:
#
# $$\operatorname{Var} \bar x = \frac{1 + (s - 1)\,r}{n}. \tag{11.1}$$
#
# Independent rows give $1/n$. The numerator is the *design effect* (Kish 1965), and $n$ divided by it is the number of independent rows that would be as good. With $r = 1$ that is $n/s$: six copies of a row are worth one row.
#
# Our question is about variances, and a variance is an average of *squares*. So we need the correlation of two squares. For normal rows, write the companion of $x$ as $r x + \sqrt{1 - r^2}\,w$, where $w$ is independent of $x$. Its square has three terms, and only $r^2 x^2$ is correlated with $x^2$. So the squares have the correlation $r^2$, and for a variance
#
# $$\text{design effect} = 1 + (s - 1)\,r^2. \tag{11.2}$$


# %%
def related(cluster, r, p):
    """Normal rows with covariance I. Two of one cluster have the correlation r."""
    shared = rng.normal(size=(cluster.max() + 1, p))[cluster]
    return np.sqrt(r) * shared + np.sqrt(1 - r) * rng.normal(size=shared.shape)


worth = {}
for r in (0, 0.2, 0.4, 0.6, 0.8, 1):
    samples = related(speaker, r, p=10_000)  # each column is one sample of 90 rows
    means, variances = samples.mean(axis=0), np.mean(samples**2, axis=0)
    worth[r] = [1 / means.var(), 2 / variances.var()]  # n independent rows give 1/n and 2/n

within = heed.groupby("speaker")[traits].var().mean()
likeness = np.mean(1 - within / heed[traits].var())
effect = 1 + 5 * likeness**2
book.keep("design_effect", effect)
say(
    f"For the vowel, r is about {likeness:.2f}. The design effect is {effect:.1f}, and the 90 rows "
    f"are worth {90 / effect:.0f}: hardly more than one for each speaker."
)

# %%
_, ax = plt.subplots(figsize=(6, 3.2))
grid = np.linspace(0, 1, 100)
for power, name, style in [(1, "for a mean", "--"), (2, "for a variance", "-")]:
    (line,) = ax.plot(grid, 90 / (1 + 5 * grid**power), style, label=name)
    ax.plot(list(worth), [both[power - 1] for both in worth.values()], "o", color=line.get_color())
ax.axvline(likeness, color="0.6", linewidth=1, label="the vowel")
ax.set(xlabel="correlation r within a cluster", ylabel="worth, in independent rows", ylim=(0, 95))
ax.legend(loc="upper center")
figure(
    "Figure 11.2. What 15 clusters of 6 rows are worth. Lines are (11.1) and (11.2), and dots are "
    "simulated. A weak likeness harms a variance less than a mean; a strong one ruins both."
)

# %% [markdown]
# So a group's variances are about five times as noisy as a test of independent rows expects, and it takes that noise for a difference. We could divide by the design effect, but (11.2) needs normal rows, and one $r$ for all variables. Dealing needs neither.
#
# ## Deal whole clusters
#
# A permutation test works if the real grouping is just one more deal. But it put all six rows of a speaker in one group. Dealing row by row almost never does so. It spreads each speaker over both groups, which makes them too much alike. **The deal must imitate the way in which the groups were formed.** So deal speakers.
#
# A deal returns a new `first`, given the old one and each row's cluster, numbered from 0. As in chapter 8 we deal residuals, since the groups' means may differ.


# %%
def deal_rows(first, cluster):
    return rng.permutation(first)


def deal_clusters(first, cluster):
    _, one_row_of_each = np.unique(cluster, return_index=True)
    return rng.permutation(first[one_row_of_each])[cluster]


def by_chance(x, first, cluster, deal, B):
    means = np.where(first[:, None], x[first].mean(axis=0), x[~first].mean(axis=0))
    return np.array([distance(x - means, deal(first, cluster)) for _ in range(B)])


fewest = int(np.ceil(1 / alpha)) - 1  # deals that can reach α: quick, but costs some power


def pvalue(x, first, cluster, deal, B=fewest):
    beaten = np.sum(by_chance(x, first, cluster, deal, B) >= distance(x, first))
    return (1 + beaten) / (1 + B)


ways = {"rows": deal_rows, "speakers": deal_clusters}
chance = {name: by_chance(x, typical, speaker, deal, 999) for name, deal in ways.items()}

# %%
_, ax = plt.subplots(figsize=(6.4, 2.9))
bins = np.linspace(0, 4, 41)
ax.hist([distance(x, first) for first in splits], bins, density=True, color="0.8", label="splits")
for (name, distances), style in zip(chance.items(), ["--", "-"]):
    label = f"dealing {name}"
    ax.hist(distances, bins, density=True, histtype="step", linestyle=style, lw=1.5, label=label)
ax.axvline(distance(x, typical), color="black", label="the split of Figure 11.1")
ax.set(xlabel="distance between the two groups", ylabel="density")
ax.legend()
figure(
    "Figure 11.3. Grey: the distances that random splits of the speakers really give. The outlines "
    "are what the two tests expect, from one split alone. Dealing rows expects far too little."
)

# %% [markdown]
# In the library, name the column that ties the rows together: `cluster="speaker"`. Every permutation test, interval and chance level then goes by clusters. Here are our deals beside the library's, first for the split of Figure 11.1 and then over many splits.

# %%
settings = {"rows": {}, "speakers": {"cluster": "speaker"}}
quick = {"method": "permutation", "n_resamples": fewest, "alpha": alpha, "rng": rng}
some = splits[: max(1, replications // 10)]
limits, false_alarms = {}, {}
for name, deal in ways.items():
    found = cb.differences(as_groups(typical, **settings[name]), rng=seed).table.iloc[0]
    assert np.isclose(found["distance"], distance(x, typical))
    limits[name] = [np.quantile(chance[name], 0.95), found["chance_high"]]

    ours = [pvalue(x, first, speaker, deal) for first in splits]
    tests = [cb.closed_test(as_groups(first, **settings[name]), **quick) for first in some]
    theirs = [test.table.loc["EEE", "pvalue"] for test in tests]
    false_alarms[name] = [np.mean(np.array(pvalues) <= alpha) for pvalues in (ours, theirs)]

# %% tags=["folded"]
limits, false_alarms = (pd.DataFrame(d, ["by hand", "library"]).T for d in (limits, false_alarms))
book.keep("false_alarms", false_alarms)
parts = {"95% limit of chance": limits.map("{:.2f}".format)}
parts["splits called different"] = false_alarms.map("{:.0%}".format)
show(
    pd.concat(parts, axis=1).rename_axis("dealing"),
    f"Table 11.1. Our rates rest on {len(splits)} splits, and the library's on only {len(some)}.",
)

# %% [markdown]
# The two agree, within the noise of their deals. Dealing speakers more than doubles the limit of chance, about as (11.2) foretells: a distance grows like a standard error, and $\sqrt{4.9} = 2.2$. The library's p-values are not quite ours, since it permutes chapter 8's studentised ratio, with the noise measured between clusters. That matters when clusters differ in size (exercises 3 and 5).
#
# If you forget to name the clusters, `cb.analyze` looks through the columns that you didn't use, and asks.

# %%
answer = cb.analyze(as_groups(typical), alpha=alpha, rng=seed)
say(*(note for note in answer.notes if "speaker" in note))

# %% [markdown]
# ## Pairs err the other way
#
# The same people also said *hid* and *head* (in the file, `hId` and `hEd`). Do speakers vary in the same way in both vowels? Now every speaker is in *both* groups. To see what that alone does, we average each speaker's six rows, which leaves 15 pairs.
#
# A speaker who lies far out in one vowel tends to lie far out in the other, and enlarges both variances at once. That part of the noise cancels in their difference. Take $n$ normal pairs with variances 1 and the correlation $r$. Each sample variance $S_h$ has a variance of about $2/n$, and their correlation is that of the squares, $r^2$, so
#
# $$\operatorname{Var}(S_1 - S_2) \approx \frac2n + \frac2n - 2\,r^2\,\frac2n = \frac4n\,(1 - r^2). \tag{11.3}$$
#
# The design effect is now $1 - r^2$, which is *below* 1. With $r = 0.8$ it is 0.36. A test of independent rows expects too much noise, and overlooks real differences.
#
# Again the deal must imitate the design: each speaker keeps one row in each group, and a coin says which.


# %%
def swap_within(first, cluster):
    heads = rng.random(cluster.max() + 1) < 0.5
    return np.where(heads[cluster], ~first, first)


two = vowels.query("vowel in ['hId', 'hEd']").replace({"hId": "hid", "hEd": "head"})
averages = two.groupby(["vowel", "speaker"], as_index=False)[traits].mean()
is_hid = (averages["vowel"] == "hid").to_numpy()
pairs = averages[traits].to_numpy(), is_hid, pd.factorize(averages["speaker"])[0]
paired_ways = {"dealing rows": deal_rows, "swapping within speakers": swap_within}

paired = {}
for (name, deal), options in zip(paired_ways.items(), settings.values()):
    groups = cb.Groups.from_frame(averages, by="vowel", columns=traits, **options)
    found = cb.differences(groups, rng=seed).table.iloc[0]
    paired[name] = [pvalue(*pairs, deal, B=999), found["pvalue"]]
paired = pd.DataFrame(paired, ["pvalue by hand", "library pvalue"]).T
book.keep("paired", paired)
show(paired, "Table 11.2. Do the speakers' averages have one covariance matrix in both vowels?")

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), width_ratios=[1, 1.5])
wide = averages.pivot(index="speaker", columns="vowel", values="x1")
left.plot(wide["hid"], wide["head"], "o", color="0.3")
left.set(xlabel="x1 in hid", ylabel="x1 in head", aspect="equal")
left.set_title(f"r = {wide['hid'].corr(wide['head']):.2f}")
for (name, deal), style in zip(paired_ways.items(), ["--", "-"]):
    distances = by_chance(*pairs, deal, 999)
    right.hist(distances, 25, density=True, histtype="step", linestyle=style, lw=1.5, label=name)
right.axvline(distance(*pairs[:2]), color="black", label="observed")
right.set(xlabel="distance between the two vowels", ylabel="density", xlim=(0, None))
right.legend()
figure(
    "Figure 11.4. Left: one dot for each speaker. Right: this time dealing rows expects too much, "
    "and the observed distance looks ordinary."
)

# %% [markdown]
# Once the pairs are respected, there is evidence that speakers vary differently in the two vowels. But we picked these vowels to make the point, and one small p-value doesn't show that a test is right. So simulate 25 pairs with $r = 0.7$, where we know the truth.

# %%
subject, before = np.tile(np.arange(25), 2), np.arange(50) < 25
rates = {}
for truth, factor in {"equal matrices": 1, "SDs 1.45 times as large": 1.45}.items():
    scale = np.where(before, 1, factor)[:, None]
    samples = [scale * related(subject, 0.7, p=3) for _ in range(replications)]
    rates[truth] = {
        name: np.mean([pvalue(sample, before, subject, deal) <= alpha for sample in samples])
        for name, deal in paired_ways.items()
    }
rates = pd.DataFrame(rates)
book.keep("paired_rates", rates)
show(rates.map("{:.0%}".format), f"Table 11.3. Rejections in {replications} samples of pairs.")

# %% [markdown]
# Dealing rows looks safe here, and pays for that by missing a large difference most of the time. Swapping keeps near its level, and finds far more.
#
# The library needs only `cluster` for both designs, and for any mixture of them. It keeps together the rows that one cluster has in one group. If the cluster spans several groups, those sets trade places within it. All the others trade places among themselves.
#
# ## `cluster` or `covariates`?
#
# Chapter 10 removed the effect of sex with `covariates`. Why not remove the speaker in the same way? You can, but it asks another question. A row is its speaker's own mean plus a deviation, so
#
# $$\Sigma = \Sigma_\text{between speakers} + \Sigma_\text{within a speaker}. \tag{11.4}$$
#
# - **`cluster="speaker"` keeps the matrices and changes the test.** It asks: does a row from a random speaker vary alike in both groups? That is the whole $\Sigma$.
# - **`covariates=["speaker"]` changes the matrices.** It subtracts each speaker's mean, and asks: does one speaker's voice waver alike in both groups? That is only the last term.
#
# Here are *hid* and *head* again, with all six rows.

# %%
questions = {
    "neither": {},
    "cluster": {"cluster": "speaker"},
    "covariates": {"covariates": ["speaker"]},
    "both": {"cluster": "speaker", "covariates": ["speaker"]},
}
asked = {
    name: cb.Groups.from_frame(two, by="vowel", columns=traits, **options)
    for name, options in questions.items()
}
answers = {name: cb.differences(groups, rng=seed).table.iloc[0] for name, groups in asked.items()}
answers = pd.DataFrame(answers).T[["distance", "chance_high", "pvalue"]]
book.keep("questions", answers)
show(answers, "Table 11.4. The two vowels, with the speaker named in four ways.")

# %%
_, axes = plt.subplots(1, 2, figsize=(9, 3.3))
titles = {"cluster": "cluster: the whole matrix", "covariates": "covariates: within a speaker"}
for ax, (name, title) in zip(axes, titles.items()):
    cb.plots.ellipses(asked[name], variables=["x1", "x2"], centred=True, ax=ax)
    ax.set(title=title, xlim=(-2.8, 2.8), ylim=(-2, 2))
figure("Figure 11.5. Two questions, on one scale. The covariate removes nearly all the variation.")

# %% [markdown]
# Naming the cluster leaves the distance as it was, and moves only its limit and p-value. They move little: six alike rows add noise, and the pairing takes some away. Naming the covariate gives a new distance, between two much smaller matrices, and no difference is found between those.
#
# Nor does the covariate make the rows independent. It removes each speaker's mean, but some speakers waver more than others, and each in a direction of their own. Go back to the random splits of *heed*, with those means removed.

# %%
wavering = (heed[traits] - heed.groupby("speaker")[traits].transform("mean")).to_numpy()
by_rows, by_speakers = (
    np.mean([pvalue(wavering, first, speaker, deal) <= alpha for first in splits])
    for deal in ways.values()
)
say(f"Dealing rows calls {by_rows:.0%} of them different, and dealing speakers {by_speakers:.0%}.")

# %% [markdown]
# So to compare what varies within speakers, name the column in both ways.
#
# ## What to conclude
#
# - Ask how the rows came into their groups, and name the unit that was sampled as `cluster`. If clusters lie within groups, ignoring them finds too much. If they are pairs across the groups, it finds too little.
# - Count clusters, not rows. If a speaker's rows are much alike, more of them add next to nothing (exercise 1).
# - `cluster` says which rows are related, and `covariates` says which variation you don't want to compare.
# - Box's M, Flury's hierarchy and the $\chi^2$ tests can't respect clusters. They still run, and say so.
#
# **Where it fails.** The library's recipe is our own, after the block permutations of Winkler and others (2015). It rests on simulation, not on a theorem. Over ordinary designs, a test at 5% rejected the true model 5% of the time on average. But:
#
# - With one huge cluster among small ones, it rejected up to 9%.
# - The deal takes the groups' clusters to be of one kind. Where one group had 8 clusters of 8 very alike rows, and the other 40 clusters of 2 unrelated rows, equal volume was rejected 14% to 17% of the time.
# - Very few clusters allow so few deals that no p-value can reach $\alpha$ (exercise 2). The library then says that it can't tell.
#
# ## Exercises
#
# **1. Derive.** You have 15 speakers with 6 rows each, and $r = 0.9$. For estimating a variance, what would the rows be worth with 12 rows each? With ever so many? And with 30 speakers of 3 rows each?

# %% [markdown] tags=["solution"]
# By (11.2), $c$ clusters of $s$ rows are worth $cs / \big(1 + (s - 1) r^2\big)$. That is $90/5.05 = 17.8$ now, and $180/9.91 = 18.2$ with twice the rows. As $s$ grows, it tends to $c/r^2 = 18.5$.
#
# Thirty speakers of 3 rows are worth $90/2.62 = 34.4$. The same 90 rows, from twice the people, are worth nearly twice as much.

# %% [markdown]
# **2. Implement** the smallest p-value that dealing whole clusters can give, with `a` clusters in one group and `b` in the other. Suppose that we list every possible deal, the real one among them, and that the p-value is the share whose distance is at least the real one's. Can 3 litters against 3 reach 5%? Can 3 against 4?


# %% tags=["starter"]
def least_pvalue(a, b):
    # comb(n, k) counts the ways to choose k of n. Which deals are sure to tie?
    return None


# %% tags=["check"]
book.check(
    [least_pvalue(2, 5), least_pvalue(5, 5)],
    [0.04762, 0.00794],
    hint="The distance doesn't change if the groups trade names. When is that a possible deal?",
    atol=1e-5,
)


# %% tags=["solution"]
def least_pvalue(a, b):
    return (2 if a == b else 1) / comb(a + b, a)


say(
    f"Three against three can't go below {least_pvalue(3, 3):.2f}, however many pups are measured. "
    f"Three against four can reach {least_pvalue(3, 4):.3f}."
)

# %% tags=["hidden-test"]
np.testing.assert_allclose([least_pvalue(4, 4), least_pvalue(6, 3)], [1 / 35, 1 / 84])

# %% [markdown]
# **3. Implement** the standard error of $\log S_1 - \log S_2$ for one variable, without assuming normal rows or one $r$. A row with the residual $e$ moves its own group's $\log S_h$ by about $(e^2/S_h - 1)/n_h$, where $S_h$ has the divisor $n_h$. Clusters are independent, and the variance of a sum of independent moves is estimated by the sum of their squares. One function must serve for clusters within groups, and for pairs.


# %% tags=["starter"]
def standard_error(values, first, cluster):
    # np.bincount(cluster, weights) adds up the weights of each cluster.
    return None


# %% tags=["check"]
values = np.array([1.0, 2, 4, 9, 3, 3, 5, 12, 7])
book.check(
    standard_error(values, np.arange(9) < 4, np.array([0, 0, 1, 2, 3, 3, 1, 2, 4])),
    0.2648,
    hint="How far does a whole cluster move the difference? Mind its rows in the second group.",
    atol=1e-4,
)


# %% tags=["solution"]
def standard_error(values, first, cluster):
    moves = np.zeros(len(values))
    for own, sign in [(first, 1), (~first, -1)]:
        squares = (values[own] - values[own].mean()) ** 2
        moves[own] = sign * (squares / squares.mean() - 1) / own.sum()
    return np.sqrt(np.sum(np.bincount(cluster, moves) ** 2))


for name, (rows, first, cluster) in {"split": (x, typical, speaker), "pairs": pairs}.items():
    right, wrong = (standard_error(rows[:, 0], first, c) for c in (cluster, np.arange(len(rows))))
    say(f"For x1 in the {name}: {right:.2f} by speakers, and {wrong:.2f} if each row stood alone.")

# %% tags=["hidden-test"]
values, first = np.array([-1.0, 0, 0, 1, 8, 10, 10, 12]), np.arange(8) < 4  # each moves it by 1/4
designs = [[0, 1, 2, 3, 0, 1, 2, 3], [0, 1, 1, 0, 2, 3, 3, 2], [0, 1, 2, 3, 4, 5, 6, 7]]
errors = [standard_error(values, first, np.array(cluster)) for cluster in designs]
np.testing.assert_allclose(errors, [0, 1, 0.5**0.5], atol=1e-9)

# %% [markdown]
# **4. Investigate.** Why not always average each cluster, and test the averages as independent rows? Use `related` to draw 20 clusters of 2 rows and 20 clusters of 8, with $r = 0.2$ and three variables. All rows have the covariance $I$. How often do the two groups' averages differ? Explain it by (11.1).

# %% tags=["solution"]
litter = np.repeat(np.arange(40), [2] * 20 + [8] * 20)
samples = [related(litter, 0.2, p=3) for _ in range(replications)]
means = [pd.DataFrame(sample).groupby(litter).mean().to_numpy() for sample in samples]
share = np.mean([pvalue(rows, np.arange(40) < 20, None, deal_rows) <= alpha for rows in means])
say(
    f"They differ in {share:.0%} of the samples, and rightly: their variances are 1.2/2 = 0.6 and "
    "2.4/8 = 0.3. An average keeps a share of the variation within its cluster, and that share "
    "depends on the cluster's size. Averaging is fair only if the groups' clusters are alike in size."
)

# %% [markdown]
# **5. Investigate.** Break our own test. Run it with `deal_clusters` on the rows of exercise 4. How often does it reject, and why? Look at the sizes of the dealt groups.

# %% tags=["solution"]
share = np.mean([pvalue(sample, litter < 20, litter, deal_clusters) <= alpha for sample in samples])
say(
    f"It rejects {share:.0%} of true hypotheses. The real groups have 40 and 160 rows, and the dealt "
    "ones about 100 each. By chance, d² grows like 1/n₁ + 1/n₂, which is 0.031 for the data and 0.02 "
    "for the deals. The library divides by the noise of each deal, and keeps near its level here."
)

# %% [markdown]
# ## References
#
# - Deterding, D. H. (1989). *Speaker Normalisation for Automatic Speech Recognition*. PhD thesis, University of Cambridge.
# - Kish, L. (1965). *Survey Sampling*. Wiley.
# - Winkler, A. M., Webster, M. A., Vidaurre, D., Nichols, T. E. and Smith, S. M. (2015). Multi-level block permutation. *NeuroImage* 123, 253–268.
