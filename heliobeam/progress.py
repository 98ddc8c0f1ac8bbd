"""Progress of long work: a bar on a terminal, an occasional line in a log."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

T = TypeVar("T")

_QUIET_S = 1.0
_LOG_EVERY_S = 15.0


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`, and report on standard error once the work turns out to be slow."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    on_terminal = sys.stderr.isatty()
    every_s = 0.2 if on_terminal else _LOG_EVERY_S
    start = time.monotonic()
    next_report = start + (_QUIET_S if on_terminal else every_s)
    reported, done = False, 0
    for done, item in enumerate(items, start=1):
        yield item
        if (now := time.monotonic()) >= next_report:
            _report(description, done, total, now - start, "\r" if on_terminal else "\n")
            next_report, reported = now + every_s, True
    if reported:
        _report(description, done, total, time.monotonic() - start, "\n")


def _report(description: str, done: int, total: int | None, elapsed_s: float, end: str) -> None:
    count = f"{done}/{total} ({done / total:.0%})" if total else str(done)
    print(f"{description}: {count}, {elapsed_s:.0f} s", end=end, file=sys.stderr, flush=True)
