"""`simulate`: a calibration campaign of a pretend plant, as a PAINT folder."""

from pathlib import Path

from omegaconf import DictConfig

from heliobeam.commands.config import check_count
from heliobeam.errors import InputError
from heliobeam.formats.paint.writer import clear_campaign
from heliobeam.formats.plant.file import read_plant
from heliobeam.simulation.photographs.campaign import simulate_campaign

# A mount that stands further off than this is built wrongly, and not just misaligned.
_MOST_ERROR_MRAD = 200


def run(cfg: DictConfig) -> None:
    """Simulate a campaign, in place of any that `out` holds."""
    check_count(cfg, "images_per_heliostat")
    if cfg.heliostats is not None:
        check_count(cfg, "heliostats")
    error_mrad = cfg.alignment_error_mrad
    if not (isinstance(error_mrad, int | float) and 0 <= error_mrad <= _MOST_ERROR_MRAD):
        raise InputError(
            f"alignment_error_mrad={error_mrad} must be a number from 0 to {_MOST_ERROR_MRAD}"
        )
    plant, out = read_plant(cfg.plant), Path(cfg.out)
    clear_campaign(out)
    truth = simulate_campaign(
        plant, out, cfg.heliostats, cfg.images_per_heliostat, cfg.seed, error_mrad
    )
    count = len(truth.plant.field)
    print(f"{count * cfg.images_per_heliostat:,} photographs of {count:,} heliostats: {out}")
