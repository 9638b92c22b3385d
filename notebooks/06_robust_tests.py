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
# Do two species of iris have the same principal axes, in the widths of their sepals and petals? On fifty flowers of each, the CPC test of [chapter 1](01_common_principal_components.ipynb) finds no difference at the 5% level. Now let one versicolor flower drift away from the others, as a slip of the pen might move it. **That one flower in a hundred can reverse the verdict.**
#
# After this chapter you can say why, build a covariance estimate that resists such rows, and test with it. You will derive the *influence function*, which tells both where an outlier does harm and what the protection costs. The tests are those of Boente, Pires and Rodrigues (2009).

# %%
import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import integrate, stats

import cpcbook as cb
from cpcbook import book
from cpcbook.book import compare, explorers, figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
scatter = "stahel_donoho"  # the robust estimator; or "s" or "reweighted"
cutoff: float = None  # of Stahel–Donoho's weights; None takes the usual one
alpha = 0.05
seed = 0

# %% [markdown]
# ## One moving flower
#
# We run the test twice: the *classical* one that you know, and the *robust* one that this chapter builds. The flower starts from the mean of its species.

# %%
stahel_donoho = cb.StahelDonoho(cutoff=cutoff, rng=seed)
robust = {"scatter": stahel_donoho if scatter == "stahel_donoho" else scatter, "rng": seed}

widths = ["sepal_width", "petal_width"]
before = cb.datasets.load("iris").query("species != 'setosa'").reset_index(drop=True)
original = cb.Groups.from_frame(before, by="species", columns=widths)


def moved(count, distance, degrees):
    """The data with `count` versicolor flowers put `distance` cm from their species' mean."""
    versicolor, virginica = original.data[0].copy(), original.data[1]
    angle = np.radians(degrees)
    step = distance * np.array([np.cos(angle), np.sin(angle)])
    versicolor[:count] = versicolor.mean(axis=0) + step
    species = {"versicolor": versicolor, "virginica": virginica}
    return cb.Groups.from_arrays(species, variables=widths)


def both_pvalues(groups):
    return {
        "classical": cb.cpc_test(groups).pvalue,
        "robust": cb.cpc_test(groups, **robust).pvalue,
    }


steps = np.linspace(0, 2.5, 11)
path = pd.DataFrame([both_pvalues(moved(1, distance, 150)) for distance in steps], index=steps)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), width_ratios=[1.3, 1])
farthest = moved(1, steps[-1], 150)
cb.plots.robust_ellipses(farthest, unit="cm", legend=False, ax=left, **robust)
arrow = {"arrowstyle": "->", "color": "0.3", "shrinkB": 7}
left.annotate("", farthest.data[0][0], original.data[0].mean(axis=0), arrowprops=arrow)
left.scatter(*farthest.data[0][0], s=130, facecolors="none", edgecolors="black")
right.semilogy(path["classical"], "o--", color="black", markersize=4, label="classical")
right.semilogy(path["robust"], "s-", color="C0", markersize=4, label="robust")
right.axhline(alpha, color="0.6", linewidth=1)
right.set(xlabel="the flower's distance from the mean (cm)", ylabel="p-value of the CPC test")
right.legend()
figure(
    "Figure 6.1. Left: one versicolor flower (orange; virginica is green) swells and turns its "
    "species' classical ellipse (dashed). The solid ellipses are robust. Right: the classical "
    f"p-value sinks as the flower leaves. Compare the robust one. The grey line is {alpha}."
)
say(
    f"Along the way the classical p-value falls from {path['classical'].iloc[0]:.2f} to "
    f"{path['classical'].min():.1g}. The robust one stays between {path['robust'].min():.3f} and "
    f"{path['robust'].max():.3f}."
)

# %% [markdown]
# In a running notebook, move the flower yourself. Can you find a direction in which the classical test doesn't mind? (The sliders always use the default robust estimator.)

# %%
explorers.explore(explorers.one_outlier, distance=(0.0, 2.0, 0.1), degrees=(0.0, 360.0, 10.0))

# %% [markdown]
# ### Every direction, and four flowers
#
# Was that direction lucky? Let's put four flowers on one spot, and sweep that spot over the plane.

# %%
spots = {}
for distance in [0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5]:
    for degrees in range(0, 360, 15):
        spots[distance, degrees] = both_pvalues(moved(4, distance, degrees))
sweep = pd.DataFrame(spots).T.rename_axis(["distance", "degrees"])
rejected = (sweep <= alpha).mean()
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
    ax.set(title=name, xlabel="direction (degrees)", ylabel="distance (cm)")
    ax.set_xticks(range(0, 24, 4), table.columns[::4])
    ax.set_yticks(range(len(table)), table.index)
    ax.label_outer()
fig.colorbar(image, ax=axes, label="p-value of the CPC test")
figure(
    f"Figure 6.2. Four outliers on one spot. A dot marks a rejection at {alpha}. Read each column "
    "upward: does the p-value keep sinking with the distance?"
)
say(
    f"The classical test rejects at {rejected['classical']:.0%} of the spots, with p-values down "
    f"to {sweep['classical'].min():.0e}. The robust test rejects at {rejected['robust']:.0%}. Its "
    f"lowest p-value is {sweep['robust'].min():.2g}, against "
    f"{both_pvalues(original)['robust']:.2g} for the real flowers."
)

