# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 6. Robust tests
#
# Every test so far rests on sample covariance matrices, and a single far point can bend one at will. Boente, Pires and Rodrigues (2009) keep the tests, and plug in an estimate that resists such points.
#
# After this chapter you can measure how outlying a row is, test CPC and proportionality robustly, and see where a point does the most harm. We redraw the paper's Figures 1 to 3 and rework its section 6.

# %%
import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cpcbook as cb
from cpcbook.book import compare, explorers, figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
scatter = "stahel_donoho"  # the robust estimator; or "s"
cutoff: float = None  # of Stahel–Donoho's weights; None takes the usual one
alpha = 0.05
seed = 0

# %%
stahel_donoho = cb.StahelDonoho(cutoff=cutoff, rng=seed)
robust = {"scatter": stahel_donoho if scatter == "stahel_donoho" else scatter, "rng": seed}

widths = ["sepal_width", "petal_width"]
before = cb.datasets.load("iris").query("species != 'setosa'").reset_index(drop=True)
after = cb.datasets.load("iris_modified")
original, modified = (
    cb.Groups.from_frame(f, by="species", columns=widths) for f in (before, after)
)
data = {"original": original, "modified": modified}

_, axes = plt.subplots(1, 2, figsize=(9, 3.3), sharex=True, sharey=True)
for ax, (name, groups) in zip(axes, data.items()):
    cb.plots.ellipses(groups, unit="cm", legend=ax is axes[0], ax=ax)
    ax.set_title(f"{name}: CPC has p = {cb.cpc_test(groups).pvalue:.3f}")
    ax.label_outer()
for old, new in zip(
    before.loc[after["moved"], widths].values, after.loc[after["moved"], widths].values
):
    axes[1].annotate("", new, old, arrowprops={"arrowstyle": "->", "color": "0.3"})
figure(
    "Figure 6.1. Moving 7 of 100 flowers overturns the test at 5%. The moves are a reconstruction."
)

# %% [markdown]
# The paper moves four versicolor and three virginica flowers, and refers for them to a figure in Boente and Orellana (2001), which we did not have. **Our modified data are a reconstruction.** We took the first rows of each species, and widened the versicolor petals by one amount and the virginica sepals by another. Of all amounts from 0.5 to 1.5 cm in steps of 0.1, we chose the two that bring the classical statistic closest to the paper's. So that agreement is by design, and proves nothing.

# %%
moves = pd.concat({"original": before[widths], "reconstruction": after[widths]}, axis=1)
show(
    moves.set_index(after["species"], append=True)[after["moved"].values],
    "Table 6.1. The moved rows, in cm.",
)

# %% [markdown]
# ## How outlying is a row?
#
# On a line, count how many MADs a point lies from the median. The *MAD* is the median distance from the median, scaled to equal the standard deviation for normal data. Outliers hardly move either of the two.
#
# In the plane, a point can look ordinary in both variables and still lie far off the cloud. But then *some* projection exposes it. Stahel and Donoho take the worst direction $a$:
#
# $$r(x) = \max_a \frac{|a'x - \operatorname{median}(a'X)|}{\operatorname{MAD}(a'X)}. \tag{6.1}$$

# %%
x = modified.data[1]  # virginica
angles = np.linspace(0, np.pi, 721)
projections = x @ [np.cos(angles), np.sin(angles)]  # one column to a direction
mad = stats.median_abs_deviation(projections, scale="normal")
distances = np.abs(projections - np.median(projections, axis=0)) / mad
r = distances.max(axis=1)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3))
row, worst = 1, distances[1].argmax()
centre, a = np.median(x, axis=0), np.array([np.cos(angles[worst]), np.sin(angles[worst])])
points = left.scatter(*x.T, c=r, cmap="viridis_r", marker="s", s=22)
left.scatter(*x[row], s=160, facecolors="none", edgecolors="black")
left.axline(centre, centre + a, color="0.4", linestyle="--")
left.set(xlabel="sepal_width (cm)", ylabel="petal_width (cm)", aspect="equal", ylim=(0.9, 3.1))
plt.colorbar(points, label="outlyingness (MADs)", shrink=0.8)
right.plot(np.degrees(angles), distances.T, color="0.85", linewidth=0.6)
right.plot(np.degrees(angles), distances[row], color="black")
right.axvline(np.degrees(angles[worst]), color="0.4", linestyle="--")
right.set(xlabel="direction (degrees)", ylabel="distance from the median (MADs)")
figure(
    "Figure 6.2. Virginica in the reconstruction. On the right is each flower's distance in every "
    "direction. The circled flower is the black curve, and the dashed direction exposes it best."
)

