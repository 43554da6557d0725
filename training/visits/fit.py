"""Fit the verdict on a track to generated clips.

    python -m training.visits.fit --cache DIR --ship

The tracker does not depend on verdicts, so the clips are tracked once, and every verdict that would
be asked for becomes an example. A track is confirmed by its best verdict, so the loss is on that.
The cache keeps masks and examples. Empty it after a change of the model or of the clips, and delete
its `*.examples` after a change of the tracker.
"""

import argparse
import itertools
import pickle
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prost.tracking.classifier import CLASSES, WEIGHTS, Weights, classify, compress
from prost.tracking.observer import Observer
from training.visits.clips import FAMILIES, Clip

# For each kind of mask, its first seed and its share of the clips. The suite's seeds are lower.
METHODS = {"varied": (1000, 0.64), "noisy": (2000, 1.2), "mog2": (3000, 0.2)}
VERDICTS = 32  # of a track, at most
HIDDEN = 24  # units of each network
NETWORKS = 4  # whose logits are averaged, as each errs on other tracks
NOISE = 0.25  # in standard deviations of each feature
SWAPPED = 0.05  # share of features taken from another track, so that no single one decides
# Shares of the usual number of clips, for families with few tracks or very many.
CLIPS = {
    **dict.fromkeys(("troubled", "lingering", "burst", "snow", "ripples", "leaves"), 1.5),
    **dict.fromkeys(("insects", "clocks", "branches"), 1.5),
    **dict.fromkeys(("swarm", "wells", "flock", "crowd", "traffic", "static"), 0.5),
    "damage": 3,
}
CAUTION = 0.8  # logits taken from the class of objects, as real runs are far longer than the clips
MISS_COST = 3.0  # of a lone visitor who is missed, against one false track


class Example(NamedTuple):
    features: np.ndarray  # a row for each verdict on one track
    label: int  # index into `CLASSES`
    weight: float
    family: str


