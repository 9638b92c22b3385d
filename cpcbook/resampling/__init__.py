"""Monte Carlo tests: one resampling loop, the null distributions, and the statistics.

Every test here is one call of `engine.resample`, with three ingredients.

A stopping rule says how many resamples to draw.
    `engine`: a fixed number, or sequential stopping.
A null distribution generates data for which the null hypothesis is true.
    `permuted_groups` permutes pooled observations, or the whole clusters of `cells`.
    `null_distributions` builds on it the null distribution of each covariance model.
A statistic is computed from the observed data and from each resample.
    `studentised` divides likelihood ratios by the factors of `variance_ratios`, and `invariant`
    is a faster way to three of them. `bounds` spares most of the work for two of those, if there
    are many variables. `correlations` compares correlations and variances.

`permutation`, `bootstrap` and `familywise` put these together. Read `engine` first, and then
`permutation`.

All arrays have a leading batch axis, of length b, which runs over data sets or over resamples.
There are k groups and p variables, with n observations in a group and N in all. A model's three
letters say whether volume, shape and orientation are Equal or Variable between the groups.

Data are *white* if they have been transformed to the identity covariance matrix. A group's
*counted* residuals are zero for any observation that was trimmed. The degrees of freedom `df` are
also the groups' weights in a likelihood ratio. A `Family` holds the fits of all eight models, and
has nothing to do with a family of tests.
"""
