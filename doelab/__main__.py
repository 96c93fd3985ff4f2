"""The command line."""

import sys
from pathlib import Path


def main() -> None:
    from doelab.course.refresh import refresh

    for path in sys.argv[2:]:
        refresh(Path(path))


if __name__ == "__main__":
    main()
