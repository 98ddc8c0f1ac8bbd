"""Times as people write them. One that could mean two moments is refused."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4})(?!\d)")
_YEAR_FIRST = re.compile(r"(\d{4})([./-])(\d{1,2})\2(\d{1,2})(?!\d)")
_NAMED_MONTH = re.compile(r"(?:(\d{1,2})\.?[ -])?([A-Za-z]{3,9})\.?[ -](?:(\d{1,2}),? )?(\d{4})")
_CLOCK = re.compile(r"[TZ, ]*(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]M)?\s*(.*)", re.I)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2}):?([0-5]\d)?", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Seconds or milliseconds since 1970, for the years 2001 to 2033.
_UNIX_SECONDS = re.compile(r"1\d{9}(\.\d+)?")
_UNIX_MILLISECONDS = re.compile(r"1\d{12}")
# The years that pandas, and so the sun's position, can take with room to spare.
_FIRST_YEAR = 1700
_LAST_YEAR = 2250


def parse_zone(text: str) -> tzinfo:
    """Read a time zone: Z, UTC, an offset such as +02:00, or a name such as Europe/Berlin."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if found := _OFFSET.fullmatch(text):
        sign, hours, minutes = found.groups()
        offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
        return timezone(-offset if sign == "-" else offset)
    try:
        if "/" in text:
            return ZoneInfo(text)
    except (ZoneInfoNotFoundError, OSError, ValueError):
        pass
    raise ValueError(f"{text!r} is not a time zone such as UTC, +02:00 or Europe/Berlin")


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Whether a column's dates have the day before the month, or None if they do not show it.

    One date such as 25/03/2024 settles how to read 01/02/2024.
    """
    found = [match for text in texts if (match := _DAY_AND_MONTH.match(text))]
    day_first = any(int(match[1]) > len(_MONTHS) for match in found)
    month_first = any(int(match[3]) > len(_MONTHS) for match in found)
    return day_first if day_first != month_first else None


def parse_time(text: str, zone: tzinfo | None = None, day_first: bool | None = None) -> datetime:
    """Read a date and time, with its zone. Raises ValueError with the cause.

    `zone` serves a time that names none, and `day_first` a date such as 01/02/2024.
    """
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()
    if _UNIX_SECONDS.fullmatch(text):
        return datetime.fromtimestamp(float(text), UTC)
    if _UNIX_MILLISECONDS.fullmatch(text):
        return datetime.fromtimestamp(float(text) / 1000, UTC)
    time = _date_and_clock(text, day_first)
    zone = time.tzinfo or zone
    if zone is None:
        raise ValueError(f"{text!r} has no time zone; add Z for UTC, or an offset such as +02:00")
    if not _FIRST_YEAR <= time.year <= _LAST_YEAR:
        raise ValueError(f"{text!r} is not in the years {_FIRST_YEAR} to {_LAST_YEAR}")
    time = time.replace(tzinfo=zone)
    if time.utcoffset() != time.replace(fold=1).utcoffset():
        raise ValueError(
            f"{text!r} falls in the hour when {zone} changes its clocks; add an offset"
        )
    return time


def _date_and_clock(text: str, day_first: bool | None) -> datetime:
    """The time as it is written, which may be without a zone."""
    unknown = ValueError(f"{text!r} is not a date and time such as 2025-06-21T12:00:00+02:00")
    text = re.sub(r"^(\d{8}):(\d{4})$", r"\1T\2", text)  # PVGIS writes 20250621:1200
    if re.match(r"\d{8}T\d{4}|\d{4}-\d\d-\d\dT\d\d([Z+-]|$)", text):
        return datetime.fromisoformat(text)
    date, rest = _date(text, day_first)
    clock = _CLOCK.fullmatch(rest)
    if date is None or clock is None:
        raise unknown
    hour_text, minute_text, seconds_text, am_or_pm, zone_text = clock.groups()
    hour = int(hour_text)
    if am_or_pm:
        if hour > (23 if am_or_pm.upper() == "PM" else 12):
            raise unknown
        hour = hour % 12 + (12 if am_or_pm.upper() == "PM" else 0)
    minute = int(minute_text)
    seconds = float((seconds_text or "0").replace(",", "."))
    zone = parse_zone(zone_text) if zone_text else None
    # 24:00 ends a day, and second 60 is a leap second.
    if hour > 24 or minute > 59 or seconds >= 61:
        raise unknown
    try:
        return datetime(*date, tzinfo=zone) + timedelta(hours=hour, minutes=minute, seconds=seconds)
    except (ValueError, OverflowError):
        raise unknown from None


def _date(text: str, day_first: bool | None) -> tuple[tuple[int, int, int] | None, str]:
    """Year, month and day, and the text behind them."""
    if found := _YEAR_FIRST.match(text):
        return (int(found[1]), int(found[3]), int(found[4])), text[found.end() :]
    if found := _DAY_AND_MONTH.match(text):
        day = int(found[1])
        month = int(found[3])
        # A date with points always has the day first.
        if found[2] != "." and day != month:
            day_first = day_comes_first([text]) if day_first is None else day_first
            if day_first is None:
                raise ValueError(f"{text!r} may have the day or the month first; write YYYY-MM-DD")
            if not day_first:
                day, month = month, day
        return (int(found[4]), month, day), text[found.end() :]
    found = _NAMED_MONTH.match(text)
    if found and found[2][:3].lower() in _MONTHS and (found[1] or found[3]):
        month = _MONTHS.index(found[2][:3].lower()) + 1
        return (int(found[4]), month, int(found[1] or found[3])), text[found.end() :]
    return None, text
