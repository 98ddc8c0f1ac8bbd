"""`segment`: rectified images in, relative flux out."""

from pathlib import Path

from omegaconf import DictConfig

from heliobeam.calibration.segment_folder import segment_folder
from heliobeam.calibration.segmenter import Segmenter


def run(cfg: DictConfig) -> None:
    """Segment every image of a folder."""
    out = Path(cfg.out)
    segmenter = Segmenter.load(cfg.checkpoints, cfg.camera_gamma, cfg.widest_spot)
    rows = segment_folder(Path(cfg.images), out, segmenter, cfg.previews, cfg.camera_bit_depth)
    done = sum(not row["error"] for row in rows)
    print(f"Segmented {done} of {len(rows)} images: {out / 'spots.csv'}")
