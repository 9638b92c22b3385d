# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 2. The PLR decomposition, and heavier tails
#
# In [chapter 1](01_common_principal_components.ipynb) we estimated common principal components by the Flury–Gautschi algorithm, which we derived from the normal likelihood. Real data often have heavier tails than the normal distribution, which means that extreme observations are more common. We can allow for that by changing the density, but then the likelihood equations change too, and the algorithm no longer solves them. **Must we invent a new algorithm for every distribution?**
#
# Bagnato and Punzo (2021) show that we need not. They represent an orthogonal matrix by parameters that may take any real values, so that a general-purpose optimiser can search for the axes, whatever the likelihood may be. This chapter follows the theory in their paper, and [chapter 3](03_allometry.ipynb) follows its applications. You will learn to
#
# - parametrise an orthogonal matrix by the PLR decomposition, and optimise a function of it,
# - recognise when such an optimisation can fail, and
# - fit common principal components under a heavy-tailed distribution, and test whether the heavy tails are needed.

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
alpha = 0.05  # the significance level of every test
seed = 0

# %% [markdown]
# Our data are measurements of 100 genuine and 100 forged Swiss bank notes (Flury and Riedwyl 1988). The default variables, `left` and `right`, are the heights of a note at its left and right edges. To get a first impression of the tails, we look for notes that lie outside their group's 99.9% ellipse. If the data were normal, we would expect only 0.2 such notes among the 200.

# %%
notes = cb.Groups.from_frame(cb.datasets.load("banknotes"), by="status", columns=columns)

outliers, other_notes = {}, {}
for name, x, S_h in zip(notes.names, notes.data, notes.covariances):
    residuals = x - x.mean(axis=0)
    precision = np.linalg.inv(S_h)
    y = np.array([residual @ precision @ residual for residual in residuals])
    is_outlier = y > stats.chi2.ppf(0.999, df=len(columns))
    outliers[name] = x[is_outlier]
    other_notes[name] = x[~is_outlier]
n_outliers = sum(len(x) for x in outliers.values())

# %%
ax = cb.plots.ellipses(notes, unit="mm")
for x in outliers.values():
    ax.scatter(x[:, 0], x[:, 1], s=130, facecolors="none", edgecolors="black")
figure(
    "Figure 2.1. The bank notes, with their 95% ellipses. Black rings mark the notes that lie "
    f"outside their group's 99.9% ellipse ({n_outliers} of 200). The measurements are rounded to "
    "0.1 mm, so one point can stand for several notes."
)

# %% [markdown]
# With the default variables there are two such notes, both genuine. They make us doubt the normal model, and they might have an undue influence on the axes. The obstacle to fitting a model with heavier tails is the orthogonal matrix, so we deal with that first.
#
# ## Removing constraints from parameters
#
# A general-purpose optimiser, such as `scipy.optimize.minimize`, works best on *unconstrained* parameters, each of which may be any real number. Many statistical parameters are not like that. The usual remedy is a *reparametrisation*: we write the constrained parameter as a function of unconstrained ones, in such a way that the constraint holds automatically.
#
# A variance, for instance, must be positive, so we write it as $e^\theta$ and optimise over $\theta$. A covariance matrix must be *positive definite*, which means that every linear combination of the variables has a positive variance. Here the *Cholesky decomposition* $\Sigma = CC'$ comes to our aid, in which $C$ is lower triangular. We may fill its $p(p+1)/2$ entries with any numbers, as long as none on the diagonal is zero, and the product is always a valid covariance matrix.
#
# The matrix of axes $Q$ must satisfy the *orthonormality constraints* $Q'Q = I$: its columns must have length 1 and be at right angles to each other. An optimiser that changed its entries freely would violate these at the first step. Since $Q'Q$ is symmetric, the constraints amount to $p(p+1)/2$ equations in the $p^2$ entries, which leaves $p(p-1)/2$ independent parameters. These correspond to the angles that we counted in chapter 1.
#
# The aim of Bagnato and Punzo is to do for orthogonal matrices what the Cholesky decomposition does for covariance matrices. They look for a triangular matrix with $p(p-1)/2$ unconstrained entries, from which $Q$ can be computed.
#
# ## The PLR decomposition
#
# ### From a triangular matrix to an orthogonal one
#
# For $p = 2$ we need one parameter. Put any number $t$ below the diagonal of a triangular matrix, and make the columns orthonormal by the *Gram–Schmidt process*. That is, scale the first column to length 1, subtract from the second its projection on the first, and scale what remains:
#
# $$L = \begin{pmatrix} 1 & 0 \\ t & 1 \end{pmatrix} \quad\longrightarrow\quad Q = \frac{1}{\sqrt{1 + t^2}} \begin{pmatrix} 1 & -t \\ t & 1 \end{pmatrix}.$$
#
# The result is the rotation whose first axis has slope $t$. Every real $t$ is allowed, and every $t$ gives an orthogonal matrix, which is just what we wanted. But one direction is missing, for no finite slope makes the first axis vertical. To reach it, we can exchange the two rows of $L$ before we start, so that the first column is $(t, 1)$.
#
# The same construction works for any $p$. It has three ingredients.
#
# - $L$ is *unit lower triangular*. It has ones on its diagonal, zeros above, and $p(p-1)/2$ unconstrained entries below.
# - $P$ is a *permutation matrix*, which is the identity matrix with its rows reordered. The product $PL$ is $L$ with its rows in that order.
# - The *QR decomposition* is the Gram–Schmidt process in matrix form. It writes an invertible matrix, in exactly one way, as an orthogonal matrix $Q$ times an upper triangular matrix $R$ with a positive diagonal.
#
# The determinant of $PL$ is $\pm 1$ whatever the entries of $L$ may be, so $PL$ is always invertible and always has a QR decomposition:
#
# $$PL = QR, \qquad\text{and therefore}\qquad Q = P L R^{-1}. \tag{2.1}$$
#
# This is the *PLR decomposition* of $Q$. The factor $R$ brings no parameters of its own, since it is determined by $L$. In code we never need to invert it, because the QR routine returns $Q$ directly. Let's try $t = 0.75$, for which the first column should be $(1, 0.75)/1.25$.


