# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 6. Robust tests
#
# Do two species of iris have the same principal axes, in the widths of their sepals and petals? With fifty flowers of each species, the likelihood ratio test of [chapter 1](01_common_principal_components.ipynb) finds no difference at the 5% level. Now suppose that the measurements of one flower had been copied wrongly. We shall see that **this one flower in a hundred can reverse the conclusion.**
#
# An observation that lies far from the others is an *outlier*, and a method that a few outliers can't mislead by much is called *robust*. With several variables, outliers are hard to find by eye, so we can't count on removing them beforehand. This led Boente, Pires and Rodrigues (2009) to construct robust tests for comparing covariance matrices. Their idea is simple: keep the classical test statistics, but compute them from a robust estimate of each matrix.
#
# We work through their paper in four steps.
#
# 1. We measure the effect of an outlier on an estimate, by means of the *influence function*.
# 2. We build an estimate on which that effect is bounded, the *Stahel–Donoho estimator*.
# 3. We put this estimate into the test statistics, and derive their null distributions.
# 4. We ask where an outlier harms each test most, and then follow the paper's example.
#
# You need only chapter 1. The paper's simulation study is the subject of [chapter 7](07_robust_simulation.ipynb).

# %%
import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import integrate, optimize, special, stats

import cpcbook as cb
from cpcbook import book
from cpcbook.book import compare, explorers, figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
scatter = "stahel_donoho"  # the robust estimator; or "s" or "reweighted"
cutoff: float = None  # of the Stahel–Donoho weights; None takes the usual one
alpha = 0.05
seed = 0

# %% [markdown]
# ## What outliers do to the classical test
#
# Our data are the sepal and petal widths of *Iris versicolor* and *Iris virginica*. The null hypothesis is the model of common principal components (CPC), under which the two covariance matrices have the same eigenvectors, whatever their eigenvalues.
#
# We put one versicolor flower at the mean of its species, and move it away along a straight line. At each step we test CPC twice: with the *classical* test, which uses the sample covariance matrices, and with the *robust* test that this chapter builds.

# %%
stahel_donoho = cb.StahelDonoho(cutoff=cutoff, rng=seed)
robust = {"scatter": stahel_donoho if scatter == "stahel_donoho" else scatter, "rng": seed}

widths = ["sepal_width", "petal_width"]
flowers = cb.datasets.load("iris").query("species != 'setosa'").reset_index(drop=True)
original = cb.Groups.from_frame(flowers, by="species", columns=widths)
versicolor, virginica = original.data


def unit_vector(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def with_outliers(count, distance, degrees):
    """The data with `count` versicolor flowers put `distance` cm from their species' mean."""
    contaminated = versicolor.copy()
    contaminated[:count] = versicolor.mean(axis=0) + distance * unit_vector(degrees)
    species = {"versicolor": contaminated, "virginica": virginica}
    return cb.Groups.from_arrays(species, variables=widths)


def both_pvalues(groups):
    return {
        "classical": cb.cpc_test(groups).pvalue,
        "robust": cb.cpc_test(groups, **robust).pvalue,
    }


steps = np.linspace(0, 2.5, 11)
path = pd.DataFrame([both_pvalues(with_outliers(1, step, 150)) for step in steps], index=steps)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), width_ratios=[1.3, 1])
farthest = with_outliers(1, steps[-1], 150)
cb.plots.robust_ellipses(farthest, unit="cm", legend=False, ax=left, **robust)
arrow = {"arrowstyle": "->", "color": "0.3", "shrinkB": 7}
left.annotate("", farthest.data[0][0], versicolor.mean(axis=0), arrowprops=arrow)
left.scatter(*farthest.data[0][0], s=130, facecolors="none", edgecolors="black")
right.semilogy(path["classical"], "o--", color="black", markersize=4, label="classical")
right.semilogy(path["robust"], "s-", color="C0", markersize=4, label="robust")
right.axhline(alpha, color="0.6", linewidth=1, label=f"α = {alpha}")
right.set(xlabel="the flower's distance from the mean (cm)", ylabel="p-value (log scale)")
right.legend()
figure(
    "Figure 6.1. Left: one outlier (circled) inflates and rotates the classical 95% ellipse of "
    "versicolor (orange, dashed). Virginica is green, and the solid ellipses are robust "
    "estimates. Right: the p-values of the two tests of CPC as the flower moves along the arrow."
)
say(
    f"The classical p-value falls from {path['classical'].iloc[0]:.2f} to "
    f"{path['classical'].iloc[-1]:.1g}. The robust one stays between {path['robust'].min():.3f} "
    f"and {path['robust'].max():.3f}."
)

# %% [markdown]
# The classical test ends up sure of a difference between the species, although 99 of the 100 flowers are unchanged. In a running notebook you can move the flower yourself. Can you find a direction in which it does no harm? (The sliders always use the default robust estimator.)

# %%
explorers.explore(explorers.one_outlier, distance=(0.0, 2.0, 0.1), degrees=(0.0, 360.0, 10.0))

# %% [markdown]
# ### Outliers in every direction
#
# To see whether our direction was special, we now try all of them. This time we put four versicolor flowers on one spot, which is as many as the paper moves. A direction of 0° points toward wider sepals, and one of 90° toward wider petals.

# %%
pvalues_at = {}
for distance in [0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5]:
    for degrees in range(0, 360, 15):
        pvalues_at[distance, degrees] = both_pvalues(with_outliers(4, distance, degrees))
sweep = pd.DataFrame(pvalues_at).T.rename_axis(["distance", "degrees"])
rejections = (sweep <= alpha).sum()
book.keep("sweep", sweep)

# %%
fig, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True)
for ax, name in zip(axes, ["classical", "robust"]):
    table = sweep[name].unstack()
    image = ax.imshow(
        table.clip(1e-5), norm="log", vmin=1e-5, vmax=1, origin="lower", aspect="auto"
    )
    rows, columns = np.nonzero(table.to_numpy() <= alpha)
    ax.plot(columns, rows, "o", color="white", markeredgecolor="black", markersize=4)
    ax.set(title=name, xlabel="direction (degrees)", ylabel="distance (cm, unequal steps)")
    ax.set_xticks(range(0, 24, 4), table.columns[::4])
    ax.set_yticks(range(len(table)), table.index)
    ax.label_outer()
fig.colorbar(image, ax=axes, label="p-value of the CPC test")
figure(
    "Figure 6.2. The p-value of the CPC test, for each position of four outliers. A dot marks a "
    f"rejection at the level {alpha}. The classical test rejects in four broad bands of directions."
)
say(
    f"The classical test rejects at {rejections['classical']} of the {len(sweep)} positions, with "
    f"p-values down to {sweep['classical'].min():.5f}. The robust test rejects at "
    f"{rejections['robust']}. Its lowest p-value is {sweep['robust'].min():.2g}, against "
    f"{both_pvalues(original)['robust']:.2g} for the real flowers."
)

# %% [markdown]
# Two features of the left panel need explaining. Some directions do no harm, however distant the outliers. And in the harmful directions the p-value doesn't keep falling with the distance: it levels off, or even rises a little.
#
# Recall from Figure 1.3 what the test does with two variables. Rotate the coordinate axes, and let $r_h$ be the correlation of group $h$ in the new coordinates. On a group's own principal axes its correlation is zero. The test looks for the rotation that comes closest to making all the correlations zero. Its statistic is (1.6), which the paper calls $T_\mathrm{CPC}$ and weights by the sample sizes $n_h$ in place of $n_h - 1$:
#
# $$T_\mathrm{CPC} = \min_\text{rotations}\ \sum_h -n_h \log(1 - r_h^2).$$
#
# Distant outliers make the versicolor ellipse as thin as a needle that points at them. On any axes but its own, such a needle has a correlation near $\pm 1$, which would make the sum very large. So **the fitted common axis follows the outliers**, and versicolor's term vanishes. Only virginica's term is left, which measures how badly the direction of the outliers suits *virginica*. We can compute this limit without looking at versicolor at all.


# %%
def virginica_term(degrees):
    """The value of −n log(1 − r²) for virginica, on axes rotated by this angle."""
    along, across = virginica @ unit_vector(degrees), virginica @ unit_vector(degrees + 90)
    r = np.corrcoef(along, across)[0, 1]
    return -len(virginica) * np.log(1 - r**2)


limit = pd.Series({degrees: virginica_term(degrees) for degrees in range(181)})
statistics = {}
for distance, degrees in itertools.product([1.5, 1000], range(0, 181, 15)):
    statistics[distance, degrees] = cb.cpc_test(with_outliers(4, distance, degrees)).statistic
statistics = pd.Series(statistics)

# %%
_, ax = plt.subplots(figsize=(8, 3))
ax.plot(limit, color="C2", label="virginica's term alone")
ax.plot(statistics[1000], "o", color="black", label="outliers at 1,000 cm")
ax.plot(statistics[1.5], "^", color="C1", label="outliers at 1.5 cm")
ax.axhline(stats.chi2.isf(alpha, df=1), color="0.6", linewidth=1, label="critical value")
ax.set(xlabel="direction of the outliers (degrees)", ylabel="classical $T_\\mathrm{CPC}$")
ax.set_xticks(range(0, 181, 30))
ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
figure(
    "Figure 6.3. With very distant outliers in versicolor, the classical statistic depends on "
    "virginica alone. It is zero when the outliers lie along one of virginica's principal axes."
)

