"""Write files so that a failure never leaves half of one."""

import os
import uuid
from pathlib import Path

from cpcbook.errors import InputError


def check_folder(path: Path) -> None:
    """Refuse a path whose folder is missing."""
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} doesn't exist. Create it first.")


def write_atomically(path: Path, text: str) -> None:
    """Write beside `path`, then move into place."""
    check_folder(path)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(text, encoding="utf-8", newline="\n")
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
