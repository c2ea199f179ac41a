import sys

from imfg.cli import main

sys.exit(main())
