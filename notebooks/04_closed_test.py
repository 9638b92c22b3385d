# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 4. A closed test: volume, shape or orientation?
#
# Campbell and Mahon (1974) measured the shells of 50 male and 50 female blue crabs. Jolicoeur and Mosimann (1960) did the same for 24 painted turtles of each sex. In both species, Box's M test from [chapter 1](01_common_principal_components.ipynb) rejects *homoscedasticity*, the hypothesis that the groups have one covariance matrix. But Box's M is an *omnibus* test: it responds to a difference of any kind, and does not tell us which kind it has found. All that we have learnt is that the data are *heteroscedastic*.
#
# A biologist wants to know more. **Is one sex more variable than the other? Is its variation more nearly confined to one line? Does that line point in another direction?** These are questions about the volume, the shape and the orientation of an ellipse. Greselin and Punzo (2013) answer all three with one procedure, which keeps the probability of any false finding at a level that we choose.
#
# This chapter walks through their paper. By the end of it you will be able to
#
# - split a covariance matrix into its volume, shape and orientation, and name the eight models that result;
# - carry out a closed test by hand, and prove that it controls the familywise error rate;
# - fit the eight models by maximum likelihood;
# - interpret the result for real data, and recognise when it should not be trusted.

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
alpha = 0.05  # the significance level of the closed test
seed = 0  # for the random starting points of the fits, and two small simulations

# %% [markdown]
# The text interprets the results for these default values. If you change them, the tables, the figures and the computed sentences will follow.

# %%
blue = cb.datasets.load("crabs").query("species == 'blue'")
blue = blue.rename(columns={"CL": "length", "RW": "rear width"})
crabs = cb.Groups.from_frame(blue, by="sex", columns=["length", "rear width"])
try:
    shells, same_edition = cb.datasets.load("turtles"), True
except cb.DatasetUnavailable:
    shells, same_edition = cb.datasets.load("turtles_ade4"), False
    say(
        "The paper's turtles could not be downloaded, so we use turtles_ade4, an edition in which "
        "two observations differ."
    )
turtles = cb.Groups.from_frame(shells, by="sex", columns=["length", "height"])
notes, flowers = cb.datasets.load("banknotes"), cb.datasets.load("iris")

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 2.7))
cb.plots.ellipses(crabs, unit="mm", ax=left).set_title("blue crabs")
cb.plots.ellipses(turtles, unit="mm", legend=False, ax=right).set_title("painted turtles")
figure(
    "Figure 4.1. The concentration ellipse of each sex, which would hold 95% of a normal "
    "population. The crabs' ellipses look alike, except that one is rotated. The female turtles' "
    "ellipse looks like a larger and slightly rotated copy of the males'."
)

# %% [markdown]
# ## Volume, shape and orientation
#
# Before we can test such impressions, we must say what each of the three features is. Take the matrix $\begin{pmatrix}10 & 8\\ 8 & 10\end{pmatrix}$. Its eigenvalues are 18 and 2, and its first principal axis lies at 45°. The geometric mean of the eigenvalues is $\sqrt{18 \cdot 2} = 6$, so we can write them as $6 \cdot (3, \tfrac13)$: an overall scale, times two numbers whose product is 1.
#
# This gives a recipe for building the matrix's ellipse from a circle. We stretch the circle until its variances are 3 and $\tfrac13$, rotate it by 45°, and multiply both variances by 6. The lengths in the picture are standard deviations, so they change by the square roots of these numbers.

# %%
radians = np.linspace(0, 2 * np.pi, 200)
circle = np.array([np.cos(radians), np.sin(radians)])
steps = {
    "a circle": np.eye(2),
    "shape: stretch to (3, 1/3)": np.diag([3, 1 / 3]),
    "orientation: rotate by 45°": np.array([[10, 8], [8, 10]]) / 6,
    "volume: multiply by 6": np.array([[10, 8], [8, 10]]),
}

# %%
_, panels = plt.subplots(1, 4, figsize=(9.5, 2.7), sharey=True)
for ax, (title, matrix) in zip(panels, steps.items()):
    ax.fill(*np.linalg.cholesky(matrix) @ circle, alpha=0.5)
    ax.set(title=title, aspect="equal", xlim=(-3.5, 3.5), ylim=(-3.5, 3.5), xlabel="$x_1$")
panels[0].set_ylabel("$x_2$")
figure(
    "Figure 4.2. From a circle to an ellipse in three steps. The first two preserve the "
    "determinant, and with it the area. The last multiplies every variance by 6. With p variables "
    "it would multiply the volume of the ellipsoid by 6 to the power p/2."
)

# %% [markdown]
# Now for the general case. There are $k$ groups and $p$ variables, and group $h$ has $n_h$ observations, out of $N$ in all. We take the spectral decomposition of its covariance matrix, and factor out the geometric mean of the eigenvalues $\lambda_{hj}$:
#
# $$\Sigma_h = v_h\, Q_h \Delta_h Q_h', \qquad v_h = |\Sigma_h|^{1/p}. \tag{4.1}$$
#
# This is the *three-term eigen decomposition*, and each term describes one feature of the group.
#
# - The **volume** $v_h$ says how variable the group is overall, and has the units of a variance. The determinant $|\Sigma_h|$ is known as the *generalised variance*, so the volume is its $p$-th root.
# - The **shape** $\Delta_h$ is a diagonal matrix, whose entries $\Delta_{hj} = \lambda_{hj}/v_h$ stand in decreasing order and multiply to 1. It says how strongly the variation is concentrated in a few directions. This is the shape of the ellipsoid, and not that of the animal, which we studied in chapter 3.
# - The **orientation** $Q_h$ is the orthogonal matrix of the eigenvectors, in the same order. It says which directions those are.
#
# The word *volume* is standard, but needs care. The geometric volume of the ellipsoid is proportional to $v_h^{p/2}$, which is $v_h$ itself only when $p = 2$. In this book, "volume" always means the parameter $v_h$.


