# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 7. What robustness buys, and where it fails
#
# Among a hundred forged Swiss bank notes, thirteen trail away from the rest, with unusually short diagonals. Can we trust a test that compares the covariance matrices of genuine and forged notes, when an eighth of one group are outliers?
#
# We ask two things of a test. It should rarely reject a true null hypothesis: its *Type I error rate*, also called its *size*, should stay near the nominal level $\alpha$. We then say that the test *keeps its level*. And it should often reject a false one, that is, it should have high *power*. Outliers can ruin either. The theory of [chapter 6](06_robust_tests.ipynb) can't tell us how badly, because it is asymptotic, and because the influence function describes only a vanishingly small fraction of outliers. For a hundred observations, ten of them outliers, we have to simulate.
#
# In this chapter we repeat the simulation study of Boente, Pires and Rodrigues (2009), and explain its results. We then add a case of our own, which the robust tests handle badly, and return to the bank notes. By the end you will be able to run such a study, to read a power curve, and to predict from a picture of the outliers which test they will mislead.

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
replications = 500  # samples for each rate; the power of the robust tests takes a quarter as many
scatter = "stahel_donoho"  # the robust estimator; or "reweighted" or "s", which are slower
alpha = 0.05
seed = 0
n_jobs = 2  # worker processes; the results don't depend on it

# %% [markdown]
# Here are two measurements of the notes: the width of the bottom margin, and the length of the diagonal.

# %%
measured = cb.datasets.load("banknotes")[["status", "bottom", "diagonal"]]
notes = cb.Groups.from_frame(measured, by="status")

# %%
ax = cb.plots.robust_ellipses(notes, scatter=scatter, unit="mm", rng=seed)
ax.axhline(138.95, color="0.6", linestyle=":")
figure(
    "Figure 7.1. The thirteen forged notes below the dotted line tilt their group's classical "
    "principal axis (dashed) away from that of the genuine notes. The classical test of common "
    f"principal components gives p = {cb.cpc_test(notes).pvalue:.2f}. Can we believe it?"
)

# %% [markdown]
# ## The design of the study
#
# We study chapter 6's three tests: $T_\mathrm{CPC}$, which tests common principal components (CPC), and the Wald test and $T_\mathrm{PROP}$, which test proportionality. Each comes in a classical version, based on the sample covariance matrices, and a robust one, based by default on the Stahel–Donoho estimator.
#
# There are two groups, each with 100 observations of four variables. The first has the covariance matrix $\Sigma_1 = \operatorname{diag}(16, 8, 2, 1)$. Under the null hypothesis the second has $\Sigma_2 = 4\Sigma_1$, so that the matrices have common axes and are also proportional. To study power we make the null hypothesis false, by an amount $A$.
#
# - To depart from CPC, we give variables 2 and 4 of the second group the covariance $A$. Their correlation is then $A/\sqrt{32 \cdot 4}$, so $A = 9$ means a correlation of 0.8.
# - To depart from proportionality, we make the second group's first three variances $4 + A$ times those of the first group. The factor for the fourth stays at 4.
#
# Next we add outliers. Each observation of group $h$ is replaced, with probability $\varepsilon = 0.1$, by a draw from some other distribution $G_h$:
#
# $$x \sim (1 - \varepsilon)\, \operatorname{normal}(0, \Sigma_h) + \varepsilon\, G_h. \tag{7.1}$$
#
# This mixture is the *contamination model*, or *gross-error model*, of robust statistics. The paper uses five versions, which it calls C0 to C4. The names are ours.
#
# | contamination | outliers in the first group | outliers in the second group |
# | --- | --- | --- |
# | C0, *clean* | none | none |
# | C1, *heavy tails* | multiplied by 3 | multiplied by 3 |
# | C2, *tails and shift* | multiplied by 3 | shifted by $-100$ in variable 2, and by 1 in variable 4 |
# | C3, *twin shifts* | shifted by 300 in variable 4 | shifted by 600 in variable 4 |
# | C4, *mild outliers* | none | normal, with the variances 160, 80, 20 and 145 |
#
# An observation multiplied by 3 has the covariance matrix $9\Sigma_h$, so C1 is the *contaminated normal distribution* of Tukey (1960). Under C1 both groups still have the same kind of elliptical distribution, as the paper's assumption A1 requires. Under C2, C3 and C4 they don't. The authors designed C2 to disturb the Type I error rate of the CPC test, and C3 to reduce its power.
#
# Throughout, **our hypotheses concern the uncontaminated matrices** $\Sigma_h$. A rejection at $A = 0$ counts as a Type I error, whatever the outliers have done to the covariance matrices of the mixtures.

# %%
design = cb.simulate.robust_study_covariances
null = design("CPC", 0)
titles = {
    "C0": "clean",
    "C1": "heavy tails",
    "C2": "tails and shift",
    "C3": "twin shifts",
    "C4": "mild outliers",
}
rng = np.random.default_rng(seed)
examples = {}
for kind in ["C1", "C2", "C3", "C4"]:
    examples[kind] = cb.simulate.sample(null, [100, 100], distribution=kind, rng=rng)

# %%
_, axes = plt.subplots(1, 4, figsize=(9.5, 2.8))
for ax, (kind, sample) in zip(axes, examples.items()):
    for name, x, marker in zip(["first", "second"], sample.data, "o^"):
        ax.scatter(x[:, 1], x[:, 3], s=10, marker=marker, alpha=0.6, label=name)
    ax.set(title=f"{titles[kind]} ({kind})", xlabel="variable 2")
axes[0].set_ylabel("variable 4")
axes[3].legend(title="group", loc="center left", bbox_to_anchor=(1, 0.5))
figure(
    "Figure 7.2. One sample under each contamination. Note the different scales. The two middle "
    "panels both have distant outliers along an axis. Before reading on, guess which of them "
    "causes more Type I errors in the classical test of CPC."
)