# %% [markdown]
# Both features are now explained. The harmless directions are centred on virginica's principal axes, at 37° and 127°, and not on versicolor's, which lie at 27° and 117°. And the statistic can never exceed 18.3, the top of the curve, since the fit is always free to adopt versicolor's axes. That bound gives no protection, as the critical value at the 5% level is only 3.84. Four distant flowers can produce either conclusion, and the other 46 of their species have no say in it.
#
# In the right panel of Figure 6.2, the p-value of the default robust test varies much less. It starts from 0.064, so a few positions do push it below 0.05. But beyond about 1 cm their distance hardly matters. To see how this is achieved, we first need a way to measure the effect of an outlier.
#
# ## The influence function
#
# Most estimates can be computed for a distribution as well as for a sample. The covariance matrix, for example, is a rule that assigns a matrix $V(F)$ to any distribution $F$. Such a rule is called a *functional*. Applied to the distribution that puts the probability $1/n$ on each of $n$ observations, it gives the estimate.
#
# Now take a small fraction $\varepsilon$ of the probability away from $F$, and put it all on one point $x$. This is called *contamination*, and we write $F_\varepsilon$ for the contaminated distribution. The *influence function* (Hampel et al. 1986) is the rate at which the functional responds:
#
# $$\mathrm{IF}(x) = \lim_{\varepsilon \to 0} \frac{V(F_\varepsilon) - V(F)}{\varepsilon}. \tag{6.1}$$
#
# One observation among $n$ is a fraction $1/n$ of the sample, so adding an observation at $x$ changes the estimate by about $\mathrm{IF}(x)/n$.
#
# Let's find the influence function of the covariance matrix, at a distribution with mean 0 and covariance matrix $\Sigma$. Under $F_\varepsilon$ the mean is $\varepsilon x$, and the matrix of second moments is $(1 - \varepsilon)\Sigma + \varepsilon xx'$. We subtract the product of the means, $\varepsilon^2 xx'$, and differentiate at $\varepsilon = 0$:
#
# $$V(F_\varepsilon) = (1 - \varepsilon)\Sigma + \varepsilon(1 - \varepsilon)\,xx', \qquad \mathrm{IF}(x) = xx' - \Sigma. \tag{6.2}$$
#
# To check this, we add the point $(2, 3)$ to ten thousand observations, and multiply the change in their covariance matrix by $n$.

# %%
rng = np.random.default_rng(seed)
sigma, point = np.diag([2.0, 1.0]), np.array([2.0, 3.0])
clean = rng.multivariate_normal([0, 0], sigma, size=10_000)
extended = np.vstack([clean, point])
change = np.cov(extended.T) - np.cov(clean.T)
print("n times the change:", (len(extended) * change).round(1).tolist())
print("xx′ − Σ:           ", (np.outer(point, point) - sigma).tolist())

# %% [markdown]
# The influence of a point grows with the *square* of its distance, and has no bound. Its direction matters too. On the principal axes $\Sigma$ is diagonal, and it takes an off-diagonal entry to rotate those axes. The influence on that entry is $x_1 x_2$, which is zero for a point on an axis, and largest for a point between the axes.
#
# Keep in mind that the influence function is a derivative. It describes a contamination so slight that the estimate hardly moves. It can't describe the distant outliers of Figure 6.3, which take the estimate over completely. Still, it tells us what a remedy must do: give each observation a weight that falls at least as fast as one over its squared distance.
#
# ## The Stahel–Donoho estimator
#
# ### Measuring how far out an observation lies
#
# The obvious measure of distance is the Mahalanobis distance. But it is computed from the sample covariance matrix, which the outliers have already distorted. Let's put some flowers an absurd 100 cm away from the rest, and see how distant they appear.

# %%
for count in [1, 4, 10]:
    x = with_outliers(count, 100, 150).data[0]
    residual = x[0] - x.mean(axis=0)
    mahalanobis = np.sqrt(residual @ np.linalg.solve(np.cov(x.T), residual))
    print(f"{count:2} of 50 flowers at 100 cm: Mahalanobis distance {mahalanobis:.1f}")

# %% [markdown]
# Ten outliers inflate the covariance matrix so much that none of them looks extreme: one normal observation in seven has a distance above 2. This is called *masking*.
#
# For a single variable there is a measure that outliers can't easily distort. Replace the mean by the median, and the standard deviation by the *median absolute deviation* (MAD), which is the median of the distances from the median. If we change the 5 in the sample 1, 2, 3, 4, 5 to 500, the median stays at 3, and the median distance from it stays at 1. We always divide the MAD by $z = 0.674$, the upper quartile of the standard normal distribution, so that for normal data it estimates the standard deviation. From here on, MAD means this rescaled value.
#
# With several variables, an observation can be ordinary in each of them and still lie far from the cloud. It then stands out in some linear combination $a'x$, that is, in the projection on some direction $a$. So Stahel (1981) and Donoho (1982) define the *outlyingness* of a point $x$, relative to a sample $X$, by the direction in which it looks worst:
#
# $$d(x) = \max_a \frac{|a'x - \operatorname{median}(a'X)|}{\operatorname{MAD}(a'X)}. \tag{6.3}$$
#
# With the mean and the standard deviation in place of the median and the MAD, this maximum would be exactly the Mahalanobis distance. Let's compute it for a flower that we have moved by only 0.6 cm.

# %%
z = stats.norm.ppf(0.75)


def mads_from_median(x, directions):
    """The ratio in (6.3), for each observation (rows) in each direction (columns)."""
    projections = x @ directions
    deviations = np.abs(projections - np.median(projections, axis=0))
    mad = np.median(deviations, axis=0) / z
    return deviations / mad


x = with_outliers(1, 0.6, 150).data[0]  # versicolor, with its first flower moved
half_circle = unit_vector(np.arange(181))
profiles = mads_from_median(x, half_circle)
say(
    f"The moved flower lies {profiles[0, 0]:.1f} MADs from the median in sepal width, and "
    f"{profiles[0, 90]:.1f} in petal width. In the direction {profiles[0].argmax()}° it lies "
    f"{profiles[0].max():.1f} MADs from the median."
)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2))
worst = profiles[0].argmax()
points = left.scatter(*x.T, c=profiles.max(axis=1), cmap="viridis_r", marker="^", s=26)
left.scatter(*x[0], s=160, facecolors="none", edgecolors="black")
left.axline(np.median(x, axis=0), slope=np.tan(np.radians(worst)), color="0.4", linestyle="--")
left.set(xlabel="sepal width (cm)", ylabel="petal width (cm)", aspect="equal", ylim=(0.7, 2.0))
plt.colorbar(points, label="outlyingness (MADs)", shrink=0.8)
right.plot(profiles.T, color="0.85", linewidth=0.6)
right.plot(profiles[0], color="black")
right.axvline(worst, color="0.4", linestyle="--")
right.set(xlabel="direction (degrees)", ylabel="distance from the median (MADs)")
figure(
    "Figure 6.4. Each curve on the right belongs to one versicolor flower, and its highest point "
    "is that flower's outlyingness. The circled flower (black curve) is unremarkable at 0° and "
    "90°, but stands out in the dashed direction, across the cloud."
)

# %% [markdown]
# The sharp peaks are partly an effect of rounding. The widths were recorded to 0.1 cm, so the flowers lie on a grid. In some directions many of them have the same projection, and such *ties* make the MAD too small. If we break the ties by adding a random error of up to ±0.05 cm to each width, the flower's outlyingness is typically below 6. We shall meet this effect again in the paper's example.
#
# ### From outlyingness to weights
#
# Observations whose outlyingness is below a cutoff $c$ keep their full weight. Beyond the cutoff, the weight falls just fast enough to cancel the square in (6.2). These are called *Huber weights*, and the *Stahel–Donoho estimator* is the covariance matrix weighted by them:
#
# $$w_i = \min\Big\{1,\ \frac{c^2}{d(x_i)^2}\Big\}, \qquad V = f\, \frac{\sum_i w_i (x_i - \bar x_w)(x_i - \bar x_w)'}{\sum_i w_i}. \tag{6.4}$$
#
# Here $\bar x_w$ is the weighted mean. In a large normal sample the outlyingness is close to the Mahalanobis distance, whose square is $\chi^2_p$. The paper takes for $c^2$ the 95th percentile of that distribution, so that 95% of such a sample keep their full weight. We call this the usual cutoff. Downweighting the other 5% makes the matrix slightly too small, and the *consistency factor* $f$, which is 1.04 for two variables, corrects that. The functional then returns exactly $\Sigma$ at a normal distribution, a property known as *Fisher consistency*.
#
# An estimate of $\Sigma$ should also respond properly to a change of units or a rotation. If every observation $x$ is replaced by $Ax + b$, then $V$ should become $AVA'$, as the sample covariance matrix does. This is *affine equivariance*, and an estimate that has it is called a *scatter matrix*. The Stahel–Donoho estimator has it, since the transformed data have the same set of projections, and hence the same weights.
#
# In practice we can't try all directions, and a fixed grid of them would spoil the equivariance. So the directions are taken from the data: each is perpendicular to a line through two observations, or in general to a hyperplane through $p$ of them. The library draws up to a thousand such directions at random. Here we use all pairs of flowers.