# %%
def decompose(matrix):
    """Return the volume, the diagonal of the shape, and the orientation of (4.1)."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)  # in increasing order
    volume = np.prod(eigenvalues) ** (1 / len(eigenvalues))
    return volume, eigenvalues[::-1] / volume, eigenvectors[:, ::-1]


# %% [markdown]
# Let us apply this to the sample covariance matrices $S_h$. They have the divisor $n_h$ in this chapter, because the paper uses the profile likelihood of chapter 1 in place of the Wishart likelihood. With two variables, each feature is a single number. We report the shape as the *elongation*, which is the standard deviation along the first axis divided by that across it, and the orientation as the slope of the first axis.


# %%
def sample_covariances(groups):
    return [np.cov(x.T, ddof=0) for x in groups.data]


def describe(groups):
    """Tabulate the three features of each group, for two variables."""
    features = {}
    for name, matrix in zip(groups.names, sample_covariances(groups)):
        volume, shape, axes = decompose(matrix)
        along, across = np.sqrt(volume * shape)
        slope = axes[1, 0] / axes[0, 0]
        features[name] = [volume, along / across, slope, along, across]
    return pd.DataFrame(features, ["volume", "elongation", "slope", "SD along", "SD across"]).T


animals = pd.concat({"crabs": describe(crabs), "turtles": describe(turtles)})
assert np.allclose(animals.loc["crabs", "volume"], cb.fit(crabs, "VVV").volumes)
show(
    animals,
    "Table 4.1. The three features of each sample, and its standard deviations (SD) along and "
    "across the first axis. Volumes are in mm², and standard deviations in mm.",
)

# %% [markdown]
# In both species the females have the steeper slope. The male crabs have a somewhat larger volume than the females, whereas the female turtles have a far larger one than the males. But two samples never agree exactly, even if they come from one population. To tell which of these differences exceed sampling variation, we need models and a test.
#
# ## Eight models
#
# A model may require each feature to be **E**qual in all groups, or allow it to be **V**ariable. We name the model by three letters, for volume, shape and orientation in that order. Thus EEV has one volume and one shape, while each group has its own orientation: $\Sigma_h = v\,Q_h \Delta Q_h'$. The $2^3 = 8$ models, also called *covariance patterns* or structures, come from cluster analysis (Celeux and Govaert 1995).
#
# **When you read a name, attend to the Es.** An E is a constraint, whereas a V is the absence of one: that feature may differ between the groups, but need not. So EVV states only that the volumes are equal, VEV that the shapes are, and VVE that the orientations are.

# %%
cb.plots.model_gallery()
figure("Figure 4.3. Two groups under each of the eight models. The titles give the constraints.")

# %% [markdown]
# You have met three of these models in chapter 1. EEE says that the matrices are equal, VEE that they are proportional, and VVV leaves them unrestricted.
#
# Each constraint saves parameters. A volume takes one parameter. A shape takes $p-1$, since its $p$ entries multiply to 1. An orientation takes $p(p-1)/2$, one angle for each pair of axes. A model estimates an equal feature once, and a variable feature $k$ times.


# %%
def n_parameters(model, k, p):
    total = 0
    for letter, per_group in zip(model, [1, p - 1, p * (p - 1) // 2]):
        total += k * per_group if letter == "V" else per_group
    return total


models = ["EEE", "VEE", "EVE", "EEV", "VVE", "VEV", "EVV", "VVV"]
counts = {model: [n_parameters(model, 2, 2), n_parameters(model, 3, 4)] for model in models}
show(
    pd.DataFrame(counts, ["k = 2, p = 2", "k = 3, p = 4"]),
    "Table 4.2. The number of covariance parameters in each model, leaving out the means.",
)

# %% [markdown]
# A model that describes the data with fewer parameters is called more *parsimonious*. This is the paper's second motive, besides interpretation: if a constraint is true, then imposing it gives more precise estimates. [Chapter 12](12_after_the_test.ipynb) shows that this can improve a classifier.
#
# ### VVE is not quite CPC
#
# VVE gives all groups the same axes, which sounds like the common principal components (CPC) model of chapter 1. There is one difference. Since a shape is in decreasing order, VVE requires the first axis to be the longest in *every* group, the second to be the next longest, and so on. CPC lets each group rank the axes in its own way. Two groups at right angles show what that means.

# %%
crossed_matrices = [np.diag([4, 1]), np.diag([1, 2.5])]
crossed = cb.Groups.from_covariances(crossed_matrices, [50, 50], ddof=0)

# %%
_, panels = plt.subplots(1, 2, figsize=(6.4, 3.1), sharey=True)
second_sample = np.sqrt(stats.chi2.ppf(0.95, 2) * crossed_matrices[1]) @ circle
for ax, model in zip(panels, ["CPC", "VVE"]):
    cb.plots.ellipses(crossed, cb.fit(crossed, model, rng=seed), legend=False, ax=ax)
    ax.plot(*second_sample, "k:")
    ax.set(title=f"{model} fit", xlim=(-5.5, 5.5), ylim=(-5.5, 5.5))
    ax.label_outer()
figure(
    "Figure 4.4. Two groups at right angles. The solid ellipses are fitted, and the dotted one is "
    "the second sample. CPC fits both samples exactly. VVE may not make the second group taller "
    "than it is wide, so the best that it can do is a circle."
)

# %% [markdown]
# Nobody would say that these two groups point the same way, so VVE is the better expression of "equal orientation". We shall see in a moment that the closed test needs the ordering too.
#
# ## The closed test
#
# ### A local test for each model
#
# Each of the seven constrained models is a null hypothesis, which we test against the same alternative, VVV. Write $\ell_{\mathcal M}$ for the maximised normal log-likelihood of a model $\mathcal M$. The likelihood ratio statistic is
#
# $$\mathrm{LR}_{\mathcal M} = 2\,(\ell_{\text{VVV}} - \ell_{\mathcal M}). \tag{4.2}$$
#
# By Wilks' theorem, its asymptotic null distribution is $\chi^2$, with one degree of freedom for each parameter that $\mathcal M$ saves. Such a test of one hypothesis, taken on its own, is called a *local test*.
#
# For now we let `cb.fit` maximise the likelihoods. Later in the chapter we shall derive the fits ourselves.

# %%
hypotheses = models[:-1]  # all but VVV
loglik = {model: cb.fit(crabs, model, rng=seed).loglik for model in models}
lr, local = {}, {}
for model in hypotheses:
    lr[model] = 2 * (loglik["VVV"] - loglik[model])
    df = n_parameters("VVV", k=2, p=2) - n_parameters(model, k=2, p=2)
    local[model] = stats.chi2.sf(lr[model], df)

# %% [markdown]
# ### The problem of multiple testing
#
# The biologist's questions correspond to three of these hypotheses: equal volume (EVV), equal shape (VEV) and equal orientation (VVE). They are called the *elementary hypotheses*. Why not simply test each of them at the 5% level? Suppose that all three are true, and that their tests are independent. Then we reject at least one with probability $1 - 0.95^3 = 0.14$. In one study out of seven, we would report a difference that does not exist.
#
# To reject a true hypothesis is a *Type I error*, and the probability of making at least one in a family of tests is the *familywise error rate*. A *multiple testing procedure* is a rule that keeps this rate at or below the significance level $\alpha$. It has *weak control* if it does so when all the hypotheses are true, and *strong control* if it does so whichever of them are true.
#
# We need strong control. To see why, suppose that we run Box's M first and, if it rejects, test the three features at 5% each. That has weak control. But if the orientations differ greatly, Box's M always rejects, and protects us no longer. The two remaining hypotheses may both be true, and we reject at least one of them with a probability of about $1 - 0.95^2 = 0.10$.
#
# ### The closure principle
#
# The other four models provide the solution. Each is an *intersection hypothesis*, which states that several elementary hypotheses hold at once. For example, VEE states that both the shapes and the orientations are equal, so it is the intersection of VEV and VVE. EEE is the intersection of all three. The seven hypotheses form a *closed* family, which means that the intersection of any of them is again a member.
#
# This is where the ordering of the eigenvalues is needed. The matrices $\operatorname{diag}(4, 1)$ and $\operatorname{diag}(1, 4)$ have one shape and satisfy CPC, and yet they are not proportional. With CPC in the place of VVE, the intersection would not be VEE.

# %%
cb.plots.closure_diagram()
figure(
    "Figure 4.5. The three elementary hypotheses (bottom) and their four intersections. An arrow "
    "leads from each hypothesis to those that it implies."
)

# %% [markdown]
# The *closure principle*, or *closed testing principle*, of Marcus, Peritz and Gabriel (1976) is this: **reject a hypothesis only if its own local test rejects at level $\alpha$, and so does the local test of every hypothesis that implies it.** To conclude that the volumes differ, for instance, we must reject EVV, EEV, EVE and EEE, the four models that begin with an E.
#
# Several p-values are all at most $\alpha$ exactly when the largest of them is. So we can summarise the rule by an *adjusted p-value*, the smallest $\alpha$ at which the closed test rejects the hypothesis. Counting each hypothesis as implying itself, we have
#
# $$p_\text{adjusted}(\mathcal M) = \max\{\,p_\text{local}(\mathcal H) : \mathcal H \text{ implies } \mathcal M\,\}. \tag{4.3}$$
#
# Why does this control the familywise error rate? The proof takes three steps.
#
# 1. Let $\mathcal T$ be the intersection of all the true elementary hypotheses, that is, the model with an E for just those features that are really equal. (If none is equal, no Type I error is possible.)
# 2. $\mathcal T$ implies every true hypothesis in the family. By the rule, we cannot reject any of them unless the local test of $\mathcal T$ rejects.
# 3. But $\mathcal T$ is itself true, so its local test rejects with probability at most $\alpha$.
#
# Together these give
#
# $$\Pr(\text{at least one Type I error}) \le \Pr\big(p_\text{local}(\mathcal T) \le \alpha\big) \le \alpha. \tag{4.4}$$
#
# We do not know which model $\mathcal T$ is, but the argument works for each of them, so the closed test has strong control. Notice that it makes no assumption about how the seven tests depend on each other.
#
# Finally we *select* a model. It has a V for each feature whose elementary hypothesis is rejected, and an E for each of the others.


# %%
def implies(stricter, looser):
    """One model implies another if it has an E wherever the other has one."""
    return all(a == "E" or b == "V" for a, b in zip(stricter, looser))


adjusted = {}
for model in hypotheses:
    adjusted[model] = max(local[other] for other in hypotheses if implies(other, model))

elementary = {"volume": "EVV", "shape": "VEV", "orientation": "VVE"}
selected = "".join("V" if adjusted[model] <= alpha else "E" for model in elementary.values())

# %% [markdown]
# The library's `cb.closed_test` carries out all these steps, and agrees with us.

# %%
crab_test = cb.closed_test(crabs, alpha=alpha, rng=seed)
assert crab_test.selected == selected
assert np.allclose(crab_test.table["adjusted_pvalue"].drop("VVV"), list(adjusted.values()))
show(
    crab_test.table[["lr", "df", "pvalue", "adjusted_pvalue"]],
    f"Table 4.3. The closed test of the crabs, which selects {selected} at alpha = {alpha:g}.",
)

# %% [markdown]
# Every model that ends in an E, and so gives both sexes the same axes, has a statistic above 67. None of the others exceeds 3.3. The orientation clearly differs, and there is little evidence that anything else does.
#
# To see the adjustment at work, follow the volume. The local p-value of EVV is 0.07. Among the three hypotheses that imply it, EEV has the largest p-value, 0.20. This exceeds 0.07, and so becomes the adjusted p-value. That increase is what we pay for asking three questions in place of one.
#
# ### Any valid local test will do
#
# Look at the proof again. It used only one property of the local tests, that each rejects a true hypothesis with probability at most $\alpha$. **The closure principle therefore allows any valid test of an intersection hypothesis**, and each choice gives another closed test. They all control the familywise error rate, but they differ in *power*, the probability of detecting a real difference.
#
# The simplest choice is Bonferroni's test, which takes the smallest p-value of the elementary hypotheses involved and multiplies it by their number (exercise 2). Greselin and Punzo prefer to test each intersection by its own likelihood ratio, and with two variables that works well. With many variables it has a drawback. For two groups and $p = 10$, the test of EEE has 55 degrees of freedom, of which only one concerns the volume, so a clear difference in volume can be lost among the other 54. [Chapter 8](08_beyond_normality.ipynb) builds a closed test on the test of Simes (1986), which is much more powerful in that situation.
#
# ## The paper's four examples
#
# ### Crabs and turtles
#
# We can now answer the opening questions.


# %% tags=["folded"]
def findings(test):
    """Put the selected model and the three adjusted p-values into a sentence."""
    volume, shape, orientation = test.table.loc[list(elementary.values()), "adjusted_pvalue"]
    return (
        f"The closed test selects {test.selected}. The adjusted p-values are {volume:.2g} for "
        f"volume, {shape:.2g} for shape and {orientation:.2g} for orientation."
    )


turtle_test = cb.closed_test(turtles, alpha=alpha, rng=seed)
ratio = animals.loc["turtles", "female"] / animals.loc["turtles", "male"]
say(
    f"Crabs. {findings(crab_test)}",
    f"Turtles. {findings(turtle_test)} The females have {ratio['volume']:.1f} times the volume of "
    f"the males: {ratio['SD along'] ** 2:.1f} times their variance along the first axis, and "
    f"{ratio['SD across'] ** 2:.1f} times their variance across it.",
)
book.keep("crabs_selected", crab_test.selected)
book.keep("turtles_selected", turtle_test.selected)

# %% [markdown]
# At the 5% level these are the paper's conclusions, EEV for the crabs and VEV for the turtles. What distinguishes the sexes of the crabs is the direction of the line from small animals to large ones. Along it, one more millimetre of length goes with 0.41 mm more rear width in females, but with only 0.28 mm in males. The angle between the lines is a mere 6°. It is nevertheless highly significant, because the direction of so thin an ellipse is estimated very precisely: by (1.9), its standard error is about half a degree. The turtles' lines differ in the same way, and in addition the females are about three times as variable in every direction.
#
# It is tempting to read more into these results than they say. Here are two common mistakes.
#
# **Equal shape does not mean that both sexes keep equally close to their line.** The female turtles scatter more about their line than the males do, as the last column of Table 4.1 shows. But they also extend further along it, and the shape is only the ratio of the two.
#
# **A different orientation need not mean that the body's proportions change differently with size.** To see this, we make a copy of the male crabs in which every animal is 17% wider. The proportions of the copies change with size exactly as those of the originals do.

# %%
males = crabs.data[0]
copies = {"males": males, "wider": males * [1, 1.17]}
for scale, transform in {"In millimetres": np.asarray, "In logarithms": np.log}.items():
    pair = cb.Groups.from_arrays({name: transform(x) for name, x in copies.items()})
    say(f"{scale}. {findings(cb.closed_test(pair, alpha=alpha, rng=seed))}")

# %% [markdown]
# In millimetres, merely being wider rotates the line. In logarithms it only shifts the mean, and leaves the covariance matrix as it was. That is therefore the scale on which to study growth, as we did in [chapter 3](03_allometry.ipynb). A slope of 1 then means *isometric* growth, in which the proportions stay the same, and any other slope means *allometric* growth. The real crabs differ on that scale too, with slopes of 0.96 for the females and 0.78 for the males (Table 3.4). Exercise 5 asks the same question of the turtles.
#
# ### Iris: three groups and four variables
#
# We return to the three species of iris (Fisher 1936). We cannot draw a four-dimensional ellipsoid, but we can draw its projection on each pair of variables. Since the means are not our subject, we give all the ellipses one centre.

# %%
iris = cb.Groups.from_frame(flowers, by="species")
unrestricted = cb.fit(iris, "VVV")

# %%
_, panels = plt.subplots(2, 3, figsize=(9, 5.2))
radius = np.sqrt(stats.chi2.ppf(0.95, 2))
labels = [f"{name.replace('_', ' ')} (cm)" for name in iris.variables]
for ax, pair in zip(panels.flat, itertools.combinations(range(4), 2)):
    for name, matrix, style in zip(iris.names, unrestricted.covariances, ["-", "--", "-."]):
        outline = radius * np.linalg.cholesky(matrix[np.ix_(pair, pair)]) @ circle
        ax.plot(*outline, style, label=name)
    ax.set(xlim=(-1.9, 1.9), ylim=(-1.5, 1.5), xlabel=labels[pair[0]], ylabel=labels[pair[1]])
    ax.set_aspect("equal")
plt.gcf().legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
figure(
    "Figure 4.6. The 95% concentration ellipses of the three species, centred at their means. "
    "Setosa's ellipse is the smallest in every panel. It also points in another direction, except "
    "in the two panels on the right."
)

# %% [markdown]
# The projections suggest differences in volume and orientation. They are a poor guide to shape, since a long ellipsoid can look round when it is seen from one end. For shape we should look at the eigenvalues. Because $\log\lambda_{hj} = \log v_h + \log\Delta_{hj}$, groups of equal shape have parallel curves of eigenvalues on a logarithmic scale, and the curves coincide once we divide by the volumes.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3))
numbers = [1, 2, 3, 4]
for h, style in enumerate(["o-", "^--", "s-."]):
    left.plot(numbers, unrestricted.volumes[h] * unrestricted.shapes[h], style, label=iris.names[h])
    right.plot(numbers, unrestricted.shapes[h], style)
left.set(yscale="log", xticks=numbers, xlabel="principal axis", ylabel="eigenvalue (cm²)")
right.set(yscale="log", xticks=numbers, xlabel="principal axis", ylabel="eigenvalue ÷ volume")
for ax, ticks in [(left, [0.01, 0.03, 0.1, 0.3]), (right, [0.2, 0.5, 1, 2, 5])]:
    ax.set_yticks(ticks, map(str, ticks))
    ax.minorticks_off()
left.legend()
figure(
    "Figure 4.7. The eigenvalues (left) and the shapes (right), on logarithmic scales. The shapes "
    "nearly agree on the two long axes. On the shortest axis, virginica's value is 2.2 times "
    "versicolor's."
)

# %% [markdown]
# Is that discrepancy on the short axes more than sampling variation? The closed test tells us.

# %%
iris_test = cb.closed_test(iris, alpha=alpha, rng=seed)
book.keep("iris_selected", iris_test.selected)
book.keep("iris_table", iris_test.table)
say(findings(iris_test))

# %%
cb.plots.closure_diagram(iris_test)
figure(
    "Figure 4.8. The closed test of the iris data. Each box holds a local p-value, and each "
    "elementary hypothesis has its adjusted p-value in brackets. Rejected hypotheses are grey."
)

# %% [markdown]
# At the 5% level we conclude, as the paper does, that the species differ in volume and orientation, and that the data are consistent with a common shape. The model VEV needs six parameters fewer than VVV. To say how large the differences are, we look at the estimates.

# %% tags=["folded"]
first_axes = [Q[:, 0] for Q in unrestricted.orientations]
show(
    pd.DataFrame(first_axes, iris.names, iris.variables).assign(volume=unrestricted.volumes),
    "Table 4.4. The first principal axis of each species, and its volume in cm².",
)

# %% [markdown]
# Virginica's volume is 2.8 times setosa's. That is a ratio of variances, and with $p = 4$ it makes virginica's ellipsoid $2.8^2$, or nearly eight, times as large. The first axes show what the difference in orientation means. Setosa varies mainly in its sepals, whereas in the other two species long sepals go with long petals.
#
# The finding on shape is a close one, with LR = 11.3 on 6 degrees of freedom (exercise 6). This is the test that we promised in chapter 1. It compares the shapes along each species' own axes, whereas the step from CPC to proportional matrices assumed common axes, which these species do not have.
#
# ### Bank notes: testing and model selection
#
# The last example is the left and right edges of the 100 genuine and 100 forged Swiss bank notes that we met in chapter 2 (Flury 1988).

# %%
edges = cb.Groups.from_frame(notes, by="status", columns=["left", "right"])
edge_test = cb.closed_test(edges, alpha=alpha, rng=seed)
book.keep("notes_selected", edge_test.selected)
genuine_volume, forged_volume = describe(edges)["volume"]
say(
    f"{findings(edge_test)} The genuine notes have {genuine_volume / forged_volume:.2f} times the "
    "volume of the forged ones."
)

genuine, forged = edges.data
residuals = genuine - genuine.mean(axis=0)
squared_distances = np.sum(residuals @ np.linalg.inv(np.cov(genuine.T)) * residuals, axis=1)
outliers = squared_distances.argsort()[-2:]  # the two largest Mahalanobis distances

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.9), width_ratios=[1, 1.3])
cb.plots.ellipses(edges, unit="mm", ax=left)
left.scatter(*genuine[outliers].T, s=130, facecolors="none", edgecolors="black")
left.margins(0.08)
cb.plots.closure_diagram(edge_test, ax=right)
figure(
    "Figure 4.9. The bank notes and their closed test. The two most outlying genuine notes are "
    "circled. The edges were measured to 0.1 mm, so a darker point stands for several notes."
)

# %% [markdown]
# At the 5% level the test selects proportional matrices, VEE, as the paper and Flury both do.
#
# We could also choose among the eight models by an *information criterion*, which is $-2\ell_{\mathcal M}$ plus a penalty for each parameter. The paper compares four criteria, whose penalties are 2 for AIC, 3 for AIC3, $\log N$ for BIC and $1 + \log N$ for CAIC.

# %% tags=["folded"]
tests = {"crabs": crab_test, "turtles": turtle_test, "iris": iris_test, "bank notes": edge_test}
choices = pd.DataFrame({"closed test": {name: test.selected for name, test in tests.items()}})
for criterion in ["aic", "aic3", "bic", "caic"]:
    choices[criterion.upper()] = [test.table[criterion].idxmin() for test in tests.values()]
show(choices, "Table 4.5. The model that each rule selects.")

# %% [markdown]
# The criteria disagree among themselves on the crabs and on the notes. AIC accepts one more parameter whenever that lowers LR by more than 2, and a $\chi^2_1$ variable exceeds 2 with probability 0.16. So AIC acts like a test at the 16% level, and lets the orientation of the notes differ where BIC does not.
#
# Greselin and Punzo see this as an argument for their test. The choice between criteria is somewhat arbitrary, whereas the test leaves only $\alpha$ to be chosen, and its adjusted p-values show how strong the evidence is. We would add that the two serve different purposes. A criterion looks for a useful model. If you want to *claim* that a feature differs, use the test, whose error rate you control.
#
# ### When the test rejects the model that it selects
#
# The local tests assume normal data. The paper checks this by Mardia's (1970) method, and expresses some doubt about the genuine notes. We met his test of kurtosis in chapter 3, and he has a similar test of *skewness*, or lack of symmetry. Here the statistics are standardised by their exact moments, so `kurtosis_z` is not quite (3.5).

# %%
show(cb.mardia_test(edges, alpha=alpha).table, "Table 4.6. Mardia's tests of the bank notes.")

# %% [markdown]
# Both tests reject normality for the genuine notes, whose kurtosis is four standard errors above that of a normal distribution. In chapter 2 we traced the heavy tails to the two notes that are circled in Figure 4.9. Let us see how much the conclusion depends on those two.

# %%
trimmed = cb.Groups.from_arrays({"genuine": np.delete(genuine, outliers, axis=0), "forged": forged})
trimmed_test = cb.closed_test(trimmed, alpha=alpha, rng=seed)
genuine_volume, forged_volume = describe(trimmed)["volume"]
show(
    trimmed_test.table.loc[hypotheses, ["pvalue", "adjusted_pvalue"]].T,
    f"Table 4.7. The bank notes without the two outliers. The ratio of the volumes is "
    f"{genuine_volume / forged_volume:.2f}, and the closed test selects {trimmed_test.selected}.",
)

# %% [markdown]
# At the 5% level the selected model changes from VEE to EEE, so the paper's finding for the notes hinges on two observations out of 200. That is no reason to delete them, but it is a reason for caution.
#
# The table holds a second lesson. The test selects EEE, and yet it *rejects* EEE, with a p-value of 0.014! There is no contradiction. The difference could lie in the volume alone, since VEE is not rejected. It could also lie in the orientation alone, since EEV is not rejected either. We have evidence that the matrices differ, but not enough to say in which feature. A closed test that can reject an intersection without rejecting any of its elementary hypotheses is said to lack *consonance*. So always look at the p-value of the selected model itself. The library reports such a rejection in the sentence `trimmed_test.conclusion`.
#
# ## Fitting the models
#
# So far we have trusted `cb.fit` to maximise the likelihoods. The paper refers to Celeux and Govaert (1995) for this step. We derive it here, because it shows what each statistic measures, and why EVE and VVE are hard to fit.
#
# In every model the maximum likelihood estimate of a group's mean is its sample mean. Substituting these as in chapter 1, we find that $-2\ell$ is, up to a constant, $\sum_h n_h \big(\log|\Sigma_h| + \operatorname{tr} \Sigma_h^{-1} S_h\big)$. Now write $\Sigma_h = v_h G_h$. We call $G_h = Q_h \Delta_h Q_h'$ the *normalised matrix*, since its determinant is 1. Then $\log|\Sigma_h| = p \log v_h$, and the function to minimise becomes
#
# $$F = \sum_h n_h \Big(p \log v_h + \frac{t_h}{v_h}\Big), \qquad t_h = \operatorname{tr} G_h^{-1} S_h. \tag{4.5}$$
#
# This splits the problem in two. The first letter of a model constrains the volumes, and the other two letters constrain the normalised matrices. We shall solve each part while holding the other fixed, and then alternate between them.
#
# ### The best volumes for given normalised matrices
#
# The derivative of $F$ with respect to $v_h$ is $n_h(p/v_h - t_h/v_h^2)$. If each group has its own volume, we set each derivative to zero. If the groups share a volume, we set the sum of the derivatives to zero. This gives
#
# $$\text{V:}\quad \hat v_h = \frac{t_h}{p}, \qquad\qquad \text{E:}\quad \hat v = \sum_h \frac{n_h}{N}\, \frac{t_h}{p}. \tag{4.6}$$
#
# Substitute either solution in (4.5), and you will find that the terms $n_h t_h/\hat v_h$ add up to $Np$. Since this happens in every model, these terms cancel in a likelihood ratio, and only the logarithms remain. The fit of VVV is $S_h$ itself, with the volume $|S_h|^{1/p}$, so (4.2) becomes
#
# $$\mathrm{LR}_{\mathcal M} = p \sum_h n_h \log\frac{\hat v_h}{|S_h|^{1/p}}. \tag{4.7}$$
#
# Every one of the seven statistics thus compares fitted volumes with sample volumes. An ellipse of the wrong shape or orientation must be inflated before it covers the data, and LR measures by how much.


# %%
def best_volumes(normalised, S, n, letter):
    """Return (4.6). `letter` is the first letter of the model."""
    p = len(S[0])
    t = np.array([np.trace(np.linalg.solve(G_h, S_h)) for G_h, S_h in zip(normalised, S)])
    if letter == "V":
        return t / p
    return np.full(len(S), np.average(t / p, weights=n))


def likelihood_ratio(volumes, S, n):
    """Return (4.7)."""
    p = len(S[0])
    sample_volumes = np.linalg.det(S) ** (1 / p)
    return p * np.sum(n * np.log(volumes / sample_volumes))


# %% [markdown]
# ### The best normalised matrices for given volumes
#
# With the volumes fixed, minimising $F$ means minimising $\sum_h w_h t_h$, where the weights are $w_h = n_h/v_h$. One lemma does most of the work.
#
# **Lemma.** Let $A$ be positive definite. Among positive definite matrices $G$ of determinant 1, $\operatorname{tr} G^{-1}A$ is smallest at $G = A/|A|^{1/p}$.
#
# To prove it, note that the trace is the sum of the eigenvalues of $G^{-1}A$. They are positive, and their product is $|A|$ whatever $G$ is. By the inequality of the arithmetic and geometric means, positive numbers with a given product have the smallest sum when they are all equal. In that case $G^{-1}A$ is a multiple of the identity, and so $G$ is a multiple of $A$.
#
# **Neither shape nor orientation is shared (EVV, VVV).** We apply the lemma to each group separately, and find that $G_h$ is the normalised $S_h$. By (4.6), EVV then rescales every sample matrix to the weighted mean of the sample volumes. For example, take two groups of 50 with $p = 2$ and volumes 2 and 6. The fitted volume is 4, and $\mathrm{LR} = 100\,(\log\frac42 + \log\frac46) = 28.8$.
#
# **Both are shared (EEE, VEE).** With one $G$ for all groups, $\sum_h w_h t_h = \operatorname{tr} G^{-1} \sum_h w_h S_h$. By the lemma, $G$ is the weighted mean of the $S_h$, normalised. For EEE the weights are proportional to the $n_h$, and we recover the pooled covariance matrix. For VEE each matrix is first divided by its volume, so that a highly variable group does not dominate the others.


# %%
def normalise(A):
    return A / np.linalg.det(A) ** (1 / len(A))


def share_neither(S, weights):
    return [normalise(S_h) for S_h in S]


def share_both(S, weights):
    return [normalise(np.average(S, axis=0, weights=weights))] * len(S)


# %% [markdown]
# **Only the shape is shared (EEV, VEV).** Each group may now choose its own axes. Let $d_{hj} = u_j' S_h u_j$ be the group's sample variance along $u_j$, the $j$-th column of $Q_h$. Then
#
# $$t_h = \sum_j \frac{d_{hj}}{\Delta_j}. \tag{4.8}$$
#
# Whatever the axes, the $d_{hj}$ add up to $\operatorname{tr} S_h$, so the choice of axes only distributes a fixed total among the terms. Variance adds least to (4.8) where the divisor $\Delta_j$ is largest. We therefore want as much of it as possible on the first axis, as much as possible on the first two, and so on. The principal components achieve all these aims at once. Hence each group keeps its own eigenvectors, and the $d_{hj}$ are its eigenvalues. The lemma, applied to diagonal matrices, then shows that $\Delta$ is the weighted mean of the groups' eigenvalues, normalised.


# %%
def share_shape(S, weights):
    eigenvalues, eigenvectors = np.linalg.eigh(S)
    mean_eigenvalues = np.average(eigenvalues, axis=0, weights=weights)
    return [normalise(Q @ np.diag(mean_eigenvalues) @ Q.T) for Q in eigenvectors]


# %% [markdown]
# If the volumes are equal, the weights are proportional to the $n_h$, and one pass through the two steps gives the fit in closed form. In VEE and VEV each step needs the result of the other, so we repeat them in turn. This is *block coordinate descent*. Neither step can increase $F$, and for our data a few rounds are enough.


# %%
def alternate(best_normalised, S, n, letter):
    volumes = np.ones(len(S))
    for _ in range(20):
        normalised = best_normalised(S, weights=n / volumes)
        volumes = best_volumes(normalised, S, n, letter)
    return likelihood_ratio(volumes, S, n)


S, n = sample_covariances(crabs), crabs.sizes
by_hand = {}
for last_letters, step in {"EE": share_both, "EV": share_shape, "VV": share_neither}.items():
    for letter in "EV":
        by_hand[letter + last_letters] = alternate(step, S, n, letter)

# %% [markdown]
# ### Common axes: EVE and VVE
#
# In the two remaining models, only the orientation $Q$ is shared. For a given $Q$, equation (4.8) holds with each group's own shape in the divisor. By the lemma, the best shape would be the group's own variances $d_h$ along the axes, normalised. But a shape must be in decreasing order, and the $d_h$ need not be.
#
# Take the second group of Figure 4.4, whose variances $d = (1, 2.5)$ are out of order. Its fitted variances must minimise $\sum_j (\log\lambda_j + d_j/\lambda_j)$, subject to $\lambda_1 \ge \lambda_2$. Without the constraint, the solution would be $\lambda_1 = 1$ and $\lambda_2 = 2.5$. With it, $\lambda_1$ can fall and $\lambda_2$ can rise only until they meet at a common value. The best common value is the mean, 1.75, and that is the circle in the figure. In general, neighbouring values that are out of order are replaced by their mean until the whole sequence is in order. This is called *isotonic regression* (exercise 3).
#
# As for CPC, no formula gives the best $Q$. With two variables, however, $Q$ is determined by one angle, so we can search a grid of angles and refine the best.


# %%
def lr_at(degrees, S, n, letter, ordered=True):
    """Return LR when the first common axis lies at this angle."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    Q = np.array([[cos, -sin], [sin, cos]])
    normalised = []
    for S_h in S:
        d = np.diag(Q.T @ S_h @ Q)
        if ordered:
            d = optimize.isotonic_regression(d, increasing=False).x
        normalised.append(normalise(Q @ np.diag(d) @ Q.T))
    return likelihood_ratio(best_volumes(normalised, S, n, letter), S, n)


