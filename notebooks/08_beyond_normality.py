# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 8. A closed test beyond normality
#
# In [chapter 5](05_closed_test_simulation.ipynb), heavy tails made the closed test find differences that weren't there. Greselin and Punzo cite remedies for three of their seven hypotheses, and leave the rest for future work. The pieces of a solution lie in the other two papers: a measure of kurtosis ([chapter 2](02_plr_decomposition.ipynb)) and the constant $\sigma_1$ ([chapter 6](06_robust_tests.ipynb)).
#
# After this chapter you can explain the failure, apply three repairs, and choose among them.

# %%
import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cpcbook as cb
from cpcbook.book import figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
replications = 1000  # for each cell of the study; at least 1/alpha
alpha = 0.05
seed = 0
n_jobs = 2  # worker processes; the results don't depend on it

# %%
notes = cb.Groups.from_frame(cb.datasets.load("banknotes"), by="status", columns=["left", "right"])


def squared_distances(x):
    residuals = x - x.mean(axis=0)
    return np.sum(residuals @ np.linalg.inv(np.cov(x.T, ddof=0)) * residuals, axis=1)


_, ax = plt.subplots(figsize=(5.5, 3.6))
expected = stats.chi2.ppf((np.arange(100) + 0.5) / 100, df=2)
for name, x, marker in zip(notes.names, notes.data, "o^"):
    ax.plot(expected, np.sort(squared_distances(x)), marker, markersize=4, label=name)
ax.axline((0, 0), slope=1, color="0.6", linewidth=1)
ax.set(xlabel="expected for normal data", ylabel="squared Mahalanobis distance")
ax.legend()
figure(
    "Figure 8.1. The bank notes of chapter 4. A few genuine notes lie much further out than normal "
    "data would. Is that why their volume seemed larger?"
)

# %% [markdown]
# ## Why heavy tails inflate the ratios
#
# A variance is an average of squares, so its own variance depends on fourth moments. The $\chi^2$ reference assumes the normal's. With heavier tails, sample covariances scatter more, and the test mistakes that for a difference.
#
# Suppose that the data are *elliptical*: their density is constant on ellipses, as for the normal, the $t$ and the leptokurtic-normal. Take $\Sigma = I$. Then two constants describe the noise of any reasonable scatter estimate $V$ in large samples:
#
# $$n \operatorname{Var} V_{jl} = \sigma_1, \qquad n \operatorname{Var} V_{jj} = 2\sigma_1 + \sigma_2, \qquad n \operatorname{Cov}(V_{jj}, V_{ll}) = \sigma_2. \tag{8.1}$$
#
# For the sample covariance, $\sigma_1 = 1 + \kappa$ and $\sigma_2 = \kappa$. Here $\kappa$ is Mardia's excess kurtosis divided by $p(p+2)$, which is zero for the normal.
#
# Now split the error $V - I$ into two uncorrelated parts. Its trace is the error in *volume*. By (8.1) the trace has the variance $p(2\sigma_1 + p\sigma_2)/n$, which is $\sigma_1 + p\sigma_2/2$ times the normal's. The rest is the error in *shape and orientation*. There $\sigma_2$ cancels, since it moves all diagonal entries together, and the variance is $\sigma_1$ times the normal's.
#
# Near the null hypothesis, a likelihood ratio is a sum of squares of these errors. Write $M^*$ for the model $M$ with its volume set free. Then $\mathrm{LR}_{M^*}$ holds the squares for shape and orientation, and $\mathrm{LR}_M - \mathrm{LR}_{M^*}$ those for volume. Divide each by its own factor:
#
# $$\frac{\mathrm{LR}_{M^*}}{\sigma_1} + \frac{\mathrm{LR}_M - \mathrm{LR}_{M^*}}{\sigma_1 + p\sigma_2/2} \;\approx\; \chi^2. \tag{8.2}$$
#
# We can watch both factors at work. The $t_{10}$ distribution has $\kappa = 1/3$.

