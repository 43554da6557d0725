"""What the model learns from a frame once the mask is known. Planes are (rows, columns)."""

import torch
from torch import Tensor

from prost.backends.interface import State, Tuning
from prost.backends.reference.describe import distance
from prost_kernels import constants as k
from prost_kernels.network import Output

PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))  # the planes of the covariance


def learn(
    frame: Tensor, chance: Tensor, outputs: Tensor, opened: Tensor, s: State, tuning: Tuning
) -> None:
    """``outputs`` are the network's, at the cells' size. Only ``opened`` cells learn."""
    residual, guard = frame - s.background, outputs[Output.GUARD]
    moved, length = (residual - s.recent).abs().sum(0), residual.abs().sum(0)
    trust, free, doubt = (
        ((b - guard) / (b - a)).clamp(0, 1) * opened for a, b in (k.TRUST, k.GUARD, k.DOUBT)
    )
    s.free[...] = trust * (outputs[Output.SHADOW] <= 0)
    s.belief[...] = chance
    s.recent.lerp_(residual, 0.5).add_(k.TINY)

    # Ghosts, and what has been held for too long, are taken into the mean whole.
    fading = (s.held * k.HELD_DECAY - 0.1).clamp(min=0)
    held = opened * torch.where(chance > 0.5, s.held + tuning.pace, fading)
    unchanged = moved < k.STILL_SHARE * length + k.STILL_NOISE * tuning.contrast
    still = (s.still + 1) * unchanged * (outputs[Output.STALE] > k.STALE)
    taken = opened * ((still >= tuning.ghost_wait) | (held >= tuning.hold))
    kept = 1 - taken
    s.held[...], s.still[...] = held * kept, still * kept * opened
    s.confirmed.add_(tuning.pace * free * (still < 1)).clamp_(max=k.CONFIRMED).mul_(kept)
    # The residual is in the frame's light, and the mean in its own.
    gain = ((1 + s.field) * (1 + s.coordinates[-k.LIGHT : -1, None, None])).clamp(min=0.25)
    s.mean.lerp_(s.background, k.DRIFT * tuning.rate).add_(taken * residual / gain)
    if not tuning.rate:
        return

    # Cells learn clear of objects, and in the mask where they have long been restless.
    waited = held > tuning.patience
    change = torch.where(moved > 3 * s.unrest, 1, -k.UNREST_DOWN) * tuning.unrest_rate
    change *= torch.maximum(doubt, k.UNREST_HELD * waited)
    s.unrest.mul_(1 + change.clamp(min=-0.5)).clamp_(min=k.UNREST_LEAST)
    restless = waited * (3 * s.unrest > k.UNREST_SHARE * length)
    pull, rate = (tuning.rate * torch.maximum(gate, restless) for gate in (free, doubt))

    capped = k.DISTANCE_CAP / distance(residual, s.covariance, tuning).clamp(min=k.DISTANCE_CAP)
    # If a twig's cells learned only while it is away, it would fade from the mean and be an object.
    trace = s.covariance[[0, 3, 5]].sum(0)
    swings = opened * capped * (trace > 3 * (k.SWING * tuning.contrast) ** 2)
    pull = torch.maximum(pull, tuning.rate * swings)
    s.mean.add_(pull * capped.sqrt() * kept * residual / gain)
    most = 3 * (k.SPREAD_CAP * s.unrest) ** 2
    s.covariance.mul_((1 - rate) * most / torch.maximum(trace, most))
    products = torch.stack([residual[i] * residual[j] for i, j in PAIRS])
    s.covariance.add_(rate * capped * kept * products + k.TINY)
