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
# A large animal is not a scaled-up small one: some parts grow faster than others. *Allometry* studies those rates. Bagnato and Punzo (2021) use the four models of [chapter 2](02_plr_decomposition.ipynb) to ask whether two species of vole, and the two sexes of Swiss soldiers, share theirs.
#
# After this chapter you can read growth rates off a common principal component. We reproduce the paper's Tables 1 to 4 and redraw its Figures 1 and 2, and see how much a result can depend on the group labels. The data are downloaded on first use.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cpcbook as cb
from cpcbook.book import compare, figure, printed, say, show

cb.plots.use_style()

# %% tags=["parameters"]
vole_columns = ["palatal_bone", "rostrum"]
soldier_columns = ["MFB", "TFH", "LTG"]
alpha = 0.05
seed = 0

# %%
papers_voles = vole_columns == ["palatal_bone", "rostrum"]
papers_soldiers = soldier_columns == ["MFB", "TFH", "LTG"]

skulls = cb.datasets.load("microtus").query("species != 'unknown'")
voles = cb.Groups.from_frame(skulls, by="species", columns=vole_columns, log=True)
cb.plots.ellipses(voles)
figure(
    "Figure 3.1. Skulls of 89 voles, whose species is known from their chromosomes."
    + papers_voles
    * " The palatal bone is in 0.001 mm, the rostrum in 0.01 mm (the paper's Figure 1)."
)

# %% [markdown]
# ## From growth rates to a principal axis
#
# Suppose that each part $x_j$ grows as a power $b_j$ of overall size $s$. On logarithmic scales, that is a straight line:
#
# $$\log x_j = a_j + b_j \log s + \text{noise}. \tag{3.1}$$
#
# If the noise is small, the first principal axis of the logarithms points along $(b_1, \dots, b_p)$ (Jolicoeur 1963). When all parts keep their proportions, which is called *isometry*, each loading is $1/\sqrt p$. So a loading times $\sqrt p$ is above 1 for a part that grows faster than the whole.


# %%
def growth_rates(axis):
    return np.sqrt(len(axis)) * axis * np.sign(axis.sum())


rates = {}
for name, x in zip(voles.names, voles.data):
    rates[name] = growth_rates(np.linalg.eigh(np.cov(x.T)).eigenvectors[:, -1])
rates["common axis"] = growth_rates(cb.fit(voles, "CPC", rng=seed).orientations[0][:, 0])
show(pd.DataFrame(rates, voles.variables), "Table 3.1. Growth rates; 1 is isometry.")

# %% [markdown]
# Groups that grow alike have parallel first axes, wherever their means lie and however much they vary. That is the model CPC(1) of chapter 1. With two variables it is the same as CPC; with more, CPC asks for the other axes too.
#
# ## The voles
#
# First the tails. With $y_i$ the squared Mahalanobis distance of row $i$, Mardia's excess kurtosis and its test statistic are
#
# $$\hat\beta = \frac1n \sum_i y_i^2 - p(p+2), \qquad z = \hat\beta \Big/ \sqrt{8p(p+2)/n}. \tag{3.2}$$

# %%
for name, x in zip(voles.names, voles.data):
    (n, p), residuals = x.shape, x - x.mean(axis=0)
    y = np.sum(residuals @ np.linalg.inv(np.cov(x.T, ddof=0)) * residuals, axis=1)
    excess = np.mean(y**2) - p * (p + 2)
    print(f"{name}: excess kurtosis {excess:.3f}, z = {excess / np.sqrt(8 * p * (p + 2) / n):.3f}")

mardia = cb.mardia_test(voles, small_sample=False)
compare("bagnato_punzo/kurtosis_voles", mardia.table, applies=papers_voles)

# %% [markdown]
# The figures that the paper calls the excess kurtosis are the $z$ statistics. (The fits below estimate $\beta$ again, by maximum likelihood.) Now the four models. The paper's Table 1 lists all their estimates, so we lay ours out in the same way: one row for each model, group and axis, with the eigenvalues multiplied by 100.


# %%
def estimates(comparison, groups):
    rows = {}
    for model, fit in comparison.fits.items():
        for h, name in enumerate(groups.names):
            if model.startswith("LN"):
                mean, axes, beta = fit.means[h], fit.axes[h], fit.betas[h]
            else:
                mean, axes, beta = groups.data[h].mean(axis=0), fit.orientations[h], np.nan
            for j, (q, row) in enumerate(zip(axes.T, fit.covariances[h])):
                value = 100 * q @ fit.covariances[h] @ q
                rows[f"{model} {name} {j + 1}"] = [mean[j], value, *q, *row, beta]
    numbered = [f"{kind}{j + 1}" for kind in ("q", "cov") for j in range(len(groups.variables))]
    return pd.DataFrame.from_dict(rows, "index", columns=["mean", "eigenvalue", *numbered, "beta"])


