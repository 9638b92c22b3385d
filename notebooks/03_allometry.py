# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 3. Allometry: do two groups grow alike?
#
# A large animal is not simply a scaled-up copy of a small one, because some parts of the body grow faster than others. The study of how proportions change with size is called *allometry*, and it is the classical application of common principal components. **Do males and females, or two related species, change their proportions in the same way as they grow?**
#
# We first develop the method on crabs, for which its assumptions hold well. We then work through the two examples of Bagnato and Punzo (2021), the skulls of voles and the heads of soldiers, using the heavy-tailed model of [chapter 2](02_plr_decomposition.ipynb). You will learn to
#
# - estimate relative growth rates from the first principal component,
# - test whether shape changes with size, and whether it does so in the same way in two groups, and
# - recognise when a first principal component can't be interpreted as growth.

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
vole_columns = ["palatal_bone", "rostrum"]  # the paper's measurements of the voles
soldier_columns = ["MFB", "TFH", "LTG"]  # the paper's measurements of the soldiers
alpha = 0.05  # the significance level of every test
seed = 0

# %% [markdown]
# Campbell and Mahon (1974) measured 50 rock crabs of each sex in each of two species, one blue and one orange. There are five measurements, all in mm: the size of the frontal lobe (FL), the rear width (RW), the length and the width of the carapace, or shell (CL and CW), and the depth of the body (BD). Let's begin with two of them, in the blue species.

# %%
crabs = cb.datasets.load("crabs")
parts = ["FL", "RW", "CL", "CW", "BD"]
blue = crabs.query("species == 'blue'")
shells = cb.Groups.from_frame(blue, by="sex", columns=["CL", "RW"], log=True)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.9))
for (sex, group), marker in zip(blue.groupby("sex", sort=False), "o^"):
    left.scatter(group["CL"], group["RW"] / group["CL"], marker=marker, s=16, alpha=0.7, label=sex)
left.set(xlabel="carapace length, CL (mm)", ylabel="rear width over length, RW / CL")
left.legend(frameon=True)
cb.plots.ellipses(shells, unit="mm", legend=False, ax=right)
male_mean = shells.data[shells.names.index("male")].mean(axis=0)
right.axline(male_mean, slope=1, color="black", linestyle=":", label="constant shape (slope 1)")
right.legend(loc="lower right")
figure(
    "Figure 3.1. Blue crabs. Left: large males are narrower for their length than small ones, "
    "while females nearly keep their shape. Right: on logarithmic scales, each sex lies along a "
    "straight line. The males would follow the dotted line if their shape were constant, but "
    "their slope is smaller. The females run almost parallel to it."
)

# %% [markdown]
# ## From growth rates to a principal axis
#
# Why should the logarithms lie along a straight line? Tissue grows by multiplying, so the natural measure of the growth of a part $x_j$ is its *relative* change, $dx_j / x_j$. Huxley (1932) proposed that this is a fixed multiple $b_j$ of the relative change in overall size $s$:
#
# $$\frac{dx_j}{x_j} = b_j\, \frac{ds}{s}.$$
#
# Integrating both sides shows that $x_j$ is proportional to $s^{b_j}$. This power law is the *allometric equation*, and the relative growth rates $b_j$ are known as *allometric coefficients*. An individual animal departs from the law by an error $e_j$, which includes both its own build and the error of measurement. In logarithms, our model is thus
#
# $$\log x_j = a_j + b_j \log s + e_j, \qquad j = 1, \dots, p. \tag{3.1}$$
#
# If all the $b_j$ are equal, every part grows by the same factor and the animal keeps its shape. This special case is called *isometry*.
#
# Equation (3.1) looks like a regression, but we can't fit it as one, because we never observe $s$. What we can observe is the covariance that it produces between the parts. Let $\log s$ have variance $\tau^2$. Assume that the errors are independent of size and of each other, and put their variances $\psi_j$ into a diagonal matrix $\Psi$. The covariance matrix of the logarithms is then
#
# $$\Sigma = \tau^2\, b b' + \Psi. \tag{3.2}$$
#
# This is the *one-factor model* of factor analysis, with log size as the unobserved factor.
#
# Now suppose that all parts have the same error variance, so that $\Psi = \psi I$. Multiplying (3.2) by $b$ gives $\Sigma b = (\tau^2\, b'b + \psi)\, b$, so $b$ is an eigenvector of $\Sigma$. For any vector $v$ at right angles to $b$ we get $\Sigma v = \psi v$, so all the other eigenvalues equal $\psi$, and that of $b$ is the largest. We have found that **the first principal axis of the logarithms is proportional to the vector of growth rates.** This is the multivariate generalisation of the allometric equation, due to Jolicoeur (1963).
#
# Only the ratios of the $b_j$ have a meaning, since $s^2$ or any other power of $s$ would be an equally good measure of size. We may therefore choose their scale. Under isometry, every loading of the first axis is $1/\sqrt p$, so we multiply the loadings by $\sqrt p$. A rate above 1 then marks a part that grows faster than the body as a whole, which is called *positive allometry*, and a rate below 1 marks *negative allometry*. Let's check that this recovers the rates from a matrix of the form (3.2).


# %%
def growth_rates(S):
    """The first principal axis, with a positive sum and scaled so that isometry gives ones."""
    axis = np.linalg.eigh(S).eigenvectors[:, -1]
    return np.sqrt(len(axis)) * axis * np.sign(axis.sum())


b = np.array([1.4, 0.2])  # the squares of these rates average 1
Sigma = 0.04 * np.outer(b, b) + 0.001 * np.eye(2)
assert np.allclose(growth_rates(Sigma), b)
growth_rates(Sigma)

# %% [markdown]
# Now we apply it to the four groups of crabs. We also compute the share of the total variance that lies along the first axis.

# %%
crab_covariances = {}
for (species, sex), group in crabs.groupby(["species", "sex"]):
    crab_covariances[f"{species} {sex}"] = np.cov(np.log(group[parts]).T)

