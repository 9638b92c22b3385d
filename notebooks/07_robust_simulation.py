# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 7. What robustness buys, and where it fails
#
# Among a hundred forged bank notes, thirteen trail away from the rest. Can we trust a test on such data? A test should reject a true hypothesis rarely (its *size*), and a false one often (its *power*). Outliers can ruin either, and the influence function of [chapter 6](06_robust_tests.ipynb) speaks only of a vanishing share of them. For a tenth of the rows, we have to simulate.
#
# After this chapter you can run such a study, read a power curve, and predict from a picture of the outliers which test they will break. The design is that of Boente, Pires and Rodrigues (2009).

# %%
import itertools
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cpcbook as cb
from cpcbook import book
from cpcbook.book import compare, figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
replications = 500  # for each rate; the robust power curves take a quarter beyond A = 0
scatter = "stahel_donoho"  # the robust estimator; or "reweighted" or "s", which are slower
alpha = 0.05
seed = 0
n_jobs = 2  # worker processes; the results don't depend on it

# %%
measured = cb.datasets.load("banknotes")[["status", "bottom", "diagonal"]]
notes = cb.Groups.from_frame(measured, by="status")

# %%
ax = cb.plots.robust_ellipses(notes, scatter=scatter, unit="mm", rng=seed)
ax.axhline(138.95, color="0.6", linestyle=":")
figure(
    "Figure 7.1. The forged notes under the dotted line tilt their group's classical axis (dashed) "
    "away from that of the genuine notes. The classical CPC test gives "
    f"p = {cb.cpc_test(notes).pvalue:.2f}. Can we believe it?"
)

# %% [markdown]
# ## The design
#
# There are two groups of 100 rows, with $\Sigma_1 = \operatorname{diag}(16, 8, 2, 1)$. Under the null hypothesis $\Sigma_2 = 4\Sigma_1$, so the matrices have common axes and are proportional. A number $A$ measures the departure from that.
#
# - To break CPC, $A$ becomes the covariance of variables 2 and 4 in the second group. Their correlation is $A/\sqrt{32 \cdot 4}$, so $A = 9$ means about 0.8.
# - To break proportionality, that group's first three variances become $4 + A$ times the first group's.
#
# *Contamination* replaces each row, with probability $\varepsilon = 0.1$, by a draw from another distribution $G_h$:
#
# $$x \sim (1 - \varepsilon)\, \operatorname{normal}(0, \Sigma_h) + \varepsilon\, G_h. \tag{7.1}$$
#
# | name (the paper's) | $G_1$ | $G_2$ |
# | --- | --- | --- |
# | *clean* (C0) | no outliers | no outliers |
# | *heavy tails* (C1) | three times as spread out | three times as spread out |
# | *tails and cluster* (C2) | three times as spread out | a cluster at $-100$ in variable 2 (and 1 in variable 4) |
# | *twin clusters* (C3) | a cluster at 300 in variable 4 | a cluster at 600 in variable 4 |
# | *mild outliers* (C4) | no outliers | variances $(160, 80, 20, 145)$: wider, most of all in variable 4 |
#
# "Three times as spread out" means the matrix $9\Sigma_h$. A cluster has the spread of its group, about another centre.
#
# Our hypotheses are about the clean part. A rejection at $A = 0$ counts as false, whatever the outliers have done to the matrices.

# %%
design = cb.simulate.robust_study_covariances
null = design("CPC", 0)
titles = {"C0": "clean", "C1": "heavy tails", "C2": "tails and cluster"}
titles |= {"C3": "twin clusters", "C4": "mild outliers"}
rng = np.random.default_rng(seed)
examples = {}
for kind in ["C1", "C2", "C3", "C4"]:
    examples[kind] = cb.simulate.sample(null, [100, 100], distribution=kind, rng=rng)

# %%
_, axes = plt.subplots(1, 4, figsize=(9.5, 2.8))
for ax, (kind, sample) in zip(axes, examples.items()):
    for name, rows, marker in zip(["first", "second"], sample.data, "o^"):
        ax.scatter(rows[:, 1], rows[:, 3], s=10, marker=marker, alpha=0.6, label=name)
    ax.set(title=f"{titles[kind]} ({kind})", xlabel="variable 2")
