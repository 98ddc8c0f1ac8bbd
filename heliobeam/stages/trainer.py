"""Lightning's Trainer for one stage: its devices, its precision and its workers."""

import logging
import math
import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import LearningRateMonitor
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import SLURMEnvironment, TorchElasticEnvironment
from lightning.pytorch.strategies import DDPStrategy

from heliobeam.errors import InputError
from heliobeam.stages.checkpoint import SafeCheckpoints

# A dashboard gets about so many points of a short run, and one every 50 steps of a long one.
_POINTS_OF_A_SHORT_RUN = 40
_MOST_STEPS_BETWEEN_POINTS = 50
# Each worker keeps two batches in shared memory, so a large machine does not get one for each core.
_MOST_DEFAULT_WORKERS = 8


def validation_interval(settings: Mapping[str, Any]) -> int:
    """The number of steps from one validation to the next."""
    return math.ceil(settings["steps"] / settings["validations"])


def stage_trainer(
    options: Mapping[str, Any],
    settings: Mapping[str, Any],
    callbacks: Sequence[Callback] = (),
    logger: Logger | None = None,
) -> Trainer:
    """The trainer for the user's `trainer` options and a stage's settings.

    Raises InputError if Lightning refuses the options, or if they do not fit SLURM's tasks.
    """
    steps_between_points = settings["steps"] // _POINTS_OF_A_SHORT_RUN
    options = {
        "accelerator": "auto",
        "devices": 1,
        "log_every_n_steps": min(max(1, steps_between_points), _MOST_STEPS_BETWEEN_POINTS),
        **options,
    }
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
    if os.environ.get("SLURM_NNODES") == "1" and "SLURM_NTASKS" in os.environ:
        # Lightning knows only --ntasks-per-node. On one node, --ntasks says the same.
        os.environ.setdefault("SLURM_NTASKS_PER_NODE", os.environ["SLURM_NTASKS"])
    try:
        trainer = Trainer(
            **options,
            strategy=strategy,
            precision=precision or "32-true",
            max_steps=settings["steps"],
            max_epochs=-1,
            val_check_interval=validation_interval(settings),
            check_val_every_n_epoch=None,
            num_sanity_val_steps=-1,  # the error before the first step
            gradient_clip_val=settings["gradient_clip"],
            inference_mode=False,  # some stages fit a heliostat to validate it
            callbacks=[*callbacks, *([LearningRateMonitor("step")] if logger else [])],
            plugins=[SafeCheckpoints()],
            logger=logger or False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
    except Exception as error:
        raise InputError(f"trainer: {error}") from error
    _check_slurm_tasks(trainer.num_devices, trainer.num_nodes)
    return trainer


def worker_count(asked: Any, trainer: Trainer) -> int:
    """The DataLoader workers of each training process. `asked` is the user's number, or None.

    By default a GPU gets the cores that are spare. On a CPU the steps themselves use every core.
    """
    can_fork = sys.platform == "linux"
    if asked is None:
        if trainer.strategy.root_device.type == "cpu" or not can_fork:
            return 0
        cores = len(os.sched_getaffinity(0)) // trainer.num_devices
        cores = int(os.environ.get("SLURM_CPUS_PER_TASK", cores))
        return min(max(0, cores - 1), _MOST_DEFAULT_WORKERS)
    if type(asked) is not int or asked < 0:
        raise InputError(f"num_workers={asked} must be a whole number, 0 or more")
    if asked and not can_fork:
        raise InputError(f"num_workers={asked}: workers need Linux; use num_workers=0")
    return asked


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Lightning's tips about workers, loggers and hardware are not the user's concern."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\..*")
        yield


def _check_slurm_tasks(devices: int, nodes: int) -> None:
    """Under SLURM each task is one training process, and Lightning starts no further ones."""
    if TorchElasticEnvironment.detect():  # torchrun starts the processes, within one task a node
        return
    if not SLURMEnvironment.detect():
        # In an interactive job Lightning starts the processes, so each task would be a whole run.
        copies = int(os.environ.get("SLURM_STEP_NUM_TASKS", "1"))
        if copies > 1:
            raise InputError(
                f"SLURM started {copies} tasks of an interactive job, which would all write the "
                "same files; leave srun out, or give it another --job-name"
            )
        return
    tasks = int(os.environ["SLURM_NTASKS"])
    given_nodes = int(os.environ.get("SLURM_NNODES", nodes))
    tasks_per_node = os.environ.get("SLURM_NTASKS_PER_NODE", str(devices))
    if (tasks, given_nodes, tasks_per_node) != (devices * nodes, nodes, str(devices)):
        raise InputError(
            f"SLURM gives this job {tasks} task(s) on {given_nodes} node(s), but "
            f"trainer.devices={devices} trainer.num_nodes={nodes} needs one task for each device; "
            f"start it with srun --nodes={nodes} --ntasks-per-node={devices}, or change those keys"
        )