# %%
pairs = list(itertools.combinations(x, 2))
lines = np.array([second - first for first, second in pairs])
lines = lines[lines.any(axis=1)]  # two identical flowers define no line
perpendiculars = np.array([-lines[:, 1], lines[:, 0]])

c = stats.chi.ppf(0.95, df=2) if cutoff is None else cutoff
f = stahel_donoho.consistency_factor(2)
outlyingness = mads_from_median(x, perpendiculars).max(axis=1)
weights = np.minimum(1, (c / outlyingness) ** 2)
V = f * np.cov(x.T, aweights=weights, ddof=0)

assert np.allclose(V, cb.StahelDonoho(cutoff=cutoff, n_directions=len(pairs)).fit(x).scatter)
say(
    f"The moved flower has the weight {weights[0]:.2f}, and {np.sum(weights == 1)} of the 50 "
    "flowers have full weight."
)

# %% [markdown]
# With the usual cutoff, far more than 5% of the flowers lose some weight. The ties are one reason, and the small sample is another (exercise 5).
#
# ### How many outliers can it withstand?
#
# The influence function concerns a small fraction of outliers. At the other extreme we can ask for the smallest fraction that can make an estimate arbitrarily wrong. This is the estimate's *breakdown point*. Let's shift more and more of the 50 versicolor flowers by 100 cm.

# %%
largest_sd = {}
for count in [0, 1, 10, 20, 24, 25]:
    shifted = versicolor.copy()
    shifted[:count] += [60, -80]
    largest_sd[count] = {
        "sample covariance": np.sqrt(np.linalg.eigvalsh(np.cov(shifted.T))[-1]),
        "Stahel–Donoho": np.sqrt(np.linalg.eigvalsh(stahel_donoho.fit(shifted).scatter)[-1]),
    }
show(
    pd.DataFrame(largest_sd),
    "Table 6.1. The standard deviation (cm) along the first axis, by the number of flowers shifted.",
)

# %% [markdown]
# One observation is enough to ruin the sample covariance matrix, so its breakdown point is $1/n$. The Stahel–Donoho estimator holds for as long as its medians and MADs do, which in large samples is until half of the observations are outliers. Notice, though, that it is badly biased well before it breaks down.
#
# The paper's theory covers other scatter matrices too. Those below give distant outliers a weight of exactly zero, which will prove useful in chapter 7.
#
# - The *minimum covariance determinant* (MCD) estimator is the rescaled covariance matrix of the most concentrated half of the sample. You can find it in scikit-learn.
# - The *S-estimator* (Davies 1987; Lopuhaä 1991), `scatter="s"`, is a smooth relative of the MCD. It is the matrix of smallest determinant for which a bounded function of the Mahalanobis distances has a prescribed mean.
# - The *reweighted estimator*, `scatter="reweighted"`, uses a robust estimate only to identify the outliers, and then takes the covariance matrix of the other observations. Robust distances were put forward for this purpose by Rousseeuw and van Zomeren (1990). Our version starts from Stahel–Donoho, and [chapter 8](08_beyond_normality.ipynb) describes it.
#
# ### Its influence function
#
# Did the weights achieve their purpose? To find out, we work with two normal variables in *standard units*: each principal component is divided by its standard deviation, so that $\Sigma = I$. By affine equivariance we lose nothing by this. Every projection now has median 0 and MAD 1, so the outlyingness of a point is simply its distance from the origin.
#
# Put the contamination at the distance $d$ from the origin, and at the angle $\omega$ to the first axis. The distribution looks the same from every direction, so the only special direction is that of the point itself. The influence must therefore be a stretch in that direction, by some amount $\psi(d)$, plus a multiple of $I$. The multiple of $I$ changes neither the axes nor the ratio of the variances. The stretch is $\psi(d)\,uu'$ with $u = (\cos\omega, \sin\omega)'$. The matrix $uu'$ has $\cos\omega \sin\omega$ off its diagonal, and its diagonal entries differ by $\cos^2\omega - \sin^2\omega = \cos 2\omega$. Hence
#
# $$\mathrm{IF}_{12} = \psi(d) \cos\omega \sin\omega, \qquad \mathrm{IF}_{11} - \mathrm{IF}_{22} = \psi(d) \cos 2\omega. \tag{6.5}$$
#
# So a single function $\psi$ tells us all that we need to know about an estimator. For the sample covariance matrix, (6.2) says that $\psi(d) = d^2$. For the Stahel–Donoho estimator it is
#
# $$\psi(d) = \frac{\min(d^2, c^2) + b(d)}{1 - e^{-c^2/2}}. \tag{6.6}$$
#
# The main term is the point's squared distance times its weight, which stops growing at the cutoff. The term $b(d)$ arises because the outlier also changes the MAD in each direction, and therefore the weights of other observations. With the usual cutoff, $b(d)$ is below 0.45 and the denominator is 0.95. Both terms are bounded, so the estimator has *bounded influence*.
#
# The paper takes this result from Gervini (2002), who treats any number of variables. On a first reading you may take it on trust too, and skip to "Checking the formula". Run the cells in between all the same, since later ones use them.
#
# ### Optional: deriving the formula
#
# By (6.5) we may put the point on the first axis, and read $\psi$ from the change in $V_{11} - V_{22}$. First let's see what the point does to the MAD. Each projection of $F_\varepsilon$ is a standard normal distribution with an extra mass $\varepsilon$ at one value, so we can solve for its median and its MAD.


# %%
def median_and_mad(projected_point, epsilon):
    """Of the standard normal distribution, with the probability epsilon moved to one value."""

    def cdf(value):
        return (1 - epsilon) * special.ndtr(value) + epsilon * (value >= projected_point)

    median = optimize.brentq(lambda value: cdf(value) - 0.5, -1, 1)
    deviation = optimize.brentq(lambda step: cdf(median + step) - cdf(median - step) - 0.5, 0, 2)
    return median, deviation / z


circle = unit_vector(np.arange(360))
mads = np.array([median_and_mad(1.5 * cosine, epsilon=0.1)[1] for cosine in circle[0]])

# %%
_, ax = plt.subplots(figsize=(6.5, 3))
ax.plot(*circle, "k:", label="MAD without contamination")
ax.plot(*(mads * circle), color="C0", label="MAD with contamination")
ax.plot(1.5, 0, "o", color="C1")
ax.annotate("10% of the\nprobability", (1.5, 0), (1.62, -0.1), fontsize="small")
slope = np.sqrt(1.5**2 - z**2) / z
across = np.linspace(-1.5, 2.4, 391)
ax.fill_between(across, -slope * abs(across), slope * abs(across), color="0.92")
ax.set(xlabel="$x_1$", ylabel="$x_2$", aspect="equal", xlim=(-1.5, 2.4), ylim=(-1.2, 1.2))
ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
figure(
    "Figure 6.5. The MAD in each direction, drawn as a distance from the origin. In the grey "
    "directions the contamination is projected beyond the quartiles ±z, and raises the MAD. In "
    "the white ones it is projected between them, and lowers the MAD."
)

# %% [markdown]
# Where the MAD has grown, the observations seem less outlying, and those beyond the cutoff gain weight. We now add up the effects, writing $D$ for the distance of a random observation from the origin.
#
# **Step 1: the denominator.** For a distribution, (6.4) is $\mathrm{E}[w\,xx']$ divided by $\mathrm{E}[w]/f$. Since $f$ is chosen to make $V = I$, this divisor must equal $\mathrm{E}[w x_1^2]$, which by symmetry is $\mathrm{E}[wD^2]/2$. Now $wD^2 = \min(D^2, c^2)$, and $D^2$ is $\chi^2_2$, which is the exponential distribution with mean 2. Integration gives $1 - e^{-c^2/2}$ for the divisor. The contamination changes the divisor too, but that affects both variances alike, and cancels in their difference.
#
# **Step 2: the point's own contribution.** It adds its weight times $d^2$ to the first variance, and nothing to the second. This is the term $\min(d^2, c^2)$.
#
# **Step 3: the change in the MAD.** A median responds only to the side on which the extra mass falls. It moves toward that side by $\varepsilon/2$, divided by the density at the median. The absolute deviations have the median $z$, and there the density $2\varphi(z)$, where $\varphi$ is the standard normal density. Their median thus moves by $\varepsilon/\big(4\varphi(z)\big)$, and we still have to divide by $z$. So the MAD changes by $\pm\varepsilon J$, with $J = 1/\big(4z\varphi(z)\big) = 1.17$. In the direction at the angle $\eta$, the point is projected to $d\cos\eta$. The MAD therefore rises up to the angle $\eta_0$ at which $\cos\eta_0 = \min(1, z/d)$, the edge of the grey region, and falls beyond it.
#
# **Step 4: the change in the other weights.** Only observations beyond the cutoff are affected, and they are a fraction $e^{-c^2/2}$ of all. Such an observation has the outlyingness $D/\mathrm{MAD}$, so its $wD^2$ equals $c^2\,\mathrm{MAD}^2$, and changes by $\pm 2c^2\varepsilon J$. If it lies at the angle $\eta$, it enters $V_{11} - V_{22}$ with the factor $\cos^2\eta - \sin^2\eta = \cos 2\eta$. With the signs of step 3, the mean of $\pm\cos 2\eta$ over all angles is $(2/\pi)\sin 2\eta_0$. (The median moves too, but its effects on opposite observations cancel.) We multiply this mean by the fraction $e^{-c^2/2}$ and by the change $2c^2 J$ per unit of $\varepsilon$, and obtain
#
# $$b(d) = \frac{4}{\pi}\, c^2 e^{-c^2/2} J \sin 2\eta_0.$$
#
# For example, the point of Figure 6.5 has $d = 1.5$ and $\eta_0 = 63°$. With the usual cutoff, $b = 0.36$ and $\psi = (2.25 + 0.36)/0.95 = 2.7$.
#
# ### Checking the formula
#
# A random sample would make a poor check of (6.6), because its sampling error would hide the small term $b(d)$. Instead we apply the definitions (6.3) and (6.4) to the contaminated *distribution*. We represent the normal distribution by a fine grid of equally probable points, add the contamination with $\varepsilon = 0.0001$, and compute the difference quotient in (6.1).