# %% [markdown]
# Two things want explaining. The classical test is spared in four narrow bands, near 30°, 120° and their opposites. Those are about the directions of the flowers' own axes. And with the default estimator, the robust p-value depends on the direction, but soon stops changing with the distance.
#
# ## The influence function
#
# Think of an estimate as a function $V(F)$ of the distribution $F$ of the rows. Move a small share $\varepsilon$ of the probability to one point $x$, and call the result $F_\varepsilon$. The *influence function* (Hampel et al. 1986) is the rate at which the estimate responds:
#
# $$\mathrm{IF}(x) = \lim_{\varepsilon \to 0} \frac{V(F_\varepsilon) - V(F)}{\varepsilon}. \tag{6.1}$$
#
# One row among $n$ is a share $1/n$, so it moves the estimate by about $\mathrm{IF}(x)/n$.
#
# Take the covariance matrix $\Sigma$, of a distribution with mean 0. Under $F_\varepsilon$ the mean is $\varepsilon x$, and the second moments are $(1 - \varepsilon)\Sigma + \varepsilon xx'$. Subtract the squared mean, and differentiate:
#
# $$V(F_\varepsilon) = (1 - \varepsilon)\Sigma + \varepsilon(1 - \varepsilon)\,xx', \qquad \mathrm{IF}(x) = xx' - \Sigma. \tag{6.2}$$
#
# Let's add the point $(2, 3)$ to ten thousand rows, and see.

# %%
rng = np.random.default_rng(seed)
sigma, point = np.diag([2.0, 1.0]), np.array([2.0, 3.0])
clean = rng.multivariate_normal([0, 0], sigma, size=10_000)
spoilt = np.vstack([clean, point])
print("n times the change:", (len(spoilt) * (np.cov(spoilt.T) - np.cov(clean.T))).round(1).tolist())
print("xx′ − Σ:           ", (np.outer(point, point) - sigma).tolist())

# %% [markdown]
# The influence grows with the *square* of the distance, without bound. Now take the principal axes as coordinates, so that $\Sigma$ is diagonal. The off-diagonal entry, which turns the axes, has the influence $x_1 x_2$: zero on an axis, and largest between the axes. That explains the left panel of Figure 6.2. To bound it, we need weights that fall at least like one over the squared distance.
#
# ## An estimate that resists
#
# The Mahalanobis distance won't do for those weights, since outliers inflate the very matrix that measures it. On a line there is a safe ruler: count how many MADs a point lies from the median. The *MAD* is the median distance from the median, divided by the standard normal's upper quartile, $z = 0.674$, so that it equals the standard deviation for normal data. In 1, 2, 3, 4, 5, turn the 5 into 500: neither median moves.
#
# In the plane a point can look ordinary in both variables, and still lie far off the cloud. But then *some* projection exposes it. Stahel (1981) and Donoho (1982) define a row's *outlyingness* among rows $X$ by the worst direction $a$:
#
# $$d(x) = \max_a \frac{|a'x - \operatorname{median}(a'X)|}{\operatorname{MAD}(a'X)}. \tag{6.3}$$


# %%
z = stats.norm.ppf(0.75)


def mads_from_median(x, a):
    projections = x @ a
    gaps = np.abs(projections - np.median(projections))
    mad = np.median(gaps) / z
    return gaps / mad


x = moved(1, 0.6, 150).data[0]  # versicolor, with its first flower moved by a little
angles = np.radians(np.arange(181))
profiles = np.array([mads_from_median(x, [np.cos(t), np.sin(t)]) for t in angles])
flower = profiles[:, 0]  # its distance in each direction
say(
    f"The moved flower is {flower[0]:.1f} MADs out in sepal width and {flower[90]:.1f} in petal "
    f"width. In the direction {flower.argmax()}° it is {flower.max():.1f} MADs out."
)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2))
centre, worst = np.median(x, axis=0), angles[flower.argmax()]
points = left.scatter(*x.T, c=profiles.max(axis=0), cmap="viridis_r", marker="^", s=26)
left.scatter(*x[0], s=160, facecolors="none", edgecolors="black")
left.axline(centre, slope=np.tan(worst), color="0.4", linestyle="--")
left.set(xlabel="sepal_width (cm)", ylabel="petal_width (cm)", aspect="equal", ylim=(0.7, 2.0))
plt.colorbar(points, label="outlyingness (MADs)", shrink=0.8)
right.plot(np.degrees(angles), profiles, color="0.85", linewidth=0.6)
right.plot(np.degrees(angles), flower, color="black")
right.axvline(np.degrees(worst), color="0.4", linestyle="--")
right.set(xlabel="direction (degrees)", ylabel="distance from the median (MADs)")
figure(
    "Figure 6.3. Each curve on the right is one versicolor flower. The circled one (black) hides "
    "among the others at 0° and 90°, and stands out in the dashed direction, across the cloud."
)

