"""Any model of timm as the encoder of the UNet3+, which wants five scales from 1/2 to 1/32."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn
from torch.nn import functional

from heliobeam.errors import InputError

_STRIDES = (2, 4, 8, 16, 32)
# The widths of the scales that are finer than any of the encoder's own.
_ADDED_WIDTHS = (16, 24, 40, 64, 64)


def five_scale_encoder(
    name: str, inputs: int, pixels: int, channels: Sequence[int] | None, pretrained: bool
) -> nn.Module:
    """The timm model `name`, as a module from images [n, inputs, P, P] to five feature maps.

    `channels` narrows a ResNet. Only `pretrained` uses the network, to download the weights.
    """
    import timm  # Slow to import, and a twin does not need it.

    if not timm.is_model(name):  # which also keeps a weights file from naming a download
        raise InputError(f"encoder={name} is not a model of timm; timm.list_models() names them")
    options: dict[str, Any] = {"features_only": True, "in_chans": inputs, "pretrained": pretrained}
    is_resnet = timm.models.is_model_in_modules(name, ["resnet"])
    if is_resnet and channels is not None:
        options |= {"stem_width": channels[0] // 2, "channels": tuple(channels[1:])}
    try:
        if timm.get_pretrained_cfg_value(name, "fixed_input_size"):
            options["img_size"] = pixels
        encoder: Any = timm.create_model(name, **options)
    except Exception as error:  # timm and the hub's client raise errors of many kinds
        wanted = "with pretrained weights" if pretrained else "as an encoder"
        raise InputError(f"encoder={name}: timm cannot give it {wanted} ({error})") from error
    if is_resnet and tuple(encoder.feature_info.reduction()) == _STRIDES:
        return encoder
    return _Pyramid(encoder, inputs)


def scale_widths(encoder: Any) -> list[int]:
    """The number of channels of each scale of a `five_scale_encoder`, finest first."""
    if isinstance(encoder, _Pyramid):
        return list(encoder.widths)
    return list(encoder.feature_info.channels())


class _Pyramid(nn.Module):
    """Completes the scales of an encoder such as ConvNeXt, which starts at 1/4, or a ViT at 1/16.

    Finer scales come from strided convolutions of the image. Any other is the encoder's last map
    that is at least as fine, resampled.
    """

    def __init__(self, backbone: Any, inputs: int) -> None:
        super().__init__()
        self.backbone = backbone
        strides = backbone.feature_info.reduction()
        own_widths = backbone.feature_info.channels()
        self.own_widths = list(own_widths)
        self.fine = nn.ModuleList()
        self.sources: list[int] = []
        self.widths: list[int] = []
        for stride, added_width in zip(_STRIDES, _ADDED_WIDTHS, strict=True):
            finer = [number for number, own in enumerate(strides) if own <= stride]
            if stride == _STRIDES[-1]:  # the encoder's deepest features always count
                finer = [len(strides) - 1]
            if finer:
                self.sources.append(finer[-1])
                self.widths.append(own_widths[finer[-1]])
            else:
                before = self.widths[-1] if self.widths else inputs
                self.fine.append(_halving(before, added_width))
                self.widths.append(added_width)

    def forward(self, images: Tensor) -> list[Tensor]:
        """The five feature maps [n, C, P / stride, P / stride], finest first."""
        scales: list[Tensor] = []
        for halving in self.fine:
            scales.append(halving(scales[-1] if scales else images))
        maps = self.backbone(images)
        for stride, source in zip(_STRIDES[len(scales) :], self.sources, strict=True):
            features = maps[source]
            is_channels_last = getattr(self.backbone, "output_fmt", None) == "NHWC"
            if is_channels_last or features.shape[1] != self.own_widths[source]:
                features = features.permute(0, 3, 1, 2)
            side = images.shape[-1] // stride
            if features.shape[-2:] != (side, side):
                features = functional.interpolate(features, side, mode="bilinear")
            scales.append(features)
        return scales


def _halving(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, 3, stride=2, padding=1, bias=False),
        nn.BatchNorm2d(outputs),
        nn.ReLU(inplace=True),
    )
