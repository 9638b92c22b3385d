# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 3. Allometry: do two groups grow alike?
#
# A large animal is not a scaled-up small one: some parts grow faster than others. *Allometry* studies those rates. **Do males and females, or two species, change their proportions in the same way as they grow?**
#
# After this chapter you can read growth rates off a principal axis, compare them between groups, and tell when the axis means no such thing. We learn the method on crabs, where its assumptions hold. Then we take it to the voles and soldiers of Bagnato and Punzo (2021), where they are strained.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats

import cpcbook as cb
from cpcbook import book
from cpcbook.book import compare, figure, printed, say, show

cb.plots.use_style()

# %% tags=["parameters"]
vole_columns = ["palatal_bone", "rostrum"]
soldier_columns = ["MFB", "TFH", "LTG"]
alpha = 0.05
seed = 0

# %% [markdown]
# Campbell and Mahon (1974) measured 50 rock crabs of each sex in two species, one blue and one orange. There are five measurements, in mm: the frontal lobe (FL), the rear width (RW), the length and width of the carapace (CL, CW), and the depth of the body (BD).

# %%
crabs = cb.datasets.load("crabs")
parts = ["FL", "RW", "CL", "CW", "BD"]
blue = crabs.query("species == 'blue'")
shells = cb.Groups.from_frame(blue, by="sex", columns=["CL", "RW"], log=True)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.9))
for (sex, rows), marker in zip(blue.groupby("sex", sort=False), "o^"):
    left.scatter(rows["CL"], rows["RW"] / rows["CL"], marker=marker, s=16, alpha=0.7, label=sex)
left.set(xlabel="carapace length, CL (mm)", ylabel="rear width over length, RW / CL")
left.legend()
cb.plots.ellipses(shells, unit="mm", legend=False, ax=right)
right.axline(shells.data[1].mean(axis=0), slope=1, color="black", linestyle=":", label="slope 1")
right.legend()
figure(
    "Figure 3.1. Blue crabs. Left: large males are narrower for their length than small ones, "
    "while females nearly keep their shape. Right: on logarithmic scales each sex follows a line, "
    "and the males' is flatter than the line of constant shape."
)

# %% [markdown]
# ## From growth rates to a principal axis
#
# Tissue grows by multiplying, so the natural rate of a part $x_j$ is its *relative* one, $dx_j / x_j$. Suppose that this is a fixed multiple $b_j$ of the relative growth of overall size $s$ (Huxley 1993). Integrating $dx_j/x_j = b_j\, ds/s$ gives a power law, which is a straight line in the logarithms. Each animal departs from it by some noise $e_j$, its own build and the error of measurement:
#
# $$\log x_j = a_j + b_j \log s + e_j. \tag{3.1}$$
#
# If all $b_j$ are equal, the animal keeps its shape. That is *isometry*.
#
# We never observe $s$. But let $\log s$ have variance $\tau^2$, and let the noises be independent of it and of each other, with variances $\psi_j$ on the diagonal of $\Psi$. Then the logarithms have the covariance matrix
#
# $$\Sigma = \tau^2\, b b' + \Psi. \tag{3.2}$$
#
# If all parts have the same noise $\psi$, then $\Sigma b = (\tau^2\, b'b + \psi)\, b$. So $b$ is an eigenvector, and every direction at right angles to it has the smaller variance $\psi$. **The first principal axis of the logarithms points along the growth rates** (Jolicoeur 1963).
#
# Only the ratios of the $b_j$ matter, since any power of $s$ is as good a measure of size. Under isometry each loading is $1/\sqrt p$, so we report loadings times $\sqrt p$. A rate above 1 then belongs to a part that outgrows the whole.


# %%
def growth_rates(S):
    axis = np.linalg.eigh(S).eigenvectors[:, -1]
    return np.sqrt(len(axis)) * axis * np.sign(axis.sum())


b = np.array([1.4, 0.2])  # their squares average 1
Sigma = 0.04 * np.outer(b, b) + 0.001 * np.eye(2)
assert np.allclose(growth_rates(Sigma), b)

# %% [markdown]
# The rates come back. Now the crabs.

# %%
rows = {}
for (species, sex), group in crabs.groupby(["species", "sex"]):
    S = np.cov(np.log(group[parts]).T)
    share = np.linalg.eigvalsh(S)[-1] / np.trace(S)
    rows[f"{species} {sex}"] = [*growth_rates(S), share]
