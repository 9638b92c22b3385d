# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. Common principal components
#
# Suppose that several groups have been measured on the same variables. We usually begin by comparing their means. This book is about the next question: **do the groups also vary in different ways, and if so, how?** A biologist asks it to learn whether two species grow alike. A statistician asks it before a linear discriminant analysis or a multivariate analysis of variance, both of which assume that the groups have one covariance matrix.
#
# The classical answer is a test of equality, which can only say yes or no. In this chapter we study the models that lie between equal and completely unrelated covariance matrices. You will learn to
#
# - derive the likelihood ratio test for a model of several covariance matrices,
# - fit one set of principal axes to all groups, and find their standard errors, and
# - choose among the models of Flury's hierarchy.
#
# We assume that you know principal component analysis (PCA) and the idea of a likelihood ratio test.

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
alpha = 0.05  # the significance level of every test
replications = 100  # simulated samples that check the standard errors
seed = 0

# %% [markdown]
# Our data are the lengths and widths of the sepals and petals of 50 flowers from each of three species of iris (Fisher 1936). We put them into a `cb.Groups` object, whose attribute `.data` holds one array for each group, with an observation in each row. The helpers `say`, `show` and `figure` only display results, and `book.keep` stores a result in the notebook.

# %%
flowers = cb.datasets.load("iris")
iris = cb.Groups.from_frame(flowers, by="species")

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(8.5, 4.4), width_ratios=[1, 1.15])
lengths = ["sepal_length", "petal_length"]
cb.plots.ellipses(iris, variables=lengths, unit="cm", legend=False, ax=left)
cb.plots.ellipses(iris, variables=lengths, unit="cm", centred=True, ax=right)
figure(
    "Figure 1.1. Two of the four measurements. On the right, each species has been centred at its "
    "mean, so that only the covariance matrices differ. The ellipses of versicolor and virginica "
    "point in the same direction, while that of setosa is smaller and closer to horizontal. The "
    "thin line in each ellipse is its longest axis."
)

# %% [markdown]
# The right panel suggests that "equal or not" is too coarse a question. Versicolor and virginica seem to have something in common that setosa lacks. To test such an impression, we must first say how the ellipses are related to the covariance matrices.
#
# ## A covariance matrix is an ellipse
#
# We use the following notation throughout the book.
#
# | symbol | meaning |
# | --- | --- |
# | $k$, $h$ | the number of groups, and the index of a group |
# | $p$; $j$, $l$ | the number of variables; indices of variables or axes |
# | $n_h$, $N$, $m_h$ | the sample size of group $h$; the total sample size; $m_h = n_h - 1$ |
# | $\Sigma_h$ | the population covariance matrix of group $h$ |
# | $\tilde S_h$ | its sample covariance matrix, with divisor $m_h$ (`S` in the code) |
# | $Q$, $u_j$ | an orthogonal matrix, and its columns, which we call axes |
# | $\lambda_{hj}$ | the variance of group $h$ along axis $j$ |
# | $A'$, $\lvert A \rvert$, $\operatorname{tr} A$ | the transpose, determinant and trace of a matrix |
#
# PCA rests on the *spectral decomposition*, or eigen decomposition, $\Sigma = Q \Lambda Q'$. The columns $u_j$ of $Q$ are the eigenvectors of $\Sigma$, or *principal axes*, and their entries are called *loadings*. The diagonal matrix $\Lambda$ holds the eigenvalues $\lambda_j$. The coordinate $u_j'(x - \mu)$ of an observation $x$ along an axis is its *score*. Scores on different axes are uncorrelated, and the score on axis $j$ has variance $\lambda_j$.
#
# If we divide each score by its standard deviation and add up the squares, we obtain the squared *Mahalanobis distance* of $x$ from the mean $\mu$:
#
# $$y = (x - \mu)' \Sigma^{-1} (x - \mu) = \sum_j \frac{\big(u_j'(x - \mu)\big)^2}{\lambda_j}. \tag{1.1}$$
#
# For a fixed value of $y$, this is the equation of an ellipse, or of an ellipsoid if $p > 2$. Its axes point along the $u_j$, and their half-lengths are $\sqrt{y \lambda_j}$. For normal data, the sum in (1.1) consists of $p$ independent squared standard normal variables, so $y$ has the $\chi^2_p$ distribution. We draw our ellipses at the 95th percentile of that distribution, and each should therefore contain about 95% of its group. Let's check this with all four measurements.

# %%
for name, x in zip(iris.names, iris.data):
    residuals = x - x.mean(axis=0)
    precision = np.linalg.inv(np.cov(x.T))
    y = np.array([residual @ precision @ residual for residual in residuals])
    inside = np.sum(y < stats.chi2.ppf(0.95, df=4))
    print(f"{name}: {inside} of {len(x)} flowers lie inside the 95% ellipsoid")

# %% [markdown]
# ## The likelihood of a covariance matrix
#
# We shall fit all our models by *maximum likelihood*, assuming that the observations are independent and multivariate normal. The aim of this section is to reduce the likelihood to a short expression that involves only the sample covariance matrices.
#
# Start with one group of $n$ observations. The normal density is $(2\pi)^{-p/2} |\Sigma|^{-1/2} e^{-y/2}$, so the log-likelihood $\ell$ satisfies
#
# $$-2 \ell = np \log 2\pi + n \log|\Sigma| + \sum_i (x_i - \mu)' \Sigma^{-1} (x_i - \mu).$$
#
# We simplify the sum in two steps. First, write $x_i - \mu = e_i + (\bar x - \mu)$, where $e_i = x_i - \bar x$ is the residual. The residuals add up to zero, so the cross terms vanish when we expand the product. Second, a number is its own trace, and the factors inside a trace may be permuted cyclically, so that $e_i' \Sigma^{-1} e_i = \operatorname{tr}(\Sigma^{-1} e_i e_i')$. By the definition of the sample covariance matrix, $\sum_i e_i e_i' = m \tilde S$ with $m = n - 1$. Therefore
#
# $$\begin{aligned} -2 \ell = {} & np \log 2\pi + n \log|\Sigma| + m \operatorname{tr}(\Sigma^{-1} \tilde S) \\ & + n (\bar x - \mu)' \Sigma^{-1} (\bar x - \mu). \end{aligned} \tag{1.2}$$
#
# ### Removing the mean
#
# For our question the mean is a *nuisance parameter*: it is part of the model, but we have no interest in it. One way to remove such a parameter is to replace it by the value that maximises the likelihood for given values of the others. The result is called the *profile likelihood*. The last term of (1.2) is never negative, and it is zero at $\mu = \bar x$ whatever $\Sigma$ may be. So profiling simply deletes that term, and the data then enter only through $\tilde S$. We can confirm this by adding up the log-densities of the 50 setosa flowers.

