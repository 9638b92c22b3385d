# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 4. A closed test: volume, shape or orientation?
#
# Box's M says *that* covariance matrices differ. Greselin and Punzo (2013) ask *how*. An ellipse has a size, a shape and a direction, and groups may share any of the three. That makes eight models, and one test chooses among them with a single error rate.
#
# After this chapter you can fit the eight models, run and read the closed test, and say why it holds its level. On the way we reproduce the paper's Tables 1 to 9 and redraw its Figures 1 to 7.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, stats

import cpcbook as cb
from cpcbook.book import compare, explorers, figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
alpha = 0.05  # the level of the test
seed = 0  # for the random starts of the search

# %%
blue = cb.datasets.load("crabs").query("species == 'blue'")
crabs = cb.Groups.from_frame(blue, by="sex", columns=["RW", "CL"])
try:
    shells, same_edition = cb.datasets.load("turtles"), True
except cb.DatasetUnavailable:
    shells, same_edition = cb.datasets.load("turtles_ade4"), False
    say("The paper's turtles could not be downloaded, so we use turtles_ade4. Two rows differ.")
turtles = cb.Groups.from_frame(shells, by="sex", columns=["length", "height"])

_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 2.7))
cb.plots.ellipses(crabs, variables=["CL", "RW"], unit="mm", ax=left).set_title("blue crabs")
cb.plots.ellipses(turtles, unit="mm", legend=False, ax=right).set_title("painted turtles")
figure(
    "Figure 4.1. Ellipses that would hold 95% of each sex (the paper's Figure 2). For the crabs, "
    "RW is the rear width and CL the length of the carapace."
)

# %% [markdown]
# The two crab ellipses look alike, except that one is turned. The female turtles' ellipse looks like a larger, slightly turned copy of the males'. Could we defend those impressions?
#
# ## Three features of an ellipse
#
# As in [chapter 1](01_common_principal_components.ipynb), there are $k$ groups and $p$ variables, and group $h$ has $n_h$ rows and covariance matrix $\Sigma_h$. Take the overall size out of its eigenvalues:
#
# $$\Sigma_h = v_h\, Q_h \Delta_h Q_h', \qquad v_h = |\Sigma_h|^{1/p}. \tag{4.1}$$
#
# The **volume** $v_h$ is the geometric mean of the eigenvalues. The **shape** $\Delta_h$ is the diagonal matrix of the eigenvalues divided by $v_h$, in decreasing order. The **orientation** $Q_h$ holds the eigenvectors. (The paper writes $\lambda_h$ for $v_h$ and $\Gamma_h$ for $Q_h$.)


# %%
def decompose(covariance):
    values, axes = np.linalg.eigh(covariance)
    volume = stats.gmean(values)
    return volume, values[::-1] / volume, axes[:, ::-1]


iris = cb.Groups.from_frame(cb.datasets.load("iris"), by="species")
volume, shape, _ = decompose(iris.covariances[0])
print(f"setosa: volume {volume:.3f}, shape {shape.round(3)}")

# %%
cb.plots.scatter_matrix(iris, unit="cm")
figure("Figure 4.2. Fisher's iris data, 50 flowers of each species (the paper's Figure 4).")

# %% [markdown]
# `cb.fit(groups, "VVV")` decomposes every group. Its table has one row to an axis, whose loadings are `q1` to `q4` below. `compare` sets our numbers beside the printed ones, and stops the notebook if one differs without a known reason.


# %%
def decomposition(groups):
    table = cb.fit(groups, "VVV").table
    table.index = [f"{group} {axis}" for group, axis in table.index]
    return table.rename(columns={name: f"q{j}" for j, name in enumerate(groups.variables, 1)})


compare("greselin_punzo/table_4", decomposition(iris))

# %% [markdown]
# The volumes range over a factor of almost three, while the shapes are much alike.
#
# ## Eight models
#
# Each feature is either **E**qual in all groups or **V**ariable; to give it a V is to *free* it. A model is named by three letters, for volume, shape and orientation in that order.

# %%
cb.plots.model_gallery()
figure("Figure 4.3. Two groups under each model, and what differs (the paper's Figure 1).")

# %% [markdown]
# A volume takes 1 parameter, a shape $p-1$, and an orientation $p(p-1)/2$. A model pays for an equal feature once, and for a variable one $k$ times. What it saves against VVV are the degrees of freedom of its test.

# %%
models = ["EEE", "VEE", "EVE", "EEV", "VVE", "VEV", "EVV", "VVV"]


def count(model, k, p):
    costs = 1, p - 1, p * (p - 1) // 2
    return sum(cost * (k if letter == "V" else 1) for cost, letter in zip(costs, model))