axes[0].set_ylabel("variable 4")
axes[3].legend(title="group", loc="center left", bbox_to_anchor=(1, 0.5))
figure(
    "Figure 7.2. One sample under each contamination, each on its own scales. The middle two "
    "both have far clusters along an axis. Guess which of them does more harm."
)

# %% [markdown]
# ## One point of the study
#
# To find the size of the CPC test under heavy tails, draw samples in which CPC holds, test each, and count.


# %%
def heavy_tailed(covariance):
    rows = rng.multivariate_normal(np.zeros(4), covariance, size=100)
    wild = rng.random(100) < 0.1
    rows[wild] *= 3
    return rows


estimators = {"classical": "sample", "robust": scatter}
counts = {"classical": 0, "robust": 0}
for _ in range(40):
    groups = cb.Groups.from_arrays({"1": heavy_tailed(null[0]), "2": heavy_tailed(null[1])})
    for name, estimator in estimators.items():
        if cb.cpc_test(groups, scatter=estimator).pvalue <= alpha:
            counts[name] += 1
print("false rejections in 40 samples:", counts)

# %% [markdown]
# As in [chapter 5](05_closed_test_simulation.ipynb), a rate has the standard error $\sqrt{\text{rate}\,(1 - \text{rate})/\text{samples}}$. Forty samples can tell 5% from 50%, but it takes 500 to know a rate near 5% to within two points. The library runs them in batches, and gives 95% intervals. It does chapter 6's three tests at once: $T_\mathrm{CPC}$ for the axes, and Wald and $T_\mathrm{PROP}$ for proportionality. Every call starts from the same seed, so that neighbouring points of a curve share random numbers.


# %%
@cache
def study(kind, estimator, broken="CPC", A=0, count=replications, level=alpha):
    """The tests' rejection rates, when the hypothesis `broken` is off by A."""
    options = {"replications": count, "alpha": level, "rng": seed, "n_jobs": n_jobs}
    return cb.simulate.robust_test_rates(
        design(broken, A), [100, 100], distribution=kind, scatter=estimator, **options
    ).table


show(study("C1", "sample"), "Table 7.1. False rejections by the classical tests under heavy tails.")
say(f"Our own forty samples gave {counts['classical'] / 40:.2f} for T_CPC, give or take 0.16.")

# %% [markdown]
# ## Testing common principal components
#
# A *power curve* repeats this for growing $A$. A good test starts at $\alpha$ and climbs steeply. Its start must be told from $\alpha$ to a point or two, but the rest need not be so precise. So beyond $A = 0$ the slow robust tests get a quarter of the samples.


# %%
quarter = (replications + 3) // 4


def curves(broken, departures, kinds):
    tables = {}
    samples = {"classical": replications, "robust": quarter}
    for kind, name, A in itertools.product(kinds, estimators, departures):
        if A == 0:  # both designs start from the same matrices
            tables[kind, name, A] = study(kind, estimators[name])
        else:
            tables[kind, name, A] = study(kind, estimators[name], broken, A, samples[name])
    return pd.concat(tables, names=["kind", "estimator", "A"]).sort_index()


cpc_power = curves("CPC", [0, 3, 6, 9], ["C0", "C1", "C2", "C3"])
book.keep("cpc_power", cpc_power)


# %% tags=["folded"]
def draw_curves(power, test, beside=None):
    fig, axes = plt.subplots(1, 4, figsize=(9.5, 3), sharey=True)
    for ax, kind in zip(axes, power.index.unique("kind")):
        for name, style, colour in zip(estimators, ["o-", "^--"], ["C0", "C1"]):
            curve = power.loc[kind, name, :, test]
            ax.plot(curve["rate"], style, color=colour, markersize=4, label=name)
            ax.fill_between(curve.index, curve["low"], curve["high"], color=colour, alpha=0.2, lw=0)
            if beside:
                ax.plot(power.loc[kind, name, :, beside]["rate"], color=colour, linewidth=0.7)
        ax.plot(power.loc["C0", "classical", :, test]["rate"], "k:", label="classical, clean data")
        ax.axhline(alpha, color="0.6", linewidth=1)
        ax.set(title=f"{titles[kind]} ({kind})", xlabel="departure A", ylim=(0, 1.03))
    axes[0].set_ylabel(f"share rejected by {test}")
    fig.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)


