# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 5. How well does the closed test work?
#
# [Chapter 4](04_closed_test.ipynb) selected one model for each data set. With real data we never learn whether it was the right one. With simulated data we know. Greselin and Punzo (2013) drew samples from known matrices, and counted how often the test found the truth.
#
# After this chapter you can run such a study, judge its Monte Carlo error, and plan a sample size. We rerun the paper's Tables 10 and 11 and its Figure 8, and add the table that it omits.

# %%
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cpcbook as cb
from cpcbook.book import compare, figure, printed, say, show

cb.plots.use_style()

# %% tags=["parameters"]
replications = 1000  # for each row of a table; Figure 5.5 takes ten times as many
alpha = 0.05
seed = 0
n_jobs = 1  # worker processes; the results don't depend on it

# %%
blue = cb.datasets.load("crabs").query("species == 'blue'")
rng = np.random.default_rng(seed)
_, axes = plt.subplots(2, 2, figsize=(8.5, 3.9), sharex=True, sharey=True)
for ax in axes.flat:
    few = blue.groupby("sex", sort=False).sample(8, random_state=rng)
    groups = cb.Groups.from_frame(few, by="sex", columns=["CL", "RW"])
    cb.plots.ellipses(groups, unit="mm", legend=ax is axes[0, 0], ax=ax)
    ax.set(title=f"selected: {cb.closed_test(groups, alpha=alpha).selected}")
    ax.label_outer()
figure("Figure 5.1. Four draws of 8 crabs of each sex. The verdict is a random variable too.")

# %% [markdown]
# ## The design
#
# There are two groups of equal size and two variables. Then volume $v$, shape $\delta$ and orientation $\theta$ are one number each:
#
# $$\Sigma = v\, R(\theta) \operatorname{diag}(1/\delta,\ \delta)\, R(\theta)', \tag{5.1}$$
#
# where $R(\theta)$ is the rotation by $\theta$. The first group always has $v = 1$, $\delta = 0.7$ and $\theta = 0$. A study is a loop: draw, test, count.

# %%
covariance = cb.simulate.bivariate_covariance  # equation (5.1); its defaults are the first group
truth = [covariance(), covariance(volume=2)]

hits = 0
for _ in range(100):
    sample = {h: rng.multivariate_normal([0, 0], truth[h], size=50) for h in range(2)}
    hits += cb.closed_test(cb.Groups.from_arrays(sample), alpha=alpha).selected == "VEE"
print(f"The true model, VEE, was selected in {hits} of 100 samples.")

# %% [markdown]
# A rate $r$ from $B$ replications has the standard error
#
# $$\sqrt{r(1 - r)/B}, \tag{5.2}$$
#
# which is at most 0.05 for our 100, and 0.016 for the paper's 1,000. The library runs the same test on whole batches of samples, and gives each rate a 95% interval.

# %%
options = {"replications": replications, "rng": rng, "n_jobs": n_jobs}
cb.simulate.closed_test_rates(truth, [50, 50], alpha=alpha, **options)

# %% [markdown]
# ## Normal data
#
# The paper gives the second group each of three volumes, two shapes and three angles, with $N = 100$ and $N = 200$ rows in all.

# %%
designs = list(itertools.product([100, 200], [1, 2, 3], [0.7, 0.3], [0, 45, 90]))


