"""Drift, degenerate motion, fast turns and the covariance's consistency, on rendered images."""

import argparse
from functools import partial

from benchmarks.replay import add_data_option, print_figures, print_header
from benchmarks.scenarios import SCENARIOS, SCENARIOS_WITH_DATA


def main() -> None:
    names = sorted([*SCENARIOS, *SCENARIOS_WITH_DATA])
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", help=f"names or their beginnings (default: all): {', '.join(names)}")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    add_data_option(parser)
    arguments = parser.parse_args()
    for prefix in arguments.runs:
        if not any(name.startswith(prefix) for name in names):
            parser.error(f"no run begins with {prefix!r}; the runs are {', '.join(names)}")

    print_header()
    for name in names:
        if not name.startswith(tuple(arguments.runs) or ""):
            continue
        if name in SCENARIOS_WITH_DATA and not arguments.data:
            print(f"| {name} | skipped: needs --data | | | | |")
            continue
        scenario = SCENARIOS.get(name) or partial(SCENARIOS_WITH_DATA[name], arguments.data)
        print_figures(name, [scenario(seed) for seed in arguments.seeds])


if __name__ == "__main__":
    main()