# %% [markdown]
# ## Estimating one error rate
#
# A simulation study is a loop. To estimate the Type I error rate of the CPC test under heavy tails, we draw samples in which CPC holds, test each of them, and count the rejections.


# %%
def heavy_tailed(covariance):
    x = rng.multivariate_normal(np.zeros(4), covariance, size=100)
    is_outlier = rng.random(100) < 0.1
    x[is_outlier] *= 3
    return x


estimators = {"classical": "sample", "robust": scatter}
rejections = {"classical": 0, "robust": 0}
for _ in range(40):
    groups = cb.Groups.from_arrays({"1": heavy_tailed(null[0]), "2": heavy_tailed(null[1])})
    for name, estimator in estimators.items():
        if cb.cpc_test(groups, scatter=estimator).pvalue <= alpha:
            rejections[name] += 1
print("Type I errors in 40 samples:", rejections)

# %% [markdown]
# At the 5% level we would expect two rejections in 40 samples, so something is badly wrong with the classical test. But forty samples are too few to judge the robust one. As in [chapter 5](05_closed_test_simulation.ipynb), a simulated rate has the *Monte Carlo standard error* $\sqrt{\text{rate}\,(1 - \text{rate})/\text{samples}}$. It takes about 500 samples, the number that the paper uses, to estimate a rate near 5% to within two percentage points.
#
# The library runs the same loop in batches, for all three tests at once, and gives a 95% confidence interval for each rate. We start every call from the same seed. The cases that we compare then use *common random numbers*, so that the differences between their rates have a smaller Monte Carlo error.


# %%
@cache
def study(kind, estimator, hypothesis="CPC", A=0, count=replications, level=alpha):
    """The rejection rates of the three tests, when the matrices depart from `hypothesis` by A."""
    options = {"replications": count, "alpha": level, "rng": seed, "n_jobs": n_jobs}
    return cb.simulate.robust_test_rates(
        design(hypothesis, A), [100, 100], distribution=kind, scatter=estimator, **options
    ).table


show(
    study("C1", "sample"),
    f"Table 7.1. Type I error rates of the classical tests under heavy tails, from {replications} "
    "samples, with the ends of their 95% confidence intervals.",
)

# %% [markdown]
# ## Testing common principal components
#
# A *power curve* shows the rejection rate as the departure $A$ grows. Its left end, at $A = 0$, is the Type I error rate. A good test starts at $\alpha$ and climbs steeply. We need the left end precisely, to compare it with $\alpha$, but a rougher estimate will do for the rest. So beyond $A = 0$ we give the robust tests, which are slow, a quarter as many samples.

# %%
quarter = (replications + 3) // 4


def power_curves(hypothesis, departures, kinds):
    counts = {"classical": replications, "robust": quarter}
    tables = {}
    for kind, name, A in itertools.product(kinds, estimators, departures):
        if A == 0:  # the curves for both hypotheses start from the same matrices
            tables[kind, name, A] = study(kind, estimators[name])
        else:
            tables[kind, name, A] = study(kind, estimators[name], hypothesis, A, counts[name])
    return pd.concat(tables, names=["kind", "estimator", "A"]).sort_index()


cpc_power = power_curves("CPC", [0, 3, 6, 9], ["C0", "C1", "C2", "C3"])
book.keep("cpc_power", cpc_power)


# %% tags=["folded"]
def draw_curves(power, tests):
    """Draw a row of panels for each test, with a column for each contamination."""
    height = 0.8 + 2.2 * len(tests)
    fig, axes = plt.subplots(len(tests), 4, figsize=(9.5, height), sharex=True, sharey=True)
    kinds = power.index.unique("kind")
    for ax, (test, kind) in zip(axes.flat, itertools.product(tests, kinds)):
        for name, style, colour in zip(estimators, ["o--", "s-"], ["black", "C0"]):
            curve = power.loc[kind, name, :, test]
            ax.plot(curve["rate"], style, color=colour, markersize=4, label=name)
            ax.fill_between(curve.index, curve["low"], curve["high"], fc=colour, alpha=0.15)
        ideal = power.loc["C0", "classical", :, test]["rate"]
        ax.plot(ideal, ":", color="C1", label="classical, on clean data")
        ax.axhline(alpha, color="0.6", linewidth=1, label=f"α = {alpha}")
        ax.set(xlabel="departure A", ylabel=f"rejection rate of {test}", ylim=(0, 1.03))
        ax.label_outer()
    for ax, kind in zip(axes.flat, kinds):
        ax.set_title(f"{titles[kind]} ({kind})")
    fig.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)


samples_used = (
    f"The bands are 95% confidence intervals. Each point rests on {replications} samples, or on "
    f"{quarter} for the robust tests at A > 0."
)

# %%
draw_curves(cpc_power, ["T_CPC"])
figure(
    "Figure 7.3. Power curves of the CPC test, as in the paper's Figure 4. A good test starts on "
    f"the grey line, and follows the dotted one. {samples_used}"
)

