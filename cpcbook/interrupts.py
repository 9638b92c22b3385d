"""Let Ctrl-C end the command quietly, even while the package is still being imported.

Importing NumPy, SciPy and pandas takes about a second, and happens before `cli.main` can catch
anything. So the package imports this module first. It changes nothing for other programs.
"""

import signal
import sys
from pathlib import Path


def _is_the_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # Python is still importing the module that it was told to run
        return "cpcbook" in sys.orig_argv[: len(sys.orig_argv) - len(sys.argv) + 1]
    return bool(sys.argv) and Path(sys.argv[0]).name in ("cpcbook", "cpcbook.exe")


_SUSPENDED = _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler
if _SUSPENDED:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def resume() -> None:
    """Make Ctrl-C raise `KeyboardInterrupt` again, so that the command can clean up."""
    if _SUSPENDED:
        signal.signal(signal.SIGINT, signal.default_int_handler)