angles = np.arange(-45, 136, 2.5)
for letter in "EV":
    start = angles[np.argmin([lr_at(angle, S, n, letter) for angle in angles])]
    minimum = optimize.minimize_scalar(lr_at, bounds=(start - 3, start + 3), args=(S, n, letter))
    by_hand[letter + "VE"] = minimum.fun

# %% [markdown]
# We have now fitted all the models, and our statistics agree with those that we took from the library.

# %% tags=["folded"]
statistics = pd.DataFrame({"by hand": by_hand, "cb.fit": lr}).loc[hypotheses]
assert np.allclose(statistics["by hand"], statistics["cb.fit"], atol=1e-5)
show(statistics.round(3).T, "Table 4.8. The likelihood ratio statistics of the crabs.")

# %% [markdown]
# Why did we search a whole grid, when we could have descended from one angle? The two crossed groups show the reason.

# %%
_, ax = plt.subplots(figsize=(5.6, 2.9))
for model, style in [("CPC", "--"), ("VVE", "-")]:
    curve = [lr_at(a, crossed_matrices, crossed.sizes, "V", ordered=model == "VVE") for a in angles]
    ax.plot(angles, curve, style, color="black", label=model)
ax.set(xlabel="angle of the first common axis (degrees)", ylabel="LR", ylim=(-1, 40))
ax.set_xticks([-45, 0, 45, 90, 135])
ax.legend(loc="upper right", ncols=2)
figure(
    "Figure 4.10. LR for the groups of Figure 4.4. VVE has two local minima: at 0° it fits a circle "
    "to the second group, and at 90° to the first. For CPC both minima are the same fit, with the "
    "axes numbered differently."
)