# %% [markdown]
# Let's read the panels from left to right, for the default parameters.
#
# - With *clean* data the two tests are nearly indistinguishable. The robust test costs very little power, as its efficiency led us to expect.
# - With *heavy tails* the classical test rejects more than half of the true null hypotheses. Its curve lies above the robust one, but we can't compare the power of two tests whose Type I error rates are so different (exercise 4).
# - With *tails and shift* the classical test rejects about half of the time, whether CPC holds or not. It tells us no more than the toss of a coin.
# - With *twin shifts* the classical test keeps its level, but has no power at all.
#
# The robust test starts much nearer to $\alpha$ and climbs in every panel, although the shifted outliers cost it a good deal of power. This is the main result of the paper's study.
#
# ## Explaining the classical test
#
# The twin shifts are by far the most extreme outliers in the study. Why do they leave the Type I error rate alone, when the harmless-looking heavy tails raise it tenfold? The classical test is built on the sample correlations between the principal components. So we first ask how much such a correlation varies, and then how the correlations of the two groups are combined.
#
# ### The sampling variance of a correlation
#
# Take two uncorrelated variables $x_j$ and $x_l$, with mean 0. Their sample covariance is the mean of $n$ products $x_j x_l$, so its variance is $\mathrm{E}[x_j^2 x_l^2]/n$. Dividing by the two variances, we find that the sample correlation has approximately the variance $\gamma/n$, where
#
# $$\gamma = \frac{\mathrm{E}[x_j^2 x_l^2]}{\mathrm{E}[x_j^2]\ \mathrm{E}[x_l^2]}. \tag{7.2}$$
#
# For an elliptical distribution, this is the constant $\sigma_1$ of the sample covariance matrix. In general it can differ between groups, and between pairs of variables. The classical test assumes that $\gamma = 1$.
#
# If the two variables are *independent*, the numerator factorises, and $\gamma = 1$ however extreme the values of either variable may be. That is the case under the twin shifts: an outlier is extreme in variable 4, and perfectly ordinary in the others. So the test keeps its level.
#
# Under heavy tails, an outlier is large in all the variables at once. They are then uncorrelated but not independent, and $\gamma = (0.9 + 0.1 \cdot 3^4)/(0.9 + 0.1 \cdot 3^2)^2 = 2.78$. The statistic tends to be nearly three times as large as the $\chi^2$ distribution allows for, and a larger sample is no remedy.
#
# ### Which group's variance matters?
#
# Under *tails and shift* the groups have different values of $\gamma$, so we need to know how the test combines them. Equation (6.9) of [chapter 6](06_robust_tests.ipynb) gave the contribution of one pair of axes to $T_\mathrm{CPC}$ as
#
# $$\min_\theta \sum_h n_h(r_h - g_h\theta)^2, \qquad g_h = \frac{\lambda_{hj} - \lambda_{hl}}{\sqrt{\lambda_{hj}\lambda_{hl}}}.$$
#
# Here $r_h$ is the sample correlation of group $h$ on the true axes, $g_h$ measures the elongation of its ellipse, and $\theta$ is a rotation of the axes. For two groups of $n$ observations, we can draw this. The sample is a point $\sqrt{n}\,(r_1, r_2)$ in a plane. The correlations that a rotation can explain form a line through the origin, in the direction $(g_1, g_2)$. The minimum over $\theta$ is the squared distance from the point to that line.
#
# Let's draw 300 such points for variables 2 and 4, in three situations: clean data, heavy tails in the first group only, and those same tails together with the shifted outliers in the second group, which is C2. For the middle one we write our own *sampler*, a function that draws the observations of one group.


# %%
def tails_only(rng, covariances, group, shape):
    x = rng.multivariate_normal(np.zeros(4), covariances[group], shape)
    if group == 0:
        x[rng.random(shape) < 0.1] *= 3
    return x


def gamma_and_elongation(x, pair):
    """The values of γ and g for two variables, estimated from a very large sample."""
    u, v = (x[:, pair] - x[:, pair].mean(axis=0)).T
    gamma = np.var(u * v) / (u.var() * v.var())
    g = (u.var() - v.var()) / (u.std() * v.std())
    return gamma, g


situations = {"clean": "C0", "tails in the first group": tails_only, "tails and shift": "C2"}
correlations, elongations = {}, {}
for name, kind in situations.items():
    large = cb.simulate.sample(null, [30_000, 30_000], distribution=kind, rng=seed).data
    elongations[name] = [gamma_and_elongation(x, (1, 3))[1] for x in large]
    samples = np.reshape(large, (2, 300, 100, 4))  # group, sample, observation, variable
    correlations[name] = stats.pearsonr(samples[..., 1], samples[..., 3], axis=-1).statistic

# %%
_, axes = plt.subplots(1, 3, figsize=(9, 3.5), sharex=True, sharey=True)
half_width = stats.norm.isf(alpha / 2)
for ax, name in zip(axes, situations):
    points = np.sqrt(100) * correlations[name]
    along = elongations[name] / np.linalg.norm(elongations[name])
    across = np.array([along[1], -along[0]])
    outside = np.abs(across @ points) > half_width
    corners = np.outer([-9, 9, 9, -9], along) + np.outer([-1, -1, 1, 1], half_width * across)
    ax.fill(*corners.T, color="0.9")
    ax.axline((0, 0), along, color="0.4", linewidth=1)
    ax.scatter(*points[:, ~outside], s=6, color="C0")
    ax.scatter(*points[:, outside], s=14, color="C1", marker="x", linewidths=1)
    ax.set(title=f"{name}\n{outside.sum()} of 300 outside the band", aspect="equal")
    ax.set(xlabel="first group: $\\sqrt{n}\\,r_1$", xlim=(-5.5, 5.5), ylim=(-5.5, 5.5))
axes[0].set_ylabel("second group: $\\sqrt{n}\\,r_2$")
figure(
    "Figure 7.4. Each point is a simulated sample in which CPC holds. Its part of T_CPC is its "
    f"squared distance from the line, and the grey band should hold {1 - alpha:.0%} of the points. "
    "A cross marks a sample that falls outside it."
)

