import numpy as np
import pytest
import torch

from heliobeam.calibration.segmenter import Segmenter
from heliobeam.errors import InputError
from heliobeam.formats.images import write_png
from heliobeam.formats.storage.weights import load_weights
from heliobeam.models.unet import Split, UNet3Plus
from heliobeam.models.unet_loss import spot_loss, thesis_loss
from heliobeam.simulation.photographs.camera import Camera
from heliobeam.stages.base import StageInputs
from heliobeam.stages.runner import TrainingRun, run_stage
from heliobeam.stages.unet import build

SMALL = {"validations": 1, "batch_size": 4, "traced": 8, "variety": 8, "validation_scenes": 16}


@pytest.mark.parametrize("loss", ["spot", "thesis"])
def test_training_lowers_the_error_on_held_out_scenes(tmp_path, loss):
    settings = {**SMALL, "steps": 20, "loss": loss, "gradient_clip": 1.0}
    curve = load_weights(run_stage("unet", settings, TrainingRun(tmp_path, init="scratch"))).info[
        "curve"
    ]
    assert curve[-1]["val_error"] < 0.9 * curve[0]["val_error"]


def test_a_users_own_empty_targets_are_learned(tmp_path):
    rng, dark = np.random.default_rng(0), np.zeros((256, 256), np.float32)
    for number in range(6):
        write_png(tmp_path / "empty" / f"{number}.png", Camera(rng).photograph(dark, target=1))
    settings = {**SMALL, "steps": 1, "empty_targets": str(tmp_path / "empty")}
    run_stage("unet", settings, TrainingRun(tmp_path / "out"))
    unseen = torch.from_numpy(Camera(rng).photograph(dark, target=1) / np.float32(255))[None]
    unseen = torch.nn.functional.avg_pool2d(unseen, 2)
    own, shipped = Segmenter.load(tmp_path / "out").model, Segmenter.load().model
    assert (own.cpu().texture(unseen)[1], shipped.cpu().texture(unseen)[1]) == (1, 0)


def test_a_missing_folder_of_empty_targets_is_named(tmp_path):
    with pytest.raises(InputError, match="nowhere"):
        build(StageInputs(None, tmp_path, 0), empty_targets=str(tmp_path / "nowhere"))


def test_the_spot_loss_minds_a_faint_veil_more_than_the_thesis_loss_does():
    flux, background = torch.zeros(1, 32, 32), torch.full((1, 32, 32), 0.5)
    flux[:, 14:18, 14:18] = 0.4
    rough = flux * (1 + 0.1 * (torch.arange(32) % 2 * 2 - 1))
    true, veiled, noisy = (Split(each, background) for each in (flux, flux + 0.002, rough))
    assert thesis_loss(veiled, true) == pytest.approx(0.002**2, rel=1e-3)
    assert thesis_loss(veiled, true) < thesis_loss(noisy, true)
    assert spot_loss(veiled, true) > spot_loss(noisy, true)


@pytest.mark.parametrize("encoder", ["resnet18", "test_efficientnet", "test_convnext", "test_vit"])
def test_any_kind_of_timm_encoder_trains_and_segments_as_it_was_trained(encoder):
    network = UNet3Plus(encoder, pixels=64)
    images = torch.rand(2, 64, 64, generator=torch.Generator().manual_seed(0))
    torch.nn.init.normal_(network.flux_head[-1].weight)
    network(images).flux.square().sum().backward()
    assert any(w.grad is not None and w.grad.any() for w in network.encoder.parameters())
    again = UNet3Plus(**network.settings)
    again.load_state_dict(network.state_dict())
    fused = Segmenter(again).model.cpu()
    assert torch.allclose(fused(images).flux, network.eval()(images).flux, atol=1e-4)


def test_pretrained_weights_are_fetched_once_and_never_to_load_a_segmenter(monkeypatch):
    fetched = []
    monkeypatch.setattr("timm.models._builder.load_pretrained", lambda *a, **k: fetched.append(1))
    network = UNet3Plus("test_resnet", pretrained=True)
    UNet3Plus(**network.settings).load_state_dict(network.state_dict())
    assert len(fetched) == 1


@pytest.mark.parametrize(
    ("init", "encoder", "cause"),
    [("shipped", "resnet18", "init=scratch"), ("scratch", "resnet19", "not a model of timm")],
)
def test_an_encoder_that_cannot_be_used_is_refused(tmp_path, init, encoder, cause):
    with pytest.raises(InputError, match=cause):
        run_stage("unet", {"encoder": encoder}, TrainingRun(tmp_path, init=init))