# %% [markdown]
# A search that stops in the wrong local minimum overstates LR, and may reject a true model. With more variables there are many such minima and no grid is practical, so `cb.fit` descends from many starting points. Real data need this precaution, as the bank notes show when we use all six of their measurements.

# %% tags=["folded"]
all_six = cb.Groups.from_frame(notes, by="status")
vve, cpc, vvv = (cb.fit(all_six, model, rng=seed) for model in ("VVE", "CPC", "VVV"))
say(
    f"Only {vve.n_agreeing} of {vve.n_starts} starting points lead to the best VVE fit, which has "
    f"LR = {2 * (vvv.loglik - vve.loglik):.1f}. CPC has as many parameters, but it ranks the axes "
    f"differently in the two groups, and reaches LR = {2 * (vvv.loglik - cpc.loglik):.1f}."
)

# %% [markdown]
# ## What can go wrong
#
# The first inequality in (4.4) always holds. The second holds only if the true Type I error rate of the local test is no more than its *nominal level* $\alpha$, and for that we relied on the $\chi^2$ approximation. It needs independent normal observations and large groups, and [chapter 5](05_closed_test_simulation.ipynb) measures what happens with heavy tails or small groups. Here we look at two other difficulties, which the paper does not examine.
#
# ### Equal eigenvalues
#
# A group whose ellipse is a circle has no principal axes of its own. It also lies on the boundary of the constraint $\lambda_1 \ge \lambda_2$, whereas Wilks' theorem requires the true parameter to lie in the interior of the model. Let us work out the consequence for the simplest case, $\Sigma_1 = \operatorname{diag}(4, 1)$ and $\Sigma_2 = I$, with $n$ observations in each group. VVE is true here, and its test has one degree of freedom.
#
# **First, the elongated group decides the common axes.** Rotating them away from its own axes would spoil its fit badly, and gain little for a group that is nearly round. In large samples, then, we may take the axes to be the coordinate axes, and the statistic comes from the second group alone.
#
# **Second, the sample matrix of the round group departs from a circle in two ways.** Its two variances are not exactly equal, and its covariance is not exactly zero. Writing $s_{jl}$ for its entries, we measure these departures by
#
# $$a = \sqrt{n}\;\frac{s_{11} - s_{22}}{2}, \qquad b = \sqrt{n}\; s_{12}.$$
#
# For standard normal data, each sample variance has a sampling variance of about $2/n$, and the covariance one of about $1/n$. So $a$ and $b$ have variance 1, and in large samples they are independent and normal.
#
# **Third, VVE can reproduce only some of these departures.** Its fitted matrix is diagonal, which means $b = 0$, and its variances are in decreasing order, which means $a \ge 0$. In the plane of $(a, b)$, the model is therefore a half-line. Since $a$ and $b$ are approximately independent and normal with variance 1, their $-2\ell$ is a sum of two squares. So LR is approximately the squared distance from the sample's point to the nearest point of that half-line. For the point $(2, 1)$ the nearest fit is $(2, 0)$, and LR is 1. For $(-2, 1)$ the nearest fit is the origin, and LR is $4 + 1 = 5$.
#
# Let us draw samples from the round group, and see which of them lead to a rejection.

