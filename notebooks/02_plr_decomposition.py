# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 2. The PLR decomposition, and heavier tails
#
# The Flury–Gautschi algorithm of [chapter 1](01_common_principal_components.ipynb) finds common axes for *normal* data. Change the distribution, and you need a new algorithm, because an ordinary optimiser can't keep a matrix orthogonal. Bagnato and Punzo (2021) offer a way out: write any orthogonal matrix in terms of free numbers, and hand those to any optimiser.
#
# After this chapter you can minimise any function of an orthogonal matrix, and fit common axes to data with heavier tails than the normal's.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import linalg, stats

import cpcbook as cb
from cpcbook.book import figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
columns = ["left", "right"]  # the bank note measurements to fit
alpha = 0.05
seed = 0

# %%
notes = cb.Groups.from_frame(cb.datasets.load("banknotes"), by="status", columns=columns)
cb.plots.ellipses(notes, unit="mm")
figure(
    "Figure 2.1. Genuine and forged Swiss bank notes, with 95% ellipses. Are the points far outside "
    "them too many for normal data, and do they tilt the axes?"
)

# %% [markdown]
# ## An orthogonal matrix in free numbers
#
# An orthogonal $p \times p$ matrix has $p^2$ entries, but only $p(p-1)/2$ of them are free. (The paper writes $d$ for $p$.) Two standard factorisations find those.
#
# Gaussian elimination writes $Q = PLU$. Here $P$ reorders the rows, $L$ is lower triangular with ones on its diagonal, and $U$ is upper triangular. Rearranged, that is $PL = QU^{-1}$: an orthogonal matrix times a triangular one. But that is the QR decomposition of $PL$! So $P$ and $L$ alone bring back $Q$:
#
# $$Q = P L R^{-1}, \qquad \text{where } PL = QR. \tag{2.1}$$
#
# The entries below the diagonal of $L$ can be *any* real numbers, and there are $p(p-1)/2$ of them.


# %%
def compose(P, L):
    Q, R = np.linalg.qr(P @ L)
    return Q * np.sign(np.diag(R))  # the QR decomposition whose R has a positive diagonal


Q = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3
P, L, U = linalg.lu(Q)
print("free numbers:", L[np.tril_indices(3, -1)])
print("Q comes back:", np.allclose(compose(P, L), Q))

# %% [markdown]
# ### A gap in the theorem
#
# The paper's Theorem 2.1 says that this works for every orthogonal matrix. Try a reflection.

# %%
mirror = np.diag([1.0, -1.0])
P, L, U = linalg.lu(mirror)
compose(P, L)

# %% [markdown]
# We get the identity instead. The argument needs $U^{-1}$ to have a positive diagonal, and it may not. What is lost is the sign of each column, so the correct statement is
#
# $$Q = P L R^{-1} \operatorname{diag}(s), \qquad s_j = \operatorname{sign} U_{jj}. \tag{2.2}$$
#
# For principal axes the signs don't matter, and the paper's application is safe. The library returns them, so that the round trip is exact.

# %%
P, L, signs = cb.plr.decompose(mirror)
cb.plr.compose(P, L, signs)

# %% [markdown]
# ### Where the chart ends
#
# For $p = 2$ there is one free number $\ell$. With $P = I$ the first axis points along $(1, \ell)$, so $\ell$ is the tangent of its angle. No finite $\ell$ reaches 90°. A fixed $P$ is a *chart*, like one page of an atlas: it covers almost everything, but distorts badly near its edge. The other $P$ is at its best just there.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.6), width_ratios=[1, 1.9])
for entry in (-8, -2, -1, 0, 1, 2, 8):
    tip = compose(np.eye(2), cb.plr.from_parameters([entry]))[:, 0]
    left.annotate("", tip, (0, 0), arrowprops={"arrowstyle": "->"})
    left.text(*1.06 * tip, f"ℓ = {entry}", va="center")
left.set(xlim=(-0.1, 1.5), ylim=(-1.2, 1.2), aspect="equal", xlabel="$x_1$", ylabel="$x_2$")
angles = np.linspace(0.5, 89.5, 200)
right.plot(angles, np.tan(np.radians(angles)), label="P = I")
right.plot(angles, 1 / np.tan(np.radians(angles)), "--", label="P swaps the rows")
right.set(ylim=(0, 10), xlabel="angle of the first axis (degrees)", ylabel="ℓ")
right.legend(loc="upper center")
figure("Figure 2.2. Left: the first axis for several ℓ. Right: ℓ in each of the two charts.")

# %% [markdown]
# The paper keeps its starting $P$ throughout. That works if the start is good. `cb.plr.minimize` watches $L$ instead, and turns to a better page whenever an entry grows large.
#
# ## A problem with a known answer
#
# *Procrustes' problem* asks for the rotation that best maps points $A$ on to points $B$:
#
# $$\min_Q \lVert AQ - B \rVert^2. \tag{2.3}$$
#
# The singular value decomposition solves it exactly, so we can check the optimiser. The gradient is optional; it is taken as if the entries of $Q$ were free.