crab_rates = pd.DataFrame(rows, [*parts, "share of variance"]).T
show(crab_rates, "Table 3.1. Growth rates of the crabs; 1 is isometry.")
book.keep("crab_rates", crab_rates)

# %% [markdown]
# One axis holds about 99% of the variance, so size dwarfs the noise. The rear width stands out. In blue males it grows 0.81/1.05 = 0.77 times as fast as the length: when a male doubles in length, his rear widens by a factor of only $2^{0.77} = 1.7$. In females the rear nearly keeps pace.
#
# ## Testing the rates
#
# ### Is growth isometric?
#
# With equal noise, isometry makes $(1, \dots, 1)/\sqrt p$ an axis. So let's test whether a given unit vector $u$ is an axis, from the sample matrix $\tilde S$ with divisor $m = n - 1$.
#
# 1. Turn the coordinates so that the first is the score along $u$, with variance $u'\tilde Su$. Then $u$ is an axis exactly when that score is uncorrelated with the others.
# 2. Regress the score on the others, and let $r^2$ be the share of its variance that they explain. As for two variables in [chapter 1](01_common_principal_components.ipynb), setting those correlations to zero costs $\mathrm{LR} = -m \log(1 - r^2)$, on $p - 1$ df.
# 3. The variance that such a regression leaves is 1 over a diagonal entry of the inverse matrix. Here that says $(1 - r^2)\, u'\tilde Su = 1 / u'\tilde S^{-1}u$. So
#
# $$\mathrm{LR}(u) = m \log\big( u'\tilde Su \cdot u'\tilde S^{-1}u \big). \tag{3.3}$$
#
# Try $\tilde S = \begin{pmatrix} 5 & 3 \\ 3 & 5 \end{pmatrix}$ and $u = (1, 0)$. Then $r = 0.6$, and the regression leaves $0.64 \times 5 = 3.2$. The inverse begins with $5/16 = 1/3.2$, so the product in (3.3) is $25/16$. Along the true axis $(1, 1)/\sqrt 2$ it is $8 \times 1/8$, and LR is 0.


# %%
def lr_axis(direction, S, m):
    u = direction / np.linalg.norm(direction)
    return m * np.log((u @ S @ u) * (u @ np.linalg.solve(S, u)))


for (species, sex), group in crabs.groupby(["species", "sex"]):
    lr = lr_axis(np.ones(5), np.cov(np.log(group[parts]).T), 49)
    print(f"{species} {sex}: LR = {lr:.1f} on 4 df, p = {stats.chi2.sf(lr, 4):.1g}")

# %% [markdown]
# The males are far from isometry. The blue females' rates are all within 10% of 1, but with so little noise even that shows. The orange females come closest to keeping their shape: at 5%, no departure is found.
#
# ### Do two groups grow alike?
#
# Groups with the same $b$ have parallel first axes, if the noise is equal in all parts, or small. They may still differ in their means, their range of sizes and the pattern of that noise. That is chapter 1's CPC(1): think of two cigars that point the same way, with cross-sections that are turned differently.

# %%
cigars = [linalg.block_diag(40, cb.simulate.bivariate_covariance(1, 0.3, t)) for t in (0, 1)]
pair = cb.Groups.from_covariances(cigars, [50, 50], variables=["size", "noise 1", "noise 2"])
_, (side, end) = plt.subplots(1, 2, figsize=(8.5, 3), width_ratios=[2, 1])
cb.plots.ellipses(pair, variables=["size", "noise 1"], legend=False, ax=side)
cb.plots.ellipses(pair, variables=["noise 1", "noise 2"], legend=False, ax=end)
figure("Figure 3.2. CPC(1). From the side, one axis is common. Seen along it, the others aren't.")

# %% [markdown]
# Independent groups add their LR. So to fit CPC(1), minimise the sum of (3.3) over $u$, starting near the first axes. Choosing $u$ uses up $p - 1$ of the two groups' $2(p - 1)$ df. Here are the males of the two species.

# %%
males = cb.Groups.from_frame(crabs.query("sex == 'male'"), by="species", columns=parts, log=True)
found = optimize.minimize(lambda u: sum(lr_axis(u, S, 49) for S in males.covariances), np.ones(5))
male_rates = np.sqrt(5) * found.x / np.linalg.norm(found.x)
ladder = cb.flury_hierarchy(males, rng=seed)
assert np.isclose(found.fun, ladder.table.loc["CPC(1)", "lr"], atol=1e-4)
assert np.allclose(male_rates, np.sqrt(5) * ladder.common_axes["CPC(1)"]["CPC1"], atol=1e-3)
show(
    pd.DataFrame([male_rates], ["males"], parts), f"Table 3.2. Common rates: LR = {found.fun:.2f}."
)

