# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 10. How much, which groups, which traits
#
# Three species of penguin breed in the Palmer Archipelago, and Gorman, Williams and Fraser (2014) measured 344 of the birds. Run the closed test on their file, and at the 5% level it says that the species differ in volume, shape and orientation. With enough rows even a tiny difference gets that verdict, so by itself it is of little use. **How large are the differences, between which species, and in which traits?**
#
# This chapter goes from the raw file to a paragraph fit for a paper. After it you can prepare data so that the question makes sense, measure a difference between covariance matrices, and tell it from chance. It uses the closed test of [chapter 4](04_closed_test.ipynb) in the permutation form of [chapter 8](08_beyond_normality.ipynb).

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cpcbook as cb
from cpcbook import book
from cpcbook.book import figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
first = "Adelie"  # the two species that are compared by hand
second = "Gentoo"
replications = 40  # pairs of samples in exercise 4
alpha = 0.05
seed = 0

# %%
traits = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]
file = cb.datasets.load("penguins")
birds = file.dropna(subset=[*traits, "sex"])
raw = cb.Groups.from_frame(birds, by="species", columns=traits)

test = {"method": "permutation", "alpha": alpha, "rng": seed}
say(
    f"We leave out {len(file) - len(birds)} birds whose measurements or sex are missing.",
    cb.closed_test(raw, **test).conclusion,
)

# %%
cb.plots.scatter_matrix(raw)
figure(
    "Figure 10.1. The penguins. The species' means differ plainly, but our question is about the "
    "clouds around those means."
)

# %% [markdown]
# ## Three things to settle first
#
# ### Units
#
# Body mass is in grams, and the rest in millimetres. Shape and orientation are made of principal axes, and those follow whichever variable has the largest numbers. Volume has a problem too: Gentoos are a third heavier than the others, so 100 grams mean less to them.
#
# Logarithms settle both. A change of unit becomes a shift, which no covariance notices. And since $\log x - \log \bar x \approx (x - \bar x)/\bar x$, a standard deviation of 0.05 simply means 5%.

# %%
logs = cb.Groups.from_frame(birds, by="species", columns=traits, log=True)

# %% tags=["folded"]
columns = {}
for name, groups in {"raw": raw, "logarithms": logs}.items():
    adelie = groups.covariances[0]
    columns[name, "standard deviation"] = np.sqrt(np.diag(adelie))
    columns[name, "first axis"] = np.abs(np.linalg.eigh(adelie).eigenvectors[:, -1])
show(pd.DataFrame(columns, traits), "Table 10.1. The Adélie penguins, on two scales.")

# %% [markdown]
# The raw first axis is body mass and nothing else, only because grams are small. On logarithms mass still leads, but now for a reason: birds vary by a larger percentage in mass than in any length.
#
# ### The pooled sexes
#
# Males are larger than females. Let the sexes' means differ by the vector $g$, the *gap*, and let a share $w$ of the birds be male. A bird is then a female's mean, plus its own deviation, plus $g$ times a 0 or 1 whose variance is $w(1 - w)$. If both sexes have one covariance matrix, the species' is
#
# $$\Sigma = \Sigma_\text{within a sex} + w(1 - w)\, g\, g'. \tag{10.1}$$
#
# The second term stretches the ellipse along $g$. So two species can differ in "orientation" just because their sexes differ in other ways, or were caught in other proportions.
#
# The remedy is to regress sex out within each species: here, to subtract each sex's own mean. That costs one more degree of freedom, and every test allows for it.

# %%
penguins = cb.Groups.from_frame(birds, by="species", columns=traits, log=True, covariates=["sex"])

adelie = birds.query("species == 'Adelie'")
x = np.log(adelie[traits])
residuals = x - x.groupby(adelie["sex"]).transform("mean")
assert np.allclose(residuals, penguins.data[0] - penguins.data[0].mean(axis=0))
penguins

# %%
plane = ["body_mass_g", "bill_length_mm"]
_, axes = plt.subplots(1, 3, figsize=(9.5, 2.7))
for (sex, rows), fill in zip(x[plane].groupby(adelie["sex"]), ["none", "C0"]):
    axes[0].scatter(*rows.to_numpy().T, s=12, facecolors=fill, edgecolors="C0", label=sex)