def pvalues(comparison):
    return {
        f"{null} in {other}": value for (null, other), value in comparison.tests["pvalue"].items()
    }


# %%
vole_models = cb.compare_leptokurtic(voles, rng=seed)
compare("bagnato_punzo/table_1", estimates(vole_models, voles), applies=papers_voles)

# %%
say(vole_models.conclusion)
compare("bagnato_punzo/table_2a", vole_models.table, applies=papers_voles)

# %%
compare("bagnato_punzo/table_2b", pvalues(vole_models), applies=papers_voles)

# %% [markdown]
# When two maximisations disagree, the higher likelihood wins, provided that it is computed correctly. We can check ours with nothing but the density (2.4). The same check shows what the printed eigenvalue 0.432 would cost.


# %%
def loglik(groups, fit, covariances):
    parts = zip(groups.data, fit.means, covariances, fit.betas)
    return sum(cb.leptokurtic_normal(m, C, beta).logpdf(x).sum() for x, m, C, beta in parts)


common, separate = vole_models.fits["LN-CPC"], vole_models.fits["LN-PC"]
print(f"LN-CPC, from the density: {loglik(voles, common, common.covariances):.3f}")
if papers_voles:
    altered, q = separate.covariances.copy(), separate.axes[0][:, 0]
    altered[0] += (0.00432 - separate.eigenvalues[0, 0]) * np.outer(q, q)
    print(f"LN-PC: {separate.loglik:.3f}, but with 0.432: {loglik(voles, separate, altered):.3f}")

# %% [markdown]
# ## The soldiers
#
# To design protective masks, the Swiss army measured the heads of 200 men and 59 women. The paper takes the minimal frontal breadth (MFB), the true facial height (TFH) and the length from ear to chin (LTG).
#
# With the sexes as recorded, we don't get its numbers. Even the means are off.

# %%
heads = cb.datasets.load("swiss_soldiers")  # the men's rows come first
relabelled = heads.assign(sex=["female"] * 59 + ["male"] * 200)
real, paper = (
    cb.Groups.from_frame(frame, by="sex", columns=soldier_columns, log=True)
    for frame in (heads, relabelled)
)
means = {
    "the 59 women": real.data[real.names.index("female")].mean(axis=0),
    "the first 59 men": paper.data[0].mean(axis=0),
}
if papers_soldiers:
    women = printed("bagnato_punzo/table_3").filter(like="N-PC female", axis=0)
    means["printed for the women"] = women["mean"].to_numpy()[:3]
show(pd.DataFrame(means, soldier_columns).T, "Table 3.2. Means of the logarithms.")

# %% [markdown]
# The data come as two files, one for each sex. Suppose that the men were stacked on top of the women, and the first 59 rows were then labelled as women. We call that **the paper's split**. It is our inference, and we can't know how the labels came about. But the evidence is strong: with it, and the paper's variables, the kurtosis figures and the normal fits come out as printed.

# %%
mardia = cb.mardia_test(paper, small_sample=False)
compare("bagnato_punzo/kurtosis_soldiers", mardia.table, applies=papers_soldiers)

# %%
paper_models = cb.compare_leptokurtic(paper, rng=seed)
compare("bagnato_punzo/table_3", estimates(paper_models, paper), applies=papers_soldiers)

# %%
compare("bagnato_punzo/table_4a", paper_models.table, applies=papers_soldiers)

# %%
compare("bagnato_punzo/table_4b", pvalues(paper_models), applies=papers_soldiers)

# %% [markdown]
# The normal fits match, and our leptokurtic maxima are slightly higher.
#
# ### What changes with the real sexes

# %%
splits = {"the paper's split": paper, "the real sexes": real}
m = min(len(soldier_columns), 3) - 1
halves = plt.figure(figsize=(9.5, 4.8)).subfigures(1, 2)
for half, (title, groups) in zip(halves, splits.items()):
    axes = half.subplots(m, m, sharex="col", sharey="row", squeeze=False)
    cb.plots.scatter_matrix(groups, variables=soldier_columns[:3], unit="mm", ax=axes)
    half.suptitle(title)
figure(
    "Figure 3.2. The same 259 heads, labelled in two ways. On the left, the 'male' group holds 141 "
    "men and all 59 women." + papers_soldiers * " That half is the paper's Figure 2."
)

