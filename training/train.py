"""Train the network on generated scenes, from nothing. The same command resumes a stopped run.

One process runs the model on new scenes, with the weights of an earlier round. The other learns
from the newest samples. The same seed gives the same weights on the same machine and versions.
"""

import argparse
import json
import math
import multiprocessing
import shutil
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
import torch

from prost.model.weights import read_weights
from prost.safe_files import atomic_write, write_json
from prost_kernels.network import INPUTS
from training import validation
from training.optimiser import descend, first_weights, loss
from training.pictures import SHAPE
from training.samples import Samples, sample_scene

ROOT = Path(__file__).parents[1]
SHIPPED = ROOT / "kernels" / "prost_kernels" / "weights.npz"
BATCH = 12
KEPT = 36  # rounds whose samples are learned from, 10 GB
WINDOW = 80, 112  # cells of a sample that a step sees, so that they meet the layers in new places
RATE = 0.011
LEAST_RATE = 0.15  # x RATE, to which it falls
AVERAGED = 0.3  # the last share of the rounds, whose mean is the result
LIBRARIES = "torch", "numpy", "numba", "av", "scikit-image"


class Recipe(NamedTuple):
    rounds: int = 115
    scenes: int = 90  # a round
    steps: int = 750  # a round
    seed: int = 0
    start: str | None = None  # weights to go on from, to try a change quickly
    validation_scenes: int = validation.SCENES


def one_thread() -> None:
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    torch.set_flush_denormal(True)  # small gradients would take a tenth of the time


def sample_round(recipe: Recipe, folder: Path, number: int) -> None:
    """It runs beside the round before, and so has the weights that that round began with."""
    target = folder / f"samples-{number}"
    if target.exists():
        return
    weights = read_weights(folder / f"round-{max(number - 1, 0)}.npz")
    scenes = (sample_scene([recipe.seed, number, scene], weights) for scene in range(recipe.scenes))
    (partial := target.with_suffix(".part")).mkdir(exist_ok=True)
    fields = zip(*(sample for samples in scenes for sample in samples), strict=True)
    for name, arrays in zip(Samples._fields, fields, strict=True):
        np.save(partial / name, np.stack(arrays))
    partial.rename(target)