# %%
def b(d, c):
    J = 1 / (4 * z * stats.norm.pdf(z))
    eta0 = np.arccos(z / np.maximum(d, z))
    return 4 / np.pi * c**2 * np.exp(-(c**2) / 2) * J * np.sin(2 * eta0)


def psi(d, c):
    return (np.minimum(d**2, c**2) + b(d, c)) / (1 - np.exp(-(c**2) / 2))


radii = stats.chi.ppf((np.arange(100) + 0.5) / 100, df=2)
population = np.vstack([radius * circle.T for radius in radii])


def psi_from_definition(d, epsilon=1e-4):
    points = np.vstack([population, [d, 0]])
    probabilities = np.append(np.full(len(population), (1 - epsilon) / len(population)), epsilon)
    outlyingness = np.zeros(len(points))
    for direction in half_circle.T:
        median, mad = median_and_mad(d * direction[0], epsilon)
        outlyingness = np.maximum(outlyingness, np.abs(points @ direction - median) / mad)
    weights = np.minimum(1, (c / outlyingness) ** 2)
    V = f * np.cov(points.T, aweights=probabilities * weights, ddof=0)
    return (V[0, 0] - V[1, 1]) / epsilon


computed = pd.Series({d: psi_from_definition(d) for d in [0.5, 1, 1.5, 2, 3, 4, 5.5, 7]})
grid = np.linspace(0, 10, 10_001)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), sharex=True)
left.plot(grid, grid**2, "k--", label="sample covariance")
left.plot(grid, psi(grid, c), color="C0", label="Stahel–Donoho, by (6.6)")
left.plot(computed, "o", color="C1", label="Stahel–Donoho, by definition")
left.set(xlabel="distance d (standard deviations)", ylabel="ψ(d)", xlim=(0, 7.2), ylim=(-1, 26))
left.legend(loc="upper left")
distances = computed.index.to_numpy()
remainder = computed * (1 - np.exp(-(c**2) / 2)) - np.minimum(distances**2, c**2)
right.plot(grid, b(grid, c), color="C0")
right.plot(remainder, "o", color="C1")
right.set(xlabel="distance d (standard deviations)", ylabel="the small term b(d)")
figure(
    "Figure 6.6. Left: the influence of a point on the sample covariance grows without bound, "
    "while that on the Stahel–Donoho estimator levels off at the cutoff. Right: the same check, "
    "with the main term of (6.6) subtracted. If b(d) were not needed, the dots would lie at zero."
)

# %% [markdown]
# The formula agrees with the definition, down to its small term. The left panel also shows that **bounded influence is not zero influence.** An outlier at any great distance counts about as much as an observation at the cutoff. That is why the robust p-values in Figure 6.2 stop changing with the distance, but still depend on the direction.
#
# ## The sampling variance of a scatter matrix
#
# ### Efficiency
#
# To build a test on $V$, we need to know how much it varies from sample to sample. The influence function gives us that as well. A sample puts the mass $1/n$ on each of its observations, so to first order the error of $V$ is the *mean* of their influences. By the central limit theorem, its *asymptotic distribution*, the one that it approaches as the sample grows, is therefore normal.
#
# In standard units, $\sqrt{n}\,V_{12}$ has the asymptotic variance $\mathrm{E}[\mathrm{IF}_{12}^2]$, which the paper calls $\sigma_1$. A random observation has a uniformly distributed angle, independent of its distance $D$, and the mean of $\cos^2\omega \sin^2\omega$ is $1/8$. So (6.5) gives
#
# $$\sigma_1 = \tfrac18\, \mathrm{E}\big[\psi(D)^2\big]. \tag{6.7}$$
#
# For the sample covariance matrix of normal data, $\sigma_1 = \mathrm{E}[D^4]/8 = 1$. For the Stahel–Donoho estimator we integrate numerically, using the density $d \cdot e^{-d^2/2}$ of $D$.

# %%
density = grid * np.exp(-(grid**2) / 2)
sigma1 = integrate.trapezoid(psi(grid, c) ** 2 * density, grid) / 8

assert np.isclose(sigma1, stahel_donoho.constants(p=2)[0], rtol=1e-4)
book.keep("stahel_donoho_sigma1", sigma1)
say(f"For the Stahel–Donoho estimator, σ₁ = {sigma1:.4f} and 1/σ₁ = {1 / sigma1:.0%}.")

# %% [markdown]
# The ratio of the classical estimator's asymptotic variance to that of another estimator is called the other's *asymptotic efficiency*. For the off-diagonal elements, and hence for the principal axes, it is $1/\sigma_1$. With the usual cutoff, the Stahel–Donoho estimator needs 106 normal observations to estimate the axes as precisely as the sample covariance matrix does with 100.
#
# ### The paper's assumption
#
# Our argument used the symmetry of the normal distribution, and hardly anything else about it. The same symmetry is shared by all *elliptical distributions*, those whose density is constant on the ellipsoids $(x - \mu)'\Sigma^{-1}(x - \mu) = \text{constant}$. Examples are the multivariate $t$ distribution, and a normal distribution in which a random tenth of the observations are multiplied by 3. Both have heavier tails than the normal. The parameters $\mu$ and $\Sigma$ are called the *location* and the *scatter matrix* of the distribution, so the latter term is used for the parameter as well as for its estimates. If the covariance matrix exists, it is a multiple of $\Sigma$. Every affine equivariant estimator also estimates a multiple of $\Sigma$, so all of them estimate the same axes and the same ratios of eigenvalues.
#
# In standard units an elliptical distribution is unchanged by rotations, and so is the sampling distribution of an affine equivariant estimate. This symmetry leaves only two constants free in the variances and covariances of its elements (Tyler 1982). For $j \ne l$,
#
# $$\begin{aligned} n \operatorname{var}(V_{jl}) &\to \sigma_1, \\ n \operatorname{var}(V_{jj}) &\to 2\sigma_1 + \sigma_2, \\ n \operatorname{cov}(V_{jj}, V_{ll}) &\to \sigma_2, \end{aligned} \tag{A1}$$
#
# and all other pairs of distinct elements are uncorrelated. The new constant $\sigma_2$ describes an error that all the variances share, as when a sample with a few extreme observations overestimates every one of them.
#
# The paper's *assumption A1* is that each group's scatter matrix is asymptotically normal in this way, **with the same $\sigma_1$ and $\sigma_2$ in all groups**. That holds if we use the same estimator throughout, and the groups have the same elliptical distribution apart from $\mu$ and $\Sigma$. The constants depend on the distribution as well as on the estimator, as a simulation with the sample covariance matrix shows.

# %%
normal = rng.normal(size=(10_000, 100, 2))  # 10,000 samples of 100 observations
multipliers = np.where(rng.random((10_000, 100, 1)) < 0.1, 3, 1)
heavy_tailed = normal * multipliers / np.sqrt(0.9 + 0.1 * 3**2)  # rescaled to variance 1

moments = {}
for name, samples in {"normal": normal, "a tenth multiplied by 3": heavy_tailed}.items():
    S = samples.mT @ samples / 100  # the mean is known to be 0
    moments[name] = {
        "σ₁ = n var(S₁₂)": 100 * np.var(S[:, 0, 1]),
        "σ₂ = n cov(S₁₁, S₂₂)": 100 * np.cov(S[:, 0, 0], S[:, 1, 1])[0, 1],
        "2σ₁ + σ₂ = n var(S₁₁)": 100 * np.var(S[:, 0, 0]),
    }
show(
    pd.DataFrame(moments).T,
    "Table 6.2. The constants of the sample covariance matrix, from 10,000 samples with n = 100.",
)

