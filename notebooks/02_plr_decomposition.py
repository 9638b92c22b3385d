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
# [Chapter 1](01_common_principal_components.ipynb) finds common axes for *normal* data. Real data often have heavier tails, and then its equations don't hold. **How do we fit common axes under another distribution?**
#
# Bagnato and Punzo (2021) write down the new likelihood, and hand it to an ordinary optimiser. That takes a density with heavier tails, and a way to search over axes while they stay orthogonal. After this chapter you can build both, fit the model, and say what the search can miss.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import linalg, optimize, special, stats

import cpcbook as cb
from cpcbook import book
from cpcbook.book import figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
columns = ["left", "right"]  # the bank note measurements to fit
alpha = 0.05
seed = 0

# %% [markdown]
# Our data are 100 genuine and 100 forged Swiss bank notes (Flury and Riedwyl 1988). `left` and `right` are the heights of a note at its two edges.

# %%
notes = cb.Groups.from_frame(cb.datasets.load("banknotes"), by="status", columns=columns)

# %%
cb.plots.ellipses(notes, unit="mm")
figure(
    "Figure 2.1. The bank notes, with 95% ellipses. Are the outermost notes too far out for normal "
    "data, and do they tilt the axes?"
)

# %% [markdown]
# ## The leptokurtic-normal distribution
#
# Let $y$ be the squared Mahalanobis distance of a row from its mean. Its average is $p$ for any distribution, so Mardia (1970) measures the tails by the next moment, the *kurtosis* $\mathrm{E}\,y^2$. For normal data $y$ is $\chi^2_p$, with
#
# $$\mathrm{E}\,y = p, \qquad \mathrm{E}\,y^2 = p(p+2), \qquad \mathrm{E}\,y^3 = p(p+2)(p+4), \qquad \mathrm{E}\,y^4 = (p+6)\,\mathrm{E}\,y^3.$$
#
# We want more kurtosis, with the same mean and covariance matrix. Multiply the normal density $\varphi$ by $1 + c\,g(y)$, with a quadratic $g(y) = y^2 + ay + b$. Any factor that depends on $y$ alone keeps the centre and the ellipses, so it can only multiply the covariance matrix by a number, the new mean of $y/p$. With expectations taken under the normal:
#
# 1. The density must still integrate to 1, so $\mathrm{E}\,g = p(p+2) + ap + b = 0$.
# 2. That number must be 1, so $\mathrm{E}\,yg = p\,[(p+2)(p+4) + a(p+2) + b] = 0$.
# 3. Together these give $a = -2(p+2)$ and $b = p(p+2)$.
# 4. The kurtosis then grows by $c\,\mathrm{E}\,y^2 g = 8p(p+2)\,c$. Call that excess $\beta$.
#
# The result is the *leptokurtic-normal* density of Bagnato, Punzo and Zoia (2017):
#
# $$f(x) = \varphi(x) \left[ 1 + \beta\, \frac{y^2 - 2(p+2)\,y + p(p+2)}{8p(p+2)} \right]. \tag{2.1}$$
#
# Along the principal axes, $y$ is a sum of squared scores over variances, which makes the code short.


# %%
def log_density(scores, variances, beta):
    p = len(variances)
    y = np.sum(scores**2 / variances, axis=1)
    log_normal = -(p * np.log(2 * np.pi) + np.log(variances).sum() + y) / 2
    g = y**2 - 2 * (p + 2) * y + p * (p + 2)
    return log_normal + np.log(1 + beta * g / (8 * p * (p + 2)))


heavy = cb.leptokurtic_normal(np.zeros(2), np.eye(2), beta=4)
x = heavy.rvs(200_000, rng=seed)
assert np.allclose(np.exp(log_density(x, np.ones(2), beta=4)), heavy.pdf(x))
print("with β = 4, the variances are", x.var(axis=0).round(2))
print(f"and the excess kurtosis is {np.mean(np.sum(x**2, axis=1) ** 2) - 8:.1f}")

# %%
radii = np.linspace(0, 5, 400)
ray = np.column_stack([radii, np.zeros_like(radii)])