# %% [markdown]
# With clean data the two groups are equally elongated, so the line is the diagonal, and the points have unit variance in every direction. Heavy tails in the first group stretch the cloud horizontally. Part of the extra variance lies along the line, where a rotation absorbs it, and only the rest does harm.
#
# In the last panel, the shifted outliers have made the second group very long and thin. A tiny rotation now changes its correlation a great deal, so the line is much steeper. In effect the second group dictates the common axes, as the contaminated versicolor did in chapter 6, and the first group is judged against them. Almost all of the first group's extra variance now counts. (The cloud has also moved down, because the outliers lie half a degree off the axis. That movement is nearly along the line, and does little harm.)
#
# To put this into a formula, we need the distance from the line. The vector $(g_2, -g_1)$ is perpendicular to the line, so the distance is $\sqrt{n}\,(g_2 r_1 - g_1 r_2)$ divided by the length of that vector. Under CPC this numerator is approximately normal, with mean 0 and the variance $g_2^2\gamma_1 + g_1^2\gamma_2$. The squared distance is therefore
#
# $$\frac{n\,(g_2 r_1 - g_1 r_2)^2}{g_1^2 + g_2^2} \;\sim\; \frac{g_2^2\,\gamma_1 + g_1^2\,\gamma_2}{g_1^2 + g_2^2}\ \chi^2_1. \tag{7.3}$$
#
# The factor in front of $\chi^2_1$ is a weighted mean of $\gamma_1$ and $\gamma_2$, in which **each group is weighted by the other group's elongation**. With four variables, $T_\mathrm{CPC}$ is a sum of six such terms, one for each pair of axes.
#
# This explanation makes a prediction that we can test. Of the two parts of C2, the heavy tails alone should cause many Type I errors, and the shift alone should cause none beyond $\alpha$. For each case we compute the six factors, and multiply six independent $\chi^2_1$ variables by them. The predicted error rate is the probability that the sum exceeds the critical value of $\chi^2_6$. We compare it with a simulation of the test itself. (The sampler `gross_outliers` shifts exactly a tenth of a group, whereas (7.1) leaves the number to chance.)


# %%
def factors_of(kind):
    """The factor in (7.3) for each pair of axes."""
    first, second = cb.simulate.sample(null, [50_000, 50_000], distribution=kind, rng=seed).data
    factors = {}
    for pair in itertools.combinations(range(4), 2):
        gamma1, g1 = gamma_and_elongation(first, pair)
        gamma2, g2 = gamma_and_elongation(second, pair)
        label = f"{pair[0] + 1} & {pair[1] + 1}"
        factors[label] = (g2**2 * gamma1 + g1**2 * gamma2) / (g1**2 + g2**2)
    return factors


cases = {
    "C1": "C1",
    "C2": "C2",
    "C2, tails only": tails_only,
    "C2, shift only": cb.simulate.gross_outliers(0.1, [0, -100, 0, 1], group=1),
    "C3": "C3",
}
critical_value = stats.chi2.isf(alpha, df=6)
chi_squares = rng.chisquare(1, size=(20_000, 6))
predictions = {}
for name, kind in cases.items():
    factors = factors_of(kind)
    predicted = np.mean(chi_squares @ list(factors.values()) > critical_value)
    simulated = study(kind, "sample").loc["T_CPC", "rate"]
    predictions[name] = {**factors, "predicted": predicted, "simulated": simulated}
predictions = pd.DataFrame(predictions).T

# %% tags=["folded"]
show(
    predictions.rename({kind: f"{kind}, {title}" for kind, title in titles.items()}),
    "Table 7.2. The factor in (7.3) for each pair of variables, and the Type I error rate of the "
    f"classical CPC test: as predicted from these factors, and in {replications} samples.",
)
stored_columns = {"predicted": "predicted size", "simulated": "simulated size"}
stored_index = {"C2, shift only": "C2, cluster only"}
book.keep("classical_cpc_sizes", predictions.rename(index=stored_index, columns=stored_columns))

# %% [markdown]
# The simulated rates are close to the predictions. The shifted outliers, which catch the eye in Figure 7.2, hardly raise the error rate by themselves. But they amplify the effect of the other group's heavy tails, in the three pairs that involve variable 2. (The predictions are asymptotic, and for heavy tails they are a little too high at $n = 100$.)
#
# ### Why the power is lost
#
# Under the twin shifts, the variance of variable 4 in the second group grows from 4 to about 32,400 (exercise 2 finds the formula). The covariance $A = 9$ is still there, but it now amounts to a correlation below 0.01 instead of 0.8. Under *tails and shift* the variance of variable 2 grows from 32 to about 930, and a rotation of about half a degree is enough to absorb that covariance. In both cases the outliers swamp the evidence against CPC, and the power curve is flat.
#
# ## Testing proportionality
#
# The tests of proportionality compare ratios of variances along the axes. Outliers along an axis, which left the level of the CPC test alone, inflate one of those variances. So we should expect them to cause Type I errors here. Following the paper, we replace C2 by the mild outliers of C4.

# %%
departures = [0, 1.5, 3, 4.5, 6, 9, 15]
proportional_power = power_curves("proportional", departures, ["C0", "C1", "C3", "C4"])
book.keep("proportional_power", proportional_power)

# %%
draw_curves(proportional_power, ["Wald", "T_PROP"])
figure(
    "Figure 7.5. Power curves of the two tests of proportionality, as in the paper's Figures 5 "
    f"and 6. In the last two columns, look at where the curves start. {samples_used}"
)

# %% [markdown]
# With the default parameters, the first two columns repeat what we saw for CPC: robustness costs little with clean data, and it largely repairs the damage done by heavy tails. In the last two columns, however, the Stahel–Donoho tests don't keep their level either. We shall find out why in the next section.
#
# The last column holds another surprise. How can the classical tests reject *less* often as the null hypothesis becomes more wrong? Under C4, the second group's variances are 0.9 times those of $\Sigma_2$ plus 0.1 times those of the outliers. Divided by the first group's variances, that comes to $4.6 + 0.9A$ for the first three variables, and $18.1$ for the fourth. So the outliers inflate one variance, and $A$ inflates the other three. At $A = 15$ the two effects cancel, and the contaminated matrices are exactly proportional. The rejections that remain there are due to the heavy tails of the mixture.
#
# The Stahel–Donoho estimator lets less of the inflation through. For it the cancellation comes early, between $A = 1.5$ and $A = 3$, and its curves then recover.
#
# ## Where the robust tests fail
#
# Let's collect the Type I error rates of all six tests under all five contaminations. These are the left ends of our curves, together with some combinations that the paper doesn't try.