# %%
def compose(P, entries):
    """Equation (2.1): the orthogonal matrix for P and the entries below the diagonal of L."""
    L = np.eye(len(P))
    L[np.tril_indices(len(P), -1)] = entries
    Q, R = np.linalg.qr(P @ L)
    return Q * np.sign(np.diag(R))  # NumPy's R may have negative entries on its diagonal


compose(np.eye(2), [0.75])

# %% [markdown]
# ### From an orthogonal matrix back to a triangular one
#
# A parametrisation is of little use if it misses the matrix that we are looking for. So we must show that every set of axes can be written in the form (2.1). The proof also tells us how to find $P$ and $L$, which we shall need for our starting values. Take any orthogonal matrix $Q$.
#
# 1. Gaussian elimination with row exchanges factorises any invertible matrix as $PLU$, where $P$ and $L$ are as above and $U$ is upper triangular. This is the *PLU decomposition*, or LU decomposition with pivoting. Apply it to $Q$.
# 2. From $Q = PLU$ we get $PL = QU^{-1}$. The inverse of an upper triangular matrix is upper triangular, so this is nearly the QR decomposition of $PL$. The only difference is that the diagonal of $U^{-1}$ may have negative entries.
# 3. Put the signs of these entries into a diagonal matrix $D$. Since $D^2 = I$, we can write $PL = (QD)(DU^{-1})$. The first factor is still orthogonal, and the second now has a positive diagonal.
# 4. The QR decomposition is unique, so these are the factors in (2.1). Hence $R = DU^{-1}$, and
#
# $$Q = P L R^{-1} D.$$
#
# Multiplying by $D$ on the right only changes the signs of some columns. So **the PLR decomposition reaches every orthogonal matrix, up to the signs of its columns.** An eigenvector and its negative describe the same axis, so for principal components that is all we need.


# %%
def decompose(Q):
    """Return P, the entries below the diagonal of L, and the diagonal of D."""
    P, L, U = linalg.lu(Q)
    return P, L[np.tril_indices(len(Q), -1)], np.sign(np.diag(U))


Q = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3
P, entries, signs = decompose(Q)
assert np.allclose(compose(P, entries) * signs, Q)

print("The three unconstrained parameters of this 3 × 3 matrix are", entries)

# %% [markdown]
# For a fixed $P$, different values of $L$ give different matrices $Q$. If $P$ may vary too, the representation is no longer unique. The axis with slope $3/4$ is the direction of $(1, 3/4)$, but also that of $(4/3, 1)$. So $t = 4/3$ with the rows exchanged gives the same axes as $t = 0.75$ gave above, apart from the sign of the second.

# %%
exchange = np.array([[0, 1], [1, 0]])
compose(exchange, [4 / 3])

# %% [markdown]
# ## Optimising over orthogonal matrices
#
# We can now minimise any *objective function* of $Q$ in three steps. We decompose a starting matrix, let the optimiser vary the entries of $L$ while $P$ stays fixed, and compose the result.
#
# Let's first try this on a problem whose answer we know. For the normal CPC model, equation (1.6) of chapter 1 gave the likelihood ratio statistic as a function of the axes $u_j$, the columns of $Q$:
#
# $$\mathrm{LR}(Q) = \sum_h n_h \log\frac{\prod_j u_j' S_h u_j}{|S_h|}.$$
#
# We now follow the paper in using the sample size $n_h$ as the weight, and we write $S_h$ for the sample covariance matrix with divisor $n_h$ (`.covariances` in the code). For the three species of iris, there are six parameters. As our starting value we take the eigenvectors of the pooled covariance matrix.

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
optimum = optimize.minimize(lambda entries: lr(compose(P, entries)), entries)
print(f"SciPy reduces LR from {lr(start):.4f} to {optimum.fun:.4f} in {optimum.nit} iterations")

# %% [markdown]
# The library function `cb.plr.minimize` carries out the same three steps for any function of $Q$. Both results should agree with `cb.fit`, which solves the normal likelihood equations by rotating the axes. The axes may come out in a different order and with different signs, so we check that each has a cosine of $\pm 1$ with one of those from `cb.fit`.

# %%
by_rotations = cb.fit(iris, "CPC", rng=seed).orientations[0]
by_plr = cb.plr.minimize(lr, start)
for estimate in (compose(P, optimum.x), by_plr.x):
    cosines = np.abs(estimate.T @ by_rotations).max(axis=0)
    assert np.allclose(cosines, 1)
book.keep("iris_lr", optimum.fun)
print(f"LR = {by_plr.fun:.4f} by cb.plr.minimize, and {lr(by_rotations):.4f} by cb.fit")

# %% [markdown]
# This is the statistic of chapter 1, 63.91, multiplied by 50/49 because of the different weights. There we had to derive the likelihood equations and an algorithm to solve them. Here we only had to write down the function to be minimised.
#
# ### What a fixed P can miss
#
# Holding $P$ fixed has a price. With $p = 2$ and $P = I$, the parameter $t$ is the tangent of the angle of the first axis. As that angle approaches 90°, $t$ goes to infinity, so an optimiser can never move the axis *through* the vertical. To see what happens when it needs to, we take an ellipse whose long axis points at 110°. We search for the direction of largest variance, starting from 45°.

# %%
tilted = cb.simulate.bivariate_covariance(1, 0.5, np.radians(110))


def minus_variance(Q):
    return -Q[:, 0] @ tilted @ Q[:, 0]


def first_angle(Q):
    """The angle of the first axis, between 0° and 180°."""
    return np.degrees(np.arctan2(Q[1, 0], Q[0, 0])) % 180


