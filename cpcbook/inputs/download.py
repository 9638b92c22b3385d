"""Obtain a data file: from the user's own folder, from the cache, or from the web.

pooch looks the file up, checks its SHA-256 hash, downloads it and repeats a failed download. This
module adds our two environment variables, and an error that says how to supply the file by hand.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cpcbook.errors import DatasetUnavailable

# The files are a few kilobytes long, so a server that is silent for this long won't send them.
TIMEOUT_SECONDS = 10
# A busy server usually answers a few seconds later. pooch pauses before each retry.
RETRIES = 2


def fetch(url: str, sha256: str) -> Path:
    """Return a local copy of the file at `url`, which is certain to have the given hash.

    A copy in the folder that CPCBOOK_DATA names comes first, and is never overwritten. Next comes
    the user's cache, into which the file is downloaded unless CPCBOOK_OFFLINE forbids that.
    """
    import pooch

    base_url, name = url.rsplit("/", 1)
    users_folder = os.environ.get("CPCBOOK_DATA", "")
    is_supplied = bool(users_folder) and Path(users_folder, name).is_file()
    is_offline = os.environ.get("CPCBOOK_OFFLINE", "") not in ("", "0")

    store = pooch.create(
        path=users_folder if is_supplied else pooch.os_cache("cpcbook"),
        base_url=f"{base_url}/",
        registry={name: f"sha256:{sha256}"},
        retry_if_failed=RETRIES,
        allow_updates=not is_supplied,
    )
    downloader = _refuse_download if is_offline else pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
    try:
        with _without_progress_messages(pooch.get_logger()):
            return Path(store.fetch(name, downloader=downloader))
    except (OSError, ValueError) as error:
        has_wrong_hash = not isinstance(error, OSError)
        if is_supplied:
            fault = "has the wrong SHA-256 hash" if has_wrong_hash else "can't be read"
            reason = f"{Path(users_folder, name)} {fault}"
        elif is_offline:
            reason = "CPCBOOK_OFFLINE forbids the download"
        elif has_wrong_hash:
            reason = "the download has the wrong SHA-256 hash"
        else:
            reason = f"the download failed ({type(error).__name__})"
        raise DatasetUnavailable(
            f"{name} is not available: {reason}. Download {url} and put it in a folder "
            "named by the environment variable CPCBOOK_DATA."
        ) from error


def _refuse_download(url: str, output_file: object, store: object) -> None:
    """Stand in for pooch's downloader when the network must not be used."""
    raise OSError(f"{url} is not in the cache.")


@contextmanager
def _without_progress_messages(logger: logging.Logger) -> Iterator[None]:
    """Keep pooch's progress messages, which name local paths, out of a notebook's output."""

    def is_warning(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.WARNING

    logger.addFilter(is_warning)
    try:
        yield
    finally:
        logger.removeFilter(is_warning)