# %% [markdown]
# The library agrees. Now all four contrasts.

# %%
contrasts = {
    "blue: male and female": (blue, "sex"),
    "orange: male and female": (crabs.query("species == 'orange'"), "sex"),
    "males: blue and orange": (crabs.query("sex == 'male'"), "species"),
    "females: blue and orange": (crabs.query("sex == 'female'"), "species"),
}
rows = {}
for name, (frame, by) in contrasts.items():
    groups = cb.Groups.from_frame(frame, by=by, columns=parts, log=True)
    test = cb.flury_hierarchy(groups, rng=seed).table.loc["CPC(1)"]
    one, other = [growth_rates(S) for S in groups.covariances]
    rows[name] = {
        "angle (degrees)": np.degrees(np.arccos(one @ other / len(parts))),
        "lr": test["lr"],
        "pvalue": test["pvalue"],
        "verdict": "rates differ" if test["pvalue"] <= alpha else "no difference found",
    }
crab_tests = pd.DataFrame.from_dict(rows, orient="index")
show(crab_tests, f"Table 3.3. Tests of a common first axis, each on 4 df, at α = {alpha}.")
book.keep("crab_tests", crab_tests)

# %% [markdown]
# Sex matters more than species. In both species the sexes' axes are about 4° apart, which sounds little, and yet makes the gap in Figure 3.1. The males of the two species are only 0.6° apart. The females give weaker evidence of a difference, in the frontal lobe and the depth of the body. Multiply their p-value by 4, to allow for the four tests, and it is 0.09.
#
# For the males, then, Table 3.2 is a fair summary: a growing male becomes deeper, and narrower at the rear.
#
# ## When the first axis misleads
#
# **Unequal noise tilts the axis.** Take two parts that grow in exact isometry, $b = (1, 1)$, but let the first be noisier. Its variance is then the larger, so the first axis leans toward it, and it *seems* to grow faster. More rows don't help, but a wider range of sizes does. Here $\psi = (2, 0.5)$, and the true slope $b_2 / b_1$ is 1.

# %%
for size_variance in (1, 10, 100):
    Sigma = size_variance * np.ones((2, 2)) + np.diag([2, 0.5])
    first, second = growth_rates(Sigma)
    r = Sigma[0, 1] / np.sqrt(Sigma[0, 0] * Sigma[1, 1])
    print(f"τ² = {size_variance}: correlation {r:.2f}, first axis's slope {second / first:.2f}")

# %% [markdown]
# What can we say without knowing the noise? By (3.2), $\Sigma_{12} = \tau^2 b_1 b_2$, while $\Sigma_{11} \ge \tau^2 b_1^2$ and $\Sigma_{22} \ge \tau^2 b_2^2$. For positive rates, it follows that
#
# $$\frac{\Sigma_{12}}{\Sigma_{11}} \le \frac{b_2}{b_1} \le \frac{\Sigma_{22}}{\Sigma_{12}}. \tag{3.4}$$
#
# These are the slopes of the two regression lines, of the second part on the first and of the first on the second, drawn on the same axes. The lower bound is $r^2$ times the upper, so the correlation $r$ tells us how much the answer rests on our assumption.


# %%
def slopes(groups):
    """The second variable's rate over the first's, with the bounds (3.4)."""
    rows = {}
    for name, S in zip(groups.names, groups.covariances):
        first, second = growth_rates(S[:2, :2])
        rows[name] = {
            "correlation": S[0, 1] / np.sqrt(S[0, 0] * S[1, 1]),
            "at least": S[0, 1] / S[0, 0],
            "first axis": second / first,
            "at most": S[1, 1] / S[0, 1],
        }
    return pd.DataFrame(rows).T


show(slopes(shells), "Table 3.4. The rate of rear width over that of length, in blue crabs.")

# %% [markdown]
# The crabs are safe: however the noise is divided, the males' estimated slope lies between 0.77 and 0.80, well below the females'. The bounds take the noises to be independent, and sampling error comes on top.
#
# **Variation in size need not be growth.** Our crabs run from small to large, so their axis plausibly traces the path along which one crab grows. That is *ontogenetic* allometry. A sample of adults of one age shows how large adults differ from small ones, which is *static* allometry. The arithmetic is the same, but the rates need not be (Klingenberg 1996).
#
# ## Exercises on the crabs
#
# **1. Derive.** Let $w$ hold an animal's logarithms, with covariance matrix $\Sigma$. Call $u'w$ its *size*, and $(I - uu')w$ its *shape*, with $u = (1, \dots, 1)/\sqrt p$. (This is the animal's shape, not its ellipse's.) Show that shape doesn't change when all parts are doubled. Then show that shape is uncorrelated with size exactly when $u$ is an eigenvector of $\Sigma$.

