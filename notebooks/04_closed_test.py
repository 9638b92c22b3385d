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
# Campbell and Mahon (1974) measured the shells of 50 male and 50 female blue crabs. Jolicoeur and Mosimann (1960) did the same for 24 painted turtles of each sex. In both species Box's M says that the sexes' covariance matrices differ, and there it stops. A biologist wants more. **Is one sex more variable? Is its variation more nearly confined to one line? Does that line point another way?**
#
# These are the size, the shape and the direction of an ellipse. Greselin and Punzo (2013) answer all three with one test and one error rate. After this chapter you can derive and fit its eight models, run and read the test, and say when its error rate holds.

# %%
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, stats

import cpcbook as cb
from cpcbook import book
from cpcbook.book import compare, explorers, figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
alpha = 0.05  # the level of the test
seed = 0  # for the random starts of the search, and one small simulation

# %%
blue = cb.datasets.load("crabs").query("species == 'blue'")
blue = blue.rename(columns={"CL": "length", "RW": "rear width"})
crabs = cb.Groups.from_frame(blue, by="sex", columns=["length", "rear width"])
try:
    shells, same_edition = cb.datasets.load("turtles"), True
except cb.DatasetUnavailable:
    shells, same_edition = cb.datasets.load("turtles_ade4"), False
    say("The paper's turtles could not be downloaded, so we use turtles_ade4. Two rows differ.")
turtles = cb.Groups.from_frame(shells, by="sex", columns=["length", "height"])
notes, flowers = cb.datasets.load("banknotes"), cb.datasets.load("iris")

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 2.7))
cb.plots.ellipses(crabs, unit="mm", ax=left).set_title("blue crabs")
cb.plots.ellipses(turtles, unit="mm", legend=False, ax=right).set_title("painted turtles")
figure(
    "Figure 4.1. Ellipses that would hold 95% of each sex. The crabs' look alike, except that one "
    "is turned. The female turtles' looks like a larger, slightly turned copy of the males'."
)

# %% [markdown]
# ## Three features of an ellipse
#
# Take the matrix $\begin{pmatrix}10 & 8\\ 8 & 10\end{pmatrix}$. Its eigenvalues are 18 and 2, and its first axis lies at 45°. The geometric mean of the eigenvalues is 6, so we can write them as $6 \cdot (3, \tfrac13)$: a size, times two numbers whose product is 1. That builds its ellipse from a circle in three steps. These numbers are variances, so the lengths in the picture change by their square roots.

# %%
steps = {
    "a circle": np.eye(2),
    "shape: stretch to (3, 1/3)": np.diag([3, 1 / 3]),
    "orientation: turn by 45°": np.array([[10, 8], [8, 10]]) / 6,
    "volume: multiply by 6": np.array([[10, 8], [8, 10]]),
}
around = np.linspace(0, 2 * np.pi, 200)
circle = np.array([np.cos(around), np.sin(around)])
_, panels = plt.subplots(1, 4, figsize=(9.5, 2.7), sharey=True)
for ax, (title, matrix) in zip(panels, steps.items()):
    ax.fill(*np.linalg.cholesky(matrix) @ circle, alpha=0.5)
    ax.set(title=title, aspect="equal", xlim=(-3.5, 3.5), ylim=(-3.5, 3.5), xlabel="$x_1$")
panels[0].set_ylabel("$x_2$")
figure("Figure 4.2. Stretching and turning keep the area. Only the last step changes it.")

# %% [markdown]
# In general there are $k$ groups and $p$ variables. Group $h$ has $n_h$ rows, of $N$ in all, and its covariance matrix is
#
# $$\Sigma_h = v_h\, Q_h \Delta_h Q_h', \qquad v_h = |\Sigma_h|^{1/p}. \tag{4.1}$$
#
# - The **volume** $v_h$ is the geometric mean of the eigenvalues $\lambda_{hj}$. It says how variable the group is, in the units of a variance.
# - The **shape** $\Delta_h$ is diagonal, with entries $\Delta_{hj} = \lambda_{hj}/v_h$ in decreasing order. It says how strongly the variation is confined to a few directions.
# - The **orientation** $Q_h$ holds the eigenvectors. It says which directions those are.


# %%
def decompose(matrix):
    values, axes = np.linalg.eigh(matrix)  # in increasing order
    volume = np.prod(values) ** (1 / len(values))
    return volume, values[::-1] / volume, axes[:, ::-1]


# %% [markdown]
# With two variables, each feature is one number. We give the shape as the *elongation*, the standard deviation along the first axis over that across it, and the orientation as that axis's slope. The sample matrix $S_h$ has the divisor $n_h$, since we use maximum likelihood throughout.


# %%
def sample_covariances(groups):
    return [np.cov(x.T, ddof=0) for x in groups.data]


def describe(groups):
    rows = {}
    for name, matrix in zip(groups.names, sample_covariances(groups)):
        volume, shape, axes = decompose(matrix)
        along, across = np.sqrt(volume * shape)
        rows[name] = volume, along / across, axes[1, 0] / axes[0, 0], along, across
    return pd.DataFrame(rows, index=["volume", "elongation", "slope", "along", "across"]).T


