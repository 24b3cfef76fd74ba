"""`python -m varoi` is the `varoi` command."""

import sys

from varoi.cli.main import run

if __name__ == "__main__":
    sys.exit(run())
