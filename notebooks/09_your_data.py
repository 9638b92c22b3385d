# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 9. Your data: reading an answer
#
# One command turns a spreadsheet into a verdict:
#
# ```
# cpcbook analyze mine.xlsx --by species --report mine.html
# ```
#
# It is tempting to copy the first line into a paper. For a file of penguins, that line says that three species differ in volume, shape and orientation. Nothing in it is miscalculated, and yet it would mislead. **What do the cautions under an answer mean, and what should you do about each?**
#
# The lesson takes the cautions in turn, with the closed test of [chapter 4](04_closed_test.ipynb) in the permutation form of [chapter 8](08_beyond_normality.ipynb). After it comes the whole report on one file, which can be yours: set `path` and `by` in the folded parameters below. The parameters change only that report. The lesson always uses the penguins, and the 5% level.

# %%
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cpcbook as cb
from cpcbook import book
from cpcbook.book import figure, say, show

cb.plots.use_style()

# %% tags=["parameters", "folded"]
path: str = None  # text, a workbook, or a file of SPSS, Stata or R; None takes the penguins
by: str = None  # the column that names the groups, or a list of columns to cross
columns: list = None  # the measurements; None takes the numeric columns that look like them
exclude: list = None  # columns to leave out
groups: list = None  # the groups to compare; None takes all
drop_small = False  # leave out groups with too few rows
covariates: list = None  # columns to regress out within each group
cluster: str = None  # the column that names related rows, or a list of columns to cross
components: int = None  # reduce the measurements to this many
log = False  # analyse natural logarithms
sheet: str = None  # None guesses this and the next four
encoding: str = None
sep: str = None
decimal: str = None
header_row: int = None  # 0 if the file has no header
missing: list = None  # further codes for a missing value, such as -9
alpha = 0.05
method: str = None  # None chooses; or "permutation", "chi2", "elliptical", "bootstrap"
scatter: str = None  # None chooses; or "sample", "reweighted", "stahel_donoho", "s"
seed = 0

# %% tags=["folded"]
own_file = path is not None
if not own_file:
    path, by = cb.datasets.path("penguins"), by or "species"
    columns = columns or ["bill_length_mm:body_mass_g"]

with warnings.catch_warnings(action="ignore", category=cb.DataWarning):  # the caveats repeat them
    data = cb.read_groups(
        path,
        by,
        columns=columns,
        exclude=exclude,
        groups=groups,
        drop_small=drop_small,
        covariates=covariates,
        cluster=cluster,
        components=components,
        log=log,
        sheet=sheet,
        encoding=encoding,
        sep=sep,
        decimal=decimal,
        header_row=header_row,
        missing=missing,
    )
summary = cb.analyze(data, alpha=alpha, method=method, scatter=scatter, rng=seed)

book.keep("selected", summary.advised.selected)
book.keep("conclusion", summary.conclusion)
book.keep("features", summary.table)
book.keep("differences", summary.differences.table)
if own_file:
    say(
        f"For {Path(path).name}: {summary.conclusion} Its cautions and all else follow under "
        '"The whole report". The lesson before that is about penguins, not about this file.'
    )

# %% [markdown]
# ## The penguins' plain answer
#
# Gorman, Williams and Fraser (2014) measured the bill, the flipper and the mass of 344 penguins. `cb.analyze` gives the same answer as the command.

# %%
traits = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]
birds = cb.datasets.load("penguins")
birds.index += 2  # the rows' numbers in a spreadsheet, under its header


def answer(frame, by="species", method=None, **options):
    with warnings.catch_warnings(action="ignore", category=cb.DataWarning):  # the answer has them
        prepared = cb.Groups.from_frame(frame, by=by, columns=traits, **options)
    return cb.analyze(prepared, method=method)


plain = answer(birds)
print(plain)

# %% [markdown]
# Read it from the bottom up, and the verdict last.
#
# 1. **What was analysed?** Check the groups, the columns and the dropped rows. Here two birds have no measurements, which does no harm.
# 2. **What is there to beware of?** A *caution* stands under the verdict, and can overturn it. The *notes* at the end, which the report calls caveats, can matter as much. This answer names three troubles: sex and year, the units, and a far row.
# 3. **How large is the difference?** Adélies vary 1.38 times as much as Gentoos, and the 95% interval is in brackets. [Chapter 10](10_how_much.ipynb) derives that ratio, and the distance beside it.
# 4. **The verdict** rests on the permutation test. The published test and Box's M are there for comparison, and assume normal data.
#
# ## "Rows differ by sex": whose variation is it?
#
# We didn't ask about the columns `sex` and `year`, but `analyze` tries each unused column, and finds that these two predict the measurements within a species.