# %% [markdown] tags=["solution"]
# Doubling adds $\log 2$ to every entry of $w$. That is a multiple of $u$, and $(I - uu')u = 0$.
#
# The covariance of shape with size is $(I - uu')\Sigma u = \Sigma u - (u'\Sigma u)\,u$. It is zero exactly when $\Sigma u$ is a multiple of $u$. So (3.3) tests whether shape is uncorrelated with size.

# %% [markdown]
# **2. Implement** growth rates that unequal noise can't tilt. Given a matrix that obeys (3.2) exactly, with $p \ge 3$ and positive rates, return $b$, scaled so that its squares average 1.


# %% tags=["starter"]
def untilted_rates(Sigma):
    return None


# %% tags=["check"]
book.check(
    untilted_rates(np.array([[5.0, 2, 2], [2, 6, 4], [2, 4, 5]])),
    [0.57735, 1.15470, 1.15470],
    hint="Which entries of (3.2) are free of noise? Three of them determine one rate.",
    atol=1e-4,
)


# %% tags=["solution"]
def untilted_rates(Sigma):
    squares = np.zeros(len(Sigma))
    for j in range(len(Sigma)):
        one, other = j - 1, j - 2  # any two other parts
        squares[j] = Sigma[j, one] * Sigma[j, other] / Sigma[one, other]
    return np.sqrt(squares / squares.mean())


# %% tags=["hidden-test"]
b = np.array([1.4, 0.2, 1.0, 1.0])
mine = untilted_rates(0.3 * np.outer(b, b) + np.diag([0.1, 0.4, 0.2, 0.9]))
np.testing.assert_allclose(mine, b, atol=1e-3)

# %% [markdown]
# **3. Implement** a comparison that ignores how far the animals have grown. Keep only the directions at right angles to `axis` (`linalg.null_space` finds them). There, return the squared Mahalanobis distance between two groups' means, under their pooled matrix.


# %% tags=["starter"]
def shape_gap(x1, x2, axis):
    return None


# %% tags=["check"]
mine = shape_gap(males.data[0], males.data[1][:10], np.ones(5) / np.sqrt(5))
book.check(mine, 57.423, hint="Pool as in chapter 1: these groups differ in size.", atol=1e-3)


# %% tags=["solution"]
def shape_gap(x1, x2, axis):
    across = linalg.null_space([axis])
    matrices = [np.cov((x @ across).T) for x in (x1, x2)]
    pooled = np.average(matrices, axis=0, weights=[len(x1) - 1, len(x2) - 1])
    gap = (x1.mean(axis=0) - x2.mean(axis=0)) @ across
    return gap @ np.linalg.solve(pooled, gap)


# %% tags=["hidden-test"]
x1, x2, u = males.data[0][:15, :3], males.data[1][:, :3], np.array([2, 1, 2]) / 3
W, d = np.linalg.inv((14 * np.cov(x1.T) + 49 * np.cov(x2.T)) / 63), x1.mean(0) - x2.mean(0)
np.testing.assert_allclose(shape_gap(x1, x2, u), d @ W @ d - (u @ W @ d) ** 2 / (u @ W @ u), 1e-4)

# %% [markdown]
# **4. Investigate.** The model (3.1) says that the rates are the same at every size. Split each group of crabs at its median length, and regress log RW on log CL in each half. Is the power law good enough?

# %% tags=["solution"]
rows = {}
for (species, sex), group in crabs.groupby(["species", "sex"]):
    is_small = group["CL"] <= group["CL"].median()
    small, large = [
        stats.linregress(np.log(half["CL"]), np.log(half["RW"]))
        for half in (group[is_small], group[~is_small])
    ]
    z = (large.slope - small.slope) / np.hypot(small.stderr, large.stderr)
    rows[f"{species} {sex}"] = {"small crabs": small.slope, "large crabs": large.slope, "z": z}
halves = pd.DataFrame(rows).T
show(halves)
bent = halves.index[halves["z"].abs() > stats.norm.isf(alpha / 2)]
say(
    f"At α = {alpha}, a change of slope is found in {len(bent)} of the four groups. Half the "
    "range gives an imprecise slope, so a change of 0.1 could easily go unseen."
)

