"""Receivers: their bins, and where a ray first meets them."""

from heliobeam.plant.receivers.base import GridHits, GridReceiver, Receiver
from heliobeam.plant.receivers.cavity import CavityReceiver
from heliobeam.plant.receivers.cylinder import CurvedReceiver, CylinderReceiver
from heliobeam.plant.receivers.flat import FlatReceiver
from heliobeam.plant.receivers.mesh import MeshReceiver

__all__ = [
    "CavityReceiver",
    "CurvedReceiver",
    "CylinderReceiver",
    "FlatReceiver",
    "GridHits",
    "GridReceiver",
    "MeshReceiver",
    "Receiver",
]
