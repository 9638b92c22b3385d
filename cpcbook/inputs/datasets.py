"""The book's data sets. `data/README.md` says where each comes from."""

from pathlib import Path

import pandas as pd

from cpcbook.errors import check_choice
from cpcbook.inputs.download import fetch
from cpcbook.inputs.resources import resource

__all__ = ["load", "path"]

_BUNDLED = ("iris", "iris_modified", "banknotes", "crabs", "penguins", "turtles_ade4", "vowels")
_ARCHIVE = (
    "https://raw.githubusercontent.com/cran/Flury/6fc1b42d928509517ddeb9cf48d665f55cbe5efc/data"
)
_HASHES = {
    "turtles": "97fc588c56c34ca623ca04eaaf4a51a8485702fb12bae416e5a9a371a2e7e55c",
    "microtus": "df051aa27e6cb4f059346f398e81def9d37b37c1a881a15f928f6e2f8bc7737b",
    "swiss.heads": "668b08d0ccb65879bec6a49f854713e8598cfb2ac26e033cfe37a7765faf84f5",
    "f.swiss.heads": "f8bd030e6a06bc6dd0300d3b24895bc81a12bf18a21fca2ce8619ad1b6a7b38a",
}
_COLUMNS = {
    "turtles": "sex length width height",
    "microtus": "species m1_left m2_left m3_left foramen palatal_bone skull_length skull_height "
    "rostrum",
}


def load(name: str) -> pd.DataFrame:
    """Return a data set as a frame.

    Bundled: ``iris``, ``banknotes``, ``crabs``, ``penguins``, ``turtles_ade4``, ``vowels``, and
    ``iris_modified``, a reconstruction whose column ``moved`` marks the seven changed rows.
    Downloaded once, from the R package Flury: ``turtles``, ``microtus``, ``swiss_soldiers``.
    These raise `DatasetUnavailable` when they can't be had.

    Examples
    --------
    >>> cb.datasets.load("banknotes").shape
    (200, 7)
    """
    check_choice("data set", name, (*_BUNDLED, *_COLUMNS, "swiss_soldiers"))
    if name in _BUNDLED:
        return pd.read_csv(path(name))
    if name == "swiss_soldiers":
        sexes = {"male": _read_r("swiss.heads"), "female": _read_r("f.swiss.heads")}
        return pd.concat(sexes, names=["sex"]).reset_index(level="sex").reset_index(drop=True)
    frame = _read_r(name).set_axis(_COLUMNS[name].split(), axis="columns")
    group = frame.columns[0]
    return frame.astype(dict.fromkeys(frame.columns[1:], float)).assign(
        **{group: frame[group].astype(str).str.lower()}
    )


def path(name: str) -> Path:
    """Return the CSV file of a bundled data set, to try `read_groups` or the command on.

    Examples
    --------
    >>> cb.read_groups(cb.datasets.path("iris"), by="species").names
    ('setosa', 'versicolor', 'virginica')
    """
    check_choice("bundled data set", name, _BUNDLED)
    return resource("data") / f"{name}.csv"


def _read_r(name: str) -> pd.DataFrame:
    import rdata

    path = fetch(f"{_ARCHIVE}/{name}.rda", _HASHES[name])
    (frame,) = rdata.read_rda(path, default_encoding="ascii").values()
    return frame.rename(columns=str).reset_index(drop=True)
