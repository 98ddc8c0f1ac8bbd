"""From scratch, each stage lowers its error on heliostats that it does not train on."""

import pytest
import torch
from small_training import small

from heliobeam import InputError
from heliobeam.commands.dispatch import run_verb
from heliobeam.formats.storage.weights import load_weights, save_weights
from heliobeam.models.vae import SpotVae

SMALL = {
    "vae": {"steps": 120, "heliostats": 32, "batch_size": 32, "learning_rate": 2e-3},
    "transformer": {"steps": 60, "heliostats": 32, "batch_size": 8, "learning_rate": 1e-3},
    "stylegan": {"steps": 120, "heliostats": 12, "batch_size": 6, "learning_rate": 5e-3},
    "surface": {
        "steps": 150,
        "heliostats": 1500,
        "learning_rate": 2e-2,
        "validation_heliostats": 16,
    },
    "projector": {"steps": 100, "batches": 12, "batch_size": 16, "learning_rate": 3e-3},
}


def train(stage, out):
    settings = [
        f"settings.{key}={value}" for key, value in (SMALL[stage] | {"validations": 1}).items()
    ]
    run_verb("train", [f"stage={stage}", "init=scratch", f"out={out}", *settings])
    return [
        point["val_error"] for point in load_weights(out / f"{stage}.safetensors").info["curve"]
    ]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("stages")


@pytest.mark.parametrize(
    ("stage", "share"),
    [
        ("vae", 0.5),
        ("transformer", 0.99),
        ("stylegan", 0.8),
        ("surface", 0.99),
        ("projector", 0.995),
    ],
)
def test_training_lowers_the_held_out_error(out, stage, share):
    if stage == "transformer":
        train("vae", out)
    before, after = train(stage, out)
    assert after < share * before


def test_the_trained_vae_goes_into_the_shipped_transformer(tmp_path):
    for stage in ("vae", "transformer"):
        sizes = small(steps=4, settings=["validations", "batch_size", "heliostats"])
        run_verb("train", [f"stage={stage}", "init=shipped", f"out={tmp_path}", *sizes])
        if stage == "vae":
            # Such a short run may keep the weights that it started from.
            vae = load_weights(tmp_path / "vae.safetensors")
            model = SpotVae(**vae.settings)
            model.load_state_dict({name: 0.99 * value for name, value in vae.state.items()})
            save_weights(tmp_path / "vae.safetensors", model, vae.settings)
    held = load_weights(tmp_path / "transformer.safetensors").state
    assert all(
        torch.equal(held[f"vae.{name}"], value) for name, value in model.state_dict().items()
    )


def test_a_vae_of_another_size_than_the_transformers_is_refused(tmp_path):
    model = SpotVae(latent=4, hidden=4)
    save_weights(tmp_path / "vae.safetensors", model, model.settings)
    with pytest.raises(InputError, match="vae.safetensors: this VAE has the sizes"):
        run_verb("train", ["stage=transformer", f"out={tmp_path}"])