animals = pd.concat({"crabs": describe(crabs), "turtles": describe(turtles)})
assert np.allclose(animals.loc["crabs", "volume"], cb.fit(crabs, "VVV").volumes)
show(
    animals, "Table 4.1. The three features, and two standard deviations (mm). Volumes are in mm²."
)

# %% [markdown]
# In both species the females have the steeper slope. The male crabs have the larger volume, and the female turtles by far. But no two samples agree exactly. Which of these differences are more than chance?
#
# ## Eight models
#
# Each feature is either **E**qual in all groups or **V**ariable; to give it a V is to *free* it. A model is named by three letters, for volume, shape and orientation in that order. This family comes from cluster analysis (Celeux and Govaert 1995).
#
# **Read the Es, and skip the Vs.** An E is a claim, while a V claims nothing: that feature may differ or not. So EVV says only "same volume", VEV "same shape", and VVE "same orientation".

# %%
cb.plots.model_gallery()
figure("Figure 4.3. Two groups under each model. Its title says what the model claims.")

# %% [markdown]
# A volume takes 1 parameter. A shape takes $p-1$, since its entries multiply to 1. An orientation takes $p(p-1)/2$, one angle for each pair of axes. A model pays for an equal feature once, and for a variable one $k$ times. What it saves against VVV are the degrees of freedom of its test.