# %% [markdown]
# Rows up to a cutoff $c$ keep their full weight, and the others lose it fast enough to bound their pull:
#
# $$w = \min\{1,\ (c/r)^2\}, \qquad V = f\, \frac{\sum_i w_i (x_i - m)(x_i - m)'}{\sum_i w_i}. \tag{6.2}$$
#
# Here $m$ is the weighted mean, and usually $c^2$ is the 95% point of $\chi^2_p$. The factor $f$, just above 1, makes $V$ right for large normal samples. $V$ is called a *scatter* matrix.

# %%
c = stats.chi.ppf(0.95, df=2) if cutoff is None else cutoff
w = np.minimum(1, (c / r) ** 2)
V = stahel_donoho.consistency_factor(2) * np.cov(x.T, aweights=w, ddof=0)

matrices = {"by hand": V, "library": stahel_donoho.fit(x).scatter, "sample covariance": np.cov(x.T)}
entries = ["sepal variance", "covariance", "petal variance"]
show(pd.DataFrame({name: M[np.triu_indices(2)] for name, M in matrices.items()}, entries).T)

# %% [markdown]
# The library takes its directions from the data instead of a grid: each is perpendicular to a line (in general, a hyperplane) through $p$ rows. The estimate then follows any linear change of the variables exactly. The other built-in choice, `scatter="s"`, is the *S-estimator*: a weighted covariance whose weights fall to exactly zero far out.
#
# A weight below 1 doesn't make a row an outlier, since many clean rows exceed $c$. `cb.outliers` flags a row only if it is more outlying than the worst row in 99% of clean groups of that size.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.4))
cb.plots.robust_ellipses(modified, unit="cm", legend=False, ax=left, **robust)
flags = cb.outliers(modified, rng=seed)
cb.plots.outlyingness(flags, ax=right)
figure(
    "Figure 6.3. The reconstruction. Left: robust ellipses (solid) and classical ones (dashed). "
    "Right: outlyingness, with the flagged rows numbered."
)
say(f"{flags.conclusion} Rows can sway a test together without standing out one by one.")

# %% [markdown]
# ## Plug-in tests
#
# Put the $V_h$ in place of the $S_h$, find the common axes as in [chapter 1](01_common_principal_components.ipynb), and let $\lambda_{hj}$ be the variances along them. CPC is tested against unrelated matrices by
#
# $$T_\mathrm{CPC} = \sum_h n_h \log\frac{\prod_j \lambda_{hj}}{|V_h|} \;\approx\; \sigma_1\, \chi^2_{(k-1)p(p-1)/2}. \tag{6.3}$$
#
# The price of robustness is the constant $\sigma_1$. It says how much more an off-diagonal entry of $V$ varies than one of $S$, for normal data. Each estimator has its own.

# %%
test = cb.cpc_test(modified, alpha=alpha, **robust)
variances = np.diagonal(test.axes.T @ test.scatters @ test.axes, axis1=1, axis2=2)
T = modified.sizes @ np.log(variances.prod(axis=1) / np.linalg.det(test.scatters))
print(f"by hand: T = {T:.3f}, p = {stats.chi2.sf(T / test.sigma1, df=1):.4f}")
test

# %% [markdown]
# If CPC stands, we can ask whether the matrices are proportional, $\lambda_{hj} = \rho_h \lambda_j$. The paper has two tests, each on $(k-1)(p-1)$ degrees of freedom. One is again a ratio of determinants. Tables print it undivided, like $T_\mathrm{CPC}$, and the p-value uses $T/\sigma_1$:
#
# $$T_\mathrm{PROP} = \sum_h n_h \sum_j \log\frac{\hat\rho_h \hat\lambda_j}{\lambda_{hj}} \;\approx\; \sigma_1\, \chi^2. \tag{6.4}$$
#
# The other is a *Wald test*. It divides the differences between the groups' ratios $u_h = \lambda_{h2}/\lambda_{h1}$ by their standard error. For two groups and two variables,
#
# $$W = \frac{(u_2 - u_1)^2}{4\sigma_1 (u_1^2/n_1 + u_2^2/n_2)} \;\approx\; \chi^2. \tag{6.5}$$

