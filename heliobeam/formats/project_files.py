"""The project files of other programs, which users try in place of what those export."""

import re
from pathlib import Path

from heliobeam.errors import InputError

_SOLARPILOT = (
    "this is a SolarPILOT project, which heliobeam does not read. In SolarPILOT, export the field "
    "layout as CSV, and name that as `layout` in a plant file; it also serves as aims="
)
_SOLTRACE = (
    "this is a SolTrace project, which heliobeam does not read. Export the heliostats' positions "
    "as a CSV of x, y and z (east, north and up), and name that as `layout` in a plant file"
)
# A SolarPILOT project is XML, with a <variable> and its <component> for each setting.
_SOLARPILOT_START = re.compile(rb"<data>.*<variable>\s*<component>", re.DOTALL)
_SOLTRACE_START = re.compile(rb"#\s*SOLTRACE VERSION[^\n]*INPUT FILE", re.IGNORECASE)


def refuse_project_file(path: Path, start: bytes) -> None:
    """Raise InputError if a file's suffix or its `start` shows a SolarPILOT or SolTrace project."""
    if path.suffix.lower() == ".spt" or _SOLARPILOT_START.search(start):
        raise InputError(f"{path}: {_SOLARPILOT}")
    if path.suffix.lower() == ".stinput" or _SOLTRACE_START.search(start):
        raise InputError(f"{path}: {_SOLTRACE}")