female, male = x[plane].groupby(adelie["sex"]).mean().to_numpy()
axes[0].annotate("", male, female, arrowprops={"arrowstyle": "-|>", "linewidth": 2})
axes[0].set(title="Adélies, and their gap", xlim=(7.86, 8.56), ylim=(3.43, 3.99), aspect="equal")
axes[0].set(xlabel=f"log {plane[0]}", ylabel=f"log {plane[1]}")
axes[0].legend()
titles = ["species, sexes pooled", "species, sex removed"]
for ax, groups, title in zip(axes[1:], [logs, penguins], titles):
    cb.plots.ellipses(groups, variables=plane, centred=True, legend=groups is penguins, ax=ax)
    ax.set(title=title, xlim=(-0.35, 0.35), ylim=(-0.22, 0.34))
figure(
    "Figure 10.2. Much of a species' ellipse is the gap between its sexes. Without that gap, the "
    "ellipses are smaller and lie flatter."
)

# %% [markdown]
# ### One odd bird
#
# In Figure 10.1, where flipper length is set against bill length, one Chinstrap lies alone at the lower right. [Chapter 6](06_robust_tests.ipynb)'s outlyingness finds her too.

# %% tags=["folded"]
chinstraps = cb.StahelDonoho(rng=seed).fit(penguins.data[penguins.names.index("Chinstrap")])
odd = birds.query("species == 'Chinstrap'").index[chinstraps.outlyingness.argmax()]
peers = birds.query("species == 'Chinstrap' and sex == 'female'")[traits].drop(odd, errors="ignore")
comparison = {"this bird": birds.loc[odd, traits], "mean": peers.mean(), "s.d.": peers.std()}
show(pd.DataFrame(comparison, dtype=float), f"Table 10.2. Bird {odd} among the female Chinstraps.")

# %% [markdown]
# Her bill is five standard deviations too long, on an ordinary body. Is it a slip of the pen, or a real bird? We can't tell, and it would be wrong to delete her in silence. So we look twice: at all birds, and at those that chapter 6's reweighted scatter keeps, which is all but her. Only what both looks find is safe to claim. `cb.analyze` goes by the same rule.
#
# ## The test

# %%
results = {
    "raw": cb.closed_test(raw, **test),
    "logarithms": cb.closed_test(logs, **test),
    "and sex removed": cb.closed_test(penguins, **test),
    "and reweighted": cb.closed_test(penguins, scatter="reweighted", **test),
}
final = results["and reweighted"]

# %% tags=["folded"]
hypotheses = {"volume": "EVV", "shape": "VEV", "orientation": "VVE"}
steps = pd.DataFrame(index=list(results))
for feature, model in hypotheses.items():
    steps[f"{feature} pvalue"] = [r.table.loc[model, "adjusted_pvalue"] for r in results.values()]
steps["selected"] = [r.selected for r in results.values()]
show(steps, "Table 10.3. Adjusted p-values, as the data are prepared step by step.")
say(f"With her: {results['and sex removed'].conclusion}", f"Without her: {final.conclusion}")
book.keep("steps", steps)
book.keep("selected", final.selected)

# %% [markdown]
# Read the table down its columns. The p-value for volume is small whatever we do. The evidence on orientation vanishes once sex is removed. That doesn't show that the axes agree: the ellipses have become rounder, and their axes less certain (exercise 4). The evidence on shape is then weak, and hangs on one bird.
#
# A p-value still doesn't say how large any of this is. We measure that without her, and come back to what she changes.
#
# ## How much: ratios of variances
#
# Take two species with covariance matrices $\Sigma_1$ and $\Sigma_2$. Any weights $a$ make a new trait $a'x$, whose variances in the two species have the ratio
#
# $$\rho(a) = \frac{a'\Sigma_1 a}{a'\Sigma_2 a}. \tag{10.2}$$
#
# Let $\Sigma_1 = \begin{pmatrix} 2 & 1 \\ 1 & 2 \end{pmatrix}$ and $\Sigma_2 = 2I$. Each trait alone has the ratio 1. But their sum has $6/4$, and their difference $2/4$.
#
# Which weights give the largest ratio? Write $\Sigma_2 = TT'$, and change coordinates to $z = T^{-1}x$. This whitens the second species, so that its ellipse is a circle, and turns the first one's matrix into $K = T^{-1} \Sigma_1 T'^{-1}$. With $u = T'a$,
#
# $$\rho = \frac{u'Ku}{u'u}.$$
#
# That is the problem that PCA solves. The eigenvalues $\rho_j$ of $K$ run from the largest ratio to the smallest, and its eigenvectors $u$ give the weights $a = T'^{-1}u$. The new traits $a'x$ are the *relative components* (Flury 1985), named RC1, RC2 and so on.