# %%
n, ratios = modified.sizes, variances[:, 1] / variances[:, 0]
W = (ratios[1] - ratios[0]) ** 2 / (4 * test.sigma1 * np.sum(ratios**2 / n))
rho = np.ones((2, 1))
for _ in range(50):
    shared = n @ (variances / rho) / n.sum()
    rho = (variances / shared).mean(axis=1, keepdims=True)
print(f"by hand: W = {W:.3f}, T_PROP = {n @ np.log(rho * shared / variances).sum(axis=1):.3f}")
cb.plug_in_levels(modified, alpha=alpha, **robust)

# %% [markdown]
# ## Where does a point do harm?
#
# Let a small share $\varepsilon$ of one group sit at the point $x$. Under the null hypothesis, $\sqrt{T/N}$ then grows from zero in proportion to $\varepsilon$. The rate of that growth is the *partial influence* of $x$:
#
# $$\mathrm{PIF}(x) = \lim_{\varepsilon \to 0} \frac{\sqrt{T_\varepsilon / N}}{\varepsilon}. \tag{6.6}$$
#
# The paper's Theorems 4 to 6 give it in closed form. For the sample covariance, we can check that by contaminating a matrix directly.

# %%
sigma, point, epsilon = np.diag([2.0, 1.0]), np.array([2.0, 3.0]), 1e-4
spoilt = (1 - epsilon) * (sigma + epsilon * np.outer(point, point))
pair = cb.Groups.from_covariances([spoilt, 4 * sigma], [500, 500], ddof=0)
print(f"by contamination: {np.sqrt(cb.cpc_test(pair).statistic / 1000) / epsilon:.3f}")
print(f"by Theorem 4:     {cb.partial_influence(point, [sigma, 4 * sigma]):.3f}")

# %%
_, axes = plt.subplots(3, 2, figsize=(8, 9.5), subplot_kw={"projection": "3d"})
estimators = {"sample covariance": "sample", "Stahel–Donoho": stahel_donoho}
for ax, (name, kind) in zip(axes.flat, itertools.product(["T_CPC", "Wald", "T_PROP"], estimators)):
    cb.plots.influence_surface([sigma, 4 * sigma], test=name, scatter=estimators[kind], ax=ax)
    ax.set_title(f"{name}, {kind}", y=0.98)
figure(
    "Figure 6.4. Partial influence on the first of two groups, with matrices diag(2, 1) and four "
    "times that (the paper's Figures 1 to 3). Mind the vertical scales."
)

# %% [markdown]
# A point *between* the axes turns them, and so harms the CPC test. A point *on* an axis stretches it, and harms the tests of proportionality, whose surfaces differ at most by a factor. The classical influence grows without bound. The robust one levels off, but doesn't return to zero.
#
# ## The paper's example
#
# The classical numbers for the original data reproduce, but for one.


# %%
def section_6(**options):
    rows = {}
    for name, groups in data.items():
        table = cb.plug_in_levels(groups, **options).table
        rows[name] = [table.loc["T_CPC", "statistic"], *table["pvalue"]]
    return pd.DataFrame(rows, ["T_CPC", "T_CPC p", "Wald p", "T_PROP p"]).T


compare("boente/section_6_classical", section_6())

# %%
unrestricted = 2 * (cb.fit(original, "VVV").loglik - cb.fit(original, "VEE").loglik)
print(f"proportional against unrestricted: {unrestricted:.3f}")
print(f"its p-value on 1 df: {stats.chi2.sf(unrestricted, df=1):.4f}")

# %% [markdown]
# For the robust tests the paper quotes $\sigma_1 = 1.0241$. We compute $\sigma_1$ by integration, from the effect of one point on $V$, and get that value for $p = 4$, the dimension of the paper's simulations. These data have $p = 2$.