# %%
def count(model, k, p):
    total = 0
    for letter, cost in zip(model, [1, p - 1, p * (p - 1) // 2]):
        total += k * cost if letter == "V" else cost
    return total


models = ["EEE", "VEE", "EVE", "EEV", "VVE", "VEV", "EVV", "VVV"]
counts = {model: [count(model, k=2, p=2), count(model, k=3, p=4)] for model in models}
show(pd.DataFrame(counts, ["crabs", "iris"]), "Table 4.2. Parameters. Each E saves the crabs one.")

# %% [markdown]
# You know three of the models from [chapter 1](01_common_principal_components.ipynb). EEE says that the matrices are equal, VEE that they are proportional, and VVV that they are unrelated.
#
# ## Fitting them
#
# We start from chapter 1's normal log-likelihood, with the means profiled out. Up to a constant, $-2$ times the log-likelihood is $\sum_h n_h \big(\log|\Sigma_h| + \operatorname{tr} \Sigma_h^{-1} S_h\big)$. Write $\Sigma_h = v_h G_h$, and call $G_h = Q_h \Delta_h Q_h'$ the group's *form*. Its determinant is 1, so we must minimise
#
# $$F = \sum_h n_h \Big(p \log v_h + \frac{t_h}{v_h}\Big), \qquad t_h = \operatorname{tr} G_h^{-1} S_h. \tag{4.2}$$
#
# That splits the work in two. The first letter of a model restricts the volumes, and the other two restrict the forms.
#
# ### The best volumes for given forms
#
# The derivative of $F$ in $v_h$ is $n_h(p/v_h - t_h/v_h^2)$. Set it to zero for each group or, if there is only one volume, set the sum to zero:
#
# $$\text{V:}\quad \hat v_h = \frac{t_h}{p}, \qquad\qquad \text{E:}\quad \hat v = \sum_h \frac{n_h}{N}\, \frac{t_h}{p}. \tag{4.3}$$
#
# Either way, the terms $n_h t_h/\hat v_h$ add up to $Np$. They do so in every model, so they cancel when we compare a model $\mathcal M$ with VVV, whose fit is $S_h$ itself. The likelihood ratio statistic needs only volumes:
#
# $$\mathrm{LR}_{\mathcal M} = p \sum_h n_h \log\frac{\hat v_h}{|S_h|^{1/p}}. \tag{4.4}$$
#
# A wrong form must be inflated to cover the data, and LR measures by how much.


# %%
def best_volumes(forms, S, n, letter):
    p = len(S[0])
    t = np.array([np.trace(np.linalg.solve(G, S_h)) for G, S_h in zip(forms, S)])
    if letter == "V":
        return t / p
    return np.full(len(S), np.average(t / p, weights=n))


def likelihood_ratio(volumes, S, n):
    p = len(S[0])
    own = np.array([np.linalg.det(S_h) ** (1 / p) for S_h in S])
    return p * np.sum(n * np.log(volumes / own))


# %% [markdown]
# ### The best forms for given volumes
#
# Now only $\sum_h w_h t_h$ matters, with weights $w_h = n_h/v_h$. One fact does most of the work. **Among matrices $G$ of determinant 1, $\operatorname{tr} G^{-1}A$ is smallest at $G = A/|A|^{1/p}$.** To see why, note that the trace is the sum of the eigenvalues of $G^{-1}A$. They are positive, and their product is $|A|$ whatever $G$ is. Numbers with a given product have the least sum when they are all equal, and then $G$ is a multiple of $A$.
#
# **Each group has its own form (EVV, VVV).** Apply the fact to each $S_h$. So EVV rescales every sample matrix to the mean of their volumes. With 50 rows in each of two groups, $p = 2$ and volumes 2 and 6, the fitted volume is 4, and $\mathrm{LR} = 100\,(\log\frac42 + \log\frac46) = 28.8$.
#
# **All groups have one form (EEE, VEE).** Then $\sum_h w_h t_h = \operatorname{tr} G^{-1} \sum_h w_h S_h$, so $G$ is the weighted mean of the $S_h$, rescaled. For EEE the weights are as the $n_h$, and we get the pooled matrix. For VEE each group is first divided by its volume, so that a variable group doesn't drown the others.


# %%
def form_of(A):
    return A / np.linalg.det(A) ** (1 / len(A))


def own_forms(S, weights):
    return [form_of(S_h) for S_h in S]


def one_form(S, weights):
    return [form_of(np.average(S, axis=0, weights=weights))] * len(S)


# %% [markdown]
# **One shape, but each group has its own axes (EEV, VEV).** Let $d_{hj} = u_j' S_h u_j$ be the sample variance along the column $u_j$ of $Q_h$. Then
#
# $$t_h = \sum_j \frac{d_{hj}}{\Delta_j}. \tag{4.5}$$
#
# The sum of the $d_{hj}$ is $\operatorname{tr} S_h$ for any axes, and variance costs least where $\Delta_j$ is largest. So we want as much of it as possible on the first axis, as much as possible on the first two, and so on. Principal components do all that at once. Each group therefore keeps its own eigenvectors, and the $d_{hj}$ are its eigenvalues. Our fact, applied to diagonal matrices, then makes $\Delta$ the weighted mean of the groups' eigenvalues, rescaled.


# %%
def one_shape(S, weights):
    spectra = [np.linalg.eigh(S_h) for S_h in S]
    mean = np.average([values for values, _ in spectra], axis=0, weights=weights)
    return [form_of(Q @ np.diag(mean) @ Q.T) for _, Q in spectra]


# %% [markdown]
# With one volume, the weights are as the $n_h$ and one round finishes the fit. With free volumes, the forms need the volumes and the volumes need the forms, so we alternate. No step can raise $F$, and a few rounds are enough.


# %%
def alternate(best_forms, S, n, letter):
    volumes = np.ones(len(S))
    for _ in range(20):
        forms = best_forms(S, n / volumes)
        volumes = best_volumes(forms, S, n, letter)
    return likelihood_ratio(volumes, S, n)


S, n = sample_covariances(crabs), crabs.sizes
lr = {}
for letters, best_forms in {"EE": one_form, "EV": one_shape, "VV": own_forms}.items():
    for letter in "EV":
        lr[letter + letters] = alternate(best_forms, S, n, letter)

# %% [markdown]
# ### Common axes: EVE and VVE
#
# Two models remain, in which the groups have one $Q$ and their own shapes. For a given $Q$, (4.5) holds again, and each group's best shape is its own $d_h$, rescaled. But a shape must *decrease*: the first axis is to be the longest in every group. That is what sets VVE apart from the CPC model of chapter 1, in which the order may change.
#
# Suppose that a group has $d = (1, 2.5)$, out of order. Its fitted variances minimise $\sum_j (\log\lambda_j + d_j/\lambda_j)$. Each term pulls $\lambda_j$ toward $d_j$, so the two move until they meet, and the best common value is the mean, 1.75. In general every run that is out of order is replaced by its mean. This is *isotonic regression*.
#
# As for CPC, no formula gives the best $Q$. With two variables it is one angle, so we can try them all.


# %%
def lr_at(degrees, S, n, letter, ordered=True):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    Q = np.array([[c, -s], [s, c]])
    forms = []
    for S_h in S:
        d = np.diag(Q.T @ S_h @ Q)
        if ordered:
            d = optimize.isotonic_regression(d, increasing=False).x
        forms.append(form_of(Q @ np.diag(d) @ Q.T))
    return likelihood_ratio(best_volumes(forms, S, n, letter), S, n)


angles = np.arange(-45, 136, 2.5)
for letter in "EV":
    rough = angles[np.argmin([lr_at(angle, S, n, letter) for angle in angles])]
    best = optimize.minimize_scalar(lr_at, bounds=(rough - 3, rough + 3), args=(S, n, letter))
    lr[letter + "VE"] = best.fun

# %% [markdown]
# That makes eight. `cb.fit(groups, model)` does the same for any number of variables.

# %% tags=["folded"]
free = cb.fit(crabs, "VVV").loglik
library = {model: 2 * (free - cb.fit(crabs, model, rng=seed).loglik) for model in models}
ratios = pd.DataFrame({"by hand": lr, "cb.fit": library}).loc[models]
assert np.allclose(ratios["by hand"], ratios["cb.fit"], atol=1e-5)
show(ratios.round(3).T, "Table 4.3. The crabs' likelihood ratios against VVV.")

# %% [markdown]
# The ratios fall into two camps. Every model that ends in E, and so gives both sexes the same axes, costs more than 67. No other costs more than 3.3.
#
# ### Why the order matters
#
# Here are two groups at right angles. CPC fits them exactly, although nobody would say that they point the same way.

# %%
matrices = [np.diag([4, 1]), np.diag([1, 2.5])]
crossed = cb.Groups.from_covariances(matrices, [50, 50], ddof=0)
_, panels = plt.subplots(1, 3, figsize=(9, 3.1), width_ratios=[1, 1, 1.7])
for ax, model, style in zip(panels, ["CPC", "VVE"], ["--", "-"]):
    cb.plots.ellipses(crossed, cb.fit(crossed, model, rng=seed), legend=False, ax=ax)
    ax.plot(*np.sqrt(stats.chi2.ppf(0.95, 2) * matrices[1]) @ circle, "k:")
    ax.set(title=f"{model} fit", xlim=(-5.5, 5.5), ylim=(-5.5, 5.5))
    curve = [lr_at(a, matrices, crossed.sizes, "V", ordered=model == "VVE") for a in angles]
    panels[2].plot(angles, curve, color="black", linestyle=style, label=model)
panels[2].set(xlabel="first axis (degrees)", ylabel="LR", xticks=[0, 45, 90], ylim=(-1, 40))
panels[2].legend(loc="upper right", ncols=2)
figure(
    "Figure 4.4. The dotted ellipse is the second sample. VVE must make a circle of it, or else of "
    "the first, and its LR has a valley for each choice."
)

# %% [markdown]
# A fit that stops in the wrong valley overstates LR, and may reject a true model. So for EVE and VVE, `cb.fit` descends from many starts. Real data need this, as six measurements of genuine and forged Swiss bank notes show (Flury 1988).

# %% tags=["folded"]
all_six = cb.Groups.from_frame(notes, by="status")
vve, cpc, vvv = (cb.fit(all_six, model, rng=seed) for model in ("VVE", "CPC", "VVV"))
say(
    f"Only {vve.n_agreeing} of {vve.n_starts} starts reach the best VVE fit, which has LR = "
    f"{2 * (vvv.loglik - vve.loglik):.1f}. CPC has as many parameters, but LR = "
    f"{2 * (vvv.loglik - cpc.loglik):.1f}: it ranks the axes differently for the two kinds of note."
)

# %% [markdown]
# ## The closure principle
#
# We have three questions: is the volume equal (EVV), is the shape (VEV), is the orientation (VVE)? If all three features are equal, three independent tests at 5% would reject at least one with probability $1 - 0.95^3 = 14\%$. We want to hold that chance, the *familywise error rate*, at $\alpha$.
#
# EEE, VEE, EVE and EEV help, because they are the *combinations* of these three. Equal shape and equal orientation together are VEE, for example. (This needs the order: under CPC, $\operatorname{diag}(4, 1)$ and $\operatorname{diag}(1, 4)$ would have one shape and one orientation, and yet not be proportional.)

# %%
cb.plots.closure_diagram()
figure("Figure 4.5. Each hypothesis implies those below it, along the arrows.")

# %% [markdown]
# Give each model a *local* p-value, from the $\chi^2$ distribution of $\mathrm{LR}_{\mathcal M}$. The *closed test* of Marcus, Peritz and Gabriel (1976) rejects a hypothesis only if its local test rejects, and so do those of all the hypotheses that imply it. To declare the volumes different, we must reject all four models that begin with E. A hypothesis counts as implying itself, so the *adjusted* p-value is
#
# $$\operatorname{adjusted}(\mathcal M) = \max\{\,\operatorname{local}(\mathcal H) : \mathcal H \text{ implies } \mathcal M\,\}. \tag{4.6}$$
#
# Why does that work? Let $\mathcal T$ be the model that has an E for just those features that are truly equal. It is true, and it implies every true hypothesis. So we can't reject any true hypothesis unless the local test of $\mathcal T$ rejects, and
#
# $$\Pr(\text{any false rejection}) \le \Pr\big(\operatorname{local}(\mathcal T) \le \alpha\big). \tag{4.7}$$
#
# We don't know which model $\mathcal T$ is, and we need not. Seven tests are run, but one of them guards all the errors. The selected model has a V for each of the three questions that is rejected.


# %%
def implies(strict, loose):
    return all(a == "E" or b == "V" for a, b in zip(strict, loose))


local, adjusted = {}, {}
for model in models[:-1]:
    local[model] = stats.chi2.sf(lr[model], df=count("VVV", 2, 2) - count(model, 2, 2))
for model in local:
    adjusted[model] = max(local[other] for other in local if implies(other, model))

questions = {"volume": "EVV", "shape": "VEV", "orientation": "VVE"}
selected = "".join("V" if adjusted[model] <= alpha else "E" for model in questions.values())

# %%
crab_test = cb.closed_test(crabs, alpha=alpha, rng=seed)
assert crab_test.selected == selected
assert np.allclose(crab_test.table["adjusted_pvalue"].drop("VVV"), list(adjusted.values()))
table = crab_test.table[["lr", "df", "pvalue", "adjusted_pvalue"]]
show(table, f"Table 4.4. The closed test on the crabs selects {selected}.")

# %% [markdown]
# Follow the volume. "Same volume" is the row EVV, whose local p-value is 0.07. But EEV implies EVV and has the larger p-value 0.20, so that becomes the adjusted one. Such is the price of asking three questions.
#
# ### When the error rate holds
#
# The bound (4.7) is exact, but its right side is $\alpha$ only if $\mathrm{LR}_{\mathcal T}$ really is $\chi^2$. That takes normal data, large groups and **distinct eigenvalues in every group**. A round group has no axes of its own.
#
# Take $\operatorname{diag}(4, 1)$ against $I$, for which VVE is true. The first group fixes the axes. The second sample departs from a circle by two independent normal errors, each scaled to variance 1: $a$, the difference of its variances, and $b$, its covariance. VVE can fit only $b = 0$ and, because of the order, only $a \ge 0$. LR is the squared distance from that half-line: $1$ at $(2, 1)$, but $4 + 1$ at $(-2, 1)$.

# %%
critical = stats.chi2.isf(alpha, df=1)
a, b = np.random.default_rng(seed).normal(size=(2, 1000))
rejected = b**2 + np.minimum(a, 0) ** 2 > critical

# %%
_, ax = plt.subplots(figsize=(6.5, 3.8))
for chosen, marker, colour, label in [
    (~rejected, ".", "0.75", "not rejected"),
    (b**2 > critical, "o", "C0", "rejected, as χ²₁ expects"),
    (rejected & (b**2 <= critical), "^", "C1", "rejected because of the order"),
]:
    ax.plot(a[chosen], b[chosen], marker, color=colour, markersize=4, label=label)
ax.plot([0, 4], [0, 0], color="black", linewidth=3, label="what VVE can fit")
ax.set(xlabel="a: unequal variances", ylabel="b: covariance", aspect="equal", ylim=(-4, 4))
ax.legend(loc="center left", bbox_to_anchor=(1, 0.8))
figure("Figure 4.6. The errors of 1,000 round samples. The orange ones are the excess.")

# %% [markdown]
# So LR is $\chi^2_1$ on the right and $\chi^2_2$ on the left, an even mixture. But the test takes its critical value from $\chi^2_1$ alone.

# %%
in_theory = (stats.chi2.sf(critical, df=1) + stats.chi2.sf(critical, df=2)) / 2
study = cb.simulate.closed_test_rates(
    [np.diag([4, 1]), np.eye(2)], [300, 300], replications=2000, alpha=alpha, rng=seed
)
say(
    f"At a nominal {alpha:.1%}, the mixture rejects the true VVE with probability {in_theory:.1%}. "
    f"The library's test, on 2,000 samples of 300 rows a group, gives {study.local.rate['VVE']:.1%}."
)

# %% [markdown]
# More rows don't mend this. Be wary of a difference in orientation when a group has two nearly equal eigenvalues.
#
# [Chapter 2](02_plr_decomposition.ipynb)'s test of $\beta = 0$ has an edge too, but there the half-line $\beta \ge 0$ is the *larger* model. Samples on the left gain nothing from it, so their LR is 0, and $\chi^2_1$ rejects too seldom.
#
# ## The crabs and the turtles
#
# Their ellipses are far from round, so we can answer the opening questions.


# %% tags=["folded"]
def verdict(test):
    pvalues = test.table["adjusted_pvalue"]
    listed = ", ".join(f"{feature} {pvalues[model]:.2g}" for feature, model in questions.items())
    return f"{test.conclusion} The adjusted p-values are: {listed}."


turtle_test = cb.closed_test(turtles, alpha=alpha, rng=seed)
ratio = animals.loc["turtles", "female"] / animals.loc["turtles", "male"]
say(
    f"Crabs. {verdict(crab_test)}",
    f"Turtles. {verdict(turtle_test)} The females have {ratio.volume:.1f} times the males' volume: "
    f"{ratio.along**2:.1f} times their variance along the line, and {ratio.across**2:.1f} across it.",
)
book.keep("crabs_selected", crab_test.selected)
book.keep("turtles_selected", turtle_test.selected)

# %% [markdown]
# What marks the crabs' sexes is the *line* from small to large. A millimetre more of length goes with 0.41 mm more of rear width in females, and 0.28 mm in males. That is a turn of only 6°, but the direction of so thin an ellipse is known to half a degree. Two tempting readings go too far.
#
# **"One shape, so both sexes keep equally close to their line."** The female turtles scatter more about theirs. They also span more sizes, and the elongation is the ratio of the two. For scatter, read the column `across` of Table 4.1.
#
# **"Another orientation, so proportions change with size in another way."** Make a copy of the male crabs, each 17% wider. Its proportions change with size exactly as theirs do.

# %%
males = crabs.data[0]
twins = {"males": males, "wider": males * [1, 1.17]}
for scale, change in {"In millimetres": np.asarray, "On logarithms": np.log}.items():
    pair = cb.Groups.from_arrays({name: change(x) for name, x in twins.items()})
    say(f"{scale}. {verdict(cb.closed_test(pair, alpha=alpha, rng=seed))}")

# %% [markdown]
# In millimetres, merely being wider turns the line. On logarithms it only shifts the mean, so that is where to ask about *allometry* ([chapter 3](03_allometry.ipynb)). The real crabs differ there too, with slopes of 0.96 for females and 0.78 for males. Exercise 5 tries the turtles.
#
# ## Iris: three groups, four variables
#
# The iris data of Fisher (1936) hold four measurements of 50 flowers from each of three species. Means are not our subject, so we take them out.

# %%
iris = cb.Groups.from_frame(flowers, by="species")
unrelated = cb.fit(iris, "VVV")

# %%
_, panels = plt.subplots(2, 3, figsize=(9, 5))
for ax, pair in zip(panels.flat, itertools.combinations(iris.variables, 2)):
    cb.plots.ellipses(iris, variables=pair, centred=True, unit="cm", legend=False, ax=ax)
    ax.set(xlim=(-1.9, 1.9), ylim=(-1.5, 1.5))
figure(
    "Figure 4.7. Setosa (blue), versicolor (orange) and virginica (green). Setosa's ellipses are "
    "the smallest. They point another way, except in the two panels on the right."
)

# %% [markdown]
# A pair of variables shows only a shadow of a four-dimensional shape. The eigenvalues show all of it. Since $\log\lambda_{hj} = \log v_h + \log\Delta_{hj}$, groups of one shape have parallel curves on a logarithmic scale.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3))
for h, style in enumerate(["o-", "^-", "s-"]):
    left.plot([1, 2, 3, 4], unrelated.volumes[h] * unrelated.shapes[h], style, label=iris.names[h])
    right.plot([1, 2, 3, 4], unrelated.shapes[h], style)
left.set(yscale="log", xticks=[1, 2, 3, 4], xlabel="axis", ylabel="eigenvalue (cm²)")
right.set(yscale="log", xticks=[1, 2, 3, 4], xlabel="axis", ylabel="eigenvalue ÷ volume")
for ax, ticks in [(left, [0.01, 0.03, 0.1, 0.3]), (right, [0.2, 0.5, 1, 2, 5])]:
    ax.set_yticks(ticks, map(str, ticks))
    ax.minorticks_off()
left.legend()
figure(
    "Figure 4.8. Divided by their volumes, the curves nearly agree on the two long axes. On the "
    "shortest, virginica has 2.2 times versicolor's value. Is that more than chance?"
)

# %%
result = cb.closed_test(iris, alpha=alpha, rng=seed)
book.keep("iris_selected", result.selected)
book.keep("iris_table", result.table)
say(verdict(result))

# %%
cb.plots.closure_diagram(result)
figure(
    "Figure 4.9. The closed test on iris: local p-values, adjusted ones in brackets, and rejected "
    "hypotheses in grey. Only the shape is in any doubt."
)

# %% [markdown]
# Virginica has nearly three times the volume of setosa. The first axes tell what the orientations mean: setosa varies almost wholly in its sepals, while in the other two species long sepals go with long petals.

# %% tags=["folded"]
first_axes = pd.DataFrame([Q[:, 0] for Q in unrelated.orientations], iris.names, iris.variables)
show(first_axes.assign(volume=unrelated.volumes), "Table 4.5. First axes, and volumes (cm²).")

# %% [markdown]
# The verdict on shape is a close call (exercise 6). Yet in chapter 1, proportional matrices lost 48 against CPC, also on 6 degrees of freedom. That compared variances along *common* axes, which don't fit these species. The test of VEV lets each use its own, and its LR is only 11.3.
#
# ## Bank notes: a test is not a criterion
#
# One hundred genuine and one hundred forged notes were measured along their left and right edges.

# %%
edges = cb.Groups.from_frame(notes, by="status", columns=["left", "right"])
edge_test = cb.closed_test(edges, alpha=alpha, rng=seed)
book.keep("notes_selected", edge_test.selected)
genuine, forged = describe(edges)["volume"]
say(
    verdict(edge_test),
    f"The genuine notes have {genuine / forged:.2f} times the forged ones' volume.",
)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.9), width_ratios=[1, 1.3])
cb.plots.ellipses(edges, unit="mm", ax=left)
cb.plots.closure_diagram(edge_test, ax=right)
figure(
    "Figure 4.10. The genuine notes have the larger ellipse, and a few lie well outside it. They "
    "were measured to 0.1 mm, so darker points stand for several notes."
)

