"""Tables of stamps and numbers: CSV as a program or a spreadsheet saves it, or columns apart by spaces."""

import csv
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from mcs_relpose_ros.errors import InputError
from mcs_relpose_ros.io.text import excerpt, naming, parse_number, read_lines

Row = TypeVar("Row")
logger = logging.getLogger(__name__)

_NUMERIC = re.compile(r"[-+]?\.?\d[-+\d.,eE]*")
_PLAIN = re.compile(r"[-+.\w]+(?:,[-+.\w]+)+")
"""A row as a program writes it, which needs no parser."""
_CELL_ERROR = re.compile(r"#(N/A|[A-Z]+(/0)?[!?])")
"""What a spreadsheet leaves of a formula that failed. It is a bad value, not a comment."""
_MAX_HEADER_LINES = 20


def read_table(
    path: Path,
    parse: Callable[[list[str]], Row],
    columns: Sequence[str] = (),
    *,
    skip_bad: bool = False,
    required: int | None = None,
    optional: Sequence[str] = (),
) -> Iterator[Row]:
    """Parse each row's fields. Comments, empty rows, and a title or header above the first row are passed over.

    A header that names all of `columns`, or the first `required` of them, decides their order. `optional` are
    patterns for further columns, whose fields are empty if such a header lacks them. A bad row is an
    error; if it is the last, as an interrupted writer leaves it, or with `skip_bad`, it is left out with a warning.
    """
    order: list[int] = []
    good = bad = headers = 0
    problem = ""
    with naming(path):
        for number, line in enumerate(read_lines(path), 1):
            fields = split_fields(line)
            if not fields:
                continue
            comment = fields[0].startswith("#") and not _CELL_ERROR.fullmatch(fields[0])
            if not good + bad and (comment or not _looks_like_a_row(fields, bool(order))):
                order = _column_order(fields, columns, required, optional) or order
                headers += not comment
                if headers > _MAX_HEADER_LINES:
                    break
            elif not comment:
                if bad and not skip_bad:
                    raise InputError(problem)
                try:
                    row = parse(_reordered(fields, order) if order else fields)
                except InputError as error:
                    bad, problem = bad + 1, problem or f"line {number}: {error}"
                else:
                    good += 1
                    yield row
        if bad > good or not good:
            raise InputError(problem or "has no rows of numbers")
    if bad:
        logger.warning("%s: %s; left out %s", path, problem, "that row" if bad == 1 else f"{bad} such rows")


def split_fields(line: str) -> list[str]:
    """A semicolon or a tab between fields frees the comma to be the decimal sign."""
    line = line.strip()
    if _PLAIN.fullmatch(line):
        return line.split(",")
    delimiter = ";" if ";" in line else "\t" if re.search(r"[^,\s] *\t", line) else ","
    if delimiter not in line:
        return [field.strip('"') for field in line.split()]
    try:
        fields = [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"not a table: {error}") from None
    while fields and not fields[-1]:
        fields.pop()
    return [
        field.replace(",", ".") if field.count(",") == 1 and _NUMERIC.fullmatch(field) else field for field in fields
    ]


def _looks_like_a_row(fields: list[str], after_header: bool) -> bool:
    """A first row with a bad value must be reported, not passed over as a title."""
    numeric = [bool(_NUMERIC.match(field)) for field in fields]
    return any(numeric) if after_header else bool(_NUMERIC.fullmatch(fields[0])) or sum(numeric) > len(fields) / 2 + 1


def _reordered(fields: list[str], order: list[int]) -> list[str]:
    found = [fields[index] if 0 <= index < len(fields) else "" for index in order]
    while found and not found[-1]:
        found.pop()
    return found


def _column_order(
    header: list[str], columns: Sequence[str], required: int | None, optional: Sequence[str]
) -> list[int]:
    names = [re.sub(r"[\[(].*|[#\s]", "", field).lower() for field in header if field != "#"]
    if set(columns) <= set(names):
        further = [next((i for i, name in enumerate(names) if re.fullmatch(form, name)), -1) for form in optional]
        return [names.index(column) for column in columns] + further
    if not required or not set(columns[:required]) <= set(names):
        return []
    # The other columns may have any names, and keep their order.
    order = [names.index(column) for column in columns[:required]]
    return order + [index for index in range(len(names)) if index not in order]


def parse_numbers(fields: Sequence[str], count: int) -> list[float]:
    """The first `count` fields."""
    if len(fields) < count:
        raise InputError(f"the row ends {count - len(fields)} values early")
    return [parse_number(field) for field in fields[:count]]


def parse_nanoseconds(text: str) -> int:
    if text.isascii() and text.isdigit() and len(text) < 20:
        return _in_range(Decimal(text), text)
    value = _decimal(text)
    if value != value.to_integral_value():
        raise InputError(f"the stamp {excerpt(text)} must be in whole nanoseconds")
    if value > 10**15 and int(value.as_tuple().exponent) > 5:
        raise InputError(f"the stamp {excerpt(text)} has lost its last digits, as in a spreadsheet; use the original")
    return _in_range(value, text)


def parse_seconds(text: str) -> int:
    """Nanoseconds, exactly: a float would lose the last three digits of a Unix time."""
    return _in_range(_decimal(text).scaleb(9), text)


def format_seconds(stamp: int) -> str:
    return f"{Decimal(int(stamp)).scaleb(-9):.9f}"


def _decimal(text: str) -> Decimal:
    parse_number(text)
    return Decimal(text)


def _in_range(nanoseconds: Decimal, text: str) -> int:
    if abs(nanoseconds) >= 2**63:
        raise InputError(f"the stamp {excerpt(text)} is out of range; is it in the right unit?")
    return round(nanoseconds)