# %%
rng = np.random.default_rng(seed)
A = rng.normal(size=(30, 4))
B = A @ stats.special_ortho_group.rvs(4, random_state=rng) + 0.1 * rng.normal(size=(30, 4))

found = cb.plr.minimize(
    lambda Q: np.sum((A @ Q - B) ** 2), np.eye(4), jac=lambda Q: 2 * A.T @ (A @ Q - B)
)
exact, _ = linalg.orthogonal_procrustes(A, B)
assert np.allclose(found.x, exact, atol=1e-4)
say(
    f"After {found.nfev} evaluations in {found.n_charts} charts, no entry is further than "
    f"{np.abs(found.x - exact).max():.0e} from the exact answer."
)

# %% [markdown]
# ## Normal CPC, without a special algorithm
#
# The same call fits common principal components. We minimise equation (1.4), now with weights $n_h$, and compare the result with the axes that the library finds by rotations, as Flury and Gautschi do.

# %%
iris = cb.Groups.from_frame(cb.datasets.load("iris"), by="species")


def lr(Q):
    variances = np.diagonal(Q.T @ iris.covariances @ Q, axis1=1, axis2=2)
    return iris.sizes @ np.log(variances.prod(axis=1) / np.linalg.det(iris.covariances))


through_plr = cb.plr.minimize(lr, np.linalg.eigh(iris.covariances.mean(axis=0)).eigenvectors)
by_rotations = cb.fit(iris, "CPC").orientations[0]
cosines = np.abs(through_plr.x.T @ by_rotations).max(axis=0)
assert np.allclose(cosines, 1)
print(f"LR: {through_plr.fun:.4f} through PLR, {lr(by_rotations):.4f} by rotations")
print("cosines between matching axes:", cosines.round(6))

# %% [markdown]
# ## The leptokurtic-normal distribution
#
# Now for a model that rotations can't fit. Let $y$ be the squared Mahalanobis distance (1.1). Mardia measures the weight of the tails by the *kurtosis* $\mathrm{E}[y^2]$, which is $p(p+2)$ for the normal. The *leptokurtic-normal* density reshapes the normal one, $\varphi$, by a polynomial in $y$:
#
# $$f(x) = \varphi(x) \left[ 1 + \beta\, \frac{y^2 - 2(p+2)\,y + p(p+2)}{8p(p+2)} \right]. \tag{2.4}$$
#
# The mean and the covariance stay as they were, and the kurtosis grows by exactly $\beta$.


# %%
def density(x, beta):  # with mean 0 and covariance I
    p, y = x.shape[-1], np.sum(x**2, axis=-1)
    polynomial = (y**2 - 2 * (p + 2) * y + p * (p + 2)) / (8 * p * (p + 2))
    return np.exp(-y / 2) / (2 * np.pi) ** (p / 2) * (1 + beta * polynomial)


heavy = cb.leptokurtic_normal(np.zeros(2), np.eye(2), beta=4)
x = heavy.rvs(200_000, rng=seed)
assert np.allclose(density(x, 4), heavy.pdf(x))
print("variances:", x.var(axis=0).round(2))
print(f"excess kurtosis: {np.mean(np.sum(x**2, axis=1) ** 2) - 8:.1f}")

# %%
radii = np.linspace(0, 5, 400)
ray = np.column_stack([radii, np.zeros_like(radii)])
_, axes = plt.subplots(1, 2, figsize=(8.5, 3.3))
for ax, scale in zip(axes, ["linear", "log"]):
    for beta, style in {0: ":", 4: "--", 6.4: "-"}.items():
        ax.plot(radii, density(ray, beta), style, label=f"β = {beta}")
    ax.set(xlabel="distance from the mean (standard deviations)", ylabel="density", yscale=scale)
axes[0].legend()
figure(
    "Figure 2.3. The density along a ray, for p = 2. A larger β moves mass from the shoulders to "
    "the centre and the tails. At the paper's upper bound, 6.4, a second hump has appeared."
)

# %% [markdown]
# The density stays positive up to $\beta = 4p$. The paper also demands $\beta \le 4p(p+2)/5$, to keep a single mode, and calls the smaller bound $\beta_{\max}$. But as $\beta$ grows, the slope along a ray first reaches zero at $y = p + 4$, and it does so when $\beta$ is $4p(p+2)/(p+4)$. The two agree only for $p = 1$.


# %%
def has_second_hump(beta):
    return bool((np.diff(density(ray, beta)) > 0).any())


bound = 4 * 2 * (2 + 2) / (2 + 4)
for beta in bound - 0.01, bound + 0.01, cb.leptokurtic_normal.beta_max(2):
    print(f"β = {beta:.2f}: second hump {has_second_hump(beta)}")