# %%
n_round = 300
samples = np.random.default_rng(seed).normal(size=(1000, n_round, 2))
centred = samples - samples.mean(axis=1, keepdims=True)
S_round = centred.mT @ centred / n_round
a = np.sqrt(n_round) * (S_round[:, 0, 0] - S_round[:, 1, 1]) / 2
b = np.sqrt(n_round) * S_round[:, 0, 1]

critical = stats.chi2.isf(alpha, df=1)
rejected = b**2 + np.minimum(a, 0) ** 2 > critical

# %%
_, ax = plt.subplots(figsize=(7.2, 3.8))
for chosen, marker, colour, label in [
    (~rejected, ".", "0.75", "not rejected"),
    (b**2 > critical, "o", "C0", "rejected for b alone"),
    (rejected & (b**2 <= critical), "^", "C1", "rejected because of the ordering"),
]:
    ax.plot(a[chosen], b[chosen], marker, color=colour, ms=4, label=f"{label} ({chosen.sum()})")
ax.plot([0, 4], [0, 0], color="black", linewidth=3, label="what VVE can fit")
ax.set(xlabel="a: difference of the variances", ylabel="b: covariance", ylim=(-4, 4))
ax.set_aspect("equal")
ax.legend(loc="center left", bbox_to_anchor=(1, 0.8))
figure(
    f"Figure 4.11. Each point is one of {len(samples):,} samples of {n_round} observations from a "
    "round population. The blue points would be rejected even without the ordering, and account "
    "for the nominal level. The orange ones are additional Type I errors."
)

