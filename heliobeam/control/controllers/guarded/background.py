"""The twin's beams and flux tables, renewed in the background as the sun and the fit move on."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.control.controllers.guarded.beam_errors import BeamErrors, coarsened
from heliobeam.control.controllers.guarded.drives import BeamPositions
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.flux_tables.field_model import FieldMaps, FieldModel
from heliobeam.control.flux_tables.shared import SharedModels
from heliobeam.control.flux_tables.tables import Candidates, FluxTables
from heliobeam.twin import Twin

# Beams or tables that lag the sun by this many of their refresh angles cannot wait for the
# background, and the step draws them itself.
_STALE_BEAMS = 2.0
_STALE_TABLES = 4.0


@dataclass(frozen=True)
class _Result:
    model: FieldModel
    coarse: FieldModel
    tables: FluxTables | None
    twin_maps: FieldMaps
    corrected_maps: FieldMaps | None = None
    corrected_for: NDArray | None = None


class Background:
    """Holds the twin's beams `model`, the same with few rays as `coarse`, and `tables`.

    `twin_maps` holds each uncorrected beam's flux, and `corrected_maps` that of each beam with the
    errors `corrected_for`, if the background has drawn them. Both only save the steps time.

    Work takes over `table_delay_steps` steps after it began. A step waits for it if need be, so
    commands do not depend on the machine's speed. The state names only the suns [3] and the beam
    errors [6] that the work is for, from which `rebuild` does it again.
    """

    STATE = ("sun", "tables_sun", "tables_errors", "job_sun", "job_errors", "job_steps_left")

    def __init__(
        self,
        twin: Twin,
        shared: SharedModels,
        candidates: Candidates,
        beam_errors: BeamErrors,
        refresh_deg: float,
        settings: GuardedSettings,
    ) -> None:
        # A twin keeps its last beams, so the other thread must not share the caller's.
        self._own_twin = twin.with_plant(twin.plant)
        self.shared = shared
        self.candidates = candidates
        self.beam_errors = beam_errors
        self.refresh_deg = refresh_deg
        self.settings = settings
        self.sun: NDArray | None = None
        self.tables_sun: NDArray | None = None
        self.tables_errors = np.zeros(beam_errors.loadings.shape[-1])
        self.job_sun: NDArray | None = None
        self.job_errors: NDArray | None = None
        self.job_steps_left = 0
        self._job: Future[_Result] | None = None

    def follow(self, sun: Tensor, errors: NDArray) -> None:
        """Take over finished work, and draw at once whatever lags the sun [3] too far."""
        self.job_steps_left -= 1
        if self._job is not None and self.job_steps_left <= 0:
            self._take(self._job.result(), self.job_errors)
            self.drop_job()
        beams_are_stale = _lag_deg(self.sun, sun) > _STALE_BEAMS * self.refresh_deg
        if _lag_deg(self.tables_sun, sun) > _STALE_TABLES * self.settings.table_refresh_deg:
            self.drop_job()
            self._take(self._work(self.shared.draw(sun), errors), errors)
        elif beams_are_stale:
            self.drop_job()
            self._take(self._work(self.shared.draw(sun), None), None)

    def start_next(self, sun: Tensor, errors: NDArray, beams: BeamPositions) -> None:
        """Begin on new beams or tables if the sun or the fit has moved far enough for them."""
        if self._job is not None:
            return
        settings = self.settings
        needs_beams = _lag_deg(self.sun, sun) > self.refresh_deg
        needs_tables = (
            _lag_deg(self.tables_sun, sun) > settings.table_refresh_deg
            or self.beam_errors.change(errors, self.tables_errors, self.model)
            > settings.table_change
        )
        if needs_beams or needs_tables:
            self.job_sun = sun.numpy() if needs_beams else self.sun
            self.job_errors = errors if needs_tables else None
            self.job_steps_left = settings.table_delay_steps
            self._submit(errors, beams)

    def rebuild(self) -> None:
        """Draw again what a loaded state names."""
        self.wait()
        self._job = None
        if self.sun is None or self.tables_sun is None:
            return
        sun = self.sun
        self.sun = None
        for_tables = self.shared.draw(torch.from_numpy(self.tables_sun))
        self._take(self._work(for_tables, self.tables_errors), self.tables_errors)
        self._take(self._work(self.shared.draw(torch.from_numpy(sun)), None), None)
        if self.job_sun is not None:
            self._submit(self.tables_errors, None)

    def drop_job(self) -> None:
        """Wait for the work in the background, and forget it."""
        self.wait()
        self._job = None
        self.job_sun = None
        self.job_errors = None

    def wait(self) -> None:
        """Wait until the work in the background has ended."""
        if self._job is not None:
            self._job.exception()

    def _submit(self, fitted: NDArray, beams: BeamPositions | None) -> None:
        sun = torch.from_numpy(np.array(self.job_sun))
        model = self.model
        errors = self.job_errors

        @torch.no_grad()
        def job() -> _Result:
            if torch.equal(sun, model.sun):
                return self._work(model, errors)
            result = self._work(FieldModel.of(self._own_twin, sun), errors)
            if beams is None:
                return result
            corrected = FieldMaps(self.beam_errors.applied(result.model, fitted))
            for maps in (result.twin_maps, corrected):
                maps.aim(beams.aims_m, beams.lit)
            return replace(result, corrected_maps=corrected, corrected_for=fitted)

        executor = ThreadPoolExecutor(1, thread_name_prefix="heliobeam-tables")
        self._job = executor.submit(job)
        executor.shutdown(wait=False)

    def _work(self, model: FieldModel, errors: NDArray | None) -> _Result:
        coarse = coarsened(model)
        for each in (model, coarse):
            _ = each.sigma_mrad, each.middle_m  # slow, so better worked out here than in a step
        if errors is None:
            return _Result(model, coarse, None, FieldMaps(coarse))
        tables = self.beam_errors.applied(model, errors).tables(self.candidates)
        _ = tables.intercept
        return _Result(model, coarse, tables, FieldMaps(coarse))

    def _take(self, result: _Result, errors: NDArray | None) -> None:
        if self.sun is None or result.model is not self.model:
            self.model: FieldModel = result.model
            self.coarse = result.coarse
            self.twin_maps = result.twin_maps
            self.corrected_maps = result.corrected_maps
            self.corrected_for = result.corrected_for
        self.sun = result.model.sun.numpy()
        if result.tables is not None and errors is not None:
            self.tables = result.tables
            self.tables_sun = self.sun
            self.tables_errors = errors


def _lag_deg(drawn_for: NDArray | None, sun: Tensor) -> float:
    if drawn_for is None:
        return np.inf
    return float(np.degrees(np.linalg.norm(drawn_for - sun.numpy())))
