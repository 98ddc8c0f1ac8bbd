"""What the segmenter remembers of the targets whose empty photographs it was trained on."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from heliobeam.models.unet_light import SmoothSurface, blurring_matrix

# How many principal components are kept. Trained weights depend on it.
_COMPONENTS = 24


class KnownTexture(nn.Module):
    """The principal components of seams, rivets and dents, as logarithms.

    They are fitted to an image's finest detail, where a spot has almost none, and so can be
    divided out under the spot too. A target that they do not explain is left as it is.
    """

    components: Tensor
    used: Tensor
    blur: Tensor

    def __init__(self, pixels: int) -> None:
        super().__init__()
        self.register_buffer("components", torch.zeros(_COMPONENTS, pixels, pixels))
        self.register_buffer("used", torch.zeros(pixels, pixels))
        self.register_buffer("blur", blurring_matrix(pixels, 1.5), persistent=False)
        self.register_buffer("details", torch.zeros(_COMPONENTS, pixels**2), persistent=False)
        self.register_load_state_dict_post_hook(lambda module, _: module._derive_details())

    @torch.no_grad()
    def learn(self, empty_targets: Tensor) -> None:
        """Replace the memory with that of these images [n, P, P]."""
        logs = empty_targets.clamp_min(0.01).log()
        darkest = (logs - logs.flatten(1).median(1).values[:, None, None]).quantile(0.1, dim=0)
        markers = functional.max_pool2d((darkest < -0.3).float()[None], 9, 1, 4)[0]
        self.used.copy_(functional.pad(1 - markers[3:-3, 3:-3], (3, 3, 3, 3)))
        weights = self.used.expand_as(logs)
        smooth = SmoothSurface(len(markers), 5)(logs, weights, torch.full((25,), 1e-6))
        textures = (logs - smooth) * self.used
        details = self._detail(textures)
        energy, mixes = torch.linalg.eigh(details @ details.T)
        # With few photographs the later components would be their noise.
        count = min(_COMPONENTS, max(1, len(logs) // 4))
        mixes = mixes[:, -count:] / energy[-count:].clamp_min(1e-6).sqrt()
        self.components.zero_()
        self.components[:count] = (mixes.T @ textures.flatten(1)).view(count, *markers.shape)
        self._derive_details()

    @torch.no_grad()
    def forward(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """The texture [n, P, P] as a factor, and how well it is known [n, 1, 1], from 0 to 1."""
        detail = self._detail(images.clamp_min(0.01).log())
        rest = detail
        amounts = detail.new_zeros(len(images), _COMPONENTS)
        for limit in (0.05, 0.02, 0.008, 0.008):
            amounts = amounts + rest.clamp(-limit, limit) @ self.details.T
            rest = detail - amounts @ self.details
        before, after = (values.abs().clamp_max(0.02).mean(1) for values in (detail, rest))
        known = ((1 - after / before.clamp_min(1e-6) - 0.05) * 10).clamp(0, 1)[:, None]
        logs = (amounts * known) @ self.components.flatten(1)
        return logs.exp().view_as(images), known[..., None]

    def _detail(self, logs: Tensor) -> Tensor:
        """The finest detail [n, P²] of log images, without the markers and the border."""
        rest = logs - self.blur @ logs @ self.blur.T
        return (rest * self.used).flatten(1)

    def _derive_details(self) -> None:
        self.details: Tensor = self._detail(self.components)