# %% [markdown]
# Rows up to a cutoff $c$ keep their full weight. Beyond it the weight falls just fast enough to cancel the square in (6.2):
#
# $$w = \min\{1,\ (c/d)^2\}, \qquad V = f\, \frac{\sum_i w_i (x_i - \bar x_w)(x_i - \bar x_w)'}{\sum_i w_i}. \tag{6.4}$$
#
# Here $\bar x_w$ is the weighted mean, and usually $c^2$ is the 95% point of $\chi^2_p$. The weights shrink even a normal sample a little; the factor $f$ undoes that. $V$ is the *Stahel–Donoho scatter matrix*.
#
# We can't try all directions. The library takes up to a thousand, each perpendicular to a line through two rows (in general, to a hyperplane through $p$ rows). Unlike a fixed grid, these follow any linear change of the variables, and so does $V$.

# %%
pairs = list(itertools.combinations(x, 2))
d = np.zeros(len(x))
for first, second in pairs:
    dx, dy = second - first
    if dx != 0 or dy != 0:  # identical flowers define no line
        d = np.maximum(d, mads_from_median(x, [-dy, dx]))

c = stats.chi.ppf(0.95, df=2) if cutoff is None else cutoff
w = np.minimum(1, (c / d) ** 2)
V = stahel_donoho.consistency_factor(2) * np.cov(x.T, aweights=w, ddof=0)

assert np.allclose(V, cb.StahelDonoho(cutoff=cutoff, n_directions=len(pairs)).fit(x).scatter)
say(f"The moved flower has the weight {w[0]:.2f}, and {np.sum(w == 1)} flowers have full weight.")

# %% [markdown]
# ### How many outliers can it bear?
#
# An estimate's *breakdown point* is the smallest share of the rows that can carry it beyond all bounds. Let's shift more and more of the 50 versicolor flowers by 100 cm.

# %%
longest = {}
for count in [0, 1, 10, 20, 24, 25]:
    shifted = original.data[0].copy()
    shifted[:count] += [60, -80]
    matrices = {"classical": np.cov(shifted.T), "Stahel–Donoho": stahel_donoho.fit(shifted).scatter}
    longest[count] = {name: np.sqrt(np.linalg.eigvalsh(m)[-1]) for name, m in matrices.items()}
show(pd.DataFrame(longest), "Table 6.1. The largest standard deviation (cm), by flowers shifted.")

# %% [markdown]
# One row carries the sample covariance away: its breakdown point is $1/n$. Stahel–Donoho holds as long as its medians do, which in large samples is up to half of the rows. But it is badly biased well before that.
#
# Other estimators give far rows a weight of exactly zero:
#
# - The *minimum covariance determinant* (MCD) is the covariance of the tightest half of the rows, rescaled. scikit-learn has it.
# - `scatter="s"`, the *S-estimator* (Davies 1987; Lopuhaä 1991), is its smooth relative. It seeks the smallest determinant for which a bounded function of the Mahalanobis distances has a prescribed mean.
# - `scatter="reweighted"` starts from Stahel–Donoho, drops the far rows, and takes the covariance of the rest.
#
# ### The influence on Stahel–Donoho
#
# Work with two variables in *standard units*: each principal component is divided by its standard deviation, so that $F$ is the standard normal. Every direction then has median 0 and MAD 1, and a random row's outlyingness is just its length $D$. Put the contamination at distance $d$ and angle $\omega$. No direction but the point's own is special, so its influence is a stretch along $x$, plus some multiple of $I$. Call the size of the stretch $\psi(d)$. Then
#
# $$\mathrm{IF}_{12} = \psi(d) \cos\omega \sin\omega, \qquad \mathrm{IF}_{11} - \mathrm{IF}_{22} = \psi(d) \cos 2\omega. \tag{6.5}$$
#
# So we may put the point on the first axis, and read $\psi$ from the difference of the two variances. For the sample covariance, (6.2) says that $\psi(d) = d^2$. For Stahel–Donoho there is a twist: the point also *bends the ruler*. Here are the MADs in all directions, with a tenth of the rows at $d = 1.5$.

# %%
bent = rng.normal(size=(20_000, 2))
bent[:2000] = [1.5, 0]
turn = np.radians(np.arange(0, 361, 3))
compass = np.array([np.cos(turn), np.sin(turn)])
mads = stats.median_abs_deviation(bent @ compass) / z

# %%
_, ax = plt.subplots(figsize=(6.5, 3))
ax.plot(*compass, "k:", label="MAD of clean rows")
ax.plot(*(mads * compass), label="MAD with the point")
ax.plot(1.5, 0, "o", label="the point")
edge = np.sqrt(1.5**2 - z**2) / z
across = np.linspace(-1.7, 1.7, 341)
ax.fill_between(across, -edge * abs(across), edge * abs(across), color="0.92")
ax.set(xlabel="$x_1$", ylabel="$x_2$", aspect="equal", xlim=(-1.7, 1.7), ylim=(-1.2, 1.2))
ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
figure(
    "Figure 6.4. The bent ruler. In the grey directions the point projects beyond ±z, into the "
    "outer half of the rows, and raises the MAD. In the white ones it joins the inner half."
)

