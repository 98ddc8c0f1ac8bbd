"""The spot models, by the name that `export generator=` takes."""

from heliobeam.twin.spot_models.base import SpotModel
from heliobeam.twin.spot_models.gaussian import AnalyticSpots, GaussianSpots
from heliobeam.twin.spot_models.joined import JoinedSpots
from heliobeam.twin.spot_models.stylegan import StyleGanSpots
from heliobeam.twin.spot_models.surface import DeflectometrySpots, IdealSpots, SurfaceSpots
from heliobeam.twin.spot_models.transformer import TransformerSpots

SPOT_MODELS: dict[str, type[SpotModel]] = {
    model.name: model
    for model in (
        JoinedSpots,
        SurfaceSpots,
        TransformerSpots,
        StyleGanSpots,
        GaussianSpots,
        IdealSpots,
        DeflectometrySpots,
        AnalyticSpots,
    )
}
DEFAULT_GENERATOR = "joined"

__all__ = ["DEFAULT_GENERATOR", "SPOT_MODELS", "SpotModel"]