# %%
_, axes = plt.subplots(1, 2, figsize=(8.5, 3.3))
for ax, scale in zip(axes, ["linear", "log"]):
    for beta, style in {0: ":", 4: "--", 6.4: "-"}.items():
        ax.plot(radii, np.exp(log_density(ray, np.ones(2), beta)), style, label=f"β = {beta}")
    ax.set(xlabel="distance from the mean (standard deviations)", ylabel="density", yscale=scale)
axes[0].legend()
figure(
    "Figure 2.2. The density along a ray, for p = 2. A larger β moves mass from the shoulders to "
    "the centre and the tails. On the log scale, see that β = 6.4 has a slight second hump."
)

# %% [markdown]
# The shoulders have only so much mass to give. The quadratic is lowest at $y = p + 2$, where the bracket in (2.1) is $1 - \beta/(4p)$. A density can't be negative, so $\beta$ can't exceed $4p$. The paper adds a second bound, meant to prevent a second hump, and allows $\beta$ from 0 to $\beta_{\max} = \min\big(4p,\ 4p(p+2)/5\big)$. So does the library. For $p = 2$ that is 6.4, which Figure 2.2 shows to be too generous; exercise 2 finds the right bound.
#
# ## An orthogonal matrix in free numbers
#
# The scores in `log_density` depend on the axes $Q$, which we must search for. But an optimiser moves its numbers freely, and after one step $Q$ would no longer be orthogonal.
#
# An orthogonal $p \times p$ matrix has $p^2$ entries. The condition $Q'Q = I$ is symmetric, so it imposes $p(p+1)/2$ equations, and leaves $p(p-1)/2$ entries free. A map from that many free numbers to orthogonal matrices is called a *chart*.
#
# For $p = 2$ we need one number. Take any $t$, and make the columns of a triangular matrix orthonormal, by Gram–Schmidt: scale the first to length 1, remove it from the second, and scale what is left.
#
# $$L = \begin{pmatrix} 1 & 0 \\ t & 1 \end{pmatrix} \quad\longrightarrow\quad Q = \frac{1}{\sqrt{1 + t^2}} \begin{pmatrix} 1 & -t \\ t & 1 \end{pmatrix}.$$
#
# This is the rotation whose first axis has slope $t$. Every $t$ is allowed, and every $t$ gives an orthogonal matrix.
#
# The same works for any $p$. Let $L$ be lower triangular with ones on its diagonal, so that it has $p(p-1)/2$ free entries. Let $P$ be a *permutation matrix*, the identity with its rows reordered, so that $PL$ reorders the rows of $L$. The determinant of $PL$ is $\pm 1$, so its columns are independent, and Gram–Schmidt can't fail. In matrix form, Gram–Schmidt is the QR decomposition, with $R$ upper triangular and positive on its diagonal:
#
# $$PL = QR, \qquad\text{so}\qquad Q = P L R^{-1}. \tag{2.2}$$
#
# That is the *PLR decomposition*.


# %%
def compose(P, entries):
    L = np.eye(len(P))
    L[np.tril_indices(len(P), -1)] = entries
    Q, R = np.linalg.qr(P @ L)
    return Q * np.sign(np.diag(R))  # NumPy's R may have negative entries on its diagonal


compose(np.eye(2), [0.75])

# %% [markdown]
# ### Does it reach every matrix?
#
# Start from any orthogonal $Q$, and go backwards.
#
# 1. Gaussian elimination with row swaps writes it as $Q = PLU$, with $P$ and $L$ as above, and $U$ upper triangular.
# 2. So $PL = QU^{-1}$. The inverse of $U$ is upper triangular too, so this is *almost* the QR decomposition of $PL$. Only its diagonal may have negative entries.
# 3. Collect their signs in a diagonal matrix $D$. Since $D^2 = I$, we have $PL = (QD)(DU^{-1})$, and now the second factor has a positive diagonal.
# 4. Such a QR decomposition is unique. So (2.2) returns $QD$, and
#
# $$Q = P L R^{-1} D, \qquad D_{jj} = \operatorname{sign} U_{jj}. \tag{2.3}$$
#
# We reach every orthogonal matrix, *up to the signs of its columns*. An axis and its negative are the same axis, so for principal components that is all we need.


