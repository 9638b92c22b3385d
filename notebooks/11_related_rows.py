# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 11. Clustered and paired observations
#
# Fifteen people said the word *heed*, and Deterding (1989) measured the vowel of each speaker six times, which gives 90 observations. Suppose that we divide the speakers at random into two groups, and test whether the groups have the same covariance matrix. Since chance alone formed the groups, a test at the 5% level should reject in one split out of twenty. **Yet the permutation test of [chapter 8](08_beyond_normality.ipynb) rejects in more than four splits out of five.**
#
# That test does without normality, but like every other test so far it assumes that the observations are independent. Six measurements of one speaker are not. Nor are the pups of one litter, the pupils of one school, or the measurements of one patient before and after a treatment. We call such a set of dependent observations a *cluster*. To analyse clustered observations as if they were independent is known as *pseudoreplication* (Hurlbert 1984).
#
# By the end of this chapter you will be able to
#
# - work out how much information a clustered sample holds, as an effective sample size;
# - build a permutation test that respects the clusters, whether they lie within the groups or pair them;
# - decide whether a column of your data should be named as the `cluster`, as one of the `covariates`, or as both.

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
replications = 200  # data sets in each simulation; the slower library test gets a tenth as many
alpha = 0.05  # the significance level
seed = 0  # for all the splits, simulations and permutations

# %% [markdown]
# The text interprets the results for these default values.
#
# ## A split that should find nothing
#
# Each observation is a set of acoustic variables, which describe the shape of the vocal tract and have no unit. We use three of them. The file labels the vowels by phonetic codes that are easy to misread: `hid` is the word *heed*, while `hId` is *hid*. So we begin by replacing the codes with the words.

# %%
variables = ["x1", "x2", "x3"]
vowels = cb.datasets.load("vowels")
vowels["vowel"] = vowels["vowel"].map({"hid": "heed", "hId": "hid", "hEd": "head"})
heed = vowels.query("vowel == 'heed'")[["speaker", *variables]]
x = heed[variables].to_numpy()
speaker = pd.factorize(heed["speaker"])[0]  # each observation's speaker, numbered from 0

# %% [markdown]
# We describe a split by a Boolean vector `first`, which marks the observations of the first group. To measure how different the two groups are, we use the Riemannian distance of [chapter 10](10_how_much.ipynb),
#
# $$d = \sqrt{\textstyle\sum_j (\log \rho_j)^2},$$
#
# where the $\rho_j$ are the eigenvalues of $\tilde S_2^{-1} \tilde S_1$. If the two sample matrices are equal, every $\rho_j$ is 1 and the distance is zero. We now make many random splits of 7 speakers against 8. So as not to choose a misleading example, we look at the split with the median distance.


# %%
def covariance(x):
    residuals = x - x.mean(axis=0)
    return residuals.T @ residuals / (len(x) - 1)


def distance(x, first):
    ratios = linalg.eigvalsh(covariance(x[first]), covariance(x[~first]))
    return np.sqrt(np.sum(np.log(ratios) ** 2))


def as_groups(first, **options):
    """Prepare a split of the word heed for the library."""
    frame = heed.assign(half=np.where(first, "A", "B")).sort_values("half", kind="stable")
    return cb.Groups.from_frame(frame, by="half", columns=variables, **options)


