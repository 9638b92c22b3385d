"""A methods paragraph for a manuscript, with its references."""

import platform
from collections.abc import Iterator
from importlib.metadata import version

from cpcbook.analysis.by_group import (
    original,
)
from cpcbook.analysis.summary import Summary
from cpcbook.effects.differences import Differences
from cpcbook.estimate.scatter import SCATTERS
from cpcbook.inference.correlations import Correlations
from cpcbook.inference.local import METHODS
from cpcbook.inference.means import Means
from cpcbook.inputs.groups import Groups
from cpcbook.report.references import REFERENCES
from cpcbook.text import counted


def methods_paragraph(summary: Summary) -> list[str]:
    """Describe the steps behind a summary. The works that it cites follow."""
    sentences = [
        *_preparation(summary.groups),
        *_test(summary),
        *_clusters(summary),
        *_far_rows(summary),
        *_pairs(summary),
        *_beside(summary),
    ]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy"))
    sentences.append(
        f"Computations used cpcbook {version('cpcbook')} with seed {summary._tester.seed} (Python "
        f"{platform.python_version()}, {libraries})."
    )
    text = " ".join(sentences)
    return [text, *(entry for citation, entry in REFERENCES.items() if citation in text)]


def _test(summary: Summary) -> Iterator[str]:
    test, robust = summary.advised, summary.advised.scatter != "sample"
    # With a robust scatter, the elliptical test is the published one.
    method = METHODS["chi2" if robust and test.method == "elliptical" else test.method]
    how = method.described
    if method.resamples:
        how = f"up to {test.n_resamples} {how if summary.groups.data else 'normal samples'}"
    yield (
        "Equality of volume, shape and orientation was assessed by a closed likelihood-ratio test "
        f"(Greselin and Punzo 2013) at a familywise level of {test.alpha:g}, using {how}."
    )
    if robust:
        rescaled = ", rescaled by their constants for normal data (after Boente et al. 2009)"
        described = SCATTERS[test.scatter].described
        yield f"The test used {described}{rescaled if method.constants else ''}."
        if test.ignored:
            yield f"That left out {len(test.ignored)} of the observations."


def _clusters(summary: Summary) -> Iterator[str]:
    if summary.groups.clusters:
        yield f"The observations formed {summary.groups._clusters.describe()}."
        if summary.advised.method != "permutation":
            yield "That test assumed independent observations all the same."
        yield (
            "Permutations kept a cluster's observations in one group together, and exchanged "
            "those of a cluster that spans groups only within it (after Winkler et al. 2015). "
            "Jackknife intervals left out one cluster at a time."
        )


def _far_rows(summary: Summary) -> Iterator[str]:
    first, *second = summary._tester.looks(summary._plan)
    if first.n_dropped:
        yield (
            f"We first set aside {counted(first.n_dropped, 'observation')} that lay over twice as "
            "far out as any other, in one variable or by Mahalanobis distance."
        )
    if second:
        far = counted(second[0].n_dropped - first.n_dropped, "observation")
        yield (
            f"Each test was run with and without {far} outside a group's robust 99.9% prediction "
            "region, and the larger p-value was kept. Effect sizes are those "
            f"{'without' if summary._sizing else 'with'} them."
        )


def _pairs(summary: Summary) -> Iterator[str]:
    if isinstance(found := summary.differences, Differences):
        interval, draws = (
            ("jackknife", "permutations")
            if summary.groups.data
            else ("normal-theory", "normal samples")
        )
        matrices = "matrices" if summary._pair_scatter == "sample" else "reweighted matrices"
        yield (
            f"Pairs were compared by the affine-invariant distance between their {matrices}, by "
            f"the ratio of their volumes (the p-th root of the determinant) with a {interval} "
            f"interval, and by tests of equality with up to {found.n_resamples} {draws}, corrected "
            "for their number (Holm 1979)."
        )


def _beside(summary: Summary) -> Iterator[str]:
    if isinstance(found := summary.correlations, Correlations):
        how = "chi-square p-values under normality"
        if found.n_resamples:
            how = f"{found.n_resamples} permutations of the standardised observations"
        adjusted = "Westfall and Young 1993" if found.n_resamples else "Holm 1979"
        yield (
            f"Correlation matrices were compared by Jennrich's statistic (Jennrich 1970), using "
            f"{how}; single correlations and standard deviations each formed a separate family, "
            f"with adjusted p-values ({adjusted})."
        )
    if isinstance(summary.means, Means):
        yield (
            "Means, as a separate family, were compared by a Wald test for unequal matrices with "
            f"{summary.means.n_resamples} parametric resamples (Krishnamoorthy and Lu 2010)."
        )


def _preparation(groups: Groups) -> list[str]:
    least, most = groups.sizes.min(), groups.sizes.max()
    sentences = [
        f"We compared the covariance matrices of {len(original(groups)[0])} "
        f"{'log-transformed' if groups.log else 'untransformed'} variables among "
        f"{len(groups.names)} groups ({groups.sizes.sum()} complete observations; "
        f"{least if least == most else f'{least} to {most}'} per group)."
    ]
    if groups.covariates:
        sentences.append(
            f"Within each group, we first regressed out {', '.join(groups.covariates)}."
        )
    if groups.reduction is not None:
        sentences.append(
            f"The variables were reduced to the {len(groups.variables)} leading components of the "
            f"groups' matrices, pooled at equal traces. They held {groups.reduction.share:.1%} of "
            "the variance within groups."
        )
    return sentences