# %%
draw_curves(cpc_power, "T_CPC")
figure(
    "Figure 7.3. The CPC test, with 95% bands (the paper's Figure 4). A good test starts on the "
    "grey line and follows the dotted one. The classical test starts far too high in the middle "
    "two panels, and never climbs in the last two."
)

# %% [markdown]
# With Stahel–Donoho the test climbs in every panel, though far clusters cost it power.
#
# ## Why the wildest outliers spare the size
#
# The twin clusters are by far the wildest, yet the classical test keeps its size there. Two facts explain that.
#
# **The noise of a correlation.** For two uncorrelated variables with mean 0, the sample covariance is a mean of products $x_j x_l$. So $n$ times the variance of the sample correlation is about
#
# $$\gamma = \frac{\mathrm{E}\,x_j^2 x_l^2}{\mathrm{E}\,x_j^2\ \mathrm{E}\,x_l^2}. \tag{7.2}$$
#
# The $\chi^2$ reference assumes $\gamma = 1$. That holds whenever the two variables are *independent*, however wild either of them is. The twin clusters are extreme in variable 4 alone, and ordinary in the others. So $\gamma = 1$ in both groups, and the size is safe. Under heavy tails a wild row is wild in all variables at once, and $\gamma = (0.9 + 0.1 \cdot 81)/(0.9 + 0.1 \cdot 9)^2 = 2.78$.
#
# **Whose noise counts.** [Chapter 6](06_robust_tests.ipynb), under "Plug-in tests", wrote each pair of axes' part of $T_\mathrm{CPC}$ as $\min_\theta \sum_h n_h(r_h - g_h\theta)^2$. Here $r_h$ is the group's correlation, and $g_h = (\lambda_{hj} - \lambda_{hl})/\sqrt{\lambda_{hj}\lambda_{hl}}$ measures its elongation. For two groups of $n$ rows, the minimum is the squared distance of the point $\sqrt{n}\,(r_1, r_2)$ from the line through $(g_1, g_2)$:
#
# $$\frac{n\,(g_2 r_1 - g_1 r_2)^2}{g_1^2 + g_2^2} \;\approx\; \frac{g_2^2\,\gamma_1 + g_1^2\,\gamma_2}{g_1^2 + g_2^2}\ \chi^2_1. \tag{7.3}$$
#
# The right side is its distribution under CPC, since $\sqrt{n}\,r_h$ has the variance $\gamma_h$. Each group's noise is weighted by the *other* group's elongation. A long, thin group dictates the common axes, and the rounder one is judged against them.
#
# Now take *tails and cluster*. Its cluster lies only half a degree off the axis. But the cluster makes the second group so long that, in the three pairs with variable 2, nearly all the weight falls on the first group. And that is the one with heavy tails.
#
# If this is right, the tails alone should do most of the damage, and the cluster alone none. Let's take them apart, and predict each size from (7.2) and (7.3). A *sampler* is a function that draws one group's rows. The library's `gross_outliers` makes one that moves exactly a tenth of them, where (7.1) leaves their number to chance.


# %%
def tails_only(rng, covariances, group, shape):
    rows = rng.multivariate_normal(np.zeros(4), covariances[group], shape)
    if group == 0:
        rows[rng.random(shape) < 0.1] *= 3
    return rows


def noise_and_elongation(rows, pair):
    x, y = (rows[:, pair] - rows[:, pair].mean(axis=0)).T
    gamma = np.var(x * y) / (x.var() * y.var())
    g = (x.var() - y.var()) / (x.std() * y.std())
    return gamma, g


def factors_of(kind):
    """The factor of χ² in (7.3) for each pair of axes, from one very large sample."""
    first, second = cb.simulate.sample(null, [50_000] * 2, distribution=kind, rng=seed).data
    factors = {}
    for pair in itertools.combinations(range(4), 2):
        gamma1, g1 = noise_and_elongation(first, pair)
        gamma2, g2 = noise_and_elongation(second, pair)
        label = f"{pair[0] + 1} & {pair[1] + 1}"
        factors[label] = (g2**2 * gamma1 + g1**2 * gamma2) / (g1**2 + g2**2)
    return factors