# %%
def decompose(Q):
    P, L, U = linalg.lu(Q)
    return P, L[np.tril_indices(len(Q), -1)], np.sign(np.diag(U))


Q = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3
P, entries, signs = decompose(Q)
assert np.allclose(compose(P, entries) * signs, Q)

print("nine entries in three free numbers:", entries)

# %% [markdown]
# ## Handing it to SciPy
#
# Let's try it where we know the answer, on iris. In "Common principal components", chapter 1 profiled the variances out of the normal likelihood, and was left with
#
# $$\mathrm{LR}(Q) = \sum_h n_h \log\frac{\prod_j u_j' S_h u_j}{|S_h|}.$$
#
# Here the $u_j$ are the columns of $Q$. We follow the paper, with $n_h$ as the weight, and as the divisor of the sample matrix $S_h$. SciPy needs only a start, for which we take the axes of the average matrix. We keep its $P$ fixed, and let SciPy move the six free numbers.

# %%
iris = cb.Groups.from_frame(cb.datasets.load("iris"), by="species")


def lr(Q):
    total = 0
    for n_h, S_h in zip(iris.sizes, iris.covariances):
        variances = np.diag(Q.T @ S_h @ Q)
        total += n_h * np.log(variances.prod() / np.linalg.det(S_h))
    return total


start = np.linalg.eigh(iris.covariances.mean(axis=0)).eigenvectors
P, entries, _ = decompose(start)
found = optimize.minimize(lambda entries: lr(compose(P, entries)), entries)
print(f"SciPy takes LR from {lr(start):.4f} to {found.fun:.4f} in {found.nit} steps")

# %% [markdown]
# `cb.plr.minimize` wraps those three lines. Both should agree with the axes that the library finds by rotations. The axes may come in another order and with other signs, so we look for a cosine of $\pm 1$ for each.

# %%
by_rotations = cb.fit(iris, "CPC", rng=seed).orientations[0]
through_plr = cb.plr.minimize(lr, start)
for axes_found in (compose(P, found.x), through_plr.x):
    cosines = np.abs(axes_found.T @ by_rotations).max(axis=0)
    assert np.allclose(cosines, 1)
book.keep("iris_lr", found.fun)
print(f"LR: {through_plr.fun:.4f} by cb.plr.minimize, {lr(by_rotations):.4f} by rotations")

# %% [markdown]
# It is the misfit that rejected CPC for iris in chapter 1, times 50/49. This time we derived nothing but the objective.
#
# ### The edge of the chart
#
# With $p = 2$ and $P = I$, $t$ is the tangent of the first axis's angle, so no finite $t$ reaches 90°. Let's put the answer beyond that edge. An ellipse points at 110°, and we look for its direction of largest variance, starting at 45°.

# %%
tilted = cb.simulate.bivariate_covariance(1, 0.5, np.radians(110))


def minus_variance(Q):
    return -Q[:, 0] @ tilted @ Q[:, 0]


stuck = optimize.minimize(lambda t: minus_variance(compose(np.eye(2), t)), [1.0])
freed = cb.plr.minimize(minus_variance, compose(np.eye(2), [1.0]))
ends = np.degrees(np.arctan([stuck.x[0], freed.x[1, 0] / freed.x[0, 0]])) % 180
print(f"SciPy stops at t = {stuck.x[0]:.0f}, or {ends[0]:.1f}°, with success = {stuck.success}")
print(f"cb.plr.minimize reaches {ends[1]:.1f}°")

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.2), sharey=True)
angles = np.arange(0.25, 180, 0.5)
slopes = np.tan(np.radians(angles))
heights = np.array([-minus_variance(compose(np.eye(2), [t])) for t in slopes])
for part, style in [(angles < 90, "C0-"), (angles > 90, "C1--")]:
    left.plot(angles[part], heights[part], style)
    right.plot(slopes[part], heights[part], style)
for ax, position in [(left, 45), (right, 1)]:
    ax.plot(position, np.interp(45, angles, heights), "ko", label="start")