# %% [markdown]
# An information criterion would choose a model too. It adds to $-2$ times the log-likelihood a penalty for every parameter: 2 for AIC, 3 for AIC3, $\log N$ for BIC and $1 + \log N$ for CAIC. The smallest sum wins.

# %% tags=["folded"]
tests = {"crabs": crab_test, "turtles": turtle_test, "iris": result, "bank notes": edge_test}
choices = pd.DataFrame({"closed test": {name: test.selected for name, test in tests.items()}})
for criterion in ["aic", "aic3", "bic", "caic"]:
    choices[criterion.upper()] = [test.table[criterion].idxmin() for test in tests.values()]
show(choices, "Table 4.6. The model that each rule selects.")

# %% [markdown]
# The criteria disagree on the crabs and the notes. AIC frees a parameter as soon as it lowers LR by 2, which a $\chi^2_1$ does by chance 16% of the time. So it frees the notes' orientation, where BIC does not. Criteria are for choosing a useful model. To *claim* a difference, use the test, whose error rate you set.
#
# That rate assumes normal data, which Mardia's (1970) tests of skewness and kurtosis check.

# %%
cb.mardia_test(edges, alpha=alpha)

# %% [markdown]
# The genuine notes have heavy tails: their kurtosis is four standard errors too high. Without their two farthest points that falls to one, and the ratio of volumes to 1.40. [Chapter 8](08_beyond_normality.ipynb) gives a test that allows for such tails.
#
# ## Try it
#
# How far must two groups of 50 differ before the test notices? In a running notebook, the sliders under the figure change the second group. Set the volume to 1 and find the smallest turn that is noticed. Then look for a setting in which EEE is rejected, but no single feature is.

