"""TIFF stacks with axes and times, as ImageJ and OME write them."""

import statistics
from collections.abc import Callable, Generator
from contextlib import suppress
from datetime import timedelta
from functools import reduce
from itertools import pairwise
from pathlib import Path

import numpy as np
from tifffile import PHOTOMETRIC

from prost.errors import InputError
from prost.video.dates import Recorded
from prost.video.frames import Frame
from prost.video.source import MAX_PIXELS, PASSED_OVER, FileSource, too_large
from prost.video.tiff_axes import Stack, listed, stacks_in
from prost.video.tiff_planes import has_lost_its_end, open_tiff
from prost.video.timeline import LONGEST_PAUSE, shown_for

_MOST_UNREADABLE = 100  # frames in a row; a header may promise billions


def has_axes(path: Path) -> bool:
    # tifffile raises many kinds of error on a damaged file. Reading the file reports the damage.
    with suppress(Exception), open_tiff(path) as tiff:
        if has_lost_its_end(tiff):  # OME's description comes last
            return True
        if tiff.is_ome:  # which single images are too
            return len(tiff.pages) > 1
        return bool(stacks_in(tiff))
    return False


class Hyperstack(FileSource):
    """One channel of one position. Without a time axis, the slices are the frames."""

    choices = ("stream", "channel", "slice")

    def _read(self) -> Generator[Frame, None, None]:
        with open_tiff(self.path) as tiff:
            try:
                stacks = stacks_in(tiff)
                if not stacks:
                    raise ValueError("it is cut off, or its description does not fit its pages")
                stack = stacks[self.choose("stream", len(stacks), f"1 to {len(stacks)}")]()
            except InputError:
                raise
            except Exception as error:
                raise InputError(
                    f"{self.path}: its axes cannot be read: {error}. Copy or save it again."
                ) from error
            if stack.page.imagewidth * stack.page.imagelength > MAX_PIXELS:
                raise too_large(self.path)
            yield from self._frames_of(stack)

    def _frames_of(self, stack: Stack) -> Generator[Frame, None, None]:
        is_colour = stack.page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
        samples = 1 if is_colour else stack.page.samplesperpixel
        channels, names = stack.sizes["C"] * samples, stack.channel_names
        chosen = self.choose("channel", channels, listed(names, channels), names)
        channel, sample = divmod(chosen, samples)
        by_slices = stack.sizes["T"] == 1
        slices = self._slices(1 if by_slices else stack.sizes["Z"])
        self.frame_count = count = stack.sizes["Z" if by_slices else "T"]
        timing = self._timing(stack, channel, count)

        def image_at(index: int) -> np.ndarray:
            places = [{"T": 0, "Z": index}] if by_slices else ({"T": index, "Z": z} for z in slices)
            image = reduce(np.maximum, (stack.plane(stack.number(C=channel, **p)) for p in places))
            if image.ndim == 3:
                image = image[..., 2::-1] if is_colour else image[..., sample]
            if stack.page.photometric == PHOTOMETRIC.MINISWHITE and image.dtype == np.uint8:
                image = ~image
            return np.ascontiguousarray(image)

        unread = 0
        for index in range(count):
            time, duration = timing(index)
            try:
                image = PASSED_OVER if self.reading.is_early(time) else image_at(index)
            except Exception:
                if (unread := unread + 1) == 1:
                    self.warn(
                        f"from frame {index + 1} of {count}, frames are missing: it is cut off or "
                        "damaged, or they are in another file.",
                        damage=True,
                    )
                if unread == _MOST_UNREADABLE:
                    return
                continue
            unread = 0
            yield Frame(index, time, duration, image)

    def _slices(self, count: int) -> range:
        if self.reading.slice is not None:
            chosen = self.choose("slice", count, f"1 to {count}")
            return range(chosen, chosen + 1)
        if count > 1:
            self.warn(
                f"each frame is the maximum of {count} slices. To read one of them, give --slice."
            )
        return range(count)

    def _timing(
        self, stack: Stack, channel: int, count: int
    ) -> Callable[[int], tuple[float, float]]:
        """A frame's time and duration, by its index."""
        times = [time for (_, own), time in sorted(stack.times.items()) if own == channel]
        steps = [later - earlier for earlier, later in pairwise(times)]
        if stack.began is not None:
            delay = timedelta(seconds=times[0] if times else 0)
            self.recorded = Recorded(stack.began + delay, "container")
        if not (self._given_rate and self.reading.retime):
            if len(times) == count and min(steps, default=0) > 0:
                usual = statistics.median_low(steps)
                self.frame_rate, self.longest_pause = 1 / usual, LONGEST_PAUSE
                durations = [*(shown_for(step, usual) for step in steps), usual]
                return lambda index: (times[index] - times[0], durations[index])
            if stack.interval:
                self.frame_rate, self.longest_pause = 1 / stack.interval, LONGEST_PAUSE
        return lambda index: (index / self.frame_rate, 1 / self.frame_rate)
