"""Where the data and the notebooks are: inside an installed wheel, or beside a checkout."""

from pathlib import Path


def resource(name: str) -> Path:
    """Return the folder `data` or `notebooks`."""
    package = Path(__file__).resolve().parents[1]
    inside = package / f"_{name}"
    return inside if inside.is_dir() else package.parent / name