# %%
x = iris.data[0]
n, p = x.shape
Sigma = np.diag([0.1, 0.2, 0.03, 0.01])  # any covariance matrix will do

trace = np.trace(np.linalg.inv(Sigma) @ np.cov(x.T))
by_formula = n * p * np.log(2 * np.pi) + n * np.log(np.linalg.det(Sigma)) + (n - 1) * trace
by_density = -2 * stats.multivariate_normal(x.mean(axis=0), Sigma).logpdf(x).sum()
assert np.isclose(by_formula, by_density)
print(f"−2ℓ for setosa: {by_formula:.3f} from S, and {by_density:.3f} from the 50 observations")

# %% [markdown]
# ### The Wishart likelihood
#
# The profile likelihood has a small flaw. It treats $\bar x$ as if it were the true mean, and so it counts $n$ independent residuals where there are only $n - 1$. Think of a sample of two. Its residuals are $\pm (x_1 - x_2)/2$, so the second tells us nothing new. All that the sample says about $\Sigma$ is contained in the one vector $z = (x_1 - x_2)/\sqrt 2$, which is normal with mean zero and covariance matrix $\Sigma$, and for which $zz' = \tilde S$.
#
# The same holds in general. From $n$ observations we can form $m = n - 1$ *contrasts* $z_1, \dots, z_m$, which are linear combinations whose coefficients add up to zero, so that the mean cancels. If we choose the vectors of coefficients to be orthonormal, then the $z_i$ are independent, have the distribution $N(0, \Sigma)$, and satisfy $\sum_i z_i z_i' = m \tilde S$. The distribution of such a sum is the *Wishart distribution* with $m$ degrees of freedom. It is the multivariate version of the familiar fact that $m s^2 / \sigma^2$ is $\chi^2_m$.
#
# The $z_i$ have a known mean, so their likelihood contains no nuisance parameter. Repeating the steps that led to (1.2), we find that their $-2\ell$ is a constant plus $m \log|\Sigma| + m \operatorname{tr}(\Sigma^{-1} \tilde S)$. This is the *Wishart likelihood*, and maximising it is known as restricted maximum likelihood (REML). It differs from the profile likelihood only in having $m$ in front of the logarithm in place of $n$.
#
# Our $k$ groups are independent, so their log-likelihoods add. If we drop the constant, $-2\ell$ becomes
#
# $$F(\Sigma_1, \dots, \Sigma_k) = \sum_h m_h \Big[ \log|\Sigma_h| + \operatorname{tr}(\Sigma_h^{-1} \tilde S_h) \Big]. \tag{1.3}$$
#
# **The maximum likelihood estimates under a model are the matrices that minimise $F$, among those that the model allows.** The two terms in the bracket pull in opposite directions. The determinant grows with the volume of the ellipsoid, so the first term favours a small ellipsoid. The trace is in effect the average squared Mahalanobis distance of the observations, so the second term favours an ellipsoid that is large enough to cover them.
#
# This chapter uses the Wishart likelihood, as Box and Flury do. The two papers that we study in chapters 2 to 5 use the profile likelihood, with $n_h$ both as the weight and as the divisor of the sample covariance matrix. For iris, their test statistics are therefore 50/49 times ours.
#
# ## The likelihood ratio test
#
# To test a model, we compare its fit with that of the *unrestricted* model, in which every group has a covariance matrix of its own. Flury calls such matrices *unrelated*. To fit this model, we minimise each bracket in (1.3) separately, so we can drop the index $h$. Let $a_1, \dots, a_p$ be the eigenvalues of $\Sigma^{-1} \tilde S$, which are positive. Their sum is the trace, and their product is $|\tilde S|/|\Sigma|$, so
#
# $$\log|\Sigma| + \operatorname{tr}(\Sigma^{-1} \tilde S) = \log|\tilde S| + p + \sum_j (a_j - 1 - \log a_j).$$
#
# The function $a - 1 - \log a$ is zero at $a = 1$ and positive everywhere else. The minimum is therefore reached when every $a_j$ is 1, that is, when $\Sigma = \tilde S$. As we would hope, the unrestricted estimate is the sample covariance matrix.
#
# A restricted model, with estimates $\hat\Sigma_h$, can't fit better than this. The amount by which its $F$ is larger is twice the loss in log-likelihood, and is called the *likelihood ratio statistic*:
#
# $$\mathrm{LR} = \sum_h m_h \Big[ \log\frac{|\hat\Sigma_h|}{|\tilde S_h|} + \operatorname{tr}(\hat\Sigma_h^{-1} \tilde S_h) - p \Big].$$
#
# We can simplify this, because every model in this chapter leaves the overall scale free: if it allows the matrices $\hat\Sigma_h$, it also allows $c\,\hat\Sigma_h$ for any $c > 0$. Multiplying a matrix by $c$ multiplies its determinant by $c^p$ and its inverse by $1/c$. As a function of $c$, the criterion is thus
#
# $$F(c) = \text{constant} + \sum_h m_h \Big[ p \log c + \frac{1}{c} \operatorname{tr}(\hat\Sigma_h^{-1} \tilde S_h) \Big].$$
#
# The $\hat\Sigma_h$ already minimise $F$, so no rescaling can improve on them, and the derivative must be zero at $c = 1$. That derivative is $\sum_h m_h [p - \operatorname{tr}(\hat\Sigma_h^{-1} \tilde S_h)]$. So the traces in LR cancel against the $p$'s, not in each group but in the sum, and we are left with
#
# $$\mathrm{LR} = \sum_h m_h \log\frac{|\hat\Sigma_h|}{|\tilde S_h|}. \tag{1.4}$$
#
# In words, LR measures how much larger the ellipsoids must be, on average, if they have to obey the model.
#
# How large is too large? We need the *null distribution* of LR, which is its distribution when the model is true. By *Wilks' theorem* (Wilks 1938), this tends to a $\chi^2$ distribution as the samples grow. The degrees of freedom (df) are the number of parameters of the unrestricted model minus the number of the restricted one. The result is *asymptotic*, so in a finite sample our p-values are approximations.
#
# ### Equal matrices: Box's M
#
# The simplest model says that all the $\Sigma_h$ equal one matrix $\Sigma$, a hypothesis known as *homoscedasticity*. The trace is linear, so (1.3) then has the same form as for a single group whose sample covariance matrix is the *pooled covariance matrix*
#
# $$\bar S = \frac{\sum_h m_h \tilde S_h}{\sum_h m_h}.$$
#
# We have just solved that problem, and the estimate is $\hat\Sigma_h = \bar S$. With this estimate, the statistic (1.4) is known as *Box's M* (Box 1949). A symmetric matrix has $p(p+1)/2$ distinct entries, and the model estimates one such matrix instead of $k$. The test therefore has $(k - 1)\,p(p+1)/2$ degrees of freedom, which is 20 for iris.
#
# In small samples $M$ tends to be larger than a $\chi^2$ variable, so that the test rejects a true hypothesis too often. Box therefore shrinks it, and compares $(1 - b)\,M$ with the $\chi^2$ distribution, where
#
# $$b = \frac{2p^2 + 3p - 1}{6(p+1)(k-1)} \left( \sum_h \frac{1}{m_h} - \frac{1}{\sum_h m_h} \right).$$
#
# The factor is chosen to bring the mean of the statistic close to its degrees of freedom. Such a rescaling is called a *Bartlett correction*, after Bartlett (1937), who gave it for one variable. We return to it in [chapter 8](08_beyond_normality.ipynb). Let's compute both statistics, and compare them with the library's.