# %%
plane = ["flipper_length_mm", "bill_depth_mm"]
_, axes = plt.subplots(1, 2, figsize=(8.5, 3.2))
for ax, species, colour in zip(axes, ["Adelie", "Gentoo"], ["C0", "C1"]):
    own = birds[birds["species"] == species].dropna(subset="sex")
    for (sex, rows), fill in zip(own.groupby("sex")[plane], ["none", colour]):
        label = f"{sex}s: r = {rows.corr().iloc[0, 1]:.2f}"
        ax.scatter(*rows.to_numpy().T, s=16, facecolors=fill, edgecolors=colour, label=label)
    x, y = own[plane].mean()
    ax.set(title=f"{species}, both sexes: r = {own[plane].corr().iloc[0, 1]:.2f}")
    ax.set(xlabel="flipper length (mm)", ylabel="bill depth (mm)")
    ax.set(xlim=(x - 22, x + 22), ylim=(y - 3.3, y + 4.7))
    ax.legend(loc="upper left", ncols=2, columnspacing=0.5, handletextpad=0)
figure(
    "Figure 9.1. Two traits of two species. Much of each correlation comes from the step between "
    "the females and the males, and the Gentoos' sexes overlap less."
)

# %% [markdown]
# How much can such a step do? Scale two traits to variance 1, and let sex account for the shares $s_1$ and $s_2$ of those variances. Each trait is then a sex's mean, with variance $s_j$, plus a deviation from that mean, with variance $1 - s_j$. The means have correlation 1, since males are the larger in both traits. The deviations have some correlation $r_\text{within}$, and none with the means. The two parts' covariances add up to
#
# $$r = \sqrt{s_1 s_2} + \sqrt{(1 - s_1)(1 - s_2)}\; r_\text{within}. \tag{9.1}$$

# %%
parts = {}
for species, rows in birds.dropna(subset="sex").groupby("species"):
    deviations = rows[plane] - rows.groupby("sex")[plane].transform("mean")
    s1, s2 = 1 - deviations.var() / rows[plane].var()
    within = deviations.corr().iloc[0, 1]
    r = np.sqrt(s1 * s2) + np.sqrt((1 - s1) * (1 - s2)) * within
    assert np.isclose(r, rows[plane].corr().iloc[0, 1])
    parts[species] = {"s₁": s1, "s₂": s2, "√(s₁s₂)": np.sqrt(s1 * s2), "r within": within, "r": r}
show(pd.DataFrame(parts).T, "Table 9.1. Flipper length (1) and bill depth (2), split by (9.1).")

# %% [markdown]
# Even if the two traits were unrelated within a sex, the Gentoos would show a correlation of 0.5, and the Adélies one of 0.2. So the plain answer is partly about how much the sexes differ.
#
# **What to do** depends on your question. To ask how varied a colony is, leave the sexes together. To ask how birds of one sex vary, name `sex` as a covariate. The same goes for `year`: the flippers of 2007 are shorter in every species.
#
# ## "The units differ greatly": grams or percent?
#
# Shape and orientation are made of principal axes, and the first axis follows the variable with the largest numbers. Writing mass in kilograms would silence the note, but only by handing that axis to the flipper. Logarithms do more: they measure every trait in percent, whatever its unit.
#
# That is another question, and it can have another answer. Gentoos are the heaviest species. Their mass has the largest standard deviation in grams, about 500, and the smallest in percent, about 10. We now have two choices to make, so there are four answers.

# %%
removed = ["sex", "year"]
choices = {
    "as it comes": plain,
    "logarithms": answer(birds, log=True),
    "sex and year removed": answer(birds, covariates=removed),
    "both": answer(birds, log=True, covariates=removed),
}


