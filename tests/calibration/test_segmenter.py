import csv

import numpy as np
import pytest
import torch

from heliobeam.calibration.flags import find_spot
from heliobeam.calibration.segmenter import Segmenter, at_size
from heliobeam.commands.dispatch import main
from heliobeam.errors import InputError
from heliobeam.evaluation.segmenter.glow_scenes import GLOW_KINDS, random_glow
from heliobeam.evaluation.segmenter.scores import flux_error
from heliobeam.formats.images import write_png
from heliobeam.models.unet_light import SmoothSurface, resampling_matrix
from heliobeam.models.unet_texture import KnownTexture
from heliobeam.simulation.photographs.backgrounds import axes, daylight, target_texture
from heliobeam.simulation.photographs.camera import exposed


def camera(flux, light=1.0, seed=0):
    rng = np.random.default_rng(seed)
    scene = target_texture(rng, 256) * (0.55 * light * daylight(rng, 256, 0.6) + flux)
    return exposed(scene, rng, 0.8).astype(np.float32) / 255


def hard_scene(name, gaussian):
    across, down = axes(256)
    spot = 0.35 * gaussian(0.42, 0.56)
    return {
        "plain": (spot, 1.0),
        "faint": (0.3 * spot, 1.0),
        "glare": (spot, 1 + 0.25 * gaussian(0.7, -0.15, (0.35, 0.25))),
        "shadow": (spot, 1 - 0.1 * (across + down > 0.1)),
        "dark": (spot, 0.2),
        "tiny": (0.35 * gaussian(0.42, 0.56, (0.015, 0.01)), 1.0),
        "wide": (0.35 * gaussian(0.48, 0.53, (0.18, 0.17)), 1.0),
    }[name]


@pytest.mark.parametrize("name", ["plain", "faint", "glare", "shadow", "dark", "tiny", "wide"])
def test_the_spot_is_found_whatever_the_light(segmenter, gaussian, name):
    flux, light = hard_scene(name, gaussian)
    [spot] = segmenter.segment([camera(flux, light)])
    # This shadow's edge runs through the spot itself.
    assert flux_error(spot, flux) < (0.15 if name == "shadow" else 0.1)
    assert spot.centroid == pytest.approx(find_spot(flux, 0).centroid, abs=0.01)
    assert not spot.flags.raised


def test_uneven_light_alone_is_no_spot(segmenter):
    spots = segmenter.segment([camera(0, seed=seed) for seed in range(10)])
    assert all(spot.flags.raised == ["no_spot"] and not spot.flux.any() for spot in spots)


@pytest.mark.parametrize("kind", GLOW_KINDS)
def test_a_glow_is_no_spot_and_does_not_spoil_one(segmenter, gaussian, kind):
    light = random_glow(kind, 3, np.random.default_rng(1)).light
    flux = 0.35 * gaussian(0.42, 0.56)
    empty, lit = segmenter.segment([camera(0, 1.6 * light), camera(flux, light)])
    assert empty.flags.raised == ["no_spot"]
    assert not lit.flags.raised and flux_error(lit, flux) < 0.1


def test_a_plant_with_very_wide_spots_can_say_so(segmenter, gaussian):
    flux = 0.35 * gaussian(0.5, 0.5, (0.24, 0.24))
    assert segmenter.segment([camera(flux)])[0].flags.no_spot
    assert flux_error(Segmenter.load(widest_spot=0.3).segment([camera(flux)])[0], flux) < 0.2


def test_a_stated_gamma_is_undone_and_overexposure_is_still_the_cameras(segmenter, gaussian):
    flux = 0.7 * gaussian(0.42, 0.56)
    image = camera(flux, 0.4) ** (1 / 2.2)
    stating = Segmenter.load(camera_gamma=2.2)
    assert flux_error(stating.segment([image])[0], flux) < 0.06
    assert flux_error(segmenter.segment([image])[0], flux) > 0.09
    assert stating.segment([np.minimum(1.1 * image, 251 / 255)])[0].flags.overexposed
    assert stating.identity != segmenter.identity  # so that `prepare` examines the images again
    with pytest.raises(InputError, match="camera_gamma=0.45"):
        Segmenter.load(camera_gamma=0.45)


@pytest.mark.parametrize("level", [0.0, 0.5, 1.0])
def test_a_blank_image_is_no_spot(segmenter, level):
    assert segmenter.segment([np.full((100, 80), level, np.float32)])[0].flags.no_spot