# %%
cases = {
    "C1": "C1",
    "C2": "C2",
    "C2, tails only": tails_only,
    "C2, cluster only": cb.simulate.gross_outliers(0.1, [0, -100, 0, 1], group=1),
    "C3": "C3",
}
critical = stats.chi2.isf(alpha, df=6)
squares = rng.chisquare(1, size=(20_000, 6))
anatomy = {}
for name, kind in cases.items():
    factors = factors_of(kind)
    predicted = np.mean(squares @ list(factors.values()) > critical)
    simulated = study(kind, "sample").loc["T_CPC", "rate"]
    anatomy[name] = {**factors, "predicted size": predicted, "simulated size": simulated}
anatomy = pd.DataFrame(anatomy).T
named = anatomy.rename(lambda case: f"{titles[case]} ({case})" if case in titles else case)
show(named, "Table 7.2. The factor in (7.3) for each pair of variables, and the classical size.")
book.keep("classical_cpc_sizes", anatomy)

# %% [markdown]
# So the outliers that catch the eye in Figure 7.2 don't spoil the size on their own. The predictions are limits, and run a little high for heavy tails, whose full noise doesn't show in 100 rows.
#
# The clusters do their harm to the *power*. Under *twin clusters* the second group's fourth variance grows from 4 to about 32,400 (exercise 2 finds the formula). The covariance $A = 9$, which was a correlation of 0.8, is now one of less than 0.01. Under *tails and cluster* the second variance grows from 32 to about 930, and a turn of half a degree absorbs that covariance. Either way the evidence drowns, and the classical curve is flat.
#
# ## Testing proportionality
#
# These tests look at the ratios of the variances. So outliers along an axis, which spare the size of the CPC test, are just the ones to fear.

# %%
proportional_power = curves("proportional", [0, 1.5, 3, 4.5, 6, 9, 15], ["C0", "C1", "C3", "C4"])
book.keep("proportional_power", proportional_power)

# %%
draw_curves(proportional_power, "Wald", beside="T_PROP")
figure(
    "Figure 7.4. The Wald test of proportionality, and as thin lines T_PROP (the paper's Figures 5 "
    "and 6). Look at where the curves start in the last two panels, and at the one that falls."
)

# %% [markdown]
# How can a test reject *less* as the hypothesis gets more wrong? With mild outliers, the second group's variances are 0.9 times those of $\Sigma_2$, plus 0.1 times those of $G_2$. Relative to the first group's, that is $4.6 + 0.9A$ for three variables, and $18.1$ for the fourth. The outliers have inflated one variance, and $A$ inflates the other three. At $A = 15$ the two errors cancel, and the contaminated matrices are exactly proportional. The rejections that remain come from the mixture's long tails. Stahel–Donoho lets less of the inflation through, so its dip comes early, and its curve has room to recover.
#
# ## All the sizes together
#
# Here are the left ends of all the curves, with the contaminations that each figure left out.

# %% tags=["folded"]
tables = {(name, kind): study(kind, e) for name, e in estimators.items() for kind in titles}
at_null = pd.concat(tables).unstack(1, sort=False)
at_null.index = at_null.index.map(" ".join)
sizes = at_null["rate"]
book.keep("sizes", sizes)

# %%
_, ax = plt.subplots(figsize=(8, 2.5))
cb.plots.rate_map(sizes.rename(columns=titles), marked=at_null["low"] > 2 * alpha, ax=ax)
figure(
    f"Figure 7.5. False rejections in per cent, which should all be near {100 * alpha:g}. A frame "
    "marks a rate whose whole 95% interval lies above twice that."
)

# %% [markdown]
# Why does Stahel–Donoho, the default estimator, fail with proportionality? By chapter 6, a far row counts like one at the cutoff $c$, and $c^2 = 9.5$ for four variables. So a tenth of the rows, far along one axis, add about $\varepsilon c^2 \approx 1$ to that variance, in standard units. They also lengthen the MAD, which raises their own weight, and the variance ends up near 2.5 instead of 1.
#
# If that happens in one group only, the tests see a difference in shape. Mild outliers do the same on a smaller scale. Twin clusters inflate both groups, which on average keeps them proportional. But the number of outliers in a group is $10 \pm 3$, so the two variances are rarely inflated alike. With exactly ten in each group, most of the excess rejections vanish.
#
# Mild outliers also spoil the size of the classical CPC test. They are wider in every variable at once, so the second group's $\gamma$ is 1.9 in the pairs with variable 4.
#
# ## A cluster between the axes
#
# None of the four contaminations turns the axes to speak of, so they never really try the robust CPC test. Its influence function was largest on the diagonals. So let's move a tenth of the second group by $(0, 100, 0, 35)$, which is about 18 standard deviations in both variables.
#
# We can foresee the result. The added variance of 1.5 now lies on the diagonal, so each variance and the covariance gain half of it. That makes a correlation of roughly $0.75/1.75 \approx 0.4$, which 100 rows can detect. The cure would be a weight of exactly zero. So we also try `scatter="reweighted"`, which drops the far rows and takes the covariance of the rest.

