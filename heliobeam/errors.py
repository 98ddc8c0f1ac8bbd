"""The error that bad input raises."""


class InputError(ValueError):
    """Input that heliobeam cannot use. The message names the file or value, and the cause."""