# %%
def relative(S1, S2):
    whiten = np.linalg.inv(np.linalg.cholesky(S2))
    ratios, U = np.linalg.eigh(whiten @ S1 @ whiten.T)
    weights = whiten.T @ U
    return ratios[::-1], weights[:, ::-1]


without = birds.drop(odd)
tidy = cb.Groups.from_frame(without, by="species", columns=traits, log=True, covariates=["sex"])
pair = tidy.select([first, second])

# %%
shown = [traits.index("bill_length_mm"), traits.index("flipper_length_mm")]
rows = [x[:, shown] - x[:, shown].mean(axis=0) for x in pair.data]
T = np.linalg.cholesky(np.cov(rows[1].T))
views = {
    "residuals": (rows, ["log bill length", "log flipper length"]),
    f"{second} whitened": ([x @ np.linalg.inv(T).T for x in rows], ["z₁", "z₂"]),
}
_, axes = plt.subplots(1, 2, figsize=(9, 3.5), width_ratios=[1.5, 1])
for ax, (title, (view, labels)) in zip(axes, views.items()):
    two = cb.Groups.from_arrays(dict(zip(pair.names, view)), variables=labels)
    cb.plots.ellipses(two, legend=False, ax=ax).set_title(title)
plt.gcf().legend(axes[0].collections, pair.names, loc="outside upper center", ncols=2)
figure(
    "Figure 10.3. Two of the traits. Once one ellipse is a circle, the half-axes of the other, "
    "over the circle's radius, are the square roots of the two ratios."
)

# %% [markdown]
# The matrices are equal exactly when every ratio is 1. A ratio of 2 and one of 1/2 should count alike, since swapping the species swaps them. So take logarithms, and add up their squares:
#
# $$d = \sqrt{\sum_j (\log \rho_j)^2}. \tag{10.3}$$
#
# This *distance* (Mitteroecker and Bookstein 2009) doesn't depend on the units, or on any linear recoding of the traits. The ratios also give the ratio of volumes, as their geometric mean: a volume is the $p$-th root of a determinant, and $\prod_j \rho_j = |K| = |\Sigma_1|/|\Sigma_2|$. Our ratios of 1.5 and 0.5 give a distance of 0.80, and a volume ratio of 0.87.


# %%
def unbiased(x, df):
    residuals = x - x.mean(axis=0)
    return residuals.T @ residuals / df


def distance(S1, S2):
    ratios, _ = relative(S1, S2)
    return np.sqrt(np.sum(np.log(ratios) ** 2))


S1, S2 = unbiased(pair.data[0], pair.df[0]), unbiased(pair.data[1], pair.df[1])
ratios, weights = relative(S1, S2)
print("ratios:", ratios.round(2))
print(f"distance {distance(S1, S2):.3f}, volume ratio {stats.gmean(ratios):.3f}")

# %% [markdown]
# ### Chance is not zero
#
# Two *samples* of one population never have the same matrix, and (10.3) adds up every error as if it were real. To see how much, deal the two species' residuals at random, as in chapter 8.

# %%
rng = np.random.default_rng(seed)
pool = np.concatenate([x - x.mean(axis=0) for x in pair.data])
by_chance = []
for _ in range(1000):
    one, other = np.split(rng.permutation(pool), [pair.sizes[0]])
    by_chance.append(distance(np.cov(one.T), np.cov(other.T)))
