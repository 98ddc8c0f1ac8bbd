import torch

from heliobeam.models.projector_clues import turned_vectors
from heliobeam.optics.projection import carried
from heliobeam.optics.spot_error import spot_error
from heliobeam.stages.base import StageInputs
from heliobeam.stages.projector import build
from heliobeam.twin.export import load_projector


def unseen_planes(tmp_path):
    _, batches = build(StageInputs(None, tmp_path, 0), 8, 1e-3, batches=1)
    return list(batches.val_dataloader())


@torch.no_grad()
def test_the_shipped_projector_beats_the_rule_that_it_corrects(tmp_path):
    shipped = load_projector()
    untrained = type(shipped)(**shipped.settings)

    def error(model, planes):
        projected = carried(planes.spots, model.slopes(planes.clues, 64), planes.depth)
        return spot_error(projected, planes.behind).mean()

    batches = unseen_planes(tmp_path)
    learned, rule = (sum(error(model, each) for each in batches) for model in (shipped, untrained))
    assert learned < 0.97 * rule


def test_a_quarter_turn_moves_both_the_places_and_the_vectors():
    vectors = torch.zeros(1, 2, 4, 4)
    vectors[0, 0, 0, 3] = 1  # at the upper right, pointing right
    right_is_up = torch.tensor([[[0.0, -1.0], [1.0, 0.0]]])
    expected = torch.zeros(1, 2, 4, 4)
    expected[0, 1, 3, 3] = -1  # at the lower right, pointing down
    assert torch.allclose(turned_vectors(vectors, right_is_up), expected, atol=1e-6)