# %%
explorers.two_ellipses()
figure("Figure 4.11. One matrix is twice the other. At 5%, only the volume is freed.")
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
# - The closed test turns "the matrices differ" into a sentence about volume, shape and orientation. Finish that sentence with the sizes of the differences, in the subject's own units.
# - The chance of wrongly freeing any feature is at most about $\alpha$, for large normal groups whose eigenvalues are distinct. One round group turned 5% into 10%, however many the rows.
# - An E means "no difference found". Small groups earn Es cheaply; [chapter 5](05_closed_test_simulation.ipynb) measures the power.
# - The selected model's own local test can reject it. That is evidence that something more differs, but not of what. The result's `conclusion` then says so.
# - Shape and orientation depend on the units of the variables (exercises 1 and 4). Use one unit for all of them, or logarithms.
# - Heavy tails make the test reject too often. Chapter 5 measures that, and chapter 8 repairs it.
#
# ## Exercises
#
# **1. Derive.** A change of units turns every $S_h$ into $D S_h D$, with $D$ diagonal. Show that the likelihood ratios of EEE, VEE and EVV don't change. Where does the argument fail for VEV?

# %% [markdown] tags=["solution"]
# Replace each $\Sigma_h$ by $D \Sigma_h D$ as well. The trace of $\Sigma_h^{-1} S_h$ stays the same, and every log-determinant gains $2\log|D|$, which cancels in a ratio. So LR is unchanged, *provided that the new matrices still obey the model*. Equal matrices stay equal, proportional ones stay proportional, and equal determinants stay equal.
#
# Equal shapes don't stay equal. The matrices $\operatorname{diag}(4, 1)$ and $\operatorname{diag}(1, 4)$ have one shape. Double the first variable, and they become $\operatorname{diag}(16, 1)$ and the circle $\operatorname{diag}(4, 4)$.

