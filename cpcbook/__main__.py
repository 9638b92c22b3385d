"""``python -m cpcbook`` is the `cpcbook` command."""

import sys

from cpcbook.cli import main

if __name__ == "__main__":
    sys.exit(main())
