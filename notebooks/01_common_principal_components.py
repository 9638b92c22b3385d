# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. Common principal components
#
# Several groups were measured on the same variables. Their means differ, of course. **Do they also vary in different ways, and if so, how?** A biologist asks this to learn whether species grow alike. A statistician asks it before pooling covariance matrices in a discriminant analysis.
#
# This chapter assumes that you know principal component analysis (PCA). After it you can test whether covariance matrices are equal, fit principal axes that all groups share, and place your data on Flury's ladder from "equal" to "unrelated".

# %%
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cpcbook as cb
from cpcbook.book import figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
alpha = 0.05  # the level of every test
replications = 20  # random splits in the cross-validation
seed = 0

# %%
flowers = cb.datasets.load("iris")
iris = cb.Groups.from_frame(flowers, by="species")

_, (left, right) = plt.subplots(1, 2, figsize=(8.5, 4.4), width_ratios=[1, 1.15])
lengths = ["sepal_length", "petal_length"]
cb.plots.ellipses(iris, variables=lengths, unit="cm", legend=False, ax=left)
cb.plots.ellipses(iris, variables=lengths, unit="cm", centred=True, ax=right)
figure(
    "Figure 1.1. Two of four measurements on three species of iris. On the right, each species is "
    "moved to the origin. What differs then is the subject of this book."
)

# %% [markdown]
# ## A covariance matrix is an ellipse
#
# The whole book uses one notation.
#
# | symbol | meaning |
# | --- | --- |
# | $k$, $h$ | the number of groups, and one of them |
# | $p$; $j$, $l$ | the number of variables; two variables or axes |
# | $n_h$, $N$ | the rows in group $h$, and in all groups |
# | $\Sigma_h$, $S_h$ | the true covariance matrix of group $h$, and that of its sample |
# | $Q$, $\lambda_{hj}$ | axes, in the columns of an orthogonal matrix; the variance of group $h$ along axis $j$ |
#
# PCA writes a covariance matrix as $\Sigma = Q \Lambda Q'$, with the variances on the diagonal of $\Lambda$. The squared *Mahalanobis distance* of a point $x$ from the mean $\mu$ is
#
# $$y = (x - \mu)' \Sigma^{-1} (x - \mu). \tag{1.1}$$
#
# The points with one value of $y$ form an ellipse along the columns of $Q$, with half-axes $\sqrt{y \lambda_j}$. For normal data $y$ is $\chi^2_p$, so its 95% point gives an ellipse that holds 95% of the group.

# %%
for name, x in zip(iris.names, iris.data):
    residuals = x - x.mean(axis=0)
    y = np.sum(residuals @ np.linalg.inv(np.cov(x.T)) * residuals, axis=1)
    print(f"{name}: {np.mean(y < stats.chi2.ppf(0.95, df=4)):.0%} inside the 95% ellipsoid")

# %% [markdown]
# ## Box's M, and what it leaves unsaid
#
# To test $\Sigma_1 = \dots = \Sigma_k$, compare each group's determinant with that of the pooled matrix $\bar S$, the average of the $S_h$ with weights $n_h - 1$:
#
# $$\text{M} = \sum_h (n_h - 1) \log\frac{|\bar S|}{|S_h|}. \tag{1.2}$$
#
# This is a *likelihood ratio* statistic, LR for short: twice the log-likelihood lost by forcing a simpler model on normal data. If that model is true, LR is roughly $\chi^2$, with one degree of freedom for each parameter saved. Box shrinks M a little to improve the approximation.

# %%
S = np.array([np.cov(x.T) for x in iris.data])
weights = iris.sizes - 1
pooled = np.average(S, axis=0, weights=weights)
M = weights @ np.log(np.linalg.det(pooled) / np.linalg.det(S))
print(f"M = {M:.3f}, before Box's correction")
cb.box_m(iris, alpha=alpha)

# %% [markdown]
# Most analyses stop here. But quite different situations earn the same verdict.

# %%
ellipse = cb.simulate.bivariate_covariance  # takes a size, a ratio of axes and an angle
others = {
    "larger": ellipse(2.6, 0.5),
    "thinner": ellipse(1, 0.192),
    "turned": ellipse(1, 0.5, 0.73),
}
_, axes = plt.subplots(1, 3, figsize=(8.5, 2.7), sharey=True)
for ax, (name, other) in zip(axes, others.items()):
    pair = cb.Groups.from_covariances([ellipse(1, 0.5), other], sizes=[50, 50])
    cb.plots.ellipses(pair, legend=False, ax=ax)
    ax.set(title=f"{name}: M = {cb.box_m(pair).statistic:.0f}", xlim=(-6, 6), ylim=(-4, 4))
    ax.label_outer()
figure("Figure 1.2. Three pairs of groups of 50, chosen so that Box's M can't tell them apart.")

