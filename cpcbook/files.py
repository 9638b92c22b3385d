"""Write files so that a failure never leaves half of one."""

import os
import shutil
import tempfile
import uuid
from pathlib import Path

from cpcbook.errors import InputError


def check_folder(path: Path) -> None:
    """Refuse a path whose folder is missing."""
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} doesn't exist. Create it first.")


def check_writable(path: Path) -> None:
    """Refuse a path that can't be written, before any time is spent on its contents."""
    check_folder(path)
    folder = Path(os.path.realpath(path)).parent
    try:
        # Only trying is reliable: permissions don't show a read-only disk.
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Nothing can be written in the folder {folder}: {error.strerror}. Choose another."
        ) from None


def write_atomically(path: Path, text: str) -> None:
    """Write beside `path`, then move into place. Links are followed, and permissions kept."""
    target = Path(os.path.realpath(path))
    check_folder(target if path.is_symlink() else path)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.touch(0o600 if target.exists() else 0o666)
        # The text may quote a file name that isn't valid UTF-8.
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
