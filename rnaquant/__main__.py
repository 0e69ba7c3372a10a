"""`python -m rnaquant` is the `rnaquant` command."""

import sys

from rnaquant.cli.main import main

sys.exit(main())
