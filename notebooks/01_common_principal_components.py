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
# This chapter assumes that you know principal component analysis (PCA) and likelihood ratio tests. After it you can derive the likelihood ratio for a model of several covariance matrices, fit one set of principal axes to all groups, and place your data on a ladder of models from "equal" to "unrelated". The rest of the book builds on these derivations.

# %%
import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cpcbook as cb
from cpcbook import book
from cpcbook.book import figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
alpha = 0.05  # the level of every test
replications = 100  # simulated samples that check the standard errors
seed = 0

# %% [markdown]
# Our data are the lengths and widths of sepals and petals in 50 flowers from each of three species of iris (Fisher 1936). `cb.Groups` holds the rows of each group in `.data`. The helpers `say`, `show` and `figure` only display results, and `book.keep` stores one in the notebook.

# %%
flowers = cb.datasets.load("iris")
iris = cb.Groups.from_frame(flowers, by="species")

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(8.5, 4.4), width_ratios=[1, 1.15])
lengths = ["sepal_length", "petal_length"]
cb.plots.ellipses(iris, variables=lengths, unit="cm", legend=False, ax=left)
cb.plots.ellipses(iris, variables=lengths, unit="cm", centred=True, ax=right)
figure(
    "Figure 1.1. Two of the four measurements. On the right, each species is moved to the origin. "
    "Versicolor and virginica then point the same way, while setosa is smaller and lies flatter."
)

# %% [markdown]
# ## A covariance matrix is an ellipse
#
# We need a few symbols.
#
# | symbol | meaning |
# | --- | --- |
# | $k$, $h$ | the number of groups, and one of them |
# | $p$; $j$, $l$ | the number of variables; two variables or axes |
# | $n_h$, $N$, $m_h$ | the rows in group $h$, and in all groups; $m_h = n_h - 1$ |
# | $\Sigma_h$, $\tilde S_h$ | the true covariance matrix of group $h$, and that of its sample, with divisor $m_h$ (`S` in the code) |
# | $Q$, $u_j$ | an orthogonal matrix, and its columns, which are the axes |
# | $\lambda_{hj}$ | the variance of group $h$ along axis $j$ |
# | $A'$, $\lvert A \rvert$, $\operatorname{tr} A$ | the transpose, determinant and trace of a matrix |
#
# PCA writes a covariance matrix as $\Sigma = Q \Lambda Q'$, with the variances on the diagonal of $\Lambda$. The squared *Mahalanobis distance* of a point $x$ from the mean $\mu$ is
#
# $$y = (x - \mu)' \Sigma^{-1} (x - \mu) = \sum_j \frac{\big(u_j'(x - \mu)\big)^2}{\lambda_j}. \tag{1.1}$$
#
# So the points with one value of $y$ form an ellipse along the $u_j$, with half-axes $\sqrt{y \lambda_j}$. For normal data the sum has $p$ independent squared standard normals, so $y$ is $\chi^2_p$. Its 95% point gives the ellipses that we draw. With all four measurements:

# %%
for name, x in zip(iris.names, iris.data):
    residuals = x - x.mean(axis=0)
    precision = np.linalg.inv(np.cov(x.T))
    y = np.array([e @ precision @ e for e in residuals])
    print(f"{name}: {np.mean(y < stats.chi2.ppf(0.95, df=4)):.0%} inside the 95% ellipsoid")

# %% [markdown]
# ## The normal log-likelihood
#
# The normal density is $(2\pi)^{-p/2} |\Sigma|^{-1/2} e^{-y/2}$. For one group of $n$ independent rows, the log-likelihood $\ell$ therefore has
#
# $$-2 \ell = np \log 2\pi + n \log|\Sigma| + \sum_i (x_i - \mu)' \Sigma^{-1} (x_i - \mu).$$
#
# Split $x_i - \mu$ into $(x_i - \bar x) + (\bar x - \mu)$. The cross terms sum to zero. A number is its own trace, so $e' \Sigma^{-1} e = \operatorname{tr}(\Sigma^{-1} e e')$, and the products $ee'$ of the residuals add up to $m \tilde S$, where $m = n - 1$. That leaves
#
# $$-2 \ell = np \log 2\pi + n \log|\Sigma| + m \operatorname{tr}(\Sigma^{-1} \tilde S) + n (\bar x - \mu)' \Sigma^{-1} (\bar x - \mu). \tag{1.2}$$
#
# ### Profiling
#
# We have no interest in $\mu$. To *profile* a parameter out is to replace it by its best value, given the others. Here that is $\bar x$, whatever $\Sigma$ may be, and the last term vanishes. The data now enter through $\tilde S$ alone.

# %%
x = iris.data[0]
n, p = x.shape
Sigma = np.diag([0.1, 0.2, 0.03, 0.01])  # any covariance matrix will do