fixed_P = optimize.minimize(lambda t: minus_variance(compose(np.eye(2), t)), [1.0])
final_angle = first_angle(compose(np.eye(2), fixed_P.x))
print(f"With P fixed, SciPy stops at t = {fixed_P.x[0]:.0f}, an angle of {final_angle:.1f}°")
print(f"It reports success = {fixed_P.success}")

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.2), sharey=True)
angles = np.arange(0.25, 180, 0.5)
slopes = np.tan(np.radians(angles))
heights = np.array([-minus_variance(compose(np.eye(2), [t])) for t in slopes])
for part, style in [(angles < 90, "C0-"), (angles > 90, "C1--")]:
    left.plot(angles[part], heights[part], style)
    right.plot(slopes[part], heights[part], style)
for ax, position in [(left, 45), (right, 1)]:
    point = (position, np.interp(45, angles, heights))
    ax.plot(*point, "ko")
    ax.annotate("start", point, xytext=(8, -4), textcoords="offset points")
left.set(xlabel="angle of the first axis (degrees)", xticks=range(0, 181, 45))
left.set_ylabel("variance along the first axis")
right.set(xlabel="t, the tangent of that angle", xlim=(-20, 20), xticks=range(-15, 16, 5))
figure(
    "Figure 2.2. The same objective function in two parametrisations, drawn solid for angles below "
    "90° and dashed above. On the left, the path uphill from the start leads through 90° to the "
    "maximum. On the right, that path runs off to infinity, and the maximum lies at a negative t."
)

# %% [markdown]
# The optimiser went uphill, as it should, until the curve was so flat that its test for convergence was satisfied. It then *reported success* at a wrong answer.
#
# The remedy is to change $P$ when the entries of $L$ become large. In each column, `linalg.lu` moves the entry of largest absolute value to the diagonal, and divides those below by it. This is called *partial pivoting*, and it ensures that `decompose` returns an $L$ whose entries all lie between −1 and 1. So `cb.plr.minimize` decomposes the current $Q$ afresh whenever an entry exceeds 2 in absolute value, and continues from there. This safeguard is our addition to the paper's method.
#
# Bagnato and Punzo keep $P$ fixed, and they have a good defence. The CPC likelihood doesn't depend on the order of the axes, and with any one $P$ we can reach every set of axes *in some order*. In our example, a first axis at 110° and a second at 20° are the same pair as a first axis at 20° and a second at 110°. Let's check both remedies. For the second, we minimise the product of the two variances, which is what the CPC criterion does for a single group.


# %%
def product_of_variances(t):
    Q = compose(np.eye(2), t)
    return np.diag(Q.T @ tilted @ Q).prod()


changing_P = cb.plr.minimize(minus_variance, compose(np.eye(2), [1.0]))
print(f"Changing P as needed, the first axis reaches {first_angle(changing_P.x):.1f}°")

unordered = optimize.minimize(product_of_variances, [1.0])
final_angle = first_angle(compose(np.eye(2), unordered.x))
print(f"With P fixed and the order ignored, the first axis reaches {final_angle:.1f}°")

# %% [markdown]
# Both searches find the axes of the ellipse. A fixed $P$ is thus mainly a danger when the order of the axes matters to the objective function.
#
# ## The leptokurtic-normal distribution
#
# Now that we can optimise over axes, we need a distribution with heavier tails. The paper has *mild outliers* in mind. These are true members of the group that lie somewhat further out than the normal distribution would allow, and it is natural to treat them by changing the model. They are to be distinguished from *gross errors*, such as a misplaced decimal point, which can lie arbitrarily far out.
#
# We first need a measure of the weight of the tails. Let $y$ be the squared Mahalanobis distance of an observation from the mean. Its expectation is $p$ for every distribution, and so tells us nothing about the tails. Mardia (1970) therefore defined the multivariate *kurtosis* as the next moment, $\mathrm{E}\,y^2$. For normal data, $y$ has the $\chi^2_p$ distribution, whose first four moments are
#
# $$\begin{aligned} \mathrm{E}\,y &= p, & \mathrm{E}\,y^3 &= p(p+2)(p+4), \\ \mathrm{E}\,y^2 &= p(p+2), & \mathrm{E}\,y^4 &= p(p+2)(p+4)(p+6). \end{aligned}$$
#
# The *excess kurtosis* of a distribution is $\beta = \mathrm{E}\,y^2 - p(p+2)$, the amount by which its kurtosis exceeds that of the normal. A distribution with $\beta > 0$ is called *leptokurtic*.
#
# Our aim is a density with a given excess kurtosis $\beta$, and with the same mean and covariance matrix as the normal density $\varphi$. We try multiplying $\varphi$ by a factor $1 + \beta g(y)$, where $g(y) = c\,(y^2 + ay + b)$ is a quadratic. The new density still depends on $x$ only through $y$, so it is constant on the same ellipses. Such a distribution is called *elliptical*, or elliptically symmetric. By symmetry its mean is unchanged, and its covariance matrix is still a multiple of $\Sigma$. The multiple is the new expectation of $y/p$, so we keep the covariance matrix if we keep the expectation of $y$.
#
# Three conditions determine the three coefficients. The new expectation of any function of $y$ is the normal expectation of that function times $1 + \beta g$. So in what follows $\mathrm{E}$ refers to the normal distribution, and we can use the moments above.
#
# 1. The density must integrate to 1. This requires $\mathrm{E}\,g = 0$, or $p(p+2) + ap + b = 0$.
# 2. The expectation of $y$ must remain $p$. This requires $\mathrm{E}\,yg = 0$, or $(p+2)(p+4) + a(p+2) + b = 0$. Together with the first condition, it gives $a = -2(p+2)$ and $b = p(p+2)$.
# 3. The kurtosis must increase by $\beta$. This requires $\mathrm{E}\,y^2 g = 1$. With our values of $a$ and $b$ the left side is $8p(p+2)\,c$, which determines $c$.
#
# The result is the *leptokurtic-normal* density of Bagnato, Punzo and Zoia (2017):
#
# $$f(x) = \varphi(x)\,\big[ 1 + \beta g(y) \big], \qquad g(y) = \frac{y^2 - 2(p+2)\,y + p(p+2)}{8p(p+2)}. \tag{2.2}$$
#
# Its parameters are simply the mean, the covariance matrix and the excess kurtosis, and with $\beta = 0$ it is the normal density. In the code we work with the scores on the principal axes, since $y$ is then just a sum of squared scores divided by variances. We check the moments on a large sample.


