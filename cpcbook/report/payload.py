"""The object that `--json` prints. docs/files.md lists its keys, which programs rely on."""

import math
import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from cpcbook.analysis.advice import PUBLISHED, Plan
from cpcbook.analysis.by_group import (
    original,
)
from cpcbook.analysis.steps import LeftOut
from cpcbook.analysis.summary import Summary
from cpcbook.analysis.tester import Tester
from cpcbook.inference.correlations import Correlations
from cpcbook.inference.families import Comparison
from cpcbook.notes import Note


def payload(summary: Summary) -> dict[str, Any]:
    """Return strict JSON: a number that isn't finite becomes null."""
    groups, tester = summary.groups, summary._tester
    asked = summary._named or PUBLISHED
    test, pairs = tester.run(asked), summary.differences
    return _strict(
        {
            "selected": test.selected,
            "conclusion": test.conclusion,
            "groups": dict(zip(groups.names, groups.sizes.tolist())),
            "columns": list(original(groups)[0]),
            "left_out": list(groups.left_out),
            "log": groups.log,
            "alpha": tester.alpha,
            "method": asked.method,
            "scatter": asked.scatter,
            "seed": tester.seed,
            "closed_test": test.table.to_dict("index"),
            "notes": all_notes(summary),
            "advised": _test(tester, tester.suited),
            "leading": _test(tester, summary._plan),
            "box_m": summary.box_m.table.to_dict("records")[0],
            "differences": pairs.table.reset_index().to_dict("records") if pairs else [],
            "correlations": _comparison(summary.correlations),
            "means": _comparison(summary.means),
            "differences_test": {
                "method": "permutation",
                "scatter": summary._pair_scatter,
                "ignored": _labels(getattr(pairs, "ignored", ())),
            },
        }
    )


def all_notes(summary: Summary) -> list[str]:
    """Return the summary's notes, and those of the test at the top of the JSON, under its name."""
    test = summary._tester.run(summary._named or PUBLISHED)
    name = "" if test is summary.advised else "On the published test: "
    return [*summary.notes, *(Note(name, note) for note in test.notes if note not in summary.notes)]


def _test(tester: Tester, plan: Plan) -> dict[str, Any]:
    test = tester.run(plan)
    return {
        "method": test.method,
        "scatter": test.scatter,
        "selected": test.selected,
        "conclusion": test.conclusion,
        "closed_test": test.table.to_dict("index"),
        "n_resamples": test.n_resamples,
        "ignored": _labels(test.ignored),
        "looks": [
            {"selected": t.selected, "ignored": _labels(t.ignored)} for t in tester.each(plan)
        ],
    }


def _comparison(found: Comparison | LeftOut) -> dict[str, Any]:
    if isinstance(found, LeftOut):
        return {"conclusion": found.conclusion, "statistic": None, "pvalue": None, "table": []}
    return {
        "conclusion": found.conclusion,
        "statistic": found.statistic,
        "pvalue": found.pvalue,
        "n_resamples": found.n_resamples,
        "ignored": _labels(found.ignored),
        "table": _family(found.table),
        **({"spreads": _family(found.spreads)} if isinstance(found, Correlations) else {}),
    }


def _family(table: pd.DataFrame) -> list[dict[str, Any]]:
    names, values = table.index.to_frame().to_dict("records"), table.iloc[:, :-1].to_dict("records")
    each = zip(names, values, table["adjusted_pvalue"])
    return [{**name, "groups": own, "adjusted_pvalue": pvalue} for name, own, pvalue in each]


def _labels(rows: Iterable[Hashable]) -> list[int | str]:
    return [int(row) if isinstance(row, numbers.Integral) else str(row) for row in rows]


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