# %% tags=["folded"]
def verdicts(answers, caption):
    """Show each answer's adjusted p-values, and the model that they select."""
    table = pd.DataFrame({name: a.table["adjusted_pvalue"] for name, a in answers.items()}).T
    selected = [a.advised.selected for a in answers.values()]
    show(table.add_suffix(" pvalue").assign(selected=selected), caption)


verdicts(choices, "Table 9.2. One file, and four answers. V marks a feature that differs.")

# %% [markdown]
# The first row finds that every feature differs, and the third can name none. If we now kept the row that we liked best, its p-values would mean little. **Choose from the subject**, and report the choice. We want to know how birds of one sex and season vary for their size, so we take the last row. There the species differ in volume, and nothing else is found.
#
# ## "Far rows": does it hang on a few?
#
# Let us spoil the file. One Gentoo of 4,200 grams gets an extra zero. If we name a method, that test runs once, on all rows.

# %%
mended = {"log": True, "covariates": removed}
spoilt = birds.copy()
spoilt.loc[200, "body_mass_g"] *= 10
tests = {
    "chi-square, all rows": answer(spoilt, method="chi2", **mended),
    "permutation, all rows": answer(spoilt, method="permutation", **mended),
    "no method named": answer(spoilt, **mended),
}
verdicts(tests, "Table 9.3. One wrong cell among 1,332.")
say(*tests["no method named"].notes[:2])

# %% [markdown]
# The χ² test takes the one bird for a property of her species, and finds every difference. The permutation test allows for so wild a row, and then has no power left. Left to itself, `analyze` gets the clean file's verdict, in two steps.
#
# 1. It *sets aside* the few rows that lie over twice as far out as all the others (exercise 3).
# 2. Other far rows may well be real. So it takes *two looks*, with them and without, and keeps each model's larger p-value (exercise 2). A difference counts only if both looks find it.
#
# **What to do:** look the rows up. Correct a slip in the file, but don't delete a bird for being odd. If the looks disagree, a caution gives both results, and so should you.
#
# ## "Rows are alike": how many individuals are there?
#
# The penguins don't raise this caution, so we provoke it. Deal the Gentoos into two teams by lot, so that the populations are equal. Then "measure" each bird four times, with an error of half a percent, and give each measurement a row.

# %%
lot = np.random.default_rng(0)
once = birds.query("species == 'Gentoo'").dropna().reset_index(names="bird")
once["team"] = lot.permutation(len(once)) % 2
repeated = pd.concat([once] * 4, ignore_index=True)
repeated[traits] *= lot.normal(1, 0.005, size=repeated[traits].shape)
teams = {
    "one row to a bird": answer(once, "team", **mended),
    "four rows to a bird": answer(repeated, "team", **mended),
    "four rows, as a cluster": answer(repeated, "team", cluster="bird", **mended),
}
verdicts(teams, "Table 9.4. Two teams from one population.")
say(teams["four rows to a bird"].notes[0])

# %% [markdown]
# The extra rows bring almost no news. The two matrices lie as far apart as before, but the test now believes in four times as many birds, and so finds a difference that isn't there (exercise 1).
#
# **What to do:** name the column as the `cluster`, and whole birds are dealt. Litters, plots and speakers are clusters too: see [chapter 11](11_related_rows.ipynb). `analyze` can only notice what the file shows. The real penguins were caught as pairs on their nests, and our file has no column for the nest.
#
# ## What to conclude
#
# The penguins' first line was true of the file, but not of the question that we had in mind. An answer without a caution has passed a few checks, and no more: you still have to know how the rows came about.
#
# | the answer says | it means | what to do |
# | --- | --- | --- |
# | Rows differ by a column | That column's effect counts as variation | Name it in `covariates`, unless you want it counted |
# | The units differ greatly | One variable decides the axes | Take `log` of sizes, or read the correlations ([chapter 12](12_after_the_test.ipynb)) |
# | Set aside, or far rows | A few rows could decide the verdict | Look them up, and report both looks |
# | Rows are alike | There are fewer individuals than rows | Name the `cluster` |
# | Dropped rows | The answer is about the complete rows | Ask why values are missing, or `exclude` a column with many gaps |
# | No difference was found | There may be one that these rows can't show | Read the interval (exercise 4) |
#
# ## The whole report
#
# From here to the exercises, everything follows the parameters at the top. If you left them alone, this is the penguins' plain answer again, and you know what to make of its first line. Set `log = True` and `covariates = ["sex", "year"]` to get the answer that we chose.
#
# Your own file needs one row to an individual, a column that names its group, and at least two numeric columns. The command's report has these same sections, and its options are the parameters: `--log` is `log`. Rows of a text file or workbook are numbered as a spreadsheet shows them, counting the header.