# %%
first = cb.simulate.bivariate_covariance()
options = {"replications": replications, "rng": seed, "n_jobs": n_jobs}
lr = cb.simulate.null_distribution(
    [first, first], [1000, 1000], distribution="t10", replications=4 * replications, rng=seed
)
print(f"shape and orientation: inflated by {lr['VEE'].mean() / 2:.2f}; theory {1 + 1 / 3:.2f}")
print(f"volume: inflated by {(lr['EEE'] - lr['VEE']).mean():.2f}; theory {1 + 2 / 3:.2f}")

# %% [markdown]
# The factors don't depend on $n$, which is why more rows never help.
#
# ## Three repairs
#
# ### Estimate the kurtosis
#
# `method="elliptical"` estimates one $\kappa$ from all groups, with a small-sample factor, and applies (8.2).

# %%
n, p = notes.sizes, 2
kurtosis = np.array([np.mean(squared_distances(x) ** 2) for x in notes.data])
kappa = np.average(kurtosis * (n + 1) / (n - 1), weights=n) / (p * (p + 2)) - 1
lr = cb.closed_test(notes).table["lr"]
by_hand = lr["VEE"] / (1 + kappa) + (lr["EEE"] - lr["VEE"]) / (1 + kappa + p * kappa / 2)
print(f"κ = {kappa:.3f}, and the statistic for EEE is {by_hand:.3f}")
cb.closed_test(notes, method="elliptical", alpha=alpha)

# %% [markdown]
# ### Resample
#
# `method="bootstrap"` needs no formula. It builds a world in which the null model is true, but the tails are those of the data. Transform each group's residuals by the inverse square root of that model's fitted matrix, so that they become round (*whiten* them), pool them, draw new groups from the pool, and transform back. The p-value is the share of resampled ratios that reach the observed one.

# %%
rng = np.random.default_rng(seed)
pool = np.concatenate([x - x.mean(axis=0) for x in notes.data])  # EEE needs no whitening
resampled = []
for _ in range(999):
    S = np.array([np.cov(rng.choice(pool, size).T, ddof=0) for size in n])
    resampled.append(n @ np.log(np.linalg.det(np.average(S, 0, n)) / np.linalg.det(S)))
print(f"by hand, EEE has p = {(1 + np.sum(resampled >= lr['EEE'])) / 1000:.3f}")
cb.closed_test(notes, method="bootstrap", alpha=alpha, rng=seed)

# %% [markdown]
# The two p-values for EEE agree, up to resampling noise. And Figure 8.1 has its answer: the tails explain part of the difference in volume. Its adjusted p-value was 0.003 in chapter 4, and is now about ten times that.
#
# ### Use a robust scatter
#
# `scatter="stahel_donoho"` plugs in the matrices of chapter 6, and applies (8.2) with that estimator's constants. Those exceed their limits in small samples, so the closed test simulates them for normal groups of the actual sizes.

# %%
constants = {f"n = {n}": cb.StahelDonoho().constants(2, n) for n in (50, 100)}
constants["limit"] = cb.StahelDonoho().constants(2)
show(pd.DataFrame(constants, ["σ₁", "σ₂"]), "Table 8.1. Stahel–Donoho's constants for p = 2.")

# %% [markdown]
# ## Which repair works?
#
# We try all four tests on four kinds of data, with 50 rows a group. *Contaminated* data have a tenth of their rows three times as far out. *Gross* outliers are 4% of the first group, moved by 12 and −12 in the first two variables. Either EEE is true, or the last group has another shape, so that EVE is true.
#
# A bootstrap inside a simulation would be slow. The *warp-speed* method draws one resample from each sample, and pools these into one reference distribution.

# %%
tests = {
    "normal theory": {},
    "elliptical": {"method": "elliptical"},
    "bootstrap": {"method": "bootstrap"},
    "Stahel–Donoho": {"scatter": "stahel_donoho"},
}
base = np.diag([8, 4, 2, 1]) / np.sqrt(8)
truths = {
    (2, "EEE"): [first, first],
    (2, "EVE"): [first, cb.simulate.bivariate_covariance(delta=0.3)],
    (4, "EEE"): [base, base, base],
    (4, "EVE"): [base, base, base * [2.5, 1, 1, 1 / 2.5]],
}


