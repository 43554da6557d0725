"""One frame of the subspace tracker (Hage 2017, section 5.3), for the reference."""

import torch
from torch import Tensor
from torch.nn import functional

from prost.backends.interface import State, Tuning
from prost.backends.reference.formulas import cell
from prost_kernels import constants as k


def fit_field(frame: Tensor, state: State, tuning: Tuning) -> None:
    """One reweighted least-squares step for the field's nodes. Planes are (rows, columns) here.

    A node is a block's gain. A smoothness prior carries the field behind objects, and keeps it
    from fitting them.
    """

    def block_sums(plane: Tensor) -> Tensor:
        size = k.BLOCK // k.FIELD_ROWS, k.BLOCK
        sampled = plane[None, :: k.FIELD_ROWS]
        return functional.avg_pool2d(sampled, size, ceil_mode=True, divisor_override=1)

    illumination = state.coordinates[-k.ILLUMINATION :]
    terms = cell.field_terms(frame, state.mean, illumination, state.field, state.free, tuning)
    weight, pull = map(block_sums, terms)
    nodes = block_sums(state.field) / block_sums(torch.ones_like(state.field))
    # What all blocks share is left to the gains, which reach behind objects of any size.
    pull += weight * (k.KEEP * nodes - pull.sum() / (weight.sum() + k.SLACK))
    for _ in range(k.SWEEPS):
        n = functional.pad(nodes, (1, 1, 1, 1), "replicate")
        around = n[:, :-2, 1:-1] + n[:, 2:, 1:-1] + n[:, 1:-1, :-2] + n[:, 1:-1, 2:]
        nodes = (pull + k.STIFFNESS * around) / (weight + 4 * k.STIFFNESS + k.SLACK)
    whole = functional.interpolate(nodes[None], scale_factor=k.BLOCK, mode="bilinear")
    state.field[...] = whole[0, 0, : frame.shape[1], : frame.shape[2]]


def track(frame: Tensor, state: State, tuning: Tuning, sampled: Tensor) -> None:
    """``frame`` is (3, cells). The coordinates are fitted on the cells ``sampled``."""
    rank = len(state.basis)
    if tuning.step:
        basis = state.basis.flatten(1)
        towards = state.turn[1, :rank] @ basis + state.turn[2, 0] * state.gradient.flatten()
        basis += state.turn[0, :rank, None] * towards

    # Beside the basis, a gain for each channel and an offset.
    lit = state.mean * (1 + state.field)
    gains = torch.eye(3, device=frame.device)[:, :, None] * lit
    directions = torch.cat([state.basis, gains, torch.ones_like(frame)[None]])
    trust = cell.sample_weight(frame, state.mean, state.free, tuning)
    unknowns = len(directions) if tuning.fit_light else rank
    prior = (torch.arange(unknowns) < rank) * (tuning.prior_weight * len(sampled) / frame.shape[1])
    state.coordinates[:unknowns] = _fit(
        directions[:unknowns, :, sampled].flatten(1),
        (frame - lit)[:, sampled].flatten(),
        trust[:, sampled].flatten(),
        state.coordinates[:unknowns],
        prior,
        (torch.arange(unknowns) >= rank) * (k.INERTIA * len(sampled)),
        tuning,
    )
    rest = torch.tensordot(state.coordinates, directions, 1)
    state.background[...] = cell.background(frame, state.mean, 1 + state.field, rest, tuning)
    if not tuning.step:
        return

    residual = frame - state.background
    curvatures = cell.curvature(residual, state.covariance[[0, 3, 5]], state.free, tuning)
    state.gradient[...] = curvatures * residual
    _plan_turn(state, curvatures.flatten(), tuning.step)


def _fit(
    design: Tensor,
    target: Tensor,
    weights: Tensor,
    start: Tensor,
    prior: Tensor,
    inertia: Tensor,
    tuning: Tuning,
) -> Tensor:
    """Reweighted least squares. The weights are scaled so that a residual of zero has 1."""
    coordinates = start
    for _ in range(int(tuning.fit_steps)):
        weighted = design * weights * cell.robust_weight(target - coordinates @ design, tuning)
        # Solved on the host, because not every device has double precision.
        gram = (weighted @ design.T).cpu().double() + prior.diag()
        if tuning.fit_light:
            gram[-1, -1] *= 1 + k.OFFSET_PRIOR
        gram += inertia.diag()
        gram += (k.RIDGE * (1 + gram.diag())).diag()
        right = (weighted @ target).cpu().double() + inertia * coordinates.cpu()
        coordinates = torch.linalg.solve(gram, right).to(start)
    return coordinates


def _plan_turn(state: State, curvatures: Tensor, step: float) -> None:
    """Equations (5.2) and (5.3), with the step cut to the minimum of the loss's quadratic bound."""
    rank, gradient = len(state.basis), state.gradient.flatten()
    coordinates, inside = state.coordinates[:rank], state.basis.flatten(1) @ gradient
    squares, length = gradient.square().sum(), coordinates.norm()
    outside = (squares - inside.square().sum()).clamp(min=0).sqrt()
    state.turn.zero_()
    # The last test: a gradient all but inside the subspace leaves only rounding errors.
    if outside * length < 1e-10 or outside**2 < 1e-3 * squares:
        return
    best = squares / (curvatures @ gradient.square() * length**2)
    angle = (best.clamp(max=step) * outside * length).clamp(max=k.MAX_ANGLE)
    state.turn[0] = coordinates / length
    state.turn[2, 0] = angle.sin() / outside
    state.turn[1] = (angle.cos() - 1) * state.turn[0] - state.turn[2, 0] * inside
