"""The object that `--json` prints. docs/files.md lists its keys, which programs rely on."""

import math
from typing import TYPE_CHECKING, Any

from cpcbook.inputs.access import original

if TYPE_CHECKING:
    from cpcbook.analysis.analysis import Analysis


def payload(analysis: "Analysis") -> dict[str, Any]:
    """Return strict JSON: a number that isn't finite becomes null."""
    groups, test, advised, summary = (
        analysis.groups,
        analysis.test,
        analysis.advised,
        analysis.summary,
    )
    method, scatter, _ = analysis.advice
    pairs = summary.differences.table.reset_index() if summary.differences else None
    options = ("log", "alpha", "method", "scatter", "seed")
    return _strict(
        {
            "selected": test.selected,
            "conclusion": test.conclusion,
            "groups": dict(zip(groups.names, groups.sizes.tolist())),
            "columns": list(original(groups)[0]),
            "left_out": list(groups.left_out),
            **{name: getattr(analysis, name) for name in options},
            "closed_test": test.table.to_dict("index"),
            "notes": analysis.notes,
            "advised": {
                "method": method,
                "scatter": scatter,
                "selected": advised.selected,
                "conclusion": advised.conclusion,
                "closed_test": advised.table.to_dict("index"),
            },
            "box_m": summary.box_m.table.to_dict("records")[0],
            "differences": [] if pairs is None else pairs.to_dict("records"),
        }
    )


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