overview = pd.DataFrame({"parameters": [count(model, k=3, p=4) for model in models]}, models)
overview["df"] = overview.loc["VVV", "parameters"] - overview["parameters"]
overview["fit"] = ["iterative" if m in ("VEE", "EVE", "VVE", "VEV") else "formula" for m in models]
known = {"EEE": "equal", "VEE": "proportional", "VVE": "ordered CPC", "VVV": "unrelated"}
overview["also called"] = [known.get(model, "") for model in models]
show(overview, "Table 4.1. The models for iris, with k = 3 and p = 4 (the paper's Tables 1 and 2).")

# %% [markdown]
# ## Fitting them
#
# We assume normal data and use maximum likelihood, so $S_h$ is the sum of squares divided by $n_h$. VVV simply takes $\hat\Sigma_h = S_h$. At the maximum of any other model $M$, the likelihood ratio statistic against VVV needs only determinants:
#
# $$\mathrm{LR}_M = \sum_h n_h \log\frac{|\hat\Sigma_h^M|}{|S_h|}. \tag{4.2}$$
#
# When the orientation is free, each group keeps its own axes and only the eigenvalues change. EEV averages them. EVV rescales them to the average volume. VEV alternates between the best shape for given volumes and the best volumes for a given shape.

# %%
n = iris.sizes
own = np.linalg.eigvalsh(iris.covariances)[:, ::-1]  # one row of eigenvalues to a group
volumes = stats.gmean(own, axis=1, keepdims=True)
fitted = {"EEV": n @ own / n.sum(), "EVV": own / volumes * (n @ volumes / n.sum())}
for _ in range(20):
    shared = n @ (own / volumes) / n.sum()
    volumes = (own / shared).mean(axis=1, keepdims=True)
fitted["VEV"] = volumes * shared

for model, values in fitted.items():
    by_hand = n @ np.log(values / own).sum(axis=1)
    library = 2 * (cb.fit(iris, "VVV").loglik - cb.fit(iris, model).loglik)
    print(f"{model}: LR = {by_hand:7.3f} by hand, {library:7.3f} from cb.fit")

# %% [markdown]
# ### VVE is not CPC
#
# Both give all groups the same axes. But a shape has decreasing entries, so VVE also demands that the *first* axis is the longest in every group, the second the next, and so on. CPC lets the order change.
#
# For given axes $Q$, the variances along them are $d_h = \operatorname{diag}(Q' S_h Q)$. CPC takes these as they are. VVE takes the closest decreasing sequence, which replaces any run that is out of order by its mean (*isotonic regression*). With two variables, $Q$ is one angle, and we can try them all.

# %%
crossed = cb.Groups.from_covariances([np.diag([4, 1]), np.diag([1, 2.5])], [50, 50], ddof=0)


def lr_at(degrees, ordered):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    Q, total = np.array([[c, -s], [s, c]]), 0
    for size, S in zip(crossed.sizes, crossed.covariances):
        d = np.diag(Q.T @ S @ Q)
        values = optimize.isotonic_regression(d, increasing=False).x if ordered else d
        total += size * np.log(values.prod() / np.linalg.det(S))
    return total


# %%
angles = np.linspace(-45, 135, 181)
_, axes = plt.subplots(1, 3, figsize=(9, 3.1), width_ratios=[1, 1, 1.7])
for ax, model, style in zip(axes, ["CPC", "VVE"], ["--", "-"]):
    cb.plots.ellipses(crossed, cb.fit(crossed, model, rng=seed), legend=False, ax=ax)
    ax.set(title=f"{model} fit", xlim=(-5.5, 5.5), ylim=(-5.5, 5.5))
    axes[2].plot(angles, [lr_at(a, model == "VVE") for a in angles], "k" + style, label=model)
axes[2].set(xlabel="angle of the first axis (degrees)", ylabel="LR", xticks=[0, 45, 90])
axes[2].legend(loc="upper right", ncols=2)
axes[2].margins(y=0.2)
figure(
    "Figure 4.4. Two groups at right angles. CPC fits them exactly. VVE must turn one of them "
    "into a circle, and has a local optimum for each choice."
)

# %% [markdown]
# Those local optima are a trap. A fit that stops in the wrong valley overstates LR, and may reject a true model. So for EVE and VVE, `cb.fit` searches: it descends from the pooled axes, each group's axes, the CPC axes and random ones, and then from reorderings of the best.

# %%
notes = cb.datasets.load("banknotes")
all_six = cb.Groups.from_frame(notes, by="status")
vve, cpc, vvv = (cb.fit(all_six, model, rng=seed) for model in ("VVE", "CPC", "VVV"))
say(
    f"On six measurements of Swiss bank notes, {vve.n_agreeing} of {vve.n_starts} starts reach the "
    f"best VVE fit, with LR = {2 * (vvv.loglik - vve.loglik):.3f}. CPC, with as many parameters, "
    f"has LR = {2 * (vvv.loglik - cpc.loglik):.3f}: the order matters in real data too."
)

