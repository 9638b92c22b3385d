# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 9. Your data
#
# This chapter runs the whole analysis on one file, and asks a reader's questions in turn: do the groups differ, how, how much, which groups, which traits, and can I trust it? As it stands, it looks at three species of penguin, raw as they come. [Chapter 10](10_how_much.ipynb) shows what a little care then does for them. To use your own data, change the parameters below, or let the command do it:
#
# ```
# cpcbook analyze mine.xlsx --by species --report mine.html
# ```
#
# The file needs one row to an individual, a column that names its group, and at least two numeric columns. The command's report has the same sections as this notebook, and its options are these parameters: `--log` is `log`. Rows of a text file or workbook are numbered as a spreadsheet shows them, counting the header. In your own code, `cb.analyze` gives the same answer for a `cb.Groups`.

# %%
import warnings

import cpcbook as cb
from cpcbook import book

cb.plots.use_style()

# %% tags=["parameters"]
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
header_row: int = None
alpha = 0.05
method: str = None  # None chooses; or "permutation", "chi2", "elliptical", "bootstrap"
scatter: str = None  # None chooses; or "sample", "reweighted", "stahel_donoho", "s"
seed = 0

# %%
if path is None:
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
    )
summary = cb.analyze(data, alpha=alpha, method=method, scatter=scatter, rng=seed)

book.keep("selected", summary.advised.selected)
book.keep("conclusion", summary.conclusion)
book.keep("features", summary.table)
book.keep("differences", summary.differences.table)

# %% [markdown]
# ## Do the groups differ, and how?

# %%
book.section(summary, "verdict")

# %% [markdown]
# ## How much?

# %%
book.section(summary, "volumes")

# %% [markdown]
# ## Which groups?

# %%
book.section(summary, "pairs")

# %% [markdown]
# ## Which traits?

# %%
book.section(summary, "traits")

# %% [markdown]
# ## Do the correlations differ?

# %%
book.section(summary, "correlations")

# %% [markdown]
# ## Do the means differ?

# %%
book.section(summary, "means")

# %% [markdown]
# ## Can I trust it?

# %%
book.section(summary, "caveats")

# %% [markdown]
# ## Methods, for a manuscript

# %%
book.section(summary, "methods")

# %% [markdown]
# ## Details
#
# ### What was read

# %%
book.section(summary, "data")

# %% [markdown]
# ### Normality and outlying rows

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
# ## Taking the results further
#
# Every result has the methods `to_csv` and `to_latex`, as in `summary.differences.to_latex("pairs.tex")`. `data` is ready for any function of the earlier chapters, such as `cb.common_components`.
#
# ## References
#
# The methods paragraph lists its own. The penguins were measured by Gorman, Williams and Fraser (2014), cited in [chapter 10](10_how_much.ipynb).
