# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown] tags=["book-only"]
# # 9. Your data
#
# This chapter runs the whole analysis on one file. As it stands, it looks at three species of penguin, left in grams and millimetres so that you see the warning on units. To use your own data, change the parameters below, or let the command do it:
#
# ```
# cpcbook analyze mine.xlsx --by species --report mine.html
# ```
#
# The file needs one row to an individual, a column that names its group, and at least two numeric columns. The report is this notebook without its code.

# %%
import warnings

import pandas as pd

import cpcbook as cb
from cpcbook.book import Analysis, figure, say, show

cb.plots.use_style()

# %% tags=["parameters"]
path: str = None  # a CSV, TSV, text or xlsx file; None takes the penguins
by: str = None  # the column that names the groups
columns: list = None  # the measurements; None takes every other numeric column
log = False  # analyse natural logarithms
sheet: str = None  # the sheet of a workbook
alpha = 0.05
method = "chi2"  # or "elliptical", "bootstrap"
scatter = "sample"  # or "stahel_donoho", "s"
seed = 0

# %% [markdown]
# ## In brief

# %%
analysis = Analysis(
    path=path,
    by=by,
    columns=columns,
    log=log,
    sheet=sheet,
    alpha=alpha,
    method=method,
    scatter=scatter,
    seed=seed,
)
groups, test, advised = analysis.groups, analysis.test, analysis.advised
say(test.conclusion, analysis.second_opinion, analysis.units_warning)

# %% [markdown]
# A group's covariance matrix can be pictured as an ellipse around its mean. Its **volume** is how much the group varies overall. Its **shape** is how that variation is divided between long and short axes. Its **orientation** is where those axes point. A model's three letters say, in this order, whether each is **E**qual in all groups or **V**ariable. "Equal" means that the data show no difference, not that there is none.
#
# ## What was read

# %%
say(
    f"From {analysis.source}: {groups.sizes.sum():,} rows in {len(groups.names)} groups.",
    analysis.columns_used,
    *groups.notes,
)
volumes = cb.fit(groups, "VVV").volumes
show(groups.table.assign(**{"relative volume": volumes / volumes.min()}))

# %%
cb.plots.scatter_matrix(groups)
figure(
    "Figure 1. The data, one pair of variables at a time."
    + " Only the first six variables are shown." * (len(groups.variables) > 6)
    + " The rows are thinned to about 3,000." * bool(groups.sizes.sum() > 3000)
)

# %% [markdown]
# ## Normality and outliers
#
# The standard test assumes normal data. Skewness measures a lack of symmetry. Positive excess kurtosis means heavy tails, which make that test report differences that aren't there.

# %%
analysis.normality

# %% [markdown]
# A row's outlyingness is its distance from the middle of its group, in robust standard deviations, in the direction where it stands out most. Rows are numbered as in the file. None is removed.

# %%
if analysis.outliers:
    cb.plots.outlyingness(analysis.outliers)
    figure("Figure 2. A normal group has a 1% chance of any row above its cutoff.")
analysis.outliers

# %% [markdown]
# ## The closed test
#
# Each model is tested against VVV, in which everything differs. A feature is declared to differ if its adjusted p-value is at most alpha: see the row EVV for volume, VEV for shape and VVE for orientation. The chance of any false declaration is then about alpha or less, if the groups are large and the test's assumptions hold.

# %%
test

# %%
cb.plots.closure_diagram(test)
figure("Figure 3. Local p-values, adjusted ones in brackets, and rejected hypotheses in grey.")

# %%
say(analysis.second_opinion)
if advised and advised is not test:
    show(analysis.side_by_side, "Adjusted p-values for the equality of each feature.")
    say(*advised.notes)

# %% [markdown]
# ## Flury's hierarchy
#
# This is another view, by the axes that the groups share. It runs from equal matrices, through proportional ones and common principal components (CPC), to only q common components and then none. `pvalue` tests each model against unrelated matrices, and `pvalue_next` against the row below. These p-values assume normal data.

# %%
analysis.hierarchy

# %% [markdown]
# ## Common components
#
# These are the axes that suit all groups best, in order of pooled variance. If the hierarchy rejects CPC, they are a compromise, and the standard errors are too small.

# %%
components = analysis.components
say(components.conclusion, *components.notes)
if components:
    cb.plots.loadings(components)
    figure("Figure 4. The loadings of the leading components, with bars of two standard errors.")
    leading = components.loadings.columns[:4]
    parts = {"loading": components.loadings, "s.e.": components.standard_errors}
    table = {(name, kind): part[name] for name in leading for kind, part in parts.items()}
    show(pd.DataFrame(table), "Loadings and their standard errors.")
    show(components.variances[leading], "Each group's variance along each component.")

# %% [markdown]
# ## Classical against robust
#
# The same questions are asked twice: of the sample covariances, and of robust matrices that give outlying rows less weight. `T_CPC` tests common axes. Only if they stand do the other two rows count: `T_PROP` tests proportionality, with `Wald` as a check.

# %%
levels = {"classical": analysis.levels("sample"), "robust": analysis.levels("stahel_donoho")}
say(*(f"{name.capitalize()}: {result.conclusion}" for name, result in levels.items()))
if all(levels.values()):
    show(pd.DataFrame({f"{name} pvalue": r.table["pvalue"] for name, r in levels.items()}))
    same = levels["classical"].selected == levels["robust"].selected
    say("The two agree." if same else "The two disagree, so look at the outlying rows above.")
    with warnings.catch_warnings(action="ignore"):  # the notes on outliers have said it all
        cb.plots.robust_ellipses(groups, rng=seed)
    figure("Figure 5. The 95% ellipses of the first two variables.")

# %% [markdown]
# ## Methods, for a manuscript

# %%
say(*analysis.methods)

# %% [markdown] tags=["book-only"]
# Every result above has the methods `to_csv` and `to_latex`, as in `test.to_latex("table.tex")`. For any other table, use `cb.to_csv(table)` and `cb.to_latex(table)`.
#
# The penguins were measured by Gorman, Williams and Fraser (2014) at Palmer Station, Antarctica.
