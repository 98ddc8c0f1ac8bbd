"""Runs one stage: skips it if it is done, resumes it if it was stopped, and keeps its best."""

import hashlib
import inspect
import json
import logging
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer, seed_everything
from lightning.pytorch.strategies import DDPStrategy

from heliobeam import __version__
from heliobeam.errors import InputError
from heliobeam.formats.storage.atomic import write_json
from heliobeam.formats.storage.weights import (
    WEIGHTS_VERSION,
    Weights,
    load_weights,
    write_tensors,
)
from heliobeam.parts import find_part, resource_dir
from heliobeam.stages.base import StageInputs
from heliobeam.stages.callbacks import Recorder, Resumable
from heliobeam.stages.checkpoint import SafeCheckpoints
from heliobeam.stages.loggers import logger_named

log = logging.getLogger(__name__)

# Takes a `StageInputs` and the stage's settings, and gives the stage and its data module.
Builder = Callable[..., tuple[Any, Any]]

# The settings of a stage that are the runner's, with their defaults. The rest go to `build`.
RUNNER_SETTINGS: dict[str, Any] = {
    "steps": 100,
    "validations": 5,
    "gradient_clip": None,
    "precision": None,
}


@dataclass(frozen=True)
class TrainingRun:
    """What the stages of one command share. `init` is shipped, scratch, or a folder of weights."""

    out: Path
    data: Path | None = None
    seed: int = 0
    init: str = "shipped"
    logger: str = "csv"
    overwrite: bool = False
    trainer: Mapping[str, Any] = field(default_factory=dict)


def run_stage(
    name: str, settings: Mapping[str, Any], run: TrainingRun, build: Builder | None = None
) -> Path:
    """Train a stage, and return its weights file `<out>/<name>.safetensors`.

    `build` is by default the `_target_` of `configs/stage/<name>.yaml`.
    """
    settings = {**RUNNER_SETTINGS, **settings}
    result = run.out / f"{name}.safetensors"
    config = {"stage": name, "seed": run.seed, "init": run.init, "settings": settings}
    identity = _digest([config, _data_digest(run.data)])
    if not run.overwrite and _is_done(result, identity):
        log.info("%s is already trained: %s (overwrite=true trains it again)", name, result)
        return result

    torch.set_flush_denormal(True)  # tiny gradients would slow a CPU down manyfold
    seed_everything(run.seed, workers=True, verbose=False)
    inputs = StageInputs(run.data, run.out, run.seed, _initial_weights(name, run.init))
    stage, batches = build_stage(name, inputs, settings, build)
    for buffer in stage.buffers():
        buffer.data = buffer.data.contiguous()  # DDP cannot write to an expanded tensor
    used = {earlier: _file_digest(inputs.path_of(earlier)) for earlier in sorted(inputs.used)}
    init = "scratch" if inputs.initial_weights is None else run.init
    config |= {"init": init, "data": run.data and str(run.data), "heliobeam": __version__}

    # Named after the run, so that a slip in a setting does not overwrite a week's progress.
    folder = run.out / name
    tag = _digest([identity, used])[:8]
    checkpoint = folder / f"resume-{tag}.ckpt"
    best = folder / f"best-{tag}.safetensors"
    recorder = Recorder(name, folder, best, lambda: logger_named(run.logger)(run.out, name, config))
    every = math.ceil(settings["steps"] / settings["validations"])
    resumable = Resumable(checkpoint, run.seed, every)
    resume = checkpoint.is_file() and best.is_file() and not run.overwrite
    if resume:
        log.info("Resuming %s from %s", name, checkpoint)
    with _quiet_lightning():
        trainer = _trainer(run, settings, every, [recorder, resumable])
        try:
            trainer.fit(stage, datamodule=batches, ckpt_path=checkpoint if resume else None)
        finally:
            resumable.restore_handlers()
            recorder.close()
    if trainer.is_global_zero:
        write_json(folder / "config.json", config)
        info = {**config, "identity": identity, "used": used, "curve": recorder.curve}
        _publish(best, result, info)
        checkpoint.unlink(missing_ok=True)
        best.unlink()
    resumable.raise_if_signalled(trainer)  # which also makes the other processes wait
    return result


def build_stage(
    name: str, inputs: StageInputs, settings: Mapping[str, Any], build: Builder | None = None
) -> tuple[Any, Any]:
    """The stage and its data module. `build` gets a runner's setting only if it names it."""
    build = build or find_part("stage", name, "stage").cls
    named = inspect.signature(build).parameters
    own = {k: v for k, v in settings.items() if k in named or k not in RUNNER_SETTINGS}
    return build(inputs, **own)


def _trainer(
    run: TrainingRun, settings: Mapping[str, Any], every: int, callbacks: list[Any]
) -> Trainer:
    options = {"accelerator": "auto", "devices": 1, **run.trainer}
    on_gpu = options["accelerator"] != "cpu" and torch.cuda.is_available()
    if options["accelerator"] == "auto" and not on_gpu:
        options["accelerator"] = "cpu"
    precision = options.pop("precision", None) or (settings["precision"] if on_gpu else None)
    if precision == "bf16-mixed" and on_gpu and not torch.cuda.is_bf16_supported():
        precision = "16-mixed"
    several = options["devices"] != 1 or options.get("num_nodes", 1) != 1
    strategy = options.pop("strategy", "auto")
    if strategy == "ddp" or (strategy == "auto" and several):
        # A batch may leave part of a model unused, such as the codes of other heliostats.
        strategy = DDPStrategy(find_unused_parameters=True)
    try:
        return Trainer(
            **options,
            strategy=strategy,
            precision=precision or "32-true",
            max_steps=settings["steps"],
            max_epochs=-1,
            val_check_interval=every,
            check_val_every_n_epoch=None,
            num_sanity_val_steps=-1,  # the error before the first step
            gradient_clip_val=settings["gradient_clip"],
            inference_mode=False,  # some stages fit a heliostat to validate it
            callbacks=callbacks,
            plugins=[SafeCheckpoints()],
            default_root_dir=run.out,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
    except Exception as error:
        raise InputError(f"trainer: {error}") from error


def _initial_weights(name: str, init: str) -> Weights | None:
    if init == "scratch":
        return None
    folder = resource_dir("checkpoints") if init == "shipped" else Path(init)
    path = folder / f"{name}.safetensors"
    return load_weights(path) if path.is_file() else None


def _publish(best: Path, result: Path, info: dict[str, Any]) -> None:
    if not best.is_file():
        raise InputError(f"{result.stem}: the validation error was never a number; no weights kept")
    weights = load_weights(best)
    header = {"settings": weights.settings, "info": {**info, **weights.info}}
    write_tensors(result, "weights", WEIGHTS_VERSION, weights.state, header)
    log.info("Wrote %s, with the weights of step %d", result, weights.info["step"])


def _is_done(result: Path, identity: str) -> bool:
    if not result.is_file():
        return False
    try:
        info = load_weights(result).info
    except InputError as error:
        raise InputError(f"{error}; overwrite=true trains the stage again") from error
    return info.get("identity") == identity and all(
        _file_digest(result.with_stem(earlier)) == digest
        for earlier, digest in info.get("used", {}).items()
    )


def _data_digest(data: Path | None) -> str | None:
    """Changes when a dataset gains or loses spots, but not when it is moved or prepared again."""
    return None if data is None else _file_digest(data / "records.csv")


def _file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Lightning's tips about workers, loggers and hardware are not the user's concern."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\..*")
        yield
