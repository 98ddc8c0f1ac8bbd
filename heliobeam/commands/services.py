"""What `operate` and `emulate` share: the `opcua` extra, and an orderly end on a signal."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from omegaconf import DictConfig

from heliobeam.errors import InputError

_LARGEST_PORT = 65535


def need_opcua() -> None:
    """Refuse to start without asyncua, and silence it: heliobeam reports each fault once itself."""
    if find_spec("asyncua") is None:
        raise InputError('OPC UA needs an extra: run pip install ".[opcua]" in heliobeam\'s folder')
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)


def check_port(cfg: DictConfig, key: str) -> None:
    """Refuse a key that is no port's number."""
    if type(cfg[key]) is not int or not 0 <= cfg[key] <= _LARGEST_PORT:
        raise InputError(f"{key}={cfg[key]} must be a whole number from 0 to {_LARGEST_PORT}")


def check_positive(cfg: DictConfig, key: str) -> None:
    """Refuse a key that is not a number above 0."""
    if type(cfg[key]) not in (int, float) or cfg[key] <= 0:
        raise InputError(f"{key}={cfg[key]} must be a number above 0")


@contextmanager
def stopped_by_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on Ctrl-C, SIGTERM, or the loss of the terminal unless under nohup."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # only the main thread may set a handler
    before = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