rows = {}
for name, S in crab_covariances.items():
    share = np.linalg.eigvalsh(S)[-1] / np.trace(S)
    rows[name] = [*growth_rates(S), share]
crab_rates = pd.DataFrame(rows, [*parts, "share of variance"]).T
show(crab_rates, "Table 3.1. The crabs' relative growth rates. Under isometry, all would be 1.")
book.keep("crab_rates", crab_rates)

# %% [markdown]
# In every group the first axis accounts for about 99% of the variance, so the errors are very small in comparison with the variation in size. The rate that stands out is that of the rear width in males. In blue males, the rear width grows $0.81/1.05 = 0.77$ times as fast as the length. When such a crab doubles in length, his rear width increases by a factor of only $2^{0.77} = 1.7$. In females the rear width nearly keeps pace with the length.
#
# ## Testing hypotheses about the rates
#
# ### Is growth isometric?
#
# With equal error variances, isometry implies that $(1, \dots, 1)/\sqrt p$ is an eigenvector of $\Sigma$. So we need a test of the hypothesis that a given unit vector $u$ is a principal axis. We derive it from the likelihood ratio (1.4) of [chapter 1](01_common_principal_components.ipynb), and as there we write $\tilde S$ for the sample covariance matrix with divisor $m = n - 1$.
#
# **Step 1: change coordinates.** Complete $u$ to an orthogonal matrix $Q$, with $u$ as its first column. The sample covariance matrix of the scores is
#
# $$D = Q' \tilde S Q = \begin{pmatrix} d & c' \\ c & B \end{pmatrix}.$$
#
# Here $d = u' \tilde S u$ is the variance of the first score, $B$ is the covariance matrix of the other $p - 1$ scores, and $c$ holds their covariances with the first. The vector $u$ is an eigenvector of $\Sigma$ exactly when these $p - 1$ covariances are zero in the population.
#
# **Step 2: fit the model.** For normal data, the hypothesis then says that the first score is independent of the others. The likelihood splits into two unrestricted parts, whose estimates are $d$ and $B$. So the fitted matrix is $D$ with $c$ replaced by zero, and its determinant is $d\,|B|$. By (1.4),
#
# $$\mathrm{LR} = m \log \frac{d\,|B|}{|D|}.$$
#
# **Step 3: return to the original coordinates.** By Cramer's rule, a diagonal entry of an inverse matrix is the determinant that remains when we delete its row and column, divided by the whole determinant. So $|B|/|D|$ is the top left entry of $D^{-1}$. Since $D^{-1} = Q' \tilde S^{-1} Q$, that entry is $u' \tilde S^{-1} u$, and we arrive at
#
# $$\mathrm{LR}(u) = m \log\big( u'\tilde Su \cdot u'\tilde S^{-1}u \big). \tag{3.3}$$
#
# The hypothesis sets $p - 1$ covariances to zero, so the asymptotic null distribution is $\chi^2$ with $p - 1$ degrees of freedom.
#
# As a check, take $\tilde S = \begin{pmatrix} 5 & 3 \\ 3 & 5 \end{pmatrix}$, whose eigenvalue in the direction $(1, 1)$ is 8. For that direction the product in (3.3) is $8 \times 1/8$, and LR is zero, as it should be. For $u = (1, 0)$ the product is $5 \times 5/16 = 25/16$. This equals $1/(1 - r^2)$ for the correlation $r = 0.6$, in agreement with the formula $-m \log(1 - r^2)$ that we found for two variables in chapter 1.


# %%
def lr_axis(direction, S, m):
    """Equation (3.3), for a direction of any length."""
    u = direction / np.linalg.norm(direction)
    return m * np.log((u @ S @ u) * (u @ np.linalg.solve(S, u)))


for name, S in crab_covariances.items():
    lr = lr_axis(np.ones(5), S, m=49)
    print(f"{name}: LR = {lr:.1f} on 4 df, p = {stats.chi2.sf(lr, 4):.1g}")

# %% [markdown]
# The males of both species are far from isometry. The rates of the blue females are all within 10% of 1, but the errors are so small that the test detects even this departure. Only for the orange females is isometry not rejected at the 5% level.
#
# ### Do two groups grow alike?
#
# If two groups have the same growth rates $b$, their first principal axes are parallel. This is exact when the error variance is the same for all parts, and a good approximation when the errors are small. In every other respect the groups may differ. They may have different means and different ranges of size, and the part that is most variable in one group need not be so in the other. The hypothesis that two groups grow alike is therefore neither equality nor full CPC, but the partial model CPC(1) of chapter 1.
#
# The next figure shows two such groups. Both follow (3.2), with three parts that grow isometrically. The first part has the largest error variance in one group, and the second part in the other. We draw them in rotated coordinates. The first, along $(1, 1, 1)$, measures the size of the animal, and the two at right angles to it measure its shape.

# %%
first_group = 0.04 * np.ones((3, 3)) + np.diag([0.002, 0.0002, 0.0002])
second_group = 0.025 * np.ones((3, 3)) + np.diag([0.0002, 0.002, 0.0002])
basis = linalg.helmert(3, full=True)  # orthonormal rows, of which the first is (1, 1, 1) / √3
pair = cb.Groups.from_covariances(
    [basis @ first_group @ basis.T, basis @ second_group @ basis.T],
    sizes=[50, 50],
    variables=["size", "shape 1", "shape 2"],
)
_, (side, end) = plt.subplots(1, 2, figsize=(8.5, 3), width_ratios=[2, 1])
cb.plots.ellipses(pair, variables=["size", "shape 1"], legend=False, ax=side)
cb.plots.ellipses(pair, variables=["shape 1", "shape 2"], legend=False, ax=end)
side.set(title="seen from the side", ylim=(-0.3, 0.3))
end.set(title="seen along the size axis, enlarged")
figure(
    "Figure 3.2. Two groups with the same growth rates and different error variances. Left: their "
    "first axes agree to within one degree. Right: their other axes are quite different. This is "
    "the pattern of CPC(1)."
)