# %% [markdown]
# ### Do the groups differ, and how?

# %%
book.section(summary, "verdict")

# %% [markdown]
# ### How much?

# %%
book.section(summary, "volumes")

# %% [markdown]
# ### Which groups?

# %%
book.section(summary, "pairs")

# %% [markdown]
# ### Which variables?

# %%
book.section(summary, "traits")

# %% [markdown]
# ### Do the correlations differ?

# %%
book.section(summary, "correlations")

# %% [markdown]
# ### Do the means differ?

# %%
book.section(summary, "means")

# %% [markdown]
# ### Can I trust it?

# %%
book.section(summary, "caveats")

# %% [markdown]
# ### Methods, for a manuscript

# %%
book.section(summary, "methods")

# %% [markdown]
# ### What was read

# %%
book.section(summary, "data")

# %% [markdown]
# ### Normality and outliers

# %%
book.section(summary, "normality")

# %% [markdown]
# ### The closed test in full

# %%
book.section(summary, "closed_test")

# %% [markdown]
# ### The other tests

# %%
book.section(summary, "other_tests")

# %% [markdown]
# ### Taking the results further
#
# The report's numbers are in `summary`, whose parts have the methods `to_csv` and `to_latex`, as in `summary.differences.to_latex("pairs.tex")`. `data` is ready for any function of the other chapters, such as `cb.common_components`.
#
# ## Exercises
#
# These return to the penguins.
#
# **1. Derive.** The likelihood ratio for equal matrices is $\mathrm{LR} = \sum_h n_h \log(|S| / |S_h|)$, where $S$ is the mean of the $S_h$ with weights $n_h$. What happens to it if every row is entered $c$ times? For two groups and four traits it is referred to $\chi^2_{10}$, whose 5% point is 18.3. With $c = 4$, roughly how often are equal normal populations called different?

# %% [markdown] tags=["solution"]
# Copies change neither a group's mean nor $S_h$, whose divisor is the number of rows. So $S$ stays too, every $n_h$ becomes $c\,n_h$, and LR is multiplied by $c$.
#
# The test now rejects when the true LR exceeds $18.3/4 = 4.6$. A $\chi^2_{10}$ variable does that 92% of the time. More birds would not help, since their number doesn't enter.

# %% [markdown]
# **2. Implement** the two looks. Each look gives a local p-value for each of the seven models other than VVV. Return the selected model, such as `"VEE"`. Recall from chapter 4 that a feature differs only if every model that holds it equal is rejected.


# %% tags=["starter"]
def two_looks(first, second, level):
    # first and second map a model, such as "EVV", to its p-value.
    return None


# %% tags=["check"]
models = ["EEE", "VEE", "EVE", "EEV", "VVE", "VEV", "EVV"]
one = dict(zip(models, [0.001, 0.002, 0.004, 0.001, 0.03, 0.07, 0.01]))
other = dict(zip(models, [0.001, 0.001, 0.001, 0.002, 0.02, 0.01, 0.02]))
book.check(
    [two_looks(one, other, 0.05), two_looks(other, other | {"EVE": 0.2}, 0.05)],
    ["VEV", "EVE"],
    hint="Four models hold each feature equal. How many looks does it take to spare one?",
)


# %% tags=["solution"]
def two_looks(first, second, level):
    standing = [model for model in first if max(first[model], second[model]) > level]
    return "".join("E" if any(model[i] == "E" for model in standing) else "V" for i in range(3))


third = choices["sex and year removed"]
first, second = (look.table["pvalue"].drop("VVV").to_dict() for look in third.looks)
assert two_looks(first, second, 0.05) == third.advised.selected
say(
    f"In the third row of Table 9.2, the look at all birds selects {two_looks(first, first, 0.05)}, "
    f"and that without the far ones {two_looks(second, second, 0.05)}. Together they select "
    f"{two_looks(first, second, 0.05)}."
)

