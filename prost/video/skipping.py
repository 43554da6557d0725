"""Getting to a place in a video without decoding what comes before it.

A seek would be quicker still, but it cannot tell a frame's number, nor its time if the file's clock
restarts, and a pipe has none.
"""

from collections.abc import Callable, Iterator
from itertools import takewhile

import av

from prost.video.timeline import MAX_GAP_SECONDS

# Those whose key frames are marked reliably, and need nothing that came before.
SKIPPABLE = ("h264", "hevc", "vp8", "vp9", "av1", "mpeg4", "mpeg2video", "mjpeg", "prores")
_MOST_HELD_BYTES = 64 * 2**20
_MARGIN_FRAMES = 16  # that many may be shown before a key frame and yet be decoded after it


def skip_to(
    start: float,
    packets: Iterator[av.Packet],
    stamp: Callable[[av.Packet], float | None],
    duration: float,
    group: list[av.Packet],
) -> Iterator[float | None]:
    """The stamps of the frames that are passed over, in the order of showing.

    Leaves in ``group`` the packets that it has taken and that are to be decoded, from a key frame
    before ``start``. ``duration`` is a frame's usual one.
    """

    def stamps(group: list[av.Packet]) -> list[float | None]:
        shown = [stamp(packet) for packet in group if not packet.is_discard]
        known = sorted(each for each in shown if each is not None)
        return [*known] if len(known) == len(shown) else [None] * len(shown)

    elapsed, size, skipped = 0.0, 0, False
    for packet in packets:
        if not group and not packet.is_keyframe:  # nothing can be decoded from it
            continue
        group.append(packet)
        if packet.is_keyframe and len(group) > 1:
            first, following = stamp(group[0]), stamp(packet)
            length = following - first if first is not None and following is not None else 0
            elapsed += length if 0 < length < MAX_GAP_SECONDS else (len(group) - 1) * duration
            if elapsed > start - _MARGIN_FRAMES * duration:
                break
            yield from stamps(group[:-1])
            group[:], size, skipped = [packet], 0, True
        if (size := size + packet.size) > _MOST_HELD_BYTES:
            break
    if skipped and (key := stamp(group[0])) is not None:
        # Frames that are shown before their key frame need the group that was passed over.
        leading = list(
            takewhile(lambda p: not p.is_keyframe and (stamp(p) or key) < key, group[1:])
        )
        yield from stamps(leading)
        del group[1 : 1 + len(leading)]