def test_an_overexposed_spot_is_flagged_and_masked(segmenter, gaussian):
    image = camera(0.6 * gaussian(0.4, 0.6))
    [spot] = segmenter.segment([image])
    assert spot.flags.raised == ["overexposed"]
    assert spot.overexposed.mean() == pytest.approx((image >= 250 / 255).mean())
    assert spot.overexposed[77, 51] == 1


def test_a_spot_at_the_edge_is_flagged(segmenter, gaussian):
    [spot] = segmenter.segment([camera(0.3 * gaussian(0.92, 0.5))])
    assert spot.flags.raised == ["cut_by_edge"]


def test_a_second_spot_is_flagged_and_left_out(segmenter, gaussian):
    stray = gaussian(0.9, 0.2, (0.04, 0.04))
    [spot] = segmenter.segment([camera(0.3 * gaussian(0.4, 0.6) + 0.33 * stray)])
    assert spot.flags.raised == ["multiple_spots"]
    assert spot.centroid == pytest.approx((0.4, 0.6), abs=0.01)
    assert (spot.hidden[25, 115], spot.hidden[77, 51]) == (1, 0)


def test_the_lobes_of_a_badly_canted_mirror_are_one_spot(gaussian):
    spot = find_spot(gaussian(0.41, 0.5, (0.05, 0.05)) + gaussian(0.59, 0.5, (0.05, 0.05)), 0)
    assert not spot.flags.raised
    assert spot.centroid == pytest.approx((0.5, 0.5), abs=1e-3)


def test_resampling_keeps_power_and_place(gaussian):
    matrix = resampling_matrix(64, np.linspace(-10, 80, 46))
    assert 2 * matrix.sum(0) == pytest.approx(1, abs=1e-4)
    coarse = gaussian(0.3, 0.6, shape=(64, 64))
    fine = gaussian(0.3, 0.6, shape=(200, 300))
    assert at_size(coarse, 200, 300) == pytest.approx(fine, abs=0.01)


def test_the_smooth_surface_bridges_what_it_is_told_to_ignore(gaussian):
    across, down = axes(64)
    light = torch.from_numpy(0.5 + 0.1 * across - 0.3 * across * down**2)[None]
    covered = torch.from_numpy(gaussian(0.3, 0.6, shape=(64, 64)) > 0.01).float()[None]
    fitted = SmoothSurface(64, 4)(light + covered, 1 - covered, torch.zeros(16))
    assert torch.allclose(fitted, light, atol=1e-4)


def test_only_a_remembered_texture_is_divided_out(gaussian):
    rng = np.random.default_rng(3)
    known, other = target_texture(rng, 128), target_texture(rng, 128)
    memory = KnownTexture(128)
    memory.learn(torch.from_numpy(np.stack([0.5 * known * daylight(rng, 128) for _ in range(4)])))
    light = 0.5 + 0.3 * gaussian(shape=(128, 128))
    textures, trust = memory(torch.from_numpy(np.stack([known * light, other * light])))
    assert trust.flatten().tolist() == [1, 0]
    inside = np.s_[30:-30, 30:-30]
    assert np.diff((known / textures[0].numpy())[inside]).std() < 0.2 * np.diff(known[inside]).std()
    assert (textures[1] == 1).all()


def test_segment_writes_flux_of_the_input_size_and_lists_bad_files(tmp_path, gaussian):
    images, out = tmp_path / "images", tmp_path / "out"
    scene = 0.5 + 0.3 * gaussian(0.3, 0.6, shape=(200, 320))
    for name in ("wide.v2.png", "a/same.png", "b/same.png"):
        write_png(images / name, exposed(scene, np.random.default_rng(0), 1))
    (images / "cut.png").write_bytes((images / "wide.v2.png").read_bytes()[:500])
    assert main(["segment", f"images={images}", f"out={out}"]) == 0
    flux = np.load(out / "wide.v2.npy")
    assert (flux.shape, flux.dtype, flux.max()) == ((200, 320), np.float32, 1)
    assert len(list(out.rglob("*.npy"))) == len(list(out.rglob("*-preview.png"))) == 3
    rows = {row["image"]: row for row in csv.DictReader((out / "spots.csv").open())}
    assert float(rows["wide.v2.png"]["centroid_column_px"]) == pytest.approx(95.5, abs=1.5)
    assert float(rows["wide.v2.png"]["centroid_row_px"]) == pytest.approx(119.5, abs=1.5)
    assert "cut.png" in rows["cut.png"]["error"]


def test_segment_fails_by_name_without_a_readable_image(tmp_path, capsys):
    (tmp_path / "notes.png").write_text("no image")
    assert main(["segment", f"images={tmp_path}", f"out={tmp_path / 'out'}"]) == 2
    assert "notes.png" in capsys.readouterr().err