def study(distribution):
    rows = {}
    for N, v, delta, degrees in designs:
        matrices = [covariance(), covariance(v, delta, np.radians(degrees))]
        rates = cb.simulate.closed_test_rates(
            matrices, [N // 2] * 2, distribution=distribution, alpha=alpha, **options
        )
        rows[f"N={N} v={v} δ={delta} θ={degrees}°"] = rates.table["rate"]
    return pd.DataFrame(rows).T


normal = study("normal")

# %%
true_models = [
    "EV"[v != 1] + "EV"[delta != 0.7] + "EV"[angle != 0] for _, v, delta, angle in designs
]
is_true = np.array([normal.columns == model for model in true_models])


def heat_maps(table):
    _, axes = plt.subplots(1, 2, figsize=(9, 5.2), sharey=True)
    for ax, N, half in zip(axes, [100, 200], [slice(0, 18), slice(18, 36)]):
        rates = table[half].rename(lambda label: label.split(" ", 1)[1])
        cb.plots.rate_map(rates, marked=is_true[half], ax=ax)
        ax.set(title=f"N = {N}", xlabel="selected model")


heat_maps(normal)
figure(
    "Figure 5.2. How often each model is selected from normal data, in per cent (the paper's Table "
    "10). Each row is a second group; the true model is framed, and a dot is at most 0.5."
)

# %% [markdown]
# Read a row from its frame. Mass to the left of it is mostly a lack of power: the test kept an E that should be a V. Note how hard it is to see a turn of the nearly round ellipse with $\delta = 0.7$.
#
# Our rates and the paper's both carry Monte Carlo error, so they can't agree digit for digit. We compare each pair of counts by Fisher's exact test, corrected for the 288 cells, so that a correct table fails once in a thousand runs.

# %%
compare("greselin_punzo/table_10", normal, replications=replications, applies=alpha == 0.05)

# %% [markdown]
# ## Heavy tails
#
# A multivariate $t_\nu$ row is a normal row divided by a random factor, $\sqrt{\chi^2_\nu/\nu}$. The ellipses keep their form, but the tails grow heavier as $\nu$ falls. The paper prints the results for $t_{10}$, and says that those for $t_5$ are worse.

# %%
t10 = study("t10")
heat_maps(t10)
figure("Figure 5.3. The same for t data on 10 degrees of freedom (the paper's Table 11).")
compare("greselin_punzo/table_11", t10, replications=replications, applies=alpha == 0.05)

# %% [markdown]
# The printed rows for $N = 200$ and $v = 3$ can be doubted without any simulation. More data should make a tripled volume *easier* to see.

# %%
paper = printed("greselin_punzo/table_11")["EEE"]
tripled = {
    f"{source}, N = {N}": column.filter(like=f"N={N} v=3").rename(lambda label: label[6:])
    for source, column in {"printed": paper, "ours": t10["EEE"]}.items()
    for N in (100, 200)
}
show(pd.DataFrame(tripled), "Table 5.1. How often EEE is selected although the volume is tripled.")

# %%
t5 = study("t5")
heat_maps(t5)
figure("Figure 5.4. The table that the paper omits: t data on 5 degrees of freedom.")

# %% [markdown]
# The closed test promises one thing: it rarely frees a feature that is truly equal. We call that a *false rejection*, and add up its rate in every design.


# %%
def frees_too_much(selected, true):
    return any(s == "V" and t == "E" for s, t in zip(selected, true))


is_false = np.array([[frees_too_much(m, true) for m in normal.columns] for true in true_models])
tables = {"normal": normal, "t10": t10, "t5": t5}
false = pd.DataFrame({name: (table * is_false).sum(axis=1) for name, table in tables.items()})
worst = pd.DataFrame({"EEE true, N = 100": false.iloc[0], "worst of the 36 designs": false.max()})
show(worst, f"Table 5.2. False rejections at a nominal {alpha}. Taking the worst adds some noise.")

# %% [markdown]
# ## Is the χ² approximation good?
#
# Each local p-value assumes that $\mathrm{LR}_M$ is $\chi^2$ when $M$ is true. To check, we make each model true in turn: a variable feature gets $v = 3$, $\delta = 0.3$ or $\theta = 90^\circ$. The paper shows EVV alone.

# %%
options["replications"] = 10 * replications
df, sizes, grid = cb.closed_test(groups).table["df"], {}, np.linspace(0, 10, 201)
_, axes = plt.subplots(2, 4, figsize=(9, 4.6), sharex=True, sharey=True)
for ax, model in zip(axes.flat, normal.columns[:-1]):
    second = [b if c == "V" else a for c, a, b in zip(model, (1, 0.7, 0), (3, 0.3, np.pi / 2))]
    ax.plot(grid, stats.chi2.cdf(grid, df[model]), color="0.75", linewidth=4, label="χ²")
    for N, style in {100: "--", 200: ":"}.items():
        ratios = cb.simulate.null_distribution(
            [covariance(), covariance(*second)], [N // 2] * 2, **options
        )
        ax.plot(grid, stats.ecdf(ratios[model]).cdf.evaluate(grid), style, label=f"N = {N}")
        sizes[f"N = {N}", model] = np.mean(ratios[model] > stats.chi2.isf(alpha, df[model]))
    ax.set(title=f"{model}, {df[model]} df", xlabel="LR", ylabel="distribution function")
    ax.label_outer()
axes[1, 3].legend(*ax.get_legend_handles_labels(), loc="center")
axes[1, 3].set_axis_off()
figure(
    f"Figure 5.5. Each ratio under its own model, in {10 * replications:,} samples (the paper's Figure 8)."
)

# %%
local = pd.Series(sizes).unstack(sort=False)
show(local, f"Table 5.3. How often each local test rejects its true model, at a nominal {alpha}.")
say(f"The rates run from {local.min().min():.3f} to {local.max().max():.3f}.")

# %% [markdown]
# ## What to conclude
#
# - For normal data, two variables and 50 rows a group, the $\chi^2$ approximation is good and the test keeps its promise, to within a point or two.
# - Power depends on the feature. The orientation of a nearly round group is hard to see, and an E there says little.
# - Heavy tails break the promise, and more rows don't mend it. [Chapter 8](08_beyond_normality.ipynb) explains why, and what does.
# - These designs are small. With many variables for the rows, the test rejects too often even for normal data (exercise 3).
#
# **Where we differ from the paper.** In six rows of its Table 11.
#
# ## Exercises
#
# **1.** You want to tell a false rejection rate of 0.05 from one of 0.06. How many replications make the standard error a third of that gap?

# %% tags=["solution"]
say(f"By equation (5.2), B = 0.05 · 0.95 / (0.01/3)² = {0.05 * 0.95 / (0.01 / 3) ** 2:,.0f}.")

# %% [markdown]
# **2.** Plan a study. You expect one group's variances to be 1.5 times the other's. How many rows of each give an 80% chance of selecting VEE?

# %% tags=["solution"]
options["replications"] = replications
plan = {}
for n in (50, 100, 150, 200, 300):
    rates = cb.simulate.closed_test_rates(
        [covariance(), covariance(1.5)], [n, n], alpha=alpha, **options
    )
    plan[n] = rates.table.loc["VEE"]
plan = pd.DataFrame(plan).T.rename_axis("rows in each group")
show(plan)
enough = plan.index[plan["rate"] >= 0.8]
say(f"Of these sizes, {enough[0]} is the first that will do." if len(enough) else "None is enough.")

# %% [markdown]
# **3.** Let EEE be true, with four variables and normal data. How do false rejections change from 100 rows a group down to 10?

# %% tags=["solution"]
equal, options["replications"] = [np.diag([8, 4, 2, 1])] * 2, min(replications, 400)
for n in (100, 25, 10):
    rates = cb.simulate.closed_test_rates(equal, [n, n], alpha=alpha, **options)
    print(f"{n:3} rows: {1 - rates.table.loc['EEE', 'rate']:.3f}")
say("The ratios are too large in small groups. Box's correction exists for the same reason.")

# %% [markdown]
# ## References
#
# - Greselin, F. and Punzo, A. (2013). Closed likelihood ratio testing procedures to assess similarity of covariance matrices. *The American Statistician* 67, 117–128.
