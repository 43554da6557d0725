"""How many tracks `--label` names rightly, and the CPU time that the detector takes for each.

    python scripts/benchmark_labels.py highway=car,truck,bus PETS09.mp4=person -o out

Each video is given with the labels that are right for whatever moves in it. Check that on
out/N/crops.jpg, which shows each track's crop and label. It needs the extra `labels`.
"""

import argparse
import csv
import json
import time
from pathlib import Path

import cv2
import numpy as np

from prost.cli import main as prost
from prost.labels.pretrained import PretrainedDetector
from prost.threads import limit_threads

SIDE, ACROSS = 160, 8


def contact_sheet(folder, tracks):
    sheet = np.zeros((-(-len(tracks) // ACROSS) * SIDE, ACROSS * SIDE, 3), np.uint8)
    for place, track in enumerate(tracks):
        top, left = (SIDE * each for each in divmod(place, ACROSS))
        tile, crop = sheet[top : top + SIDE, left:], cv2.imread(str(folder / track["crop"]))
        scale = (SIDE - 20) / max(crop.shape)
        crop = cv2.resize(crop, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        tile[18 : 18 + crop.shape[0], : crop.shape[1]] = crop
        text = f"{track['track']} {track['label']} {track['label_score']}"
        cv2.putText(sheet, text, (left, top + 13), cv2.FONT_HERSHEY_SIMPLEX, 0.45, (255,) * 3)
    cv2.imwrite(str(folder / "crops.jpg"), sheet)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("videos", nargs="+", metavar="VIDEO=LABEL,...")
    parser.add_argument("-o", "--output", type=Path, required=True)
    arguments, more = parser.parse_known_args()  # the rest goes to `prost segment`
    limit_threads(1)
    detect, seconds = PretrainedDetector.__call__, []

    def timed(detector, crop):
        start = time.thread_time()
        found = detect(detector, crop)
        seconds.append(time.thread_time() - start)
        return found

    PretrainedDetector.__call__ = timed
    for number, given in enumerate(arguments.videos, 1):
        (video, _, right), folder = given.rpartition("="), arguments.output / str(number)
        seconds.clear()
        options = "--write", "none", "--label", "--crops", "--overwrite", *more
        prost(["segment", video, "-o", str(folder), *options], standalone_mode=False)
        tracks = list(csv.DictReader((folder / "tracks.csv").read_text("utf-8").splitlines()))
        if not tracks:
            continue
        contact_sheet(folder, tracks)
        good = sum(track["label"] in right.split(",") for track in tracks)
        events = json.loads((folder / "summary.json").read_text("utf-8"))["events"]
        print(
            f"{video}: {good} of {len(tracks)} right ({good / len(tracks):.0%}), {events} events; "
            f"{len(seconds) / len(tracks):.1f} queries, {sum(seconds) / len(tracks):.2f} s a track",
            flush=True,
        )


if __name__ == "__main__":
    main()
