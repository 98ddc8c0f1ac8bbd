import cv2
import numpy as np
import pytest

from heliobeam.calibration.segmenter import Segmenter
from heliobeam.formats.images import write_png
from heliobeam.simulation.photographs.camera import Camera

PLANT = """
site: {latitude_deg: 38.2, longitude_deg: -117.4, altitude_m: 1500}
layout: field.csv
heliostat: {width_m: 8, height_m: 8, facets: [2, 2], mount: azimuth_elevation, mirror_error_mrad: 1}
receiver: {type: cylinder, center_m: [0, 0, 190], diameter_m: 16, height_m: 18, bins: [6, 12],
           afd_kw_m2: 800}
targets:
  - {name: north, center_m: [0, 10, 150], normal: [0, 1, 0], width_m: 20, height_m: 16}
  - {name: east, center_m: [10, 0, 150], normal: [1, 0, 0], width_m: 20, height_m: 20}
"""


def _gaussian(across=0.5, down=0.5, sigma=(0.08, 0.05), shape=(256, 256)):
    rows, columns = ((np.arange(count) + 0.5) / count for count in shape)
    away = ((columns - across) / sigma[0]) ** 2 + ((rows[:, None] - down) / sigma[1]) ** 2
    return np.exp(-away / 2).astype(np.float32)


class OwnCampaign:
    """A surround plant's folder of photographs, which a test fills."""

    def __init__(self, root):
        self.root, self.rows, self.rng = root, [], np.random.default_rng(0)
        self.camera = Camera(self.rng)
        root.mkdir()
        (root / "plant.yaml").write_text(PLANT)
        (root / "field.csv").write_text("id,east_m,north_m,up_m\nN/1,0,500,5\nE1,700,50,5\n")

    def add(self, name, flux=None, heliostat="N/1", target="north", kind="rectified", image=None):
        flux = _gaussian() if flux is None else flux
        image = self.camera.photograph(flux) if image is None else image
        write_png(self.root / f"{name}.png", image)
        self.rows.append(f"{name}.png,{heliostat},{target},{kind},{100 + 3 * len(self.rows)},40")
        header = "image,heliostat,target,kind,sun_azimuth_deg,sun_elevation_deg"
        (self.root / "records.csv").write_text("\n".join([header, *self.rows]))


@pytest.fixture
def own(tmp_path):
    return OwnCampaign(tmp_path / "Jülich, own")


@pytest.fixture(scope="session")
def gaussian():
    return _gaussian


@pytest.fixture(scope="session")
def segmenter():
    return Segmenter.load()


@pytest.fixture(scope="session")
def seen_askew():
    """Gives a raw photograph in which `wall`'s own corners lie at `corners`, and the map."""

    def seen(wall, corners, size=(900, 700)):
        height, width = wall.shape
        own = np.float32([[0, 0], [width, 0], [width, height], [0, height]]) - 0.5
        transform = cv2.getPerspectiveTransform(own, np.float32(corners))
        raw = cv2.warpPerspective(wall, transform, size, borderValue=0.45)
        noise = np.random.default_rng(0).normal(0, 0.005, raw.shape)
        return (raw + noise).clip(0, 1).astype(np.float32), transform

    return seen