trace = np.trace(np.linalg.inv(Sigma) @ np.cov(x.T))
by_formula = n * p * np.log(2 * np.pi) + n * np.log(np.linalg.det(Sigma)) + (n - 1) * trace
row_by_row = -2 * stats.multivariate_normal(x.mean(axis=0), Sigma).logpdf(x).sum()
assert np.isclose(by_formula, row_by_row)
print(f"−2ℓ for setosa: {by_formula:.3f} from S, {row_by_row:.3f} from the 50 rows")

# %% [markdown]
# Residuals sum to zero, so $n$ of them carry the information of only $m$ independent rows. Their own likelihood has $m \log|\Sigma|$ in place of $n \log|\Sigma|$, and this chapter uses that version, as Box and Flury do. (The papers behind chapters 2 to 7 keep $n$ as weight and divisor, so their ratios for iris are 50/49 times ours.) Groups are independent, so their terms add. Without the constant, $-2 \ell$ is
#
# $$F(\Sigma_1, \dots, \Sigma_k) = \sum_h m_h \Big[ \log|\Sigma_h| + \operatorname{tr}(\Sigma_h^{-1} \tilde S_h) \Big]. \tag{1.3}$$
#
# **To fit a model is to minimise $F$ over the matrices that the model allows.** The first term punishes an ellipse for being large, and the second for leaving the data outside.
#
# ## The likelihood ratio
#
# Which matrix is best if all are allowed? Let $a_1, \dots, a_p$ be the eigenvalues of $\Sigma^{-1} \tilde S$. Their sum is the trace and their product is $|\tilde S|/|\Sigma|$, so
#
# $$\log|\Sigma| + \operatorname{tr}(\Sigma^{-1} \tilde S) = \log|\tilde S| + p + \sum_j (a_j - 1 - \log a_j).$$
#
# Now $a - 1 - \log a$ is positive, except at $a = 1$. So the best $\Sigma$ is $\tilde S$. We call the model with no restriction *unrelated* matrices. A simpler model, with best matrices $\hat\Sigma_h$, has a larger $F$, and the excess is the *likelihood ratio statistic*:
#
# $$\mathrm{LR} = \sum_h m_h \Big[ \log\frac{|\hat\Sigma_h|}{|\tilde S_h|} + \operatorname{tr}(\hat\Sigma_h^{-1} \tilde S_h) - p \Big] = \sum_h m_h \log\frac{|\hat\Sigma_h|}{|\tilde S_h|}. \tag{1.4}$$
#
# Why do the traces drop out? Every model in this chapter lets us multiply all its matrices by one factor $c$. That gives $F$ the terms $\sum_h m_h [p \log c + \operatorname{tr}(\hat\Sigma_h^{-1} \tilde S_h)/c]$. At the best fit their slope at $c = 1$ must be zero, which says that the traces average $p$.
#
# So LR measures how much larger the ellipses must be, on average, to obey the model. If the model is true and the groups are large, LR is roughly $\chi^2$, with one degree of freedom (df) for each parameter saved.
#
# ### Equal matrices: Box's M
#
# If all $\Sigma_h$ are one $\Sigma$, then (1.3) is the $F$ of a single group, whose sample matrix is the *pooled* matrix $\bar S = \sum_h m_h \tilde S_h / \sum_h m_h$. So $\hat\Sigma_h = \bar S$. The model saves $k - 1$ matrices of $p(p+1)/2$ entries each. Its LR is known as $M$, after Box (1949), who shrank it a little to bring it closer to $\chi^2$.

# %%
S = [np.cov(x.T) for x in iris.data]
m = iris.sizes - 1
pooled = np.average(S, axis=0, weights=m)

M = 0
for m_h, S_h in zip(m, S):
    M += m_h * np.log(np.linalg.det(pooled) / np.linalg.det(S_h))

box = cb.box_m(iris, alpha=alpha)
assert np.isclose(M, box.m)
book.keep("box_m", M)
print(f"M = {M:.3f}, before Box's correction")
box

# %% [markdown]
# In the table, `statistic` is M after Box's correction, and the columns that begin with `f` give another approximation to its p-value. Either way, the three species don't vary alike. Most analyses stop here. But quite different situations earn the same verdict.

# %%
ellipse = cb.simulate.bivariate_covariance  # takes a size, a ratio of axes and an angle
others = {
    "larger": ellipse(2.6, 0.5),
    "thinner": ellipse(1, 0.192),
    "turned": ellipse(1, 0.5, 0.73),
}
_, axes = plt.subplots(1, 3, figsize=(8.5, 2.7), sharey=True)
for ax, (name, other) in zip(axes, others.items()):
    both = cb.Groups.from_covariances([ellipse(1, 0.5), other], sizes=[50, 50])
    cb.plots.ellipses(both, legend=False, ax=ax)
    ax.set(title=f"{name}: M = {cb.box_m(both).m:.0f}", xlim=(-6, 6), ylim=(-4, 4))
    ax.label_outer()
figure(
    "Figure 1.2. Three pairs of groups of 50 that Box's M can't tell apart. In the first two, the "
    "groups still have the same axes."
)

