"""The run log on disk: numbered files of JSON lines, of which the oldest make room for the new."""

import logging
import zlib
from collections.abc import Iterator
from pathlib import Path

from heliobeam.errors import InputError
from heliobeam.formats.storage.atomic import write_bytes
from heliobeam.operation.log.records import Header, Step, StepCodec, header_line, parse_header

log = logging.getLogger(__name__)

FOLDER_NAME = "log"
_DIGITS = 8
# The log's size is shared among so many files, so it loses a tenth of its past at a time.
_FILES = 10
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, zlib.error)


def log_files(folder: Path) -> list[Path]:
    """The log's files in a folder, oldest first."""
    return sorted(folder.glob("[0-9]" * _DIGITS + ".jsonl"))


class LogWriter:
    """Appends steps, and keeps the folder's log under `max_bytes`.

    The newest file is never deleted, so a bound that is hardly over one header is passed.
    A call that raises OSError leaves the writer in need of a new file.
    """

    def __init__(self, folder: Path, max_bytes: float) -> None:
        self.folder = folder
        self.max_bytes = max_bytes
        self._path: Path | None = None
        self._codec = StepCodec()
        self._own_bytes = 0
        self._steps_bytes = 0
        self._older_bytes: dict[Path, int] = {}

    @property
    def needs_file(self) -> bool:
        """Whether `begin` should be called before the next step."""
        return self._path is None or self._steps_bytes >= self.max_bytes / _FILES

    def begin(self, header: Header) -> None:
        """Start a new file."""
        self._path = None
        self._older_bytes = {path: path.stat().st_size for path in log_files(self.folder)}
        number = max((int(path.stem) for path in self._older_bytes), default=0) + 1
        path = self.folder / f"{number:0{_DIGITS}}.jsonl"
        line = header_line(header)
        self._own_bytes = 0
        self._steps_bytes = 0
        self._make_room(len(line))
        write_bytes(path, line)
        self._path = path
        self._codec = StepCodec()

    def append(self, step: Step) -> None:
        """Add a step to the present file. Without one, the step is lost."""
        path, self._path = self._path, None
        if path is None:
            return
        line = self._codec.line(step)
        self._steps_bytes += len(line)
        self._make_room(len(line))
        # Not opened to append, which would make anew, without its header, a file that was deleted.
        with path.open("r+b") as file:
            file.seek(0, 2)
            file.write(line)
        self._path = path

    def _make_room(self, more_bytes: int) -> None:
        self._own_bytes += more_bytes
        older = self._older_bytes
        while older and sum(older.values()) + self._own_bytes > self.max_bytes:
            oldest = min(older)
            oldest.unlink(missing_ok=True)
            del older[oldest]


def read_log(path: Path | str) -> Iterator[tuple[Header, Iterator[Step]]]:
    """Each file's header and steps, from the `out=` of `operate`, its `log` folder, or one file.

    A last line that a kill or a full disk cut short is left out in silence. Other damage ends its
    file with a warning.
    """
    path = Path(path)
    files = [path] if path.is_file() else log_files(path / FOLDER_NAME) or log_files(path)
    if not files:
        raise InputError(f"{path}: there is no run log here; give the out= of `heliobeam operate`")
    for file in files:
        try:
            first, *lines = file.read_bytes().split(b"\n")
            header = parse_header(first)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        except (FileNotFoundError, *_DAMAGE) as error:  # a running service deletes its oldest
            if len(files) == 1:
                raise InputError(f"{file}: damaged, or not a heliobeam run log") from error
            log.warning("%s is damaged or gone, and is left out", file)
            continue
        yield header, _steps(file, lines[:-1])


def _steps(file: Path, lines: list[bytes]) -> Iterator[Step]:
    codec = StepCodec()
    for number, line in enumerate(lines, start=2):
        try:
            step = codec.step(line)
        except _DAMAGE:
            log.warning("%s is damaged from line %d on, and is read up to there", file, number)
            return
        yield step