# %% [markdown]
# The table is subject to simulation error. The exact values are $\sigma_1 = 1$ and $\sigma_2 = 0$ for normal data, and $\sigma_1 = 2.78$ and $\sigma_2 = 1.78$ for the heavy tails. So heavy tails nearly triple the sampling variance of a sample covariance. The constants of the Stahel–Donoho estimator change much less, because its influence function is bounded. The paper's calculations always use the values for normal data, and so do our tests.
#
# ## Plug-in tests
#
# The paper considers four levels of similarity among $k$ matrices, taken from the hierarchy of Flury (1988). Each level is a special case of the next.
#
# | level | model | matrices | parameters for $k = p = 2$ |
# | --- | --- | --- | --- |
# | 1 | equal | $\Sigma_h = \Sigma_1$ | 3 |
# | 2 | proportional | $\Sigma_h = \rho_h \Sigma_1$ | 4 |
# | 3 | CPC | $\Sigma_h = Q \Lambda_h Q'$ | 5 |
# | 4 | unrelated | any $\Sigma_h$ | 6 |
#
# A simpler model has fewer parameters to estimate, and is easier to interpret. As in the step-up rule of chapter 1, the paper first tests level 3 against level 4, and then level 2 against level 3. A robust test of level 1 against level 2 had been given by Boente and Orellana (2004).
#
# ### CPC against unrelated matrices
#
# The likelihood ratio statistic depends on the data only through the sample covariance matrices. A *plug-in test* replaces them by robust scatter matrices $V_h$, and changes nothing else. We fit the common axes $Q$ to the $V_h$ as in [chapter 1](01_common_principal_components.ipynb), write $\lambda_{hj}$ for the variance of group $h$ along axis $j$, and compute
#
# $$T_\mathrm{CPC} = \sum_h n_h \log\frac{\prod_j \lambda_{hj}}{|V_h|}. \tag{6.8}$$
#
# This is not a true likelihood ratio, so Wilks' theorem doesn't give us its null distribution. We have to derive that ourselves.
#
# Take two variables, and suppose that CPC holds. On the true axes, $V_h$ has a small correlation $r_h$, which is pure sampling error. If we used those axes, the group's term in (6.8) would be $-n_h\log(1 - r_h^2) \approx n_h r_h^2$. But the fitted axes are not the true ones. Rotating the axes by a small angle $\theta$ lowers the group's covariance by $\theta(\lambda_{h1} - \lambda_{h2})$, as in the step to (1.9). Dividing by the two standard deviations, we find that its correlation falls by $g_h\theta$. The coefficient $g_h$, given below, is zero for a circle and grows with the elongation of the group's ellipse. The fit chooses the best angle:
#
# $$T_\mathrm{CPC} \approx \min_\theta \sum_h n_h (r_h - g_h\theta)^2, \qquad g_h = \frac{\lambda_{h1} - \lambda_{h2}}{\sqrt{\lambda_{h1}\lambda_{h2}}}. \tag{6.9}$$
#
# This is the residual sum of squares of a regression through the origin, with one data point for each of the $k$ groups, and the slope $\theta$. By (A1), the errors $\sqrt{n_h}\,r_h$ are asymptotically normal with the common variance $\sigma_1$. As in any regression with one coefficient, the residual sum of squares is then distributed as $\sigma_1\chi^2_{k-1}$. (The slope can be fitted only if some $g_h$ is not zero, which is why the paper assumes that the first group has distinct eigenvalues.) With $p$ variables, each of the $p(p-1)/2$ pairs of axes contributes an independent sum of this kind.
#
# We have arrived at the paper's Theorem 1. **Under CPC, $T_\mathrm{CPC}/\sigma_1$ is asymptotically $\chi^2$ with $(k-1)p(p-1)/2$ degrees of freedom.** The degrees of freedom are those of the classical test, namely the difference between the numbers of parameters at the two levels. All that is new is the division by $\sigma_1$. Let's apply the test to the real flowers.

# %%
test = cb.cpc_test(original, alpha=alpha, **robust)
counted = flowers.drop(list(test.ignored))  # only the reweighted estimator ignores observations
Q, n = test.axes, counted.groupby("species").size().to_numpy()
variances = np.array([np.diag(Q.T @ V_h @ Q) for V_h in test.scatters])  # a row for each group

T_cpc = 0
for h in range(2):
    T_cpc += n[h] * np.log(variances[h].prod() / np.linalg.det(test.scatters[h]))
assert np.isclose(stats.chi2.sf(T_cpc / test.sigma1, df=1), test.pvalue)
test

# %% [markdown]
# ### Proportionality against CPC
#
# If CPC is not rejected, we go on to the next simpler model. Matrices with common axes are proportional if their eigenvalues are, that is, if $\lambda_{hj} = \rho_h \lambda_j$ for some factors $\rho_h$ and one set of eigenvalues $\lambda_j$. The paper offers two tests of this hypothesis.
#
# The first again plugs the $V_h$ into a likelihood ratio statistic. It keeps the axes of the CPC fit, and compares the proportional eigenvalues with the unrestricted ones:
#
# $$T_\mathrm{PROP} = \sum_h n_h \sum_j \log\frac{\hat\rho_h \hat\lambda_j}{\lambda_{hj}}. \tag{6.10}$$
#
# Given the factors, $\hat\lambda_j$ is the mean of $\lambda_{hj}/\hat\rho_h$ over the groups, weighted by their sample sizes. Given the $\hat\lambda_j$, the factor $\hat\rho_h$ is the mean of $\lambda_{hj}/\hat\lambda_j$ over the axes. We alternate between these two steps until they settle.
#
# On a logarithmic scale the hypothesis reads $\log\lambda_{hj} = \log\rho_h + \log\lambda_j$. It says that the $k \times p$ table of log-eigenvalues has row effects and column effects, but no interaction. As in a two-way analysis of variance, the test has $(k-1)(p-1)$ degrees of freedom. The paper's Theorem 3 says that $T_\mathrm{PROP}/\sigma_1$ is asymptotically $\chi^2$ with that many.
#
# The second test is a *Wald test*, which divides a squared difference between estimates by its estimated variance. With two variables, proportional groups have the same ratio $t_h = \lambda_{h2}/\lambda_{h1}$. To find the variance of this ratio we use the *delta method*, which replaces a function of estimates by its linear approximation. The relative error of a ratio is approximately the difference between the relative errors of its two parts. By (A1), $n_h$ times the variance of that difference is $2(2\sigma_1 + \sigma_2) - 2\sigma_2 = 4\sigma_1$. So $t_h$ has the variance $4\sigma_1 t_h^2/n_h$, and for two independent groups the statistic is
#
# $$W = \frac{(t_2 - t_1)^2}{4\sigma_1 (t_1^2/n_1 + t_2^2/n_2)}. \tag{6.11}$$
#
# Notice that $\sigma_2$ has cancelled. It appears in none of the three tests, since none of them changes when a group's whole matrix is multiplied by a constant. For the same reason, the consistency factor $f$ doesn't matter to them.

# %%
factors = np.ones((2, 1))
for _ in range(50):
    common = np.average(variances / factors, axis=0, weights=n)
    factors = np.mean(variances / common, axis=1, keepdims=True)
T_prop = n @ np.log(factors * common / variances).sum(axis=1)

t = variances[:, 1] / variances[:, 0]
W = (t[1] - t[0]) ** 2 / (4 * test.sigma1 * np.sum(t**2 / n))

levels = cb.plug_in_levels(original, alpha=alpha, **robust)
assert np.allclose([T_cpc, W, T_prop], levels.table["statistic"])
book.keep("iris_selected", levels.selected)
say(
    f"The first common axis is ({Q[0, 0]:.2f}, {Q[1, 0]:.2f}). The variance across it is "
    f"{t[0]:.0%} of the variance along it in versicolor, and {t[1]:.0%} in virginica."
)
levels

# %% [markdown]
# With the default parameters, the robust tests don't reject CPC, and both of them reject proportionality. So they select level 3, CPC. The first common axis runs from flowers with narrow sepals and petals to flowers with wide ones. We have found no difference between the species in the direction of this axis, but versicolor flowers keep more closely to it than virginica flowers do.
#
# ### The Wald test for any number of variables
#
# With $p$ variables, each group has a vector of $p - 1$ ratios, $t_h = (\lambda_{h2}, \dots, \lambda_{hp})'/\lambda_{h1}$. Each ratio has the variance that we found above. Any two of them are also correlated, because they share a denominator: by (A1), $n_h$ times the covariance of their relative errors is $2\sigma_1$. So $t_h$ has the covariance matrix $B_h/n_h$, where
#
# $$B_h = 2\sigma_1\big(t_h t_h' + \operatorname{diag}(t_h)^2\big).$$
#
# The Wald statistic for two groups is the squared Mahalanobis distance of $t_2 - t_1$ from zero:
#
# $$W = (t_2 - t_1)'\,\big(B_1/n_1 + B_2/n_2\big)^{-1}(t_2 - t_1).$$
#
# For $k$ groups, the differences $t_h - t_1$ are stacked into one vector (exercise 3). The paper's Theorem 2 says that under proportionality $W$ is asymptotically $\chi^2$ with $(k-1)(p-1)$ degrees of freedom. We don't divide it by $\sigma_1$, which it already contains. Here is the calculation for a simulated sample of three variables, from matrices that have common axes but are not proportional. (With the default parameters, the test narrowly fails to detect the difference.)