# %%
usual = cb.StahelDonoho()
constants = {f"cutoff for p = {p}": stats.chi.ppf(0.95, p) for p in (2, 4)}
constants |= {f"σ₁ for p = 4 in section {s}": usual.constants(4)[0] for s in (5, 6)}
say(f"For p = 2, σ₁ is {usual.constants(2)[0]:.4f}.")
compare("boente/constants", constants)

# %% [markdown]
# So let's use the cutoff and $\sigma_1$ for $p = 4$. Any object with the methods `fit` and `constants` can serve as `scatter`, which is also how you plug in an estimator of your own.


# %%
class AsInThePaper:
    def __init__(self, n_directions=2000, rng=0):  # 2,000 covers every pair of 50 rows
        self.estimator = cb.StahelDonoho(cutoff=3.0803, n_directions=n_directions, rng=rng)

    def fit(self, x):
        return self.estimator.fit(x)

    def constants(self, p, n=None):
        return self.estimator.constants(4, n)


compare("boente/section_6_robust", section_6(scatter=AsInThePaper()))

# %%
sparse = [cb.cpc_test(original, scatter=AsInThePaper(20, s)).statistic for s in range(40)]
say(f"With 20 directions, T_CPC ranges from {min(sparse):.2f} to {max(sparse):.2f} over 40 seeds.")

# %% [markdown]
# The library takes the constants for the data's own $p$. Here is what that gives.

# %%
caption = (
    "Table 6.2. The robust tests with the constants for p = 2. Modified is our reconstruction."
)
show(section_6(**robust), caption)

# %% [markdown]
# Robust doesn't mean unmoved. With the default estimator, the verdict on CPC survives the seven moves, but its statistic changes a great deal, and at 5% the verdict on proportionality flips. Our moved points are only moderately far out, so they keep much of their weight.
#
# ## Does the lesson hang on our seven points?
#
# To find out, we move the same four versicolor flowers of the original data to one spot, and sweep its distance and direction from the species' mean.


# %%
def pvalues_at(distance, degrees):
    versicolor, turn = original.data[0].copy(), np.radians(degrees)
    versicolor[:4] = versicolor.mean(axis=0) + distance * np.array([np.cos(turn), np.sin(turn)])
    groups = cb.Groups.from_arrays({"versicolor": versicolor, "virginica": original.data[1]})
    return cb.cpc_test(groups).pvalue, cb.cpc_test(groups, **robust).pvalue


reach, directions = [0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5], range(0, 180, 15)
sweep = np.array([[pvalues_at(distance, degrees) for degrees in directions] for distance in reach])

# %%
fig, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True)
for ax, name, table in zip(axes, ["classical", "robust"], np.moveaxis(sweep, 2, 0)):
    image = ax.imshow(
        table.clip(1e-5), norm="log", vmin=1e-5, vmax=1, origin="lower", aspect="auto"
    )
    ax.plot(
        *np.nonzero(alpha >= table.T), "o", color="white", markeredgecolor="black", markersize=4
    )
    ax.set(title=name, xlabel="direction (degrees)", ylabel="distance (cm)")
    ax.set_xticks(range(0, 12, 2), directions[::2])
    ax.set_yticks(range(len(reach)), reach)
    ax.label_outer()
fig.colorbar(image, ax=axes, label="p-value of the CPC test")
figure(f"Figure 6.5. Four outliers at one spot. A dot marks a rejection at {alpha}.")
lowest, share = sweep.min(axis=(0, 1)), (sweep <= alpha).mean(axis=(0, 1))
say(
    f"The classical p-value falls as low as {lowest[0]:.0e}, and the robust one to {lowest[1]:.3f}. "
    f"They reject at {share[0]:.0%} and {share[1]:.0%} of the spots. On the original data the "
    f"robust p-value is {cb.cpc_test(original, **robust).pvalue:.3f}."
)

# %% [markdown]
# Robust means that the damage is *bounded*: beyond some distance, the right panel stops changing. It doesn't mean that there is none, and a p-value that starts near $\alpha$ is easily pushed across.
#
# ## Try it

# %%
explorers.one_outlier()
figure("Figure 6.6. One moved flower. In a running notebook, the sliders below move it.")
explorers.explore(explorers.one_outlier, distance=(0.0, 2.0, 0.1), degrees=(0.0, 360.0, 10.0))

