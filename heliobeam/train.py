"""`python -m heliobeam.train key=value ...`, the same as `heliobeam train key=value ...`."""

import sys

from heliobeam.commands import dispatch

if __name__ == "__main__":
    sys.exit(dispatch.main(["train", *sys.argv[1:]]))