# %% [markdown]
# ## Common principal components
#
# Between "equal" and "unrelated", Flury (1984) put the model of *common principal components* (CPC). All groups have the same axes, but each has its own variances along them:
#
# $$\Sigma_h = Q \Lambda_h Q'. \tag{1.3}$$
#
# If that is true, $D_h = Q' S_h Q$ is nearly diagonal in every group. The product of a covariance matrix's diagonal is at least its determinant, with equality only if it is diagonal. The maximum likelihood axes make these gaps as small as possible:
#
# $$\mathrm{LR}(Q) = \sum_h (n_h - 1) \log\frac{\prod_j D_{h,jj}}{|S_h|}. \tag{1.4}$$


# %%
def lr(Q):
    variances = np.diagonal(Q.T @ S @ Q, axis1=1, axis2=2)
    return weights @ np.log(variances.prod(axis=1) / np.linalg.det(S))


# %% [markdown]
# No formula gives the best $Q$. Flury and Gautschi (1986) improve it two axes at a time. Within the plane of axes $j$ and $l$, the best pair consists of the eigenvectors of a weighted sum of the groups' $2 \times 2$ blocks $B_h$:
#
# $$T = \sum_h (n_h - 1)\, \frac{\lambda_{hj} - \lambda_{hl}}{\lambda_{hj} \lambda_{hl}}\, B_h. \tag{1.5}$$
#
# A group whose two variances are alike has no opinion on the angle, and gets no weight. The weights change as the axes turn, so we repeat the step a few times.


# %%
def rotate(Q, pair):
    Q = Q.copy()
    for _ in range(10):
        B = Q[:, pair].T @ S @ Q[:, pair]
        first, second = B[:, 0, 0], B[:, 1, 1]
        T = np.tensordot(weights * (first - second) / (first * second), B, axes=1)
        angle = np.arctan(2 * T[0, 1] / (T[0, 0] - T[1, 1])) / 2
        Q[:, pair] = Q[:, pair] @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return Q


steps = [np.eye(4)]
for pair in 6 * list(itertools.combinations(range(4), 2)):  # six sweeps over the six planes
    steps.append(rotate(steps[-1], list(pair)))
print(f"LR falls from {lr(steps[0]):.3f} to {lr(steps[-1]):.3f}")

# %%
shown = [0, 1, 2, 3, 6, 36]
fig, axes = plt.subplots(3, len(shown), figsize=(8.5, 4.4))
for column, step in zip(axes.T, shown):
    for ax, D, name in zip(column, steps[step].T @ S @ steps[step], iris.names):
        correlations = D / np.sqrt(np.outer(np.diag(D), np.diag(D))) - np.eye(4)
        image = ax.imshow(correlations, cmap="RdBu_r", vmin=-1, vmax=1)
        ax.set(xticks=[], yticks=[], ylabel=name if step == 0 else "")
        ax.spines[:].set_visible(True)
    column[0].set_title(f"step {step}\nLR = {lr(steps[step]):.0f}")
fig.colorbar(image, ax=axes, shrink=0.7, label="correlation between two axes")
figure(
    "Figure 1.3. The Flury–Gautschi algorithm, one plane at a time, with the diagonals left blank. "
    "The correlations fade. What is left at the end is the misfit of the CPC model."
)

# %% [markdown]
# The library turns all planes at once, which is faster, and arrives at the same axes. It orders them by pooled variance, and makes each one's largest loading positive.

# %%
components = cb.common_components(iris, rng=seed)
assert np.isclose(lr(components.loadings.to_numpy()), lr(steps[-1]))
components

# %%
cb.plots.loadings(components)
figure("Figure 1.4. The common components of iris, with bars of two standard errors.")
show(components.variances, "Table 1.1. Each species' variance along each component, in cm².")

# %% [markdown]
# The first component has only positive loadings: it measures size. Note that the species needn't rank the components alike. Versicolor varies more along CPC3 than along CPC2.
#
# An axis is well determined only if its variance stands apart from the others in some group. The standard errors reflect that, and `common_components` warns when two components can't be told apart. `components.scores(iris)` gives each flower's coordinates on the new axes.
#
# If only the leading components matter, Trendafilov's (2010) *stepwise* method finds one at a time, as PCA does. Each has the largest weighted sum of log variances that is left. It answers a different question, so it gives a different axis.

# %%
stepwise = cb.common_components(iris, method="stepwise", n_components=1)
first = {"maximum likelihood": components.loadings["CPC1"], "stepwise": stepwise.loadings["CPC1"]}
show(pd.DataFrame(first), "Table 1.2. The first common component, two ways.")

