"""Text files as editors and spreadsheets save them."""

import codecs
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_SETTINGS_BYTES

# UTF-32 first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True)
class Text:
    """`guessed` says that the file is not Unicode, and was read as Windows-1252."""

    content: str
    guessed: bool = False


def read_bytes(path: Path | str, limit_bytes: int) -> bytes:
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: there is no such file")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder, not a file")
    if path.stat().st_size > limit_bytes:
        raise InputError(f"{path}: over the limit of {limit_bytes // 2**20} MB for such a file")
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def decode(path: Path | str, content: bytes) -> Text:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:400]
    if encoding is None and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return Text(content.decode(encoding or "utf-8"))
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: damaged {encoding} text, at byte {error.start}") from None
        return Text(content.decode("cp1252", errors="replace"), guessed=True)


def reads_as_western(text: str) -> bool:
    """Other code pages, read as Windows-1252, give symbols or long runs of accented letters."""
    return not re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7fÀ-ÖØ-öø-ÿ°²–]", text)


def read_json(path: Path | str) -> dict[str, Any]:
    text = decode(path, read_bytes(path, MAX_SETTINGS_BYTES)).content
    try:
        value = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: cut off, or not JSON ({error})") from None
    if not isinstance(value, dict):
        raise InputError(f"{path}: expected a JSON object")
    return value
