"""Ray-traced beams for a closed loop: traced once for each sun, and quick to bin."""

import hashlib
from dataclasses import fields
from functools import cached_property
from pathlib import Path

import safetensors.torch
from torch import Tensor

from heliobeam.formats.storage.atomic import write_bytes
from heliobeam.optics.beams import Beams
from heliobeam.plant.plant import Plant
from heliobeam.simulation.plant.truth import TrueField

# Rays for each heliostat. A bin sums dozens of beams, so its sampling noise is far below 0.5%.
_RAYS = 100_000
# A spot is kept on this many pixels a side, about four to its standard deviation.
_PIXELS = 32
# The beams of 600 heliostats take 7 MB for each sun.
_SUNS_KEPT = 24


class TracedBeams:
    """The beams of a plant whose mirrors have the flaws that `seed` draws for them.

    With a `folder`, which must serve this plant and seed alone, traces outlast the process.
    """

    def __init__(self, plant: Plant, seed: int, folder: Path | None = None) -> None:
        self.plant = plant
        self.seed = seed
        self.folder = folder
        self._traced: dict[str, Beams] = {}

    def beams(self, sun: Tensor, *, pixels: int = _PIXELS) -> Beams:
        """Every heliostat's beam under `sun` [3], on at most `pixels`² rays."""
        name = hashlib.sha256(sun.cpu().numpy().tobytes()).hexdigest()[:16]
        if name not in self._traced:
            if len(self._traced) >= _SUNS_KEPT:
                del self._traced[next(iter(self._traced))]
            self._traced[name] = self._read_or_trace(sun, name)
        return self._traced[name].coarsened(pixels)

    @cached_property
    def mirrors(self) -> TrueField:
        """The flawed mirrors."""
        return TrueField.draw(self.plant, self.seed)

    def _read_or_trace(self, sun: Tensor, name: str) -> Beams:
        path = None if self.folder is None else self.folder / f"{name}.safetensors"
        if path is not None and path.is_file():
            return Beams(**safetensors.torch.load(path.read_bytes()))
        beams = self.mirrors.beams(sun, rays=_RAYS).coarsened(_PIXELS)
        tensors = {part.name: getattr(beams, part.name).contiguous() for part in fields(beams)}
        if path is not None:
            write_bytes(path, safetensors.torch.save(tensors))
        # Laid out as a stored trace is, so that a resumed run rounds the same.
        return Beams(**tensors)
