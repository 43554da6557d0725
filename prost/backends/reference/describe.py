"""The network's inputs. Planes are (rows, columns). Changing one calls for new weights."""

import torch
from torch import Tensor
from torch.nn import functional

from prost.backends.interface import State, Tuning
from prost_kernels.constants import CONFIRMED

LIKENESS = 1  # the place of twice the likeness among the inputs


def describe(frame: Tensor, state: State, tuning: Tuning) -> Tensor:
    """Products and ratios that so small a network could not learn, each scaled to about +-2."""
    background, c = state.background, tuning.contrast
    residual, grey, behind = frame - background, frame.mean(0), background.mean(0)
    lit, level = grey.clamp(min=0) + 0.04 * c, behind.clamp(min=0) + 0.04 * c
    gain, faint = lit / level, 3 * (0.015 * c) ** 2
    slopes, slopes_behind = _slopes(frame), _slopes(background)
    seen, expected = slopes.square().sum(0), slopes_behind.square().sum(0)
    colour = (residual[0] - residual[2]).abs() + (2 * residual[1] - residual[0] - residual[2]).abs()
    tint = frame - gain * background
    variance = state.covariance[[0, 3, 5]].mean(0) + tuning.floor**2
    planes = [
        (distance(residual, state.covariance, tuning) / 4).log1p() / 2,
        # Whether the background's texture shows, as it does in a shadow or in other light
        4 * (slopes * slopes_behind).sum(0) / (seen / gain + expected * gain + faint),
        # An object's outline is in the frame, and a ghost's in the model.
        2 * (seen - expected) / (seen + expected + 4 * faint),
        _squashed(grey - behind, 0.1 * c),
        _squashed(colour, 0.1 * c),
        1.2 * gain.log(),
        # The change of hue, of which a shadow has little; then how much that can prove
        _squashed(tint[0] - tint[2], 0.15 * lit),
        _squashed(tint[1] - tint.mean(0), 0.05 * lit),
        # In the logarithm, a black tyre differs from the shadow that it stands in.
        1.2 * (lit / (abs(tuning.brightness) + 0.04 * c)).log(),
        _squashed((background - background[1]).abs().sum(0), 0.04 * c),
        # What the cell has been like
        0.4 * (variance / (0.02 * c) ** 2).log(),
        _squashed((residual - state.recent).abs().sum(0), 0.15 * c),
        0.8 + 0.5 * (state.unrest.abs() / (0.01 * c) + 0.05).log(),
        state.belief,
        1 - (state.confirmed.abs() / CONFIRMED).sqrt(),
        _squashed(state.held, 30.0),
    ]
    return torch.stack(planes)


def distance(residual: Tensor, covariance: Tensor, tuning: Tuning) -> Tensor:
    """The squared Mahalanobis length, with the floor added to the covariance."""
    least = tuning.floor**2
    c00, c01, c02, c11, c12, c22 = covariance
    # covariance + least * identity = L diag(d) L', and z = inverse(L) residual
    d0 = c00 + least
    l1, l2 = c01 / d0, c02 / d0
    d1 = (c11 + least - l1 * c01).clamp(min=least)
    l3 = (c12 - l1 * c02) / d1
    d2 = (c22 + least - l2 * c02 - l3 * l3 * d1).clamp(min=least)
    z1 = residual[1] - l1 * residual[0]
    z2 = residual[2] - l2 * residual[0] - l3 * z1
    return residual[0] ** 2 / d0 + z1**2 / d1 + z2**2 / d2


def _slopes(planes: Tensor) -> Tensor:
    across = functional.pad(planes[..., 2:] - planes[..., :-2], (1, 1))[..., : planes.shape[2]]
    above = torch.cat([planes[:, :1], planes[:, :-1]], 1)
    return torch.cat([across, torch.cat([planes[:, 1:], planes[:, -1:]], 1) - above])


def _squashed(x: Tensor, scale: Tensor | float) -> Tensor:
    return 2 * x / (x.abs() + scale)
