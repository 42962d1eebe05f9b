"""The live node: what it costs beside the library, and how it bears a misbehaving robot.

usage: python -m benchmarks.node cost DATASET [--rounds 3]
       python -m benchmarks.node soak [--minutes 10]
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.node import cost, soak
from mcs_relpose_ros.ros.harness import private_ros


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.node", description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(dest="command", required=True)
    of_cost, of_soak = (commands.add_parser(m.__name__.rpartition(".")[2], help=m.__doc__) for m in (cost, soak))
    of_cost.add_argument("dataset", help="a EuRoC folder")
    of_cost.add_argument("--rounds", type=int, default=3)
    of_soak.add_argument("--minutes", type=float, default=10.0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, private_ros(Path(folder)):
        if options.command == "cost":
            return cost.run(Path(folder), options.dataset, options.rounds)
        return soak.run(Path(folder), options.minutes)


if __name__ == "__main__":
    sys.exit(not main())