# %% [markdown]
# Where the ruler is longer, far rows seem nearer, and gain weight. We find $\psi$ in four steps (Gervini 2002 treats any $p$).
#
# 1. **The scale.** The factor $f$ makes $V = I$, so (6.4) is $\mathrm{E}[w\,xx']$ divided by $\mathrm{E}[wD^2]/2$. Now $wD^2 = \min(D^2, c^2)$, and $D^2$ is exponential with mean 2. So the divisor is $1 - \tau$, where $\tau = e^{-c^2/2}$ is the chance that $D > c$. A change in the divisor doesn't matter, since it moves both variances alike.
# 2. **The point's own term** is $w\,d^2 = \min(d^2, c^2)$.
# 3. **The ruler bends.** At the angle $\eta$ from the point, the MAD rises if $|d\cos\eta| > z$, and falls otherwise. A median responds only to the side on which a point falls: it moves by $\varepsilon/2$ over the density. Ours is the median of $|a'X|$, whose density at $z$ is $2\varphi(z)$, twice the normal's. The MAD is that median divided by $z$, so it changes by $\pm\varepsilon J$, with $J = 1/\big(4z\varphi(z)\big) = 1.17$. For $\varepsilon = 0.1$ that is 12%, about as in Figure 6.4.
# 4. **The far rows are reweighted.** A share $\tau$ of the rows lie beyond the cutoff. Each has the outlyingness $D/\mathrm{MAD}$, so its $wD^2 = c^2\,\mathrm{MAD}^2$ changes by $\pm 2c^2\varepsilon J$. It counts toward the difference of the variances with the factor $\cos^2\eta - \sin^2\eta = \cos 2\eta$. The mean of $\pm\cos 2\eta$ is $(2/\pi)\sin 2\eta_0$, where $\cos\eta_0 = \min(1, z/d)$ marks the edge of the grey. (The median moves too, but its effects on opposite rows cancel.)
#
# $$\psi(d) = \frac{\min(d^2, c^2) + (4/\pi)\, c^2 \tau J \sin 2\eta_0}{1 - \tau}. \tag{6.6}$$
#
# With the usual cutoff, $c^2 = 5.99$ and $\tau = 0.05$. The point of Figure 6.4 has $\eta_0 = 63°$, so $\psi = (2.25 + 0.36)/0.95 = 2.7$. Both terms are bounded, which explains the right panel of Figure 6.2. To test the derivation, we also *measure* $\psi$, by adding 1% of contamination to a normal sample.


# %%
def psi(d, c):
    J = 1 / (4 * z * stats.norm.pdf(z))
    tau = np.exp(-(c**2) / 2)
    eta0 = np.arccos(z / np.maximum(d, z))
    own = np.minimum(d**2, c**2)
    ruler = 4 / np.pi * c**2 * tau * J * np.sin(2 * eta0)
    return (own + ruler) / (1 - tau)


def stretch(rows):
    groups = cb.Groups.from_arrays({"these": rows, "others": clean[:50]})
    V = cb.cpc_test(groups, **robust).scatters[0]
    return V[0, 0] - V[1, 1]


standard = rng.normal(size=(1980, 2))
baseline, measured = stretch(standard), {}
for distance in [0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7]:
    extra = np.tile([distance, 0], (20, 1))
    measured[distance] = (stretch(np.vstack([standard, extra])) - baseline) / 0.01
grid = np.linspace(0, 10, 10_001)

# %%
_, ax = plt.subplots(figsize=(6, 3.3))
ax.plot(grid, grid**2, "k--", label="sample covariance")
ax.plot(grid, psi(grid, c), label="Stahel–Donoho, by (6.6)")
ax.plot(pd.Series(measured), "o", label=f"{scatter}, measured")
ax.set(xlabel="distance d (standard deviations)", ylabel="ψ(d)", xlim=(0, 7.2), ylim=(-2, 24))
ax.legend(loc="upper left")
figure(
    "Figure 6.5. Bounded isn't zero: Stahel–Donoho counts a row at any greater "
    "distance like one near the cutoff, and many such rows add up."
)

# %% [markdown]
# ### The price: σ₁
#
# The influence function has a second use. A sample is $F$ with a share $1/n$ on each of its rows, so to first order the error of $V$ is the *mean* of the rows' influences. By the central limit theorem, $\sqrt{n}\,V_{12}$ is then normal with the variance $\mathrm{E}[\mathrm{IF}_{12}^2]$. The angle is uniform and independent of $D$, and $\cos^2\omega \sin^2\omega$ has the mean $1/8$. So that variance is
#
# $$\sigma_1 = \tfrac18\, \mathrm{E}\big[\psi(D)^2\big]. \tag{6.7}$$
#
# For the sample covariance it is $\mathrm{E}[D^4]/8 = 1$. For Stahel–Donoho it is one integral, against the density $d \cdot e^{-d^2/2}$ of $D$.

# %%
density = grid * np.exp(-(grid**2) / 2)
sigma1 = integrate.trapezoid(psi(grid, c) ** 2 * density, grid) / 8

assert np.isclose(sigma1, stahel_donoho.constants(p=2)[0], rtol=1e-4)
book.keep("stahel_donoho_sigma1", sigma1)
say(
    f"σ₁ = {sigma1:.4f}. In large normal samples, Stahel–Donoho needs {100 * sigma1:.0f} rows for "
    "every 100 of the sample covariance, to find the axes as precisely."
)