def kinds_of_data(p):
    gross = cb.simulate.gross_outliers(0.04, [12, -12, 0, 0][:p])
    return {"normal": "normal", "t5": "t5", "contaminated": "C1", "gross": gross}


# %%
selections = {}
for (p, model), matrices in truths.items():
    for (kind, distribution), test in itertools.product(kinds_of_data(p).items(), tests):
        rates = cb.simulate.closed_test_rates(
            matrices,
            [50] * len(matrices),
            distribution=distribution,
            alpha=alpha,
            **tests[test],
            **options,
        )
        selections[p, model, test, kind] = rates.table["rate"]
selections = pd.DataFrame(selections).T

false = 1 - selections["EEE"] - selections["EVE"] * (selections.index.get_level_values(1) == "EVE")
power = selections[["EVE", "VVE", "EVV", "VVV"]].sum(axis=1)  # the shape is set free


# %%
def panels(rates, keys, limit):
    _, axes = plt.subplots(len(keys) // 2, 2, figsize=(9, 0.3 + len(keys)), sharey=True)
    for ax, (p, model) in zip(axes.flat, keys):
        table = pd.DataFrame(
            {k: {t: rates[p, model, t, k] for t in tests} for k in kinds_of_data(p)}
        )
        cb.plots.rate_map(table, marked=limit(table, p), ax=ax)
        ax.set_title(f"{model} true, p = {p}, k = {len(truths[p, model])}")


panels(false, sorted(truths, key=lambda key: key[1]), lambda table, p: table > 2 * alpha)
figure(
    "Figure 8.2. False rejections in per cent: the selected model frees something that is truly "
    f"equal. Rates above twice the nominal {alpha} are framed."
)


# %%
def unsound(table, p):
    return [[false[p, "EEE", test, kind] > 2 * alpha for kind in table] for test in table.index]


panels(power, [(2, "EVE"), (4, "EVE")], unsound)
figure(
    "Figure 8.3. Power in per cent: how often the difference in shape is found. A framed test also "
    "rejects too often when EEE is true, so its rate isn't to its credit."
)

# %%
for test in tests:
    worst = {kind: false.xs((test, kind), level=(2, 3)).max() for kind in kinds_of_data(2)}
    rates = ", ".join(f"{kind} {rate:.0%}" for kind, rate in worst.items())
    say(
        f"{test[0].upper() + test[1:]}. False rejections at worst: {rates}. Power at p = 2: "
        f"{power[2, 'EVE', test, 'normal']:.0%} for normal data, {power[2, 'EVE', test, 't5']:.0%} for t5."
    )

# %% [markdown]
# Under heavy tails the bootstrap keeps its level best, and pays in power: sample covariances are then simply noisy. Stahel–Donoho is less noisy, so it keeps more power, but its level is only approximate.
#
# Gross outliers in one group are a different problem from heavy tails. They really do change that group's covariance matrix, so a test of covariances isn't wrong to notice. We count a rejection as false because our question is about the other 96% of the rows. Only a robust scatter asks that question.
#
# ## The robust level drifts
#
# Stahel–Donoho bounds each outlier's pull, but a fixed *share* of outliers leaves a fixed bias. As $n$ grows, the test gains the power to detect that bias. The *S-estimator* (`scatter="s"`) is a weighted covariance too, but its weights fall to exactly zero far out.

# %%
group_sizes, drift = [50, 100, 200, 500], {}
options |= {
    "replications": max(20, replications // 4),
    "distribution": kinds_of_data(2)["gross"],
}
_, ax = plt.subplots(figsize=(6, 3.5))
for name, scatter, style in ("Stahel–Donoho", "stahel_donoho", "o-"), ("S-estimator", "s", "^--"):
    runs = [
        cb.simulate.closed_test_rates([first] * 2, [n, n], scatter=scatter, alpha=alpha, **options)
        for n in group_sizes
    ]
    drift[name] = 1 - pd.DataFrame([run.table.loc["EEE"] for run in runs], group_sizes)
    ax.plot(drift[name]["rate"], style, label=name)
    ax.fill_between(group_sizes, drift[name]["low"], drift[name]["high"], alpha=0.2)
ax.axhline(alpha, color="0.6", linewidth=1)
ax.set(xlabel="rows in each group", ylabel="false rejections", xticks=group_sizes)
ax.legend()
figure(
    "Figure 8.4. EEE is true but for 4% gross outliers in one group. The bands are 95% intervals."
)
say(
    *(
        f"{name}: {d['rate'][50]:.0%} at n = 50, {d['rate'][500]:.0%} at n = 500."
        for name, d in drift.items()
    )
)

# %% [markdown]
# The S-estimator drifts more slowly, but it drifts: ignored rows still count toward its scale. It also pays with power (exercise 3).
#
# ## The four classic data sets again

# %%
try:
    shells = cb.datasets.load("turtles")
except cb.DatasetUnavailable:
    shells = cb.datasets.load("turtles_ade4")
    say("The paper's turtles could not be downloaded, so we use turtles_ade4. Two rows differ.")
blue = cb.datasets.load("crabs").query("species == 'blue'")
classics = {
    "iris": cb.Groups.from_frame(cb.datasets.load("iris"), by="species"),
    "bank notes": notes,
    "crabs": cb.Groups.from_frame(blue, by="sex", columns=["RW", "CL"]),
    "turtles": cb.Groups.from_frame(shells, by="sex", columns=["length", "height"]),
}
verdicts = pd.DataFrame(index=list(classics), columns=list(tests), dtype=object)
with warnings.catch_warnings(action="ignore", category=cb.DataWarning):  # setosa's tied petals
    for (name, groups), test in itertools.product(classics.items(), tests):
        verdicts.loc[name, test] = cb.closed_test(
            groups, alpha=alpha, rng=seed, **tests[test]
        ).selected
show(verdicts, "Table 8.2. The selected model.")
changed = ", ".join(verdicts.index[verdicts.nunique(axis=1) > 1])
say(f"The verdict depends on the test for: {changed}." if changed else "Every verdict survives.")

# %% [markdown]
# ## Which to use
#
# | your data | use | because |
# | --- | --- | --- |
# | look normal, with many rows for each variable | the default | it has the most power |
# | heavy tails in all groups, or few rows (exercise 4) | `method="bootstrap"` | it holds its level best, at a cost in power |
# | heavy tails, and too many rows to resample | `method="elliptical"` | it is instant, and right in large samples |
# | a few gross outliers, up to about 100 rows a group | `scatter="stahel_donoho"` | it looks at the bulk (false rejections reach about 10% at 100 rows) |
# | gross outliers in larger groups | `scatter="s"`, and find out what they are | it drifts less |
#
# **What is known, and what is ours.** The two-factor correction is due to Muirhead and Waternaux (1980), and Tyler (1983) extended it to other scatter estimates. Zhang and Boos (1992) introduced the pooled bootstrap for equal matrices. Hallin and Paindaveine (2009) give tests of EEE, VEE and EVV for elliptical data, and Boente and Orellana (2004) a robust one of proportionality. Using such ideas for all seven hypotheses within a closed test, whitening by each null model's fit, and simulating the robust constants are our own combination. The evidence for it is the simulation above, not a theorem.
#
# **Where it fails.** The elliptical test and the bootstrap both assume that the groups have the *same* tails (exercise 2). The kurtosis is underestimated in small samples, so the elliptical test still rejects too often there. The robust constants are those for normal data, so heavy tails inflate that test too. And the bootstrap can't be combined with a robust scatter, since resampling creates ties.
#
# ## Exercises
#
# **1.** The $t_\nu$ distribution has $\kappa = 2/(\nu - 4)$. For $\nu = 5$ and $p = 4$, by what factors are the two parts of a ratio inflated in large samples?

# %% tags=["solution"]
kappa = 2 / (5 - 4)
say(
    f"Shape and orientation by 1 + κ = {1 + kappa:.0f}, and volume by 1 + κ + pκ/2 = "
    f"{1 + kappa + 4 * kappa / 2:.0f}. Heavy tails show up first as false differences in volume."
)

# %% [markdown]
# **2.** Let 30 rows come from $t_5$ and 200 from the normal, with the same covariance matrix. Does the bootstrap hold its level? A sampler is a function `(rng, covariances, group, shape)` that returns rows of shape `(*shape, p)`.


# %% tags=["solution"]
def unequal_tails(rng, covariances, group, shape):
    rows = rng.multivariate_normal([0, 0], covariances[group], shape)
    return rows * np.sqrt(3 / rng.chisquare(5, (*shape, 1))) if group == 0 else rows


options |= {"replications": replications, "distribution": unequal_tails}
rates = cb.simulate.closed_test_rates(
    [first] * 2, [30, 200], method="bootstrap", alpha=alpha, **options
)
say(
    f"False rejections are {1 - rates.table.loc['EEE', 'rate']:.0%}. The pool consists mostly of "
    "normal rows, so the resamples understate the noise in the small group."
)

# %% [markdown]
# **3.** What does the S-estimator cost? Compare its power with Stahel–Donoho's for clean data, when EVE is true and $p = 2$.

# %% tags=["solution"]
options |= {"replications": min(replications, 200), "distribution": "normal"}
rates = cb.simulate.closed_test_rates(
    truths[2, "EVE"], [50, 50], scatter="s", alpha=alpha, **options
)
say(
    f"It finds the difference in {rates.table['rate'][['EVE', 'VVE', 'EVV', 'VVV']].sum():.0%} of "
    f"the samples, against {power[2, 'EVE', 'Stahel–Donoho', 'normal']:.0%}. Its σ₁ is about 2.7 "
    "at p = 2, which is like throwing away six rows in ten."
)

# %% [markdown]
# **4.** In chapter 5, ten normal rows a group were too few for the $\chi^2$ reference with four variables. Does the bootstrap cope?

# %% tags=["solution"]
options |= {"replications": replications, "distribution": "normal"}
for method in "chi2", "bootstrap":
    rates = cb.simulate.closed_test_rates(
        [base] * 2, [10, 10], method=method, alpha=alpha, **options
    )
    print(f"{method}: {1 - rates.table.loc['EEE', 'rate']:.3f} false rejections")
say(
    "It errs on the safe side, and by a lot. Resamples of so few rows repeat some of them, which "
    "inflates the resampled ratios. Trust its rejections here, but expect little power."
)

# %% [markdown]
# ## References
#
# - Boente, G. and Orellana, L. (2004). Robust plug-in estimators in proportional scatter models. *Journal of Statistical Planning and Inference* 122, 95–110.
# - Giacomini, R., Politis, D. N. and White, H. (2013). A warp-speed method for conducting Monte Carlo experiments involving bootstrap estimators. *Econometric Theory* 29, 567–589.
# - Hallin, M. and Paindaveine, D. (2009). Optimal tests for homogeneity of covariance, scale, and shape. *Journal of Multivariate Analysis* 100, 422–444.
# - Muirhead, R. J. and Waternaux, C. M. (1980). Asymptotic distributions in canonical correlation analysis and other multivariate procedures for nonnormal populations. *Biometrika* 67, 31–43.
# - Tyler, D. E. (1983). Robustness and efficiency properties of scatter matrices. *Biometrika* 70, 411–420.
# - Zhang, J. and Boos, D. D. (1992). Bootstrap critical values for testing homogeneity of covariance matrices. *Journal of the American Statistical Association* 87, 425–429.
