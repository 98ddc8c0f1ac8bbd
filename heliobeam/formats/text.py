"""Text files as editors and spreadsheets save them."""

import codecs
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_SETTINGS_BYTES
from heliobeam.formats.project_files import refuse_project_file

# UTF-32 first: its little-endian mark begins like UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# UTF-16 without a mark shows in this many first bytes: in Latin text, every other one is zero.
_SAMPLE_BYTES = 400
# Another program's project file shows what it is within this many bytes.
_SIGNATURE_BYTES = 4096


@dataclass(frozen=True)
class DecodedText:
    """A file's text. `guessed` says that it is not Unicode, and was read as Windows-1252."""

    content: str
    guessed: bool = False


def read_bytes(path: Path | str, limit_bytes: int) -> bytes:
    """Read a user's file. Raises InputError if it is missing, unreadable or too large."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        with path.open("rb") as file:
            start = file.read(_SIGNATURE_BYTES)
            refuse_project_file(path, start)
            if path.stat().st_size > limit_bytes:
                limit_mb = limit_bytes // 2**20
                raise InputError(f"{path}: over the limit of {limit_mb} MB for such a file")
            return start + file.read(limit_bytes)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: there is no such file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def decode(path: Path | str, content: bytes) -> DecodedText:
    """Decode a file's bytes as UTF-8, UTF-16 or UTF-32, or else as Windows-1252.

    `path` only names the file in an error.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    start = content[:_SAMPLE_BYTES]
    if encoding is None and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return DecodedText(content.decode(encoding or "utf-8"))
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: damaged {encoding} text, at byte {error.start}") from None
        return DecodedText(content.decode("cp1252", errors="replace"), guessed=True)


def reads_as_western(text: str) -> bool:
    """Whether text that was decoded as Windows-1252 looks as if it was written in it.

    Other code pages give symbols, or long runs of accented letters.
    """
    return not re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7fÀ-ÖØ-öø-ÿ°²–]", text)


def read_json(path: Path | str) -> dict[str, Any]:
    """Read a JSON file that holds an object. Raises InputError for anything else."""
    text = decode(path, read_bytes(path, MAX_SETTINGS_BYTES)).content
    try:
        value = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: cut off, or not JSON ({error})") from None
    if not isinstance(value, dict):
        raise InputError(f"{path}: expected a JSON object")
    return value
