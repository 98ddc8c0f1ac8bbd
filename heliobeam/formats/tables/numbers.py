"""Numbers as people write them: either decimal mark, grouped thousands, a unit behind them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from heliobeam.formats.tables.sheet import WorkbookNumber

# The units that a quantity may be written in, each with its factor to the unit that heliobeam uses.
Units = Mapping[str, float]
METRES: Units = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **{"mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": 0.3048, "feet": 0.3048},
}
DEGREES: Units = {"deg": 1.0, "°": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 180 / math.pi}
MILLIRADIANS: Units = {"mrad": 1.0}
SECONDS: Units = {"s": 1.0, "min": 60.0, "h": 3600.0}
SHARE: Units = {"": 1.0, "%": 0.01, "pct": 0.01}
W_M2: Units = {"wm2": 1.0, "kwm2": 1e3}
KW_M2: Units = {"kwm2": 1.0, "wm2": 1e-3, "mwm2": 1e3}

_NUMBER = re.compile(
    r"(?P<sign>[+-]?)\s?(?P<digits>\d[\d.,' ]*|[.,]\d+)(?P<exponent>[eE][+-]?\d+)?"
    r"\s*(?P<unit>\D.*)?"
)
# The minus sign, the dash and the apostrophe of a word processor.
_TYPOGRAPHIC_MARKS = {0x2212: "-", 0x2013: "-", 0x2019: "'"}
# 1,234 is a fraction in one country, and over a thousand in another.
_MAYBE_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def bare_name(text: str) -> str:
    """A name or a unit without case, spaces and punctuation, so that spellings compare equal."""
    return re.sub(r"[^\w°%]|_", "", unicodedata.normalize("NFKC", text).casefold())


def looks_numeric(cell: str) -> bool:
    """Whether a cell holds a number, either bare or with a unit of flux behind it."""
    found = _parts(cell)
    if not found:
        return False
    return not found["unit"] or bare_name(found["unit"]) in KW_M2


@dataclass(frozen=True)
class NumberStyle:
    """How a table writes its numbers.

    `decimal` is its decimal mark, or empty where 1,234 could be read either way.
    """

    decimal: str

    @classmethod
    def from_cells(cls, cells: Iterable[str], separator: str) -> "NumberStyle":
        """Find a table's decimal mark from its cells, and the `separator` between them.

        A cell such as 1,25 proves the mark. Where all are like 1,250, it is the one that usually
        goes with the separator.
        """
        proofs = {".": 0, ",": 0}
        doubtful_marks = set()
        has_whole_numbers = False
        for cell in cells:
            found = None if isinstance(cell, WorkbookNumber) else _parts(cell)
            if not found:
                continue
            digits = found["digits"].strip()
            marks = re.findall(r"[.,]", digits)
            if not marks:
                has_whole_numbers = True
            elif _MAYBE_GROUPED.fullmatch(digits) and not found["exponent"]:
                doubtful_marks.add(marks[0])
            elif marks.count(marks[-1]) == 1:
                proofs[marks[-1]] += 1
        if any(proofs.values()):
            return cls(max(proofs, key=lambda mark: proofs[mark]))
        if len(doubtful_marks) != 1:
            return cls("" if doubtful_marks else ".")
        (mark,) = doubtful_marks
        usual_mark = "," if separator == ";" else "."
        # Grouped thousands would stand among smaller numbers that have no mark.
        may_be_grouped = has_whole_numbers or separator == ","
        return cls("" if may_be_grouped and mark != usual_mark else mark)

    def parse(self, cell: str, units: Units, scale: float = 1.0) -> float:
        """The number in a cell, converted by `units`. Raises ValueError with the cause.

        `scale` is the factor of the column's unit, for a cell that states none of its own.
        """
        found = _parts(cell)
        if not found:
            raise ValueError(f"{cell!r} is not a number" if cell else "the cell is empty")
        sign, digits, exponent, unit = found.groups("")
        if unit:
            if not bare_name(unit) or bare_name(unit) not in units:
                raise ValueError(f"{cell!r} is not a number")
            scale = units[bare_name(unit)]
        digits = (
            digits if isinstance(cell, WorkbookNumber) else self._ungrouped(digits.strip(), cell)
        )
        value = float(sign + digits + exponent) * scale
        if not math.isfinite(value):
            raise ValueError(f"{cell!r} is too large")
        return value

    def _ungrouped(self, digits: str, cell: str) -> str:
        """The digits with a decimal point, and without thousands separators."""
        if not self.decimal and _MAYBE_GROUPED.fullmatch(digits):
            raise ValueError(
                f"{cell!r} may have a decimal mark or a thousands separator; "
                "save the table without thousands separators, and with decimal points"
            )
        whole, _, fraction = digits.partition(self.decimal or ".")
        if not re.fullmatch(r"\d*|[1-9]\d{0,2}([.,' ]\d{3})+", whole) or re.search(r"\D", fraction):
            raise ValueError(
                f"{cell!r} is not a number with {self.decimal or '.'!r} as its decimal mark, "
                "as the table's other numbers are"
            )
        return re.sub(r"\D", "", whole) + "." + fraction


def _parts(cell: str) -> re.Match[str] | None:
    """A cell's sign, digits, exponent and unit, or None if it is no number."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHIC_MARKS)
    return _NUMBER.fullmatch(cell)