# %% [markdown]
# ## The voles
#
# The rest of the chapter downloads two data sets that accompany Flury (1997). *Microtus multiplex* and *M. subterraneus* are voles whose skulls are hard to tell apart. For 89 skulls, the species is known from the chromosomes (Airoldi, Flury and Salvioni 1995). Bagnato and Punzo compare them on two measurements, the palatal bone and the rostrum, or snout.

# %%
skulls = cb.datasets.load("microtus").query("species != 'unknown'")
heads = cb.datasets.load("swiss_soldiers")

voles = cb.Groups.from_frame(skulls, by="species", columns=vole_columns, log=True)
vole_axis = cb.fit(voles, "CPC", rng=seed).orientations[0][:, 0]

# %%
_, ax = plt.subplots(figsize=(7.5, 4.6))
cb.plots.ellipses(voles, centred=True, ax=ax)
ax.add_artist(ax.get_legend())
ax.axline((0, 0), 0.01 * vole_axis[:2], color="black", linestyle="--", label="common axis")
ax.axline((0, 0), slope=1, color="black", linestyle=":", label="isometry")
ax.legend(loc="lower right")
figure(
    "Figure 3.3. The voles, with each species moved to the origin. Compare their ellipses "
    "with the crabs' needles: the plumper an ellipse, the less certain its axis."
)

# %% [markdown]
# The palatal bone was recorded in 0.001 mm and the rostrum in 0.01 mm. No matter: a factor only shifts a logarithm, and a shift leaves covariances alone.

# %% tags=["folded"]
rates = {name: growth_rates(S) for name, S in zip(voles.names, voles.covariances)}
rates["common axis"] = np.sqrt(len(vole_axis)) * vole_axis * np.sign(vole_axis.sum())
vole_rates = pd.DataFrame(rates, vole_columns)
show(vole_rates, "Table 3.5. The voles' first axes, scaled as growth rates.")
book.keep("vole_rates", vole_rates)

lr = sum(lr_axis(np.ones(x.shape[1]), np.cov(x.T), len(x) - 1) for x in voles.data)
df = 2 * (len(vole_columns) - 1)
say(
    f"At face value, {vole_rates['common axis'].idxmax()} grows fastest and "
    f"{vole_rates['common axis'].idxmin()} slowest. The test (3.3) of isometry in both species "
    f"gives LR = {lr:.1f} on {df} df (p = {stats.chi2.sf(lr, df):.2g})."
)

# %% [markdown]
# But that test, like the rates, takes the noise to be equal or small. Is it?

# %% tags=["folded"]
bounds = slopes(voles)
show(bounds, f"Table 3.6. The rate of {vole_columns[1]} over that of {vole_columns[0]}.")
for name, row in bounds.iterrows():
    if row["at least"] <= 1 <= row["at most"]:
        say(f"{name}: exact isometry with unequal noise would give this pair's very matrix.")
    else:
        say(f"{name}: the bounds exclude isometry, though they have sampling errors of their own.")

# %% [markdown]
# In the paper's two measurements, the largest skull of a species is only about 1.3 times the smallest, where each group of crabs spans a factor of 2 to 3. We can compare the species' axes, but shouldn't call them growth.
#
# ### Tails and axes
#
# Do some skulls in Figure 3.3 lie too far out? With $y_i$ the squared Mahalanobis distance of row $i$, the sample's excess kurtosis is $\frac1n \sum_i y_i^2 - p(p+2)$. For large normal samples it has mean 0 and variance $8p(p+2)/n$ (Mardia 1970), which gives the test statistic
#
# $$z = \frac{\frac1n \sum_i y_i^2 - p(p+2)}{\sqrt{8p(p+2)/n}}. \tag{3.5}$$

# %%
vole_kurtosis = cb.mardia_test(voles, small_sample=False).table
for name, x in zip(voles.names, voles.data):
    n, p = x.shape
    precision = np.linalg.inv(np.cov(x.T, ddof=0))
    y = np.array([e @ precision @ e for e in x - x.mean(axis=0)])
    excess = np.mean(y**2) - p * (p + 2)
    z = excess / np.sqrt(8 * p * (p + 2) / n)
    assert np.isclose(z, vole_kurtosis.loc[name, "kurtosis_z"])
    print(f"{name}: excess kurtosis {excess:.3f}, z = {z:.3f}")