left.set(xlabel="angle of the first axis (degrees)", ylabel="variance", xticks=range(0, 181, 45))
right.set(xlabel="t, the tangent of that angle", xlim=(-20, 20))
left.legend()
figure(
    "Figure 2.3. One hill, seen twice. Left: the way up passes 90°. Right: the chart tears the "
    "hill apart there, and the way up from the start flattens out toward infinity."
)

# %% [markdown]
# The slope faded, so SciPy *reported success* at a wrong answer. A chart is like one page of an atlas: near its edge you need the next page, which is another $P$. In each column, `linalg.lu` swaps the largest entry on to the diagonal, and divides those below by it. So `decompose` picks a page on which no entry of $L$ exceeds 1 in size. `cb.plr.minimize` decomposes afresh whenever an entry passes 2.
#
# ## Fitting the bank notes
#
# Give each group a leptokurtic-normal density, with common axes. The logarithm of the bracket doesn't reduce to a trace, so the likelihood depends on every row, and not only on $S_h$. So we write *every* parameter in free numbers:
#
# | parameter | its constraint | the free numbers |
# | --- | --- | --- |
# | axes $Q$ | orthogonal | the entries of $L$ |
# | means | none | their shifts from the sample means |
# | variances $\lambda_{hj}$ | positive | their logarithms |
# | $\beta_h$ | between 0 and $\beta_{\max}$ | the logit of $\beta_h / \beta_{\max}$ |

# %%
p = len(columns)
n_angles = p * (p - 1) // 2
beta_max = cb.leptokurtic_normal.beta_max(p)
normal_axes = cb.fit(notes, "CPC", rng=seed).orientations[0]
P, entries, _ = decompose(normal_axes)


def minus_loglik(free):
    Q = compose(P, free[:n_angles])
    total = 0
    for x, own in zip(notes.data, np.split(free[n_angles:], 2)):
        mean = x.mean(axis=0) + own[:p]
        variances = np.exp(own[p : 2 * p])
        beta = beta_max * special.expit(own[-1])
        total -= log_density((x - mean) @ Q, variances, beta).sum()
    return total


# %% [markdown]
# We start from the normal fit, with a small $\beta$.

# %%
first_guess = list(entries)
for x in notes.data:
    log_variances = np.log(np.var(x @ normal_axes, axis=0))
    first_guess += [*np.zeros(p), *log_variances, -2]
by_hand = optimize.minimize(minus_loglik, first_guess, method="L-BFGS-B")

lepto = cb.fit_leptokurtic(notes, rng=seed)
if columns == ["left", "right"]:  # with other columns, one start may end on a lower hill
    assert np.isclose(-by_hand.fun, lepto.loglik, atol=1e-3)
print(f"log-likelihood: {-by_hand.fun:.3f} by hand, {lepto.loglik:.3f} by the library")

# %% [markdown]
# The library adds the exact gradient and more starts, and lets $\beta$ reach its bounds.
#
# Two distributions and two structures make four models: normal (N) or leptokurtic-normal (LN) groups, with common (CPC) or separate (PC) axes. One call fits and compares them all. AIC is $-2$ times the log-likelihood, plus 2 for each parameter, and BIC charges the logarithm of the number of rows for each. Smaller is better. The second table tests each model within a larger one.

# %%
comparison = cb.compare_leptokurtic(notes, rng=seed)
book.keep("bank_note_models", comparison.table)
book.keep("bank_note_betas", list(lepto.betas))
comparison

# %% [markdown]
# Test the tails by N-PC within LN-PC, which assumes nothing about the axes. Within a false CPC model, a misfit of the axes can pass for heavy tails: try `columns = ["top", "bottom"]`.
#
# Why is that p-value "conservative"? In about half of all large normal samples the likelihood would like a negative $\beta$. The estimate then stops at 0, and that group adds nothing to LR. With two groups, neither adds to it a quarter of the time, one does half the time, and both do in the last quarter. So the p-value to use is
#
# $$\tfrac12 \Pr(\chi^2_1 > \mathrm{LR}) + \tfrac14 \Pr(\chi^2_2 > \mathrm{LR}). \tag{2.4}$$
#
# To see what the outermost notes do, we also refit without those beyond their group's 99.9% ellipse.


