"""Rewrites the parameter tables of docs/node.md from the settings dataclasses: python -m scripts.parameter_tables"""

import json
import re
from dataclasses import fields
from pathlib import Path

from mcs_relpose_ros.ros.settings import NODE_KINDS, PlayerSettings, limits_of

PAGE = Path(__file__).parents[1] / "docs" / "node.md"
KINDS = {kind.__name__: kind for kind in (*NODE_KINDS, PlayerSettings)}


def table(kind: type) -> str:
    rows = ["| parameter | default | meaning |", "|---|---|---|"]
    for entry in fields(kind):
        limits = limits_of(entry)
        meaning = entry.metadata["help"] + (f" {limits.capitalize()}." if limits else "")
        rows.append(f"| `{entry.name}` | `{json.dumps(entry.default)}` | {meaning} |")
    return "".join(row + "\n" for row in rows)


def with_current_tables(page: str) -> str:
    return re.sub(r"(<!-- (\w+) -->\n)(\|.*\n)*", lambda match: match[1] + table(KINDS[match[2]]), page)


if __name__ == "__main__":
    PAGE.write_text(with_current_tables(PAGE.read_text()))
