"""The heartbeat, by which the plant notices that heliobeam has stopped, and we a second writer."""

import logging
import time
from collections.abc import Callable

from heliobeam.errors import InputError
from heliobeam.operation.clock import sleep
from heliobeam.operation.link.connection import Connection

log = logging.getLogger(__name__)

# A strange heartbeat must rest for this many of our steps before we take the plant over.
_QUIET_STEPS = 2
# Its last beat must also be this old, in case the other instance takes longer steps than ours.
_LEAST_QUIET_S = 10.0
_LISTEN_EVERY_S = 0.1


class Heartbeat:
    """Counts the commands from 1. It starts again at 1 when its node's type can hold no more.

    `inherited` is the last count that was saved by an earlier run in the same folder. That run has
    ended, since this one holds the folder's lock, so its heartbeat need not be waited out.
    """

    def __init__(self, connection: Connection, interval_s: float, inherited: int = 0) -> None:
        self.connection = connection
        self.interval_s = interval_s
        self.value = 0
        self._unconfirmed: int | None = None
        # The earlier run may have been killed between a beat and saving it.
        self._own_values = {inherited, inherited + 1} if inherited else set()

    def is_ours(self) -> bool:
        """Whether nobody else has beaten since we did. A restarted server holds 0, or nothing."""
        found = self._found()
        return found == 0 or found in self._own_values

    def claim(self, interrupted: Callable[[], bool]) -> None:
        """Return once the plant is ours to steer. Raises InputError if another instance beats."""
        found = self._found()
        if found == self._unconfirmed:
            self.value = found
        if found == 0 or found in self._own_values:
            return
        rested_s = self.connection.read_back("heartbeat").age_s
        quiet_s = max(_QUIET_STEPS * self.interval_s, _LEAST_QUIET_S - rested_s)
        log.info("The heartbeat is not ours; listening %.1f s for another instance", quiet_s)
        end_s = time.monotonic() + quiet_s
        while time.monotonic() < end_s:
            sleep(_LISTEN_EVERY_S, interrupted)
            if self._found() not in (found, 0):
                raise InputError(
                    f"another instance is writing the heartbeat at {self.connection.link.endpoint}"
                    ", so this one refuses to write; stop the other, or leave out write=true"
                )
            if interrupted():
                return
        self._own_values = {found}

    def beat(self) -> None:
        """Write the next count. Call it once for each command, after the command is written."""
        _, largest = self.connection.nodes.write["heartbeat"].type.whole_range
        following = self.value % largest + 1
        # If the connection breaks now, the count may or may not have arrived.
        self._unconfirmed = following
        self._own_values.add(following)
        self.connection.write({"heartbeat": following})
        self._unconfirmed = None
        self._own_values = {following}
        self.value = following

    def _found(self) -> int:
        values = self.connection.read_back("heartbeat").values
        return 0 if values is None else int(values)
