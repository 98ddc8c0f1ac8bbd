"""`simulate`: a calibration campaign of a pretend plant, as a PAINT folder."""

from pathlib import Path

from omegaconf import DictConfig

from heliobeam.commands.config import check_count
from heliobeam.formats.paint.writer import clear_campaign
from heliobeam.formats.plant.file import read_plant
from heliobeam.simulation.photographs.campaign import simulate_campaign


def run(cfg: DictConfig) -> None:
    """Simulate a campaign, in place of any that `out` holds."""
    check_count(cfg, "images_per_heliostat")
    if cfg.heliostats is not None:
        check_count(cfg, "heliostats")
    plant, out = read_plant(cfg.plant), Path(cfg.out)
    clear_campaign(out)
    truth = simulate_campaign(plant, out, cfg.heliostats, cfg.images_per_heliostat, cfg.seed)
    count = len(truth.plant.field)
    print(f"{count * cfg.images_per_heliostat:,} photographs of {count:,} heliostats: {out}")