# %% [markdown]
# ## What to conclude
#
# - Run the classical and the robust test. If they disagree, look at the outlying rows before you trust either.
# - A robust fit needs more than $2p$ rows in a group, and about $10p$ to be dependable. Coarsely rounded data can have a MAD of zero; the library skips such directions and warns.
# - The tests use the limiting $\sigma_1$, as the paper does, and reject a little too often in small samples. [Chapter 7](07_robust_simulation.ipynb) measures that.
#
# **Where we differ from the paper.** We use the constants for the actual $p$, and $T_\mathrm{PROP}$ as it is defined. For more than two groups and variables, we swap the factors of the Kronecker product in the Wald test's covariance (exercise 4).
#
# ## Exercises
#
# **1.** What does Stahel–Donoho become as its cutoff grows? Predict $\sigma_1$, then compute it for cutoffs of 1, 2, 3 and 6.

# %% tags=["solution"]
show(
    pd.DataFrame(
        {"σ₁": {f"c = {c}": cb.StahelDonoho(cutoff=c).constants(2)[0] for c in (1, 2, 3, 6)}}
    )
)
say("All weights become 1, so it becomes the sample covariance, with σ₁ = 1 and no protection.")

# %% [markdown]
# **2.** Draw 50 clean normal rows in 10 variables. What share gets a weight below 1? Why would it be a mistake to call those rows outliers?

# %% tags=["solution"]
clean = np.random.default_rng(seed).normal(size=(50, 10))
with warnings.catch_warnings(action="ignore"):  # it warns that 50 rows are few
    share = np.mean(usual.fit(clean).weights < 1)
say(
    f"{share:.0%} of the rows do. Among a thousand directions, some have a small MAD by chance. "
    "So a cutoff for flagging has to be simulated for the n and p at hand."
)

# %% [markdown]
# **3.** The paper's Remark 3 says that $\sum_h \mathrm{E}[\mathrm{PIF}_h^2]\, N/n_h$ equals $\sigma_1$ times the degrees of freedom. Check that by simulation, for $T_\mathrm{CPC}$ and the matrices of Figure 6.4.

# %% tags=["solution"]
truth, total = [sigma, 4 * sigma], 0
for h, rows in enumerate(cb.simulate.sample(truth, [200_000] * 2, rng=seed).data):
    total += 2 * np.mean(cb.partial_influence(rows, truth, group=h, scatter=usual) ** 2)
say(f"The sum is {total:.3f}, and σ₁ times one degree of freedom is {usual.constants(2)[0]:.3f}.")

# %% [markdown]
# **4.** With three variables, $u_h$ holds two ratios, $\lambda_{h2}/\lambda_{h1}$ and $\lambda_{h3}/\lambda_{h1}$. With three groups, the Wald test stacks $u_2 - u_1$ on $u_3 - u_1$. If each $u_h$ has the covariance matrix $B$, what is that of the stack? Compare it with $\mathbf{11}' \otimes B + I \otimes B$, and with the paper's $B \otimes \mathbf{11}' + I \otimes B$. The Kronecker product $A \otimes B$, `np.kron`, replaces each entry $a$ of $A$ by the block $aB$.

# %% tags=["solution"]
B, ones, identity = np.array([[2, 1], [1, 3]]), np.ones((2, 2)), np.eye(2)
differences = np.kron([[-1, 1, 0], [-1, 0, 1]], identity)
exact = differences @ np.kron(np.eye(3), B) @ differences.T
print("ours:       ", np.allclose(exact, np.kron(ones, B) + np.kron(identity, B)))
print("the paper's:", np.allclose(exact, np.kron(B, ones) + np.kron(identity, B)))

# %% [markdown]
# ## References
#
# - Boente, G., Pires, A. M. and Rodrigues, I. M. (2009). Robust tests for the common principal components model. *Journal of Statistical Planning and Inference* 139, 1332–1347.
# - Boente, G. and Orellana, L. (2001). A robust approach to common principal components. In *Statistics in Genetics and in the Environmental Sciences*. Birkhäuser.
# - Gervini, D. (2002). The influence function of the Stahel–Donoho estimator of multivariate location and scatter. *Statistics & Probability Letters* 60, 425–435.
# - Pires, A. M. and Branco, J. (2002). Partial influence functions. *Journal of Multivariate Analysis* 83, 451–468.