# %%
trivariate = cb.simulate.sample([np.diag([9, 3, 1]), np.diag([40, 4, 2])], [60, 80], rng=seed)
wald_test = cb.proportionality_test(trivariate, method="wald", scatter=stahel_donoho)
ratios = wald_test.eigenvalues[:, 1:] / wald_test.eigenvalues[:, :1]
B = [2 * wald_test.sigma1 * (np.outer(t_h, t_h) + np.diag(t_h**2)) for t_h in ratios]
difference = ratios[1] - ratios[0]
by_hand = difference @ np.linalg.solve(B[0] / 60 + B[1] / 80, difference)
assert np.isclose(by_hand, wald_test.statistic)
wald_test

# %% [markdown]
# ## Where does an outlier harm a test?
#
# A test statistic divided by the total sample size $N$ is a functional too, so we can ask for its influence function. Two adjustments are needed. First, there are several groups, and we contaminate only one of them. The result is called a *partial influence function* (Pires and Branco 2002), by analogy with a partial derivative. Second, under the null hypothesis our statistics are sums of squares that start from zero. They grow like $\varepsilon^2$, so their derivative at zero vanishes and tells us nothing. We therefore differentiate the square root:
#
# $$\mathrm{PIF}(x) = \lim_{\varepsilon \to 0} \frac{\sqrt{T(F_\varepsilon) / N}}{\varepsilon}. \tag{6.12}$$
#
# Take two equally large groups with proportional matrices, so that $g_1 = g_2$ in (6.9). Contamination at $x$ gives the first group the correlation $r_1 = \varepsilon\,\mathrm{IF}_{12}$, and leaves $r_2 = 0$. The best rotation splits the difference, so that the residuals are $\pm r_1/2$. Each has the weight $N/2$, and hence $T_\mathrm{CPC}/N = r_1^2/4$. With $x$ in the first group's standard units, (6.5) now gives
#
# $$\mathrm{PIF}_\mathrm{CPC}(x) = \tfrac12\, \psi(d)\, |\cos\omega \sin\omega|. \tag{6.13}$$
#
# This is a special case of the paper's Theorem 4. It shows that **the test has bounded influence if the scatter matrix has**.
#
# Our earlier point $(2, 3)$, in a group with the matrix $\operatorname{diag}(2, 1)$, is $(\sqrt2, 3)$ in standard units. For the sample covariance matrix, (6.13) predicts $\tfrac12 \cdot \sqrt2 \cdot 3 = 2.12$. Let's contaminate the matrix as in (6.2), and run the test.

# %%
truth, epsilon = [sigma, 4 * sigma], 1e-4
contaminated = (1 - epsilon) * sigma + epsilon * (1 - epsilon) * np.outer(point, point)
two_groups = cb.Groups.from_covariances([contaminated, 4 * sigma], [500, 500], ddof=0)
direct = np.sqrt(cb.cpc_test(two_groups).statistic / 1000) / epsilon
print(f"{direct:.2f} by contamination, {cb.partial_influence(point, truth):.2f} by the library")

# %% [markdown]
# The function `cb.partial_influence` has the paper's formulas for all three tests. We use it to map the influence of every point in the plane.

# %%
estimators = {"sample covariance": "sample", "Stahel–Donoho": stahel_donoho}
x1, x2 = np.meshgrid(np.linspace(-7, 7, 141), np.linspace(-5, 5, 101))
plane = np.stack([x1, x2], axis=-1)  # a point (x1, x2) at each place of the grid
maps = {}
for statistic, name in itertools.product(["T_CPC", "T_PROP"], estimators):
    influence = cb.partial_influence(plane, truth, test=statistic, scatter=estimators[name])
    maps[statistic, name] = influence
wald_map = cb.partial_influence(plane, truth, test="Wald", scatter=stahel_donoho)
assert np.allclose(wald_map * np.sqrt(sigma1), maps["T_PROP", "Stahel–Donoho"], rtol=1e-4)

# %%
fig, axes = plt.subplots(2, 2, figsize=(8.5, 5.5), sharex=True, sharey=True)
for row, statistic in zip(axes, ["T_CPC", "T_PROP"]):
    for ax, name in zip(row, estimators):
        filled = ax.contourf(x1, x2, maps[statistic, name], levels=8, cmap="Blues")
        ax.plot(np.sqrt(2) * c * circle[0], c * circle[1], "k--", linewidth=1)
        ax.set(title=f"{statistic}, {name}", xlabel="$x_1$", ylabel="$x_2$", aspect="equal")
        ax.label_outer()
        fig.colorbar(filled, ax=ax, label="partial influence", shrink=0.9)
figure(
    "Figure 6.7. The partial influence of a point in the first of two groups, whose matrices are "
    "diag(2, 1) and diag(8, 4). On the left it keeps growing outward. On the right it levels off "
    "at the dashed ellipse, where d equals the cutoff. Each panel has its own colour scale."
)

# %% [markdown]
# The two kinds of test are sensitive to different outliers. A point *between* the axes rotates them, and so harms the test of CPC. A point *on* an axis inflates one eigenvalue, and so harms the tests of proportionality. The map for the Wald test is that of $T_\mathrm{PROP}$ divided by $\sqrt{\sigma_1}$, so these four panels correspond to the paper's Figures 1 to 3.
#
# ## The paper's example
#
# Boente, Pires and Rodrigues analyse our two species twice: as they are, and after moving four versicolor and three virginica flowers. They report these p-values.
#
# | tests | data | $T_\mathrm{CPC}$ | Wald | level selected at 5% |
# | --- | --- | --- | --- | --- |
# | classical | original | 0.186 | 0.120 | proportional |
# | classical | modified | 0.029 | 0.069 | unrelated |
# | robust | original | 0.108 | 0.035 | CPC |
# | robust | modified | 0.143 | 0.022 | CPC |
#
# Their conclusion is that **the robust tests select CPC with and without the outliers**, whereas seven outliers make the classical test reject it. They add that, on the original data, the classical choice between proportionality and CPC depends on which of the two statistics is used. That remark rests on a p-value that we can't reproduce (see "Checking the paper").
#
# The positions of the moved flowers are shown only in Boente and Orellana (2001), which we did not have. **Our modified data are therefore a reconstruction.** We widened the petals of the first four versicolor flowers by 0.5 cm, and the sepals of the first three virginica flowers by 1.4 cm. Of all amounts from 0.5 to 1.5 cm in steps of 0.1, these bring the classical $T_\mathrm{CPC}$ closest to the paper's value, so agreement on that number proves nothing. To see how much depends on our choice, we also try shorter and longer moves.

# %%
modified = cb.datasets.load("iris_modified")
reconstruction = cb.Groups.from_frame(modified, by="species", columns=widths)
moves = modified[widths] - flowers[widths]
by_multiple = {}
for multiple in np.linspace(0, 3, 13):
    frame = (flowers[widths] + multiple * moves).join(flowers["species"])
    by_multiple[multiple] = both_pvalues(cb.Groups.from_frame(frame, by="species"))

outcomes = {}
for kind, options in {"classical": {}, "robust": robust}.items():
    for name, groups in {"original": original, "reconstruction": reconstruction}.items():
        result = cb.plug_in_levels(groups, alpha=alpha, **options)
        outcomes[kind, name] = {**result.table["pvalue"], "selected": result.selected}
outcomes = pd.DataFrame.from_dict(outcomes, orient="index")
show(outcomes, "Table 6.3. Our p-values, and the level that T_CPC and T_PROP select.")
book.keep("iris_pvalues", outcomes)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), width_ratios=[1.3, 1])
cb.plots.robust_ellipses(reconstruction, unit="cm", legend=False, ax=left, **robust)
left.scatter(*modified.query("moved")[widths].T.to_numpy(), s=55, facecolors="none", edgecolors="k")
curves = pd.DataFrame(by_multiple).T
right.semilogy(curves["classical"], "o--", color="black", markersize=4, label="classical")
right.semilogy(curves["robust"], "s-", color="C0", markersize=4, label="robust")
right.axhline(alpha, color="0.6", linewidth=1, label=f"α = {alpha}")
right.set(xlabel="multiple of the moves", ylabel="p-value (log scale)")
right.legend()
figure(
    "Figure 6.8. Left: the reconstruction, with the seven moved flowers circled. Four versicolor "
    "flowers (orange) were moved up, and three virginica flowers (green) to the right. Dashed "
    "ellipses are classical, and solid ones robust. Right: the p-values of the CPC test, when "
    "the moves are multiplied by a factor. The real data are at 0, and the reconstruction at 1."
)