# %% [markdown]
# ## Common principal components
#
# Between "equal" and "unrelated", Flury (1984) put the model of *common principal components* (CPC). All groups have the same axes, but each has its own variances along them:
#
# $$\Sigma_h = Q \Lambda_h Q'. \tag{1.5}$$
#
# For flowers, this says that the same combinations of traits are uncorrelated in every species, though their variances differ. Here is the smallest example:
#
# $$\tilde S_1 = \begin{pmatrix} 5 & 3 \\ 3 & 5 \end{pmatrix}, \qquad \tilde S_2 = \begin{pmatrix} 2 & -1 \\ -1 & 2 \end{pmatrix}.$$
#
# Both have the eigenvectors $(1, 1)$ and $(-1, 1)$. The variances along them are 8 and 2 in the first group, and 1 and 3 in the second. CPC holds exactly, although the groups disagree on which axis is the longer.
#
# How would the likelihood find these axes? Try any $Q$, and let $D_h = Q' \tilde S_h Q$ be the covariance matrix in its coordinates. Since $|Q \Lambda_h Q'| = \prod_j \lambda_{hj}$, (1.3) becomes
#
# $$F = \sum_h m_h \sum_j \Big[ \log \lambda_{hj} + \frac{D_{h,jj}}{\lambda_{hj}} \Big].$$
#
# We profile again. Each variance appears in one term, whose slope $1/\lambda - D_{h,jj}/\lambda^2$ is zero at $\lambda_{hj} = D_{h,jj}$. Put that into (1.4), and only the axes are left:
#
# $$\mathrm{LR}(Q) = \sum_h m_h \log\frac{\prod_j D_{h,jj}}{|\tilde S_h|}. \tag{1.6}$$


# %%
def lr_axes(Q, S, m):
    total = 0
    for m_h, S_h in zip(m, S):
        variances = np.diag(Q.T @ S_h @ Q)
        total += m_h * np.log(variances.prod() / np.linalg.det(S_h))
    return total


# %% [markdown]
# With two variables, $Q$ is a turn by one angle, so we can try them all. We do so for the example, with 50 rows in each group, and for the two widths of versicolor and virginica.


# %%
def turn(degrees):
    angle = np.radians(degrees)
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


example = [np.array([[5, 3], [3, 5]]), np.array([[2, -1], [-1, 2]])]
no_setosa = flowers.query("species != 'setosa'")
widths = cb.Groups.from_frame(no_setosa, by="species", columns=["sepal_width", "petal_width"])
S_widths = [np.cov(x.T) for x in widths.data]

angles = np.linspace(0, 90, 901)
curve_example = [lr_axes(turn(angle), example, [49, 49]) for angle in angles]
curve_widths = [lr_axes(turn(angle), S_widths, [49, 49]) for angle in angles]

# %%
_, axes = plt.subplots(2, 2, figsize=(8.5, 6.4), height_ratios=[1.2, 1])
cb.plots.ellipses(cb.Groups.from_covariances(example, sizes=[50, 50]), legend=False, ax=axes[0, 0])
cb.plots.ellipses(widths, centred=True, unit="cm", legend=False, ax=axes[0, 1])
axes[0, 0].set_title("the example")
axes[0, 1].set(title="the widths of two species", xticks=[-0.5, 0, 0.5])
panels = [
    (example, curve_example, {"group 1": "C0", "group 2": "C1"}),
    (S_widths, curve_widths, {"versicolor": "C1", "virginica": "C2"}),
]
for top, bottom, (matrices, curve, colours) in zip(axes[0], axes[1], panels):
    best = angles[np.argmin(curve)]
    for axis in turn(best).T:
        top.axline((0, 0), 0.1 * axis, color="black", linestyle="--", linewidth=1)
    for matrix, name in zip(matrices, colours):
        own = [lr_axes(turn(angle), [matrix], [49]) for angle in angles]
        bottom.plot(angles, own, color=colours[name], linewidth=1.2, label=name)
    bottom.plot(angles, curve, color="black", label="their sum, LR")
    bottom.axvline(best, color="black", linestyle="--", linewidth=1)
    bottom.set(xlabel="angle of the axes (degrees)", ylabel="LR", xticks=range(0, 91, 15))
    bottom.set_ylim(0, 1.45 * max(curve))
    bottom.legend(loc="upper right")
figure(
    "Figure 1.3. Each group's term is zero at its own principal axes. Left: the groups agree, so "
    "the sum touches zero. Right: they nearly agree, and the best common axes (dashed) are a "
    "compromise. A turn by 90° only swaps the axes, so the curves repeat."
)

# %% [markdown]
# For $p = 2$ we have $|\tilde S_h| = D_{h,11} D_{h,22} (1 - r_h^2)$, where $r_h$ is the correlation in the turned coordinates. So each coloured curve is $-m_h \log(1 - r_h^2)$: **the best axes are those that leave the least correlation in all groups at once.** The height of the minimum is the test statistic. One angle serves for two, so it has 1 df.