# %% tags=["hidden-test"]
small = dict.fromkeys(["EEE", "VEE", "EVE", "EEV", "VVE", "VEV", "EVV"], 0.001)
assert two_looks(small, small, 0.01) == "VVV"
assert two_looks(small | {"EEV": 0.015}, small, 0.01) == "EEV"
assert two_looks(small | {"EVV": 0.3}, small | {"VVE": 0.3}, 0.1) == "EVE"

# %% [markdown]
# **3. Implement** the rule that sets rows aside. Sort the rows' distances, largest first. Among the first `cap` of them, find the last that is over twice the next. Return how many rows lie above that gap, or 0 if there is none. Why is there a cap?


# %% tags=["starter"]
def lone_errors(distances, cap):
    # There are more than `cap` distances, in any order.
    return None


# %% tags=["check"]
book.check(
    [
        lone_errors([2, 90, 3, 20, 2.5, 1.8], cap=3),
        lone_errors([4, 3, 5, 2.5, 1], cap=3),
        lone_errors([9, 8, 1, 7, 2], cap=3),
    ],
    [2, 0, 3],
    hint="One slip can be far worse than another. And a gap beyond the cap doesn't count.",
)


# %% tags=["solution"]
def lone_errors(distances, cap):
    ordered = sorted(distances, reverse=True)
    return max((i + 1 for i in range(cap) if ordered[i] > 2 * ordered[i + 1]), default=0)


for name, frame in {"clean": birds, "spoilt": spoilt}.items():
    mass = frame.query("species == 'Gentoo'")["body_mass_g"].dropna()
    distances = (mass - mass.median()).abs()
    say(f"In the Gentoos' {name} masses, the rule sets aside {lone_errors(distances, cap=12)}.")
say(
    "Many rows beyond a gap are a subpopulation, not slips. And without a cap, the rule would "
    "find a gap among the tiny distances at the centre, and set nearly every row aside."
)

# %% tags=["hidden-test"]
assert lone_errors([1, 500, 1.5, 30, 100, 2, 1.2], cap=4) == 3
assert lone_errors([10, 11, 12, 1, 1], cap=2) == 0
assert lone_errors([1, 7, 1.1], cap=1) == 1

# %% [markdown]
# **4. Read.** A colleague could catch only five birds of each sex and species. From the answer below, she writes: "The three species have the same covariance matrix." What is wrong with that, and what should she write?

# %%
few = birds.groupby(["species", "sex"]).sample(5, random_state=0)
pilot = answer(few, log=True, covariates=["sex"])
say(pilot.conclusion, pilot.differences.conclusion, *pilot.notes)

# %% [markdown] tags=["solution"]
# A test can fail to find a difference, but it can't find that there is none. The interval for Adélies against Gentoos holds 1, and it also holds 7. All 333 birds give a ratio of about 1.8, so there is a difference, and her sample missed it.
#
# She might write: "With ten birds of each species we found no difference, but the data allow Adélies to vary from 0.7 to 7.5 times as much as Gentoos." [Chapter 5](05_closed_test_simulation.ipynb) shows how to choose a sample size beforehand.

# %% [markdown]
# **5. Investigate.** Do penguins vary more on some islands than on others? Get the answer by `island`, on logarithms. Read its cautions, act on them, and explain what changes. A table of islands by species will help.

# %% tags=["solution"]
islands = {
    "logarithms": answer(birds, "island", log=True),
    "species, sex and year removed": answer(
        birds, "island", log=True, covariates=["species", *removed]
    ),
    "Adélies, sex and year removed": answer(birds.query("species == 'Adelie'"), "island", **mended),
}
show(pd.crosstab(birds["island"], birds["species"]), "The birds of each island.")
verdicts(islands, "Three answers by island.")
say(
    "Two islands hold two species each, and the step between those counts as the island's "
    "variation. A covariate removes that step, but not a species' own way of varying: Biscoe's "
    "birds are still mostly Gentoos. Only Adélies live on all three islands, so they make the "
    "fair comparison, and among them no difference is found."
)

# %% [markdown]
# ## References
#
# The report's paragraph on methods lists its own.
#
# - Gorman, K. B., Williams, T. D. and Fraser, W. R. (2014). Ecological sexual dimorphism and environmental variability within a community of Antarctic penguins (genus *Pygoscelis*). *PLoS ONE* 9, e90081.