# %% [markdown]
# With the default parameters, our test of CPC behaves as the paper's does. The outliers make the classical test reject CPC, and with longer moves its p-value falls below 0.001. The robust test doesn't reject, however long the moves. (Short moves raise both p-values, because they first rotate the two species' axes toward each other.)
#
# The rest of Table 6.3 does not agree with the paper. **On our reconstruction the robust selection changes too, from CPC to proportional matrices.** The four moved versicolor flowers keep weights between 0.11 and 0.53, and together they raise their species' ratio of eigenvalues from 0.09 to 0.14. That is closer to virginica's 0.31, and the difference is no longer significant. This doesn't contradict the paper, whose outliers evidently lie elsewhere: its classical Wald test has p = 0.069 where ours has 0.90. But it does show that a robust selection need not be as stable as the paper's was. If you rerun the chapter with `scatter="s"`, whose weights fall to zero, CPC is selected both times.
#
# ### Why the tests disagree on the real flowers
#
# Even before any flower is moved, the classical $T_\mathrm{PROP}$ has p = 0.09, while with the default Stahel–Donoho estimator it has p = 0.003. The paper suspects that the real data contain a masked outlier. Figure 6.4 suggests a second cause, the ties.
#
# We can examine both. The function `cb.outliers` flags an observation if its outlyingness would be exceeded in only 1% of normal samples of this size. (That limit is well above $c$, for a reason that exercise 5 explores.) We repeat the tests with and without the flagged flowers, and with and without *jitter*, a small random error that breaks the ties.

# %%
flagged = cb.outliers(original, rng=seed).rows.query("flagged").index
show(flowers.loc[flagged, ["species", *widths]], "The flowers that are flagged as outliers.")


def proportionality_pvalues(frame, jitter=0):
    jittered = frame[widths] + rng.uniform(-jitter, jitter, size=(len(frame), 2))
    groups = cb.Groups.from_frame(jittered.join(frame["species"]), by="species")
    tests = [cb.proportionality_test(groups, scatter=choice) for choice in estimators.values()]
    return [test.pvalue for test in tests]


sensitivity = {}
for name, frame in {"all flowers": flowers, "without outliers": flowers.drop(flagged)}.items():
    sensitivity[name, "as measured"] = proportionality_pvalues(frame)
    repeats = [proportionality_pvalues(frame, jitter=0.05) for _ in range(15)]
    sensitivity[name, "with jitter"] = np.median(repeats, axis=0)
show(
    pd.DataFrame(sensitivity, list(estimators)).T,
    "Table 6.4. The p-value of T_PROP. With jitter of ±0.05 cm, it is the median of 15 repeats.",
)

# %% [markdown]
# With the default parameters, both causes are at work. One versicolor flower, with a narrow sepal and a wide petal, makes its species' ellipse rounder, and so hides the difference from the classical test. The ties, on the other hand, make the robust p-value too small. When we allow for both, the two tests agree that there is moderate evidence against proportionality. This supports the paper's choice of CPC.
#
# ## What to conclude
#
# - A single observation can decide a classical test. Outliers between the principal axes harm the test of CPC most, and outliers along an axis harm the tests of proportionality.
# - Plugging in a robust scatter matrix bounds the influence of each observation. The asymptotic null distributions stay the same, apart from the factor $\sigma_1$, which also measures the loss of efficiency.
# - Bounded influence is not zero influence. Several outliers add up, and a p-value near $\alpha$ is easily pushed across it.
# - Run both the classical and the robust test. If they disagree, look for outliers and for ties before you trust either.
# - The theory is asymptotic, and our $\sigma_1$ is for normal data. A robust fit needs more than $2p$ observations in each group, and the library warns below $10p$. Even that can be too few. In a separate simulation, with 40 observations of four variables in each of two groups, the robust $T_\mathrm{PROP}$ rejected about a fifth of true null hypotheses at the 5% level. [Chapter 7](07_robust_simulation.ipynb) shows how to measure such Type I error rates.
#
# ## Exercises
#
# **1. Derive.** Take two equally large groups with proportional matrices. Use (6.5) and (6.11) to find the partial influence function of the Wald test. In which directions is it zero?

# %% [markdown] tags=["solution"]
# **Solution.** In standard units, the relative change in $t_1$ is the change in $V_{22}$ minus the change in $V_{11}$. By (6.5) that is $-\varepsilon\,\psi(d)\cos 2\omega$. The second group is unchanged, so the numerator of (6.11) is approximately $t_1^2\varepsilon^2\psi(d)^2\cos^2 2\omega$. With $n_1 = n_2 = N/2$ and $t_2 \approx t_1$, the denominator is $16\sigma_1 t_1^2/N$. Putting both into (6.12) gives
#
# $$\mathrm{PIF}_W(x) = \frac{\psi(d)\,|\cos 2\omega|}{4\sqrt{\sigma_1}}.$$
#
# This vanishes on the diagonals, where a point inflates both variances by the same factor. Those are just the directions in which (6.13) is largest.

# %% [markdown]
# **2. Implement** the influence function of the *angle* of the classical principal axes. By how many radians do the axes rotate, per unit of $\varepsilon$, when the contamination is at $x$? The mean is 0, and the 2 × 2 covariance matrix need not be diagonal. Start from (6.2), and return the absolute value.


# %% tags=["starter"]
def axis_influence(covariance, x):
    # Which rotation of the axes removes the covariance that the point has added?
    return None


# %% tags=["check"]
book.check(
    axis_influence(np.array([[34, 12], [12, 41]]), np.array([5, 10])),
    0.88,
    hint="Use the principal axes as coordinates. Would a nearly round ellipse rotate easily?",
)


# %% tags=["solution"]
# Solution. On the principal axes, the point adds the covariance ε x₁ x₂.
# A rotation by θ removes the covariance θ (λ₁ − λ₂), as in the step to (6.9).
def axis_influence(covariance, x):
    eigenvalues, axes = np.linalg.eigh(covariance)
    scores = x @ axes
    return abs(scores[0] * scores[1]) / (eigenvalues[1] - eigenvalues[0])


# %% tags=["hidden-test"]
np.testing.assert_allclose(axis_influence(np.array([[5, 3], [3, 5]]), np.array([1, 5])), 2)
np.testing.assert_allclose(axis_influence(np.diag([1, 9]), np.array([-2, 3])), 0.75)

# %% [markdown]
# **3. Implement** the Wald statistic (6.11) for two variables and any number of groups, given arrays of their ratios $t_h$ and sample sizes $n_h$. It is the squared Mahalanobis distance of the vector $(t_2 - t_1, \dots, t_k - t_1)$ from zero.


# %% tags=["starter"]
def wald(t, n, sigma1):
    # First find the covariance matrix of the differences.
    return None


# %% tags=["check"]
three_groups = cb.simulate.sample([sigma, np.diag([3, 1]), np.diag([9, 1])], [40, 90, 60])
result = cb.proportionality_test(three_groups, method="wald", scatter="stahel_donoho")
book.check(
    wald(result.eigenvalues[:, 1] / result.eigenvalues[:, 0], three_groups.sizes, result.sigma1),
    result.statistic,
    hint="Does it give (6.11) for two groups? Are the differences independent?",
)


# %% tags=["solution"]
# Solution. All the differences contain t₁, so any two of them have the covariance var(t₁).
def wald(t, n, sigma1):
    sampling_variances = 4 * sigma1 * t**2 / n
    differences = t[1:] - t[0]
    covariance = np.diag(sampling_variances[1:]) + sampling_variances[0]
    return differences @ np.linalg.solve(covariance, differences)


# %% tags=["hidden-test"]
np.testing.assert_allclose(wald(np.array([0.1, 0.2]), np.array([20, 80]), 1.25), 2)
np.testing.assert_allclose(wald(np.array([0.1, 0.2, 0.3, 0.4]), np.array([8, 32, 72, 128]), 2), 5)

# %% [markdown]
# **4. Investigate.** The cutoff trades robustness against efficiency. Predict what the Stahel–Donoho estimator becomes as $c$ grows. Then tabulate $\sigma_1$ and the largest value of $\psi$, for $c$ from 0.5 to 6. (The largest possible influence is known as the *gross-error sensitivity*.) Does a smaller cutoff always give better protection?

# %% tags=["solution"]
# Solution.
trade_off = {}
for value in [0.5, 1, 2, 3, 6]:
    trade_off[f"c = {value}"] = {
        "σ₁": cb.StahelDonoho(cutoff=value).constants(p=2)[0],
        "largest ψ": psi(grid, value).max(),
    }
show(pd.DataFrame(trade_off).T)
say(
    "As c grows, all the weights become 1, and we approach the sample covariance matrix: σ₁ tends "
    "to 1, and the largest influence is about c². A small c doesn't push the influence to zero, "
    "because the denominator of (6.6) shrinks like c² too. Below c = 2 we lose much efficiency "
    "and gain little protection."
)

# %% [markdown]
# **5. Investigate.** Draw 50 observations of 10 independent normal variables, and fit `cb.StahelDonoho()`. The cutoff was chosen so that about 5% of the observations get a weight below 1. How many really do, and why?

# %% tags=["solution"]
# Solution.
with warnings.catch_warnings(action="ignore"):  # it warns that 50 observations are few
    weights = cb.StahelDonoho().fit(rng.normal(size=(50, 10))).weights
say(
    f"In this sample, {np.sum(weights < 1)} of the 50 observations have a weight below 1. The "
    "figure of 5% holds when the medians and MADs are known exactly. In a small sample, some of "
    "the thousand directions have a small MAD by chance, and (6.3) takes the maximum over them. "
    "A limit for flagging outliers must therefore be simulated for the n and p at hand."
)