# %% [markdown]
# A $z$ above 2 points to heavy tails, which make the normal test of common axes too eager. So we fit the four models of [chapter 2](02_plr_decomposition.ipynb): normal (N) or leptokurtic-normal (LN), with common (CPC) or separate (PC) axes. With two variables, CPC is the same as CPC(1). The tails get the p-value (2.4).


# %% tags=["folded"]
def findings(models):
    lr = models.tests.loc[("N-PC", "LN-PC"), "lr"]
    tails_p = stats.chi2.sf(lr, 1) / 2 + stats.chi2.sf(lr, 2) / 4 if lr > 1e-6 else 1
    normal_p = models.tests.loc[("N-CPC", "N-PC"), "pvalue"]
    axes_p = models.tests.loc[("LN-CPC", "LN-PC"), "pvalue"]
    tails = "The tails are heavy" if tails_p <= alpha else "No excess in the tails is found"
    axes = "the axes differ" if axes_p <= alpha else "no difference in the axes is found"
    return (
        f"{tails} (p = {tails_p:.2g}). Allowing for the tails, {axes} (p = {axes_p:.2g}; the "
        f"normal test gives p = {normal_p:.2g}). {models.conclusion}"
    )


vole_models = cb.compare_leptokurtic(voles, rng=seed)
show(vole_models.table, "Table 3.7. Four models for the voles.")
say(findings(vole_models))
book.keep("vole_models", vole_models.table)

# %% [markdown]
# For the paper's two measurements, AIC, BIC and the tests at 5% all reach its conclusion: the data ask for heavier tails, and not for a second set of axes. Exercise 5 tries all eight measurements.
#
# ## The soldiers
#
# To design protective masks, the Swiss army measured the heads of 200 men and 59 women. The paper takes the minimal frontal breadth (MFB), the true facial height (TFH) and the length from ear to chin (LTG). The soldiers were about twenty years old, so any allometry here is static.

# %%
real = cb.Groups.from_frame(heads, by="sex", columns=soldier_columns, log=True)
rows = {}
for name, x in zip(real.names, real.data):
    r = np.corrcoef(x.T)[np.triu_indices(len(soldier_columns), 1)]
    rows[name] = [*growth_rates(np.cov(x.T)), r.min(), r.max()]
labels = [*soldier_columns, "lowest correlation", "highest correlation"]
show(pd.DataFrame(rows, labels).T, "Table 3.8. The soldiers' first axes, scaled as growth rates.")

# %% [markdown]
# In the paper's three measurements the men's axis is a weak factor of size. The women's correlations are near zero, so they show no such factor at all. Their first axis is simply the most variable measurement, the frontal breadth.
#
# ### Whose heads?
#
# The paper reports heavy tails in the men, and no difference in the axes. With the sexes as recorded, we don't get its numbers. Even the means are off. But the data come as two files, one for each sex. Suppose that the men were stacked on top of the women, and that the first 59 rows were then labelled as women. We call that **the paper's split**.

# %%
papers_soldiers = soldier_columns == ["MFB", "TFH", "LTG"]
relabelled = heads.assign(sex=["female"] * 59 + ["male"] * 200)  # the men's rows come first
paper = cb.Groups.from_frame(relabelled, by="sex", columns=soldier_columns, log=True)

means = {
    "the 59 women": real.data[real.names.index("female")].mean(axis=0),
    "the first 59 men": paper.data[paper.names.index("female")].mean(axis=0),
}
if papers_soldiers:
    women = printed("bagnato_punzo/table_3").filter(like="N-PC female", axis=0)
    means["printed for the women"] = women["mean"].to_numpy()[:3]
show(pd.DataFrame(means, soldier_columns).T, "Table 3.9. Means of the logarithms.")

splits = {"the paper's split": paper, "the real sexes": real}

# %% [markdown]
# This is our inference, and we can't know how the labels came about. But the evidence is strong: with that split and the paper's variables, its means, its kurtosis figures and its normal fits all come out as printed, but for one last digit.

# %%
side = min(len(soldier_columns), 3) - 1
panels = plt.figure(figsize=(9.5, 4.8)).subfigures(1, 2)
for panel, (title, groups) in zip(panels, splits.items()):
    axes = panel.subplots(side, side, sharex="col", sharey="row", squeeze=False)
    cb.plots.scatter_matrix(groups, variables=soldier_columns[:3], unit="mm", ax=axes)
    panel.suptitle(title)
figure(
    "Figure 3.4. The same 259 heads, labelled in two ways. On the left, the 'male' group holds 141 "
    "men and all 59 women. Find its stragglers on the right."
)

