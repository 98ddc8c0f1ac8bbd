"""Muon (Jordan et al. 2024): momentum whose update of each weight matrix is made orthogonal.

torch's own takes no convolutions, and it and timm's work in bfloat16, which most CPUs emulate.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

# The share of the momentum that each step keeps, and the share that it takes from the gradient.
_MOMENTUM = 0.9
_GRADIENT_SHARE = 0.1
# Gives an update about the size of AdamW's, so that one learning rate suits both (Liu et al. 2025).
_UPDATE_RMS = 0.2
# A layer with no more outputs than this is an output layer, which is left to AdamW.
_MOST_OUTPUT_CHANNELS = 4
# The steps of the iteration, and its coefficients of x, x³ and x⁵ (Jordan et al. 2024).
_NEWTON_SCHULZ_STEPS = 5
_LINEAR, _CUBIC, _QUINTIC = 3.4445, -4.775, 2.0315


class Muon(torch.optim.AdamW):
    """Muon for the hidden weight matrices and kernels of `model`, AdamW for all else.

    Under mixed precision, Lightning clips the gradients only of one that is not `fused`.
    """

    def __init__(
        self, model: nn.Module, learning_rate: float, weight_decay: float = 0.02, fused: bool = True
    ) -> None:
        weights = list(model.parameters())
        hidden = [w for w in weights if _is_hidden(w)]
        groups: list[dict[str, Any]] = [
            {"params": [w for w in weights if not _is_hidden(w)], "weight_decay": 0.0},
            {"params": hidden, "weight_decay": weight_decay},
        ]
        super().__init__(groups, lr=learning_rate, betas=(0.9, 0.98), fused=fused)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take the state of a checkpoint, which holds every tensor in the plain memory order."""
        for weight, own in state["state"].items():
            own.setdefault("step", torch.zeros(()))  # AdamW wants one of the hidden weights too
            for name in own.keys() - {"step"}:
                own[name] = torch.empty_like(weight).copy_(own[name])
        super().__setstate__(state)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Update every weight once, and return the loss of `closure` if there is one."""
        loss = None if closure is None else closure()
        group = self.param_groups[1]
        with torch.no_grad():
            for weight in group["params"]:
                if weight.grad is not None:
                    self._orthogonal_step(weight, weight.grad, group["lr"], group["weight_decay"])
                    weight.grad = None  # So that AdamW passes it over.
        super().step()
        return loss

    def _orthogonal_step(self, weight: Tensor, grad: Tensor, rate: float, decay: float) -> None:
        momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
        momentum.lerp_(grad, _GRADIENT_SHARE)
        update = _orthogonalized(grad.lerp(momentum, _MOMENTUM).flatten(1))
        weight.mul_(1 - rate * decay)
        weight.sub_(update.view(weight.shape), alpha=_UPDATE_RMS * rate * max(update.shape) ** 0.5)


def _is_hidden(weight: Tensor) -> bool:
    return weight.ndim > 1 and len(weight) > _MOST_OUTPUT_CHANNELS


def _orthogonalized(matrix: Tensor) -> Tensor:
    """Five Newton-Schulz steps, which bring every singular value near 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalized(matrix.T).T.contiguous()
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = matrix @ matrix.T
        polynomial = gram.addmm(gram, gram, beta=_CUBIC, alpha=_QUINTIC)
        matrix = matrix.addmm(polynomial, matrix, beta=_LINEAR)
    return matrix
