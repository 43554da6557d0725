"""Missed visits and false events on a seeded suite of generated clips.

    python scripts/benchmark_visits.py [FAMILY...] [--masks prost|mog2|noisy] [--cache DIR]

A visit is found if one of its visitors has a confirmed track within an event. An event is false if
none of its tracks is on a visitor. Extra tracks are those beyond the first on one visitor.
Empty the cache after a change of the model or of the clips.
"""

import argparse
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from prost.events.options import Recording
from prost.events.stage import TrackingStage
from training.visits.clips import FAMILIES, MASKS, WANTED, Clip


def score(clip: Clip, method: str, cache: Path | None) -> Counter:
    truths, events, frames = [], [], Counter()

    def results():
        for result, actors in clip.segmented(method, cache):
            truths.append(actors)
            yield result

    on_actor, lengths = defaultdict(Counter), Counter()
    for result in TrackingStage(Recording()).with_hindsight(results()):
        events += [event for event in result.events if event.kind == "end"]
        actors = truths[result.index]
        frames.update(np.unique(actors[actors > 0]).tolist())
        for track, (x, y, width, height) in result.tracks.items():
            lengths[track] += 1
            counts = np.bincount(actors[y : y + height, x : x + width].ravel(), minlength=2)[1:]
            if counts.max() > 0.1 * width * height:
                on_actor[track][counts.argmax() + 1] += 1
    true = {track for track, actors in on_actor.items() if actors.total() > 0.3 * lengths[track]}
    told = true.intersection(track for event in events for track in event.tracks)
    # Those who are in view for a moment only, at the clip's edge, do not count.
    visitors = {actor for actor, count in frames.items() if count >= 0.5 * clip.rate}
    visitors = visitors or set(frames)
    found = visitors.intersection(
        actor for track in told for actor, count in on_actor[track].items() if count >= 2
    )
    one_by_one = clip.name.startswith("doorway")  # elsewhere, all visitors make one visit
    return Counter(
        clips=1,
        visits=len(visitors) if one_by_one else int(bool(visitors)),
        missed=len(visitors - found) if one_by_one else int(bool(visitors) and not found),
        visitors=len(visitors),
        untracked=len(visitors - found),
        extra=len(true) - len({on_actor[track].most_common(1)[0][0] for track in true}),
        false_events=sum(not true.intersection(event.tracks) for event in events),
        false_tracks=len(lengths) - len(true),
        seconds=clip.seconds,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    parser.add_argument("--masks", choices=MASKS, default="prost")
    parser.add_argument("--clips", type=int, default=7, help="of each family")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the masks")
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(sorted(unknown))}")
    columns = "visits", "missed", "visitors", "untracked", "extra", "false_events", "false_tracks"
    print("| Family | Visits | Missed | Visitors | Without a track | Extra tracks", end=" ")
    print("| False events | False tracks |")
    print("| --- " * 8 + "|")
    wanted, nuisance = Counter(), Counter()
    for family in arguments.families or FAMILIES:
        total = Counter()
        for seed in range(arguments.clips):
            total += score(Clip(family, seed), arguments.masks, arguments.cache)
        print(f"| {family} | {' | '.join(str(total[name]) for name in columns)} |", flush=True)
        (wanted if family in WANTED else nuisance).update(total)
    print(f"\n{wanted['clips'] + nuisance['clips']} clips in {time.process_time():.0f} s of CPU.")
    if wanted:
        visits, visitors = wanted["visits"], wanted["visitors"]
        print(f"Found {1 - wanted['missed'] / visits:.1%} of {visits} visits", end=", and ")
        print(f"{1 - wanted['untracked'] / visitors:.1%} of {visitors} visitors.")
        print(f"There are {wanted['extra']} extra tracks.")
    if nuisance:
        false, minutes = nuisance["false_events"], nuisance["seconds"] / 60
        print(f"{false} false events in {minutes:.0f} minutes of nuisance: ", end="")
        print(f"{10 * false / minutes:.2f} in ten minutes.")


if __name__ == "__main__":
    main()