limit = np.quantile(by_chance, 0.95)
print(f"by chance: {np.mean(by_chance):.2f} on average, and under {limit:.2f} in 95% of deals")

# %%
_, ax = plt.subplots(figsize=(6, 2.6))
ax.hist(by_chance, bins=30, color="0.75", label="random deals")
ax.axvline(distance(S1, S2), color="black", label=f"{first} and {second}")
ax.axvline(limit, color="black", linestyle=":", label="95% limit of chance")
ax.set(xlabel="distance", ylabel="deals", xlim=(0, None))
ax.legend(loc="upper left", fontsize=8)
ax.margins(y=0.35)
figure("Figure 10.4. The deals' distances aren't near zero. Judge a distance against their limit.")

# %% [markdown]
# For large normal groups, chance averages about $d^2 = p(p+1)(1/m_1 + 1/m_2)$, where $m_h$ are the degrees of freedom. It grows quickly with the number of traits: with 35 of them and 65 animals a group, equal populations lie about 8 apart, even more than the formula's 6.3. Never report a distance without its chance limit.
#
# ## Which species
#
# `cb.differences` does this for every pair, with resamples of its own: `chance` is their mean, and `chance_high` their 95% limit. It adds an interval for the ratio of volumes, and a permutation test whose p-values are corrected for the number of pairs.

# %%
differences = cb.differences(tidy, alpha=alpha, rng=seed)
with_her = cb.differences(penguins, alpha=alpha, rng=seed)
found = cb.differences(pair, rng=seed).table.iloc[0]
assert np.allclose(found[["distance", "volume_ratio"]], [distance(S1, S2), stats.gmean(ratios)])

# %% tags=["folded"]
sizes = ["distance", "chance_high", "volume_ratio", "volume_low", "volume_high", "adjusted_pvalue"]
looks = pd.concat({"without her": differences.table[sizes], "with her": with_her.table[sizes]})
show(looks, "Table 10.4. The three pairs, in both looks.")
book.keep("differences", differences.table)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3), width_ratios=[1.2, 1])
cb.plots.volumes(differences, ax=left)
cb.plots.group_map(differences, ax=right)
figure(
    "Figure 10.5. Without the odd bird. Left: each species' own volume and 95% interval; Table 10.4 "
    "has their ratios. Right: a map of the distances. The bar is the middle one of the three limits."
)

# %% [markdown]
# Adélies vary 1.85 times as much as Gentoos, and that pair lies far beyond chance. The ratio is one of variances; for standard deviations take the root, so the Adélies' are about a third larger.
#
# Chinstraps lie between, and little is sure about them. They are the smallest sample, so chance is larger for their pairs. Without the odd bird those pairs pass their limits only narrowly, and with her Adélies and Chinstraps can't be told apart.
#
# ## Which traits
#
# The weights $a$ compute a component, but they are hard to read when traits are correlated. The *loadings* $\Sigma_2 a$ are the covariances of the traits with that component in the second species, so they say which traits move when it does. The table scales them to length 1. The figure shows them as correlations, which no choice of units can distort.

# %%
components = cb.relative_components(tidy, first, second, rng=seed)
loadings = S2 @ weights[:, 0]
assert np.allclose(components.ratios, ratios)
assert np.allclose(np.abs(components.loadings["RC1"]), np.abs(loadings) / np.linalg.norm(loadings))
book.keep("ratios", components.ratios)
components

# %%
cb.plots.relative_components(components)
figure(
    "Figure 10.6. Left: the ratios, and the band of equal populations. A common factor would lift "
    "that band without tilting it. Right: the traits behind the two extreme ratios."
)

# %% [markdown]
# Even the band slopes, since the ratios are sorted: chance alone makes the largest about twice the smallest. For Adélies against Gentoos, the whole curve lies above the band, and is only a little steeper. So Adélies vary more in almost every way, and we shouldn't make much of any one component. The first is mostly the length of the flipper for a given depth of the bill: that is where these Gentoos are most uniform by comparison.
#
# ## A paragraph for the paper