# %%
def tails_pvalue(models):
    ratio = models.tests.loc[("N-PC", "LN-PC"), "lr"]
    return stats.chi2.sf(ratio, 1) / 2 + stats.chi2.sf(ratio, 2) / 4 if ratio > 1e-6 else 1.0


inner = {}
for name, x, S_h in zip(notes.names, notes.data, notes.covariances):
    residuals = x - x.mean(axis=0)
    y = np.sum(residuals @ np.linalg.inv(S_h) * residuals, axis=1)
    inner[name] = x[y < stats.chi2.ppf(0.999, p)]
inner = cb.Groups.from_arrays(inner)
inner_axes = cb.fit(inner, "CPC", rng=seed).orientations[0]

# %% tags=["folded"]
tails_p = tails_pvalue(comparison)
axes_p = comparison.tests.loc[("LN-CPC", "LN-PC"), "pvalue"]
cosines = [np.abs(other.T @ normal_axes[:, 0]).max() for other in (inner_axes, lepto.axes[0])]
by_dropping, by_tails = np.degrees(np.arccos(np.minimum(1, cosines)))
say(
    f"At α = {alpha}, normal tails are {'' if tails_p <= alpha else 'not '}rejected "
    f"(p = {tails_p:.2g}), and common axes are {'' if axes_p <= alpha else 'not '}rejected "
    f"(p = {axes_p:.2g}).",
    f"Dropping the outermost notes, {sum(notes.sizes - inner.sizes)} of 200, turns the normal "
    f"fit's first common axis by {by_dropping:.1f}°. Keeping them, and allowing for the tails, "
    f"turns it by {by_tails:.1f}°.",
)
loadings = pd.DataFrame(lepto.axes[0], columns, [f"CPC{j + 1}" for j in range(p)])
show(loadings, "Table 2.1. The axes under LN-CPC: a mere compromise, if common axes are rejected.")
if columns == ["left", "right"]:
    say(
        "The first axis is the height of a note, and the second contrasts its edges. The evidence "
        "for heavy tails rests on those two notes, both genuine: without them, p = "
        f"{tails_pvalue(cb.compare_leptokurtic(inner, rng=seed)):.2f}. The heavier tails make room "
        "for them, and leave their pull on the axes much as it was."
    )

# %% [markdown]
# ## What to conclude
#
# - A chart turns a problem about axes into an unconstrained one. A new model then costs a likelihood, and no new algorithm.
# - The search is local, and "success" only means that it stopped. Start it well, and more than once. Exercise 5 shows another trap.
# - The leptokurtic-normal suits *mild* tails. A polynomial can't outweigh $e^{-y/2}$, so gross outliers need [chapter 6](06_robust_tests.ipynb).
# - Near $\beta_{\max}$ the density has a trough, which can give the likelihood local maxima. Take a $\beta$ on that bound as a warning.
#
# ## Exercises
#
# **1. Derive.** Find $P$, $L$ and the signs of the rotation by 90°, $\begin{pmatrix} 0 & -1 \\ 1 & 0 \end{pmatrix}$. Why can't $P = I$ serve? Confirm that $P$ and the signs give its determinant.

# %% [markdown] tags=["solution"]
# With $P = I$, the first column of $Q$ is a multiple of $(1, t)$, and can't begin with 0. Swapping the rows gives $\operatorname{diag}(1, -1)$, which is upper triangular already. So $P$ is the swap, $L = I$, and the signs are 1 and $-1$. The determinant is $|P|\,|D| = (-1)(-1) = 1$.

# %% [markdown]
# **2. Derive.** Show that the density (2.1) falls steadily along a ray as long as $\beta \le 4p(p+2)/(p+4)$. (Differentiate in $y$.) Then take $p = 3$ and $\beta = \beta_{\max} = 12$. Where is the density zero, and what does that do to the likelihood?

# %% [markdown] tags=["solution"]
# With $c = \beta / \big(8p(p+2)\big)$, the density is proportional to $e^{-y/2}(1 + cg)$. Its slope in $y$ is not positive when $1 + c\,(g - 2\,dg/dy) \ge 0$. Now
#
# $$g - 2\,dg/dy = y^2 - 2(p+4)\,y + (p+2)(p+4)$$
#
# is lowest at $y = p + 4$, where it is $-2(p+4)$. So we need $2c(p+4) \le 1$, which is the bound.
#
# For $p = 3$ and $\beta = 12$, the bracket is $1 - \beta/(4p) = 0$ at $y = 5$. A row at that distance has log-likelihood $-\infty$. The ellipse $y = 5$ can't pass over a row, so each row is a wall between local maxima.

