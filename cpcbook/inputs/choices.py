"""The options that turn a frame into groups. `Groups.from_frame` explains each of them."""

from dataclasses import dataclass
from typing import Any

from cpcbook.inputs.columns import as_list


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The user's options, in a standard form.

    An option that names columns or groups may be given as one name or as several, and is stored as
    a list. Only `columns` and `groups` may remain None, which means that the user made no choice.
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
        for option in "by", "exclude", "covariates", "cluster":
            object.__setattr__(self, option, self._as_names(getattr(self, option)))
        for option in "columns", "groups":
            if getattr(self, option) is not None:
                object.__setattr__(self, option, self._as_names(getattr(self, option)))

    def _as_names(self, given: Any) -> list[Any]:
        """Return an option's value as a list of names. A subclass may convert the names too."""
        return as_list(given)