# %%
S = [np.cov(x.T) for x in iris.data]
m = iris.sizes - 1
k = len(S)
pooled = np.average(S, axis=0, weights=m)

M = 0
for m_h, S_h in zip(m, S):
    M += m_h * np.log(np.linalg.det(pooled) / np.linalg.det(S_h))
b = (2 * p**2 + 3 * p - 1) / (6 * (p + 1) * (k - 1)) * (np.sum(1 / m) - 1 / np.sum(m))

box = cb.box_m(iris, alpha=alpha)
assert np.isclose(M, box.m)
assert np.isclose((1 - b) * M, box.statistic)
book.keep("box_m", M)
print(f"M = {M:.3f}, and (1 − b) M = {(1 - b) * M:.3f}")
box

# %% [markdown]
# In the library's table, `m` is $M$, `statistic` is the corrected value, and the columns that begin with `f` give Box's second approximation, which uses the F distribution. A $\chi^2$ variable with 20 degrees of freedom seldom exceeds 31, so there is no doubt that the three species have different covariance matrices.
#
# Many analyses stop here, but we have not yet learnt *how* the matrices differ. The next figure shows three quite different situations that lead to the same value of $M$.

# %%
ellipse = cb.simulate.bivariate_covariance  # takes a volume, a ratio of half-axes and an angle
second_groups = {
    "larger": ellipse(2.6, 0.5),
    "more elongated": ellipse(1, 0.192),
    "rotated": ellipse(1, 0.5, 0.73),
}
_, axes = plt.subplots(1, 3, figsize=(8.5, 2.7), sharey=True)
for ax, (name, second_group) in zip(axes, second_groups.items()):
    both = cb.Groups.from_covariances([ellipse(1, 0.5), second_group], sizes=[50, 50])
    cb.plots.ellipses(both, legend=False, ax=ax)
    ax.set(title=f"{name}: M = {cb.box_m(both).m:.0f}", xlim=(-6, 6), ylim=(-4, 4))
    ax.label_outer()
figure(
    "Figure 1.2. Three pairs of groups, with 50 observations in each group, that give the same "
    "value of Box's M. In the first two pairs, the groups still have the same principal axes."
)

# %% [markdown]
# ## Common principal components
#
# In the first two panels the covariance matrices differ, but their eigenvectors don't. Flury (1984) made this into the model of *common principal components* (CPC). All groups have the same principal axes, and each group has its own variances along them:
#
# $$\Sigma_h = Q \Lambda_h Q', \qquad h = 1, \dots, k. \tag{1.5}$$
#
# For the flowers, the model says that the same combinations of traits are uncorrelated in every species, although they may vary more in one species than in another. If it holds, a single PCA describes all the groups, and its axes are estimated from all the data. Here is a small example:
#
# $$\tilde S_1 = \begin{pmatrix} 5 & 3 \\ 3 & 5 \end{pmatrix}, \qquad \tilde S_2 = \begin{pmatrix} 2 & -1 \\ -1 & 2 \end{pmatrix}.$$
#
# Both matrices have eigenvectors in the directions $(1, 1)$ and $(-1, 1)$. The variances in these directions are 8 and 2 in the first group, and 1 and 3 in the second. So CPC holds exactly, even though the groups disagree about which axis is the longer. The model puts no order on the variances.
#
# Real samples never have exactly the same eigenvectors, so we need to estimate $Q$. Our plan is to profile out the variances, which will leave a function of the axes alone. Fix any orthogonal $Q$, and let $D_h = Q' \tilde S_h Q$ be the sample covariance matrix of the scores on its columns. The determinant of $Q \Lambda_h Q'$ is $\prod_j \lambda_{hj}$, and the trace in (1.3) equals $\operatorname{tr}(\Lambda_h^{-1} D_h)$. Hence
#
# $$F = \sum_h m_h \sum_j \Big[ \log \lambda_{hj} + \frac{D_{h,jj}}{\lambda_{hj}} \Big].$$
#
# Each $\lambda_{hj}$ appears in just one term, whose derivative $1/\lambda_{hj} - D_{h,jj}/\lambda_{hj}^2$ is zero at $\lambda_{hj} = D_{h,jj}$. That is, the estimated variance along an axis is the sample variance of the scores on that axis. Substituting these estimates into (1.4) gives
#
# $$\mathrm{LR}(Q) = \sum_h m_h \log\frac{\prod_j D_{h,jj}}{|\tilde S_h|}. \tag{1.6}$$
#
# The $Q$ that minimises this function is the maximum likelihood estimate of the common axes, and the minimum itself is the test statistic for the CPC model.


# %%
def lr_axes(Q, S, m):
    """Equation (1.6), for the axes in the columns of Q."""
    total = 0
    for m_h, S_h in zip(m, S):
        variances = np.diag(Q.T @ S_h @ Q)
        total += m_h * np.log(variances.prod() / np.linalg.det(S_h))
    return total


# %% [markdown]
# With two variables, the axes are fixed by a single angle of rotation, so we can simply evaluate (1.6) on a fine grid of angles. We do this for the example above, with 50 observations in each group, and for the sepal and petal widths of versicolor and virginica.


# %%
def rotation(degrees):
    angle = np.radians(degrees)
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


example = [np.array([[5, 3], [3, 5]]), np.array([[2, -1], [-1, 2]])]
no_setosa = flowers.query("species != 'setosa'")
widths = cb.Groups.from_frame(no_setosa, by="species", columns=["sepal_width", "petal_width"])
S_widths = [np.cov(x.T) for x in widths.data]

angles = np.linspace(0, 90, 901)
curve_example = [lr_axes(rotation(angle), example, [49, 49]) for angle in angles]
curve_widths = [lr_axes(rotation(angle), S_widths, [49, 49]) for angle in angles]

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
    best_angle = angles[np.argmin(curve)]
    for axis in rotation(best_angle).T:
        top.axline((0, 0), 0.1 * axis, color="black", linestyle="--", linewidth=1)
    for matrix, name in zip(matrices, colours):
        group_term = [lr_axes(rotation(angle), [matrix], [49]) for angle in angles]
        bottom.plot(angles, group_term, color=colours[name], linewidth=1.2, label=name)
    bottom.plot(angles, curve, color="black", label="their sum, LR")
    bottom.axvline(best_angle, color="black", linestyle="--", linewidth=1)
    bottom.set(xlabel="angle of the axes (degrees)", ylabel="LR", xticks=range(0, 91, 15))
    bottom.set_ylim(0, 1.45 * max(curve))
    bottom.legend(loc="upper right")