# %% [markdown]
# **3. Implement** another chart, Cayley's; Khuri and Good (1989) review more. Put the free entries below the diagonal of a *skew-symmetric* matrix, $K' = -K$, in the order that `compose` uses. Return the orthogonal $Q$ that solves $Q - I = K(Q + I)$.


# %% tags=["starter"]
def cayley(entries, p):
    # Build K, collect the terms in Q, and solve.
    return None


# %% tags=["check"]
book.check(
    [cayley([0.5], 2), cayley([1, 1, 1], 3)],
    [[[0.6, -0.8], [0.8, 0.6]], [[0, -1, 0], [0, 0, -1], [1, 0, 0]]],
    hint="K has the entries below its diagonal, and their negatives above. Try np.linalg.solve.",
)


# %% tags=["solution"]
def cayley(entries, p):
    K = np.zeros((p, p))
    K[np.tril_indices(p, -1)] = entries
    K = K - K.T
    return np.linalg.solve(np.eye(p) - K, np.eye(p) + K)


# %% tags=["hidden-test"]
K = np.array([[0, -1, -2, -4], [1, 0, -3, -5], [2, 3, 0, -6], [4, 5, 6, 0]])
Q = cayley([1, 2, 3, 4, 5, 6], 4)
np.testing.assert_allclose(Q - np.eye(4), K @ (Q + np.eye(4)), atol=1e-8)

# %% [markdown]
# **4. Implement** PCA without an eigenvalue routine. Maximise $\sum_j w_j\, u_j' S u_j$ with the weights $w = (p, \dots, 2, 1)$, which reward putting the most variance first. Return the variances along the best axes.


# %% tags=["starter"]
def principal_variances(S):
    # Give cb.plr.minimize a function of Q, and start it at the identity.
    return None


# %% tags=["check"]
book.check(
    principal_variances(iris.covariances[2]),
    [0.68135, 0.10442, 0.05125, 0.03358],
    hint="The optimiser only minimises. Mind whether the axes are rows or columns.",
    atol=1e-4,
)


# %% tags=["solution"]
def principal_variances(S):
    weights = np.arange(len(S), 0, -1)
    Q = cb.plr.minimize(lambda Q: -weights @ np.diag(Q.T @ S @ Q), np.eye(len(S))).x
    return np.diag(Q.T @ S @ Q)


# %% tags=["hidden-test"]
S = np.array([[2.0, 1.0, 0.5], [1.0, 5.0, -1.0], [0.5, -1.0, 3.0]])
np.testing.assert_allclose(principal_variances(S), np.linalg.eigvalsh(S)[::-1], rtol=1e-3)

# %% [markdown]
# For the next exercise: *Procrustes' problem* asks for the orthogonal $Q$ that minimises the sum of squares of $XQ - Y$. SciPy solves it exactly, so we can check our search, which we start from two matrices. The gradient, `jac`, is optional, and treats the entries of $Q$ as free.

# %%
rng = np.random.default_rng(seed)
X = rng.normal(size=(30, 4))
turned = X @ stats.special_ortho_group.rvs(4, random_state=rng) + 0.1 * rng.normal(size=(30, 4))
mirror = np.diag([1.0, 1.0, 1.0, -1.0])


def procrustes(Y):
    def misfit(Q):
        return np.sum((X @ Q - Y) ** 2)

    def search(start):
        return cb.plr.minimize(misfit, start, jac=lambda Q: 2 * X.T @ (X @ Q - Y))

    return {
        "from determinant 1": search(np.eye(4)).fun,
        "from determinant −1": search(mirror).fun,
        "exact": misfit(linalg.orthogonal_procrustes(X, Y)[0]),
    }


