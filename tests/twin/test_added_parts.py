"""One file and one config add a spot model or a receiver, and a stored twin names no code."""

import shutil
import sys
from dataclasses import MISSING, fields

import pytest
import torch
from small_plants import SUN, receivers

from heliobeam import InputError, Twin, parts
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.plant.receiver_types import find_receiver, receiver_types
from heliobeam.formats.storage.weights import read_tensors, write_tensors
from heliobeam.parts import resource_dir
from heliobeam.twin.export import build_twin
from heliobeam.twin.spot_models import spot_model_names
from heliobeam.twin.twin_file import TWIN_VERSION

CODE = """
from dataclasses import dataclass

from heliobeam.optics.geometry import beam_covariance_m2
from heliobeam.plant.receivers import FlatReceiver
from heliobeam.twin.spot_models import SpotModel
from heliobeam.twin.spot_models.gaussian import gaussian_spots


class WideSpots(SpotModel):
    name = "wide"
    uses_images = False
    code_size = 0

    def forward(self, codes, reflection, windows):
        beam_m2 = self.settings["factor"] * beam_covariance_m2(reflection)
        return gaussian_spots(beam_m2, reflection, windows)


@dataclass(frozen=True, eq=False, kw_only=True)
class FramedReceiver(FlatReceiver):
    type = "framed"
    frame_m: float
    panels: int
"""
PLANT = """
site: {latitude_deg: 37, longitude_deg: -2}
layout: field.csv
heliostat: {width_m: 3, height_m: 2}
receiver: {type: framed, center_m: [0, 0, 50], normal: [0, 1, 0], width_m: 4, height_m: 4,
           frame_m: 0.5}
"""


@pytest.fixture
def added(tmp_path, monkeypatch):
    """A folder with two new parts, the package's configs with theirs, and a plant file."""
    configs = shutil.copytree(resource_dir("configs"), tmp_path / "configs")
    (configs / "spot_model/wide.yaml").write_text("_target_: added.WideSpots\nfactor: 2.0")
    (configs / "receiver/framed.yaml").write_text(
        "_target_: added.FramedReceiver\nframe_m: ???\npanels: 4\nbins: [8, 12]"
    )
    (tmp_path / "added.py").write_text(CODE)
    (tmp_path / "plant.yaml").write_text(PLANT)
    (tmp_path / "field.csv").write_text("x,y\n0,60\n20,90\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(parts, "resource_dir", lambda name: tmp_path / name)
    yield tmp_path
    sys.modules.pop("added", None)


def test_added_parts_get_their_defaults_and_come_back_from_a_twin_file(added):
    plant = read_plant(added / "plant.yaml")
    twin = build_twin(plant, lambda names: SpotSet.empty(), "wide", "linear")
    twin.save(added / "field.twin")
    loaded = Twin.load(added / "field.twin")
    assert (loaded.generator, loaded.receiver.type) == ("wide", "framed")
    assert (loaded.receiver.panels, loaded.receiver.shape) == (4, (8, 12))
    assert torch.equal(loaded.flux(SUN), twin.flux(SUN))
    assert loaded.flux(SUN).max() < 0.8 * Twin.from_plant(plant).flux(SUN).max()
    assert b"added." not in (added / "field.twin").read_bytes()


def test_the_shared_tests_find_added_parts(added):
    assert "wide" in spot_model_names()
    assert "framed" in [receiver.type for receiver in receivers(4.0)]


@pytest.mark.parametrize(
    ("new", "cause"),
    [("frame_m: -1", "frame_m.*greater than 0"), ("fram_m: 1", "did you mean frame_m")],
)
def test_an_added_receivers_keys_are_checked(added, new, cause):
    (added / "plant.yaml").write_text(PLANT.replace("frame_m: 0.5", new))
    with pytest.raises(InputError, match=f"plant.yaml.*{cause}"):
        read_plant(added / "plant.yaml")


def test_a_part_that_a_twin_would_store_under_another_name_is_refused(added):
    plant = read_plant(added / "plant.yaml")
    shutil.copy(added / "configs/spot_model/wide.yaml", added / "configs/spot_model/wider.yaml")
    with pytest.raises(InputError, match='must have name = "wider"'):
        build_twin(plant, lambda names: SpotSet.empty(), "wider")
    shutil.copy(added / "configs/receiver/flat.yaml", added / "configs/receiver/plate.yaml")
    with pytest.raises(InputError, match='must have type = "plate"'):
        find_receiver("plate")


@pytest.mark.parametrize("name", ["added.WideSpots", "../receiver/framed"])
def test_a_twin_file_can_name_only_a_config_of_the_package(added, name):
    Twin.from_plant("small").save(added / "field.twin")
    stored = read_tensors(added / "field.twin", "twin", TWIN_VERSION)
    info = {**stored.info, "model": {"name": name, "settings": {}}}
    write_tensors(added / "other.twin", "twin", TWIN_VERSION, stored.tensors, info)
    with pytest.raises(InputError, match="other.twin.*does not know"):
        Twin.load(added / "other.twin")


@pytest.mark.parametrize("name", receiver_types())
def test_a_receiver_has_the_same_defaults_in_python_as_in_a_plant_file(name):
    part = find_receiver(name)
    in_class = {field.name: field.default for field in fields(part.cls)}
    for key, value in part.defaults.items():
        assert in_class[key] in (MISSING, tuple(value) if isinstance(value, list) else value)
