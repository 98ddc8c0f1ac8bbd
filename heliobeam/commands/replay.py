"""`replay`: the log of `operate` through a controller again, and its report."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from omegaconf import DictConfig

from heliobeam.commands.config import chosen_part, config_dirs_of, group_config
from heliobeam.commands.inputs import load_twin
from heliobeam.errors import InputError
from heliobeam.formats.storage.atomic import write_json
from heliobeam.operation.log.records import RunDescription, checksum_of
from heliobeam.operation.log.replay import replay
from heliobeam.operation.log.report import write_replay
from heliobeam.operation.steering import ControllerChoice, Steering, for_watching
from heliobeam.parts import Part
from heliobeam.progress import track
from heliobeam.reports.page import write_report
from heliobeam.twin import Twin

# A replay waits for every solve, so that it does not depend on this computer's speed.
_NO_DEADLINE_S = 1e9


def run(cfg: DictConfig) -> None:
    """Replay the log, and write the table of its steps, the summary and the report."""
    out = Path(cfg.out)
    given = None if cfg.twin is None and cfg.plant is None else load_twin(cfg)
    logged_twin = cache(_logged_twin)

    def steering_for(run: RunDescription) -> Steering:
        twin = given or logged_twin(run.twin, run.plant, run.spots, run.twin_sha256)
        return Steering(twin, ControllerChoice(_controller(cfg, run), run.step_s, run.seed))

    is_logged_controller = cfg.choices.controller is None
    replayed = replay(Path(cfg.log), steering_for, from_saved_states=is_logged_controller)
    results = write_replay(track(replayed, "Replaying steps"), out)
    write_json(out / "summary.json", results.summary)
    report = write_report(
        out / "report.html", "A run at the plant", results.sections, results.result
    )
    count, different = results.summary["replayed"], results.summary["different"]
    print(f"{count - different} of {count} replayed commands are the logged ones")
    print(f"Report: {report}")


def _logged_twin(twin: str | None, plant: str | None, spots: str, sha256: str | None) -> Twin:
    if twin is None:
        return Twin.from_plant(str(plant), spots=spots)
    if not Path(twin).is_file() or checksum_of(Path(twin)) != sha256:
        raise InputError(f"{twin}, the twin of this log, has gone or has changed; give twin=FILE")
    return Twin.load(twin)


def _controller(cfg: DictConfig, run: RunDescription) -> Part:
    if cfg.choices.controller is None:
        config = group_config("controller", run.controller, config_dirs_of(cfg))
        part = replace(Part.from_config(run.controller, config), defaults=run.settings)
    else:
        # The logged plant did not obey this controller, whether or not the run wrote.
        part = for_watching(chosen_part(cfg, "controller"))
    if "deadline_s" not in part.defaults:
        return part
    return replace(part, defaults=part.defaults | {"deadline_s": _NO_DEADLINE_S})
