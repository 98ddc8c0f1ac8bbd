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
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2}):?(\d\d)?", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def parse_zone(text: str) -> tzinfo:
    """Z, UTC, an offset such as +02:00, or a name such as Europe/Berlin."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if found := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        if "/" in text:
            return ZoneInfo(text)
    except (ZoneInfoNotFoundError, OSError, ValueError):
        pass
    raise ValueError(f"{text!r} is not a time zone such as UTC, +02:00 or Europe/Berlin")


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """What a column's dates such as 25/03/2024 prove about 01/02/2024, if anything."""
    found = [match for text in texts if (match := _DAY_AND_MONTH.match(text))]
    day_first, month_first = (any(int(match[n]) > 12 for match in found) for n in (1, 3))
    return day_first if day_first != month_first else None


def parse_time(text: str, zone: tzinfo | None = None, day_first: bool | None = None) -> datetime:
    """`zone` serves a time that names none. Raises ValueError with the cause."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()
    if re.fullmatch(r"1\d{9}(\.\d+)?|1\d{12}", text):
        return datetime.fromtimestamp(float(text) / (1000 if float(text) > 1e11 else 1), UTC)
    time = _written(text, day_first)
    zone = time.tzinfo or zone
    if zone is None:
        raise ValueError(f"{text!r} has no time zone; add Z for UTC, or an offset such as +02:00")
    time = time.replace(tzinfo=zone)
    if time.utcoffset() != time.replace(fold=1).utcoffset():
        raise ValueError(
            f"{text!r} falls in the hour when {zone} changes its clocks; add an offset"
        )
    return time


def _written(text: str, day_first: bool | None) -> datetime:
    unknown = ValueError(f"{text!r} is not a date and time such as 2025-06-21T12:00:00+02:00")
    if re.match(r"\d{8}T\d{4}|\d{4}-\d\d-\d\dT\d\d([Z+-]|$)", text):
        return datetime.fromisoformat(text)
    date, rest = _date(text, day_first)
    if date is None or not (clock := _CLOCK.fullmatch(rest)):
        raise unknown
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].upper() == "PM")
    zone = parse_zone(clock[5]) if clock[5] else None
    seconds = float((clock[3] or "0").replace(",", "."))
    if hour > 24 or int(clock[2]) > 59 or seconds >= 61:
        raise unknown
    try:
        midnight = datetime(*date, tzinfo=zone)
    except ValueError:
        raise unknown from None
    return midnight + timedelta(hours=hour, minutes=int(clock[2]), seconds=seconds)


def _date(text: str, day_first: bool | None) -> tuple[tuple[int, int, int] | None, str]:
    """Year, month and day, and the text behind them."""
    if found := _YEAR_FIRST.match(text):
        return (int(found[1]), int(found[3]), int(found[4])), text[found.end() :]
    if found := _DAY_AND_MONTH.match(text):
        day, month = int(found[1]), int(found[3])
        if found[2] != "." and day != month:
            day_first = day_comes_first([text]) if day_first is None else day_first
            if day_first is None:
                raise ValueError(f"{text!r} may have the day or the month first; write YYYY-MM-DD")
            day, month = (day, month) if day_first else (month, day)
        return (int(found[4]), month, day), text[found.end() :]
    found = _NAMED_MONTH.match(text)
    if found and found[2][:3].lower() in _MONTHS and (found[1] or found[3]):
        month = _MONTHS.index(found[2][:3].lower()) + 1
        return (int(found[4]), month, int(found[1] or found[3])), text[found.end() :]
    return None, text
