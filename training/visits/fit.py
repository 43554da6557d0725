"""Fit the verdict on a track to generated clips.

    python -m training.visits.fit --cache DIR --ship

The tracker does not depend on verdicts, so the clips are tracked once, and every verdict that would
be asked for becomes an example. A track is confirmed by its best verdict, so the loss is on that.
"""

import argparse
import pickle
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prost.tracking.classifier import CLASSES, WEIGHTS
from prost.tracking.observer import Observer
from training.visits.clips import FAMILIES, Clip

FIRST_SEED = 1000  # the suite's are below
METHODS = ("noisy", "prost", "mog2", "noisy")  # by turns
VERDICTS = 32  # of a track, at most
HIDDEN = 32
NOISE = 0.25  # in standard deviations of each feature
# Shares of the usual number of clips, for families with few tracks or very many.
CLIPS = {"troubled": 2, "clocks": 3, "webs": 2, "damage": 2, "insects": 2, "static": 0.4}
MISS_COST = 3.0  # of a lone visitor who is missed, against one false track


class Example(NamedTuple):
    features: np.ndarray  # a row for each verdict on one track
    label: int  # index into `CLASSES`
    weight: float
    family: str


def examples_of(family: str, seed: int, cache: Path | None) -> list[Example]:
    clip, observer, method = Clip(family, seed), Observer(), METHODS[seed % len(METHODS)]
    if family == "panning" and method == "mog2":  # which cannot follow a camera
        method = "noisy"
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
    # Of a visitor's tracks only the longest must be confirmed; the rest are pieces.
    weight = MISS_COST / max(len(longest), 1) ** 0.4
    return found + [
        Example(np.array(features[:VERDICTS]), 0, weight, family) for features in longest.values()
    ]


def fit(examples: list[Example], steps: int) -> dict[str, np.ndarray]:
    import torch
    from torch.nn.functional import cross_entropy, softplus

    def margin(logits: torch.Tensor) -> torch.Tensor:
        return logits[..., 0] - logits[..., 1:].amax(dim=-1)

    torch.manual_seed(0)
    rows = np.concatenate([each.features for each in examples])
    mean, spread = rows.mean(axis=0), rows.std(axis=0) + 1e-3
    inputs = torch.tensor((rows - mean) / spread)
    lengths = torch.tensor([len(each.features) for each in examples])
    labels = torch.tensor([each.label for each in examples])
    weights = torch.tensor([float(each.weight) for each in examples])
    network = torch.nn.Sequential(
        torch.nn.Linear(len(mean), HIDDEN), torch.nn.Tanh(), torch.nn.Linear(HIDDEN, len(CLASSES))
    )
    optimiser = torch.optim.AdamW(network.parameters(), 0.02, weight_decay=0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    places = torch.arange(VERDICTS)
    owners, wanted = torch.repeat_interleave(lengths), labels == 0
    for step in range(steps):
        if step % 100 == 0:  # most tracks are easy, so the hard ones are drawn more often
            with torch.no_grad():
                best = torch.full(labels.shape, -torch.inf)
                best.scatter_reduce_(0, owners, margin(network(inputs)), "amax")
                hardness = 0.02 + torch.sigmoid(torch.where(wanted, -best, best) + 3)
        batch = torch.multinomial(weights * hardness, 256, replacement=True)
        chosen = (lengths.cumsum(0) - lengths)[batch, None] + places.minimum(
            lengths[batch, None] - 1
        )
        # Noise, the same on all verdicts of a track, stands for all that real video has besides.
        logits = network(inputs[chosen] + NOISE * torch.randn(len(batch), 1, len(mean)))
        best, early = margin(logits).amax(dim=1), margin(logits[:, :8]).amax(dim=1)
        reasons = (labels[batch] - 1).clamp(min=0)
        losses = torch.where(
            wanted[batch],
            softplus(-best) + 0.1 * softplus(-early),
            softplus(best) + 0.02 * cross_entropy(logits[:, 0, 1:], reasons, reduction="none"),
        )
        loss = (losses / hardness[batch]).sum() / (1 / hardness[batch]).sum()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    hidden, hidden_bias, output, output_bias = (
        p.detach().double().numpy() for p in network.parameters()
    )
    return {
        "hidden": (hidden / spread).T,
        "hidden_bias": hidden_bias - hidden @ (mean / spread),
        "output": output.T,
        "output_bias": output_bias,
    }


def report(examples: list[Example], layers: dict[str, np.ndarray]) -> None:
    counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, 2), int))
    for features, label, _, family in examples:
        hidden = np.tanh(features @ layers["hidden"] + layers["hidden_bias"])
        confirmed = ((hidden @ layers["output"] + layers["output_bias"]).argmax(axis=1) == 0).any()
        counts[family][int(label > 0)] += confirmed, 1
    print("| Family | Visitors confirmed | Other tracks confirmed |\n| --- | --- | --- |")
    for family, ((found, visitors), (false, others)) in counts.items():
        print(f"| {family} | {found} of {visitors} | {false} of {others} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--clips", type=int, default=48, help="of each family")
    parser.add_argument("--steps", type=int, default=4000)
    parser.add_argument("--cache", type=Path, help="a folder for masks and examples")
    parser.add_argument("--ship", action="store_true", help="replace the weights in the package")
    arguments = parser.parse_args()
    examples: list[Example] = []
    for family in FAMILIES:
        file = arguments.cache and arguments.cache / f"{family}-{arguments.clips}.examples"
        if file and file.exists():
            examples += map(Example._make, pickle.loads(file.read_bytes()))
            continue
        count = int(arguments.clips * CLIPS.get(family, 1))
        seeds = range(FIRST_SEED, FIRST_SEED + count)
        new = [each for seed in seeds for each in examples_of(family, seed, arguments.cache)]
        if file:
            file.write_bytes(pickle.dumps(list(map(tuple, new))))
        examples += new
    layers = fit(examples, arguments.steps)
    report(examples, layers)
    if arguments.ship:
        np.savez(WEIGHTS, **layers)  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