# %%
def g(y, p):
    return (y**2 - 2 * (p + 2) * y + p * (p + 2)) / (8 * p * (p + 2))


def log_density(scores, variances, beta):
    """The logarithm of (2.2), for each row of scores."""
    p = len(variances)
    y = np.sum(scores**2 / variances, axis=1)
    log_normal = -(p * np.log(2 * np.pi) + np.log(variances).sum() + y) / 2
    return log_normal + np.log(1 + beta * g(y, p))


distribution = cb.leptokurtic_normal(np.zeros(2), np.eye(2), beta=4)
x = distribution.rvs(200_000, rng=seed)
assert np.allclose(np.exp(log_density(x, np.ones(2), beta=4)), distribution.pdf(x))
y = np.sum(x**2, axis=1)
print("In 200,000 draws with β = 4, the variances are", x.var(axis=0).round(2))
print(f"and the excess kurtosis is {np.mean(y**2) - 8:.1f}")

# %% [markdown]
# ### How it treats outliers
#
# Why should this density make our estimates less sensitive to outliers? An observation enters the likelihood only through its squared distance $y$. In the normal log-density, $y$ has the coefficient $-1/2$. In the logarithm of (2.2), the derivative with respect to $y$ is $-w(y)/2$, where
#
# $$w(y) = 1 - \frac{2\beta}{1 + \beta g(y)}\,\frac{dg}{dy}.$$
#
# By the chain rule, the likelihood equations for the mean and the covariance matrix are therefore those of the normal distribution, except that each observation counts with the *weight* $w(y)$. Let's draw the density and the weight against the distance from the mean.


# %%
def weight(y, p, beta):
    slope = (y - p - 2) / (4 * p * (p + 2))  # the derivative of g
    return 1 - 2 * beta * slope / (1 + beta * g(y, p))


radii = np.linspace(0, 5, 400)
ray = np.column_stack([radii, np.zeros_like(radii)])

# %%
_, (left, middle, right) = plt.subplots(1, 3, figsize=(9.5, 3.2))
long_radii = np.linspace(0, 10, 400)
for beta, style in {0: ":", 4: "--", 6.4: "-"}.items():
    density = np.exp(log_density(ray, np.ones(2), beta))
    left.plot(radii, density, style, label=f"β = {beta}")
    middle.plot(radii, density, style)
    right.plot(long_radii, weight(long_radii**2, 2, beta), style)
left.set(xlabel="Mahalanobis distance", ylabel="density")
middle.set(xlabel="Mahalanobis distance", ylabel="density (logarithmic scale)", yscale="log")
right.set(xlabel="Mahalanobis distance", ylabel="weight of an observation", xticks=range(0, 11, 2))
right.axhline(0, color="0.8", linewidth=1, zorder=0)
left.legend()
figure(
    "Figure 2.3. The leptokurtic-normal distribution for p = 2, where β = 0 is the normal. Left: "
    "as β grows, probability moves from intermediate distances to the centre and the tails. "
    "Middle: the logarithmic scale shows the tails, and a second mode at β = 6.4. Right: "
    "observations at a distance of 2 to 4 are downweighted most, and distant ones hardly at all."
)

# %% [markdown]
# The right panel shows both the strength of the model and its limit. Observations near the centre get a weight above 1 and mild outliers one below 1, and in this sense the estimates are *robust* against them. But the weight returns to 1 as the distance grows, because a polynomial factor can't compete with $e^{-y/2}$. A gross error therefore does about as much harm as it does under the normal model. [Chapter 6](06_robust_tests.ipynb) has methods for that case.
#
# The excess kurtosis can't be arbitrarily large. The quadratic $g$ has its minimum at $y = p + 2$, where the factor $1 + \beta g$ equals $1 - \beta/(4p)$. Since a density can't be negative, we need $\beta \le 4p$. The paper adds a second bound, which is meant to keep the density *unimodal*, with a single peak at the mean. The two bounds together give
#
# $$0 \le \beta \le \beta_{\max} = \min\big(4p,\ 4p(p+2)/5\big).$$
#
# The library uses the same range. For $p = 2$ it gives $\beta_{\max} = 6.4$, and the middle panel shows that this is too large to prevent a second mode. Where the density rises toward that mode, the weight is even negative. You will find the correct bound in exercise 2.
#
# ## Leptokurtic-normal common principal components
#
# We can now put the two halves of the chapter together. In the *LN-CPC model*, group $h$ has a leptokurtic-normal distribution with mean $\mu_h$, covariance matrix $Q \Lambda_h Q'$ and excess kurtosis $\beta_h$. The squared distance of its $i$th observation is
#
# $$y_{hi} = \sum_j \frac{\big(u_j'(x_{hi} - \mu_h)\big)^2}{\lambda_{hj}}.$$
#
# Adding up the logarithms of (2.2), and dropping a constant, we obtain the log-likelihood
#
# $$\begin{aligned} \ell = {} & -\frac12 \sum_h \Big[ n_h \sum_j \log \lambda_{hj} + \sum_i y_{hi} \Big] \\ & + \sum_h \sum_i \log\big[ 1 + \beta_h\, g(y_{hi}) \big]. \end{aligned} \tag{2.3}$$
#
# The first line is the normal log-likelihood. In chapter 1 we reduced its sum over the observations to a trace, so that only the sample covariance matrices remained. The logarithms in the second line allow no such reduction. We can't profile out the means or the variances in closed form either, and so we hand *all* the parameters to the optimiser, each in an unconstrained form.
#
# | parameter | constraint | unconstrained form |
# | --- | --- | --- |
# | the axes $Q$ | orthogonal | the entries below the diagonal of $L$ |
# | the means $\mu_h$ | none | their differences from the sample means |
# | the variances $\lambda_{hj}$ | positive | $\log \lambda_{hj}$ |
# | the excess kurtoses $\beta_h$ | between 0 and $\beta_{\max}$ | the *logit*, $\log\big(\beta_h / (\beta_{\max} - \beta_h)\big)$ |
#
# The function below transforms a vector of unconstrained parameters back, and returns $-\ell$. We take $P$ from the axes of the normal CPC fit.