# %% [markdown]
# ## Plug-in tests
#
# Put the $V_h$ in place of the $S_h$, and find the common axes $Q$ as in [chapter 1](01_common_principal_components.ipynb). Let $\lambda_{hj}$ be the variances along them. The likelihood ratio of CPC against unrelated matrices becomes
#
# $$T_\mathrm{CPC} = \sum_h n_h \log\frac{\prod_j \lambda_{hj}}{|V_h|}. \tag{6.8}$$
#
# It is no longer a true likelihood ratio, so we must find its distribution afresh. Take two variables, and let CPC hold. Along the true axes, $V_h$ has a small correlation $r_h$, and its logarithm in (6.8) is $-\log(1 - r_h^2) \approx r_h^2$. But the fit may turn the axes. A small turn $\theta$ lowers the covariance by $\theta(\lambda_{h1} - \lambda_{h2})$, so
#
# $$T_\mathrm{CPC} \approx \min_\theta \sum_h n_h (r_h - g_h\theta)^2, \qquad g_h = \frac{\lambda_{h1} - \lambda_{h2}}{\sqrt{\lambda_{h1}\lambda_{h2}}}. \tag{6.9}$$
#
# This is the residual sum of squares of a regression, with one observation for each of the $k$ groups, and one slope. Each $\sqrt{n_h}\,r_h$ has the variance $\sigma_1$, so the sum is $\sigma_1\chi^2_{k-1}$. With more variables, every pair of axes adds such a sum. **So refer $T_\mathrm{CPC}/\sigma_1$ to $\chi^2$ on $(k-1)p(p-1)/2$ degrees of freedom.**

# %%
test = cb.cpc_test(original, alpha=alpha, **robust)
kept = before.drop(list(test.ignored))  # only the reweighted scatter ignores rows
Q, n = test.axes, kept.groupby("species").size().to_numpy()
variances = np.array([np.diag(Q.T @ V_h @ Q) for V_h in test.scatters])  # one row to a group

T = 0
for h in range(2):
    T += n[h] * np.log(variances[h].prod() / np.linalg.det(test.scatters[h]))
assert np.isclose(stats.chi2.sf(T / test.sigma1, df=1), test.pvalue)
test

# %% [markdown]
# If CPC stands, we ask whether the matrices are proportional: $\lambda_{hj} = \rho_h \lambda_j$, with factors $\rho_h$ and one shape. There are two tests, each on $(k-1)(p-1)$ degrees of freedom. The first is again a ratio of determinants, to be divided by $\sigma_1$:
#
# $$T_\mathrm{PROP} = \sum_h n_h \sum_j \log\frac{\hat\rho_h \hat\lambda_j}{\lambda_{hj}}. \tag{6.10}$$
#
# Given the factors, the best shape is the mean of the rescaled variances, and the other way round. So we alternate.
#
# The second is a *Wald test*, a difference over its standard error. Proportional groups have the same ratio $t_h = \lambda_{h2}/\lambda_{h1}$. The influence on $\log t_h$ is $\mathrm{IF}_{22} - \mathrm{IF}_{11} = -\psi(d)\cos 2\omega$, whose mean square is $4\sigma_1$ by (6.7). So $t_h$ has the variance $4\sigma_1 t_h^2/n_h$, and for two groups
#
# $$W = \frac{(t_2 - t_1)^2}{4\sigma_1 (t_1^2/n_1 + t_2^2/n_2)}. \tag{6.11}$$

# %%
factors = np.ones((2, 1))
for _ in range(50):
    shape = np.average(variances / factors, axis=0, weights=n)
    factors = np.mean(variances / shape, axis=1, keepdims=True)
T_prop = n @ np.log(factors * shape / variances).sum(axis=1)

t = variances[:, 1] / variances[:, 0]
W = (t[1] - t[0]) ** 2 / (4 * test.sigma1 * np.sum(t**2 / n))

levels = cb.plug_in_levels(original, alpha=alpha, **robust)
assert np.allclose([T, W, T_prop], levels.table["statistic"])
book.keep("iris_selected", levels.selected)
levels

# %% tags=["folded"]
meanings = {
    "unrelated": "that the species differ in the direction of that axis",
    "CPC": "a difference in how closely the flowers keep to that axis, but none in its direction",
    "proportional": "no difference in that axis, nor in how closely the flowers keep to it",
}
say(
    f"The first axis, ({Q[0, 0]:.2f}, {Q[1, 0]:.2f}), runs from narrow flowers to wide ones. The "
    f"variance across it is {t[0]:.0%} of that along it in versicolor, and {t[1]:.0%} in "
    f"virginica. The tests find {meanings[levels.selected]}."
)

# %% [markdown]
# ## Where does a point harm a test?
#
# Contaminate only the first group. Under the null hypothesis a statistic is a sum of squares, which grows like $\varepsilon^2$. So we divide it by the total number of rows $N$, and differentiate its root. That is the *partial influence function* (Pires and Branco 2002), partial because the other groups stay clean:
#
# $$\mathrm{PIF}(x) = \lim_{\varepsilon \to 0} \frac{\sqrt{T(F_\varepsilon) / N}}{\varepsilon}. \tag{6.12}$$
#
# Take two groups of equal size with proportional matrices, so that $g_1 = g_2$. The point gives the first group the correlation $r_1 = \varepsilon\,\mathrm{IF}_{12}$. The best turn in (6.9) leaves each group's $N/2$ rows a residual of $\pm r_1/2$, and so $T/N = r_1^2/4$. So, with $x$ in that group's standard units,
#
# $$\mathrm{PIF}_\mathrm{CPC}(x) = \tfrac12\, \psi(d)\, |\cos\omega \sin\omega|. \tag{6.13}$$
#
# Our point $(2, 3)$ is $(\sqrt2, 3)$ in standard units, so for the sample covariance this is $\tfrac12 \cdot \sqrt2 \cdot 3 = 2.12$. Let's contaminate the matrix by (6.2), and run the test.