figure(
    "Figure 1.3. The criterion (1.6) as a function of the angle. Each group's term is zero at that "
    "group's principal axes. On the left these coincide, so the sum reaches zero. On the right "
    "they differ slightly, and the estimated common axes (dashed) lie between them. A rotation by "
    "90° only exchanges the two axes, so the curves repeat beyond that angle."
)

# %% [markdown]
# The curves have a simple interpretation. A rotation doesn't change a determinant, so for $p = 2$ we have $|\tilde S_h| = |D_h| = D_{h,11} D_{h,22} (1 - r_h^2)$, where $r_h$ is the correlation between the two scores in group $h$. Each coloured curve is therefore $-m_h \log(1 - r_h^2)$. Ordinary PCA makes the scores uncorrelated in one group, and **the common axes make them as nearly uncorrelated as possible in all groups at once.**
#
# The CPC model estimates one angle where the unrestricted model estimates two, so its test has one degree of freedom here.

# %% tags=["folded"]
width_tests = cb.flury_hierarchy(widths, rng=seed).table
assert np.isclose(min(curve_widths), width_tests.loc["CPC", "lr"], atol=1e-3)


def decision(pvalue):
    if pvalue <= alpha:
        return f"rejected (p = {pvalue:.2g})"
    return f"not rejected (p = {pvalue:.2g})"


say(
    f"For the widths, the minimum is LR = {min(curve_widths):.2f}, at an angle of "
    f"{angles[np.argmin(curve_widths)]:.1f}°. At α = {alpha}, the CPC model is "
    f"{decision(width_tests.loc['CPC', 'pvalue'])}, and equality of the two matrices is "
    f"{decision(width_tests.loc['equal', 'pvalue'])}."
)

# %% [markdown]
# This is a more useful answer than Box's test could give. At the 5% level the two species differ in their covariance matrices, but we have no evidence that they differ in their axes. In both, the first axis says that wider sepals go with wider petals. The main difference lies along the second axis, where virginica has about twice the variance of versicolor.
#
# ## The Flury–Gautschi algorithm
#
# With four variables, an orthogonal matrix depends on six angles, one for each pair of axes, and a grid is no longer practical. Instead we derive the *likelihood equations*, which say that the derivative of LR with respect to each angle is zero.
#
# Rotate the axes $j$ and $l$ in their plane through a small angle $\varepsilon$, and leave the other axes alone. To first order in $\varepsilon$,
#
# $$u_j \to u_j + \varepsilon u_l, \qquad u_l \to u_l - \varepsilon u_j.$$
#
# The variance $\lambda_{hj} = u_j' \tilde S_h u_j$ then increases by $2 \varepsilon\, u_j' \tilde S_h u_l$, and $\lambda_{hl}$ decreases by the same amount. Nothing else in (1.6) changes. Since the derivative of $\log \lambda$ is $1/\lambda$,
#
# $$\frac{d\,\mathrm{LR}}{d\varepsilon} = 2 \sum_h m_h \Big( \frac{1}{\lambda_{hj}} - \frac{1}{\lambda_{hl}} \Big)\, u_j' \tilde S_h u_l.$$
#
# At the minimum, this must be zero for every pair of axes. If we collect the sum into one matrix, the likelihood equations read
#
# $$u_j'\, T_{jl}\, u_l = 0, \qquad T_{jl} = \sum_h m_h\, \frac{\lambda_{hj} - \lambda_{hl}}{\lambda_{hj} \lambda_{hl}}\, \tilde S_h. \tag{1.7}$$
#
# Here $u_j' \tilde S_h u_l$ is the covariance between two scores in group $h$. With one group, (1.7) asks for this covariance to be zero, which is ordinary PCA. With several groups, it asks only for a weighted sum of the covariances to be zero. The weights make good sense. A group whose ellipse is a circle in this plane has $\lambda_{hj} = \lambda_{hl}$ at every angle. It has no preferred direction, and it gets no weight.
#
# The equations have no closed-form solution, because the weights themselves depend on the axes. They do, however, suggest an iteration. Within the plane of $u_j$ and $u_l$, $T_{jl}$ is a $2 \times 2$ matrix, and (1.7) says that the two axes are its eigenvectors. So we compute $T_{jl}$ from the current axes, replace the axes by its eigenvectors, and repeat until they settle. Then we move on to the next pair. One pass through all the pairs is called a *sweep*, and we sweep until LR stops falling. This is the *Flury–Gautschi algorithm*, or FG algorithm (Flury and Gautschi 1986).


# %%
def rotate_pair(Q, pair, S, m):
    """Solve (1.7) for one pair of columns of Q, and leave the others as they are."""
    plane = Q[:, pair]
    for _ in range(10):
        T = np.zeros((2, 2))
        for m_h, S_h in zip(m, S):
            block = plane.T @ S_h @ plane
            first, second = np.diag(block)
            T += m_h * (first - second) / (first * second) * block
        # eigh puts the smaller eigenvalue first, which would exchange the two axes.
        plane = plane @ np.linalg.eigh(T).eigenvectors[:, ::-1]
    rotated = Q.copy()
    rotated[:, pair] = plane
    return rotated


iterates = [np.eye(4)]
for _ in range(6):  # sweeps
    for pair in itertools.combinations(range(4), 2):
        iterates.append(rotate_pair(iterates[-1], list(pair), S, m))
common_axes = iterates[-1]
print(f"LR falls from {lr_axes(iterates[0], S, m):.3f} to {lr_axes(common_axes, S, m):.3f}")

# %%
stages = {0: "at the start", 1: "after one pair", 6: "after one sweep", 36: "after six sweeps"}
fig, axes = plt.subplots(3, 4, figsize=(8.5, 5.8), sharex=True, sharey=True)
for column, (step, title) in zip(axes.T, stages.items()):
    for ax, S_h, name in zip(column, S, iris.names):
        D = iterates[step].T @ S_h @ iterates[step]
        r = np.abs(D) / np.sqrt(np.outer(np.diag(D), np.diag(D)))
        r[np.triu_indices(4)] = np.nan
        image = ax.imshow(r, cmap="Blues", vmin=0, vmax=1)
        for j, row in itertools.combinations(range(4), 2):
            ink = "white" if r[row, j] > 0.6 else "black"
            ax.text(j, row, f"{r[row, j]:.2f}", ha="center", va="center", color=ink, fontsize=9)
        ax.set(xticks=[0, 1, 2], xticklabels=[1, 2, 3], xlim=(-0.5, 2.5), xlabel="axis")
        ax.set(yticks=[1, 2, 3], yticklabels=[2, 3, 4], ylim=(3.5, 0.5), ylabel=f"{name}\naxis")
        ax.label_outer()
    column[0].set_title(f"{title}\nLR = {lr_axes(iterates[step], S, m):.0f}")
