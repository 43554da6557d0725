"""The network: a small U-Net. This is the definition that is trained."""

from collections.abc import Sequence

from torch import Tensor
from torch.nn import functional

from prost_kernels.network import FINE, HALVINGS, LAYERS, LIMIT, QUIET, SURPRISE, Kind, Output


def network(inputs: Tensor, active: Tensor, weights: Sequence[Tensor]) -> Tensor:
    """From (batch, INPUTS, rows, columns) to the planes of `Output`, of half the size.

    ``active`` has one such plane, which is 1 in the active tiles.
    """
    planes, finer = inputs, []
    for layer, halvings, matrix in zip(LAYERS, HALVINGS, weights, strict=True):
        filters, bias = matrix[:, :-1].unflatten(1, (-1, layer.side, layer.side)), matrix[:, -1]
        if layer.kind == Kind.DOWN:
            finer.append(planes)
            if planes.shape[2] % 2 or planes.shape[3] % 2:
                planes = functional.pad(planes, (0, planes.shape[3] % 2, 0, planes.shape[2] % 2))
            planes = functional.conv2d(planes, filters, bias, stride=2)
        else:
            planes = functional.conv2d(planes, filters, bias, padding=1)
        gate = active[..., :: 2**halvings, :: 2**halvings]
        if halvings <= FINE:
            planes = planes.mul_(gate)
        if layer.kind == Kind.UP:
            planes = finer[-1] + doubled(functional.hardtanh_(planes, -LIMIT, LIMIT), finer.pop())
        if layer.kind != Kind.LAST:
            planes = functional.hardtanh_(planes, 0, LIMIT)
    return planes.add_(QUIET * (1 - gate))


def object_logits(outputs: Tensor, inputs: Tensor) -> Tensor:
    """(batch, 1, rows, columns)."""
    squares = functional.pixel_shuffle(outputs[:, :4], 2)[..., : inputs.shape[2], : inputs.shape[3]]
    return squares + doubled(outputs[:, Output.GAIN, None], inputs) * inputs[:, SURPRISE, None]


def doubled(planes: Tensor, like: Tensor) -> Tensor:
    twice, (rows, columns) = functional.interpolate(planes, scale_factor=2), like.shape[-2:]
    return twice[..., :rows, :columns] if rows % 2 or columns % 2 else twice  # slices train slowly