# %%
truth, epsilon = [sigma, 4 * sigma], 1e-4
contaminated = (1 - epsilon) * sigma + epsilon * (1 - epsilon) * np.outer(point, point)
pair = cb.Groups.from_covariances([contaminated, 4 * sigma], [500, 500], ddof=0)
direct = np.sqrt(cb.cpc_test(pair).statistic / 1000) / epsilon
print(f"{direct:.2f} by contamination, {cb.partial_influence(point, truth):.2f} by the library")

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
        ax.plot(np.sqrt(2) * c * compass[0], c * compass[1], "k--", linewidth=1)
        ax.set(title=f"{statistic}, {name}", xlabel="$x_1$", ylabel="$x_2$", aspect="equal")
        ax.label_outer()
        fig.colorbar(filled, ax=ax, label="partial influence", shrink=0.9)
figure(
    "Figure 6.6. Where a point does harm, in the first of two groups with the matrices diag(2, 1) "
    "and diag(8, 4). On the left the harm keeps growing outward. On the right it levels off beyond "
    "the dashed ellipse, d = c. Each panel has its own colour scale."
)

# %% [markdown]
# A point *between* the axes turns them, and so harms the test of CPC. A point *on* an axis stretches it, and so harms the test of proportionality. The Wald test's map is that of $T_\mathrm{PROP}$ divided by $\sqrt{\sigma_1}$, so these four panels hold all of the paper's Figures 1 to 3.
#
# ## Seven moved flowers
#
# Boente, Pires and Rodrigues make their case by moving seven flowers, to places shown only in Boente and Orellana (2001), which we did not have. **So our data are a reconstruction.** We widened the first four versicolor petals by 0.5 cm, and the first three virginica sepals by 1.4 cm. Of all amounts from 0.5 to 1.5 cm in steps of 0.1, these bring the classical statistic closest to the paper's, so that agreement proves nothing. Let's also try shorter and longer moves.

# %%
after = cb.datasets.load("iris_modified")
reconstruction = cb.Groups.from_frame(after, by="species", columns=widths)
moves = after[widths] - before[widths]
scaled = {}
for multiple in np.linspace(0, 3, 13):
    frame = (before[widths] + multiple * moves).join(before["species"])
    scaled[multiple] = both_pvalues(cb.Groups.from_frame(frame, by="species"))

outcomes = {}
for kind, options in {"classical": {}, "robust": robust}.items():
    for name, groups in {"original": original, "reconstruction": reconstruction}.items():
        found = cb.plug_in_levels(groups, alpha=alpha, **options)
        outcomes[kind, name] = {**found.table["pvalue"], "selected": found.selected}
outcomes = pd.DataFrame.from_dict(outcomes, orient="index")
show(outcomes, "Table 6.2. The three p-values, and the model that T_CPC and T_PROP select.")
book.keep("iris_pvalues", outcomes)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), width_ratios=[1.3, 1])
cb.plots.robust_ellipses(reconstruction, unit="cm", legend=False, ax=left, **robust)
for row in after.query("moved").index:
    old, new = before.loc[row, widths], after.loc[row, widths]
    left.annotate("", new, old, arrowprops={"arrowstyle": "->", "color": "0.3"})
pd.DataFrame(scaled).T.plot(ax=right, logy=True, style=["o--", "s-"], color=["k", "C0"], ms=4)
right.axhline(alpha, color="0.6", linewidth=1)
right.set(xlabel="multiple of the moves", ylabel="p-value of the CPC test")
figure(
    "Figure 6.7. Left: the moves set the classical axes (dashed) apart. The "
    "solid ones are robust. Right: 0 is the real data, and 1 the reconstruction."
)

# %% [markdown]
# With the default estimator, short moves shift both tests alike: the flowers still lie among the others. Longer ones make the classical test sure of a difference, while the robust p-value settles. That is the gain. But it settles far from where it began, so robust doesn't mean unmoved.
#
# ### Why the tests disagree on the real flowers
#
# In Table 6.2, the classical $T_\mathrm{PROP}$ has p = 0.09 before anything is moved. With Stahel–Donoho and the usual cutoff it has 0.003. We have two suspects. One is a real outlier. `cb.outliers` flags a row that is more outlying than the worst row in 99% of clean groups, a higher limit than $c$ (exercise 5). The other is rounding: widths are given to 0.1 cm, and ties can shrink a MAD. So let's drop the flagged rows, and spread the ties by a little noise.

# %%
flagged = cb.outliers(original, rng=seed).rows.query("flagged").index
print("flagged:", before.loc[flagged, ["species", *widths]].to_dict("index"))


