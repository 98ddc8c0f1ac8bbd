"""The columns that switch a heliostat on or off, in a layout or a table of aim points."""

import logging

from heliobeam.formats.tables.numbers import bare_name
from heliobeam.formats.tables.table import FLAGS, Column, Table

log = logging.getLogger(__name__)

_MEANS_ON = (
    *("active", "enabled", "enable", "in_layout", "in_service", "in_use", "in_operation"),
    *("available", "operational", "online", "on", "on_off", "aktiv"),
)
_MEANS_OFF = ("disabled", "inactive", "off", "offline", "out_of_service", "defocused", "stowed")
# These may also head a date, a share or a remark. They switch only if they hold yes and no alone.
_MAY_MEAN_ON = (
    *("use", "used", "include", "included", "installed", "in_field", "operating", "tracking"),
    "availability",
)
_MAY_MEAN_OFF = ("deactivated", "excluded", "removed", "parked", "broken", "fault", "maintenance")
_MAY_BE_STATUS = ("state", "mode")
_ON = (*_MEANS_ON, *_MAY_MEAN_ON)
_OFF = (*_MEANS_OFF, *_MAY_MEAN_OFF)
_STATUS = ("status", *_MAY_BE_STATUS)
# Each is a column of its own, since a table may have several, as SolarPILOT's has.
SWITCH_COLUMNS = {
    name: Column((name, f"is_{name}", f"{name}_flag", f"heliostat_{name}"))
    for name in (*_ON, *_OFF, *_STATUS)
}
# A status of 0 means "no fault" at one plant and "off" at another, so only words count.
_STATUS_WORDS = {
    **{word: on for word, on in FLAGS.items() if word.isalpha()},
    **dict.fromkeys(map(bare_name, (*_ON, "ok", "track")), True),
    **dict.fromkeys(map(bare_name, (*_OFF, "stow", "standby")), False),
}


def without_false_switches(table: Table) -> Table:
    """The table without the columns that are named like a switch, but hold something else."""
    false = [
        name
        for name in (*_MAY_MEAN_ON, *_MAY_MEAN_OFF)
        if name in table and not all(table.cell(row, name).lower() in FLAGS for row in table.rows)
    ]
    false += [
        name
        for name in _MAY_BE_STATUS
        if name in table and all(_STATUS_WORDS.get(word, True) for word in _words(table, name))
    ]
    return table.without(*false)


def has_switch(table: Table) -> bool:
    """Whether the table says which heliostats are on."""
    return any(name in table for name in SWITCH_COLUMNS)


def switched_on(table: Table) -> list[bool]:
    """For each row, whether its heliostat is on. Any one of the columns can switch it off."""
    columns = [[True] * len(table)]
    columns += [table.flags(name) for name in _ON if name in table]
    columns += [[not off for off in table.flags(name)] for name in _OFF if name in table]
    columns += [_on_by_status(table, name) for name in _STATUS if name in table]
    return [all(flags) for flags in zip(*columns, strict=True)]


def warn_of_unknown_switches(table: Table) -> None:
    """Warn of each column that is not read, and holds both yes and no and nothing else."""
    unused = set(table.unused)
    for index, heading in enumerate(table.header.cells):
        if heading not in unused:
            continue
        if {FLAGS.get(row.cell(index).lower()) for row in table.rows} == {True, False}:
            log.warning(
                "%s: the column %r looks like a switch, but is not used; "
                "if it turns heliostats off, name it active or disabled",
                *(table.sheet.path, heading),
            )


def _words(table: Table, name: str) -> list[str]:
    return [bare_name(table.cell(row, name)) for row in table.rows]


def _on_by_status(table: Table, name: str) -> list[bool]:
    """A status that is unknown is refused, unless all heliostats share it."""
    words = _words(table, name)
    if len(set(words)) > 1:
        for row, word in zip(table.rows, words, strict=True):
            if word not in _STATUS_WORDS:
                cause = (
                    f"{table.cell(row, name)!r} may mean on or off; write on or off, "
                    "or rename the column if it switches nothing"
                )
                raise table.error(row, name, cause)
    return [_STATUS_WORDS.get(word, True) for word in words]