# %% [markdown]
# ## Flury's hierarchy
#
# CPC is one rung of a ladder, on which each model contains the one before it.
#
# | model | what the groups share |
# | --- | --- |
# | equal | everything |
# | proportional | everything but a factor: $\Sigma_h = \rho_h \Sigma_1$ |
# | CPC | all axes |
# | CPC($q$) | $q$ named axes, by default those of largest pooled variance |
# | unrelated | nothing |
#
# Each model is tested against unrelated matrices (`lr`), and against the next row (`lr_next`). The first is the sum of the second from that row down, so the table splits Box's M into its causes.

# %%
hierarchy = cb.flury_hierarchy(iris, alpha=alpha, rng=seed)
assert np.isclose(hierarchy.table["lr_next"].sum(), M)
hierarchy

# %% [markdown]
# Three rules choose a rung. **Step-up** starts at unrelated and climbs until `pvalue_next` rejects. **Jump-up** does the same with `pvalue`. **AIC** adds to LR a penalty of 2 for each parameter beyond those of the equal model, and takes the smallest sum. In Figure 1.1, setosa is the odd one out, so let's try without it.

# %%
two_species = cb.Groups.from_frame(flowers.query("species != 'setosa'"), by="species")
cb.flury_hierarchy(two_species, alpha=alpha, rng=seed)

# %% [markdown]
# The rules need not agree. When they don't, the data don't settle the matter, and you should report the table.
#
# ## When does sharing pay?
#
# Discriminant analysis assigns a new row to the group under whose normal density it is likeliest. With equal matrices that is *linear* discriminant analysis, and with unrelated ones *quadratic*. The models in between estimate fewer parameters than the second, and assume less than the first.
#
# We cross-validate: fit on a few rows of each group, classify the others, and repeat. `cb.fit` knows the models by codes that [chapter 4](04_closed_test.ipynb) explains.

# %%
codes = {"equal": "EEE", "proportional": "VEE", "CPC": "CPC", "unrelated": "VVV"}


def error_rates(groups, size, rng):
    shuffled = [rng.permutation(x) for x in groups.data]
    train = cb.Groups.from_arrays({h: x[:size] for h, x in enumerate(shuffled)})
    test = np.concatenate([x[size:] for x in shuffled])
    truth = np.repeat(range(len(shuffled)), groups.sizes - size)
    for code in codes.values():
        fitted = zip(train.data, cb.fit(train, code).covariances)
        scores = [stats.multivariate_normal(x.mean(axis=0), C).logpdf(test) for x, C in fitted]
        yield 100 * np.mean(np.argmax(scores, axis=0) != truth)


# %%
crabs = cb.datasets.load("crabs").query("species == 'blue'")
made_up = [np.diag(np.roll([8, 3, 1, 0.3], h)) for h in range(4)]
cases = {
    "blue crabs by sex": cb.Groups.from_frame(crabs, by="sex", columns=["FL", "RW", "CL", "BD"]),
    "four simulated groups: CPC, equal means": cb.simulate.sample(made_up, [200] * 4, rng=seed),
}
rng, sizes, errors = np.random.default_rng(seed), [6, 10, 20, 40], {}
_, axes = plt.subplots(1, 2, figsize=(8.5, 3.4))
for ax, (name, groups) in zip(axes, cases.items()):
    runs = [[list(error_rates(groups, n, rng)) for _ in range(replications)] for n in sizes]
    errors[name] = pd.DataFrame(np.mean(runs, axis=1), sizes, list(codes))
    errors[name].plot(ax=ax, style=["o:", "s-.", "D-", "^--"], title=name, legend=ax is axes[0])
    ax.set(xlabel="training rows in each group", ylabel="misclassified (%)", xticks=sizes)
figure(f"Figure 1.5. Error rates on held-out rows, averaged over {replications} random splits.")

# %%
for name, table in errors.items():
    few, many = table.iloc[0], table.iloc[-1]
    say(
        f"{name[0].upper() + name[1:]}. With {sizes[0]} rows, the best model is "
        f"{few.idxmin()} ({few.min():.1f}% errors, against {few['unrelated']:.1f}% for unrelated). "
        f"With {sizes[-1]} rows it is {many.idxmin()} ({many.min():.1f}%)."
    )

# %% [markdown]
# Sharing pays when rows are few, even if the shared model is not quite true. It costs dearly when it hides the very difference that separates the groups. And CPC is no safe middle way: it helps where the axes really are common, which the crabs' are not.
#
# ## Two things that change the numbers
#
# **$n$ or $n - 1$.** Flury and Box divide sums of squares by $n_h - 1$ and use that as the weight, and so does this chapter. The three papers of the later chapters use $n_h$, as maximum likelihood does. The library follows each source, so the same model can have two slightly different ratios.

# %%
say(
    f"For CPC on iris, LR is {hierarchy.table.loc['CPC', 'lr']:.3f} with n − 1 (flury_hierarchy) "
    f"and {cb.cpc_test(iris).statistic:.3f} with n (cpc_test). The quotient is 49/50."
)