# %% [markdown]
# In the right half of the picture $\mathrm{LR} = b^2$, which is $\chi^2_1$. In the left half $\mathrm{LR} = a^2 + b^2$, which is $\chi^2_2$. The null distribution is thus an equal mixture of the two, which is a chi-bar-squared distribution like that of (2.4) (Self and Liang 1987). But the test takes its critical value from $\chi^2_1$ alone, so it rejects too often. We can check the argument by simulating the actual test.

# %%
in_theory = (stats.chi2.sf(critical, df=1) + stats.chi2.sf(critical, df=2)) / 2
study = cb.simulate.closed_test_rates(
    [np.diag([4, 1]), np.eye(2)], [n_round, n_round], replications=2000, alpha=alpha, rng=seed
)
simulated = study.local.rate["VVE"]
say(
    f"At a nominal level of {alpha:.1%}, the mixture predicts a Type I error rate of {in_theory:.1%}. "
    f"The local test of VVE rejects in {2000 * simulated:.0f} of 2,000 simulated data sets, or "
    f"{simulated:.1%}."
)

# %% [markdown]
# The error rate is about twice the nominal 5%, and since our argument was asymptotic, larger samples do not help. Be cautious about a difference in orientation whenever a group has two nearly equal eigenvalues.
#
# Why was the test of $\beta = 0$ in [chapter 2](02_plr_decomposition.ipynb) conservative instead? There the boundary restricts the alternative, which makes LR smaller. Here it restricts the null hypothesis, which makes LR larger.
#
# ### Units of measurement
#
# Principal components depend on the units of the variables, and so do shape and orientation. Let us express the crabs' rear width in tenths of a millimetre, and repeat the test.