# %% [markdown]
# We already have what we need to fit this model. For a given common axis $u$, the groups are independent, and so their statistics (3.3) add. We minimise the sum over $u$, starting from isometry so that we reach the local minimum that belongs to the first axis. For a given $u$, two groups would have $2(p - 1)$ degrees of freedom. Estimating $u$ uses $p - 1$ of them, which leaves $p - 1$. Let's compare the males of the two species, and check our result against the library.

# %%
males = cb.Groups.from_frame(crabs.query("sex == 'male'"), by="species", columns=parts, log=True)


def lr_common_axis(direction):
    return sum(lr_axis(direction, np.cov(x.T), len(x) - 1) for x in males.data)


optimum = optimize.minimize(lr_common_axis, np.ones(5))
male_rates = np.sqrt(5) * optimum.x / np.linalg.norm(optimum.x)

hierarchy = cb.flury_hierarchy(males, rng=seed)
assert np.isclose(optimum.fun, hierarchy.table.loc["CPC(1)", "lr"], atol=1e-4)
assert np.allclose(male_rates, np.sqrt(5) * hierarchy.common_axes["CPC(1)"]["CPC1"], atol=1e-3)
show(
    pd.DataFrame([male_rates], ["males"], parts),
    f"Table 3.2. The common growth rates of blue and orange males (LR = {optimum.fun:.2f} on 4 df).",
)

# %% [markdown]
# The statistic is smaller than its expectation under the hypothesis, which is 4, so a single set of rates describes the males of both species well. As they grow, they become relatively deeper, and relatively narrower at the rear.
#
# There are four natural comparisons in all: between the sexes within each species, and between the species within each sex. For each we give the test, and also the angle between the two groups' own first axes, as a measure of how large the difference is.

# %%
comparisons = {
    "blue: male and female": (blue, "sex"),
    "orange: male and female": (crabs.query("species == 'orange'"), "sex"),
    "males: blue and orange": (crabs.query("sex == 'male'"), "species"),
    "females: blue and orange": (crabs.query("sex == 'female'"), "species"),
}
rows = {}
for name, (frame, by) in comparisons.items():
    groups = cb.Groups.from_frame(frame, by=by, columns=parts, log=True)
    test = cb.flury_hierarchy(groups, rng=seed).table.loc["CPC(1)"]
    first_rates, second_rates = [growth_rates(S) for S in groups.covariances]
    cosine = first_rates @ second_rates / len(parts)
    rows[name] = {
        "angle (degrees)": np.degrees(np.arccos(cosine)),
        "lr": test["lr"],
        "pvalue": test["pvalue"],
        "verdict": "rates differ" if test["pvalue"] <= alpha else "no difference found",
    }
crab_tests = pd.DataFrame.from_dict(rows, orient="index")
show(crab_tests, f"Table 3.3. Tests of a common first axis, each on 4 df, at α = {alpha}.")
book.keep("crab_tests", crab_tests)

# %% [markdown]
# Sex matters more than species. The axes of the two sexes are about 4° apart, against 0.6° for the two kinds of male. Four degrees may sound like very little, but over the crabs' range of sizes it produces the marked difference in shape that we saw in Figure 3.1.
#
# For the females there is some evidence of a difference between the species, mainly in the frontal lobe and the depth of the body. But we have made four tests, and should allow for that. The *Bonferroni correction* multiplies each p-value by the number of tests, which takes this one to 0.09. [Chapter 4](04_closed_test.ipynb) has more to say about multiple testing.
#
# ## When the first axis misleads
#
# Our interpretation of the first axis rests on two assumptions, one statistical and one biological.
#
# ### Unequal error variances
#
# We assumed that the error variances are equal, or small. To see what happens otherwise, take two parts that grow in exact isometry, $b = (1, 1)$, and give them the error variances $\psi = (2, 0.5)$. The first part now has the larger total variance, so the first axis leans toward it, and it *appears* to grow faster. The true ratio of the rates is $b_2 / b_1 = 1$. Here is the ratio that the first axis gives, for three values of the variance $\tau^2$ of log size.

# %%
for size_variance in (1, 10, 100):
    Sigma = size_variance * np.ones((2, 2)) + np.diag([2, 0.5])
    first, second = growth_rates(Sigma)
    r = Sigma[0, 1] / np.sqrt(Sigma[0, 0] * Sigma[1, 1])
    print(
        f"τ² = {size_variance}: correlation {r:.2f}, slope of the first axis {second / first:.2f}"
    )

# %% [markdown]
# These are population values, so the discrepancy is a *bias*, and a larger sample would not reduce it. What does reduce it is a wider range of sizes.
#
# With two variables, fitting a line by the first principal axis is known as *major-axis regression*. It minimises the squared perpendicular distances of the points from the line, and so treats the errors in both variables alike. Ordinary regression instead attributes all the error to the response. Neither is right in general. When both variables are subject to error, which is known as an *errors-in-variables* problem, there are four unknowns: the slope, the variance of size and two error variances. The three distinct entries of a $2 \times 2$ covariance matrix can't determine them all.
#
# We can, however, put bounds on the slope. By (3.2), the covariance $\Sigma_{12} = \tau^2 b_1 b_2$ is free of error, while the errors can only add to the variances, so that $\Sigma_{11} \ge \tau^2 b_1^2$ and $\Sigma_{22} \ge \tau^2 b_2^2$. If the rates are positive, dividing these relations gives
#
# $$\frac{\Sigma_{12}}{\Sigma_{11}} \le \frac{b_2}{b_1} \le \frac{\Sigma_{22}}{\Sigma_{12}}. \tag{3.4}$$
#
# The lower bound is the slope of the regression of the second variable on the first. The upper bound is the slope of the regression of the first on the second, when that line is drawn in the same plot. The ratio of the two bounds is the squared correlation $r^2$. So when the correlation is high, it hardly matters what we assume about the errors, and when it is low, the assumption decides the answer.