fig.colorbar(image, ax=axes, shrink=0.6, label="absolute correlation of the scores on two axes")
figure(
    "Figure 1.4. The Flury–Gautschi algorithm on the three species of iris. At the start, the "
    "scores are the original variables. Most correlations shrink as the axes are rotated, but "
    "setosa is left with a large one, because no set of axes suits all three species."
)

# %% [markdown]
# A solution of the likelihood equations need not be the minimum. In the example on the left of Figure 1.3, each group has the same variance along both coordinate axes, although neither ellipse is a circle. If we start from those axes, at 0°, both weights in (1.7) are zero, and the algorithm stays at the *maximum* of the curve. A slightly different start is enough to escape.

# %%
for degrees in (0, 1):
    end = rotate_pair(rotation(degrees), [0, 1], example, [49, 49])
    final_lr = abs(lr_axes(end, example, [49, 49]))  # rounding can take 0 just below zero
    print(f"Started at {degrees}°, the algorithm ends at LR = {final_lr:.1f}")

# %% [markdown]
# For this reason the library's `cb.common_components` tries several starting values. On iris it finds the same minimum as our code.
#
# To complete the test, we count the degrees of freedom. An orthogonal matrix has $p(p-1)/2$ angles, and the CPC model estimates one such matrix where the unrestricted model estimates $k$. Both models have $kp$ variances. The difference is $(k - 1)\,p(p-1)/2$, which is 12 for iris.

# %%
components = cb.common_components(iris, rng=seed)
lr_cpc = lr_axes(common_axes, S, m)
assert np.isclose(lr_axes(components.loadings.to_numpy(), S, m), lr_cpc)
book.keep("iris_cpc_lr", lr_cpc)

# %% tags=["folded"]
contributions = [
    f"{lr_axes(common_axes, [S_h], [m_h]):.1f} for {name}"
    for name, S_h, m_h in zip(iris.names, S, m)
]
say(
    f"LR = {lr_cpc:.1f} on 12 df, so the CPC model is {decision(stats.chi2.sf(lr_cpc, 12))}. "
    f"The three terms of (1.6) are {contributions[0]}, {contributions[1]} and {contributions[2]}."
)

# %% [markdown]
# **The three species do not have a common set of axes**, and most of the lack of fit comes from setosa. Notice that the algorithm returned axes all the same, as it would for any data. They are only a compromise between the species, and it would be a mistake to interpret their loadings as a pattern that all three share. We can go on in two ways: with a weaker model, or with fewer groups.
#
# ## Flury's hierarchy
#
# ### The models
#
# The groups might share some of their axes, but not all. In the *partial CPC* model of Flury (1987), written CPC($q$), there are $q$ common axes. The other $p - q$ axes are specific to each group, and may lie anywhere in the subspace that is orthogonal to the common ones:
#
# $$\Sigma_h = Q_h \Lambda_h Q_h', \qquad Q_h = \big(\,\underbrace{Q^{\text{common}}}_{q \text{ columns}},\ \underbrace{Q_h^{\text{specific}}}_{p - q \text{ columns}}\,\big). \tag{1.8}$$
#
# If $p - 1$ axes are common, the last one is determined by them and is common too. So CPC($p - 1$) is the full CPC model, and $q$ runs from 1 to $p - 2$.
#
# There is also a model that is stricter than CPC, but weaker than equality. *Proportional* covariance matrices, $\Sigma_h = \rho_h \Sigma_1$, have ellipses of the same shape and orientation, as in the first panel of Figure 1.2.
#
# Together these models form *Flury's hierarchy* (Flury 1988). They are *nested*: each is a special case of the one below it in the table.
#
# | model | what the groups have in common | number of parameters |
# | --- | --- | --- |
# | equal | the whole matrix | $p(p+1)/2$ |
# | proportional | the matrix, up to a factor | $p(p+1)/2 + k - 1$ |
# | CPC | all axes | $kp + p(p-1)/2$ |
# | CPC($q$) | $q$ axes | $kp + p(p-1)/2 + (k-1)(p-q)(p-q-1)/2$ |
# | unrelated | nothing | $kp(p+1)/2$ |
#
# To count the parameters of CPC($q$), start with the $kp$ variances and the $p(p-1)/2$ angles of the first group's axes. Each of the other $k - 1$ groups then adds one angle for each pair of its $p - q$ specific axes.
#
# ### Which axes are common?
#
# The name CPC(1) leaves something open. It could stand for the hypothesis that *some* axis is common, no matter which, or for the hypothesis that a *particular* axis is, such as the direction of largest variance. The distinction matters, because under (1.8) the criterion $F$ can have several local minima, one for each candidate axis. The first hypothesis calls for the global minimum, and the second for the local minimum that belongs to the chosen axis.
#
# The second is usually the scientific question, since the global minimum may belong to an axis that carries almost no variance. The library therefore tests particular axes. It numbers the axes of the full CPC fit as CPC1, CPC2, …, in decreasing order of pooled variance. To fit CPC($q$), it starts from the first $q$ of them and descends to a local minimum. **By default, then, CPC(1) is the hypothesis that the groups share their leading axis**, and CPC(2) that they share the leading two. The descent can end nearer to other axes than those from which it started, so a note under the library's table names the axes that it reached. Mind the brackets: CPC(1) is a model, and CPC1 is an axis.
#
# ### Choosing a model
#
# Each model can be tested against two alternatives. The columns `lr`, `df` and `pvalue` of the table below test it against unrelated matrices, as we have done so far. The columns `lr_next`, `df_next` and `pvalue_next` test it against the model in the next row, and so they ask only whether the *additional* restriction is acceptable. Since `lr_next` is the difference between successive values of `lr`, that column adds up to Box's M.
#
# Three rules are in use for selecting a model (Flury 1988; Phillips and Arnold 1999).
#
# - The *step-up* rule starts at the bottom, with unrelated matrices. It moves up one row at a time, and stops below the first model that `pvalue_next` rejects.
# - The *jump-up* rule does the same with `pvalue`, so that it judges each model as a whole.
# - *Akaike's information criterion* (AIC) makes no test. It adds a penalty of 2 for each parameter to $-2\ell$, and selects the model with the smallest sum, as the one that is expected to predict new data best (Akaike 1974). Only differences in AIC matter, and the table shows LR plus twice the number of parameters beyond those of the equal model.


# %%
def n_parameters(k, p, q):
    """The number of parameters of CPC(q)."""
    return k * p + p * (p - 1) // 2 + (k - 1) * (p - q) * (p - q - 1) // 2