rng = np.random.default_rng(seed)
splits = [(rng.permutation(15) < 7)[speaker] for _ in range(replications)]
typical = sorted(splits, key=lambda first: distance(x, first))[replications // 2]
naive = cb.closed_test(as_groups(typical), method="permutation", alpha=alpha, rng=seed)
say(
    f"The two groups lie at a distance of {distance(x, typical):.2f}. The permutation test of "
    f"chapter 8 gives equal matrices a p-value of {naive.table.loc['EEE', 'pvalue']:.2g}."
)

# %%
_, ax = plt.subplots(figsize=(7, 3.6))
cb.plots.ellipses(as_groups(typical), variables=["x1", "x3"], ax=ax)
for _, measurements in heed.groupby("speaker"):
    ax.plot(measurements["x1"], measurements["x3"], color="0.3", linewidth=0.7)
figure(
    "Figure 11.1. A typical split of the speakers into two groups. A line joins the six observations "
    "of each speaker. These tend to lie close together, so each ellipse rests on 7 or 8 clusters, "
    "and not on 42 or 48 independent points."
)

# %% [markdown]
# The test is confident of a difference that we know to be an accident of the split. The figure suggests why: we have much less information than the number of observations implies. Our first task is to say how much less.
#
# ## The effective sample size
#
# Take one variable, with mean 0 and variance 1. The simplest model for clusters writes observation $i$ of cluster $c$ as a sum of two independent parts,
#
# $$x_{ci} = a_c + e_{ci}, \qquad \operatorname{Var} a_c = r, \quad \operatorname{Var} e_{ci} = 1 - r.$$
#
# The *random effect* $a_c$ is shared by the whole cluster, and $e_{ci}$ belongs to the observation alone. Two observations of one cluster have only $a_c$ in common, so their correlation is $r$. It is called the *intraclass correlation*, and is also the proportion of the variance that lies between the clusters.
#
# ### For a mean
#
# Now average $n$ observations that come in clusters of $s$. The variance of a sum is the sum of all the variances and covariances. Each observation contributes its own variance of 1, and a covariance of $r$ with each of the $s - 1$ others in its cluster. The sum therefore has the variance $n\,(1 + (s - 1)\,r)$, and after dividing by $n^2$ we have
#
# $$\operatorname{Var} \bar x = \frac{1 + (s - 1)\,r}{n}. \tag{11.1}$$
#
# Independent observations would give $1/n$. The factor by which the clusters multiply the sampling variance, here the numerator, is called the *design effect* (Kish 1965). Dividing $n$ by it gives the *effective sample size*, the number of independent observations that would be equally precise. As a check, put $r = 1$. The observations of a cluster are then copies of each other, and the effective sample size is $n/s$, the number of clusters.
#
# ### For a variance
#
# We want to compare variances, and not means. But a variance is itself a mean, of the squares $x^2$, so (11.1) applies if we replace $r$ by the correlation between two squares from one cluster.
#
# For normal data that correlation is easy to find. If $x$ is one observation, we can write another of the same cluster as $r x + \sqrt{1 - r^2}\,w$, where $w$ is standard normal and independent of $x$. Its square is
#
# $$r^2 x^2 + 2 r \sqrt{1 - r^2}\; x w + (1 - r^2)\, w^2.$$
#
# The last term is independent of $x^2$. The middle term is uncorrelated with $x^2$, since $w$ has mean zero. Only the first term remains, so the covariance of the two squares is $r^2 \operatorname{Var} x^2$, and their correlation is $r^2$. For a variance, then,
#
# $$\text{design effect} = 1 + (s - 1)\,r^2. \tag{11.2}$$
#
# Let us check both formulas by simulation. We also estimate the intraclass correlation in our data. For each variable it is one minus the proportion of the variance that lies within the speakers, and we average the three values.


# %%
def clustered_normal(cluster, r, p):
    """Draw p independent standard normal variables, each with the intraclass correlation r."""
    random_effects = rng.normal(size=(cluster.max() + 1, p))[cluster]
    return np.sqrt(r) * random_effects + np.sqrt(1 - r) * rng.normal(size=random_effects.shape)


effective_n = {}
for r in (0, 0.2, 0.4, 0.6, 0.8, 1):
    samples = clustered_normal(speaker, r, p=10_000)  # each column is one sample of 90
    means, variances = samples.mean(axis=0), np.mean(samples**2, axis=0)
    # For n independent observations, these two have the sampling variances 1/n and 2/n.
    effective_n[r] = {"for a mean": 1 / means.var(), "for a variance": 2 / variances.var()}
effective_n = pd.DataFrame(effective_n).T

within_speakers = heed.groupby("speaker")[variables].var().mean()
intraclass = np.mean(1 - within_speakers / heed[variables].var())
design_effect = 1 + 5 * intraclass**2
book.keep("design_effect", design_effect)
say(
    f"With an intraclass correlation of {intraclass:.2f}, the design effect for a variance is "
    f"{design_effect:.1f}, and the 90 observations have an effective sample size of "
    f"{90 / design_effect:.0f}."
)

# %%
_, ax = plt.subplots(figsize=(6, 3.2))
grid = np.linspace(0, 1, 100)
for exponent, name, style, colour in [
    (1, "for a mean", "--", "C0"),
    (2, "for a variance", "-", "C1"),
]:
    ax.plot(grid, 90 / (1 + 5 * grid**exponent), style, color=colour, label=name)
    ax.plot(effective_n[name], "o", color=colour)
ax.axvline(intraclass, color="0.6", linewidth=1, label="the vowel")
ax.set(xlabel="intraclass correlation r", ylabel="effective sample size", ylim=(0, 95))
ax.legend(loc="upper center")
figure(
    "Figure 11.2. The effective sample size of 15 clusters of 6 observations. The curves come from "
    "(11.1) and (11.2), and each dot from 10,000 simulated samples. A weak correlation does less "
    "harm to a variance than to a mean, but a strong one leaves both with little more than 15."
)

# %% [markdown]
# This explains the opening puzzle. The sampling variance of each group's variances is about five times what a test for independent observations assumes, and the test mistakes the excess for a real difference.
#
# We could try to repair the test by dividing its statistic by the design effect. But (11.2) assumes normal data, clusters of equal size, and one intraclass correlation for all the variables. A permutation test can do without such a model, provided that it permutes the right things.
#
# ## Permuting whole clusters
#
# A permutation test compares the observed grouping with many rearrangements of it. It is valid if, under the null hypothesis, the observed grouping is no more special than any of the rearrangements. The units that we permute are then said to be *exchangeable*.
#
# Our observations are not exchangeable. The observed grouping keeps the six observations of every speaker together, and a random permutation of all 90 almost never does. It spreads each speaker over both groups, which makes the permuted groups much more alike than the real ones. The *speakers*, however, are exchangeable, because it was speakers that we assigned at random. This is the general rule: **the permutations must imitate the way in which the groups were formed.**
#
# We write each permutation scheme as a function, which takes the vector `first` and each observation's cluster, and returns a new `first`. As in chapter 8, we subtract each group's mean before permuting, since the null hypothesis allows the means to differ. Strictly speaking, that makes the test approximate, because residuals are not quite exchangeable.


# %%
def permute_observations(first, cluster):
    return rng.permutation(first)


def permute_clusters(first, cluster):
    _, representatives = np.unique(cluster, return_index=True)  # one observation of each cluster
    cluster_is_first = first[representatives]
    return rng.permutation(cluster_is_first)[cluster]


def null_distribution(x, first, cluster, permute, B):
    group_means = np.where(first[:, None], x[first].mean(axis=0), x[~first].mean(axis=0))
    residuals = x - group_means
    return np.array([distance(residuals, permute(first, cluster)) for _ in range(B)])


def pvalue(x, first, cluster, permute, B):
    count = np.sum(null_distribution(x, first, cluster, permute, B) >= distance(x, first))
    return (1 + count) / (1 + B)


schemes = {"observations": permute_observations, "speakers": permute_clusters}
null_distances = {}
for name, permute in schemes.items():
    null_distances[name] = null_distribution(x, typical, speaker, permute, B=999)

# %% [markdown]
# In this example we know the true null distribution, for it is that of the distance over all our random splits. Each permutation scheme tries to estimate it from a single split. Let us see how well they do.

# %%
_, ax = plt.subplots(figsize=(7, 2.9))
bins = np.linspace(0, 4, 41)
true_distances = [distance(x, first) for first in splits]
ax.hist(true_distances, bins, density=True, color="0.8", label=f"{len(splits)} random splits")
for (name, distances), style in zip(null_distances.items(), ["--", "-"]):
    label = f"permuting {name}"
    ax.hist(distances, bins, density=True, histtype="step", linestyle=style, lw=1.5, label=label)
ax.axvline(distance(x, typical), color="black", label="the split of Figure 11.1")
ax.set(xlabel="distance between the two groups", ylabel="density")
ax.legend()
figure(
    "Figure 11.3. The true null distribution (grey), and its estimates from 999 permutations of one "
    "split. Permuting speakers reproduces it. Permuting observations gives far smaller distances, "
    "beside which a typical split looks extreme."
)

# %% [markdown]
# In the library, you name the column that identifies the clusters, here with `cluster="speaker"`. Its permutation tests and confidence intervals then work with whole clusters. It tests with a likelihood ratio statistic where we use the distance, so its p-values will be similar to ours but not the same.
#
# We now compare our test with the library's, first by the 95th percentile of the null distribution, and then by the Type I error rate over many splits. With $B$ permutations the smallest possible p-value is $1/(B + 1)$, so a test at the 5% level needs at least $B = 19$. To keep the simulation quick, we use just that many. So few permutations cost power, but do not raise the Type I error rate. For a real analysis you would use many more.

# %%
fewest = int(np.ceil(1 / alpha)) - 1


def count_rejections(data_sets, cluster, permute):
    """Count the data sets, each a pair (x, first), in which our test rejects."""
    return sum(pvalue(x, first, cluster, permute, B=fewest) <= alpha for x, first in data_sets)


library_options = {"observations": {}, "speakers": {"cluster": "speaker"}}
library_splits = splits[: max(1, replications // 10)]
percentiles, type_1_errors = {}, {}
for name, permute in schemes.items():
    options = library_options[name]
    pair = cb.differences(as_groups(typical, **options), rng=seed).table.iloc[0]
    assert np.isclose(pair["distance"], distance(x, typical))
    percentiles[name] = [np.quantile(null_distances[name], 0.95), pair["chance_high"]]

    ours = count_rejections([(x, first) for first in splits], speaker, permute)
    theirs = 0
    for first in library_splits:
        groups = as_groups(first, **options)
        test = cb.closed_test(
            groups, method="permutation", n_resamples=fewest, alpha=alpha, rng=rng
        )
        theirs += test.table.loc["EEE", "pvalue"] <= alpha
    type_1_errors[name] = [ours, theirs]


# %% tags=["folded"]
def out_of(count, total):
    return f"{count} of {total} ({count / total:.1%})"


totals = pd.Series({"by hand": len(splits), "library": len(library_splits)})
counts = pd.DataFrame(type_1_errors, totals.index).T
book.keep("false_alarms", (counts / totals).rename(index={"observations": "rows"}))
columns = {
    "95th percentile of the distance": pd.DataFrame(percentiles, totals.index).T.map(
        "{:.2f}".format
    ),
    "Type I errors": counts.apply(lambda column: column.map(out_of, total=totals[column.name])),
}
show(
    pd.concat(columns, axis=1).rename_axis("permuting"),
    f"Table 11.1. The two permutation schemes. The error rates are at a nominal level of {alpha:g}, "
    f"with {fewest} permutations for each split.",
)

# %% [markdown]
# Permuting speakers brings the Type I error rate down from over 80% to about the nominal 5%. The library's counts agree with ours, though they rest on too few splits to be more than a rough check.
#
# The 95th percentile more than doubles, and (11.2) predicts as much. Under the null hypothesis, the distance is made up of sampling errors, so it grows like a standard error, and the square root of the design effect is $\sqrt{4.9} = 2.2$.
#
# What if you do not realise that your observations are clustered? `cb.analyze` examines the columns that you have not used, and adds a caution to its `notes` if one of them seems to identify clusters. It can only do that if the column is in the data, so it is no substitute for knowing how they were collected.

# %%
answer = cb.analyze(as_groups(typical), alpha=alpha, rng=seed)
say(*(note for note in answer.notes if "speaker" in note))

# %% [markdown]
# ## Paired observations
#
# So far, each cluster has belonged to one group: the speakers were *nested* within the groups. But the same people also said *hid* and *head*, and we may ask whether speakers vary in the same way in both vowels. Now every speaker appears in both groups, and speakers and groups are said to be *crossed*. To study the pairing on its own, we average the six observations of each speaker and vowel, which leaves 15 pairs.
#
# You might expect that ignoring the dependence again gives too many rejections. For positively correlated pairs like these, it gives too few. A speaker who is extreme in one vowel tends to be extreme in the other, and so increases both sample variances at once. That part of the sampling error cancels when we take their difference, just as it does in a paired $t$ test.
#
# To see how much cancels, take $n$ normal pairs with variances 1 and the correlation $r$. Each sample variance $S_h$ has a sampling variance of about $2/n$. The correlation between $S_1$ and $S_2$ is that between the squares, which we found to be $r^2$. The formula for the variance of a difference then gives
#
# $$\operatorname{Var}(S_1 - S_2) \approx \frac2n + \frac2n - 2\,r^2\,\frac2n = \frac4n\,(1 - r^2). \tag{11.3}$$
#
# Independent samples would give $4/n$, so the design effect is $1 - r^2$, which is *less* than 1. With $r = 0.8$ it is 0.36. A test that ignores the pairs overestimates the sampling variance, and so misses real differences.
#
# For one normal variable there is an exact solution, the *Pitman–Morgan test* (Pitman 1939; Morgan 1939). If $x$ and $y$ are the two members of a pair, then $\operatorname{Cov}(x + y,\, x - y) = \operatorname{Var} x - \operatorname{Var} y$. So the variances are equal exactly when the sum and the difference are uncorrelated, and we can use the ordinary test of a correlation.
#
# For several variables, we again let the permutations imitate the design. Every speaker keeps one observation in each group, and a coin decides whether the two change places. This treats the two members of a pair as exchangeable, once the group means are removed.


# %%
def swap_within_pairs(first, cluster):
    swapped = rng.random(cluster.max() + 1) < 0.5
    return np.where(swapped[cluster], ~first, first)


two_vowels = vowels.query("vowel in ['hid', 'head']")
averages = two_vowels.groupby(["vowel", "speaker"], as_index=False)[variables].mean()
x_paired = averages[variables].to_numpy()
is_hid = (averages["vowel"] == "hid").to_numpy()
pair_number = pd.factorize(averages["speaker"])[0]

paired_schemes = {
    "ignoring the pairs": permute_observations,
    "swapping in pairs": swap_within_pairs,
}
paired_null, paired_pvalues = {}, {}
for (name, permute), options in zip(paired_schemes.items(), library_options.values()):
    paired_null[name] = null_distribution(x_paired, is_hid, pair_number, permute, B=999)
    ours = (1 + np.sum(paired_null[name] >= distance(x_paired, is_hid))) / 1000
    groups = cb.Groups.from_frame(averages, by="vowel", columns=variables, **options)
    paired_pvalues[name] = [ours, cb.differences(groups, rng=seed).table["pvalue"].iloc[0]]

# %% tags=["folded"]
paired_pvalues = pd.DataFrame(paired_pvalues, ["pvalue by hand", "library pvalue"]).T
kept_names = dict(zip(paired_schemes, ["dealing rows", "swapping within speakers"]))
book.keep("paired", paired_pvalues.rename(index=kept_names))
show(
    paired_pvalues,
    "Table 11.2. Tests of the hypothesis that the speakers' averages have the same covariance matrix "
    "in both vowels, with 999 permutations. The library stops early if a p-value is clearly large.",
)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), width_ratios=[1, 1.5])
wide = averages.pivot(index="speaker", columns="vowel", values="x1")
left.plot(wide["hid"], wide["head"], "o", color="0.3")
left.set(xlabel="x1 in hid", ylabel="x1 in head", aspect="equal")
left.set_title(f"r = {wide['hid'].corr(wide['head']):.2f}")
for (name, distances), style in zip(paired_null.items(), ["--", "-"]):
    right.hist(distances, 25, density=True, histtype="step", linestyle=style, lw=1.5, label=name)
right.axvline(distance(x_paired, is_hid), color="black", label="observed")
right.set(xlabel="distance between the two vowels", ylabel="density", xlim=(0, None))
right.legend()
figure(
    "Figure 11.4. Left: each dot is a speaker, and the two vowels are strongly correlated. Right: "
    "the two null distributions. Ignoring the pairs gives distances that are too large, beside "
    "which the observed one looks ordinary."
)

# %% [markdown]
# Once we respect the pairs, there is evidence that speakers vary differently in the two vowels. However, we chose these vowels to illustrate the point, and a smaller p-value does not show that a test is better. For that we need a simulation in which we know the truth. We draw 25 pairs on three variables with $r = 0.7$, first with equal matrices, and then with all the standard deviations of the second group multiplied by 1.45.

# %%
subject, before = np.tile(np.arange(25), 2), np.arange(50) < 25
paired_counts = {}
for truth, factor in {"equal matrices": 1, "SDs 1.45 times as large": 1.45}.items():
    scale = np.where(before, 1, factor)[:, None]
    data_sets = [(scale * clustered_normal(subject, 0.7, p=3), before) for _ in range(replications)]
    paired_counts[truth] = {
        name: count_rejections(data_sets, subject, permute)
        for name, permute in paired_schemes.items()
    }

# %% tags=["folded"]
paired_counts = pd.DataFrame(paired_counts)
book.keep("paired_rates", (paired_counts / replications).rename(index=kept_names))
show(
    paired_counts.map(out_of, total=replications),
    f"Table 11.3. Rejections at a nominal level of {alpha:g}, with {fewest} permutations for each "
    "data set. The first column gives the Type I error rate, and the second the power.",
)

# %% [markdown]
# The test that ignores the pairs almost never makes a Type I error. That may look like a virtue, but it also misses a large difference most of the time. Swapping within the pairs keeps the error rate near the nominal level, and has about three times the power.
#
# ## The library's scheme for any design
#
# Real designs are often a mixture of the two that we have seen. In a study with measurements before and after a treatment, for example, some patients may have been measured only once, and others several times on each occasion. The library covers all such designs with one rule, so that you need only name the `cluster`.
#
# Let us call the observations that one cluster has in one group a *block*. A block is never split. If a cluster has blocks in several groups, those blocks are permuted among themselves. The blocks of all the remaining clusters, each of which lies in a single group, are permuted with each other.

# %%
# Each block has a cluster, a number of observations, its own group, and its permuted group.
blocks = [(1, 3, 0, 0), (2, 2, 0, 1), (3, 4, 1, 0), (4, 2, 1, 1)]
blocks += [(5, 2, 0, 1), (5, 3, 1, 0), (6, 1, 0, 0), (6, 1, 1, 1), (7, 4, 0, 1), (7, 2, 1, 0)]
_, panels = plt.subplots(2, 1, figsize=(8, 4.2), sharex=True)
for number, n_observations, own_group, permuted_group in blocks:
    offsets = 0.17 * (np.arange(n_observations) - (n_observations - 1) / 2)
    for ax, group in zip(panels, [own_group, permuted_group]):
        ax.add_patch(plt.Rectangle((number - 0.38, group - 0.22), 0.76, 0.44, fc="0.95", ec="0.5"))
        ax.plot(number + offsets, [group] * n_observations, "o^"[own_group], color=f"C{own_group}")
for start, end in [((2.2, 0.24), (2.8, 0.76)), ((5, 0.24), (5, 0.76)), ((7, 0.24), (7, 0.76))]:
    panels[0].annotate("", start, end, arrowprops={"arrowstyle": "<->"})
for ax, label in zip(panels, ["the data", "one permutation"]):
    ax.axvline(4.5, color="0.5", linestyle=":")
    ax.set(xlim=(0.4, 7.6), ylim=(1.4, -0.4), ylabel=label, xticks=range(1, 8))
    ax.set_yticks([0, 1], ["group A", "group B"])
panels[0].text(2.5, -0.5, "clusters within one group", ha="center")
panels[0].text(6, -0.5, "clusters that span the groups", ha="center")
panels[1].set_xlabel("cluster")
figure(
    "Figure 11.5. The permutation scheme for a mixed design. Each box is a block, and each symbol an "
    "observation, marked by its original group. The arrows show the exchanges that lead to the lower "
    "panel. No exchange crosses the dotted line, or joins two clusters to the right of it."
)

# %% [markdown]
# Count the symbols, and you will see that a group keeps its number of blocks but not its number of observations. That matters, because the null distribution of the distance depends on the sample sizes (exercise 5). The library therefore uses the *studentised* likelihood ratio of chapter 8, which is divided by an estimate of its sampling variability in every permutation. It obtains that estimate by first adding up the contributions of the observations within each cluster, and then measuring how these sums vary between clusters. This is a *cluster-robust*, or *sandwich*, estimator (Liang and Zeger 1986), and you will build one in exercise 3. For confidence intervals, the library uses the jackknife of chapter 10, but leaves out one whole cluster at a time.
#
# **This scheme is our own, and it rests on simulation, not on a theorem.** Its ingredients are established: the sandwich estimator, and permutation within and between blocks (Winkler et al. 2015). But we have no proof that our combination of them is valid for covariance models, and no published study to cite for it. If you report a result from this test, say so.
#
# Here is what [our simulations](../docs/performance.md) found for tests at the 5% level. Each rate comes from 1,000 data sets, or 500 for the test of orientation, with 19 permutations for each.
#
# - Over seven ordinary designs, nested, crossed and mixed, the true model was rejected 5% of the time on average, and never more than 8%.
# - With one very large cluster among small ones, it was rejected up to 9% of the time.
# - The scheme fails if the groups have clusters of very different kinds, for then the clusters are not exchangeable. When one group had 8 clusters of 8 highly correlated observations, and the other had 40 clusters of 2 independent ones, equal volume was wrongly rejected 14% to 17% of the time.
#
# There is also a limit that no permutation test can escape. A few clusters allow only a few permutations, and then no p-value can be as small as $\alpha$ (exercise 2). The closed test reports the smallest attainable p-value as `least_pvalue`, and warns you when it is too large.
#
# ## `cluster` or `covariates`?
#
# In chapters 9 and 10 we removed the effect of the penguins' sex by naming it in `covariates`. Why not remove the effect of the speaker in the same way? We can, but we then answer a different question. Each observation is its speaker's mean plus a deviation from that mean, so by the law of total covariance
#
# $$\Sigma = \Sigma_\text{between speakers} + \Sigma_\text{within speakers}. \tag{11.4}$$
#
# This is the multivariate form of the random-effects model with which we began, and the two terms are called *variance components*.
#
# - **`cluster="speaker"` keeps the matrices, and changes the test.** We still compare the whole of $\Sigma$, and so ask whether an observation from a randomly chosen speaker varies in the same way in both groups.
# - **`covariates=["speaker"]` changes the matrices.** Within each group it subtracts each speaker's mean, so we compare only the last term. We ask whether repeated measurements of one speaker vary in the same way in both groups.
#
# To see the difference, we return to *hid* and *head*, this time with all six observations of each speaker.

# %%
analyses = {
    "neither": {},
    "cluster": {"cluster": "speaker"},
    "covariates": {"covariates": ["speaker"]},
    "both": {"cluster": "speaker", "covariates": ["speaker"]},
}
prepared, results = {}, {}
for name, options in analyses.items():
    prepared[name] = cb.Groups.from_frame(two_vowels, by="vowel", columns=variables, **options)
    results[name] = cb.differences(prepared[name], rng=seed).table.iloc[0]
results = pd.DataFrame(results).T[["distance", "chance_high", "pvalue"]]
book.keep("questions", results)
show(
    results,
    "Table 11.4. The two vowels, with the speaker named in four ways. The column chance_high is the "
    "95th percentile of the distance under the null hypothesis.",
)

# %%
_, panels = plt.subplots(1, 2, figsize=(9, 3.3))
titles = {"cluster": "cluster: the whole matrix", "covariates": "covariates: within speakers"}
for ax, (name, title) in zip(panels, titles.items()):
    cb.plots.ellipses(prepared[name], variables=["x1", "x2"], centred=True, ax=ax)
    ax.set(title=title, xlim=(-2.8, 2.8), ylim=(-2, 2))
figure(
    "Figure 11.6. The matrices that the two options compare, on the same scale. Subtracting the "
    "speakers' means removes nearly all of the variation."
)

# %% [markdown]
# Naming the cluster leaves the distance as it was, and changes only its null distribution and its p-value. The change is small here, because two effects work against each other. The six similar observations of each speaker increase the sampling variance, as in (11.2), while the pairing reduces it, as in (11.3). With or without the cluster, we find at the 5% level that the whole matrices differ.
#
# Naming the covariate gives a new distance, between two much smaller matrices, and we find no evidence that these differ.
#
# It is tempting to think that subtracting the speakers' means also makes the observations independent, so that `cluster` is no longer needed. But it removes only the differences in *mean* between speakers. Some speakers vary much more than others, and they vary in different directions, so the squared residuals of one speaker are still alike. We can check this on our random splits of *heed*.

# %%
speaker_means = heed.groupby("speaker")[variables].transform("mean").to_numpy()
data_sets = [(x - speaker_means, first) for first in splits]
by_observations = count_rejections(data_sets, speaker, permute_observations)
by_speakers = count_rejections(data_sets, speaker, permute_clusters)
say(
    f"With the speakers' means removed, the number of splits with a Type I error is "
    f"{out_of(by_observations, len(splits))} if we permute observations, and "
    f"{out_of(by_speakers, len(splits))} if we permute speakers. Each test has {fewest} permutations."
)

# %% [markdown]
# So if you want to compare the variation within clusters, name the column both as the `cluster` and as one of the `covariates`.
#
# ## What to conclude
#
# - Ask how the observations came to be in their groups, and name the unit that was sampled or randomised as the `cluster`.
# - If clusters are nested within the groups, ignoring them inflates the Type I error rate. If they are positively correlated pairs across the groups, ignoring them loses power.
# - When the intraclass correlation is high, the effective sample size is close to the number of clusters. More clusters then help far more than larger ones (exercise 1).
# - The option `cluster` says which observations are dependent, whereas `covariates` says which variation you do not want to compare.
# - Box's M, Flury's hierarchy and the other $\chi^2$ tests assume independent observations. The library still computes them for clustered data, with a warning, but you should not rely on them.
# - The library's test for clusters is our own, and is supported only by simulation. Do not trust it when the clusters of one group are both larger and more strongly correlated than those of another.
#
# ## Exercises
#
# **1. Derive** the best way to extend a study. You have 15 speakers with 6 observations each, and the intraclass correlation is 0.9. What is the effective sample size for estimating a variance? What would it be with 12 observations of each speaker, and with infinitely many? What would it be with 30 speakers and 3 observations of each?

# %% [markdown] tags=["solution"]
# **Solution.** By (11.2), $m$ clusters of $s$ observations have the effective sample size $ms / \big(1 + (s - 1) r^2\big)$. At present that is $90/5.05 = 17.8$. With twice as many observations of each speaker it is $180/9.91 = 18.2$, and as $s$ grows it tends to $m/r^2 = 18.5$.
#
# Thirty speakers with 3 observations each give $90/2.62 = 34.4$. The same number of observations, taken from twice as many people, holds nearly twice the information.

# %% [markdown]
# **2. Implement** the smallest p-value that permuting whole clusters can give, when there are `a` clusters in one group and `b` in the other. Suppose that we list every possible assignment of the clusters, including the observed one, and that the p-value is the proportion of assignments whose distance is at least the observed distance. Can an experiment with 3 litters against 3 reach significance at the 5% level? Can one with 3 against 4?


# %% tags=["starter"]
def least_pvalue(a, b):
    # comb(n, k) counts the ways to choose k of n. Which assignments must have equal distances?
    return None


# %% tags=["check"]
book.check(
    [least_pvalue(2, 5), least_pvalue(5, 5)],
    [0.04762, 0.00794],
    hint="Exchanging the two groups leaves the distance unchanged. When is that in the list?",
    atol=1e-5,
)


# %% tags=["solution"]
# Solution.
def least_pvalue(a, b):
    # If a equals b, the observed assignment ties with the one that exchanges the two groups.
    n_tied = 2 if a == b else 1
    return n_tied / comb(a + b, a)


say(
    f"With three litters against three, the p-value cannot be below {least_pvalue(3, 3):.2f}, however "
    f"many pups are measured. With three against four, it can reach {least_pvalue(3, 4):.3f}."
)

# %% tags=["hidden-test"]
np.testing.assert_allclose([least_pvalue(4, 4), least_pvalue(6, 3)], [1 / 35, 1 / 84])

# %% [markdown]
# **3. Implement** the sandwich standard error of $\log S_1 - \log S_2$ for one variable, where the sample variance $S_h$ has the divisor $n_h$. It assumes neither normal data nor a common intraclass correlation. By the delta method, the sampling error of $\log S_h$ is approximately a sum of contributions from the group's observations, and one with the residual $e$ contributes $(e^2/S_h - 1)/n_h$. Contributions from the same cluster may be dependent, but the totals of different clusters are independent and have mean zero. We can therefore estimate the variance of their sum by the sum of their squares. Your function must work both for clusters within groups and for pairs.


# %% tags=["starter"]
def standard_error(values, first, cluster):
    # np.bincount(cluster, weights) adds up the weights within each cluster.
    return None


# %% tags=["check"]
values = np.array([1.0, 2, 4, 9, 3, 3, 5, 12, 7])
book.check(
    standard_error(values, np.arange(9) < 4, np.array([0, 0, 1, 2, 3, 3, 1, 2, 4])),
    0.2648,
    hint="What does a whole cluster contribute to the difference? Mind the second group's sign.",
    atol=1e-4,
)


# %% tags=["solution"]
# Solution.
def standard_error(values, first, cluster):
    contributions = np.zeros(len(values))
    for members, sign in [(first, 1), (~first, -1)]:
        squares = (values[members] - values[members].mean()) ** 2
        contributions[members] = sign * (squares / squares.mean() - 1) / members.sum()
    cluster_totals = np.bincount(cluster, contributions)
    return np.sqrt(np.sum(cluster_totals**2))


examples = {
    "the split of Figure 11.1": (x[:, 0], typical, speaker),
    "the paired vowels": (x_paired[:, 0], is_hid, pair_number),
}
for name, (x1, first, cluster) in examples.items():
    independent = np.arange(len(x1))  # every observation is a cluster of its own
    say(
        f"For x1 in {name}, the standard error is {standard_error(x1, first, cluster):.2f}. If we "
        f"ignore the speakers, we get {standard_error(x1, first, independent):.2f}."
    )

# %% tags=["hidden-test"]
values, first = np.array([-1.0, 0, 0, 1, 8, 10, 10, 12]), np.arange(8) < 4  # each contributes ±1/4
designs = [[0, 1, 2, 3, 0, 1, 2, 3], [0, 1, 1, 0, 2, 3, 3, 2], [0, 1, 2, 3, 4, 5, 6, 7]]
errors = [standard_error(values, first, np.array(cluster)) for cluster in designs]
np.testing.assert_allclose(errors, [0, 1, 0.5**0.5], atol=1e-9)

# %% [markdown]
# **4. Investigate** a popular shortcut, which is to average each cluster and to treat the averages as independent observations. Use `clustered_normal` to draw 20 clusters of 2 observations for one group and 20 clusters of 8 for the other, with $r = 0.2$ and three variables. Every observation has the covariance matrix $I$. How often does a test of the averages reject? Explain the result by (11.1).

# %% tags=["solution"]
# Solution.
litter = np.repeat(np.arange(40), [2] * 20 + [8] * 20)
samples = [clustered_normal(litter, 0.2, p=3) for _ in range(replications)]
litter_means = [pd.DataFrame(sample).groupby(litter).mean().to_numpy() for sample in samples]
data_sets = [(means, np.arange(40) < 20) for means in litter_means]
count = count_rejections(data_sets, None, permute_observations)
say(
    f"With {fewest} permutations, the test rejects in {count} of {replications} data sets. It is "
    "right to do so, because by (11.1) the averages have different variances: 1.2/2 = 0.6 in the "
    "first group, and 2.4/8 = 0.3 in the second. An average retains a part of the variation within "
    "its cluster, and that part depends on the size of the cluster. The shortcut is fair only if "
    "the two groups have clusters of similar sizes."
)

# %% [markdown]
# **5. Investigate** a weakness of the test that we built by hand. Apply it, with `permute_clusters`, to the individual observations of exercise 4. What is its Type I error rate? To explain it, look at the sizes of the permuted groups.

# %% tags=["solution"]
# Solution.
count = count_rejections([(sample, litter < 20) for sample in samples], litter, permute_clusters)
say(
    f"With {fewest} permutations, it rejects the true hypothesis in {count} of {replications} "
    "data sets. The real groups have 40 and 160 observations, but the permuted groups have about "
    "100 each. Under the null hypothesis the squared distance is roughly proportional to "
    "1/n₁ + 1/n₂, which is 0.031 for the data and only 0.020 for the permutations. The permuted "
    "distances are therefore too small. The library studentises its statistic in every "
    "permutation, and stays near the nominal level in this design."
)

# %% [markdown]
# ## Further reading
#
# Hurlbert (1984) shows how easily pseudoreplication enters an experiment, and Kish (1965) develops design effects for surveys. Winkler et al. (2015) extend block permutations to several levels of nesting, such as twins within families.
#
# ## References
#
# - Deterding, D. H. (1989). *Speaker Normalisation for Automatic Speech Recognition*. PhD thesis, University of Cambridge.
# - Hurlbert, S. H. (1984). Pseudoreplication and the design of ecological field experiments. *Ecological Monographs* 54, 187–211.
# - Kish, L. (1965). *Survey Sampling*. Wiley.
# - Liang, K.-Y. and Zeger, S. L. (1986). Longitudinal data analysis using generalized linear models. *Biometrika* 73, 13–22.
# - Morgan, W. A. (1939). A test for the significance of the difference between the two variances in a sample from a normal bivariate population. *Biometrika* 31, 13–19.
# - Pitman, E. J. G. (1939). A note on normal correlation. *Biometrika* 31, 9–12.
# - Winkler, A. M., Webster, M. A., Vidaurre, D., Nichols, T. E. and Smith, S. M. (2015). Multi-level block permutation. *NeuroImage* 123, 253–268.