def examples_of(clip: Clip, method: str, cache: Path | None) -> list[Example]:
    family, observer = clip.family, Observer()
    rows, owners = defaultdict(list), defaultdict(list)
    for result, actors in clip.segmented(method, cache):
        seen = observer.observe(result)
        for index, features in zip(seen.due, seen.features, strict=True):
            track = seen.tracks[index]
            box = np.s_[
                int(track["top"]) : int(track["bottom"]), int(track["left"]) : int(track["right"])
            ]
            inside = actors[box][result.mask[box] == 255]
            share = np.count_nonzero(inside) / max(len(inside), 1)
            rows[track["key"]].append(features.astype(np.float32))
            owners[track["key"]].append(
                np.bincount(inside)[1:].argmax() + 1 if share > 0.3 else -int(share > 0)
            )
    found = []
    longest: dict[int, list[np.ndarray]] = {}
    for key, owner in owners.items():
        # A track that begins on a nuisance may be taken over by a visitor.
        clean = next((place for place, actor in enumerate(owner) if actor), len(owner))
        if clean and (clean == len(owner) or clean > 3):
            chosen = np.unique(np.linspace(0, clean - 1, VERDICTS).astype(int))
            found.append(
                Example(np.array(rows[key])[chosen], CLASSES.index(clip.verdict), 1, family)
            )
        elif (actor := int(sorted(owner)[len(owner) // 2])) > 0:
            longest[actor] = max(longest.get(actor, []), rows[key], key=len)
    # One false track makes a false event, so a clip with few of them must count too.
    found = [each._replace(weight=max(MISS_COST / len(found) ** 0.4, 1)) for each in found]
    # Of a visitor's tracks only the longest must be confirmed; the rest are pieces.
    weight = MISS_COST / max(len(longest), 1) ** 0.4
    return found + [
        Example(np.array(features[:VERDICTS]), 0, weight, family) for features in longest.values()
    ]


def ranges(examples: list[Example]) -> Weights:
    """What `compress` needs. Each class counts the same, however many tracks it has."""
    random, samples = np.random.default_rng(0), []
    for label in range(len(CLASSES)):
        rows = np.concatenate([each.features for each in examples if each.label == label])
        samples.append(random.choice(rows, 5000))
    rows = np.concatenate(samples)
    low, high = np.quantile(rows, [0.005, 0.995], axis=0)
    scale = [np.median(np.abs(column[column != 0])) / 2 for column in rows.T]
    return {"low": low, "high": high, "scale": np.array(scale)}


def fit(examples: list[Example], steps: int) -> Weights:
    """The mean of several networks, as a single wide one."""
    bounds = ranges(examples)
    networks = [fit_network(examples, bounds, steps, seed) for seed in range(NETWORKS)]
    hidden, hidden_bias, output, output_bias = zip(*networks, strict=True)
    return {
        **bounds,
        "hidden": np.hstack(hidden),
        "hidden_bias": np.hstack(hidden_bias),
        "output": np.vstack(output) / NETWORKS,
        "output_bias": np.mean(output_bias, axis=0) - CAUTION * np.eye(len(CLASSES))[0],
    }


def fit_network(
    examples: list[Example], bounds: Weights, steps: int, seed: int
) -> tuple[np.ndarray, ...]:
    import torch
    from torch.nn.functional import cross_entropy, softplus

    def best(logits: torch.Tensor, tracks: torch.Tensor) -> torch.Tensor:
        """For each track, the largest lead of the class of objects among its verdicts."""
        leads = logits[:, 0] - logits[:, 1:].amax(dim=1)
        lowest = torch.full((int(tracks[-1]) + 1,), -torch.inf)
        return lowest.scatter_reduce(0, tracks, leads, "amax")

    torch.manual_seed(seed)
    rows = compress(np.concatenate([each.features for each in examples]), bounds)
    mean, spread = rows.mean(axis=0), rows.std(axis=0) + 1e-3
    inputs = torch.tensor((rows - mean) / spread, dtype=torch.float32)
    lengths = torch.tensor([len(each.features) for each in examples])
    labels = torch.tensor([each.label for each in examples])
    weights = torch.tensor([float(each.weight) for each in examples])
    network = torch.nn.Sequential(
        torch.nn.Linear(len(mean), HIDDEN), torch.nn.Tanh(), torch.nn.Linear(HIDDEN, len(CLASSES))
    )
    optimiser = torch.optim.AdamW(network.parameters(), 0.02, weight_decay=0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    owners, firsts, wanted = (
        torch.repeat_interleave(lengths),
        lengths.cumsum(0) - lengths,
        labels == 0,
    )
    for step in range(steps):
        if step % 200 == 0:  # most tracks are easy, so the hard ones are drawn more often
            with torch.no_grad():
                leads = best(network(inputs), owners)
                hardness = 0.02 + torch.sigmoid(torch.where(wanted, -leads, leads) + 3)
                batches = torch.multinomial(weights * hardness, 200 * 256, True).view(200, -1)
        batch = batches[step % 200]
        tracks, starts = (
            torch.repeat_interleave(lengths[batch]),
            lengths[batch].cumsum(0) - lengths[batch],
        )
        places, shape = torch.arange(len(tracks)) - starts[tracks], (len(batch), len(mean))
        given, others = inputs[firsts[batch][tracks] + places], inputs[firsts[batch].roll(1)]
        # Noise, the same on all verdicts of a track, stands for all that real video has besides.
        given = torch.where((torch.rand(shape) < SWAPPED)[tracks], others[tracks], given)
        logits = network(given + NOISE * torch.randn(shape)[tracks])
        leads, early = best(logits, tracks), best(logits[places < 8], tracks[places < 8])
        reasons = (labels[batch] - 1).clamp(min=0)
        losses = torch.where(
            wanted[batch],
            softplus(-leads) + 0.1 * softplus(-early),
            softplus(leads) + 0.02 * cross_entropy(logits[starts, 1:], reasons, reduction="none"),
        )
        loss = (losses / hardness[batch]).sum() / (1 / hardness[batch]).sum()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    hidden, hidden_bias, output, output_bias = (
        p.detach().double().numpy() for p in network.parameters()
    )
    return (hidden / spread).T, hidden_bias - hidden @ (mean / spread), output.T, output_bias


def report(examples: list[Example], weights: Weights) -> None:
    counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, 2), int))
    for features, label, _, family in examples:
        confirmed = (classify(features, weights).argmax(axis=1) == 0).any()
        counts[family][int(label > 0)] += confirmed, 1
    print("| Family | Visitors confirmed | Other tracks confirmed |\n| --- | --- | --- |")
    for family, ((found, visitors), (false, others)) in counts.items():
        print(f"| {family} | {found} of {visitors} | {false} of {others} |")


def collect(clips: int, cache: Path | None) -> Iterator[Example]:
    for family, (method, (first, share)) in itertools.product(FAMILIES, METHODS.items()):
        if (family, method) == ("panning", "mog2"):  # which cannot follow a camera
            continue
        for seed in range(first, first + round(clips * share * CLIPS.get(family, 1))):
            file = cache / f"{family}-{seed}.examples" if cache else None
            if file and file.exists():
                yield from map(Example._make, pickle.loads(file.read_bytes()))
                continue
            examples = examples_of(Clip(family, seed, short=True), method, cache)
            if file:
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(pickle.dumps(list(map(tuple, examples))))
            yield from examples


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--clips", type=int, default=20, help="of each family")
    parser.add_argument("--steps", type=int, default=2000)
    parser.add_argument("--cache", type=Path, help="a folder for masks and examples")
    parser.add_argument("--ship", action="store_true", help="replace the weights in the package")
    arguments = parser.parse_args()
    examples = list(collect(arguments.clips, arguments.cache))
    weights = fit(examples, arguments.steps)
    report(examples, weights)
    if arguments.ship:
        np.savez(WEIGHTS, **weights)  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
