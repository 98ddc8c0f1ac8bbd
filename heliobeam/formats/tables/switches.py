"""The columns that switch a heliostat on or off, in a layout or a table of aim points."""

from heliobeam.formats.tables.numbers import bare_name
from heliobeam.formats.tables.table import FLAGS, Column, Table

_MEANS_ON = (
    *("active", "enabled", "enable", "in_layout", "in_service", "in_use", "in_operation"),
    *("available", "operational", "online", "on", "on_off", "aktiv"),
)
_MEANS_OFF = ("disabled", "inactive", "off", "offline", "out_of_service", "defocused", "stowed")
# Each is a column of its own, since a table may have several, as SolarPILOT's has.
SWITCH_COLUMNS = {name: Column((name, f"is_{name}")) for name in (*_MEANS_ON, *_MEANS_OFF)} | {
    "status": Column(("status", "heliostat_status"))
}
# A status of 0 means "no fault" at one plant and "off" at another, so only words count.
_STATUS_WORDS = {
    **{word: on for word, on in FLAGS.items() if word.isalpha()},
    **dict.fromkeys(map(bare_name, (*_MEANS_ON, "ok", "tracking")), True),
    **dict.fromkeys(map(bare_name, (*_MEANS_OFF, "fault", "broken", "removed")), False),
}


def has_switch(table: Table) -> bool:
    """Whether the table says which heliostats are on."""
    return any(name in table for name in SWITCH_COLUMNS)


def switched_on(table: Table) -> list[bool]:
    """For each row, whether its heliostat is on. Any one of the columns can switch it off."""
    columns = [[True] * len(table)]
    columns += [table.flags(name) for name in _MEANS_ON if name in table]
    columns += [[not off for off in table.flags(name)] for name in _MEANS_OFF if name in table]
    if "status" in table:
        columns.append(_on_by_status(table))
    return [all(flags) for flags in zip(*columns, strict=True)]


def _on_by_status(table: Table) -> list[bool]:
    """A status that is unknown is refused, unless all heliostats share it."""
    words = [bare_name(table.cell(row, "status")) for row in table.rows]
    if len(set(words)) > 1:
        for row, word in zip(table.rows, words, strict=True):
            if word not in _STATUS_WORDS:
                cause = (
                    f"{table.cell(row, 'status')!r} may mean on or off; write on or off, "
                    "or rename the column if it switches nothing"
                )
                raise table.error(row, "status", cause)
    return [_STATUS_WORDS.get(word, True) for word in words]