# %%
tenths = blue.copy()
tenths["rear width"] *= 10
rescaled = cb.Groups.from_frame(tenths, by="sex", columns=crabs.variables)
rescaled_test = cb.closed_test(rescaled, alpha=alpha, rng=seed)
both_units = {"mm": crab_test.table["lr"], "0.1 mm": rescaled_test.table["lr"]}
show(
    pd.DataFrame(both_units).loc[hypotheses].round(3).T,
    f"Table 4.9. The crabs' statistics, with the rear width in two units. The test selects "
    f"{crab_test.selected} in the first, and {rescaled_test.selected} in the second.",
)

# %% [markdown]
# The crabs are the same, but at the 5% level their shapes now differ. The two ellipses point in different directions, so one stretch affects them differently: the elongation falls from 18 to 15 for the males, and rises from 18 to 27 for the females. Only the tests of EEE, VEE and EVV are unaffected, as you will prove in exercise 4. A statement about shape or orientation holds only for the units in which it was made.
#
# ## Try it
#
# How much must two groups of 50 differ before the test detects it? In a running notebook, the sliders under the figure change the second group. Set its volume to 1, and find the smallest rotation that is detected. Then look for a setting in which EEE is rejected but no elementary hypothesis is, as happened in Table 4.7.

# %%
explorers.two_ellipses()
figure(
    "Figure 4.12. One sample matrix is twice the other. At the 5% level, the closed test finds a "
    "difference in volume and in nothing else."
)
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
# - The closed test replaces "the matrices differ" by a statement about volume, shape and orientation. Report the three adjusted p-values, and say how large the differences are in the units of your subject.
# - It controls the familywise error rate in the strong sense, provided that its local tests are valid. For the paper's $\chi^2$ tests, that takes large normal samples and distinct eigenvalues. With heavy tails the error rate exceeds $\alpha$: chapter 5 shows by how much, and chapter 8 provides a remedy.
# - An E in the selected model means that no difference was found. Small samples have little power, so a failure to reject equality is weak evidence for it. Chapter 5 measures the power.
# - If the selected model is itself rejected, there is evidence of a further difference, but not of which feature it lies in.
# - Shape and orientation depend on the units. Measure all the variables in one unit, or take logarithms.
#
# ## Exercises
#
# **1. Derive** the result of a closed test by hand, from these local p-values.
#
# | EEE | VEE | EVE | EEV | VVE | VEV | EVV |
# | --- | --- | --- | --- | --- | --- | --- |
# | 0.011 | 0.039 | 0.006 | 0.060 | 0.020 | 0.300 | 0.030 |
#
# Find the adjusted p-values for volume, shape and orientation. Which model is selected at $\alpha = 0.05$, and which at $\alpha = 0.10$? What would you have concluded at 0.05 from the three elementary tests without any adjustment? And with Bonferroni's correction, which multiplies each of their p-values by 3?

# %% [markdown] tags=["solution"]
# **Solution.** For each feature we take the largest p-value among the four models that have an E in its place.
#
# | feature | hypotheses | adjusted p-value |
# | --- | --- | --- |
# | volume | EVV, EEV, EVE, EEE | max(0.030, 0.060, 0.006, 0.011) = 0.060 |
# | shape | VEV, EEV, VEE, EEE | max(0.300, 0.060, 0.039, 0.011) = 0.300 |
# | orientation | VVE, EVE, VEE, EEE | max(0.020, 0.006, 0.039, 0.011) = 0.039 |
#
# At 0.05 only equal orientation is rejected, so the test selects EEV. At 0.10 equal volume is rejected too, and it selects VEV.
#
# Without adjustment we would have declared differences in both volume and orientation at 0.05, with no control of the familywise error rate. Bonferroni's correction gives 0.09, 0.90 and 0.06, and finds nothing.

# %% [markdown]
# **2. Implement** a closed test that needs only the p-values of the elementary hypotheses, however many there are. Test each intersection by Bonferroni's test: its local p-value is the smallest p-value of its members, multiplied by their number, or 1 if that product exceeds 1. Return the adjusted p-values (4.3) of the elementary hypotheses, in the order given. This closed test is known as the method of Holm (1979).


# %% tags=["starter"]
def holm(pvalues):
    # itertools.combinations(range(3), 2) lists the pairs among three hypotheses.
    return None


# %% tags=["check"]
book.check(
    [holm([0.04, 0.01, 0.03]), holm([0.6, 0.7])],
    [[0.06, 0.03, 0.06], [1, 1]],
    hint="An elementary hypothesis is implied by every intersection that it takes part in.",
)


# %% tags=["solution"]
# Solution.
def holm(pvalues):
    adjusted = np.zeros(len(pvalues))
    for n_members in range(1, len(pvalues) + 1):
        for members in itertools.combinations(range(len(pvalues)), n_members):
            local = min(1, n_members * min(pvalues[i] for i in members))
            for i in members:
                adjusted[i] = max(adjusted[i], local)
    return adjusted


# %% tags=["hidden-test"]
np.testing.assert_allclose(holm([0.2, 0.011, 0.5, 0.01]), [0.4, 0.04, 0.5, 0.04])
np.testing.assert_allclose(holm([0.9, 0.1, 0.8]), [1, 0.3, 1])

# %% [markdown]
# **3. Implement** isotonic regression without SciPy, by the *pool-adjacent-violators algorithm*. Read the variances from left to right, and keep a list of runs. Each new value starts a run. As long as the last run has a larger mean than the one before it, merge the two. At the end, replace every value by the mean of its run. For $(5, 1, 2, 6)$ you should get $(5, 3, 3, 3)$.


# %% tags=["starter"]
def decreasing(d):
    # A run can be a plain list of the values that it holds.
    return None


# %% tags=["check"]
book.check(
    [decreasing([5, 1, 2, 6]), decreasing([3, 2, 1]), decreasing([3, 2, 7, 1])],
    [[5, 3, 3, 3], [3, 2, 1], [4, 4, 4, 1]],
    hint="Try (3, 2, 7, 1) by hand. Is the result in order? Has it kept its sum?",
)


# %% tags=["solution"]
# Solution.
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
# **4. Derive** the pattern in Table 4.9. A change of units turns every $S_h$ into $D S_h D$, where $D$ is diagonal. Show that the statistics of EEE, VEE and EVV do not change. Where does the argument fail for VEV?

# %% [markdown] tags=["solution"]
# **Solution.** Replace each fitted $\Sigma_h$ by $D \Sigma_h D$ as well. The trace of $\Sigma_h^{-1} S_h$ stays the same. Every log-determinant increases by $2\log|D|$, under the model and under VVV alike, and this cancels in the ratio. So LR is unchanged, *provided that the new matrices still satisfy the model*. They do for these three models: equal matrices stay equal, proportional matrices stay proportional, and equal determinants stay equal. The same argument holds for any nonsingular linear transformation, so the three tests are *affine invariant*.
#
# Equal shapes need not stay equal. The matrices $\operatorname{diag}(4, 1)$ and $\operatorname{diag}(1, 4)$ have one shape. If we double the first variable, they become $\operatorname{diag}(16, 1)$ and the circle $\operatorname{diag}(4, 4)$.

# %% [markdown]
# **5. Investigate** whether the female turtles are more variable only because they are larger. In logarithms, variation is measured relative to the size of the animal. Repeat the analysis with `log=True`, and interpret the two slopes.