# %% tags=["folded"]
tables = {}
for name, kind in itertools.product(estimators, titles):
    tables[name, kind] = study(kind, estimators[name])
at_null = pd.concat(tables).unstack(1, sort=False)
at_null.index = at_null.index.map(" ".join)
error_rates = at_null["rate"]
book.keep("sizes", error_rates)

# %%
_, ax = plt.subplots(figsize=(8, 2.6))
cb.plots.rate_map(error_rates.rename(columns=titles), ax=ax)
for row, column in np.argwhere(at_null["low"] > 2 * alpha):
    ax.add_patch(plt.Rectangle((column - 0.16, row - 0.36), 0.32, 0.72, fill=False, ec="C1", lw=2))
figure(
    f"Figure 7.6. Type I error rates in per cent, each from {replications} samples. All of them "
    f"should be near {100 * alpha:g}. A box marks a rate whose whole 95% confidence interval lies "
    "above twice that."
)

# %% [markdown]
# With the default parameters, the error rate of the robust CPC test stays between 5% and 10% throughout. The classical CPC test also fails under the mild outliers. These are larger in all the variables at once, and so raise the second group's $\gamma$ to 1.9 in the pairs with variable 4.
#
# But the robust tests of proportionality fail in each of the last three columns. **Under the twin shifts they are even worse than the classical tests.** To see why, we need to know what shifted outliers do to the Stahel–Donoho estimate.
#
# ### The bias from shifted outliers
#
# Work in standard units, so that every true variance is 1, and shift a fraction $\varepsilon$ of the observations by a large distance $L$ along one axis. The estimated variance along that axis is a weighted sum of squares, divided by the sum of the weights. An ordinary observation adds about 1 to both sums, on average.
#
# An outlier has the outlyingness $L/\mathrm{MAD}$, and so, by (6.4), the weight $c^2\,\mathrm{MAD}^2/L^2$. It adds almost nothing to the sum of the weights. But to the sum of squares it adds its weight times $L^2$, which is $c^2\,\mathrm{MAD}^2$ however large $L$ is. Therefore
#
# $$\text{estimated variance} \approx 1 + \frac{\varepsilon}{1 - \varepsilon}\, c^2\, \mathrm{MAD}^2. \tag{7.4}$$
#
# For four variables $c^2 = 9.5$, so each outlier counts for more than nine ordinary observations. The outliers also enlarge the MAD. It is the half-width of an interval about the median that holds half of the observations, rescaled as in chapter 6. No outlier lies in that interval, so for $\varepsilon = 0.1$ it must widen to hold $0.5/0.9 = 56\%$ of the ordinary observations. That makes the MAD 1.13, and the variance about 2.4 instead of 1.
#
# This is a calculation for large samples. Let's compare it with samples of 100, in which we vary the number of outliers.

# %%
outlier_counts = np.array([4, 7, 10, 13, 16])
variances = {"Stahel–Donoho": {}, "sample covariance": {}}
for count in outlier_counts:
    samples = rng.normal(size=(60, 100, 4))
    samples[:, :count, 3] += 300
    variances["Stahel–Donoho"][count] = cb.StahelDonoho(rng=seed).fit(samples).scatter[:, 3, 3]
    variances["sample covariance"][count] = samples[:, :, 3].var(axis=1)

epsilon = outlier_counts / 100
mad = stats.halfnorm.ppf(0.5 / (1 - epsilon)) / stats.halfnorm.ppf(0.5)
large_sample = 1 + epsilon / (1 - epsilon) * stats.chi2.ppf(0.95, df=4) * mad**2
say(
    f"With ten outliers among 100 observations, (7.4) gives {large_sample[2]:.2f}. The mean "
    f"Stahel–Donoho variance in 60 samples is {variances['Stahel–Donoho'][10].mean():.2f}."
)

# %%
_, axes = plt.subplots(1, 2, figsize=(9, 3.3))
offsets = np.linspace(-0.5, 0.5, 60)
for ax, name, unit in zip(axes, variances, [1, 3000]):
    for count, estimates in variances[name].items():
        ax.scatter(count + offsets, estimates, s=7, color="C0", alpha=0.6)
    ax.set(title=name, xlabel="number of outliers among 100 observations", xticks=outlier_counts)
    ax.set(ylabel="estimated variance (log scale)", yscale="log", ylim=(0.7 * unit, 7 * unit))
    ticks = unit * np.array([1, 2, 4, 6])
    ax.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    ax.minorticks_off()
axes[0].plot(outlier_counts, large_sample, color="C1", label="by (7.4)")
axes[0].axhline(1, color="black", linestyle=":", label="true variance")
axes[0].legend(loc="upper left")
figure(
    "Figure 7.7. The estimated variance of a variable whose true variance is 1, when some "
    "observations are shifted by 300. Each dot is one sample. Both vertical axes span a factor of "
    "ten, so equal vertical distances mean equal ratios in the two panels."
)