# %% [markdown]
# ## The closure principle
#
# We have three questions: is the volume equal (EVV), is the shape (VEV), is the orientation (VVE)? Three separate tests at level $\alpha$ would err in at least one more often than $\alpha$. The other four models are the *combinations* of these three hypotheses.

# %%
cb.plots.closure_diagram()
figure("Figure 4.5. Each hypothesis implies those that it points to (the paper's Figure 3).")

# %% [markdown]
# Give each model a *local* p-value $p_M$ from the $\chi^2$ distribution of $\mathrm{LR}_M$. The closed test rejects a hypothesis only if its local test rejects, *and* those of all the hypotheses that imply it. So its *adjusted* p-value is
#
# $$q_M = \max\{\,p_H : H \text{ implies } M\,\}. \tag{4.3}$$
#
# Why does that work? The true model holds equal exactly the features that are truly equal, so it implies every true hypothesis. To reject any of them, we must first reject the true model, and that happens with probability about $\alpha$, in large normal samples.


# %%
def implies(strict, loose):
    return all(a == "E" or b == "V" for a, b in zip(strict, loose))


free = cb.fit(iris, "VVV").loglik
lr = {model: 2 * (free - cb.fit(iris, model, rng=seed).loglik) for model in models[:-1]}
local = {model: stats.chi2.sf(lr[model], overview.loc[model, "df"]) for model in lr}
adjusted = {m: max(local[other] for other in local if implies(other, m)) for m in local}
by_hand = "".join("E" if adjusted[m] > alpha else "V" for m in ("EVV", "VEV", "VVE"))

result = cb.closed_test(iris, alpha=alpha, rng=seed)
assert result.selected == by_hand
result

# %% [markdown]
# The last four columns are information criteria (the paper's Table 3). Each adds to $-2$ times the log-likelihood a penalty for every parameter: 2 for AIC, 3 for AIC3, $\log N$ for BIC and $1 + \log N$ for CAIC, where $N = \sum_h n_h$. The smallest value wins. They choose a model too, but promise no error rate.

# %%
cb.plots.closure_diagram(result)
figure(
    "Figure 4.6. The closed test on iris: local p-values, adjusted ones in brackets, and rejected "
    "hypotheses in grey (the paper's Figure 5)."
)


# %%
def beside_the_paper(number, result, applies=True):
    ours = result.table.eval("minus_2_loglik = -2 * loglik")
    choices = ", ".join(f"{c.upper()} {ours[c].idxmin()}" for c in ("aic", "aic3", "bic", "caic"))
    say(f"{result.conclusion} The criteria choose: {choices}.")
    return compare(f"greselin_punzo/table_{number}", ours, applies=applies)


beside_the_paper(5, result)

# %% [markdown]
# Setosa stands apart in Figure 4.2, and the paper suggests a second look without it.

# %%
two_species = cb.datasets.load("iris").query("species != 'setosa'")
follow_up = cb.closed_test(cb.Groups.from_frame(two_species, by="species"), alpha=alpha, rng=seed)
say(f"For versicolor and virginica alone: {follow_up.conclusion}", *follow_up.notes)
show(follow_up.table[["lr", "df", "pvalue", "adjusted_pvalue"]])

# %% [markdown]
# At $\alpha = 0.05$, leaving setosa out gives a less simple model. The evidence against an equal shape is nearly the same as before (LR is 11.0, against 11.3), but it now rests on 3 degrees of freedom instead of 6. Setosa had diluted it.
#
# ## Three more data sets
#
# ### Bank notes
#
# One hundred genuine and one hundred forged Swiss notes were measured along their left and right edges.

# %%
edges = cb.Groups.from_frame(notes, by="status", columns=["left", "right"])
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.9), width_ratios=[1, 1.3])
cb.plots.ellipses(edges, unit="mm", ax=left)
edge_test = cb.closed_test(edges, alpha=alpha, rng=seed)
cb.plots.closure_diagram(edge_test, ax=right)
figure(
    "Figure 4.7. The bank notes and their closed test (the paper's Figures 6 and 7). The notes were "
    "measured to 0.1 mm, so darker points stand for several."
)

# %%
compare("greselin_punzo/table_6", decomposition(edges))

# %%
beside_the_paper(7, edge_test)

