"""What the model learns from a frame once the mask is known. Planes are (rows, columns)."""

import torch
from torch import Tensor

from prost.backends.interface import State, Tuning
from prost.backends.reference.describe import trace
from prost.backends.reference.formulas import cell
from prost_kernels.constants import ILLUMINATION
from prost_kernels.network import Output

PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))  # the planes of the covariance


def learn(
    frame: Tensor,
    probability: Tensor,
    outputs: Tensor,
    opened: Tensor,
    active: Tensor,
    s: State,
    t: Tuning,
) -> None:
    """``outputs`` are the network's, at the cells' size. Only ``opened`` cells learn."""
    r, guard = frame - s.background, outputs[Output.GUARD]
    decision = probability, guard, outputs[Output.STALE]
    held, still, confirmed, taken = cell.next_counters(
        r, s.recent, (s.held, s.still, s.confirmed), decision, opened, active, t
    )
    unrest = cell.next_unrest(r, s.recent, s.unrest, held, guard, opened, t)
    distance = active * cell.distance(r, s.covariance, t)  # a quiet tile has no outliers
    rates = cell.rates(r, distance, trace(s), unrest, held, guard, opened, taken, t)
    gain = (1 + s.field) * (1 + s.coordinates[-ILLUMINATION:-1, None, None])
    new = {
        "free": cell.next_free(guard, outputs[Output.SHADOW], opened),
        "probability": probability,
        "recent": torch.stack(cell.next_recent(r, s.recent, taken)),
        "held": held,
        "still": still,
        "confirmed": confirmed,
        "mean": cell.next_mean(s.mean, s.background, r, gain, rates[0], t),
    }
    if t.rate:
        products = torch.stack([r[i] * r[j] for i, j in PAIRS])
        new |= {"unrest": unrest, "covariance": cell.next_covariance(s.covariance, products, rates)}
    due = active + t.rate > 0  # between updates, quiet tiles rest
    for name, planes in new.items():
        getattr(s, name)[...] = torch.where(due, planes, getattr(s, name))