# %%
p = len(columns)
n_angles = p * (p - 1) // 2
beta_max = cb.leptokurtic_normal.beta_max(p)
normal_axes = cb.fit(notes, "CPC", rng=seed).orientations[0]
P, entries, _ = decompose(normal_axes)


def minus_loglik(parameters):
    """The entries of L come first, and then 2p + 1 parameters for each of the two groups."""
    Q = compose(P, parameters[:n_angles])
    total = 0
    for x, group_parameters in zip(notes.data, np.split(parameters[n_angles:], 2)):
        mean = x.mean(axis=0) + group_parameters[:p]
        variances = np.exp(group_parameters[p : 2 * p])
        beta = beta_max * special.expit(group_parameters[-1])  # expit inverts the logit
        total -= log_density((x - mean) @ Q, variances, beta).sum()
    return total


# %% [markdown]
# We start from the normal fit, with a small excess kurtosis in each group.

# %%
starting_values = list(entries)
for x in notes.data:
    log_variances = np.log(np.var(x @ normal_axes, axis=0))
    starting_values += [*np.zeros(p), *log_variances, -2]
by_hand = optimize.minimize(minus_loglik, starting_values, method="L-BFGS-B")

leptokurtic = cb.fit_leptokurtic(notes, rng=seed)
if columns == ["left", "right"]:  # with other variables, one start may end at a local maximum
    assert np.isclose(-by_hand.fun, leptokurtic.loglik, atol=1e-3)
print(f"The log-likelihood is {-by_hand.fun:.3f} by hand, {leptokurtic.loglik:.3f} by the library")

# %% [markdown]
# This is essentially the paper's recipe, which it calls transformation and back-transformation. It differs from ours in two details. First, its starting axes come from the pooled covariance matrix (Krzanowski 1984), and each $\beta_h$ starts at the excess kurtosis of the sample, moved into the permitted range if necessary. Second, it runs two optimisers and keeps the better result, since either may fail to converge. One is the *Nelder–Mead* method, which needs no derivatives, and the other is *BFGS*, which approximates the second derivatives from successive gradients.
#
# You can follow that recipe with `method="paper"`. By default, `cb.fit_leptokurtic` uses the exact gradient and several starting values, and it lets $\beta$ reach its bounds, which a logit never does.
#
# ### Are the heavy tails needed?
#
# We now have two choices to make. The distribution may be normal (N) or leptokurtic-normal (LN), and the principal components may be common (CPC) or separate for each group (PC). This gives four models, which the paper calls N-CPC, LN-CPC, N-PC and LN-PC.
#
# One call fits them all. Its first table compares them by AIC, which we met in chapter 1, and by the *Bayesian information criterion* (BIC) of Schwarz (1978). BIC raises the penalty for each parameter from 2 to $\log N$, or 5.3 for our 200 notes, and so leans toward simpler models. The second table has a likelihood ratio test for each pair of nested models.

# %%
comparison = cb.compare_leptokurtic(notes, rng=seed)
book.keep("bank_note_models", comparison.table)
book.keep("bank_note_betas", list(leptokurtic.betas))
comparison

# %% [markdown]
# To test for heavy tails, use N-PC against LN-PC, since neither of these models assumes anything about the axes. The test of N-CPC against LN-CPC is less safe. If the axes are not really common, the fitted ellipses are wrong, some observations seem too far out, and the lack of fit is mistaken for heavy tails. You can see this happen with `columns = ["top", "bottom"]`.
#
# The tests of normality have a further complication, which the column `boundary` points out. Wilks' theorem assumes that the true parameter lies in the interior of its range, but $\beta = 0$ is on the boundary. In about half of all large normal samples, the likelihood would be highest at a negative $\beta$. The estimate then stops at zero, and that group contributes nothing to LR. In the other half, it contributes a $\chi^2_1$ variable as usual.
#
# With two independent groups, neither contributes with probability 1/4, exactly one does with probability 1/2, and both do with probability 1/4. The asymptotic null distribution is thus a mixture of $\chi^2$ distributions with 0, 1 and 2 degrees of freedom. Such a mixture is called a *chi-bar-squared distribution*, $\bar\chi^2$ (see Self and Liang 1987). For a positive LR, the p-value is
#
# $$\tfrac12 \Pr(\chi^2_1 > \mathrm{LR}) + \tfrac14 \Pr(\chi^2_2 > \mathrm{LR}). \tag{2.4}$$
#
# For this test, the paper and the table above use $\chi^2_2$ alone. Their p-values are too large, so that the test is *conservative*: it rejects a true hypothesis less often than α.
#
# Let's apply (2.4) to the bank notes. We also make a *sensitivity analysis*, by repeating the fits without the outliers that are marked in Figure 2.1.


# %%
def normality_pvalue(models):
    """Equation (2.4), for the test of N-PC against LN-PC."""
    statistic = models.tests.loc[("N-PC", "LN-PC"), "lr"]
    if statistic < 1e-6:  # both estimates of β are zero
        return 1.0
    return stats.chi2.sf(statistic, 1) / 2 + stats.chi2.sf(statistic, 2) / 4