hierarchy = cb.flury_hierarchy(iris, alpha=alpha, rng=seed)
assert np.isclose(hierarchy.table["lr_next"].sum(), M)
assert n_parameters(3, 4, q=1) == hierarchy.table.loc["CPC(1)", "n_params"]
assert n_parameters(3, 4, q=0) - n_parameters(3, 4, q=4) == hierarchy.table.loc["CPC", "df"]
book.keep("iris_hierarchy", hierarchy.table)
hierarchy

# %% [markdown]
# We read the table from the bottom. The very first restriction, a common leading axis, gives LR = 42.6 on 6 degrees of freedom and is clearly rejected. Both testing rules therefore stop at unrelated matrices, and AIC agrees. The species differ even in their main direction of variation, as Figure 1.1 suggested.
#
# The statistics for CPC(1) and CPC(2), 42.6 and 51.2, are the local minima that belong to the leading axes. The global minima, 14.8 and 24.3, involve axes of small variance. Exercise 5 finds the first of them.
#
# Setosa was responsible for most of the lack of fit, so let's repeat the analysis without it. We made this choice after seeing the data, which means that the p-values are now descriptive and should be confirmed on a new sample.

# %%
two_species = cb.Groups.from_frame(no_setosa, by="species")
without_setosa = cb.flury_hierarchy(two_species, alpha=alpha, rng=seed)
book.keep("two_species_step_up", without_setosa.step_up)
without_setosa

# %% [markdown]
# Again we start at the bottom. A common leading axis now gives LR = 3.0 on 3 degrees of freedom, which is just what we would expect if the hypothesis were true. A second common axis adds only 1.3, on 2 degrees of freedom. The step to full CPC adds 9.2 on one degree of freedom, and is rejected. At the default level of 5%, all three rules select CPC(2).
#
# Which two axes are these? The note under the table shows that the fit, which started from CPC1 and CPC2, ended close to CPC1 and *CPC3*. We shall see in the next section that CPC2 and CPC3 are hard to tell apart. The fitted axes are in `without_setosa.common_axes["CPC(2)"]`.
#
# The rules need not agree. The lack of fit of the full CPC model is concentrated in a single angle, which the step-up test examines on its own (p = 0.0025). The jump-up test combines it with five other angles that fit well, and gets 13.5 on 6 degrees of freedom (p = 0.036). At α = 0.01, the step-up rule would reject CPC and the jump-up rule would not. When the rules disagree, report the whole table.
#
# ### A misreading to avoid
#
# Because `lr_next` adds up to $M$, it is tempting to read it like an analysis of variance, which says how much of the difference is due to each cause. In the table for all three species, the step from CPC to proportional matrices contributes 48 of the total of 147. May we conclude that the ellipsoids differ in shape?
#
# We may not. That step compares the groups' variances *along common axes*, and we have already rejected the hypothesis that such axes exist. To see what can happen, we give all three species exactly the same eigenvalues, and let each keep its own eigenvectors.

# %%
eigenvalues, eigenvectors = np.linalg.eigh(S)
mean_eigenvalues = np.diag(eigenvalues.mean(axis=0))
rotated_copies = [Q_h @ mean_eigenvalues @ Q_h.T for Q_h in eigenvectors]
same_shape = cb.Groups.from_covariances(rotated_copies, sizes=iris.sizes)
shape_step = cb.flury_hierarchy(same_shape, rng=seed).table.loc["proportional", "lr_next"]
print(f"The step from CPC to proportional has LR = {shape_step:.1f} on 6 df")

# %% [markdown]
# These three ellipsoids differ only in orientation, and yet the step is almost as large as before. **A test against the model in the next row is valid only if that wider model is true.** As we read up the column `lr_next`, we should therefore stop at the first rejection. [Chapter 4](04_closed_test.ipynb) introduces models that compare shapes along each group's own axes. There the hypothesis of equal shapes gives LR = 11 on 6 degrees of freedom, and is not rejected at the 5% level.
#
# ## Standard errors of the axes
#
# Before we interpret an axis, we should know how precisely it has been estimated. Figure 1.3 suggests how to find out: the more sharply LR rises on either side of its minimum, the better the data determine the angle.
#
# Suppose that the CPC model is true, and that we rotate the axes $j$ and $l$ away from their true position by a small angle $\varepsilon$. In group $h$, the two scores then have a covariance of about $\varepsilon (\lambda_{hl} - \lambda_{hj})$, and dividing its square by the two variances gives their squared correlation $r_h^2$. We saw that the group contributes $-m_h \log(1 - r_h^2) \approx m_h r_h^2$ to LR. Adding over the groups, we find that LR rises by $\varepsilon^2 I_{jl}$, where
#
# $$I_{jl} = \sum_h m_h \frac{(\lambda_{hj} - \lambda_{hl})^2}{\lambda_{hj} \lambda_{hl}}. \tag{1.9}$$
#
# Since LR is $-2\ell$ plus a constant, $-\ell$ rises by $\varepsilon^2 I_{jl}/2$. So $I_{jl}$ is the second derivative of $-\ell$, which is known as the *Fisher information* for the angle. In large samples, the variance of a maximum likelihood estimate is the inverse of its Fisher information. The estimated angle therefore has the asymptotic standard error $1/\sqrt{I_{jl}}$, in radians (Flury 1986).
#
# Formula (1.9) shows what makes an axis precise. Its variance must be well separated from that of every other axis, in at least one of the groups. Here are the variances for versicolor and virginica, under the full CPC model.

# %%
# The library warns that CPC2 and CPC3 are poorly separated, which we discuss below.
with warnings.catch_warnings(action="ignore", category=cb.DataWarning):
    common = cb.common_components(two_species, rng=seed)
show(common.variances, "Table 1.1. The variance of each species along each common axis, in cm².")
book.keep("two_species_loadings", common.loadings)

# %% [markdown]
# Take the pair CPC2 and CPC3. In versicolor their variances are almost equal, so this species contributes next to nothing to (1.9). In virginica they differ by a factor of 2, which contributes $49\,(0.100 - 0.051)^2 / (0.100 \times 0.051) = 23$. The standard error of the angle is about $1/\sqrt{23}$ radians, or 12°. For the pair CPC1 and CPC2, whose variances are far apart in both species, it is only 2.5°. The next figure translates these errors in the angles into errors in the loadings, as you will do in exercise 3.

# %%
cb.plots.loadings(common)
figure(
    "Figure 1.5. The loadings of the common principal components of versicolor and virginica. The "
    "bars extend two standard errors to each side, and so are approximate 95% confidence "
    "intervals. The first component is estimated precisely, while the second and third are not."
)

# %% [markdown]
# Are 50 flowers enough for an asymptotic formula? We can check by a *parametric bootstrap*. We draw new normal samples from the fitted model, estimate the first axis from each, and see how far the estimates fall from the axis that generated them.