# %% tags=["folded"]
top = differences.table.loc["Adelie", "Gentoo"]
both = steps.loc[["and sex removed", "and reweighted"]].drop(columns="selected")
volume, shape, orientation = ("{:.2g} ({:.2g})".format(*both[column]) for column in both)
say(
    f"We compared the covariance matrices of four log-transformed traits among three species "
    f"({len(birds)} birds), after removing the effect of sex within each species. We used a closed "
    "test of volume, shape and orientation (Greselin and Punzo 2013) with up to 999 permutations. "
    f"With (and without) one outlying Chinstrap, adjusted p-values were {volume} for volume, "
    f"{shape} for shape, and {orientation} for orientation. Adélie penguins were "
    f"{top['volume_ratio']:.2f} times as variable as Gentoos (95% interval {top['volume_low']:.2f} "
    f"to {top['volume_high']:.2f}). Their matrices lay {top['distance']:.2f} apart, where 95% of "
    f"samples from equal populations stay under {top['chance_high']:.2f}."
)

# %% [markdown]
# ## What to conclude
#
# - Prepare before you test. Units, a pooled factor and a single row each changed the picture here. Decide on those steps from the subject, not from the p-values, and report them.
# - Give a ratio with its interval, and a distance with its chance limit.
# - The largest and smallest ratios were *chosen* for being extreme, and their bands allow for that. The intervals of single traits and pairs don't allow for your picking the widest gap.
# - With more traits than rows, or traits that add up to a constant, first reduce them to a few principal components, with `components=` in `Groups.from_frame`. Every conclusion is then about those components only.
#
# ## Exercises
#
# **1. Derive.** Let $\bar\rho$ be the geometric mean of the $\rho_j$. Show that $d^2 = p\,(\log\bar\rho)^2 + \sum_j (\log\rho_j - \log\bar\rho)^2$. Which feature does the first term measure, and when is the second zero?

# %% [markdown] tags=["solution"]
# Write $\log\rho_j = \log\bar\rho + (\log\rho_j - \log\bar\rho)$ and square. The cross terms add up to zero, since $\log\bar\rho$ is the mean of the $\log\rho_j$.
#
# $\bar\rho$ is the volume ratio, so the first term is the part of $d^2$ that is due to volume. The second is zero when all ratios equal $\bar\rho$. Then $K = \bar\rho I$, so $\Sigma_1 = \bar\rho\,\Sigma_2$: the matrices are proportional.

# %% [markdown]
# **2. Implement** that split: return the share of $d^2$ that is due to volume. How large is it for our two species?


# %% tags=["starter"]
def volume_share(S1, S2):
    ratios, _ = relative(S1, S2)
    # Your formula goes here.
    return None


# %% tags=["check"]
book.check(
    [volume_share(3 * S2, S2), volume_share(np.diag([8, 2, 3]), np.diag([2, 1, 3]))],
    [1, 0.6],
    hint="For proportional matrices the share must be 1, however many traits there are.",
)


# %% tags=["solution"]
def volume_share(S1, S2):
    ratios, _ = relative(S1, S2)
    return len(ratios) * np.log(stats.gmean(ratios)) ** 2 / distance(S1, S2) ** 2


say(f"Volume accounts for {volume_share(S1, S2):.0%} of the squared distance.")

# %% tags=["hidden-test"]
share = volume_share(np.array([[17, 15], [15, 17]]), 4 * np.eye(2))  # ratios 8 and 1/2
np.testing.assert_allclose(share, 0.2)

# %% [markdown]
# **3. Implement** *random skewers*. Select parents along a direction $b$, and the offspring's mean moves along $\Sigma b$, if $\Sigma$ holds the inherited variation (Lande 1979). Would two species respond alike? Return the mean cosine of the angle between their two responses, over the rows of `directions`. What kind of difference is this measure blind to?


# %% tags=["starter"]
def skewers(S1, S2, directions):
    # Each row of directions gives two responses, and one cosine.
    return None


# %% tags=["check"]
book.check(
    skewers(np.array([[2, 1], [1, 2]]), np.diag([1, 5]), np.array([[1, 0], [1, 1], [3, -1]])),
    0.6876,
    hint="Each response has its own length. Average last.",
    atol=1e-4,
)


