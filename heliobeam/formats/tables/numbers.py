"""Numbers as people write them: either decimal mark, grouped thousands, a unit behind them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from heliobeam.formats.tables.grid import Exact

# What each unit is worth in the first one.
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

_NUMBER = re.compile(r"([+-]?)\s?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?\s*(\D.*)?")
_MAYBE_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def plain(text: str) -> str:
    """Lower-case letters and digits only, so that spellings of a name or a unit compare equal."""
    return re.sub(r"[^\w°%]|_", "", unicodedata.normalize("NFKC", text).casefold())


def looks_numeric(cell: str) -> bool:
    found = _parts(cell)
    return bool(found and (not found[4] or plain(found[4]) in KW_M2))


@dataclass(frozen=True)
class NumberStyle:
    """`decimal` is a table's decimal mark, or empty where 1,234 could be read either way."""

    decimal: str

    @classmethod
    def of(cls, cells: Iterable[str], separator: str) -> "NumberStyle":
        """The mark that the cells prove, or else the one that goes with the separator."""
        proofs, doubtful, whole = {".": 0, ",": 0}, set(), False
        for cell in cells:
            if isinstance(cell, Exact) or not (found := _parts(cell)):
                continue
            digits = found[2].strip()
            marks = re.findall(r"[.,]", digits)
            if not marks:
                whole = True
            elif _MAYBE_GROUPED.fullmatch(digits) and not found[3]:
                doubtful.add(marks[0])
            elif marks.count(marks[-1]) == 1:
                proofs[marks[-1]] += 1
        if any(proofs.values()):
            return cls(max(proofs, key=lambda mark: proofs[mark]))
        if len(doubtful) != 1:
            return cls("" if doubtful else ".")
        (mark,) = doubtful
        usual = "," if separator == ";" else "."
        # Grouped thousands would stand among smaller numbers that have no mark.
        return cls(mark if mark == usual or not (whole or separator == ",") else "")

    def parse(self, cell: str, units: Units, scale: float = 1.0) -> float:
        """`scale` is the worth of the column's unit. Raises ValueError with the cause."""
        if not (found := _parts(cell)):
            raise ValueError(f"{cell!r} is not a number" if cell else "the cell is empty")
        sign, digits, exponent, unit = found.groups("")
        if unit:
            if not plain(unit) or plain(unit) not in units:
                raise ValueError(f"{cell!r} is not a number")
            scale = units[plain(unit)]
        digits = digits if isinstance(cell, Exact) else self._ungrouped(digits.strip(), cell)
        value = float(sign + digits + exponent) * scale
        if not math.isfinite(value):
            raise ValueError(f"{cell!r} is too large")
        return value

    def _ungrouped(self, digits: str, cell: str) -> str:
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
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(
            {0x2212: "-", 0x2013: "-", 0x2019: "'"}
        )
    return _NUMBER.fullmatch(cell)