# %% [markdown]
# All of this assumes normal data. Mardia's tests check that by a third moment, the *skewness*, and a fourth, the *kurtosis*, which measures the weight of the tails. The library corrects both for the size of the sample. The genuine notes give cause for doubt, as the paper remarks. [Chapter 8](08_beyond_normality.ipynb) asks whether the verdict survives.

# %%
cb.mardia_test(edges)

# %% [markdown]
# ### Crabs and turtles
#
# Now we can test the impressions from Figure 4.1.

# %%
beside_the_paper(8, cb.closed_test(crabs, alpha=alpha, rng=seed))

# %%
beside_the_paper(9, cb.closed_test(turtles, alpha=alpha, rng=seed), applies=same_edition)

# %% [markdown]
# ## Try it
#
# How far must two groups of 50 differ before the test notices? In a running notebook, the sliders under the figure change the second group.

# %%
explorers.two_ellipses()
figure("Figure 4.8. Two sample covariances that differ by a factor of 2, and the verdict.")
explorers.explore(
    explorers.two_ellipses,
    volume=(0.25, 3.0, 0.05),
    elongation=(1.0, 3.5, 0.05),
    degrees=(0.0, 90.0, 5.0),
    n=(10, 500, 10),
)

# %% [markdown]
# ## What to conclude
#
# - The closed test turns "the matrices differ" into a sentence about volume, shape and orientation. The chance of wrongly freeing any feature is at most $\alpha$, in large samples.
# - An E means "no evidence of a difference", not "equal". Small groups earn Es cheaply; [chapter 5](05_closed_test_simulation.ipynb) measures the power.
# - The selected model's own local test can reject it. Then something more differs, but the data don't show what. The result says so in a note.
# - EEE, VEE and EVV don't depend on the units of the variables. The other models do, since shape and orientation do. Use one unit for all variables, or logarithms.
# - Heavy tails make the test reject far too often. [Chapter 8](08_beyond_normality.ipynb) repairs that.
#
# **Where we differ from the paper.** Only in the last digits and the one exponent marked above. No conclusion changes.
#
# ## Exercises
#
# **1.** How many parameters does VEV save against VVV with five groups and three variables? Work it out, then check with `count`.

# %% tags=["solution"]
saved = count("VVV", k=5, p=3) - count("VEV", k=5, p=3)
say(f"Four of the five shapes are saved, at p − 1 = 2 parameters each: {saved} in all.")

# %% [markdown]
# **2.** For which values of $\alpha$ does the closed test select VEE for the bank notes? Read the answer off the adjusted p-values.

# %% tags=["solution"]
q = edge_test.table["adjusted_pvalue"]
say(
    f"The volume must be rejected, so α ≥ {q['EVV']:.4f}. Shape and orientation must stand, so "
    f"α < {min(q['VEV'], q['VVE']):.4f}."
)

# %% [markdown]
# **3.** Express the crabs' rear width in tenths of a millimetre. Which likelihood ratios change?

# %% tags=["solution"]
rescaled = cb.Groups.from_frame(blue.assign(RW=10 * blue["RW"]), by="sex", columns=["RW", "CL"])
both = {"mm": crabs, "RW in 0.1 mm": rescaled}
show(pd.DataFrame({name: cb.closed_test(g).table["lr"] for name, g in both.items()}))
say("Only EEE, VEE and EVV keep their ratios: they don't refer to axes.")

# %% [markdown]
# **4.** Shuffle the species labels of iris 40 times, so that EEE is true. How often does the test select it? Are the shuffled groups normal?

# %% tags=["solution"]
flowers, rng = cb.datasets.load("iris"), np.random.default_rng(seed)
shuffles = [flowers.assign(species=rng.permutation(flowers["species"])) for _ in range(40)]
picks = [cb.closed_test(cb.Groups.from_frame(f, by="species"), alpha=alpha) for f in shuffles]
say(
    f"EEE is selected in {sum(pick.selected == 'EEE' for pick in picks)} of 40 shuffles. Each "
    "group is a mixture of three species, so it isn't normal. But its tails are not heavy, and "
    "it is heavy tails that inflate the ratios."
)

# %% [markdown]
# ## References
#
# - Greselin, F. and Punzo, A. (2013). Closed likelihood ratio testing procedures to assess similarity of covariance matrices. *The American Statistician* 67, 117–128.
# - Marcus, R., Peritz, E. and Gabriel, K. R. (1976). On closed testing procedures with special reference to ordered analysis of variance. *Biometrika* 63, 655–660.
# - Celeux, G. and Govaert, G. (1995). Gaussian parsimonious clustering models. *Pattern Recognition* 28, 781–793.
# - The data: Campbell and Mahon (1974), crabs; Jolicoeur and Mosimann (1960), turtles; Anderson (1935) and Fisher (1936), iris; Flury and Riedwyl (1988), bank notes.