def draw_batch(rounds: list[Samples], random: np.random.Generator) -> Samples:
    """Windows of random samples, half of them mirrored."""
    (rows, columns), chosen = WINDOW, []
    for _ in range(BATCH):
        samples, way = rounds[random.integers(len(rounds))], 1 - 2 * random.integers(2)
        number = random.integers(len(samples.inputs))
        # Multiples of 4 keep the tiles on the places of the fine layers.
        y, x = 4 * random.integers(np.subtract(SHAPE, WINDOW) // 4 + 1)
        window = number, slice(y, y + rows), slice(x, x + columns)
        halved = samples.others[number, :, y // 2 : (y + rows) // 2, x // 2 : (x + columns) // 2]
        cells = samples.inputs[window].view(f"V{INPUTS}")  # as wholes, they mirror far faster
        planes = [array[window] for array in samples[1:-1]] + [halved]
        chosen.append([cells[:, ::way], *(plane[..., ::way] for plane in planes)])
    inputs, *labels = map(np.stack, zip(*chosen, strict=True))
    return Samples(inputs.view(np.int8), *labels)


def learn_round(recipe: Recipe, folder: Path, number: int) -> float:
    """From the file of this round to that of the next. Gives the mean loss."""
    weights = [
        torch.tensor(w, requires_grad=True) for w in read_weights(folder / f"round-{number}.npz")
    ]
    with np.load(folder / f"round-{number}.npz") as stored:
        velocities = [torch.tensor(stored[f"velocity{layer}"]) for layer in range(len(weights))]
    # Only the newer two thirds: the first weights' mistakes are not those of the last.
    rounds = [
        Samples(
            *(
                np.asarray(np.load(folder / f"samples-{n}/{name}.npy", "r"))
                for name in Samples._fields
            )
        )
        for n in range(max(number + 1 - KEPT, number // 3), number + 1)
    ]
    random, losses = np.random.default_rng([recipe.seed, number]), []
    for step in range(number * recipe.steps, (number + 1) * recipe.steps):
        value = loss(weights, draw_batch(rounds, random))
        rate = min((step + 1) / 30, max(LEAST_RATE, 1 - step / (recipe.rounds * recipe.steps)))
        rate *= RATE / 2 if recipe.start else RATE
        descend(weights, torch.autograd.grad(value, weights), velocities, rate)
        losses.append(value.item())
    learned = [matrix.detach().numpy() for matrix in weights]
    write(folder / f"round-{number + 1}.npz", learned, velocities)
    return float(np.mean(losses))


def write(path: Path, weights: list[np.ndarray], velocities: Any = (), **more: Any) -> None:
    more |= {f"layer{number}": matrix for number, matrix in enumerate(weights)}
    more |= {f"velocity{number}": matrix for number, matrix in enumerate(velocities)}
    with atomic_write(path) as file:
        np.savez(file, **more)


def begin(recipe: Recipe, folder: Path) -> dict[str, Any]:
    """The record of a new run, or of the one that is resumed."""
    record = recipe._asdict() | {"commit": _commit()}
    record["versions"] = {name: metadata.version(name) for name in LIBRARIES} | {
        "opencv": cv2.__version__
    }
    if (path := folder / "recipe.json").exists():
        earlier = json.loads(path.read_bytes())
        if other := [name for name in record if record[name] != earlier.get(name)]:
            raise SystemExit(
                f"{folder}: holds a run with another {', '.join(other)}. Choose another folder."
            )
        return record
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(recipe.seed)
    weights = read_weights(Path(recipe.start)) if recipe.start else first_weights(random)
    write(folder / "round-0.npz", weights, [0 * matrix for matrix in weights])
    write_json(path, record)
    return record


def _commit() -> str:
    command = "git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"
    try:
        return subprocess.run(
            command, cwd=ROOT, capture_output=True, text=True, check=True
        ).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def train(recipe: Recipe, folder: Path, ship: bool = False) -> None:
    """Write ``weights.npz`` into ``folder``, and with ``ship`` also over the shipped weights."""
    if ship and recipe.start:
        raise SystemExit("The shipped weights are trained from nothing. Leave out --start.")
    record, started, result = begin(recipe, folder), time.monotonic(), folder / "weights.npz"
    left = [n for n in range(recipe.rounds) if not (folder / f"round-{n + 1}.npz").exists()]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), one_thread) as pool:
        for number in left:
            if number == left[0]:
                pool.submit(sample_round, recipe, folder, number).result()
            coming = pool.submit(sample_round, recipe, folder, min(number + 1, left[-1]))
            mean = pool.submit(learn_round, recipe, folder, number).result()
            coming.result()
            shutil.rmtree(folder / f"samples-{number + 1 - KEPT}", ignore_errors=True)
            minutes = (time.monotonic() - started) / 60
            print(
                f"Round {number + 1} of {recipe.rounds}: loss {mean:.3f}, {minutes:.1f} min",
                flush=True,
            )
        if not result.exists():
            # The weights wander in ways that no generated scene minds, but real video does.
            last = range(recipe.rounds, math.floor((1 - AVERAGED) * recipe.rounds), -1)
            layers = zip(*(read_weights(folder / f"round-{n}.npz") for n in last), strict=True)
            weights = [np.mean(each, axis=0).astype(np.float16) for each in layers]
            exact = [matrix.astype(np.float32) for matrix in weights]
            record["validation"] = validation.validate(exact, recipe.validation_scenes, pool.map)
            write(result, weights, recipe=np.frombuffer(json.dumps(record).encode(), np.uint8))
    for samples in folder.glob("samples-*"):
        shutil.rmtree(samples)
    with np.load(result) as stored:
        scores = json.loads(stored["recipe"].tobytes())["validation"]
    print(validation.table({name: validation.Score(*each) for name, each in scores.items()}))
    if ship:
        with atomic_write(SHIPPED) as file:
            file.write(result.read_bytes())


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m training.train", description=__doc__)
    parser.add_argument("folder", type=Path, help="for the run's files, up to 11 GB")
    parser.add_argument("--ship", action="store_true", help="at the end, replace prost's weights")
    for name, default in Recipe._field_defaults.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=type(default) if default is not None else str,
            default=default,
        )
    arguments = vars(parser.parse_args())
    train(
        Recipe(*(arguments[name] for name in Recipe._fields)),
        arguments["folder"],
        arguments["ship"],
    )