# %% tags=["folded"]
table = cb.flury_hierarchy(widths, rng=seed).table
assert np.isclose(min(curve_widths), table.loc["CPC", "lr"], atol=1e-3)


def verdict(pvalue):
    if pvalue <= alpha:
        return f"rejected (p = {pvalue:.2g})"
    return f"not rejected (p = {pvalue:.2g})"


say(
    f"For the widths, the minimum is LR = {min(curve_widths):.2f}, at "
    f"{angles[np.argmin(curve_widths)]:.1f}°. At α = {alpha}, equal matrices are "
    f"{verdict(table.loc['equal', 'pvalue'])}, and common axes are "
    f"{verdict(table.loc['CPC', 'pvalue'])}."
)

# %% [markdown]
# Along the common axis at that angle, wider sepals go with wider petals in both species. Across it, virginica has twice the variance of versicolor.
#
# ## The equations for common axes
#
# With four variables there are six angles, too many for a grid. So we look for a zero slope. Turn axes $j$ and $l$ in their plane by a small angle $\varepsilon$:
#
# $$u_j \to u_j + \varepsilon u_l, \qquad u_l \to u_l - \varepsilon u_j.$$
#
# To first order, $\lambda_{hj} = u_j' \tilde S_h u_j$ grows by $2 \varepsilon\, u_j' \tilde S_h u_l$, and $\lambda_{hl}$ shrinks by as much. Nothing else in (1.6) changes, so
#
# $$\frac{d\,\mathrm{LR}}{d\varepsilon} = 2 \sum_h m_h \Big( \frac{1}{\lambda_{hj}} - \frac{1}{\lambda_{hl}} \Big)\, u_j' \tilde S_h u_l.$$
#
# At the minimum this is zero for every pair of axes:
#
# $$u_j'\, T_{jl}\, u_l = 0, \qquad T_{jl} = \sum_h m_h\, \frac{\lambda_{hj} - \lambda_{hl}}{\lambda_{hj} \lambda_{hl}}\, \tilde S_h. \tag{1.7}$$
#
# For one group this is PCA: the scores are uncorrelated. For several, a weighted sum of their covariances is zero. A group that is round in this plane has equal variances at *every* angle, and never gets any weight.
#
# The equations have no closed solution, since the weights depend on the axes. But they suggest the algorithm of Flury and Gautschi (1986). Within one plane, $T_{jl}$ is a $2 \times 2$ matrix, and (1.7) asks for its eigenvectors. Take them, update the weights, and repeat. Then go on to the next plane. One pass through all the planes is a *sweep*.


# %%
def rotate(Q, pair, S, m):
    plane = Q[:, pair]
    for _ in range(10):
        T = np.zeros((2, 2))
        for m_h, S_h in zip(m, S):
            block = plane.T @ S_h @ plane
            first, second = np.diag(block)
            T += m_h * (first - second) / (first * second) * block
        plane = plane @ np.linalg.eigh(T).eigenvectors[:, ::-1]  # or the two axes would swap
    turned = Q.copy()
    turned[:, pair] = plane
    return turned


steps = [np.eye(4)]
for _ in range(6):  # sweeps
    for pair in itertools.combinations(range(4), 2):
        steps.append(rotate(steps[-1], list(pair), S, m))
print(f"LR falls from {lr_axes(steps[0], S, m):.3f} to {lr_axes(steps[-1], S, m):.3f}")

# %%
shown = {0: "the start", 1: "one plane", 6: "one sweep", 36: "six sweeps"}
fig, axes = plt.subplots(3, 4, figsize=(8.5, 5.8), sharex=True, sharey=True)
for column, (step, title) in zip(axes.T, shown.items()):
    for ax, S_h, name in zip(column, S, iris.names):
        D = steps[step].T @ S_h @ steps[step]
        r = np.abs(D) / np.sqrt(np.outer(np.diag(D), np.diag(D)))
        r[np.triu_indices(4)] = np.nan
        image = ax.imshow(r, cmap="Blues", vmin=0, vmax=1)
        for j, row in itertools.combinations(range(4), 2):
            ink = "white" if r[row, j] > 0.6 else "black"
            ax.text(j, row, f"{r[row, j]:.2f}", ha="center", va="center", color=ink, fontsize=9)
        ax.set(xticks=[0, 1, 2], xticklabels=[1, 2, 3], xlim=(-0.5, 2.5), xlabel="axis")
        ax.set(yticks=[1, 2, 3], yticklabels=[2, 3, 4], ylim=(3.5, 0.5), ylabel=f"{name}\naxis")
        ax.label_outer()
    column[0].set_title(f"{title}\nLR = {lr_axes(steps[step], S, m):.0f}")
fig.colorbar(image, ax=axes, shrink=0.6, label="absolute correlation between two axes")
figure(
    "Figure 1.4. The Flury–Gautschi algorithm on all of iris. Most correlations fade, but setosa "
    "keeps a large one: no choice of axes suits it and the other two species as well."
)