targets = {"Y is turned": turned, "Y is turned and mirrored": turned @ mirror}
misfits = pd.DataFrame([procrustes(Y) for Y in targets.values()], list(targets))
show(misfits, "Table 2.2. The sum of squares at which each search stops.")
book.keep("procrustes", misfits)

# %% [markdown]
# **5. Explain** by (2.3) why one search in each row of Table 2.2 fails, although it may change pages. Why is the search for common axes safe from this?

# %% [markdown] tags=["solution"]
# Since $|L| = 1$ and $|R| > 0$, the determinant of $Q$ is fixed by $P$ and the signs. The free numbers can't change it, and a new page starts at the same $Q$. So **the search keeps the determinant of its start**. The likelihood ignores the signs of the axes, so either determinant holds its maximum. Where signs matter, give `cb.plr.minimize` the option `both_determinants=True`.

# %% [markdown]
# **6. Investigate.** How well can 100 rows determine $\beta$? Draw 15 pairs of groups with $p = 2$ and $\beta = 2$ (`distribution="leptokurtic2"` in `cb.simulate.sample`), and look at the estimates, `cb.fit_leptokurtic(groups).betas`. Would you trust a difference of 2 between two groups' estimates?

# %% tags=["solution"]
truth = [np.diag([4, 1]), np.diag([2, 1])]
estimates = []
for _ in range(15):
    groups = cb.simulate.sample(truth, [100, 100], distribution="leptokurtic2", rng=rng)
    estimates.extend(cb.fit_leptokurtic(groups).betas)
spread = np.std(estimates, ddof=1)
say(
    f"The 30 estimates average {np.mean(estimates):.1f}, with a standard deviation of "
    f"{spread:.1f}. Chance alone can put two of them {2 * np.sqrt(2) * spread:.1f} apart, which is "
    "two standard errors of their difference."
)

# %% [markdown]
# ## Checking the paper
#
# The paper's numerical examples are in [chapter 3](03_allometry.ipynb). It writes $d$ for our $p$. Two of its statements need amending.
#
# **The signs.** Its Theorem 2.1 gives (2.2) for every orthogonal matrix, without the signs of (2.3). But $\operatorname{diag}(1, -1)$ has $P = L = I$, which compose to the identity. The paper's application to axes is unharmed.

# %%
flip = np.diag([1.0, -1.0])
P, L, signs = cb.plr.decompose(flip)
assert np.allclose(cb.plr.compose(P, L), np.eye(2))
assert np.allclose(cb.plr.compose(P, L, signs), flip)

# %% [markdown]
# **The single mode.** The bound $4p(p+2)/5$ is meant to keep the density to one hump. The bound that does so is $4p(p+2)/(p+4)$, by exercise 2, and the two agree only for $p = 1$. We keep the paper's $\beta_{\max}$, so that our fits can be compared with its own.


# %%
def has_second_hump(beta):
    heights = log_density(ray, np.ones(2), beta)
    return bool(np.any(np.diff(heights) > 0))


bound = 4 * 2 * (2 + 2) / (2 + 4)
assert has_second_hump(bound + 0.01) and not has_second_hump(bound - 0.01)
for beta in (bound - 0.01, bound + 0.01, 6.4):
    print(f"β = {beta:.2f}: second hump {has_second_hump(beta)}")

# %% [markdown]
# **The search.** The paper keeps its first $P$ throughout, as our fits by hand did. `method="paper"` in `cb.fit_leptokurtic` follows its recipe.
#
# ## References
#
# - Bagnato, L. and Punzo, A. (2021). Unconstrained representation of orthogonal matrices with application to common principal components. *Computational Statistics* 36, 1177–1195.
# - Bagnato, L., Punzo, A. and Zoia, M. G. (2017). The multivariate leptokurtic-normal distribution and its application in model-based clustering. *Canadian Journal of Statistics* 45, 95–119.
# - Flury, B. and Riedwyl, H. (1988). *Multivariate Statistics: A Practical Approach*. Chapman & Hall.
# - Khuri, A. I. and Good, I. J. (1989). The parameterization of orthogonal matrices: a review mainly for statisticians. *South African Statistical Journal* 23, 231–250.
# - Mardia, K. V. (1970). Measures of multivariate skewness and kurtosis with applications. *Biometrika* 57, 519–530.