without_outliers = cb.compare_leptokurtic(cb.Groups.from_arrays(other_notes), rng=seed)


# %% tags=["folded"]
def decision(pvalue):
    if pvalue <= alpha:
        return f"rejected (p = {pvalue:.2g})"
    return f"not rejected (p = {pvalue:.2g})"


def degrees_from_normal_fit(axes):
    """The angle between the first axis of the normal CPC fit and the nearest of these axes."""
    cosine = np.abs(axes.T @ normal_axes[:, 0]).max()
    return np.degrees(np.arccos(min(cosine, 1)))


axes_pvalue = comparison.tests.loc[("LN-CPC", "LN-PC"), "pvalue"]
angle_without_outliers = degrees_from_normal_fit(without_outliers.fits["N-CPC"].orientations[0])
say(
    f"At α = {alpha}, normality is {decision(normality_pvalue(comparison))}. Allowing for heavy "
    f"tails, the hypothesis of common axes is {decision(axes_pvalue)}. The first common axis of "
    f"LN-CPC lies {degrees_from_normal_fit(leptokurtic.axes[0]):.1f}° from that of N-CPC.",
    f"Without the outliers ({n_outliers} of 200), normality is "
    f"{decision(normality_pvalue(without_outliers))}, and the first common axis of N-CPC moves by "
    f"{angle_without_outliers:.1f}°.",
)
loadings = pd.DataFrame(leptokurtic.axes[0], columns, [f"CPC{j + 1}" for j in range(p)])
show(loadings, "Table 2.1. The estimated common axes of the bank notes under LN-CPC.")
if axes_pvalue <= alpha:
    say("Since the model is rejected, these axes are only a compromise between the two groups.")

# %% [markdown]
# For the default variables and level, the genuine and the forged notes appear to share their axes. The first axis measures the overall height of a note, and the second the difference between its two edges.
#
# The evidence for heavy tails, however, rests on the two marked notes, and it disappears when we leave them out. Even with them, AIC prefers heavy tails and BIC does not. And since the axes of the two fits are practically the same, the choice of distribution doesn't affect our conclusion. In chapter 3 we meet data for which they move the axes by several degrees.
#
# ## What to conclude
#
# - The PLR decomposition turns an optimisation over orthogonal matrices into an unconstrained one. To fit a new model that involves axes, we need only write down its likelihood.
# - The optimiser makes a local search, and its report of success means only that it has stopped. Choose good starting values, and try more than one. Exercise 5 shows a further way to miss the optimum.
# - The leptokurtic-normal distribution downweights mild outliers, but gives no protection against gross errors.
# - The hypothesis of normality, $\beta = 0$, lies on the boundary of the permitted range, so its likelihood ratio statistic has a chi-bar-squared null distribution.
# - When $\beta$ is near $\beta_{\max}$ the density has a trough (Figure 2.3), which can give the likelihood several local maxima (exercise 2). Take an estimate on that bound as a warning that the model may not suit the data.
#
# ## Exercises
#
# **1. Derive** the matrices $P$, $L$ and $D$ for the rotation by 90°, $Q = \begin{pmatrix} 0 & -1 \\ 1 & 0 \end{pmatrix}$. Why is $P = I$ impossible? Check that the determinant of $Q$ is the product of those of $P$ and $D$.

# %% [markdown] tags=["solution"]
# **Solution.** With $P = I$, the first column of $Q$ would be a multiple of $(1, t)$, and so could not begin with 0. If we exchange the rows of $Q$, we get $\operatorname{diag}(1, -1)$, which is already upper triangular. Thus $P$ exchanges the two rows, $L = I$, and $U = D = \operatorname{diag}(1, -1)$. The product of the determinants is $|P|\,|D| = (-1)(-1) = 1$, as it should be for a rotation.

# %% [markdown]
# **2. Derive** the condition for unimodality. By differentiating with respect to $y$, show that the density (2.2) never increases with the distance from the mean if and only if $\beta \le 4p(p+2)/(p+4)$. Then take $p = 3$ and $\beta = \beta_{\max} = 12$. Where is the density zero, and what does that do to the likelihood?

# %% [markdown] tags=["solution"]
# **Solution.** The density is proportional to $e^{-y/2}(1 + \beta g)$, whose derivative is $-\tfrac12 e^{-y/2}\,[1 + \beta\,(g - 2\,dg/dy)]$. We need the expression in square brackets to be at least zero for all $y$. Now
#
# $$g - 2\,\frac{dg}{dy} = \frac{y^2 - 2(p+4)\,y + (p+2)(p+4)}{8p(p+2)}.$$
#
# The numerator is smallest at $y = p + 4$, where it equals $-2(p+4)$. The condition is therefore $2\beta(p+4) \le 8p(p+2)$, which is the stated bound. It is also the condition for the weight $w(y)$ never to be negative.
#
# For $p = 3$ and $\beta = 12$, the factor $1 + \beta g$ is zero at $y = p + 2 = 5$. The log-likelihood is then $-\infty$ whenever an observation lies on the ellipsoid $y = 5$. As the parameters change, this ellipsoid can't cross an observation without passing through such a point, and so the likelihood breaks up into many regions, each with its own local maximum.

# %% [markdown]
# **3. Implement** another parametrisation of orthogonal matrices, the *Cayley transform*. Let $K$ be a *skew-symmetric* matrix, which means that $K' = -K$, and put the unconstrained parameters below its diagonal in the order that `compose` uses. Return the matrix $Q$ that solves $Q - I = K(Q + I)$. It is always orthogonal.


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
# Solution.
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
# **4. Implement** PCA without an eigenvalue routine. The principal axes of $S$ maximise $\sum_j c_j\, u_j' S u_j$ for any decreasing coefficients $c_j$, since these reward putting as much variance as possible on the first axes. Use $c = (p, \dots, 2, 1)$, and return the variances along the axes that you find.