# %% [markdown]
# **2. Implement** a closed test that needs only the questions' own p-values, however many they are. Give each combination of questions Bonferroni's local p-value: their smallest p-value times their number, or 1 if that is less. Return the adjusted p-values (4.6), in the order given. This is known as *Holm's method*.


# %% tags=["starter"]
def holm(pvalues):
    # itertools.combinations(range(3), 2) lists the pairs among three questions.
    return None


# %% tags=["check"]
book.check(
    [holm([0.04, 0.01, 0.03]), holm([0.6, 0.7])],
    [[0.06, 0.03, 0.06], [1, 1]],
    hint="A question is implied by every combination that holds it, of any size.",
)


# %% tags=["solution"]
def holm(pvalues):
    adjusted = np.zeros(len(pvalues))
    for size in range(1, len(pvalues) + 1):
        for members in itertools.combinations(range(len(pvalues)), size):
            local = min(1, size * min(pvalues[i] for i in members))
            for i in members:
                adjusted[i] = max(adjusted[i], local)
    return adjusted


# %% tags=["hidden-test"]
np.testing.assert_allclose(holm([0.2, 0.011, 0.5, 0.01]), [0.4, 0.04, 0.5, 0.04])
np.testing.assert_allclose(holm([0.9, 0.1, 0.8]), [1, 0.3, 1])

