"""The object that `--json` prints. docs/files.md lists its keys, which programs rely on."""

import math
from typing import Any

from cpcbook.analysis.advice import PUBLISHED
from cpcbook.analysis.summary import Summary
from cpcbook.inference.closed import ClosedTest
from cpcbook.inputs.access import original


def payload(summary: Summary) -> dict[str, Any]:
    """Return strict JSON: a number that isn't finite becomes null."""
    groups, tester = summary.groups, summary._tester
    asked, suited = summary._named or PUBLISHED, tester.suited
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
            "advised": _test(tester.run(suited), suited.scatter),
            "box_m": summary.box_m.table.to_dict("records")[0],
            "differences": pairs.table.reset_index().to_dict("records") if pairs else [],
        }
    )


def all_notes(summary: Summary) -> list[str]:
    """Return the summary's notes, and those of the test at the top of the JSON."""
    test = summary._tester.run(summary._named or PUBLISHED)
    return list(dict.fromkeys([*summary.notes, *test.notes]))


def _test(test: ClosedTest, scatter: str) -> dict[str, Any]:
    return {
        "method": test.method,
        "scatter": scatter,
        "selected": test.selected,
        "conclusion": test.conclusion,
        "closed_test": test.table.to_dict("index"),
    }


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