# %% tags=["starter"]
def principal_variances(S):
    # Give cb.plr.minimize a function of Q, and start it at the identity matrix.
    return None


# %% tags=["check"]
book.check(
    principal_variances(iris.covariances[2]),
    [0.68135, 0.10442, 0.05125, 0.03358],
    hint="The optimiser minimises, and you want a maximum. The axes are the columns of Q.",
    atol=1e-4,
)


# %% tags=["solution"]
# Solution.
def principal_variances(S):
    coefficients = np.arange(len(S), 0, -1)

    def objective(Q):
        return -coefficients @ np.diag(Q.T @ S @ Q)

    Q = cb.plr.minimize(objective, np.eye(len(S))).x
    return np.diag(Q.T @ S @ Q)


# %% tags=["hidden-test"]
S = np.array([[2.0, 1.0, 0.5], [1.0, 5.0, -1.0], [0.5, -1.0, 3.0]])
np.testing.assert_allclose(principal_variances(S), np.linalg.eigvalsh(S)[::-1], rtol=1e-3)

# %% [markdown]
# The next exercise concerns a problem in which the signs of the columns matter. The *orthogonal Procrustes problem* asks for the orthogonal $Q$ that best maps one set of points $X$ onto another set $Y$, by minimising the sum of squares of $XQ - Y$. SciPy has an exact solution, against which we can check our search. We make $Y$ by rotating $X$, or by rotating and reflecting it, and add a little noise. We then search from two starting matrices. The optional argument `jac` is the gradient with respect to the entries of $Q$, calculated as if they were unconstrained.

# %%
rng = np.random.default_rng(seed)
X = rng.normal(size=(30, 4))
rotated = X @ stats.special_ortho_group.rvs(4, random_state=rng) + 0.1 * rng.normal(size=(30, 4))
reflection = np.diag([1.0, 1.0, 1.0, -1.0])


def procrustes(Y):
    def sum_of_squares(Q):
        return np.sum((X @ Q - Y) ** 2)

    def gradient(Q):
        return 2 * X.T @ (X @ Q - Y)

    return {
        "from determinant 1": cb.plr.minimize(sum_of_squares, np.eye(4), jac=gradient).fun,
        "from determinant −1": cb.plr.minimize(sum_of_squares, reflection, jac=gradient).fun,
        "exact": sum_of_squares(linalg.orthogonal_procrustes(X, Y)[0]),
    }


minima = pd.DataFrame([procrustes(rotated), procrustes(rotated @ reflection)])

# %% tags=["folded"]
show(
    minima.set_axis(["Y is rotated", "Y is rotated and reflected"]),
    "Table 2.2. The sum of squares at which each search stops, and the exact minimum.",
)
# Programs that collect the stored table look its rows up by these labels.
book.keep("procrustes", minima.set_axis(["Y is turned", "Y is turned and mirrored"]))

# %% [markdown]
# **5. Explain** why one search in each row of Table 2.2 fails, even though `cb.plr.minimize` may change $P$. Start from $Q = PLR^{-1}D$, and take determinants. Why can't the same failure occur when we estimate common principal components?

# %% [markdown] tags=["solution"]
# **Solution.** An orthogonal matrix has determinant 1 or −1. Since $|L| = 1$ and $|R| > 0$, the sign is that of $|P|\,|D|$, and no change in the entries of $L$ can alter it. Choosing a new $P$ doesn't help, because the search then continues from the same $Q$. So **the search keeps the determinant of its starting matrix**, and can never pass from a rotation to a reflection.
#
# The CPC likelihood is unchanged when we reverse the sign of an axis, which reverses the sign of the determinant. Its maximum is therefore attained with either determinant. For problems in which the signs matter, give `cb.plr.minimize` the option `both_determinants=True`.

# %% [markdown]
# **6. Investigate** how precisely 100 observations determine $\beta$. Draw 15 pairs of groups with $p = 2$ and $\beta = 2$, by passing `distribution="leptokurtic2"` to `cb.simulate.sample`, and collect the estimates `cb.fit_leptokurtic(groups).betas`. If the estimates for two real groups differed by 2, would you conclude that their tails differ?

# %% tags=["solution"]
# Solution.
true_covariances = [np.diag([4, 1]), np.diag([2, 1])]
estimates = []
for _ in range(15):
    groups = cb.simulate.sample(true_covariances, [100, 100], distribution="leptokurtic2", rng=rng)
    estimates.extend(cb.fit_leptokurtic(groups).betas)
standard_error = np.std(estimates, ddof=1)
say(
    f"The 30 estimates have a mean of {np.mean(estimates):.1f} and a standard deviation of "
    f"{standard_error:.1f}. The difference between two independent estimates therefore has a "
    f"standard error of about {np.sqrt(2) * standard_error:.1f}, and it would have to be about "
    "twice as large as that to be evidence that the tails differ. So a difference of 2 "
    f"{'would' if np.sqrt(2) * standard_error < 1 else 'would not'} be convincing."
)

