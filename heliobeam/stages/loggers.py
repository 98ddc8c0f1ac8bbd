"""Where a run's config, curves and image panels go, besides the files in its own folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError


class RunLog:
    """What a logger offers. This one, `logger=csv`, adds nothing to the stage's own files."""

    def __init__(self, folder: Path, name: str, config: Mapping[str, Any]) -> None:
        pass

    def metrics(self, values: Mapping[str, float], step: int) -> None:
        """Record the loss and the errors of the validation at `step`."""
        pass

    def panel(self, image: NDArray[np.uint8], step: int) -> None:
        """Record the validation's picture [height, width, 3]."""
        pass

    def close(self) -> None:
        """Write out whatever is still pending."""
        pass


class TensorBoardLog(RunLog):
    """Writes TensorBoard's event files to `folder`/tensorboard/`name`."""

    def __init__(self, folder: Path, name: str, config: Mapping[str, Any]) -> None:
        import yaml
        from torch.utils.tensorboard import SummaryWriter

        self.writer = SummaryWriter(str(folder / "tensorboard" / name))
        self.writer.add_text("config", f"```\n{yaml.safe_dump(dict(config))}```", 0)

    def metrics(self, values: Mapping[str, float], step: int) -> None:
        """Add each value to its curve."""
        for name, value in values.items():
            self.writer.add_scalar(name, value, step)

    def panel(self, image: NDArray[np.uint8], step: int) -> None:
        """Add the picture [height, width, 3] under the tag `panel`."""
        self.writer.add_image("panel", image, step, dataformats="HWC")

    def close(self) -> None:
        """Flush and close the event file."""
        self.writer.close()


class WandbLog(RunLog):
    """Logs to Weights & Biases: offline, unless the environment has WANDB_MODE=online."""

    def __init__(self, folder: Path, name: str, config: Mapping[str, Any]) -> None:
        os.environ.setdefault("WANDB_MODE", "offline")
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        os.environ.setdefault("WANDB_SILENT", "true")
        import wandb

        folder.mkdir(parents=True, exist_ok=True)
        project = os.environ.get("WANDB_PROJECT", "heliobeam")
        self.wandb = wandb
        self.run = wandb.init(project=project, name=name, dir=str(folder), config=dict(config))

    def metrics(self, values: Mapping[str, float], step: int) -> None:
        """Add each value to the run's history."""
        self.run.log(dict(values), step=step)

    def panel(self, image: NDArray[np.uint8], step: int) -> None:
        """Add the picture [height, width, 3] under the key `panel`."""
        self.run.log({"panel": self.wandb.Image(image)}, step=step)

    def twin(self, path: Path) -> None:
        """Attach the twin file at `path` to the run, as an artifact."""
        artifact = self.wandb.Artifact("twin", type="twin")
        artifact.add_file(str(path))
        self.run.log_artifact(artifact)

    def close(self) -> None:
        """Mark the run as finished."""
        self.run.finish()


LOGGERS: dict[str, type[RunLog]] = {"csv": RunLog, "tensorboard": TensorBoardLog, "wandb": WandbLog}


def logger_named(name: str) -> type[RunLog]:
    """The logger's class for `logger=name`. An unknown name is an InputError."""
    if name not in LOGGERS:
        raise InputError(f"logger={name} is not one of {', '.join(LOGGERS)}")
    return LOGGERS[name]
