"""Several files as the one recording that a recorder has split."""

import dataclasses
import math
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import suppress
from pathlib import Path

from prost.errors import InputError
from prost.video.frames import Frame
from prost.video.inputs import open_source
from prost.video.source import FileSource, OutOfSpan, Part, Reading, Scan

_POLLED = 9  # files, for the size that most have


class Joined(FileSource):
    """Each file goes on where the last one ended. One that does not fit is named and left out."""

    choices = ("stream", "channel", "slice")

    def __init__(self, paths: Sequence[Path], frame_rate: float | None, reading: Reading) -> None:
        self.paths = paths
        self._current: FileSource | None = None
        super().__init__(paths[0], frame_rate, reading)

    @property
    def name(self) -> str:
        more = len(self.paths) - 1
        return f"the recording joined from {self.path} and {more} more" if more else super().name

    def scan(self, scan: Scan | None) -> None:
        super().scan(scan)
        if self._current is not None:
            self._current.scan(scan)

    def _read(self) -> Generator[Frame, None, None]:
        size = self._poll()
        time, index = 0.0, 0
        for path in self.paths:
            self.was_stopped = self.reading.is_stopped()
            if time >= self.reading.end or self.was_stopped:
                return
            start, end = max(0.0, self.reading.start - time), self.reading.end - time
            reading = self.reading._replace(start=start, end=end)
            source: FileSource | OutOfSpan
            try:
                source = open_source(path, self._given_rate, reading)
            except OutOfSpan as passed:
                self._add_part(Part(path, time, index), passed.recorded)
                source = passed
            except InputError as error:
                self.note(f"{error} It is left out.", damage=True)
                continue
            else:
                with source:
                    if source.frame_shape[:2] != size:
                        self._leave_out(source, size)
                        continue
                    self._add_part(Part(path, time, index), source.recorded)
                    yield from self._frames_of(source, self.parts[-1])
            time, index = time + source.seconds_read, index + source.frames_read
            self.seconds_read, self.frames_read = time, index

    def _poll(self) -> tuple[int, ...]:
        """Guess the length, and return the size. The first file may well be the odd one."""
        sizes: Counter[tuple[int, ...]] = Counter()
        counts = []
        whole = self.reading._replace(start=0, end=math.inf, packets=False)
        for path in self.paths:
            with suppress(InputError), open_source(path, self._given_rate, whole) as source:
                sizes[source.frame_shape[:2]] += 1
                counts.append(source.frame_count or 0)
            if len(counts) == _POLLED:
                break
        if not sizes:
            open_source(self.paths[0], self._given_rate, whole).close()  # for its error
        self.frame_count = round(sum(counts) * len(self.paths) / len(counts)) or None
        return sizes.most_common(1)[0][0]

    def _frames_of(self, source: FileSource, part: Part) -> Generator[Frame, None, None]:
        if self._current is None:
            self.frame_rate, self.pixel_aspect = source.frame_rate, source.pixel_aspect
            self.longest_pause = source.longest_pause
        self._current = source
        source.scan(self.scanning)
        try:
            for frame in source:
                packets = (dataclasses.replace(p, time=p.time + part.start) for p in frame.packets)
                index, time = frame.index + part.first_index, frame.time + part.start
                yield Frame(index, time, frame.duration, frame.image, tuple(packets))
        except InputError as error:
            self.note(f"{error} The rest of it is left out.", damage=True)
        finally:
            for warning in source.warnings:
                self.note(warning, damage=source.damaged)

    def _leave_out(self, source: FileSource, size: tuple[int, ...]) -> None:
        height, width = source.frame_shape[:2]
        self.note(
            f"{source.path}: its frames are {width}x{height}, and the recording's are "
            f"{size[1]}x{size[0]}. It is left out: segment it by itself.",
            damage=True,
        )
