"""Train the network on generated scenes, and write the weights that prost ships.

One process runs the model on new scenes, with the weights of the last round. The other learns from
the newest samples. The same seed gives the same weights on the same machine and versions.
"""

import argparse
import math
import multiprocessing
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from prost.backends.reference.network import network, object_logits
from prost.safe_files import atomic_write
from prost_kernels.network import LAYERS, Kind, Output
from training.samples import INPUT_STEPS, MISTAKES, SAMPLES, USUAL_WEIGHT, Samples, sample_scene
from training.scenes import SHAPE

SHIPPED = Path(__file__).parents[1] / "kernels" / "prost_kernels" / "weights.npz"
BATCH = 12
KEPT = 24_000  # samples, 5.5 GB
WINDOW = 80, 112  # cells of a sample that a step sees, so that they meet the layers in new places
RATE, DECAY = 0.011, 0.03
LEAST_RATE = 0.2  # x RATE, to which it falls
AVERAGED = 0.4  # the last share of the rounds, whose mean is the result


def first_weights() -> list[Tensor]:
    weights = [torch.randn(layer.shape) * (2 / layer.shape[1]) ** 0.5 for layer in LAYERS]
    for matrix, layer in zip(weights, LAYERS, strict=True):
        matrix *= {Kind.UP: 0.3, Kind.LAST: 0.1}.get(layer.kind, 1)
        matrix[:, -1] = 0
    weights[-1][:, -1] = -3  # objects are rare
    weights[-1][Output.GAIN, -1] = 2  # and surprising
    return weights


def loss(weights: list[Tensor], batch: Samples, mirror: bool) -> Tensor:
    way = -1 if mirror else 1
    scaled = np.multiply(batch.inputs[:, :, ::way], np.float32(1 / INPUT_STEPS), order="C")
    inputs = torch.from_numpy(scaled).permute(0, 3, 1, 2)
    objects, counts, others = (torch.from_numpy(a[..., ::way] / np.float32(255)) for a in batch[1:])
    outputs = network(inputs, weights)
    if outputs.requires_grad:  # the layers are fastest with the channels last, and the loss is not
        outputs.register_hook(lambda slopes: slopes.contiguous(memory_format=torch.channels_last))
    outputs = outputs.contiguous()
    logits = object_logits(outputs, inputs)[:, 0]
    counts, entropy = counts * (255 / USUAL_WEIGHT), functional.binary_cross_entropy_with_logits
    counted = counts.clamp(max=1)
    chance, wanted = logits.sigmoid() * counted, objects * counted
    # The Dice term gives a picture's small objects, or its few false cells, the weight of large.
    dice = (2 * (chance * objects).sum((1, 2)) + 4) / ((chance + wanted).sum((1, 2)) + 4)
    rest = entropy(outputs[:, Output.GUARD :], others)
    return 5 * entropy(logits, objects, counts) + 1 - dice.mean() + 4 * rest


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


def windows(samples: Samples, chosen: np.ndarray, random: np.random.Generator) -> Samples:
    rows, columns = WINDOW
    y, x = 2 * random.integers(np.subtract(SHAPE, WINDOW) // 2 + 1)
    whole = (array[chosen, y : y + rows, x : x + columns] for array in samples[:-1])
    halved = samples.others[chosen, :, y // 2 : (y + rows) // 2, x // 2 : (x + columns) // 2]
    return Samples._make([*whole, halved])


def one_thread() -> None:
    torch.set_num_threads(1)
    cv2.setNumThreads(1)


def sample_round(seed: int, number: int, scenes: int, weights: list[np.ndarray]) -> Samples:
    parts = [sample_scene([seed, number, scene], weights) for scene in range(scenes)]
    return Samples(*map(np.concatenate, zip(*parts, strict=True)))


def write_mean(snapshots: list[list[np.ndarray]], out: Path) -> None:
    """The weights wander in ways that no generated scene minds, but real video does."""
    means = (np.mean(matrices, axis=0) for matrices in zip(*snapshots, strict=True))
    layers: Any = {f"layer{number}": mean.astype(np.float16) for number, mean in enumerate(means)}
    with atomic_write(out) as file:
        np.savez(file, **layers)


def train(rounds: int, scenes: int, steps: int, seed: int, start: Path | None, out: Path) -> None:
    one_thread()
    torch.manual_seed(seed)
    weights = (
        [torch.tensor(w).float() for w in np.load(start).values()] if start else first_weights()
    )
    history: list[list[np.ndarray]] = []
    random, weights = np.random.default_rng(seed), [matrix.requires_grad_() for matrix in weights]
    velocities = [torch.zeros_like(matrix) for matrix in weights]
    started, count, size = time.monotonic(), 0, min(KEPT, rounds * scenes * (SAMPLES + MISTAKES))

    def plain() -> list[np.ndarray]:
        return [matrix.detach().numpy().copy() for matrix in weights]

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), one_thread) as pool:
        coming = pool.submit(sample_round, seed, 0, scenes, plain())
        for number in range(rounds):
            new = coming.result()
            if number + 1 < rounds:
                coming = pool.submit(sample_round, seed, number + 1, scenes, plain())
            if number == 0:
                kept = Samples(*(np.empty((size, *a.shape[1:]), a.dtype) for a in new))
            for store, arrays in zip(kept, new, strict=True):
                store[(count + np.arange(len(arrays))) % size] = arrays
            count += len(new.inputs)
            losses = []
            for step in range(steps):
                # The newer two thirds: the first weights' mistakes are not those of the last.
                back = random.integers(min(size, max(2 * count // 3, len(new.inputs))), size=BATCH)
                batch = windows(kept, (count - 1 - back) % size, random)
                value, done = loss(weights, batch, step % 2 == 1), number * steps + step
                rate = (RATE / 2 if start else RATE) * min(
                    done / 30, max(LEAST_RATE, 1 - done / (rounds * steps))
                )
                descend(weights, torch.autograd.grad(value, weights), velocities, rate)
                losses.append(value.item())
            history.append(plain())
            write_mean(history[-math.ceil(AVERAGED * len(history)) :], out)
            mean, minutes = np.mean(losses), (time.monotonic() - started) / 60
            print(f"Round {number + 1} of {rounds}: loss {mean:.3f}, {minutes:.1f} min", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m training.train", description=__doc__)
    parser.add_argument("--rounds", type=int, default=90)
    parser.add_argument("--scenes", type=int, default=100, help="a round")
    parser.add_argument("--steps", type=int, default=750, help="a round")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--start", type=Path, help="weights to go on from")
    parser.add_argument("--out", type=Path, default=SHIPPED)
    train(**vars(parser.parse_args()))