# %%
Q = common.loadings.to_numpy()
fitted = [Q @ np.diag(variances) @ Q.T for variances in common.variances.to_numpy()]
rng = np.random.default_rng(seed)
deviations = []
for _ in range(replications):
    sample = cb.simulate.sample(fitted, two_species.sizes, rng=rng)
    axis = cb.fit(sample, "CPC").orientations[0][:, 0]
    axis = axis * np.sign(axis @ Q[:, 0])  # the sign of an eigenvector is arbitrary
    deviations.append(axis - Q[:, 0])

errors = pd.DataFrame({"asymptotic": common.standard_errors["CPC1"]})
errors["bootstrap"] = np.sqrt(np.mean(np.square(deviations), axis=0))
show(
    errors.T,
    f"Table 1.2. Standard errors of the loadings of CPC1, from (1.9) and from {replications} "
    "bootstrap samples.",
)

# %% [markdown]
# With the default of 100 samples, the bootstrap estimates have a relative standard error of about 7% themselves. Allowing for that, the two rows are close, so for normal data the formula serves well for this axis.
#
# These axes come from the full CPC model, which is in doubt. We therefore interpret only the first, which is estimated precisely and for which we found no difference between the species. All its loadings are positive, so it measures the overall size of a flower. In both species, a step of 1 cm along this axis adds 0.72 cm to the length of the sepal and 0.62 cm to that of the petal, but only 0.25 and 0.18 cm to their widths. The variance along it is about 1.4 times as large in virginica as in versicolor. If you want the scores of the individual flowers, call `common.scores(two_species)`.
#
# ## What to conclude
#
# - Under normality, a model for covariance matrices is fitted by minimising (1.3), and tested by the ratio of determinants in (1.4). For partial CPC we must also say which axes are meant to be common.
# - Box's M tells us whether the matrices differ, and Flury's hierarchy helps to say how. In iris, setosa has different principal axes from the other two species, while versicolor and virginica appear to share their axis of size.
# - Test a model before you interpret its axes, and look at their standard errors. A model that isn't rejected has not been proved. In small samples the *power* of a test, its probability of detecting a real difference, is low.
# - Like ordinary principal components, common ones depend on the units of measurement (exercise 6). Measure all variables in the same unit, or take logarithms with `log=True`.
# - Every p-value in this chapter assumes large samples from normal distributions. If the data have *heavy tails*, with more extreme observations than a normal distribution would give, the p-values are too small, so that the *Type I error rate*, the probability of rejecting a true hypothesis, exceeds α.
#
# The rest of the book takes up these points, and some others.
#
# | your question | chapter |
# | --- | --- |
# | How do I optimise over orthogonal matrices, or fit CPC to data with heavier tails? | [2](02_plr_decomposition.ipynb) |
# | Do two species or sexes grow alike? | [3](03_allometry.ipynb) |
# | Do the groups differ in volume, shape or orientation? | [4](04_closed_test.ipynb) |
# | How many observations do I need to find out? | [5](05_closed_test_simulation.ipynb) |
# | Could a few outliers be driving my result? | [6](06_robust_tests.ipynb), [7](07_robust_simulation.ipynb) |
# | My samples are small, or not normal. Which test can I trust? | [8](08_beyond_normality.ipynb) |
# | How do I analyse my own data? | [9](09_your_data.ipynb) |
# | How large is the difference, and which groups and variables does it involve? | [10](10_how_much.ipynb) |
# | What if my observations are dependent, as siblings or repeated measurements are? | [11](11_related_rows.ipynb) |
# | Do the means or correlations differ, and does a simpler model classify better? | [12](12_after_the_test.ipynb) |
#
# ## Exercises
#
# **1. Derive** the estimates for the proportional model. Substitute $\Sigma_h = \rho_h \Sigma$ into (1.3). Find the best $\rho_h$ for a given $\Sigma$, and the best $\Sigma$ for given $\rho_h$. How many degrees of freedom has the test against unrelated matrices, for $k = 3$ and $p = 4$?

# %% [markdown] tags=["solution"]
# **Solution.** Since $|\rho_h \Sigma| = \rho_h^p\, |\Sigma|$, the criterion is
#
# $$F = \sum_h m_h \Big[ p \log \rho_h + \log|\Sigma| + \operatorname{tr}(\Sigma^{-1} \tilde S_h) / \rho_h \Big].$$
#
# Setting the derivative with respect to $\rho_h$ to zero gives $\rho_h = \operatorname{tr}(\Sigma^{-1} \tilde S_h)/p$. If instead we hold the $\rho_h$ fixed, then $F$ is, up to a constant, the criterion for equal matrices with $\tilde S_h/\rho_h$ in place of $\tilde S_h$. The best $\Sigma$ is therefore the pooled matrix of the $\tilde S_h/\rho_h$.
#
# The matrix $\Sigma$ has 10 parameters. One of the three factors can be absorbed into it, so they add only 2. Unrelated matrices have 30 parameters, and the test has $30 - 12 = 18$ degrees of freedom.

# %% [markdown]
# **2. Implement** the fit of the proportional model. Start from $\rho_h = 1$, alternate between the two steps of exercise 1, and return the likelihood ratio statistic (1.4).


# %% tags=["starter"]
def lr_proportional(S, m):
    rho = np.ones(len(S))
    for _ in range(50):
        pass  # Update Sigma, then rho.
    return None


# %% tags=["check"]
unequal = cb.Groups.from_arrays({"a": iris.data[0], "b": iris.data[1][:30], "c": iris.data[2][:15]})
book.check(
    lr_proportional([np.cov(x.T) for x in unequal.data], unequal.sizes - 1),
    cb.flury_hierarchy(unequal).table.loc["proportional", "lr"],
    hint="The sample sizes differ, so the weights matter. In (1.4), use each group's fitted matrix.",
)


# %% tags=["solution"]
# Solution.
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
answer = lr_proportional([np.cov(x.T) for x in other.data], other.sizes - 1)
expected = cb.flury_hierarchy(other).table.loc["proportional", "lr"]
np.testing.assert_allclose(answer, expected, rtol=1e-4)

# %% [markdown]
# **3. Implement** the standard errors behind Figure 1.5. An error of $\varepsilon$ in the angle between axes $j$ and $l$ adds $\varepsilon u_l$ to $u_j$. In large samples the errors in different angles are independent, and their variances are $1/I_{jl}$, from (1.9). Use this linear approximation, which is called the *delta method*, to return the standard errors of the $p$ loadings of axis `j`. The axes are counted from 0, and the array `variances` has one row for each group.


# %% tags=["starter"]
def standard_errors(Q, variances, m, j):
    sampling_variances = np.zeros(len(Q))
    # Add the sampling variance that each of the other axes contributes to the loadings.
    return None


