"""`python -m tieout`. Like the `tieout` command, it imports nothing from the working folder."""

import os
import sys

if __name__ == "__main__":
    if sys.path[0] == os.getcwd() and not sys.flags.safe_path:
        del sys.path[0]
    from tieout.cli.main import main

    raise SystemExit(main())
