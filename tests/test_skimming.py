"""Looking ahead reads only some frames of a large video."""

import av
import cv2
import numpy as np

import prost
from prost.ahead import SKIMMED_FRAMES, LookAhead
from prost.video import open_source
from tests.scenes import box, painted, texture

SHAPE = 400, 640


def test_a_skimmed_look_ahead_spans_the_stretch_and_finds_who_stands_at_first(tmp_path):
    backdrop, path = texture(0, *SHAPE, grain=4).astype(np.uint8), tmp_path / "door.mp4"
    standing = box(300, 150, 60, 120, SHAPE)
    pictures = painted(backdrop, standing).astype(np.uint8), backdrop
    planes = [cv2.cvtColor(picture, cv2.COLOR_BGR2YUV_I420) for picture in pictures]
    with av.open(str(path), "w") as file:
        stream = file.add_stream("h264", 25, options={"preset": "superfast"})
        stream.codec_context.height, stream.codec_context.width = SHAPE
        for number in range(400):  # they stand for three quarters of the time
            file.mux(stream.encode(av.VideoFrame.from_ndarray(planes[number >= 300], "yuv420p")))
        file.mux(stream.encode())
    subtractor = prost.BackgroundSubtractor()
    ahead = LookAhead(subtractor)
    ahead.start(lambda: open_source(path))
    assert (
        0.8 * SKIMMED_FRAMES
        < ahead.record()["look_ahead"]["starts"][0]["frames"]
        < 1.1 * SKIMMED_FRAMES
    )
    with open_source(path) as source:
        mask = subtractor.apply(next(iter(source)).image) > 0
    assert (mask != standing).sum() < 0.15 * standing.sum()