# %% [markdown]
# ## Reading the paper
#
# You can now read Bagnato and Punzo (2021) up to the end of its Section 3.
#
# **Its claims.** The main result is Theorem 2.1, the PLR decomposition, which the authors offer as the counterpart of the Cholesky decomposition for orthogonal matrices. The LN-CPC model is there to illustrate it, and they stress that they are not proposing a new robust method. For normal groups, PLR always gave them the same axes as the Flury–Gautschi algorithm.
#
# **Its assumptions.** The decomposition needs none. The model assumes independent observations from known groups, each with a leptokurtic-normal distribution, so that the groups are elliptical and their outliers are mild.
#
# **Its conclusions.** The authors find that LN-CPC describes two *biometric* data sets, of measurements on animals and people, better than the normal model does. We examine these in chapter 3. They expect the decomposition to simplify maximum likelihood estimation in other models that contain an orthogonal matrix. Among these are the covariance models of [chapter 4](04_closed_test.ipynb), and *discriminant analysis*, which assigns new observations to known groups ([chapter 12](12_after_the_test.ipynb)). Another is *model-based clustering*, in which the groups are unknown and are estimated by fitting a mixture of distributions. Such models are called *parsimonious* when they save parameters, for example by giving the groups common axes.
#
# | in the paper | in this book |
# | --- | --- |
# | $d$ variables | $p$ |
# | group $j$, component $h$, eigenvalue $\lambda_{jh}$ | group $h$, axis $j$, variance $\lambda_{hj}$: the two letters are exchanged |
# | $n$ observations in all | $N$ |
# | $q(y; \beta)$ | $1 + \beta g(y)$ |
# | $\operatorname{tr}(Q \Lambda_j^{-1} Q' S_{ij})$, in its equation (6) | $y_{hi}$; the square in that equation applies to the whole trace |
# | $\tilde\lambda_{jh}$, $\tilde\beta_j$ | the logarithm of a variance, and the logit of an excess kurtosis |
# | $\Psi$, $m$ | all the parameters, and their number, which includes the means |
# | CPCA | common principal component analysis |
# | unconstrained covariance matrices | unrelated matrices, or separate axes (PC) |
#
# | section of the paper | where we cover it |
# | --- | --- |
# | 1. Introduction | "Removing constraints from parameters" |
# | 2. The decomposition, and Appendix A | "The PLR decomposition", with `compose` and `decompose` |
# | 3.1. The normal CPC model | chapter 1 |
# | 3.2. The LN-CPC model, its equations (5) and (6) | our (2.2) and (2.3) |
# | 3.3. Computation | "What a fixed P can miss", and the fit to the bank notes |
# | 4. The four models, and the applications | "Are the heavy tails needed?", and chapter 3 |
#
# ## Checking the paper
#
# We checked the version that the journal published online in October 2020. Its numerical results are compared with ours in chapter 3. Four of its theoretical statements need a qualification, although none of them affects its application to common principal components.
#
# **The signs.** Theorem 2.1 states (2.1) for every orthogonal matrix, without the matrix of signs $D$. A counterexample is $\operatorname{diag}(1, -1)$, which has $P = L = I$, so that (2.1) returns the identity matrix. The library's `cb.plr.decompose` therefore returns the signs as well.

# %%
flipped = np.diag([1.0, -1.0])
P, L, signs = cb.plr.decompose(flipped)
assert np.allclose(cb.plr.compose(P, L), np.eye(2))
assert np.allclose(cb.plr.compose(P, L, signs), flipped)

# %% [markdown]
# **Uniqueness.** The paper describes the correspondence between $Q$ and $L$ as one-to-one. That is so only when $P$ and the signs are held fixed, as our example with $t = 3/4$ and $t = 4/3$ showed.
#
# **The role of P.** The paper says that $P$ affects only the order of the columns of $Q$. But $P$ multiplies from the left, so it reorders the *rows*, which belong to the variables. For the same $L$, a different $P$ generally gives different axes. What is true, and what the paper's method needs, is that any fixed $P$ reaches every set of axes in some order.

# %%
unpermuted = compose(np.eye(2), [0.75])
permuted = compose(exchange, [0.75])
assert np.allclose(permuted, unpermuted[::-1])  # the rows are exchanged
print(f"With t = 0.75 and P = I, the first axis is at {first_angle(unpermuted):.1f}°")
print(f"With the other P it is at {first_angle(permuted):.1f}°, which is not 90° away")

# %% [markdown]
# **Unimodality.** The bound $\beta \le 4p(p+2)/5$ is said to guarantee a unimodal density. By exercise 2, the correct bound is $4p(p+2)/(p+4)$, and the two agree only for $p = 1$. We keep the paper's $\beta_{\max}$ all the same, so that our fits can be compared with its own. Here is a numerical check for $p = 2$, where the correct bound is 5.33.


# %%
def is_unimodal(beta):
    log_densities = log_density(ray, np.ones(2), beta)
    return bool(np.all(np.diff(log_densities) <= 0))


bound = 4 * 2 * (2 + 2) / (2 + 4)
assert is_unimodal(bound - 0.01) and not is_unimodal(bound + 0.01)
for beta in (bound - 0.01, bound + 0.01, 6.4):
    print(f"β = {beta:.2f}: {'unimodal' if is_unimodal(beta) else 'not unimodal'}")

# %% [markdown]
# ## Further reading
#
# PLR is not the only unconstrained parametrisation of orthogonal matrices. Khuri and Good (1989) review earlier ones, for statisticians. Bagnato, Punzo and Zoia (2017) develop the leptokurtic-normal distribution, and apply it to model-based clustering.
#
# ## References
#
# - Bagnato, L. and Punzo, A. (2021). Unconstrained representation of orthogonal matrices with application to common principal components. *Computational Statistics* 36, 1177–1195.
# - Bagnato, L., Punzo, A. and Zoia, M. G. (2017). The multivariate leptokurtic-normal distribution and its application in model-based clustering. *Canadian Journal of Statistics* 45, 95–119.
# - Flury, B. and Riedwyl, H. (1988). *Multivariate Statistics: A Practical Approach*. Chapman & Hall.
# - Khuri, A. I. and Good, I. J. (1989). The parameterization of orthogonal matrices: a review mainly for statisticians. *South African Statistical Journal* 23, 231–250.
# - Krzanowski, W. J. (1984). Principal component analysis in the presence of group structure. *Applied Statistics* 33, 164–168.
# - Mardia, K. V. (1970). Measures of multivariate skewness and kurtosis with applications. *Biometrika* 57, 519–530.
# - Schwarz, G. (1978). Estimating the dimension of a model. *Annals of Statistics* 6, 461–464.
# - Self, S. G. and Liang, K.-Y. (1987). Asymptotic properties of maximum likelihood estimators and likelihood ratio tests under nonstandard conditions. *Journal of the American Statistical Association* 82, 605–610.