# %% [markdown]
# At $n = 100$, ten outliers raise the variance to about 2.2, a little short of the large-sample value. Compared with the 8,100 of the sample covariance, that is a great success. But a test of proportionality on 100 observations easily detects a variance that has doubled in one group only. That is what happens under *tails and shift*, and on a smaller scale under the mild outliers. The error is a *bias*, so larger samples would only make a Type I error more likely.
#
# The twin shifts inflate the same variance in both groups, which on average keeps the matrices proportional. The trouble here is that the number of outliers in a group is binomial, with mean 10 and standard deviation 3. One group may well have 7 outliers and the other 13. Figure 7.7 shows that their estimated variances then differ by a factor of about 1.7, *with either estimator*. The tests see only such ratios, so it doesn't help that the robust estimates are so much nearer to the truth. If we put exactly ten outliers into each group, most of the excess rejections disappear.
#
# The figure also shows why the robust tests come off worse. For a given number of outliers, the sample variance is almost constant, since the outliers alone determine it. The Stahel–Donoho estimate has its own sampling variance on top of the effect of their number.
#
# ### Outliers between the axes
#
# None of the paper's contaminations rotates the axes to speak of, so none is a severe trial of the robust CPC test. Chapter 6 showed that its influence function is largest *between* the axes. So we add a case of our own, and shift a tenth of the second group by $(0, 100, 0, 35)$. That is about 18 standard deviations in each of variables 2 and 4.
#
# We can foresee the result. By (7.4), the outliers add about 1.4 to the variance in their direction, which in standard units is the diagonal. The two variances and their covariance each gain half of that. So the estimated correlation will be near $0.7/1.7 = 0.4$, which 100 observations can detect.
#
# The cure would be to give distant outliers a weight of exactly zero. We therefore also try the *reweighted estimator*, which discards the observations that lie beyond a cutoff, and takes the covariance matrix of the others.

# %%
between_axes = cb.simulate.gross_outliers(0.1, [0, 100, 0, 35], group=1)
sample = cb.simulate.sample(null, [100, 100], distribution=between_axes, rng=seed)
labels = {"sample": "classical", "stahel_donoho": "Stahel–Donoho", "reweighted": "reweighted"}

blocks = {}
for estimator, label in labels.items():
    test = cb.cpc_test(sample, scatter=estimator, rng=seed)
    V = test.scatters[1]
    blocks[label] = V[np.ix_([1, 3], [1, 3])]  # variables 2 and 4 of the second group
    correlation = V[1, 3] / np.sqrt(V[1, 1] * V[3, 3])
    print(f"{label}: correlation {correlation:.2f}, {len(test.ignored)} observations discarded")

# %%
_, ax = plt.subplots(figsize=(7, 3.2))
ax.scatter(sample.data[1][:, 1], sample.data[1][:, 3], s=10, marker="^", color="0.7")
angles = np.linspace(0, 2 * np.pi, 400)
circle = stats.chi.ppf(0.95, df=2) * np.array([np.cos(angles), np.sin(angles)])
ax.plot(*(np.diag(np.sqrt([32, 4])) @ circle), ":", color="C1", lw=2.5, label="true matrix")
for (label, block), style in zip(blocks.items(), ["k--", "C0-", "C2-."]):
    ax.plot(*(np.linalg.cholesky(block) @ circle), style, label=label)
arrow = {"arrowstyle": "<-", "color": "0.3"}
ax.annotate("", (22, 7.7), (29, 10.15), arrowprops=arrow)
ax.set(xlim=(-30, 30), ylim=(-13, 13), aspect="equal", xlabel="variable 2", ylabel="variable 4")
ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
figure(
    "Figure 7.8. The second group's 95% ellipses in one sample, all centred at the origin. The "
    "arrow points to the ten outliers, far outside the picture. The classical ellipse stretches "
    "out to them, the Stahel–Donoho ellipse leans toward them, and the reweighted one ignores them."
)

# %%
between_rates = {}
for estimator, label in labels.items():
    between_rates[label] = study(between_axes, estimator)["rate"]
between_rates = pd.DataFrame(between_rates)
show(
    between_rates,
    f"Table 7.3. Type I error rates with outliers between the axes, from {replications} samples.",
)
book.keep("between_axes", between_rates)

# %% [markdown]
# With the default parameters, the Stahel–Donoho test of CPC now rejects about half of the true null hypotheses. The influence of each outlier is bounded, but all ten pull in the same direction. The reweighted estimator discards them, counts only the remaining observations, and brings the error rates back near the nominal level.
#
# Should we then always use the reweighted estimator? A cutoff works only for outliers that lie well beyond it. Heavy tails merge gradually into the rest of the data, and those outliers that fall short of the cutoff keep their full weight.

# %% tags=["folded"]
reweighted = study("C1", "reweighted", count=2 * quarter).loc["T_CPC"]
say(
    "Under heavy tails, the CPC test with the reweighted estimator rejects a true null hypothesis "
    f"in {reweighted['rate'] * 2 * quarter:.0f} of {2 * quarter} samples, or "
    f"{reweighted['rate']:.0%} (95% confidence interval {reweighted['low']:.0%} to "
    f"{reweighted['high']:.0%})."
)

# %% [markdown]
# ## Back to the bank notes
#
# The thirteen outlying notes of Figure 7.1 also lie between the axes of their group, and they are not very distant. So we should expect them to bias the Stahel–Donoho estimate, and to escape the cutoff of the reweighted one. Let's test CPC with every estimator. As a *sensitivity analysis*, we also run the classical test without those notes.

# %%
without_outliers = cb.Groups.from_frame(measured.query("diagonal >= 139"), by="status")
analyses = {
    "classical": (notes, "sample"),
    "Stahel–Donoho": (notes, "stahel_donoho"),
    "S-estimator": (notes, "s"),
    "reweighted": (notes, "reweighted"),
    "classical, without the 13 notes": (without_outliers, "sample"),
}
results = {}
for name, (groups, estimator) in analyses.items():
    test = cb.cpc_test(groups, scatter=estimator, rng=seed)
    V = test.scatters[groups.names.index("forged")]
    correlation = V[0, 1] / np.sqrt(V[0, 0] * V[1, 1])
    results[name] = {"forged notes' correlation": correlation, "pvalue": test.pvalue}
    for row in test.ignored:
        print(f"The {name} estimator discards row {row}:", measured.loc[row].to_dict())
results = pd.DataFrame(results).T

# %% tags=["folded"]
show(results, "Table 7.4. Do genuine and forged notes have common principal components?")
stored_index = {"classical, without the 13 notes": "classical, without the cluster"}
book.keep("bank_notes", results.rename(index=stored_index))