# %% [markdown]
# We keep the paper's $\beta_{\max}$, so that our fits can be compared with its own.
#
# ## Back to the bank notes
#
# Two distributions and two structures make four models: normal (N) or leptokurtic-normal (LN) groups, with common (CPC) or separate (PC) axes. `cb.fit_leptokurtic` fits an LN model, with the axes written through PLR. One call fits and compares all four.

# %%
comparison = cb.compare_leptokurtic(notes, rng=seed)
comparison

# %% [markdown]
# AIC is $-2$ times the log-likelihood, plus 2 for each parameter, and BIC charges $\log N$ for each; smaller is better. The second table tests each model within a larger one. Since $\beta$ can't be negative, normality lies on the *boundary* of the LN model, and there the $\chi^2$ p-value errs on the large side.

# %%
normal, lepto = comparison.fits["N-CPC"], comparison.fits["LN-CPC"]
tails, axes_test = comparison.tests.loc[[("N-CPC", "LN-CPC"), ("LN-CPC", "LN-PC")], "pvalue"]
turn = np.degrees(np.arccos(min(1, abs(normal.orientations[0][:, 0] @ lepto.axes[0][:, 0]))))
show(lepto.table[["beta"]])
say(
    f"At α = {alpha}, normal tails are {'' if tails <= alpha else 'not '}rejected (p = {tails:.3f}), "
    f"and common axes are {'' if axes_test <= alpha else 'not '}rejected (p = {axes_test:.3f}). "
    f"Allowing for the tails turns the first common axis by {turn:.1f}°."
)

# %% [markdown]
# ## What to conclude
#
# - PLR turns any problem about axes into an unconstrained one. The search is still local, so start it well, or more than once.
# - The leptokurtic-normal suits *mild* tails. They still fall like the normal's, so gross outliers need [chapter 6](06_robust_tests.ipynb).
# - Near $\beta_{\max}$ the density has a trough, and the likelihood has many local maxima. The library then tries more starts, but take a $\beta$ on its upper bound as a sign that the model doesn't suit.
#
# **Where we differ from the paper.** We keep the signs, change chart when $L$ grows, and note a tighter bound for a single mode, though our fits keep the paper's. Our default fit uses the exact gradient and lets $\beta$ reach its bounds; `method="paper"` follows the paper's recipe.
#
# ## Exercises
#
# **1.** Without computing, give $P$, $L$ and the signs of the rotation by 90°, $\begin{pmatrix} 0 & -1 \\ 1 & 0 \end{pmatrix}$. Then check.

# %% tags=["solution"]
say("Swapping the rows gives diag(1, −1). So P is the swap, L = I, and the signs are 1 and −1.")
cb.plr.decompose([[0, -1], [1, 0]])

# %% [markdown]
# **2.** PCA is an optimisation too. Maximise $\sum_j w_j\, q_j' S q_j$ with weights $w = (4, 3, 2, 1)$ for virginica's matrix $S$, and compare the variances with its eigenvalues.

# %% tags=["solution"]
S = iris.covariances[2]
best = cb.plr.minimize(lambda Q: -np.diag(Q.T @ S @ Q) @ [4, 3, 2, 1], np.eye(4), tol=1e-7).x
show(pd.DataFrame({"PLR": np.diag(best.T @ S @ best), "eigh": np.linalg.eigvalsh(S)[::-1]}))

# %% [markdown]
# **3.** For $p = 3$, $\beta_{\max} = 12$. Find where the density (2.4) is then zero. What does that do to a row that lies there?

# %% tags=["solution"]
at_five = density(np.array([np.sqrt(5), 0, 0]), beta=12)
say(
    f"The polynomial is smallest at y = p + 2 = 5, where the density is {abs(at_five):.6f}. A row "
    "at that distance has log-likelihood −∞, so each row is a wall between local maxima."
)

# %% [markdown]
# **4.** How well can 100 rows determine $\beta$? Draw 20 pairs of groups with $p = 2$ and $\beta = 2$, and look at the estimates.

# %% tags=["solution"]
truth = [np.diag([4, 1]), np.diag([2, 1])]
draws = [
    cb.simulate.sample(truth, [100, 100], distribution="leptokurtic2", rng=rng) for _ in range(20)
]
betas = np.concatenate([cb.fit_leptokurtic(groups).betas for groups in draws])
say(
    f"The 40 estimates average {betas.mean():.1f}, and range from {betas.min():.1f} to "
    f"{betas.max():.1f}. A fourth moment needs a lot of data."
)

# %% [markdown]
# ## References
#
# - Bagnato, L. and Punzo, A. (2021). Unconstrained representation of orthogonal matrices with application to common principal components. *Computational Statistics* 36, 1177–1195.
# - Bagnato, L., Punzo, A. and Zoia, M. G. (2017). The multivariate leptokurtic-normal distribution and its application in model-based clustering. *Canadian Journal of Statistics* 45, 95–119.
# - The bank notes are from Flury, B. and Riedwyl, H. (1988). *Multivariate Statistics: A Practical Approach*. Chapman & Hall.