# %% [markdown]
# A zero slope needn't be a minimum. In the example, both groups have equal variances along the original axes, although neither is round. Both weights are zero there, so `rotate` stays at the top of the curve in Figure 1.3.

# %%
for degrees in (0, 1):
    end = rotate(turn(degrees), [0, 1], example, [49, 49])
    print(f"from {degrees}°, the example ends at LR = {abs(lr_axes(end, example, [49, 49])):.1f}")

# %% [markdown]
# So the library tries several starts. On iris it arrives at our LR. An orthogonal matrix has one angle for each of the $p(p-1)/2$ planes, and CPC saves $k - 1$ such matrices, so the test has 12 df.

# %%
components = cb.common_components(iris, rng=seed)
lr_cpc = lr_axes(steps[-1], S, m)
assert np.isclose(lr_axes(components.loadings.to_numpy(), S, m), lr_cpc)
book.keep("iris_cpc_lr", lr_cpc)

# %% tags=["folded"]
shares = [
    f"{name} {lr_axes(steps[-1], [S_h], [m_h]):.1f}" for name, S_h, m_h in zip(iris.names, S, m)
]
say(
    f"LR = {lr_cpc:.1f} on 12 df, so CPC is {verdict(stats.chi2.sf(lr_cpc, 12))}. "
    f"The species contribute: {', '.join(shares)}."
)

# %% [markdown]
# **The three species have no common set of axes.** The algorithm returns axes all the same, as it would for any data. They are a compromise, and we must not read their loadings as a pattern of all three species. We need a weaker model, or fewer groups.
#
# ## Flury's hierarchy
#
# A weaker model is *partial* CPC, written CPC($q$). Only $q$ axes are common, and each group turns the other $p - q$ as it likes, in the space that is left:
#
# $$\Sigma_h = Q_h \Lambda_h Q_h', \qquad Q_h = \big(\,\underbrace{Q^{\text{common}}}_{q \text{ columns}},\ \underbrace{Q_h^{\text{own}}}_{p - q \text{ columns}}\,\big). \tag{1.8}$$
#
# Which $q$ axes? $F$ can have a valley for each choice, and the deepest may belong to an axis of no interest (exercise 5). So we name them, and go down from there. By default the library starts from the common components of largest pooled variance.
#
# Count the parameters. There are $kp$ variances. The first group's axes take $p(p-1)/2$ angles. Every other group adds only the angles among its own $p - q$ axes. With $q = p - 1$ the last axis has no freedom, and we are back at CPC. This gives the ladder of Flury (1988), on which each model contains the one above it.
#
# | model | what it holds common | parameters |
# | --- | --- | --- |
# | equal | everything | $p(p+1)/2$ |
# | proportional | all but a factor: $\Sigma_h = \rho_h \Sigma_1$ | $p(p+1)/2 + k - 1$ |
# | CPC | all axes | $kp + p(p-1)/2$ |
# | CPC($q$) | $q$ axes | $kp + p(p-1)/2 + (k-1)(p-q)(p-q-1)/2$ |
# | unrelated | nothing | $kp(p+1)/2$ |
#
# Each model is tested against unrelated matrices (`lr`), and against the next row (`lr_next`). Both are differences of $F$, so `lr_next` adds up to Box's M. Mind the brackets: CPC(1) is a model, while CPC1 is the library's name for the first common axis.


# %%
def n_parameters(k, p, q):
    return k * p + p * (p - 1) // 2 + (k - 1) * (p - q) * (p - q - 1) // 2


hierarchy = cb.flury_hierarchy(iris, alpha=alpha, rng=seed)
assert np.isclose(hierarchy.table["lr_next"].sum(), M)
assert n_parameters(3, 4, q=1) == hierarchy.table.loc["CPC(1)", "n_params"]
assert n_parameters(3, 4, q=0) - n_parameters(3, 4, q=4) == hierarchy.table.loc["CPC", "df"]
book.keep("iris_hierarchy", hierarchy.table)
hierarchy

# %% [markdown]
# Read the table from the bottom. A common *first* axis already costs 43, on 6 df. The species disagree even on their main direction of variation, as Figure 1.1 suggested.
#
# It is tempting to read on, and blame 48 of M = 147 on the step from CPC to proportional: on the ellipses' shapes. But that step compares variances along common axes, which we have just rejected. To see the harm, give all species the *same* eigenvalues, and let each keep its own axes.

# %%
eigenvalues, own_axes = np.linalg.eigh(S)
only_turned = [Q_h @ np.diag(eigenvalues.mean(axis=0)) @ Q_h.T for Q_h in own_axes]
steps_up = cb.flury_hierarchy(cb.Groups.from_covariances(only_turned, sizes=iris.sizes), rng=seed)
print(f"from CPC to proportional: {steps_up.table.loc['proportional', 'lr_next']:.1f}")