# %%
real_models = cb.compare_leptokurtic(real, rng=seed)
summary = {}
for (title, groups), models in zip(splits.items(), [paper_models, real_models]):
    z, tests = cb.mardia_test(groups, small_sample=False).table["kurtosis_z"], models.tests
    summary[title] = {
        "kurtosis z, male": z["male"],
        "kurtosis z, female": z["female"],
        **{f"log-likelihood, {name}": value for name, value in models.table["loglik"].items()},
        "LR for common axes (N-CPC in N-PC)": tests.loc[("N-CPC", "N-PC"), "lr"],
        "LR for normal tails (N-PC in LN-PC)": tests.loc[("N-PC", "LN-PC"), "lr"],
    }
show(pd.DataFrame(summary), "Table 3.3. The two analyses side by side.")

# %%
for title, models in zip(splits, [paper_models, real_models]):
    axes_p, tails_p = models.tests.loc[[("N-CPC", "N-PC"), ("N-PC", "LN-PC")], "pvalue"]
    say(
        f"With {title}, common axes are {'' if axes_p <= alpha else 'not '}rejected "
        f"(p = {axes_p:.2g}), and normal tails are {'' if tails_p <= alpha else 'not '}rejected "
        f"(p = {tails_p:.2g}). {models.conclusion}"
    )

# %% [markdown]
# ## What to conclude
#
# - The first common component of the logarithms gives growth rates that all groups share. Test the CPC model before you interpret it.
# - Heavy tails can be a symptom. A group that hides a minority, or a more variable population, can have them, and a heavy-tailed model will absorb the mixture without complaint. Plot the data by group first.
#
# **Where we differ from the paper**, for its choice of variables. Its conclusion for the voles stands, with slightly higher maxima. For the soldiers, both findings appear to come from the labels: by real sex, the tails are close to normal, and the test rejects common axes (though BIC still prefers them). None of this touches the PLR decomposition, which is the paper's contribution.
#
# ## Exercises
#
# **1.** The vole measurements are not all in one unit. Why does that not affect the growth rates? Multiply one column by 10 to check.

# %% tags=["solution"]
stretched = skulls.assign(**{vole_columns[0]: 10 * skulls[vole_columns[0]]})
again = cb.Groups.from_frame(stretched, by="species", columns=vole_columns, log=True)
assert np.allclose(again.covariances, voles.covariances)
say("A factor becomes a shift of the logarithm, and a shift leaves covariances alone.")

# %% [markdown]
# **2.** Is the voles' growth isometric? Compare each loading of the first common component with $1/\sqrt p$, using the standard errors from `cb.common_components`.

# %% tags=["solution"]
components = cb.common_components(voles, rng=seed)
loading, error = components.loadings["CPC1"], components.standard_errors["CPC1"]
z = (loading - len(loading) ** -0.5) / error
show(pd.DataFrame({"loading": loading, "z": z, "pvalue": 2 * stats.norm.sf(abs(z))}))
say("The loadings have length 1, so these are not independent tests. They also assume normal data.")

# %% [markdown]
# **3.** Make heavy tails out of nothing. Draw 5,000 bivariate normal rows, shift a share of them by four standard deviations, and compute the excess kurtosis. Which shares give heavy tails?

# %% tags=["solution"]
rng, mixtures = np.random.default_rng(seed), {}
for share in (0, 0.02, 0.1, 0.3, 0.5):
    mixtures[share] = rng.normal(size=(5000, 2))
    mixtures[share][: int(5000 * share), 0] += 4
show(cb.mardia_test(cb.Groups.from_arrays(mixtures)).table[["excess_kurtosis", "kurtosis_pvalue"]])
say(
    "A small shifted minority makes heavy tails, and a large one light tails. The women are 30% of "
    "the mixed group, so there a shift is not enough: they also vary more than the men."
)

# %% [markdown]
# **4.** Use all eight vole measurements. Which rung of Flury's hierarchy do the two species reach?

# %% tags=["solution"]
cb.flury_hierarchy(cb.Groups.from_frame(skulls, by="species", log=True), alpha=alpha, rng=seed)

# %% [markdown]
# ## References
#
# - Bagnato, L. and Punzo, A. (2021). Unconstrained representation of orthogonal matrices with application to common principal components. *Computational Statistics* 36, 1177–1195.
# - Jolicoeur, P. (1963). The multivariate generalization of the allometry equation. *Biometrics* 19, 497–499.
# - The data accompany Flury, B. (1997). *A First Course in Multivariate Statistics*. Springer. The voles are from Airoldi, Flury and Salvioni (1995), *Journal of Theoretical Biology* 177, 247–262.
