import sys

from branchtune._cli import main

sys.exit(main())