# %%
def slopes(groups):
    """The major-axis slope of the second variable against the first, with the bounds (3.4)."""
    rows = {}
    for name, S in zip(groups.names, groups.covariances):
        first, second = growth_rates(S[:2, :2])
        rows[name] = {
            "correlation": S[0, 1] / np.sqrt(S[0, 0] * S[1, 1]),
            "lower bound": S[0, 1] / S[0, 0],
            "major axis": second / first,
            "upper bound": S[1, 1] / S[0, 1],
        }
    return pd.DataFrame(rows).T


show(slopes(shells), "Table 3.4. The growth rate of rear width relative to length, in blue crabs.")

# %% [markdown]
# Our conclusion about the crabs is safe. However the error is divided between the two variables, the males' estimated slope lies between 0.77 and 0.80, well below that of the females. Note that these bounds are not a confidence interval. They assume independent errors, and they are subject to sampling error themselves.
#
# ### Variation in size need not be growth
#
# Our crabs range from small to large, so their first axis plausibly traces the path that an individual follows as it grows. This is called *ontogenetic allometry*. A sample of adults of the same age shows something else, namely how large adults differ from small ones, and this is called *static allometry*. The calculation is the same in both cases, but the coefficients need not be (Klingenberg 1996). Only the way in which the sample was collected can tell us which of them we have estimated.
#
# ## Exercises on the crabs
#
# **1. Derive** another meaning of isometry, which is due to Mosimann (1970). Let the vector $w$ hold the logarithms of an animal's measurements, with covariance matrix $\Sigma$, and let $u = (1, \dots, 1)/\sqrt p$. Define the animal's *size* as $u'w$, and its *shape* as $(I - uu')w$. Show that its shape doesn't change when all its measurements are doubled. Then show that shape is uncorrelated with size if and only if $u$ is an eigenvector of $\Sigma$.

# %% [markdown] tags=["solution"]
# **Solution.** Doubling every measurement adds $\log 2$ to every entry of $w$. The vector that is added is a multiple of $u$, and $(I - uu')u = 0$, so the shape is unchanged.
#
# The covariance between shape and size is $(I - uu')\Sigma u = \Sigma u - (u'\Sigma u)\,u$. This is zero if and only if $\Sigma u$ is a multiple of $u$, that is, if $u$ is an eigenvector. So (3.3) with this $u$ tests whether shape is uncorrelated with size, an interpretation that doesn't depend on the model (3.1).

# %% [markdown]
# **2. Implement** an estimate of the growth rates that isn't biased by unequal error variances. With three or more variables, the one-factor model determines the rates whatever $\Psi$ may be. Given a matrix that satisfies (3.2) exactly, with $p \ge 3$ and positive rates, return $b$, scaled so that its squares average 1.


# %% tags=["starter"]
def one_factor_rates(Sigma):
    return None


# %% tags=["check"]
book.check(
    one_factor_rates(np.array([[5.0, 2, 2], [2, 6, 4], [2, 4, 5]])),
    [0.57735, 1.15470, 1.15470],
    hint="Which entries of (3.2) don't involve the errors? Three of them determine one rate.",
    atol=1e-4,
)


# %% tags=["solution"]
# Solution.
def one_factor_rates(Sigma):
    # Off the diagonal, Σ_jl = τ² b_j b_l. So Σ_jl Σ_jm / Σ_lm = τ² b_j² for any three parts.
    squares = np.zeros(len(Sigma))
    for j in range(len(Sigma)):
        one, other = j - 1, j - 2  # any two other parts
        squares[j] = Sigma[j, one] * Sigma[j, other] / Sigma[one, other]
    return np.sqrt(squares / squares.mean())


# %% tags=["hidden-test"]
b = np.array([1.4, 0.2, 1.0, 1.0])
answer = one_factor_rates(0.3 * np.outer(b, b) + np.diag([0.1, 0.4, 0.2, 0.9]))
np.testing.assert_allclose(answer, b, atol=1e-3)

# %% [markdown]
# **3. Implement** *Burnaby's size correction* (Burnaby 1966). Two samples may differ in their means merely because one contains older animals. If they have a common growth axis, we can remove that effect by projecting the data onto the subspace orthogonal to it, for which `linalg.null_space` gives a basis. Project the samples `x1` and `x2` in this way, and return the squared Mahalanobis distance between their means, based on the pooled covariance matrix of the projected data.


# %% tags=["starter"]
def burnaby_distance(x1, x2, axis):
    return None


# %% tags=["check"]
book.check(
    burnaby_distance(males.data[0], males.data[1][:10], np.ones(5) / np.sqrt(5)),
    57.423,
    hint="The sample sizes differ, so weight the two covariance matrices as in chapter 1.",
    atol=1e-3,
)


# %% tags=["solution"]
# Solution.
def burnaby_distance(x1, x2, axis):
    basis = linalg.null_space([axis])
    covariances = [np.cov((x @ basis).T) for x in (x1, x2)]
    pooled = np.average(covariances, axis=0, weights=[len(x1) - 1, len(x2) - 1])
    difference = (x1.mean(axis=0) - x2.mean(axis=0)) @ basis
    return difference @ np.linalg.solve(pooled, difference)


# %% tags=["hidden-test"]
x1, x2, u = males.data[0][:15, :3], males.data[1][:, :3], np.array([2, 1, 2]) / 3
W = np.linalg.inv((14 * np.cov(x1.T) + 49 * np.cov(x2.T)) / 63)
d = x1.mean(axis=0) - x2.mean(axis=0)
expected = d @ W @ d - (u @ W @ d) ** 2 / (u @ W @ u)
np.testing.assert_allclose(burnaby_distance(x1, x2, u), expected, rtol=1e-4)

# %% [markdown]
# **4. Investigate** whether the power law fits. The model (3.1) says that the rates are the same at every size. Split each group of crabs at its median length, and regress log RW on log CL in each half. Do the two slopes differ by more than their standard errors can explain?

