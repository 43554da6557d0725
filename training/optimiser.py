"""The loss, and the steps that lower it."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from prost.backends.reference.network import network, object_logits
from prost_kernels.network import LAYERS, Kind, Output
from training.labels import USUAL_WEIGHT
from training.samples import INPUT_STEPS, Samples

DECAY = 0.03
SMOOTHING = 4.0  # cells; a false blob of this size halves the Dice score of an empty picture


def first_weights(random: np.random.Generator) -> list[np.ndarray]:
    weights = [random.standard_normal(layer.shape, np.float32) for layer in LAYERS]
    for matrix, layer in zip(weights, LAYERS, strict=True):
        matrix *= (2 / layer.shape[1]) ** 0.5 * {Kind.UP: 0.3, Kind.LAST: 0.1}.get(layer.kind, 1)
        matrix[:, -1] = 0
    weights[-1][:, -1] = -3  # objects are rare
    weights[-1][Output.GAIN, -1] = 2  # and surprising
    return weights


def loss(weights: list[Tensor], batch: Samples) -> Tensor:
    inputs = torch.from_numpy(batch.inputs).float().mul_(1 / INPUT_STEPS).permute(0, 3, 1, 2)
    active, objects, counts, costs, others = (
        torch.from_numpy(array * np.float32(1 / 255)) for array in batch[1:]
    )
    outputs = network(inputs, active[:, None], weights)
    if outputs.requires_grad:  # the layers are fastest with the channels last, and the loss is not
        outputs.register_hook(lambda slopes: slopes.contiguous(memory_format=torch.channels_last))
    outputs = outputs.contiguous()
    # Bounded, or the sigmoids of quiet tiles would be subnormal, which is slow.
    logits = object_logits(outputs, inputs)[:, 0].clamp(min=-30)
    counts, costs = counts * (255 / USUAL_WEIGHT), 1 + objects * (costs * (255 / USUAL_WEIGHT) - 1)
    weighted, counted = counts * costs, counts.clamp(max=1) * costs
    found, wanted = logits.sigmoid() * counted, objects * counted
    # The Dice term gives a picture's small objects, or its few false cells, the weight of large.
    shared, both = (found * objects).sum((1, 2)), (found + wanted).sum((1, 2))
    dice = (2 * shared + SMOOTHING) / (both + SMOOTHING)
    # The guard counts more at small objects: unguarded, one is learned as noise and stays lost.
    others_count = active[:, None, ::2, ::2].repeat(1, 3, 1, 1)
    others_count[:, 0] *= weighted[:, ::2, ::2].clamp(min=1).sqrt()
    entropy = functional.binary_cross_entropy_with_logits
    rest = entropy(outputs[:, Output.GUARD :], others, others_count)
    return 5 * entropy(logits, objects, weighted) + 1 - dice.mean() + 4 * rest


@torch.no_grad()
def descend(
    weights: list[Tensor], gradients: Sequence[Tensor], velocities: list[Tensor], rate: float
) -> None:
    """A step of Muon, which needs far fewer than Adam on so small a network.

    PyTorch's own works in bfloat16, which most CPUs emulate.
    """
    for matrix, gradient, velocity in zip(weights, gradients, velocities, strict=True):
        step = gradient.lerp(velocity.lerp_(gradient, 0.1), 0.9)
        step /= step.norm() + 1e-12
        for _ in range(5):  # Newton-Schulz: brings every singular value near 1
            gram = step @ step.T
            step = torch.addmm(
                step, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), step, beta=3.4445
            )
        matrix.mul_(1 - DECAY * rate).sub_(step, alpha=rate)