# %% [markdown]
# These ellipses have one shape, and the step is large all the same. **Above a rejected rung, `lr_next` names no cause.** [Chapter 4](04_closed_test.ipynb) compares the shapes along each species' own axes. There the same 6 df cost only 11, and no difference in shape is found at 5%.
#
# Three rules choose a rung. For the first two, see Flury (1988) and Phillips and Arnold (1999).
#
# - **Step-up** starts at unrelated, and climbs until `pvalue_next` rejects. It asks whether each *added* restriction is tenable.
# - **Jump-up** does the same with `pvalue`. It asks whether the model is tenable *as a whole*.
# - **AIC** adds to LR a penalty of 2 for each parameter beyond those of the equal model, and takes the smallest sum. It aims at prediction, and tests nothing.
#
# Setosa was the odd one out, so let's try without it. (We chose that after seeing the data, so take the p-values as a description.)

# %%
two_species = cb.Groups.from_frame(no_setosa, by="species")
without_setosa = cb.flury_hierarchy(two_species, alpha=alpha, rng=seed)
book.keep("two_species_step_up", without_setosa.step_up)
without_setosa

# %% [markdown]
# The price of a common first axis has fallen from 43 to 3, on 3 df: no difference is found in it. Mind the note under the table. The fit of CPC(2) set out from CPC1 and CPC2, but slid to CPC1 and *CPC3*; `without_setosa.common_axes["CPC(2)"]` holds those axes.
#
# Full CPC is a borderline case. Step-up sees its misfit concentrated in one angle, as 9.2 on 1 df, while jump-up sees it diluted, as 13.5 on 6 df. At α = 0.01 only step-up rejects it. When the rules differ, report the table.
#
# ## Reading the components
#
# How well is an axis determined? That is the curvature of the valley in Figure 1.3. If the axes are off by $\varepsilon$ in one plane, the scores get a covariance of about $\varepsilon (\lambda_{hl} - \lambda_{hj})$. Each group adds $-m_h \log(1 - r_h^2) \approx m_h r_h^2$ to LR, which therefore rises by $\varepsilon^2 I_{jl}$, where
#
# $$I_{jl} = \sum_h m_h \frac{(\lambda_{hj} - \lambda_{hl})^2}{\lambda_{hj} \lambda_{hl}}. \tag{1.9}$$
#
# For any one parameter in large samples, that rise is $\varepsilon^2$ over the variance of the estimate. So the angle has variance $1/I_{jl}$. An axis is well determined only if its variance stands apart from each of the others in some group.

# %%
with warnings.catch_warnings(action="ignore", category=cb.DataWarning):  # about CPC2 and CPC3
    common = cb.common_components(two_species, rng=seed)
show(common.variances, "Table 1.1. Each species' variance along each component, in cm².")
book.keep("two_species_loadings", common.loadings)

# %% [markdown]
# Take CPC2 and CPC3. Versicolor's variances are almost equal, and add next to nothing to (1.9). Virginica's differ by a factor of 2, and add $49 \times 0.049^2 / (0.100 \times 0.051) = 23$. So the angle's standard error is $1/\sqrt{23}$ radians, or 12°, and the library warns about this pair. Between CPC1 and CPC2 it is only 2.5°.

# %%
cb.plots.loadings(common)
figure(
    "Figure 1.5. The common components of versicolor and virginica, with bars of two standard "
    "errors. The first is sharply determined. The second and third blur into each other."
)

# %% [markdown]
# Can we trust these large-sample errors with 50 flowers? Draw new samples from the fitted model, and see how far the first axis moves.

# %%
Q = common.loadings.to_numpy()
fitted = [Q @ np.diag(variances) @ Q.T for variances in common.variances.to_numpy()]
rng = np.random.default_rng(seed)
misses = []
for _ in range(replications):
    sample = cb.simulate.sample(fitted, two_species.sizes, rng=rng)
    axis = cb.fit(sample, "CPC").orientations[0][:, 0]
    misses.append(axis * np.sign(axis @ Q[:, 0]) - Q[:, 0])
errors = common.standard_errors[["CPC1"]].set_axis(["by (1.9)"], axis=1)
errors["simulated"] = np.sqrt(np.mean(np.square(misses), axis=0))
show(errors.T, f"Table 1.2. Standard errors of CPC1. The simulation has {replications} samples.")