# %%
between = cb.simulate.gross_outliers(0.1, [0, 100, 0, 35], group=1)
sample = cb.simulate.sample(null, [100, 100], distribution=between, rng=seed)
names = {"sample": "classical", "stahel_donoho": "Stahel–Donoho", "reweighted": "reweighted"}

blocks = {}
for estimator, name in names.items():
    V = cb.cpc_test(sample, scatter=estimator, rng=seed).scatters[1]
    blocks[name] = V[np.ix_([1, 3], [1, 3])]  # variables 2 and 4 of the second group
    correlation = V[1, 3] / np.sqrt(V[1, 1] * V[3, 3])
    print(f"{name}: the correlation is {correlation:.2f}")
ignored = cb.cpc_test(sample, scatter="reweighted", rng=seed).ignored
print(f"The reweighted scatter ignores {len(ignored)} rows; 10 were moved.")

# %%
_, ax = plt.subplots(figsize=(7, 3.2))
ax.scatter(sample.data[1][:, 1], sample.data[1][:, 3], s=10, marker="^", color="0.7")
turn = np.linspace(0, 2 * np.pi, 400)
circle = stats.chi.ppf(0.95, df=2) * np.array([np.cos(turn), np.sin(turn)])
ax.plot(*(np.diag(np.sqrt([32, 4])) @ circle), "k:", label="the true matrix")
for (name, block), style in zip(blocks.items(), ["-", "--", "-."]):
    ax.plot(*(np.linalg.cholesky(block) @ circle), style, label=name)
arrow = {"arrowstyle": "<-", "color": "0.3"}
ax.annotate("", (22, 7.7), (29, 10.15), arrowprops=arrow)
ax.set(xlim=(-30, 30), ylim=(-13, 13), aspect="equal", xlabel="variable 2", ylabel="variable 4")
ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
figure(
    "Figure 7.6. The second group's 95% ellipses, all drawn about the origin. The arrow points to "
    "the cluster, far outside the picture. The classical ellipse reaches for it, Stahel–Donoho's "
    "leans toward it, and the reweighted one ignores it."
)

# %%
turned = pd.DataFrame({name: study(between, e)["rate"] for e, name in names.items()})
show(turned, "Table 7.3. False rejections with a cluster between the axes.")
book.keep("between_axes", turned)

# %% [markdown]
# Each outlier's pull is bounded, but ten of them pull the same way. That is a bias, so more rows would only make the false rejection surer. The reweighted scatter drops them, and its tests count only the rows that remain. But a cut works only on outliers that are *far*. Heavy tails overlap the bulk, and the wild rows that survive the cut keep their full weight.

# %% tags=["folded"]
cut = study("C1", "reweighted", count=2 * quarter).loc["T_CPC"]
say(
    f"Under heavy tails the CPC test with the reweighted scatter rejects {cut['rate']:.0%} of true "
    f"hypotheses (95% interval {cut['low']:.0%} to {cut['high']:.0%})."
)

# %% [markdown]
# ## Back to the bank notes
#
# The trailing notes of Figure 7.1 form a cluster that lies between the axes too, and it is near. So we should expect the cut to miss it. Let's test the two measurements of that figure with every estimator. For comparison, we also remove the notes under the dotted line.

# %%
bulk = cb.Groups.from_frame(measured.query("diagonal >= 139"), by="status")
attempts = {
    "classical": (notes, "sample"),
    "Stahel–Donoho": (notes, "stahel_donoho"),
    "S-estimator": (notes, "s"),
    "reweighted": (notes, "reweighted"),
    "classical, without the cluster": (bulk, "sample"),
}
rows = {}
for name, (groups, estimator) in attempts.items():
    test = cb.cpc_test(groups, scatter=estimator, rng=seed)
    V = test.scatters[groups.names.index("forged")]
    correlation = V[0, 1] / np.sqrt(V[0, 0] * V[1, 1])
    rows[name] = {"forged notes' correlation": correlation, "pvalue": test.pvalue}
    for row in test.ignored:
        print(f"{name} ignores note {row}:", measured.loc[row].to_dict())