# %% tags=["solution"]
def skewers(S1, S2, directions):
    responses = [(S1 @ b, S2 @ b) for b in directions]
    return np.mean([r @ s / (np.linalg.norm(r) * np.linalg.norm(s)) for r, s in responses])


directions = rng.normal(size=(1000, len(traits)))
say(
    f"Our species score {skewers(S1, S2, directions):.2f}, and the column skewers of "
    f"cb.differences has {found['skewers']:.2f}. A matrix and its triple score "
    f"{skewers(3 * S2, S2, directions):.2f}: a cosine ignores length, and so is blind to volume."
)

# %% tags=["hidden-test"]
cosine = skewers(np.diag([4, 3, 1]), np.eye(3), np.array([[1, 1, 0], [0, 0, 2]]))
np.testing.assert_allclose(cosine, (7 / np.sqrt(50) + 1) / 2)

# %% [markdown]
# **4. Investigate.** The column `angle` of `cb.differences` holds the degrees between two first principal axes. How large is it by chance? Draw pairs of normal samples of 119 birds, both from the Gentoos' matrix, with the sexes pooled (`logs`) and with sex removed (`tidy`).

# %% tags=["solution"]
angles = {}
for name, groups in {"sexes pooled": logs, "sex removed": tidy}.items():
    gentoo = groups.covariances[groups.names.index("Gentoo")]
    pairs = [cb.simulate.sample([gentoo] * 2, [119] * 2, rng=rng) for _ in range(replications)]
    first_axes = [np.linalg.eigh(two.covariances).eigenvectors[:, :, -1] for two in pairs]
    angles[name] = [np.degrees(np.arccos(abs(one @ other))) for one, other in first_axes]
show(pd.DataFrame(angles).agg(["mean", "max"]), "Degrees between the first axes of equal groups.")
say(
    "Without the gap between the sexes, the first variance stands out less from the second, and "
    "over many draws the angle is more than twice as large. Like a distance, it needs its chance limit."
)

# %% [markdown]
# **5. Investigate.** We removed sex as if males and females of a species had one matrix. Check that on the birds in `without`: cross species with sex by `by=["species", "sex"]`, and test only the three pairs within a species, which `select` picks out. Allow for making three tests.

# %% tags=["solution"]
six = cb.Groups.from_frame(without, by=["species", "sex"], columns=traits, log=True)
within = {}
for species in penguins.names:
    sexes = six.select([f"{species} / male", f"{species} / female"])
    within[species] = cb.differences(sexes, rng=seed).table.iloc[0]
within = pd.DataFrame(within).T[["distance", "chance_high", "volume_ratio", "pvalue"]]
show(within, "Males against females.")
differing = ", ".join(within.index[within["pvalue"] <= alpha / 3]) or "no species"
say(
    f"Allowing for three tests, a difference between the sexes is found in {differing}. But the "
    "Gentoos and the Chinstraps both lie near their chance limits, and 33 to 73 birds of a sex "
    "can miss a moderate difference. One matrix for both sexes is an approximation."
)

# %% [markdown]
# ## References
#
# - Flury, B. (1985). Analysis of linear combinations with extreme ratios of variance. *Journal of the American Statistical Association* 80, 915–922.
# - Gorman, K. B., Williams, T. D. and Fraser, W. R. (2014). Ecological sexual dimorphism and environmental variability within a community of Antarctic penguins (genus *Pygoscelis*). *PLoS ONE* 9, e90081.
# - Greselin, F. and Punzo, A. (2013). Closed likelihood ratio testing procedures to assess similarity of covariance matrices. *The American Statistician* 67, 117–128.
# - Lande, R. (1979). Quantitative genetic analysis of multivariate evolution, applied to brain:body size allometry. *Evolution* 33, 402–416.
# - Mitteroecker, P. and Bookstein, F. (2009). The ontogenetic trajectory of the phenotypic covariance matrix, with examples from craniofacial shape in rats and humans. *Evolution* 63, 727–737.