# %% [markdown]
# A hundred samples leave an error of 7% in the second row. With a thousand, the rows agree to within about a tenth, so for normal data we can.
#
# These axes come from the full CPC fit, which is in doubt. So we interpret only the first, which is well determined, and in which we found no difference. All its loadings are positive, so it measures size. In both species, a step of 1 cm along it adds 0.72 cm to the sepal's length and 0.62 cm to the petal's, but only 0.25 and 0.18 cm to their widths. Virginica's variance in size is about 1.4 times versicolor's. `common.scores(two_species)` gives each flower's coordinates on the new axes.
#
# ## What to conclude, and where to go next
#
# - A model for covariance matrices is fitted by minimising (1.3), and tested by the determinants in (1.4).
# - A rejection by Box's M is where the question begins. In iris, setosa varies along other axes than the rest. Between versicolor and virginica we found no difference in the axis of size.
# - Test a model before you interpret its axes, and look at their standard errors. A model that stands isn't proved.
# - Common axes depend on the units (exercise 6). Use one unit for all variables, or logarithms (`log=True`).
# - Every p-value here assumes large groups of normal data. Heavy tails make them too small.
#
# | your question | chapter |
# | --- | --- |
# | How do I optimise over axes, or fit CPC with heavier tails? | [2](02_plr_decomposition.ipynb) |
# | Do two species or sexes grow alike? | [3](03_allometry.ipynb) |
# | Do the groups differ in volume, shape or orientation? | [4](04_closed_test.ipynb) |
# | How many rows do I need to find out? | [5](05_closed_test_simulation.ipynb) |
# | Could a few outliers be driving my result? | [6](06_robust_tests.ipynb), [7](07_robust_simulation.ipynb) |
# | My groups are small, or not normal. Which test can I trust? | [8](08_beyond_normality.ipynb) |
# | I have a spreadsheet. What does it say? | [9](09_your_data.ipynb) |
# | How large is the difference, and in which groups and traits? | [10](10_how_much.ipynb) |
# | My rows are siblings, or repeated measurements. What then? | [11](11_related_rows.ipynb) |
# | Do the means or correlations differ, and does a simpler model classify better? | [12](12_after_the_test.ipynb) |
#
# ## Exercises
#
# **1. Derive.** Put the proportional model $\Sigma_h = \rho_h \Sigma$ into (1.3). Find the best $\rho_h$ for a given $\Sigma$, and the best $\Sigma$ for given $\rho_h$. How many df has the test against unrelated matrices, for $k = 3$ and $p = 4$?

# %% [markdown] tags=["solution"]
# Since $|\rho \Sigma| = \rho^p |\Sigma|$,
#
# $$F = \sum_h m_h \Big[ p \log \rho_h + \log|\Sigma| + \operatorname{tr}(\Sigma^{-1} \tilde S_h) / \rho_h \Big].$$
#
# The slope in $\rho_h$ is zero at $\rho_h = \operatorname{tr}(\Sigma^{-1} \tilde S_h)/p$. For fixed $\rho_h$, this is the $F$ of equal matrices for the samples $\tilde S_h/\rho_h$, so $\Sigma$ is their pooled matrix. One factor can be absorbed in $\Sigma$, which leaves $10 + 2$ parameters. Unrelated matrices have 30, so there are 18 df.

# %% [markdown]
# **2. Implement** the proportional fit. Start from $\rho_h = 1$, alternate the two steps of exercise 1, and return the LR of (1.4).


# %% tags=["starter"]
def lr_proportional(S, m):
    rho = np.ones(len(S))
    for _ in range(50):
        pass  # Update Sigma, then rho.
    return None


# %% tags=["check"]
unequal = cb.Groups.from_arrays({h: x[:n] for h, (x, n) in enumerate(zip(iris.data, [50, 30, 15]))})
book.check(
    lr_proportional([np.cov(x.T) for x in unequal.data], unequal.sizes - 1),
    cb.flury_hierarchy(unequal).table.loc["proportional", "lr"],
    hint="These groups differ in size. Which matrices does the model fit to them?",
)


# %% tags=["solution"]
def lr_proportional(S, m):
    p = len(S[0])
    rho = np.ones(len(S))
    for _ in range(50):
        Sigma = np.average([S_h / rho_h for S_h, rho_h in zip(S, rho)], axis=0, weights=m)
        rho = [np.trace(np.linalg.inv(Sigma) @ S_h) / p for S_h in S]
    total = 0
    for m_h, S_h, rho_h in zip(m, S, rho):
        total += m_h * np.log(np.linalg.det(rho_h * Sigma) / np.linalg.det(S_h))
    return total


# %% tags=["hidden-test"]
other = cb.Groups.from_arrays({"a": iris.data[0][:12, :3], "b": iris.data[2][:, :3]})
mine = lr_proportional([np.cov(x.T) for x in other.data], other.sizes - 1)
np.testing.assert_allclose(mine, cb.flury_hierarchy(other).table["lr"]["proportional"], rtol=1e-4)

# %% [markdown]
# **3. Implement** the error bars of Figure 1.5. A turn by $\varepsilon$ in the plane of $j$ and $l$ adds $\varepsilon u_l$ to $u_j$. In large groups the angles are independent, with the variances $1/I_{jl}$ of (1.9). Return the standard errors of the $p$ loadings of axis `j`, counted from 0. `variances` has a row for each group.


# %% tags=["starter"]
def standard_errors(Q, variances, m, j):
    total = np.zeros(len(Q))
    # Add the variance that each other axis contributes to the loadings.
    return None


