"""The options that turn a frame into groups. `Groups.from_frame` explains them."""

from dataclasses import dataclass
from typing import Any

from cpcbook.inputs.columns import as_list


@dataclass(frozen=True, kw_only=True)
class Choices:
    """Where columns or groups are named, one name or several may be given; they become a list.

    `groups` are those to keep. There and in `columns`, None leaves the choice open.
    """

    by: Any
    columns: Any = None
    exclude: Any = None
    covariates: Any = None
    cluster: Any = None
    groups: Any = None
    drop_small: bool = False
    components: int | None = None
    log: bool = False

    def __post_init__(self) -> None:
        for name in "by", "columns", "exclude", "covariates", "cluster", "groups":
            given = getattr(self, name)
            if given is not None or name not in ("columns", "groups"):
                vars(self)[name] = self._names(given)

    def _names(self, given: Any) -> list[Any]:
        return as_list(given)