def prop_pvalues(frame, jitter=0):
    noisy = frame[widths] + rng.uniform(-jitter, jitter, size=(len(frame), 2))
    groups = cb.Groups.from_frame(noisy.join(frame["species"]), by="species")
    return [cb.proportionality_test(groups, scatter=e).pvalue for e in estimators.values()]


suspects = {}
for name, frame in {"all rows": before, "flagged dropped": before.drop(flagged)}.items():
    suspects[name, "as measured"] = prop_pvalues(frame)
    suspects[name, "with noise"] = np.median([prop_pvalues(frame, 0.05) for _ in range(15)], axis=0)
table = pd.DataFrame(suspects, list(estimators)).T
show(table, "Table 6.3. The p-value of T_PROP; with noise of ±0.05 cm, the median of 15 tries.")

# %% [markdown]
# With the usual cutoff, both are guilty. One flower hides a difference from the classical test, and the robust p-value leans on the ties. Allow for both, and each test finds modest evidence against proportionality.
#
# ## What to conclude
#
# - One row can decide a classical test. Rows between the axes harm the test of CPC, and rows along an axis harm the tests of proportionality.
# - A robust scatter bounds the harm, at the price $\sigma_1$. It doesn't remove it, and a p-value that starts near $\alpha$ is easily pushed across.
# - Run both tests. If they disagree, look for outlying rows and for ties before you trust either.
# - Our $\sigma_1$ is a limit for large normal samples. A robust fit needs more than $2p$ rows in a group, and the library warns below $10p$. Even with 40 rows of four variables, the robust $T_\mathrm{PROP}$ rejects about a fifth of true hypotheses at the 5% level. [Chapter 7](07_robust_simulation.ipynb) measures such rates.
#
# ## Exercises
#
# **1. Derive.** For two groups of equal size with proportional matrices, use (6.11) to find the partial influence of a point on the Wald test. In which directions is it zero?

# %% [markdown] tags=["solution"]
# The point changes $\log t_1$ by $-\varepsilon\,\psi(d)\cos 2\omega$, so $(t_2 - t_1)^2 \approx t_1^2\varepsilon^2\psi(d)^2\cos^2 2\omega$. With $n_1 = n_2 = N/2$, the denominator of (6.11) is $16\sigma_1 t_1^2/N$. Hence
#
# $$\mathrm{PIF}_W(x) = \frac{\psi(d)\,|\cos 2\omega|}{4\sqrt{\sigma_1}}.$$
#
# It vanishes on the diagonals, where a point inflates both variances by the same factor. That is just where (6.13) is largest.

# %% [markdown]
# **2. Implement** the influence of a point $x$ on the *angle* of the classical axes: by how many radians do they turn, per unit of $\varepsilon$? The mean is 0, and the 2 × 2 matrix need not be diagonal. Work it out from (6.2), and return the absolute value.


# %% tags=["starter"]
def axis_influence(covariance, x):
    # Which turn of the axes removes the covariance that the point has added?
    return None


# %% tags=["check"]
book.check(
    axis_influence(np.array([[34, 12], [12, 41]]), np.array([5, 10])),
    0.88,
    hint="Use the principal axes as coordinates. Would a nearly round cloud turn easily?",
)


# %% tags=["solution"]
def axis_influence(covariance, x):
    values, axes = np.linalg.eigh(covariance)
    return abs(np.prod(x @ axes)) / (values[1] - values[0])


# %% tags=["hidden-test"]
np.testing.assert_allclose(axis_influence(np.array([[5, 3], [3, 5]]), np.array([1, 5])), 2)
np.testing.assert_allclose(axis_influence(np.diag([1, 9]), np.array([-2, 3])), 0.75)

# %% [markdown]
# **3. Implement** the Wald statistic (6.11) for any number of groups, from arrays of their ratios $t_h$ and sizes $n_h$. It is the squared Mahalanobis distance of $(t_2 - t_1, \dots, t_k - t_1)$ from zero.


# %% tags=["starter"]
def wald(t, n, sigma1):
    # First find the covariance matrix of the differences.
    return None


# %% tags=["check"]
three = cb.simulate.sample([sigma, np.diag([3, 1]), np.diag([9, 1])], [40, 90, 60])
found = cb.proportionality_test(three, method="wald", scatter="stahel_donoho")
book.check(
    wald(found.eigenvalues[:, 1] / found.eigenvalues[:, 0], three.sizes, found.sigma1),
    found.statistic,
    hint="Does it give (6.11) for two groups? Are the differences independent?",
)


# %% tags=["solution"]
def wald(t, n, sigma1):
    noise = 4 * sigma1 * t**2 / n
    gaps = t[1:] - t[0]
    return gaps @ np.linalg.solve(np.diag(noise[1:]) + noise[0], gaps)


# %% tags=["hidden-test"]
np.testing.assert_allclose(wald(np.array([0.1, 0.2]), np.array([20, 80]), 1.25), 2)
np.testing.assert_allclose(wald(np.array([0.1, 0.2, 0.3, 0.4]), np.array([8, 32, 72, 128]), 2), 5)

# %% [markdown]
# **4. Investigate.** The cutoff trades protection for precision. Predict what Stahel–Donoho becomes as $c$ grows. Then tabulate $\sigma_1$ and the largest value of $\psi$, for $c$ from 0.5 to 6. Does a smaller cutoff always protect better?

