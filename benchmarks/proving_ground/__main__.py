"""Runs random situations, and prints those that fail a check."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import cv2

from benchmarks.proving_ground.checks import CHECKS, failures
from benchmarks.proving_ground.situations import draw


def judge(seed: int) -> str:
    cv2.setNumThreads(1)
    situation = draw(seed)
    failed = "; ".join(f"{check}: {figure}" for check, figure in failures(situation).items())
    return failed and f"{seed} ({' '.join(situation.tags)}) {failed}"


def main() -> None:
    epilog = "checks:\n" + "\n".join(f"  {check.__name__:14}{check.__doc__}" for check in CHECKS).replace("%", "%%")
    parser = argparse.ArgumentParser(description=__doc__, epilog=epilog, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=2)
    given, passed = parser.parse_args(), 0
    with ProcessPoolExecutor(given.jobs) as pool:
        for line in pool.map(judge, range(given.first, given.first + given.count)):
            passed += not line
            print(line, end="\n" * bool(line), flush=True)
    print(f"{passed} of {given.count} pass")


if __name__ == "__main__":
    main()