# %% tags=["solution"]
# Solution.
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
show(halves, "The two slopes, and their difference divided by its standard error.")
n_significant = np.sum(halves["z"].abs() > stats.norm.isf(alpha / 2))
say(
    f"At α = {alpha}, the slopes differ significantly in {n_significant or 'none'} of the 4 "
    "groups. This check has little power, however. Half the range of sizes gives an imprecise slope, so a true "
    "change of 0.1 could easily go undetected."
)

# %% [markdown]
# ## The voles
#
# We now turn to the two examples in Section 4 of Bagnato and Punzo. The authors chose allometry as a natural application of their LN-CPC model. Related groups often have nearly the same allometric pattern, which suggests common principal components, but there is no reason why their measurements should be exactly normal. Both data sets accompany the textbook of Flury (1997), and the next cell downloads them.
#
# *Microtus multiplex* and *Microtus subterraneus* are two species of vole whose skulls are hard to tell apart. For 43 skulls of the first and 46 of the second, the species is known from the chromosomes (Airoldi, Flury and Salvioni 1995). The paper uses the logarithms of two of the eight measurements: the length of the palatal bone, and the width of the skull across the rostrum, or snout. These are our default variables, and the discussion below refers to them.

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
    "Figure 3.3. The voles, with each species centred at its mean, and the first common axis of "
    "the normal CPC model. The ellipses are much rounder than the crabs', so their axes are "
    "estimated much less precisely."
)

# %% [markdown]
# The two measurements were recorded in different units, 0.001 mm and 0.01 mm, but that has no effect on the covariances of their logarithms. Let's first treat the voles as we treated the crabs.

# %% tags=["folded"]
rates = {name: growth_rates(S) for name, S in zip(voles.names, voles.covariances)}
rates["common axis"] = np.sqrt(len(vole_axis)) * vole_axis * np.sign(vole_axis.sum())
vole_rates = pd.DataFrame(rates, vole_columns)
show(vole_rates, "Table 3.5. The voles' first axes, scaled as growth rates.")
book.keep("vole_rates", vole_rates)

lr = sum(lr_axis(np.ones(x.shape[1]), np.cov(x.T), len(x) - 1) for x in voles.data)
df = 2 * (len(vole_columns) - 1)
say(
    "The test (3.3) of isometry, summed over the two species, gives "
    f"LR = {lr:.1f} on {df} df (p = {stats.chi2.sf(lr, df):.2g})."
)

# %% [markdown]
# Taken at face value, the table says that the palatal bone grows faster than the rostrum, and the test rejects isometry at the 5% level. But reading the axis as growth requires equal or small error variances, so we should look at the bounds (3.4).

# %%
show(
    slopes(voles),
    f"Table 3.6. The growth rate of {vole_columns[1]} relative to {vole_columns[0]}, in the voles.",
)

# %% [markdown]
# The correlations are only 0.4 to 0.5, and in both species the bounds include 1 with plenty of room. In other words, isometric growth with unequal error variances could have produced exactly these covariance matrices. The voles also vary little in size. In either measurement, the largest skull of a species is only about 1.3 times the smallest, whereas each group of crabs spans a factor of 2 to 3. We can still ask whether the two species have the same principal axes, as the paper does, but we shouldn't interpret the loadings as growth rates.
#
# ### Are the tails heavy?
#
# Several skulls in Figure 3.3 lie well outside their ellipses. To judge whether there are too many, we estimate the excess kurtosis that we defined in chapter 2. Let $y_i$ be the squared Mahalanobis distance of observation $i$, computed from the sample mean and the sample covariance matrix with divisor $n$. The sample excess kurtosis is $\frac1n \sum_i y_i^2 - p(p+2)$. In large normal samples it is approximately normal, with mean 0 and variance $8p(p+2)/n$ (Mardia 1970). Dividing by the standard error gives the statistic of *Mardia's test* of kurtosis,
#
# $$z = \frac{\frac1n \sum_i y_i^2 - p(p+2)}{\sqrt{8p(p+2)/n}}. \tag{3.5}$$
#
# Its null hypothesis, that the excess kurtosis is zero, is called *mesokurtosis*. By default, `cb.mardia_test` standardises by the exact mean and variance for the given sample size. With `small_sample=False` it uses (3.5), as the paper does.

# %%
vole_kurtosis = cb.mardia_test(voles, small_sample=False).table
for name, x in zip(voles.names, voles.data):
    n, p = x.shape
    residuals = x - x.mean(axis=0)
    precision = np.linalg.inv(np.cov(x.T, ddof=0))
    y = np.array([residual @ precision @ residual for residual in residuals])
    excess = np.mean(y**2) - p * (p + 2)
    z = excess / np.sqrt(8 * p * (p + 2) / n)
    assert np.isclose(z, vole_kurtosis.loc[name, "kurtosis_z"])
    print(f"{name}: excess kurtosis {excess:.3f}, z = {z:.3f}, p = {2 * stats.norm.sf(abs(z)):.3f}")

# %% [markdown]
# At the 5% level, the test finds heavy tails in *multiplex*, but not in *subterraneus*. This is the paper's reason for going beyond the normal model.
#
# ### Comparing the four models
#
# We fit the four models of chapter 2: normal (N) or leptokurtic-normal (LN), with common (CPC) or separate (PC) axes. With two variables, a common first axis implies a common second one, so that CPC is the same as CPC(1).

# %%
vole_models = cb.compare_leptokurtic(voles, rng=seed)
show(vole_models.table, "Table 3.7. The four models for the voles.")
show(vole_models.tests, "Table 3.8. Likelihood ratio tests between them, with χ² p-values.")
book.keep("vole_models", vole_models.table)


# %% tags=["folded"]
def decision(pvalue):
    if pvalue <= alpha:
        return f"rejected (p = {pvalue:.2g})"
    return f"not rejected (p = {pvalue:.2g})"


def normality_pvalue(models):
    """Equation (2.4), for the test of N-PC against LN-PC."""
    statistic = models.tests.loc[("N-PC", "LN-PC"), "lr"]
    if statistic < 1e-6:  # both estimates of β are zero
        return 1.0
    return stats.chi2.sf(statistic, 1) / 2 + stats.chi2.sf(statistic, 2) / 4