# %% tags=["folded"]
soldier_models, summary = {}, {}
for title, groups in splits.items():
    models = cb.compare_leptokurtic(groups, rng=seed)
    z = cb.mardia_test(groups, small_sample=False).table["kurtosis_z"]
    soldier_models[title] = models
    summary[title] = {
        "kurtosis z, male": z["male"],
        "kurtosis z, female": z["female"],
        "LR for normal tails (N-PC in LN-PC)": models.tests.loc[("N-PC", "LN-PC"), "lr"],
        "LR for common axes (N-CPC in N-PC)": models.tests.loc[("N-CPC", "N-PC"), "lr"],
        "highest log-likelihood": models.table["loglik"].max(),
    }
summary = pd.DataFrame(summary)
show(summary, "Table 3.10. The two analyses side by side.")
book.keep("soldiers", summary)
for title, models in soldier_models.items():
    say(f"{title.capitalize()}. {findings(models)}")

# %% [markdown]
# For the paper's variables, both of its findings reverse. Its "men" are a mixture, in which the women form a long tail. Its "women" are men, whose axes it compared with those of mostly men. The real sexes show no excess in the tails, and the test tells their axes apart, though BIC still prefers common ones. On the paper's split, heavy tails raise the log-likelihood by 15. The recorded labels beat that fit by another 92. None of this touches the PLR decomposition, which is the paper's contribution.
#
# ## What to conclude
#
# - The first axis of the logarithms gives growth rates if size varies far more than the noise, and if that variation is growth. Look at the correlations, and at how the sample was taken.
# - "Do they grow alike?" is the hypothesis CPC(1). Test it before you interpret a common axis. The crabs' sexes differ, above all in the rear width.
# - With low correlations, as in the voles and the soldiers, you can compare axes, but can't read them as rates.
# - Heavy tails can be a symptom. A heavy-tailed model can win on a mixture of populations. Plot the data by group first.
#
# ## Exercises on the voles and soldiers
#
# **5. Investigate.** Run `cb.flury_hierarchy` on the logarithms of all eight vole measurements, and look at the rows for CPC and CPC(1). Is there still no difference to be found between the species' axes? Why does AIC answer otherwise than the tests?

# %% tags=["solution"]
eight = cb.Groups.from_frame(skulls, by="species", log=True)
ladder = cb.flury_hierarchy(eight, alpha=alpha, rng=seed)
show(ladder.table.loc[["equal", "CPC", "CPC(1)"], ["lr", "df", "pvalue"]])
all_axes, first_axis = ladder.table.loc["CPC"], ladder.table.loc["CPC(1)"]
say(
    ladder.conclusion,
    f"A common first axis has p = {first_axis['pvalue']:.1g}, so the paper's finding "
    "doesn't carry over to the skull as a whole. AIC accepts CPC because its misfit, "
    f"{all_axes['lr']:.0f}, is less than twice the {all_axes['df']:.0f} parameters that it saves. "
    f"But {first_axis['lr']:.0f} of that lies in the first axis alone, and the others hide it.",
)

# %% [markdown]
# **6. Investigate.** In MFB, TFH and LTG, the women differ from the men in mean and in spread. Which makes the tails of the paper's "men" heavy? Compute that group's excess kurtosis as it is, with the women moved to the men's mean, and with the women given the men's covariance matrix.

# %% tags=["solution"]
men, women = np.split(np.log(heads[["MFB", "TFH", "LTG"]].to_numpy()[59:]), [141])
residuals = women - women.mean(axis=0)
to_men = np.linalg.solve(linalg.sqrtm(np.cov(women.T)), linalg.sqrtm(np.cov(men.T)))
mixtures = {
    "as it is": np.vstack([men, women]),
    "only the spreads differ": np.vstack([men, men.mean(axis=0) + residuals]),
    "only the means differ": np.vstack([men, women.mean(axis=0) + residuals @ to_men]),
}
show(cb.mardia_test(cb.Groups.from_arrays(mixtures)).table[["excess_kurtosis", "kurtosis_pvalue"]])
say("The shift alone makes no heavy tails. The spread alone does, and the shift then adds to them.")

# %% [markdown]
# ## Checking the paper
#
# `compare` sets every number that Bagnato and Punzo print beside ours, and shows those that differ. Figure 3.3 redraws their Figure 1, with the means removed, and the left half of Figure 3.4 their Figure 2.
#
# Their Tables 1 and 3 list every estimate of the four models. Their eigenvalues are multiplied by 100.


