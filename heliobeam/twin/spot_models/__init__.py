"""The spot models, by the name that `export generator=` takes."""

from heliobeam.twin.spot_models.base import SpotModel
from heliobeam.twin.spot_models.gaussian import AnalyticSpots, GaussianSpots

SPOT_MODELS: dict[str, type[SpotModel]] = {
    model.name: model for model in (AnalyticSpots, GaussianSpots)
}
DEFAULT_GENERATOR = "surface"

__all__ = ["DEFAULT_GENERATOR", "SPOT_MODELS", "SpotModel"]