def findings(models):
    pvalues = models.tests["pvalue"]
    best = models.table[["aic", "bic"]].idxmin()
    return (
        f"normality is {decision(normality_pvalue(models))} by the chi-bar-squared test (2.4). "
        f"The hypothesis of common axes is {decision(pvalues['N-CPC', 'N-PC'])} under the normal "
        f"model, and is {decision(pvalues['LN-CPC', 'LN-PC'])} under the leptokurtic-normal model. "
        f"AIC selects {best['aic']}, and BIC selects {best['bic']}."
    )


say(f"At α = {alpha}, {findings(vole_models)}")

# %% [markdown]
# Flury's classical test, of N-CPC against N-PC, thus finds no fault with the normal CPC model. But it looks only for a difference in the axes. The test against LN-PC responds to heavy tails as well, and it rejects that model (p = 0.02 in Table 3.8). The paper calls this test more *omnibus*, meaning that it is sensitive to more kinds of departure.
#
# The other rows show where it fails. Adding heavy tails improves the fit significantly, whether or not the axes are common. Once we have added them, separate axes bring no significant improvement. So, although BIC's preference is narrow, we reach the paper's conclusion, that **the voles are best described by common axes and heavy tails.**
#
# Does the choice of distribution matter for the estimates? The next table shows how far the first axis moves when we replace the normal distribution by the leptokurtic-normal.


# %%
def degrees_between(first_axis, second_axis):
    cosine = abs(first_axis @ second_axis)
    return np.degrees(np.arccos(min(cosine, 1)))


fits = vole_models.fits
rows = {}
for h, name in enumerate(voles.names):
    rows[f"{name} (PC)"] = {
        "β": fits["LN-PC"].betas[h],
        "change in the first axis (degrees)": degrees_between(
            fits["N-PC"].orientations[h][:, 0], fits["LN-PC"].axes[h][:, 0]
        ),
    }
show(pd.DataFrame(rows).T, "Table 3.9. The effect of allowing for heavy tails in each species.")
common_change = degrees_between(vole_axis, fits["LN-CPC"].axes[0][:, 0])
say(f"From N-CPC to LN-CPC, the first common axis moves by {common_change:.1f}°.")

# %% [markdown]
# The distribution does matter, and as the authors point out, the change is greater in the species with the larger excess kurtosis. The common axis rotates toward the palatal bone, so that the dashed line of Figure 3.3 becomes flatter. The paper's printed estimates give a change of 4.2°, close to ours. For comparison, the standard error of the angle under the normal model is about 5°, by (1.9). The shift is thus of the same order as the sampling error, whereas for the bank notes of chapter 2 it was negligible.
#
# ## The soldiers
#
# To design protective masks, the Swiss army had the heads of its soldiers measured. The data that we have cover 200 men and 59 women. The paper uses the logarithms of three of the six measurements. MFB is the breadth of the forehead (minimal frontal breadth), TFH the height of the face (true facial height), and LTG the length from the ear to the chin. Again these are our defaults, and the discussion refers to them. The soldiers were about twenty years old, so any allometry here is static.

# %%
recorded = cb.Groups.from_frame(heads, by="sex", columns=soldier_columns, log=True)
rows = {}
for name, x in zip(recorded.names, recorded.data):
    correlations = np.corrcoef(x.T)[np.triu_indices(len(soldier_columns), 1)]
    rows[name] = [*growth_rates(np.cov(x.T)), correlations.min(), correlations.max()]
labels = [*soldier_columns, "lowest correlation", "highest correlation"]
show(pd.DataFrame(rows, labels).T, "Table 3.10. The soldiers' first axes, scaled as growth rates.")

# %% [markdown]
# In the men, the three measurements are weakly correlated, and the first axis can be read as a weak factor of size. In the women, the correlations are close to zero, so there is no sign of such a factor. Their first axis is simply the most variable measurement, the frontal breadth.
#
# ### A problem with the labels
#
# The paper reports very heavy tails in the men and no significant difference between the axes of the sexes, and it again selects LN-CPC. After Table 3.10, the second of these findings is a surprise. And in fact we can't reproduce the paper's numbers with the sexes as they are recorded. Even the group means are different, which suggests that the groups themselves are not the same.
#
# The data come in two files, one for each sex, which the authors merged. The paper lists the 59 women as its first group. Suppose that the men's file had been placed first, and that the first 59 rows had then been labelled as women. We call this labelling **the paper's split**, and we can test our conjecture against the means that the paper prints.

# %%
papers_soldiers = soldier_columns == ["MFB", "TFH", "LTG"]
relabelled = heads.assign(sex=["female"] * 59 + ["male"] * 200)  # the men's rows come first
paper = cb.Groups.from_frame(relabelled, by="sex", columns=soldier_columns, log=True)
splits = {"the paper's split": paper, "the real sexes": recorded}

means = {
    "the 59 women": recorded.data[recorded.names.index("female")].mean(axis=0),
    "the first 59 men": paper.data[paper.names.index("female")].mean(axis=0),
}
if papers_soldiers:
    printed_women = printed("bagnato_punzo/table_3").filter(like="N-PC female", axis=0)
    means["printed for the women"] = printed_women["mean"].to_numpy()[:3]
show(pd.DataFrame(means, soldier_columns).T, "Table 3.11. Means of the logarithms.")

# %% [markdown]
# The means that are printed for the women are those of the first 59 men. With this split we also reproduce the paper's kurtosis statistics, and all its estimates for the normal models except for one final digit. The evidence is therefore strong, although it remains our inference, and we can't know how the labels came about. Let's look at the data under both labellings, and repeat the analysis for each.

# %%
side = min(len(soldier_columns), 3) - 1
panels = plt.figure(figsize=(9.5, 4.8)).subfigures(1, 2)
for panel, (title, groups) in zip(panels, splits.items()):
    axes = panel.subplots(side, side, sharex="col", sharey="row", squeeze=False)
    cb.plots.scatter_matrix(groups, variables=soldier_columns[:3], unit="mm", ax=axes)
    panel.suptitle(title)