# %% [markdown]
# **3. Implement** isotonic regression without SciPy, by *pooling adjacent violators*. Read the variances from left to right, and keep a list of runs. While the last run has a larger mean than the one before it, merge the two. For $(5, 1, 2, 6)$ you should get $(5, 3, 3, 3)$.


# %% tags=["starter"]
def decreasing(d):
    # Each value starts as a run of its own, and ends as the mean of its run.
    return None


# %% tags=["check"]
book.check(
    [decreasing([5, 1, 2, 6]), decreasing([3, 2, 1]), decreasing([3, 2, 7, 1])],
    [[5, 3, 3, 3], [3, 2, 1], [4, 4, 4, 1]],
    hint="Try (3, 2, 7, 1) by hand. Is the result in order? Has it kept its sum?",
)


# %% tags=["solution"]
def decreasing(d):
    runs = []
    for value in d:
        runs.append([value])
        while len(runs) > 1 and np.mean(runs[-1]) > np.mean(runs[-2]):
            last = runs.pop()
            runs[-1].extend(last)
    return [np.mean(run) for run in runs for _ in run]


# %% tags=["hidden-test"]
np.testing.assert_allclose(decreasing([4, 3, 2, 11, 1, 2]), [5, 5, 5, 5, 1.5, 1.5])
np.testing.assert_allclose(decreasing([9, 1, 4]), [9, 2.5, 2.5])