# %% [markdown]
# The forged notes owe their positive correlation entirely to the thirteen: without them it is negative. The Stahel–Donoho estimator lets part of their influence through. The S-estimator, whose weights fall smoothly to zero, lets through much less.
#
# The reweighted estimator keeps all thirteen, and discards only one *genuine* note, the blue dot among the forged ones in Figure 7.1. That makes the ellipse of the genuine notes thinner, so that their axes are more precisely determined. As a result this robust estimator gives the smallest p-value of all.
#
# So no single test should be trusted on such data. Run several, and if they disagree, find out why. Here we can report that no difference in the principal axes is found for the main body of the notes, and that what evidence there is comes from thirteen forgeries. Those may well be a subpopulation that deserves study, and not errors at all. [Chapter 8](08_beyond_normality.ipynb) makes a routine of testing with and without the outliers.
#
# ## What to conclude
#
# These conclusions are for the default parameters, with 100 observations in each group and a nominal level of 5%. The error rates are in Figure 7.6 and Table 7.3.
#
# - With clean data the Stahel–Donoho tests lose hardly any power. With heavy tails their Type I error rates stay at about 10% or less, while those of the classical tests are about 40% or more.
# - Shifted outliers still bias the Stahel–Donoho estimate. Along an axis they mislead the tests of proportionality, and between the axes they mislead all three tests. The reweighted estimator helps if the outliers are distant.
# - Read a power curve from its left end. A high rejection rate counts as power only if the Type I error rate is right.
# - The most conspicuous outliers need not be the most harmful. What matters is their direction, and whether they are extreme in several variables at once.
# - Of the two tests of proportionality, the Wald test makes fewer Type I errors at these sample sizes.
# - A simulation vouches only for the cases that it contains. Use the influence function to find the case that would hurt most, and include it.
#
# ## Exercises
#
# **1. Derive.** In a normal sample, a fraction $\varepsilon$ of the observations are multiplied by $s$. Find $\gamma$ in (7.2). For $s = 3$, which fraction is the worst?

# %% [markdown] tags=["solution"]
# **Solution.** An observation is a normal vector times an independent factor, which is either 1 or $s$. This multiplies the second moments by $1 - \varepsilon + \varepsilon s^2$, and the fourth moments by $1 - \varepsilon + \varepsilon s^4$. Since $\gamma = 1$ for the normal distribution,
#
# $$\gamma = \frac{1 + \varepsilon(s^4 - 1)}{\big(1 + \varepsilon(s^2 - 1)\big)^2}.$$
#
# The derivative of $\log\gamma$ vanishes where $(s^2 + 1)\big(1 + \varepsilon(s^2 - 1)\big) = 2\big(1 + \varepsilon(s^4 - 1)\big)$, that is, at $\varepsilon = 1/(s^2 + 1)$. For $s = 3$ this is 0.1. So the study's heavy tails have the worst possible fraction of outliers.

# %% [markdown]
# **2. Implement** the covariance matrix of the mixture (7.1), which is the matrix that the classical test really estimates. The ordinary observations have mean 0 and the covariance matrix `clean`. The outliers, a fraction `epsilon` of all, have the mean `shift` and the covariance matrix `outlying`.


# %% tags=["starter"]
def mixture_covariance(clean, outlying, shift, epsilon):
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
# Solution. The mean of the two matrices, plus the covariance matrix of the two means.
def mixture_covariance(clean, outlying, shift, epsilon):
    within = (1 - epsilon) * clean + epsilon * outlying
    between = epsilon * (1 - epsilon) * np.outer(shift, shift)
    return within + between


# %% tags=["hidden-test"]
answer = mixture_covariance(np.diag([4, 8, 12]), np.diag([8, 4, 20]), np.array([4, 0, 8]), 0.25)
np.testing.assert_allclose(answer, [[8, 0, 6], [0, 7, 0], [6, 0, 26]], atol=1e-9)

# %% [markdown]
# **3. Implement** a prediction of the power of the classical CPC test for clean data, with $n$ observations in each group. When CPC is slightly false, the statistic has approximately a *noncentral* $\chi^2$ distribution (`stats.ncx2`), which is that of a sum of squared normal variables whose means are not all zero. To find its noncentrality parameter, put the true correlations into the left side of (7.3). Then compare your predictions with Figure 7.3.


# %% tags=["starter"]
def predicted_power(A, n, level):
    # Only one pair of axes departs from CPC, but the test examines all of them.
    return None


# %% tags=["check"]
book.check(
    predicted_power(3, 100, 0.05),
    0.238,
    atol=0.005,
    hint="Compare g₁ with g₂, and count the degrees of freedom.",
)


# %% tags=["solution"]
# Solution. The groups are equally elongated and r₁ = 0, so the left side of (7.3) is n r₂² / 2.
def predicted_power(A, n, level):
    r2 = A / np.sqrt(32 * 4)
    critical_value = stats.chi2.isf(level, df=6)
    return stats.ncx2.sf(critical_value, df=6, nc=n * r2**2 / 2)


# %% tags=["hidden-test"]
np.testing.assert_allclose(predicted_power(2, 400, 0.05), 0.419, atol=0.005)
np.testing.assert_allclose(predicted_power(4, 200, 0.01), 0.539, atol=0.005)

# %% [markdown]
# **4. Investigate.** Under heavy tails, the classical CPC test rejects more often than the robust one at $A = 3$. Is it the more powerful test? To make the comparison fair, run `study` for the classical test at a smaller `level`, chosen so that its Type I error rate is about that of the robust test. Then compare the two power curves. This is known as comparing *size-adjusted power*.

# %% tags=["solution"]
# Solution.
comparison = cpc_power.loc["C1", :, :, "T_CPC"]["rate"].unstack("estimator")
mismatch = {}
for level in alpha / 4.0 ** np.arange(1, 8):
    error_rate = study("C1", "sample", level=level).loc["T_CPC", "rate"]
    mismatch[level] = abs(error_rate - comparison.loc[0, "robust"])