# %% tags=["solution"]
trade = {}
for value in [0.5, 1, 2, 3, 6]:
    trade[f"c = {value}"] = {
        "σ₁": cb.StahelDonoho(cutoff=value).constants(p=2)[0],
        "largest ψ": psi(grid, value).max(),
    }
show(pd.DataFrame(trade).T)
say(
    "As c grows, all weights become 1: we get the sample covariance, with σ₁ = 1 and a bound near "
    "c². But a small c doesn't push the bound to zero: in (6.6), the divisor 1 − τ shrinks like c² "
    "too. Below c = 2 we lose much precision for little protection."
)

# %% [markdown]
# **5. Investigate.** Draw 50 clean normal rows in 10 variables, and fit `cb.StahelDonoho()`. By the choice of $c$, about 5% of the rows should get a weight below 1. How many do, and why?

# %% tags=["solution"]
with warnings.catch_warnings(action="ignore"):  # it warns that 50 rows are few
    weights = cb.StahelDonoho().fit(rng.normal(size=(50, 10))).weights
say(
    f"{np.mean(weights < 1):.0%} of the rows do. Among a thousand directions, some have a small MAD "
    "by chance, and (6.3) takes the worst. So a cutoff for flagging rows has to be simulated for "
    "the n and p at hand."
)

# %% [markdown]
# ## Checking the paper
#
# Section 6 of Boente, Pires and Rodrigues (2009) has the iris example. Its rows "modified" stand beside our reconstruction, and never count as reproduced. The classical numbers for the original flowers agree, but for one.


# %% tags=["folded"]
def section_6(**options):
    rows = {}
    for name, groups in {"original": original, "modified": reconstruction}.items():
        table = cb.plug_in_levels(groups, **options).table
        rows[name] = [table.loc["T_CPC", "statistic"], *table["pvalue"]]
    return pd.DataFrame(rows, ["T_CPC", "T_CPC p", "Wald p", "T_PROP p"]).T


compare("boente/section_6_classical", section_6())

# %% [markdown]
# The printed p-value of $T_\mathrm{PROP}$ comes out if proportionality is tested against *unrelated* matrices, but on one degree of freedom. We use (6.10), as the paper defines it.

# %%
unrestricted = 2 * (cb.fit(original, "VVV").loglik - cb.fit(original, "VEE").loglik)
print(f"LR = {unrestricted:.3f}, and on 1 df p = {stats.chi2.sf(unrestricted, df=1):.4f}")

# %% [markdown]
# For the robust tests the paper quotes $\sigma_1 = 1.0241$. We get that value for $p = 4$, the dimension of its simulations, although these flowers have $p = 2$.

# %%
usual = cb.StahelDonoho()
constants = {f"cutoff for p = {p}": stats.chi.ppf(0.95, p) for p in (2, 4)}
constants |= {f"σ₁ for p = 4 in section {s}": usual.constants(4)[0] for s in (5, 6)}
compare("boente/constants", constants)

# %% [markdown]
# To come close to the printed numbers, we too take the constants for $p = 4$. Any object with the methods `fit` and `constants` (a pair, with $\sigma_1$ first) can serve as `scatter`, your own estimator included.


# %%
class AsInThePaper:
    estimator = cb.StahelDonoho(cutoff=3.0803, n_directions=2000)  # every pair of 50 rows

    def fit(self, x):
        return self.estimator.fit(x)

    def constants(self, p, n=None):
        return self.estimator.constants(4, n)


compare("boente/section_6_robust", section_6(scatter=AsInThePaper()))

# %% [markdown]
# Last, section 3 of the paper gives the Wald test's covariance matrix for any $k$ and $p$. The factors of its first Kronecker product must be swapped, which matters once both $k$ and $p$ exceed two.
#
# ## References
#
# - Boente, G. and Orellana, L. (2001). A robust approach to common principal components. In *Statistics in Genetics and in the Environmental Sciences*. Birkhäuser.
# - Boente, G., Pires, A. M. and Rodrigues, I. M. (2009). Robust tests for the common principal components model. *Journal of Statistical Planning and Inference* 139, 1332–1347.
# - Davies, P. L. (1987). Asymptotic behaviour of S-estimates of multivariate location parameters and dispersion matrices. *Annals of Statistics* 15, 1269–1292.
# - Donoho, D. L. (1982). *Breakdown Properties of Multivariate Location Estimators*. Ph.D. qualifying paper, Harvard University.
# - Gervini, D. (2002). The influence function of the Stahel–Donoho estimator of multivariate location and scatter. *Statistics & Probability Letters* 60, 425–435.
# - Hampel, F., Ronchetti, E., Rousseeuw, P. and Stahel, W. (1986). *Robust Statistics: The Approach Based on Influence Functions*. Wiley.
# - Lopuhaä, H. P. (1991). Breakdown points and asymptotic properties of multivariate S-estimators and τ-estimators: a summary. In *Directions in Robust Statistics and Diagnostics*, Part I, 167–182. Springer.
# - Pires, A. M. and Branco, J. (2002). Partial influence functions. *Journal of Multivariate Analysis* 83, 451–468.
# - Stahel, W. (1981). *Robust Estimation: Infinitesimal Optimality and Covariance Matrix Estimation*. Thesis (in German), ETH Zurich.