# %% [markdown]
# **Units.** Matrices that are equal or proportional stay so in any units. Principal axes don't: as in PCA, a variable with large numbers takes over the first one. Use one unit for all variables, or logarithms (`log=True`), which turn a change of units into a mere shift.

# %%
in_mm = cb.Groups.from_frame(flowers.eval("petal_width = 10 * petal_width"), by="species")
versions = {"all in cm": iris, "petal width in mm": in_mm}
ratios = {name: cb.flury_hierarchy(g, rng=seed).table["lr"] for name, g in versions.items()}
show(pd.DataFrame(ratios), "Table 1.3. LR against unrelated matrices, in two systems of units.")

# %% [markdown]
# ## What to conclude, and where to go next
#
# A rejection by Box's M is where the question begins. Fit the models in between, look at the ellipses, and remember that every p-value here assumes normal data.
#
# | your question | chapter |
# | --- | --- |
# | How do I optimise over axes, or fit CPC with heavier tails? | [2](02_plr_decomposition.ipynb) |
# | Do two species or sexes grow alike? | [3](03_allometry.ipynb) |
# | Do the groups differ in volume, shape or orientation? | [4](04_closed_test.ipynb) |
# | How many rows do I need to find out? | [5](05_closed_test_simulation.ipynb) |
# | Could a few outliers be driving my result? | [6](06_robust_tests.ipynb), [7](07_robust_simulation.ipynb) |
# | My data aren't normal. Which test can I trust? | [8](08_beyond_normality.ipynb) |
# | I have a spreadsheet. What does it say? | [9](09_your_data.ipynb) |
#
# ## Exercises
#
# **1.** With three groups and four variables, how many parameters does CPC have, and how many degrees of freedom has its test? An orthogonal $p \times p$ matrix has $p(p-1)/2$ free angles.

# %% tags=["solution"]
unrelated, common = 3 * (4 * 5 // 2), 4 * 3 // 2 + 3 * 4
assert unrelated - common == hierarchy.table.loc["CPC", "df"]
say(f"Six angles and twelve variances make {common}. Unrelated matrices have {unrelated}.")

# %% [markdown]
# **2.** The eigenvectors of the pooled matrix are a tempting shortcut to the common axes. How much worse is their LR on iris?

# %% tags=["solution"]
say(
    f"The pooled axes give LR = {lr(np.linalg.eigh(pooled).eigenvectors):.1f}, and the best axes "
    f"{lr(steps[-1]):.1f}. Pooling listens to the groups with large variances, while the "
    "likelihood listens to those with a clear direction."
)

# %% [markdown]
# **3.** The species don't share their first component. Might they share another? Use the option `components` of `flury_hierarchy` to test CPC(1) for each of the four.

# %% tags=["solution"]
tables = {f"CPC{j}": cb.flury_hierarchy(iris, components=[j]).table for j in (1, 2, 3, 4)}
single = pd.DataFrame({name: t.loc["CPC(1)", ["lr", "pvalue"]] for name, t in tables.items()}).T
show(single)
say(
    f"At α = {alpha}, {(single['pvalue'] <= alpha).sum()} of the four are rejected. "
    f"{single['lr'].idxmin()} comes closest to being common (p = {single['pvalue'].max():.2f})."
)

# %% [markdown]
# **4.** Run the hierarchy on the four measurements of the penguins, raw and as logarithms. Which first component would you rather interpret?

# %% tags=["solution"]
measures = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]
penguins = cb.datasets.load("penguins").dropna(subset=measures)
leading = {}
for name, log in {"raw": False, "logarithms": True}.items():
    groups = cb.Groups.from_frame(penguins, by="species", columns=measures, log=log)
    say(f"{name.capitalize()}: {cb.flury_hierarchy(groups, alpha=alpha).conclusion}")
    leading[name] = cb.common_components(groups).loadings["CPC1"]
show(pd.DataFrame(leading))
say("The raw component is body mass alone, only because grams are small. The other is size.")

# %% [markdown]
# ## References
#
# - Flury, B. (1984). Common principal components in *k* groups. *Journal of the American Statistical Association* 79, 892–898.
# - Flury, B. (1988). *Common Principal Components and Related Multivariate Models*. Wiley.
# - Flury, B. and Gautschi, W. (1986). An algorithm for simultaneous orthogonal transformation of several positive definite symmetric matrices to nearly diagonal form. *SIAM Journal on Scientific and Statistical Computing* 7, 169–184.
# - Flury, B., Schmid, M. and Narayanan, A. (1994). Error rates in quadratic discrimination with constraints on the covariance matrices. *Journal of Classification* 11, 101–120.
# - Trendafilov, N. T. (2010). Stepwise estimation of common principal components. *Computational Statistics & Data Analysis* 54, 3446–3457.
