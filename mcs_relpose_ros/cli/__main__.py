import sys

from mcs_relpose_ros.cli import main

sys.exit(main())