# %% [markdown]
# **4. Investigate.** Express the crabs' rear width in tenths of a millimetre. Which likelihood ratios change? Does the verdict?

# %% tags=["solution"]
tenths = blue.copy()
tenths["rear width"] *= 10
rescaled = cb.Groups.from_frame(tenths, by="sex", columns=crabs.variables)
rescaled_test = cb.closed_test(rescaled, alpha=alpha, rng=seed)
show(pd.DataFrame({"mm": crab_test.table["lr"], "0.1 mm": rescaled_test.table["lr"]}).T)
male, female = describe(rescaled).elongation
say(
    f"In millimetres the test selects {crab_test.selected}, and in tenths {rescaled_test.selected}. "
    "Only EEE, VEE and EVV keep their ratios. The two ellipses point different ways, so one stretch "
    f"makes the males' plumper (elongation {male:.0f}) and the females' thinner ({female:.0f}). A "
    "statement about shape or orientation holds only in the units in which it was made."
)

# %% [markdown]
# **5. Investigate.** Are the female turtles more variable only because they are larger? On logarithms, variation is relative to size. Repeat the analysis with `log=True`. What does a slope of 1 mean there?

# %% tags=["solution"]
logs = cb.Groups.from_frame(shells, by="sex", columns=turtles.variables, log=True)
male, female = describe(logs).loc["male"], describe(logs).loc["female"]
say(
    verdict(cb.closed_test(logs, alpha=alpha, rng=seed)),
    f"The ratio of the volumes falls from {ratio.volume:.1f} to {female.volume / male.volume:.1f}, "
    "so size explains a part of it. A slope of 1 means that height keeps its proportion to length. "
    f"The females have {female.slope:.2f} and the males {male.slope:.2f}: large females are nearly "
    "scaled copies of small ones, while large males are flatter for their length.",
)

# %% [markdown]
# **6. Investigate.** Setosa looks the odd one out. Does the evidence against one shape weaken without it? Explain by Figure 4.8.

# %% tags=["solution"]
two_species = cb.Groups.from_frame(flowers.query("species != 'setosa'"), by="species")
say(
    verdict(cb.closed_test(two_species, alpha=alpha, rng=seed)),
    "It grows. LR hardly moves, from 11.3 to 11.0, but has 3 degrees of freedom instead of 6. On the "
    "short axes setosa lies between the others, and so diluted their difference. An E never shows "
    "that a feature is equal. But we chose this pair after seeing the data, so confirm it on new ones.",
)

# %% [markdown]
# ## Checking the paper
#
# `compare` sets our numbers beside those that Greselin and Punzo (2013) print, and stops the notebook if one differs without a known reason. No difference changes a conclusion.
#
# The paper writes $\lambda_h$ for $v_h$ and $\Gamma_h$ for $Q_h$. Its Figures 1 to 5 are our 4.3, 4.1, 4.5, 4.7 and 4.9, and its Figures 6 and 7 are our 4.10. Its Tables 4 and 6 decompose iris and the bank notes.


# %% tags=["folded"]
def decomposition(groups):
    table = cb.fit(groups, "VVV").table
    table.index = [f"{group} {axis}" for group, axis in table.index]
    return table.rename(columns={name: f"q{j}" for j, name in enumerate(groups.variables, 1)})


compare("greselin_punzo/table_4", decomposition(iris))

# %%
compare("greselin_punzo/table_6", decomposition(edges))

# %% [markdown]
# Its Tables 5, 7, 8 and 9 are the closed tests of iris, the bank notes, the crabs and the turtles.


# %% tags=["folded"]
def as_printed(test):
    return test.table.eval("minus_2_loglik = -2 * loglik")


compare("greselin_punzo/table_5", as_printed(result))

# %%
compare("greselin_punzo/table_7", as_printed(edge_test))

# %%
compare("greselin_punzo/table_8", as_printed(crab_test))

# %%
compare("greselin_punzo/table_9", as_printed(turtle_test), applies=same_edition)

# %% [markdown]
# ## References
#
# - Campbell, N. A. and Mahon, R. J. (1974). A multivariate study of variation in two species of rock crab of genus *Leptograpsus*. *Australian Journal of Zoology* 22, 417–425.
# - Celeux, G. and Govaert, G. (1995). Gaussian parsimonious clustering models. *Pattern Recognition* 28, 781–793.
# - Fisher, R. A. (1936). The use of multiple measurements in taxonomic problems. *Annals of Eugenics* 7, 179–188.
# - Flury, B. (1988). *Common Principal Components and Related Multivariate Models*. Wiley, New York.
# - Greselin, F. and Punzo, A. (2013). Closed likelihood ratio testing procedures to assess similarity of covariance matrices. *The American Statistician* 67, 117–128.
# - Jolicoeur, P. and Mosimann, J. (1960). Size and shape variation in the painted turtle: a principal component analysis. *Growth* 24, 339–354.
# - Marcus, R., Peritz, E. and Gabriel, K. R. (1976). On closed testing procedures with special reference to ordered analysis of variance. *Biometrika* 63, 655–660.
# - Mardia, K. V. (1970). Measures of multivariate skewness and kurtosis with applications. *Biometrika* 57, 519–530.
