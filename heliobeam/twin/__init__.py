"""The twin of a field: its spot models, its flux, and its file."""

from heliobeam.twin.twin import Twin

__all__ = ["Twin"]
