"""The StyleGAN is one: modulated convolutions hold most of its weights, and draw 64 × 64."""

import pytest
import torch
from torch.nn import functional

from heliobeam.simulation.photographs.view_bank import simulated_views
from heliobeam.twin.spot_models import load_spot_model


@pytest.fixture(scope="module")
def generator():
    return load_spot_model("stylegan").network


def test_the_modulated_convolutions_hold_most_of_the_weights(generator):
    def count(module):
        return sum(weights.numel() for weights in module.parameters())

    assert count(generator.synthesis.layers) > 0.5 * count(generator)


def test_spots_have_64_pixels_a_side_and_follow_the_vector(generator):
    conditions = simulated_views(1, 3, 0).conditions[0, :1].expand(2, -1)
    vectors = 0.5 * torch.randn(2, generator.vector_size, generator=torch.manual_seed(0))
    spots = generator(vectors, conditions)
    assert spots.shape == (2, 64, 64) and torch.allclose(spots.sum((1, 2)), torch.ones(2))
    assert (spots[0] - spots[1]).abs().sum() > 0.1


def test_a_layer_is_a_convolution_with_a_modulated_and_demodulated_kernel(generator):
    layer = generator.synthesis.layers[-1]
    outputs, inputs = layer.convolution.weight.shape[:2]
    features = torch.randn(1, inputs, 6, 6, generator=torch.manual_seed(0))
    style = torch.randn(1, inputs + outputs)
    kernel = layer.convolution.weight * (1 + style[0, :inputs, None, None])
    kernel = 2**0.5 * functional.normalize(kernel, dim=(1, 2, 3))
    plain = functional.conv2d(features, kernel, style[0, inputs:], padding=1)
    assert torch.allclose(layer(features, style), functional.leaky_relu(plain, 0.2), atol=1e-4)
