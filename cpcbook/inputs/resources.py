"""Locate the folders that are distributed with the package but hold no code."""

from pathlib import Path


def resource(name: str) -> Path:
    """Return the folder "data" or "notebooks".

    A wheel carries it inside the package, with an underscore before its name. In a checkout of the
    repository it lies beside the package.
    """
    package = Path(__file__).resolve().parents[1]
    installed = package / f"_{name}"
    return installed if installed.is_dir() else package.parent / name
