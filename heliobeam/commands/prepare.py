"""`prepare`: photographs in, a dataset of centered spots out."""

from pathlib import Path

from omegaconf import DictConfig

from heliobeam.calibration.outliers import FirstModel, neighbour_errors
from heliobeam.calibration.prepare import Selection, prepare
from heliobeam.errors import InputError
from heliobeam.formats.campaign import read_campaign


def run(cfg: DictConfig) -> None:
    """Turn a campaign's photographs into a dataset."""
    for key in ("per_target", "min_images"):
        if cfg[key] is not None and not (isinstance(cfg[key], int) and cfg[key] > 0):
            raise InputError(f"{key}={cfg[key]} must be a whole number above 0")
    selection = Selection(_first_model(cfg.outliers), cfg.per_target, cfg.min_images or 1)
    checkpoints, references = (
        None if value is None else Path(str(value)) for value in (cfg.checkpoints, cfg.references)
    )
    out = Path(cfg.out)
    dataset = prepare(read_campaign(cfg.data), out, checkpoints, selection, cfg.source, references)
    print(f"Dataset of {len(dataset.heliostats)} heliostats: {out}\nRecords: {out / 'records.csv'}")


def _first_model(name: str | None) -> FirstModel | None:
    if name == "transformer":
        from heliobeam.twin.first_model import TransformerFirstModel

        return TransformerFirstModel()
    if name not in ("neighbours", "none", "false", "null", None):
        raise InputError(f"outliers={name} is not one of transformer, neighbours, none")
    return neighbour_errors if name == "neighbours" else None
