"""`heliobeam VERB key=value ...`, the same as `python -m heliobeam VERB key=value ...`."""

import sys

from heliobeam.commands import dispatch


def main() -> None:
    sys.exit(dispatch.main(sys.argv[1:]))


if __name__ == "__main__":
    main()