# %% tags=["solution"]
# Solution.
logs = cb.Groups.from_frame(shells, by="sex", columns=turtles.variables, log=True)
male, female = describe(logs).loc["male"], describe(logs).loc["female"]
say(
    findings(cb.closed_test(logs, alpha=alpha, rng=seed)),
    f"The ratio of the volumes falls from {ratio.volume:.1f} to {female.volume / male.volume:.1f}, "
    "so the females' larger size explains a part of their greater variability.",
    f"The slope is {female.slope:.2f} for the females and {male.slope:.2f} for the males. A slope "
    "of 1 means isometry, so large females are nearly scaled copies of small ones, whereas large "
    "males are flatter for their length.",
)

# %% [markdown]
# **6. Investigate** a suggestion of the paper, that leaving out setosa, which is so unlike the other two species, might lead to a more parsimonious model. Does the evidence against a common shape weaken without it? Use Figure 4.7 to explain what you find.

# %% tags=["solution"]
# Solution.
two_species = cb.Groups.from_frame(flowers.query("species != 'setosa'"), by="species")
say(
    findings(cb.closed_test(two_species, alpha=alpha, rng=seed)),
    "The evidence against a common shape becomes stronger. The statistic of VEV hardly changes, "
    "from 11.3 to 11.0, but it has 3 degrees of freedom in place of 6. On the two short axes "
    "setosa's shape lies between the other two, so it added degrees of freedom and almost no "
    "evidence. This is a reminder that an E does not prove equality. On the other hand, we chose "
    "this pair after seeing the data, so the finding should be confirmed on new flowers.",
)

# %% [markdown]
# ## Reading the paper
#
# You are now ready to read Greselin and Punzo (2013). We worked from the accepted manuscript that the journal posted in May 2013, so the numbering and the misprints that we mention may differ in the final article.
#
# **What it claims.** The eight models were already in use, but there was no test to choose among them. The paper supplies one, by applying the closed testing principle to local likelihood ratio tests, and argues that it gives more information and more parsimonious models than Box's test. When it calls closed testing the most powerful procedure with strong control, read that as a statement about the principle. The power of any particular closed test depends on its local tests, as the authors also remark.
#
# **What it assumes.** The groups are known, and each is a random sample from a multivariate normal distribution. All the groups are large enough for the $\chi^2$ approximation. The eigenvalues are in decreasing order in every model, which makes its EVE and VVE stricter than the models of those names in cluster analysis. The paper notes that the orientation is not unique when eigenvalues are equal, but does not pursue this.
#
# **What it concludes.** It selects VEV for iris, VEE for the bank notes, EEV for the crabs and VEV for the turtles. In its simulations, which have two groups and two variables, the $\chi^2$ approximation is good, and the true model is selected more often as the samples or the differences grow (chapter 5). With heavy-tailed $t$ data the procedure does worse, and the authors leave it to future work to make the local tests *robust*, that is, insensitive to departures from normality. Chapter 8 takes up that task.
#
# **Where it sees further uses.** One is the study of isometry and allometry. Another is *model-based classification*, which describes a population as a *mixture* of normal groups, and assigns each new observation to its most probable group (chapter 12). Our setting is *supervised*, meaning that the group of every observation is known. In a *semi-supervised* problem only some observations are labelled, and the authors suggest using those to choose the covariance model for the whole mixture.
#
# | in the paper | in this book |
# | --- | --- |
# | $\lambda_h$, $\boldsymbol\Delta_h$, $\boldsymbol\Gamma_h$ | The volume $v_h$, the shape $\Delta_h$ and the orientation $Q_h$. Our $\lambda_{hj}$ is an eigenvalue |
# | $n$ | The total number of observations, $N$ |
# | $\widetilde{\mathcal M}$, $\overline{\mathcal M}$, $\mathcal H$ | The eight models, the seven null hypotheses, and the three elementary ones |
# | $H_0^M$, $\eta_M$, $\nu_M$ | The hypothesis that a model holds, its number of parameters, and its degrees of freedom |
# | $p_M$, $q_M$ | The local (unadjusted) and the adjusted p-value |
# | non-elementary hypothesis; complete null | Intersection hypothesis; EEE |
# | MTP, CTP, FWER, IC | Multiple testing procedure, closed testing procedure, familywise error rate, information criterion |
# | PCM; homometroscedasticity; homotroposcedasticity | Proportional covariance matrices, VEE; the model EEV; the model VVE |
# | CF, IP | A fit in closed form, and one that needs an iterative procedure |
#
# | part of the paper | where we cover it |
# | --- | --- |
# | Section 1, Table 1, Figure 1 | "Volume, shape and orientation", "Eight models", Figure 4.3 |
# | Section 2, Figure 2 | The opening, Figure 4.1 |
# | Section 3, Figure 3 | "The closed test", Figure 4.5 |
# | Section 4, Table 2 | "A local test for each model", "Fitting the models", Table 4.2 |
# | Section 5, Tables 3 to 9, Figures 4 to 7 | "The paper's four examples", Figures 4.6, 4.8 and 4.9 |
# | Section 6, Tables 10 and 11, Figure 8 | [Chapter 5](05_closed_test_simulation.ipynb) |
# | Section 7 | This section |
#
# ## Checking the paper
#
# The function `compare` sets our numbers beside those in the accepted manuscript, and stops the notebook if any of them differs without a known reason. None of the known differences changes a conclusion. The paper's Tables 4 and 6 give the decomposition (4.1) for iris and for the bank notes.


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


compare("greselin_punzo/table_5", as_printed(iris_test))

# %%
compare("greselin_punzo/table_7", as_printed(edge_test))

# %%
compare("greselin_punzo/table_8", as_printed(crab_test))

# %%
compare("greselin_punzo/table_9", as_printed(turtle_test), applies=same_edition)

# %% [markdown]
# ## Further reading
#
# Bretz, Hothorn and Westfall (2011) give a practical introduction to multiple testing, including closed tests. Celeux and Govaert (1995) derive the fits for a larger family of covariance models, without the ordering of the eigenvalues.
#
# ## References
#
# - Bretz, F., Hothorn, T. and Westfall, P. (2011). *Multiple Comparisons Using R*. Chapman & Hall, London.
# - Campbell, N. A. and Mahon, R. J. (1974). A multivariate study of variation in two species of rock crab of genus *Leptograpsus*. *Australian Journal of Zoology* 22, 417–425.
# - Celeux, G. and Govaert, G. (1995). Gaussian parsimonious clustering models. *Pattern Recognition* 28, 781–793.
# - Fisher, R. A. (1936). The use of multiple measurements in taxonomic problems. *Annals of Eugenics* 7, 179–188.
# - Flury, B. (1988). *Common Principal Components and Related Multivariate Models*. Wiley, New York.
# - Greselin, F. and Punzo, A. (2013). Closed likelihood ratio testing procedures to assess similarity of covariance matrices. *The American Statistician* 67, 117–128.
# - Holm, S. (1979). A simple sequentially rejective multiple test procedure. *Scandinavian Journal of Statistics* 6, 65–70.
# - Jolicoeur, P. and Mosimann, J. (1960). Size and shape variation in the painted turtle: a principal component analysis. *Growth* 24, 339–354.
# - Marcus, R., Peritz, E. and Gabriel, K. R. (1976). On closed testing procedures with special reference to ordered analysis of variance. *Biometrika* 63, 655–660.
# - Mardia, K. V. (1970). Measures of multivariate skewness and kurtosis with applications. *Biometrika* 57, 519–530.
# - Self, S. G. and Liang, K.-Y. (1987). Asymptotic properties of maximum likelihood estimators and likelihood ratio tests under nonstandard conditions. *Journal of the American Statistical Association* 82, 605–610.
# - Simes, R. J. (1986). An improved Bonferroni procedure for multiple tests of significance. *Biometrika* 73, 751–754.
