"""What the stages that generate spots share."""

from torch import Tensor

from heliobeam.stages.base import Stage
from heliobeam.stages.view_data import Episode
from heliobeam.twin.canonical_spots import CanonicalSpots


class GeneratorStage(Stage):
    """Scores the spots that `predict` gives for an episode, and shows the last ones scored."""

    _shown: dict[str, Tensor] = {}

    def predict(self, episode: Episode) -> tuple[Tensor, CanonicalSpots]:
        """Spots [H, K, P, P], and the views that they should match."""
        raise NotImplementedError

    def loss(self, batch: Episode) -> Tensor:
        """The mean spot error of the predicted views, as a share."""
        spots, wanted = self.predict(batch)
        return wanted.mean_error(spots)

    def error(self, batch: Episode) -> Tensor:
        """The mean spot error of a held-out episode, whose spots are kept for the panel."""
        spots, wanted = self.predict(batch)
        self._shown = {"measured": wanted.images[:, 0, 0], "predicted": spots[:, 0].detach()}
        return wanted.mean_error(spots)

    def panel(self) -> dict[str, Tensor]:
        """The measured and the predicted spots [H, P, P] of the last validation."""
        return self._shown