on_notes = pd.DataFrame(rows).T
show(on_notes, "Table 7.4. Do genuine and forged notes have common axes?")
book.keep("bank_notes", on_notes)

# %% [markdown]
# The forged notes owe their positive correlation to the cluster. Stahel–Donoho lets part of the pull through, and the S-estimator, whose weights fall smoothly to zero, much less. The reweighted scatter keeps the whole cluster, and drops only one *genuine* note: the blue dot that lies among the forged ones. That makes the genuine ellipse thinner and its axes surer, so this estimator gives the smallest p-value of all.
#
# So don't trust a single test on such data. Run several, and find out why they disagree. For the bulk of the notes, no difference in the axes is found. What evidence there is comes from the cluster. [Chapter 8](08_beyond_normality.ipynb) returns to such subpopulations.
#
# ## What to conclude
#
# At the 5% level, with 100 rows to a group, and in longer runs than Figure 7.5's:
#
# | outliers | classical tests | with Stahel–Donoho |
# | --- | --- | --- |
# | none | T_CPC and Wald hold the level; T_PROP rejects about 8% | Wald holds it; T_CPC rejects about 6%, and T_PROP 9% |
# | heavy tails | all reject about 40% or more | all reject too often, from about 6% (Wald) to 12% (T_PROP) |
# | clusters along an axis | proportionality loses its size, and CPC its power | proportionality loses its size; CPC keeps its size and some power |
# | mild outliers | all lose their size | proportionality loses its size |
# | a cluster between the axes | all fail | all fail; the reweighted scatter copes if the cluster is far |
#
# - Read a power curve from its left end. Rejections count as power only if the size is right.
# - The Wald test gives fewer false rejections than $T_\mathrm{PROP}$.
# - A simulation vouches only for the cases in it. Use the influence function to find the case that would hurt most, and add it.
#
# ## Exercises
#
# **1. Derive.** A share $\varepsilon$ of the rows is $s$ times as spread out as the rest. Find $\gamma$ of (7.2). For $s = 3$, which share is the worst?

# %% [markdown] tags=["solution"]
# A row is a normal one times a factor that is 1 or $s$. That multiplies second moments by $1 - \varepsilon + \varepsilon s^2$, and fourth moments by $1 - \varepsilon + \varepsilon s^4$. So
#
# $$\gamma = \frac{1 + \varepsilon(s^4 - 1)}{\big(1 + \varepsilon(s^2 - 1)\big)^2}.$$
#
# The derivative of its logarithm vanishes where $(s^2 + 1)\big(1 + \varepsilon(s^2 - 1)\big) = 2\big(1 + \varepsilon(s^4 - 1)\big)$, that is at $\varepsilon = 1/(s^2 + 1)$. For $s = 3$ this is 0.1: our heavy tails have the worst share there is.

# %% [markdown]
# **2. Implement** the covariance matrix that the classical test sees under (7.1). The clean rows have the mean 0 and the matrix `clean`. The outliers have the mean `centre` and the matrix `wild`.


# %% tags=["starter"]
def mixture_covariance(clean, wild, centre, share):
    # Begin with the mixture's mean and its second moments.
    return None


# %% tags=["check"]
book.check(
    mixture_covariance(
        np.array([[30, 10], [10, 20]]), np.diag([80, 140]), np.array([20, -10]), 0.1
    ),
    [[71, -9], [-9, 41]],
    hint="The outliers move the mean too. Can they change a covariance, or only variances?",
)


# %% tags=["solution"]
def mixture_covariance(clean, wild, centre, share):
    return (1 - share) * clean + share * wild + share * (1 - share) * np.outer(centre, centre)


# %% tags=["hidden-test"]
mine = mixture_covariance(np.diag([4, 8, 12]), np.diag([8, 4, 20]), np.array([4, 0, 8]), 0.25)
np.testing.assert_allclose(mine, [[8, 0, 6], [0, 7, 0], [6, 0, 26]], atol=1e-9)

