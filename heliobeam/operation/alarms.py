"""The alarms of the service itself, beside those of its controller."""

import logging

log = logging.getLogger(__name__)


class Alarms:
    """The alarms that stand, by name. Each is announced when it comes and when it goes."""

    def __init__(self) -> None:
        # Replaced and never changed, since the live page reads it from another thread.
        self.standing: dict[str, str] = {}

    def set(self, name: str, cause: str | None) -> None:
        """Raise the alarm `name` with its cause, or clear it if `cause` is None."""
        if cause is not None:
            if name not in self.standing:
                log.warning("%s: %s", name, cause)
            self.standing = self.standing | {name: cause}
        elif name in self.standing:
            log.info("%s has cleared", name)
            self.standing = {other: text for other, text in self.standing.items() if other != name}