# %% tags=["check"]
small = cb.Groups.from_arrays({"a": iris.data[0][:, :3], "b": iris.data[2][:20, :3]})
fit = cb.common_components(small)
book.check(
    standard_errors(fit.loadings.to_numpy(), fit.variances.to_numpy(), small.sizes - 1, j=1),
    fit.standard_errors["CPC2"],
    hint="Variances add, and standard errors don't. The axes are columns; the groups differ in size.",
)


# %% tags=["solution"]
def standard_errors(Q, variances, m, j):
    total = np.zeros(len(Q))
    for other in range(len(Q)):
        if other != j:
            first, second = variances[:, j], variances[:, other]
            information = np.sum(m * (first - second) ** 2 / (first * second))
            total += Q[:, other] ** 2 / information
    return np.sqrt(total)


# %% tags=["hidden-test"]
other = cb.Groups.from_arrays({"a": iris.data[0], "b": iris.data[1][:35], "c": iris.data[2][:25]})
fit = cb.common_components(other)
mine = standard_errors(fit.loadings.to_numpy(), fit.variances.to_numpy(), other.sizes - 1, j=0)
np.testing.assert_allclose(mine, fit.standard_errors["CPC1"], rtol=1e-4)

# %% [markdown]
# **4. Investigate.** The eigenvectors of the pooled matrix are a tempting shortcut to the common axes. How much worse is their LR on iris? Multiply setosa's matrix by 100 and try again. Explain the result by (1.6).

# %% tags=["solution"]
for factor in (1, 100):
    scaled = [factor * S[0], S[1], S[2]]
    shortcut = np.linalg.eigh(np.average(scaled, axis=0, weights=m)).eigenvectors
    say(
        f"Setosa times {factor}: the pooled axes give LR = {lr_axes(shortcut, scaled, m):.1f}, "
        f"and the common axes {lr_axes(steps[-1], scaled, m):.1f}."
    )
say(
    "A group's scale cancels in (1.6). Pooling listens to the groups with large variances, while "
    "the likelihood listens to those with a clear direction."
)

# %% [markdown]
# **5. Investigate.** The three species differ in their first component. Might another be common? With `components=[2]`, the row CPC(1) of `flury_hierarchy` tests the second instead. Try all four, which are numbered from 1.

# %% tags=["solution"]
rows = {}
for j in (1, 2, 3, 4):
    ladder = cb.flury_hierarchy(iris, components=[j], rng=seed)
    rows[f"CPC{j}"] = ladder.table.loc["CPC(1)", ["lr", "pvalue"]]
single = pd.DataFrame(rows).T
show(single)
say(
    f"At α = {alpha}, {(single['pvalue'] <= alpha).sum()} of the 4 axes are rejected. "
    f"{single['lr'].idxmin()} comes closest to being common, with LR = {single['lr'].min():.1f}: "
    "that is the deepest valley of F under (1.8). But this axis carries only about a tenth of the "
    "variance, and the best of four p-values is a flattering one."
)

# %% [markdown]
# **6. Investigate.** Do units matter? Take the four measurements of `cb.datasets.load("penguins")` that end in `_mm` or `_g`, without the two birds that lack them. Run the species' hierarchy with mass in grams, in kilograms, and on logarithms. Which rows change with the unit, and why? Which analysis would you report?

# %% tags=["solution"]
measures = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]
grams = cb.datasets.load("penguins").dropna(subset=measures)
kilograms = grams.assign(body_mass_g=grams["body_mass_g"] / 1000)
ratios = {}
for name, frame, log in [("g", grams, False), ("kg", kilograms, False), ("log", grams, True)]:
    groups = cb.Groups.from_frame(frame, by="species", columns=measures, log=log)
    ratios[name] = cb.flury_hierarchy(groups, rng=seed).table["lr"]
show(pd.DataFrame(ratios))
say(
    "Matrices that are equal or proportional stay so in other units. But stretching one variable "
    "doesn't keep axes at right angles, so every model of axes changes. In grams the first axis "
    "is body mass alone, in every species, which is a fact about grams. Report the logarithms, "
    "which a change of unit only shifts."
)

# %% [markdown]
# ## References
#
# - Box, G. E. P. (1949). A general distribution theory for a class of likelihood criteria. *Biometrika* 36, 317–346.
# - Fisher, R. A. (1936). The use of multiple measurements in taxonomic problems. *Annals of Eugenics* 7, 179–188.
# - Flury, B. (1984). Common principal components in *k* groups. *Journal of the American Statistical Association* 79, 892–898.
# - Flury, B. (1988). *Common Principal Components and Related Multivariate Models*. Wiley.
# - Flury, B. and Gautschi, W. (1986). An algorithm for simultaneous orthogonal transformation of several positive definite symmetric matrices to nearly diagonal form. *SIAM Journal on Scientific and Statistical Computing* 7, 169–184.
# - Phillips, P. C. and Arnold, S. J. (1999). Hierarchical comparison of genetic variance-covariance matrices. I. Using the Flury hierarchy. *Evolution* 53, 1506–1515.