adjusted_level = min(mismatch, key=mismatch.get)
comparison["classical, adjusted"] = [
    study("C1", "sample", "CPC", A, level=adjusted_level).loc["T_CPC", "rate"]
    for A in comparison.index
]
show(comparison, f"Rejection rates under heavy tails. The adjusted level is {adjusted_level:.1g}.")
say(
    "With similar Type I error rates, the classical test detects A = 6 in "
    f"{comparison.loc[6, 'classical, adjusted']:.0%} of {replications} samples, and the robust "
    f"test in {comparison.loc[6, 'robust']:.0%} of {quarter}. A smaller level can repair the error "
    "rate, but it can't reduce the sampling variance of the sample covariance matrix."
)

# %% [markdown]
# **5. Investigate.** The S-estimator (`scatter="s"`) also gives distant outliers a weight of exactly zero. Does that protect the tests of proportionality from the shifted outliers of C2, and from the mild outliers of C4? Compare with its own Type I error rates for clean data, and allow for the Monte Carlo error.

# %% tags=["solution"]
# Solution.
count = min(quarter, 200)  # the S-estimator is slow
with_s = {kind: study(kind, "s", count=count) for kind in ["C0", "C2", "C4"]}
rates = pd.DataFrame({titles[kind]: table["rate"] for kind, table in with_s.items()})
show(rates, f"Type I error rates with the S-estimator, from {count} samples.")
for kind in ["C2", "C4"]:
    clearly_higher = with_s[kind]["low"] > with_s["C0"]["high"]
    if clearly_higher["Wald"] or clearly_higher["T_PROP"]:
        say(f"Under {kind}, a test of proportionality still rejects more than for clean data.")
    else:
        say(
            f"Under {kind}, the 95% confidence intervals of both tests overlap those for clean "
            "data, so these samples show no harm from the outliers."
        )
low, high = with_s["C0"].loc["T_PROP", ["low", "high"]]
say(
    "Protection from outliers doesn't guarantee the nominal level. For clean data, the error rate "
    f"of T_PROP has the 95% confidence interval {low:.0%} to {high:.0%}."
)

# %% [markdown]
# ## Reading the paper
#
# This chapter covers section 5 of Boente, Pires and Rodrigues (2009), and the last paragraph of section 7. [Chapter 6](06_robust_tests.ipynb) covers the rest, and lists the paper's assumptions and notation. We worked from the text of what appears to be a preprint, without its figures, so we can compare our curves only with what the authors say about theirs.
#
# Section 5.1 studies the CPC test (our Figure 7.3), and section 5.2 the tests of proportionality (our Figure 7.5). The paper's *frequency of rejection* $\pi$ is our rejection rate, and it uses both *size* and *level* for the Type I error rate. Its $e_j$ is the unit vector of variable $j$. Where it says that a contamination *breaks down* a test, it means that the level or the power is lost, and is not referring to the breakdown point.
#
# Here are the authors' conclusions, beside our results for the default parameters.
#
# | the paper concludes | we find |
# | --- | --- |
# | With 100 normal observations in each group, the asymptotic distributions nearly give the nominal level. $T_\mathrm{PROP}$ converges more slowly than the Wald statistic. | The same. The robust $T_\mathrm{PROP}$ has about twice the nominal error rate, in their study and in ours. |
# | For normal data, the robust tests lose a negligible amount of power. | The same. |
# | With outliers, the classical tests may make far too many Type I errors, or fail to detect a real difference. | The same, and (7.3) explains when the CPC test loses its level. |
# | Under mild outliers (C4) no test of proportionality keeps its level, which remains an open problem. There the robust $T_\mathrm{PROP}$ does much better than the robust Wald test. | The level is lost, as they say. $T_\mathrm{PROP}$ does reject more often than the Wald test, but it does so at $A = 0$ too. |
# | Otherwise, the robust tests remain reliable under contamination, and do better than the classical ones. | That holds for the CPC test under their contaminations, and for all three tests under heavy tails. But the robust tests of proportionality lose their level under C3, which the authors tried, and under C2, which they tried only for CPC. All three lose it with outliers between the axes. |
#
# The explanations (7.3) and (7.4), the outliers between the axes, the other estimators and the bank notes are our additions.
#
# ## Checking the paper
#
# The paper presents its study as curves, and prints only four rates from it: the Type I error rates of the tests of proportionality for clean data. Both its rates and ours are simulated, so we ask that they agree within the Monte Carlo error.

# %%
clean_rates = {name: study("C0", estimator)["rate"] for name, estimator in estimators.items()}
as_printed = alpha == 0.05 and scatter == "stahel_donoho"
compare("boente/sizes", pd.DataFrame(clean_rates), replications=replications, applies=as_printed)

# %% [markdown]
# ## Further reading
#
# Morris, White and Crowther (2019) explain how to plan and report a simulation study. Maronna et al. (2019) treat the bias of robust estimators under a fixed fraction of outliers, which lies between the influence function and the breakdown point. The bank notes are from Flury and Riedwyl (1988).
#
# ## References
#
# - Boente, G., Pires, A. M. and Rodrigues, I. M. (2009). Robust tests for the common principal components model. *Journal of Statistical Planning and Inference* 139, 1332–1347.
# - Flury, B. and Riedwyl, H. (1988). *Multivariate Statistics: A Practical Approach*. Chapman & Hall.
# - Maronna, R. A., Martin, R. D., Yohai, V. J. and Salibián-Barrera, M. (2019). *Robust Statistics: Theory and Methods (with R)*, 2nd edition. Wiley.
# - Morris, T. P., White, I. R. and Crowther, M. J. (2019). Using simulation studies to evaluate statistical methods. *Statistics in Medicine* 38, 2074–2102.
# - Tukey, J. W. (1960). A survey of sampling from contaminated distributions. In *Contributions to Probability and Statistics*, 448–485. Stanford University Press.