# %% tags=["folded"]
def estimates(models, groups):
    table = {}
    for model, fit in models.fits.items():
        heavy = model.startswith("LN")
        for h, (name, Sigma) in enumerate(zip(groups.names, fit.covariances)):
            mean = fit.means[h] if heavy else groups.data[h].mean(axis=0)
            for j, axis in enumerate((fit.axes if heavy else fit.orientations)[h].T):
                row = {"mean": mean[j], "eigenvalue": 100 * axis @ Sigma @ axis}
                row |= {f"q{i + 1}": loading for i, loading in enumerate(axis)}
                row |= {f"cov{i + 1}": entry for i, entry in enumerate(Sigma[j])}
                row["beta"] = fit.betas[h] if heavy else np.nan
                table[f"{model} {name} {j + 1}"] = row
    return pd.DataFrame.from_dict(table, orient="index")


def pvalues(models):
    return {f"{null} in {other}": value for (null, other), value in models.tests["pvalue"].items()}


# %% [markdown]
# ### The voles' tables
#
# The figures that the paper calls the excess kurtosis are the $z$ statistics of (3.5), and we compare them as such.

# %%
papers_voles = vole_columns == ["palatal_bone", "rostrum"]
compare("bagnato_punzo/kurtosis_voles", vole_kurtosis, applies=papers_voles)

# %%
compare("bagnato_punzo/table_1", estimates(vole_models, voles), applies=papers_voles)

# %%
compare("bagnato_punzo/table_2a", vole_models.table, applies=papers_voles)

# %%
compare("bagnato_punzo/table_2b", pvalues(vole_models), applies=papers_voles)

# %% [markdown]
# Our maximum for LN-CPC is slightly higher than the printed one. We check it with nothing but the density. The same check shows that the printed eigenvalue 0.432 would lower the paper's own maximum for LN-PC: it is probably a misprint of 0.422.


# %%
def loglik(groups, fit, covariances):
    total = 0
    for x, mean, Sigma, beta in zip(groups.data, fit.means, covariances, fit.betas):
        total += cb.leptokurtic_normal(mean, Sigma, beta).logpdf(x).sum()
    return total


common, separate = vole_models.fits["LN-CPC"], vole_models.fits["LN-PC"]
assert np.isclose(loglik(voles, common, common.covariances), common.loglik)
print(f"LN-CPC, from the density: {loglik(voles, common, common.covariances):.3f}")
if papers_voles:
    altered = separate.covariances.copy()
    axis = separate.axes[0][:, 0]
    altered[0] += (0.00432 - separate.eigenvalues[0, 0]) * np.outer(axis, axis)
    print(f"LN-PC: {separate.loglik:.3f}, but with 0.432: {loglik(voles, separate, altered):.3f}")

# %% [markdown]
# ### The soldiers' tables
#
# These use the paper's split. The normal fits match, and our leptokurtic maxima are again slightly higher.

# %%
paper_models = soldier_models["the paper's split"]
soldier_kurtosis = cb.mardia_test(paper, small_sample=False).table
compare("bagnato_punzo/kurtosis_soldiers", soldier_kurtosis, applies=papers_soldiers)

# %%
compare("bagnato_punzo/table_3", estimates(paper_models, paper), applies=papers_soldiers)

# %%
compare("bagnato_punzo/table_4a", paper_models.table, applies=papers_soldiers)

# %%
compare("bagnato_punzo/table_4b", pvalues(paper_models), applies=papers_soldiers)

# %% [markdown]
# ## References
#
# - Airoldi, J.-P., Flury, B. and Salvioni, M. (1995). Discrimination between two species of *Microtus* using both classified and unclassified observations. *Journal of Theoretical Biology* 177, 247–262.
# - Bagnato, L. and Punzo, A. (2021). Unconstrained representation of orthogonal matrices with application to common principal components. *Computational Statistics* 36, 1177–1195.
# - Campbell, N. A. and Mahon, R. J. (1974). A multivariate study of variation in two species of rock crab of genus *Leptograpsus*. *Australian Journal of Zoology* 22, 417–425.
# - Flury, B. (1997). *A First Course in Multivariate Statistics*. Springer.
# - Huxley, J. (1993). *Problems of Relative Growth*. Methuen. First published in 1932.
# - Jolicoeur, P. (1963). The multivariate generalization of the allometry equation. *Biometrics* 19, 497–499.
# - Klingenberg, C. P. (1996). Multivariate allometry. In *Advances in Morphometrics*, 23–49. Springer.
# - Mardia, K. V. (1970). Measures of multivariate skewness and kurtosis with applications. *Biometrika* 57, 519–530.
