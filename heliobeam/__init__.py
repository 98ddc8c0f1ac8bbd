"""Predict and control the flux on a solar tower's receiver."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from heliobeam.kernel_cache import ensure_kernel_cache as _ensure_kernel_cache

if TYPE_CHECKING:
    from heliobeam.control.observation import Command, Observation
    from heliobeam.control.registry import make_controller
    from heliobeam.errors import InputError
    from heliobeam.tracking.tracking import Tracking
    from heliobeam.twin import Twin

__version__ = "0.2.0"
__all__ = ["Command", "InputError", "Observation", "Tracking", "Twin", "make_controller"]

# Imported on first use, so that `heliobeam --help` does not wait for torch.
_HOMES = {
    "Command": "heliobeam.control.observation",
    "InputError": "heliobeam.errors",
    "Observation": "heliobeam.control.observation",
    "Tracking": "heliobeam.tracking.tracking",
    "Twin": "heliobeam.twin",
    "make_controller": "heliobeam.control.registry",
}

_ensure_kernel_cache()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'heliobeam' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