# %% [markdown]
# ## Reading the paper
#
# We worked from what appears to be a preprint of Boente, Pires and Rodrigues (2009). Our section numbers and our remarks on misprints refer to that version, and the journal's may differ.
#
# **What it claims.** Plug-in statistics give robust tests of CPC and of proportionality. Under its null hypothesis each statistic is asymptotically $\chi^2$, or $\sigma_1$ times $\chi^2$, with the classical degrees of freedom. The partial influence functions are bounded if the influence function of the scatter matrix is. From a simulation, the authors conclude that the robust tests lose almost no power for normal data, and remain reliable under contamination that ruins the classical tests. [Chapter 7](07_robust_simulation.ipynb) examines that last claim.
#
# **What it assumes.**
#
# - The observations are independent, within and between groups.
# - The scatter matrices are affine equivariant, and satisfy A1 with the same constants. In effect, all groups have the same kind of elliptical distribution. Outliers in only one group, or on only one side, violate this, so the theorems don't guarantee the nominal significance level under such contamination.
# - The first group's eigenvalues are distinct.
# - All samples grow together, with fixed fractions $n_h/N$.
#
# The paper states A1 for any $\Sigma$, by giving the asymptotic covariance matrix of $\sqrt{n}\,\operatorname{vec}(V)$ as
#
# $$\sigma_1 (I + K_{pp})(\Sigma \otimes \Sigma) + \sigma_2 \operatorname{vec}(\Sigma)\operatorname{vec}(\Sigma)'.$$
#
# Here $\operatorname{vec}$ stacks the columns of a matrix into one vector. The *Kronecker product* $A \otimes B$ is the block matrix with the blocks $A_{jl}B$, and the *commutation matrix* $K_{pp}$ turns $\operatorname{vec}(A)$ into $\operatorname{vec}(A')$. For $\Sigma = I$ the formula reduces to our three lines (A1).
#
# | in the paper | in this chapter |
# | --- | --- |
# | group $i$, with the fraction $\tau_i$ of the observations | group $h$, with the fraction $n_h/N$ |
# | $\beta$, with the columns $\beta_j$ | the common axes $Q$ |
# | the "size" of an axis | the eigenvalue $\lambda_{hj}$ |
# | arbitrary scatter matrices | unrelated matrices |
# | Donoho–Stahel (DS) estimator | Stahel–Donoho estimator |
# | Huber's function, and its tuning constant | the weights in (6.4), and the cutoff $c$ |
# | log-likelihood test; the subscript ML | likelihood ratio test; the classical version |
# | Wald-type test | the Wald test, computed from any scatter matrix |
# | $\mathbf{c}_i$; $\mathcal{W}_\mathrm{PROP}$ | the ratios $t_h$; the Wald statistic $W$ |
# | $S_\mathrm{CPC}$, $S_\mathrm{PROP}$, $R_\mathrm{PROP}$ | the square roots of $T_\mathrm{CPC}/N$, $T_\mathrm{PROP}/N$ and $W/N$ |
# | $\delta_x$ | the distribution with all its probability at $x$ |
# | ASVAR, ASCOV | asymptotic variance and covariance |
#
# | section of the paper | where we cover it |
# | --- | --- |
# | 1: the four levels | "Plug-in tests" |
# | 2: assumption A1, $T_\mathrm{CPC}$ and Theorem 1 | "The paper's assumption", (6.8) and (6.9) |
# | 3: the tests of proportionality, Theorems 2 and 3 | (6.10), (6.11) and exercise 3 |
# | 4: partial influence functions, Theorems 4 to 6 | (6.13), Figure 6.7 and exercise 1 |
# | 5: the simulation study | chapter 7 |
# | 6: the iris example | "The paper's example" |
# | 7: final comments | above, and chapter 7 |
# | 8: the proofs | sketched for two variables, in the steps to (6.9), (6.11) and (6.13) |
#
# ## Checking the paper
#
# The numbers below are from the paper's section 6. Those for its modified data are shown beside our reconstruction, and never count as reproduced. For the original flowers, the classical results agree with one exception.


# %% tags=["folded"]
def section_6(**options):
    rows = {}
    for name, groups in {"original": original, "modified": reconstruction}.items():
        table = cb.plug_in_levels(groups, **options).table
        rows[name] = [table.loc["T_CPC", "statistic"], *table["pvalue"]]
    return pd.DataFrame(rows, ["T_CPC", "T_CPC p", "Wald p", "T_PROP p"]).T


compare("boente/section_6_classical", section_6())

# %% [markdown]
# The next cell confirms this explanation of the preprint's p-value. It tests proportional matrices (the library's model VEE) against *unrelated* ones (VVV), but uses one degree of freedom where that test has two.

# %%
against_unrelated = 2 * (cb.fit(original, "VVV").loglik - cb.fit(original, "VEE").loglik)
pvalue = stats.chi2.sf(against_unrelated, df=1)
print(f"LR = {against_unrelated:.3f}, and with one degree of freedom p = {pvalue:.4f}")

# %% [markdown]
# For the robust tests the preprint quotes $\sigma_1 = 1.0241$. We get that value for $p = 4$, the dimension of its simulations, although the flowers have $p = 2$.

# %%
usual = cb.StahelDonoho()
constants = {f"cutoff for p = {p}": stats.chi.ppf(0.95, p) for p in (2, 4)}
constants |= {f"σ₁ for p = 4 in section {section}": usual.constants(4)[0] for section in (5, 6)}
compare("boente/constants", constants)

# %% [markdown]
# The authors thus seem to have used the cutoff and the $\sigma_1$ for four variables, which would explain most of the difference between their robust p-values and those in Table 6.3. To follow them, we define an estimator with these constants. Any object with the methods `fit` and `constants`, the latter returning $(\sigma_1, \sigma_2)$, can serve as `scatter`, so you can plug in an estimator of your own in the same way.


# %%
class AsInThePaper:
    estimator = cb.StahelDonoho(cutoff=3.0803, n_directions=2000)  # all pairs of 50 flowers

    def fit(self, x):
        return self.estimator.fit(x)

    def constants(self, p, n=None):
        return self.estimator.constants(4, n)


compare("boente/section_6_robust", section_6(scatter=AsInThePaper()))

# %% [markdown]
# Finally, section 3 of the preprint gives the covariance matrix of the stacked differences $t_h - t_1$ for any $k$ and $p$. Its first term is printed as a multiple of $B_1 \otimes \mathbf{1}\mathbf{1}'$. Since the differences are stacked group by group, it should be $\mathbf{1}\mathbf{1}' \otimes B_1$. The order matters only when both $k$ and $p$ exceed two, so none of the paper's numbers is affected.
#
# ## Further reading
#
# Hampel et al. (1986) develop robust statistics from the influence function. Maronna et al. (2019) is a more recent textbook, which covers the scatter matrices of this chapter. Boente, Pires and Rodrigues (2002) derive the influence functions of the common axes and eigenvalues themselves, and use them to detect outliers.
#
# ## References
#
# - Boente, G. and Orellana, L. (2001). A robust approach to common principal components. In *Statistics in Genetics and in the Environmental Sciences*, 117–147. Birkhäuser.
# - Boente, G. and Orellana, L. (2004). Robust plug-in estimators in proportional scatter models. *Journal of Statistical Planning and Inference* 122, 95–110.
# - Boente, G., Pires, A. M. and Rodrigues, I. M. (2002). Influence functions and outlier detection under the common principal components model: a robust approach. *Biometrika* 89, 861–875.
# - Boente, G., Pires, A. M. and Rodrigues, I. M. (2009). Robust tests for the common principal components model. *Journal of Statistical Planning and Inference* 139, 1332–1347.
# - Davies, P. L. (1987). Asymptotic behaviour of S-estimates of multivariate location parameters and dispersion matrices. *Annals of Statistics* 15, 1269–1292.
# - Donoho, D. L. (1982). *Breakdown Properties of Multivariate Location Estimators*. Ph.D. qualifying paper, Harvard University.
# - Flury, B. (1988). *Common Principal Components and Related Multivariate Models*. Wiley.
# - Gervini, D. (2002). The influence function of the Stahel–Donoho estimator of multivariate location and scatter. *Statistics & Probability Letters* 60, 425–435.
# - Hampel, F., Ronchetti, E., Rousseeuw, P. and Stahel, W. (1986). *Robust Statistics: The Approach Based on Influence Functions*. Wiley.
# - Lopuhaä, H. P. (1991). Breakdown points and asymptotic properties of multivariate S-estimators and τ-estimators: a summary. In *Directions in Robust Statistics and Diagnostics*, Part I, 167–182. Springer.
# - Maronna, R. A., Martin, R. D., Yohai, V. J. and Salibián-Barrera, M. (2019). *Robust Statistics: Theory and Methods (with R)*, 2nd edition. Wiley.
# - Pires, A. M. and Branco, J. (2002). Partial influence functions. *Journal of Multivariate Analysis* 83, 451–468.
# - Rousseeuw, P. J. and van Zomeren, B. C. (1990). Unmasking multivariate outliers and leverage points. *Journal of the American Statistical Association* 85, 633–639.
# - Stahel, W. (1981). *Robust Estimation: Infinitesimal Optimality and Covariance Matrix Estimation*. Thesis (in German), ETH Zurich.
# - Tyler, D. E. (1982). Radial estimates and the test for sphericity. *Biometrika* 69, 429–436.