figure(
    "Figure 3.4. The same 259 heads, labelled in two ways. On the left, the group called male "
    "consists of 141 men and all 59 women. The panels on the right show that most of its outlying "
    "points are women."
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
show(summary, "Table 3.12. The analysis of the soldiers under the two labellings.")
book.keep("soldiers", summary)
for title, models in soldier_models.items():
    say(f"With {title}, {findings(models)}")

# %% [markdown]
# With the real sexes, and at the 5% level, both of the paper's findings are reversed. If our inference is right, the paper's group of men is a *mixture* of two populations, in which the women form a long tail. When we separate the sexes, neither shows significant excess kurtosis. The paper's group of women consists of men, so its test of common axes compared men with a group that was mostly men. Between men and women, the test rejects common axes, although BIC still prefers them.
#
# The labels matter far more to the fit than the tails do. With the paper's split, allowing for heavy tails raises the log-likelihood by 15. Correcting the labels raises it by a further 92. None of this affects the PLR decomposition, which is the paper's main contribution.
#
# ## What to conclude
#
# - The first principal axis of the logarithms estimates relative growth rates, provided that size varies much more than the errors do, and that the variation in size is due to growth. Look at the correlations, and at how the sample was collected.
# - The hypothesis that several groups grow alike is CPC(1). Test it before you interpret a common axis. Male and female crabs differ in their growth, above all in the rear width.
# - When the correlations are low, as in the voles and the soldiers, you can still compare principal axes, but you can't read their loadings as growth rates.
# - Heavy tails may be a sign that a sample mixes several populations. A heavy-tailed model will then fit better than the normal one without revealing the cause, so plot the data by group before you fit it.
#
# ## Exercises on the voles and soldiers
#
# **5. Investigate** whether the conclusion about the voles extends to the whole skull. Run `cb.flury_hierarchy` on the logarithms of all eight measurements, and look at the rows for CPC and CPC(1). Do the species still appear to share their axes? Why does AIC disagree with the tests?

# %% tags=["solution"]
# Solution.
whole_skulls = cb.Groups.from_frame(skulls, by="species", log=True)
hierarchy = cb.flury_hierarchy(whole_skulls, alpha=alpha, rng=seed)
show(hierarchy.table.loc[["equal", "CPC", "CPC(1)"], ["lr", "df", "pvalue"]])
all_axes, first_axis = hierarchy.table.loc["CPC"], hierarchy.table.loc["CPC(1)"]
say(
    f"A common first axis is {decision(first_axis['pvalue'])}, so the paper's finding for two "
    f"measurements doesn't extend to all eight. Nevertheless AIC selects {hierarchy.best_aic}. It "
    "prefers a model to unrelated matrices whenever LR is less than twice the number of "
    f"parameters saved, and here LR is {all_axes['lr']:.0f} for {all_axes['df']:.0f} parameters. "
    f"But {first_axis['lr']:.0f} of this comes from the {first_axis['df']:.0f} parameters of the "
    "first axis. The good fit of the remaining axes hides the poor fit of the first."
)

# %% [markdown]
# **6. Investigate** why the mixture has heavy tails. In MFB, TFH and LTG, the women differ from the men both in their mean and in their covariance matrix. Compute the excess kurtosis of the paper's group of men in three versions: as it is, with the women shifted to the men's mean, and with the women transformed to have the men's covariance matrix. Which of the two differences produces the heavy tails?

# %% tags=["solution"]
# Solution.
logarithms = np.log(heads[["MFB", "TFH", "LTG"]].to_numpy())
men, women = logarithms[59:200], logarithms[200:]
residuals = women - women.mean(axis=0)
to_mens_covariance = np.linalg.solve(linalg.sqrtm(np.cov(women.T)), linalg.sqrtm(np.cov(men.T)))
shifted = men.mean(axis=0) + residuals
transformed = women.mean(axis=0) + residuals @ to_mens_covariance
mixtures = {
    "as it is": np.vstack([men, women]),
    "only the covariances differ": np.vstack([men, shifted]),
    "only the means differ": np.vstack([men, transformed]),
}
show(cb.mardia_test(cb.Groups.from_arrays(mixtures)).table[["excess_kurtosis", "kurtosis_pvalue"]])
say(
    "The difference in the means produces almost no excess kurtosis by itself. The difference in "
    "the covariance matrices does, and the difference in the means then adds to its effect."
)

# %% [markdown]
# ## Reading the paper
#
# [Chapter 2](02_plr_decomposition.ipynb) has a guide to the notation and the theory of Bagnato and Punzo. This chapter has covered their Section 4.
#
# | in the paper | in this chapter |
# | --- | --- |
# | the opening of Section 4, on allometry | "From growth rates to a principal axis" |
# | Section 4.1 and Figure 1, the voles | "The voles", and Figure 3.3, in which we have centred the species |
# | Tables 1 and 2, their estimates and tests | Tables 3.7 to 3.9 |
# | Section 4.2 and Figure 2, the soldiers | "The soldiers", and the left half of Figure 3.4 |
# | Tables 3 and 4, their estimates and tests | the first column of Table 3.12 |
# | morphometric or biometric variables | measurements of the parts of an organism |
# | a common allometric pattern | common principal axes of the logarithms |
#
# The authors conclude that LN-CPC is the best of the four models for both data sets, which we confirmed for the voles, and for the soldiers only with the paper's split. The paper doesn't interpret any loading as a growth rate, so our warnings on that point are not objections to it. The one-factor model, the test of isometry and the crabs are background that we have added.
#
# ## Checking the paper
#
# We checked the version that the journal published online in October 2020. The function `compare` sets each printed number beside ours, and raises an error if they differ without a known reason. For the soldiers we use the paper's split.


# %% tags=["folded"]
def estimates(models, groups):
    """Arrange our estimates as in the paper's Tables 1 and 3, which multiply eigenvalues by 100."""
    table = {}
    for model, fit in models.fits.items():
        for h, (name, Sigma) in enumerate(zip(groups.names, fit.covariances)):
            if model.startswith("LN"):
                mean, axes, beta = fit.means[h], fit.axes[h], fit.betas[h]
            else:
                mean, axes, beta = groups.data[h].mean(axis=0), fit.orientations[h], np.nan
            for j, axis in enumerate(axes.T):
                row = {"mean": mean[j], "eigenvalue": 100 * axis @ Sigma @ axis, "beta": beta}
                row |= {f"q{i + 1}": loading for i, loading in enumerate(axis)}
                row |= {f"cov{i + 1}": entry for i, entry in enumerate(Sigma[j])}
                table[f"{model} {name} {j + 1}"] = row
    return pd.DataFrame.from_dict(table, orient="index")


def pvalues(models):
    return {f"{null} in {other}": value for (null, other), value in models.tests["pvalue"].items()}


# %%
papers_voles = vole_columns == ["palatal_bone", "rostrum"]
paper_models = soldier_models["the paper's split"]
vole_results = {
    "kurtosis_voles": vole_kurtosis,
    "table_1": estimates(vole_models, voles),
    "table_2a": vole_models.table,
    "table_2b": pvalues(vole_models),
}
soldier_results = {
    "kurtosis_soldiers": cb.mardia_test(paper, small_sample=False).table,
    "table_3": estimates(paper_models, paper),
    "table_4a": paper_models.table,
    "table_4b": pvalues(paper_models),
}
checks = {}
for results, applies in [(vole_results, papers_voles), (soldier_results, papers_soldiers)]:
    for name, ours in results.items():
        checks[name] = compare(f"bagnato_punzo/{name}", ours, applies=applies)
say(*(check.conclusion for check in checks.values()))

# %% [markdown]
# To see the individual disagreements in a table, with the reason for each, display an entry such as `checks["table_1"]`. With the paper's variables they are of four kinds, and none of them changes a conclusion.
#
# 1. **Three of the leptokurtic-normal fits stop a little short of the maximum.** Our log-likelihoods are higher, by 0.005 for LN-CPC on the voles, and by 0.4 and 0.5 for LN-CPC and LN-PC on the soldiers. The estimates and criteria of these fits differ accordingly, which accounts for most of the disagreements.
# 2. **An eigenvalue is probably misprinted.** For *multiplex* under LN-PC, Table 1 has 0.432 where we find 0.422. The printed log-likelihood equals ours, and it would be lower with 0.432.
# 3. **A parameter count is misprinted.** Table 4 gives 19 parameters for N-PC. The model has 18, and the printed AIC and BIC use 18.
# 4. **A few numbers differ by one unit in the last digit**, as rounding would explain.
#
# There is also a slip in terminology. The numbers that the paper calls the empirical excess kurtosis are the $z$ statistics (3.5), and we have compared them as such.
#
# A claim to have found a higher maximum is easy to verify, since we need only evaluate the density at our estimates. We do so for the voles, and check the misprinted eigenvalue in the same way.


# %%
def loglik(groups, fit, covariances):
    total = 0
    for x, mean, Sigma, beta in zip(groups.data, fit.means, covariances, fit.betas):
        total += cb.leptokurtic_normal(mean, Sigma, beta).logpdf(x).sum()
    return total


common, separate = vole_models.fits["LN-CPC"], vole_models.fits["LN-PC"]
from_density = loglik(voles, common, common.covariances)
assert np.isclose(from_density, common.loglik)
if papers_voles:
    in_print = printed("bagnato_punzo/table_2a")["loglik"]
    print(f"LN-CPC: {from_density:.3f} at our estimates, and {in_print['LN-CPC']:.3f} in print")

    altered = separate.covariances.copy()
    axis = separate.axes[0][:, 0]
    altered[0] += (0.00432 - separate.eigenvalues[0, 0]) * np.outer(axis, axis)
    print(f"LN-PC: {separate.loglik:.3f} at our estimates, and {in_print['LN-PC']:.3f} in print,")
    print(f"but {loglik(voles, separate, altered):.3f} with the printed eigenvalue")

# %% [markdown]
# ## Further reading
#
# Klingenberg (1996) reviews multivariate allometry, including the use of common principal components and of Burnaby's correction. Warton, Wright, Falster and Westoby (2006) explain how to choose between ordinary and major-axis regression, and related methods, for two variables.
#
# ## References
#
# - Airoldi, J.-P., Flury, B. and Salvioni, M. (1995). Discrimination between two species of *Microtus* using both classified and unclassified observations. *Journal of Theoretical Biology* 177, 247–262.
# - Bagnato, L. and Punzo, A. (2021). Unconstrained representation of orthogonal matrices with application to common principal components. *Computational Statistics* 36, 1177–1195.
# - Burnaby, T. P. (1966). Growth-invariant discriminant functions and generalized distances. *Biometrics* 22, 96–110.
# - Campbell, N. A. and Mahon, R. J. (1974). A multivariate study of variation in two species of rock crab of genus *Leptograpsus*. *Australian Journal of Zoology* 22, 417–425.
# - Flury, B. (1997). *A First Course in Multivariate Statistics*. Springer.
# - Huxley, J. (1932). *Problems of Relative Growth*. Methuen. Reprinted in 1993.
# - Jolicoeur, P. (1963). The multivariate generalization of the allometry equation. *Biometrics* 19, 497–499.
# - Klingenberg, C. P. (1996). Multivariate allometry. In *Advances in Morphometrics*, 23–49. Springer.
# - Mardia, K. V. (1970). Measures of multivariate skewness and kurtosis with applications. *Biometrika* 57, 519–530.
# - Mosimann, J. E. (1970). Size allometry: size and shape variables with characterizations of the lognormal and generalized gamma distributions. *Journal of the American Statistical Association* 65, 930–945.
# - Warton, D. I., Wright, I. J., Falster, D. S. and Westoby, M. (2006). Bivariate line-fitting methods for allometry. *Biological Reviews* 81, 259–291.
