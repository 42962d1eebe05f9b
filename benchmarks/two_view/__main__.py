"""The two-view estimate's figures, for docs/two_view.md and docs/paper.md."""

import argparse
import inspect
from pathlib import Path

from benchmarks.two_view import plots, real, tables
from benchmarks.two_view.estimators import CONFIDENCE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)

    def command(name: str, function: object) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=inspect.getdoc(function).replace("%", "%%"))
        own.set_defaults(function=function)
        return own

    add = command("poselib", tables.against_poselib).add_argument
    add("--trials", type=int, default=500)
    add("--confidence", type=float, default=CONFIDENCE)
    add("--poselib-margin", type=float, default=3.0, help="its dyn_num_trials_mult; 3 is its default")
    command("observability", tables.observability).add_argument("--trials", type=int, default=500)
    add = command("plots", plots.save).add_argument
    add("--only", choices=plots.PLOTS, nargs="+", default=list(plots.PLOTS))
    add("--trials", type=int, default=100, help="for each point; ten times as many without noise")
    add("--out", type=Path, default=Path("out"))
    add = command("real", real.table).add_argument
    add("recordings", type=Path, nargs="+")
    add("--limit", type=int, help="pairs of each")
    arguments = vars(parser.parse_args())
    arguments.pop("function")(**arguments)


if __name__ == "__main__":
    main()