# %% [markdown]
# **3. Implement** a prediction of the classical CPC test's power for clean data, with $n$ rows to a group. Put the true correlations into the left side of (7.3). That gives the *non-centrality* of the test's $\chi^2$ (`stats.ncx2`). Then compare with Figure 7.3.


# %% tags=["starter"]
def predicted_power(A, n, level):
    # Only one of the pairs of axes departs from CPC, but the test looks at them all.
    return None


# %% tags=["check"]
book.check(
    predicted_power(3, 100, 0.05),
    0.238,
    atol=0.005,
    hint="Compare g₁ with g₂, and count the degrees of freedom.",
)


# %% tags=["solution"]
def predicted_power(A, n, level):
    r = A / np.sqrt(32 * 4)
    return stats.ncx2.sf(stats.chi2.isf(level, df=6), df=6, nc=n * r**2 / 2)


# %% tags=["hidden-test"]
np.testing.assert_allclose(predicted_power(2, 400, 0.05), 0.419, atol=0.005)
np.testing.assert_allclose(predicted_power(4, 200, 0.01), 0.539, atol=0.005)

# %% [markdown]
# **4. Investigate.** Under heavy tails, the classical CPC test rejects more often than the robust one at $A = 3$. Is it the more powerful test? Make the contest fair: run `study` for the classical test at a smaller `level`, at which its size is about that of the robust test. Then compare their power.

# %% tags=["solution"]
contest = cpc_power.loc["C1", :, :, "T_CPC"]["rate"].unstack("estimator")
gaps = {}
for level in alpha / 4.0 ** np.arange(1, 8):
    size = study("C1", "sample", level=level).loc["T_CPC", "rate"]
    gaps[level] = abs(size - contest.loc[0, "robust"])
stricter = min(gaps, key=gaps.get)
contest["classical, stricter"] = [
    study("C1", "sample", "CPC", A, level=stricter).loc["T_CPC", "rate"] for A in contest.index
]
show(contest, f"Rejections of CPC under heavy tails; the stricter level is {stricter:.0e}.")
fair, rival = contest["classical, stricter"], contest["robust"]
say(
    f"At like sizes, the classical test finds A = 6 in {fair[6]:.0%} of the samples, and the robust "
    f"one in {rival[6]:.0%}. A stricter level can mend the size, but the sample covariance stays as "
    "noisy as it was."
)

# %% [markdown]
# **5. Investigate.** The S-estimator (`scatter="s"`) also gives far rows a weight of exactly zero. Does that rescue the tests of proportionality from the far cluster of C2, and from the mild outliers of C4? Compare with its own size for clean data, and mind the Monte Carlo error.

# %% tags=["solution"]
with_s = {kind: study(kind, "s", count=min(quarter, 200)) for kind in ["C0", "C2", "C4"]}
rates = pd.DataFrame({kind: table["rate"] for kind, table in with_s.items()})
show(rates.rename(columns=titles), "False rejections with the S-estimator.")
for kind in ["C2", "C4"]:
    above = with_s[kind]["low"] > with_s["C0"]["high"]
    if above["Wald"] or above["T_PROP"]:
        say(f"{kind}: no. The tests still reject clearly more often than for clean data.")
    else:
        say(f"{kind}: the 95% intervals overlap the clean ones, so these samples show no harm.")
low, high = with_s["C0"].loc["T_PROP", ["low", "high"]]
say(f"Mind its size for clean data, too: that of T_PROP lies between {low:.0%} and {high:.0%}.")

# %% [markdown]
# ## Checking the paper
#
# Boente, Pires and Rodrigues (2009) give their study as curves, and print four numbers from it: the sizes of the tests of proportionality for clean data. They note that the mild outliers break those tests. With their estimator, we find that the twin clusters do too, as do *tails and cluster*, which they try only on the CPC test. The cluster between the axes is our addition.

# %%
clean = pd.DataFrame({name: study("C0", e)["rate"] for name, e in estimators.items()})
as_printed = alpha == 0.05 and scatter == "stahel_donoho"
compare("boente/sizes", clean, replications=replications, applies=as_printed)

# %% [markdown]
# ## References
#
# - Boente, G., Pires, A. M. and Rodrigues, I. M. (2009). Robust tests for the common principal components model. *Journal of Statistical Planning and Inference* 139, 1332–1347.
