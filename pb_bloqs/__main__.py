"""`python -m pb_bloqs` is the command `pb-bloqs`."""

import sys

from pb_bloqs.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
