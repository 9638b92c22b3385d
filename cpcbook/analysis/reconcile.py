"""Where the verdict, the pairs and the intervals seem to disagree, one sentence says why."""

from cpcbook.effects.differences import Differences, furthest_pair, widest_pair
from cpcbook.inference.closed import ClosedTest


def reconcile(test: ClosedTest, pairs: Differences, twice: bool) -> list[str]:
    """Return a sentence on the pairs, one on the distance and one on the volume, as needed."""
    if test.least_pvalue > test.alpha:
        return []
    sentences = _on_pairs(test, pairs) or _on_distance(pairs, twice), _on_volume(test, pairs, twice)
    return list(filter(None, sentences))


def _on_pairs(test: ClosedTest, pairs: Differences) -> str:
    overall = test.table.loc["EEE", "pvalue"] <= test.alpha
    if overall == (pairs.table["adjusted_pvalue"] <= test.alpha).any():
        return ""
    if test.method != "permutation":
        return (
            "The pairs have permutation tests of their own, so they can disagree with the verdict."
        )
    if len(pairs.table) == 1:
        return (
            "The pair's test drew other resamples than the verdict's: the evidence is borderline."
        )
    if overall:
        return "The verdict adds up the evidence of all groups, which no one pair need show alone."
    return (
        "The verdict weighs all groups at once, which can drown a gap between two: take the pair "
        "as a lead, not as a finding."
    )


def _on_distance(pairs: Differences, twice: bool) -> str:
    far = pairs.table.loc[furthest_pair(pairs.table, pairs.alpha)]
    beyond, differs = far["distance"] > far["chance_high"], far["adjusted_pvalue"] <= pairs.alpha
    if beyond == differs:
        return ""
    if differs:
        return (
            "The test weighs the features by their noise, so it can find what the distance doesn't."
        )
    demands = _demands(pairs, twice, "the noise of each feature")
    return f"That distance passes the limit, but the pair's test also allows for {demands}."


def _on_volume(test: ClosedTest, pairs: Differences, twice: bool) -> str:
    low, high = pairs.table.loc[
        widest_pair(pairs.table, pairs.alpha), ["volume_low", "volume_high"]
    ]
    holds_one, differs = low <= 1 <= high, test.selected[0] == "V"
    if holds_one and differs:
        source = "all groups together" if len(pairs.table) > 1 else "a test"
        return (
            f"The interval holds 1, but is a separate approximation: the verdict rests on {source}."
        )
    if not holds_one and not differs:
        demands = _demands(pairs, twice, "testing three features")
        return f"The interval leaves out 1, but the verdict on volume also allows for {demands}."
    return ""


def _demands(pairs: Differences, twice: bool, first: str) -> str:
    others = ["the number of groups"] if len(pairs.table) > 1 else []
    others += ["the other look"] if twice else []
    others += [f"an alpha of {pairs.alpha:g}"] if pairs.alpha != 0.05 else []
    return f"{', '.join([first, *others[:-1]])} and {others[-1]}" if others else first
