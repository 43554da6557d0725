"""Small videos, made on the spot."""

from fractions import Fraction

import av
import numpy as np

from prost.video import open_source


def moving_square(count=30, width=64, height=48):
    """A textured scene, which a white square enters after a third of the frames."""
    scene = np.random.default_rng(0).integers(40, 90, (height, width, 3), np.uint8)
    images = [scene.copy() for _ in range(count)]
    for step, image in enumerate(images[count // 3 :]):
        left = 2 * step % width
        image[height // 3 : 2 * height // 3, left : left + width // 4] = 255
    return images


def write_video(
    path,
    images=None,
    *,
    codec="libx264",
    rate=25,
    times=None,
    pixels="yuv420p",
    given="bgr24",
    muxer=None,
    prepare=lambda container, stream: None,
):
    """``times`` are in seconds. ``prepare`` may change the stream before the first frame."""
    images = moving_square() if images is None else images
    with av.open(f"file:{path}", "w", options=muxer or {}) as container:
        options = {"g": "10"}
        if codec == "libx265":
            options["x265-params"] = "log-level=none:pools=none"
        stream = container.add_stream(codec, rate=rate, options=options)
        stream.codec_context.height, stream.codec_context.width = images[0].shape[:2]
        stream.codec_context.pix_fmt = pixels
        stream.codec_context.thread_count = 1
        tick = 1 / Fraction(rate) if times is None else Fraction(1, 1000)
        stream.codec_context.time_base = tick
        prepare(container, stream)
        for index, image in enumerate(images):
            frame = av.VideoFrame.from_ndarray(image, format=given)
            frame.pts = index if times is None else round(times[index] * 1000)
            frame.time_base = tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def read_all(path, **options):
    """The frames, and the source after it has been read."""
    with open_source(path, **options) as source:
        return list(source), source


def play(path):
    """What FFmpeg itself finds in a video: images, their times, and the length."""
    with path.open("rb") as file, av.open(file, "r") as container:
        frames = list(container.decode(video=0))
        images = [frame.to_ndarray(format="bgr24") for frame in frames]
        return images, [frame.time for frame in frames], container.duration / av.time_base


def packet_places(path):
    with av.open(str(path)) as container:
        return [(each.pos, each.size) for each in container.demux(video=0) if each.size]
