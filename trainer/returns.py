"""The paper's two returns, for any number of tracked states.

Each takes the errors after each step, shaped (..., step, tracked state), and gives one return for
each episode. Higher is better.
"""

from torch import Tensor


def saturation_return(
    error: Tensor,
    beta: float | Tensor,
    stage_weight: float = 1.0,
    terminal_weight: float = 1.0,
    alpha_max: float = 1.0,
) -> Tensor:
    """A step earns `alpha_max` only when every state is on its reference.

    `beta` is the squared error that halves a step's reward: one value, or one for each state.
    """
    reward = alpha_max * (beta / (beta + error.square())).prod(dim=-1)
    return stage_weight * reward[..., :-1].sum(dim=-1) + terminal_weight * reward[..., -1]


def quadratic_return(
    error: Tensor, stage_weight: float | Tensor = 1.0, terminal_weight: float | Tensor = 1.0
) -> Tensor:
    """The negated quadratic cost. The weights are the diagonals of Q and Q_T."""
    squared = error.square()
    stages = (stage_weight * squared[..., :-1, :]).sum(dim=(-2, -1))
    return -(stages + (terminal_weight * squared[..., -1, :]).sum(dim=-1))