# %% tags=["check"]
small = cb.Groups.from_arrays({"a": iris.data[0][:, :3], "b": iris.data[2][:20, :3]})
fit = cb.common_components(small)
book.check(
    standard_errors(fit.loadings.to_numpy(), fit.variances.to_numpy(), small.sizes - 1, j=1),
    fit.standard_errors["CPC2"],
    hint="Add variances, not standard errors. The axes are columns, and the sample sizes differ.",
)


# %% tags=["solution"]
# Solution.
def standard_errors(Q, variances, m, j):
    sampling_variances = np.zeros(len(Q))
    for other in range(len(Q)):
        if other != j:
            first, second = variances[:, j], variances[:, other]
            information = np.sum(m * (first - second) ** 2 / (first * second))
            sampling_variances += Q[:, other] ** 2 / information
    return np.sqrt(sampling_variances)


# %% tags=["hidden-test"]
other = cb.Groups.from_arrays({"a": iris.data[0], "b": iris.data[1][:35], "c": iris.data[2][:25]})
fit = cb.common_components(other)
answer = standard_errors(fit.loadings.to_numpy(), fit.variances.to_numpy(), other.sizes - 1, j=0)
np.testing.assert_allclose(answer, fit.standard_errors["CPC1"], rtol=1e-4)

# %% [markdown]
# **4. Investigate** a shortcut. Krzanowski (1984) suggested estimating the common axes by the eigenvectors of the pooled covariance matrix, which needs no iteration. How much larger is LR for these axes on iris? Multiply setosa's covariance matrix by 100, try again, and use (1.6) to explain the result.

# %% tags=["solution"]
# Solution.
for factor in (1, 100):
    scaled = [factor * S[0], S[1], S[2]]
    pooled_axes = np.linalg.eigh(np.average(scaled, axis=0, weights=m)).eigenvectors
    say(
        f"With setosa's matrix multiplied by {factor}, the pooled axes give "
        f"LR = {lr_axes(pooled_axes, scaled, m):.1f}, and the maximum likelihood axes give "
        f"{lr_axes(common_axes, scaled, m):.1f}."
    )
say(
    "A factor that multiplies one group's matrix cancels in (1.6), so it has no effect on the "
    "maximum likelihood axes. The pooled matrix is dominated by the groups with large variances, "
    "whereas the likelihood gives most weight to the groups with well-separated eigenvalues."
)

# %% [markdown]
# **5. Investigate** whether the three species share an axis other than the leading one. With `components=[2]`, the row CPC(1) of `cb.flury_hierarchy` tests whether the second axis is common. Try all four axes, which are numbered from 1. Which of the four statistics tests the hypothesis that *some* axis is common?

# %% tags=["solution"]
# Solution.
tests = {}
for j in (1, 2, 3, 4):
    table = cb.flury_hierarchy(iris, components=[j], rng=seed).table
    tests[f"CPC{j}"] = table.loc["CPC(1)", ["lr", "pvalue"]]
one_axis = pd.DataFrame(tests).T
show(one_axis)
closest = one_axis["lr"].idxmin()
say(
    f"{closest} comes closest to being common, with LR = {one_axis.loc[closest, 'lr']:.1f}. This "
    "is the global minimum under CPC(1), so it is the statistic for the hypothesis that some axis "
    f"is common. At α = {alpha}, that hypothesis is {decision(one_axis.loc[closest, 'pvalue'])}. "
    "The axis accounts for only about a tenth of the variance, so even if it were common, it "
    "would say little about how the flowers vary."
)

# %% [markdown]
# **6. Investigate** the effect of the units. Take the four measurements in `cb.datasets.load("penguins")` whose names end in `_mm` or `_g`, and leave out the two birds for which they are missing. Fit Flury's hierarchy to the three species with body mass in grams, with body mass in kilograms, and with the logarithms of all four variables. Which statistics change with the unit, and why? Which analysis would you report?

# %% tags=["solution"]
# Solution.
measures = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]
grams = cb.datasets.load("penguins").dropna(subset=measures)
kilograms = grams.assign(body_mass_g=grams["body_mass_g"] / 1000)
versions = {
    "grams": cb.Groups.from_frame(grams, by="species", columns=measures),
    "kilograms": cb.Groups.from_frame(kilograms, by="species", columns=measures),
    "logarithms": cb.Groups.from_frame(grams, by="species", columns=measures, log=True),
}
statistics = {}
for name, groups in versions.items():
    statistics[name] = cb.flury_hierarchy(groups, rng=seed).table["lr"]
show(pd.DataFrame(statistics), "The likelihood ratio statistics against unrelated matrices.")
say(
    "Matrices that are equal or proportional remain so in any units, so these two tests are the "
    "same in grams and in kilograms. Rescaling one variable does not preserve right angles, "
    "however, and so every hypothesis about the axes changes. In grams, the variance of body mass "
    "is so large that the first axis of every species is body mass alone, which tells us about "
    "the unit and not about penguins. We would report the analysis of the logarithms. A change of "
    "unit only adds a constant to a logarithm, and leaves the covariance matrices as they are."
)

# %% [markdown]
# ## Further reading
#
# Flury (1988) is the standard book on the subject, and treats every model in this chapter. Phillips and Arnold (1999) explain the hierarchy for evolutionary biologists, who use it to compare genetic covariance matrices.
#
# ## References
#
# - Akaike, H. (1974). A new look at the statistical model identification. *IEEE Transactions on Automatic Control* 19, 716–723.
# - Bartlett, M. S. (1937). Properties of sufficiency and statistical tests. *Proceedings of the Royal Society of London A* 160, 268–282.
# - Box, G. E. P. (1949). A general distribution theory for a class of likelihood criteria. *Biometrika* 36, 317–346.
# - Fisher, R. A. (1936). The use of multiple measurements in taxonomic problems. *Annals of Eugenics* 7, 179–188.
# - Flury, B. (1984). Common principal components in *k* groups. *Journal of the American Statistical Association* 79, 892–898.
# - Flury, B. (1986). Asymptotic theory for common principal component analysis. *Annals of Statistics* 14, 418–430.
# - Flury, B. (1987). Two generalizations of the common principal component model. *Biometrika* 74, 59–69.
# - Flury, B. (1988). *Common Principal Components and Related Multivariate Models*. Wiley.
# - Flury, B. and Gautschi, W. (1986). An algorithm for simultaneous orthogonal transformation of several positive definite symmetric matrices to nearly diagonal form. *SIAM Journal on Scientific and Statistical Computing* 7, 169–184.
# - Krzanowski, W. J. (1984). Principal component analysis in the presence of group structure. *Applied Statistics* 33, 164–168.
# - Phillips, P. C. and Arnold, S. J. (1999). Hierarchical comparison of genetic variance-covariance matrices. I. Using the Flury hierarchy. *Evolution* 53, 1506–1515.
# - Wilks, S. S. (1938). The large-sample distribution of the likelihood ratio for testing composite hypotheses. *Annals of Mathematical Statistics* 9, 60–62.
