"""`python -m chanfw`."""

import sys

from chanfw.cli import main

if __name__ == "__main__":
    sys.exit(main())
