"""Blobs that hold several objects, and how their pixels are shared."""

import math
from typing import Any

from prost.tracking.records import (
    ALONE,
    BANDS,
    HIDDEN,
    MISSING,
    SHARING,
    absorb,
    band,
    gap,
    has_travelled,
    helper,
    is_cut,
    is_established,
    is_young,
    kernel,
    mahalanobis,
)
from prost.tracking.tuning import SPECK_PIXELS

_MASS, _X, _Y, _XX, _XY, _YY, _INSIDE, _WEIGHT = range(8)  # sums over a track's share of a blob
SUMS = _WEIGHT + 1
_SWOLLEN = 4  # times its tracks' area, from which a blob hides them
_EM_STEPS = 3


@kernel
def regroup(
    tracks: Any, blobs: Any, samples: Any, elapsed: float, width: int, height: int, tuning: Any
) -> None:
    """Let tracks without a blob share the one that covers them."""
    for index in range(len(tracks)):
        if tracks[index].state == ALONE:
            blob = blobs[tracks[index].blob]
            blob.sharers, blob.claimed = 1, tracks[index].area
    for index in range(len(tracks)):
        if tracks[index].state == MISSING and tracks[index].hits > 2:
            _join_cover(tracks, index, blobs, samples, tuning[0])
    for index in range(len(tracks)):
        track = tracks[index]
        if track.state > SHARING:
            continue
        blob = blobs[track.blob]
        if blob.sharers > 1:
            track.state = SHARING
            if blob.owner != index:
                host = tracks[blob.owner]
                crowded = blob.area < host.area + tuning[0].room * track.area
                crowded |= track.area < tuning[0].piece_share * host.area
                track.redundant = (track.redundant + elapsed) * crowded
        else:
            track.redundant = 0.0
        swollen = blob.area > _SWOLLEN * (blob.claimed + SPECK_PIXELS)
        swollen &= not is_cut(track, width, height)
        if swollen and not is_young(track):  # as by a beam of light, which is a track of its own
            track.state, track.blob = HIDDEN, -1
    for index in range(len(blobs)):
        if blobs[index].owner >= 0 and tracks[blobs[index].owner].state == HIDDEN:
            blobs[index].owner = -1
    for index in range(len(tracks)):
        if tracks[index].state <= SHARING and blobs[tracks[index].blob].owner < 0:
            blobs[tracks[index].blob].owner = index


@helper
def _join_cover(tracks: Any, index: int, blobs: Any, samples: Any, tuning: Any) -> None:
    track, best, most = tracks[index], -1, tuning.covered * tracks[index].area
    for column in range(len(blobs)):
        blob = blobs[column]
        if gap(track, blob) > 0:
            continue
        # Widened by the samples' spacing, or a small track would fall between a large blob's.
        margin = 0.5 + blob.area / blob.samples / 4 + min(track.var_place, track.area / 16)
        xx, yy, within = track.xx + margin, track.yy + margin, 0
        for sample in range(blob.first_sample, blob.first_sample + blob.samples):
            dx, dy = samples[sample, 0] - track.x, samples[sample, 1] - track.y
            within += mahalanobis(dx, dy, xx, track.xy, yy) < 4
        if within * blob.area / blob.samples > most:
            best, most = column, within * blob.area / blob.samples
    if best < 0:
        return
    blob = blobs[best]
    if blob.owner >= 0:
        host = tracks[blob.owner]
        is_piece = host.parent == track.key or not is_established(host)
        if is_piece and is_established(track) and track.area > host.area / 2:
            absorb(host, track)
            blob.owner, blob.sharers, blob.claimed = -1, blob.sharers - 1, blob.claimed - host.area
        elif not is_established(track):
            return
        elif track.parent == host.key or (
            is_young(track) and blob.area > 2 * (blob.claimed + track.area)
        ):
            absorb(track, host)
            return
        elif track.redundant > tuning.redundant_seconds:
            return
        elif track.area < tuning.piece_share * host.area and not has_travelled(track):
            track.state = HIDDEN  # or else a passer-by would carry a twig's track away
            return
    track.blob, track.state = best, ALONE
    blob.sharers, blob.claimed = blob.sharers + 1, blob.claimed + track.area
    if blob.owner < 0:
        blob.owner = index


@kernel
def share(
    tracks: Any, blobs: Any, samples: Any, parts: Any, members: Any, sums: Any, tuning: Any
) -> None:
    """Divide each shared blob among its tracks, by EM with their shapes held.

    ``parts`` gets a blob's record for each of those tracks. ``members`` and ``sums`` are scratch.
    """
    for column in range(len(blobs)):
        blob, count = blobs[column], 0
        if blob.sharers < 2:
            continue
        for index in range(len(tracks)):
            if tracks[index].blob == column:
                members[count], count = index, count + 1
                parts[index].x, parts[index].y = tracks[index].x, tracks[index].y
        for _ in range(_EM_STEPS):
            _expect(tracks, blob, samples, parts, members[:count], sums, tuning[0].pixel_colour)
            for index in members[:count]:
                if sums[index, _MASS] > 0.5:
                    parts[index].x += sums[index, _X] / sums[index, _MASS]
                    parts[index].y += sums[index, _Y] / sums[index, _MASS]
        for index in members[:count]:
            _describe_part(tracks[index], blob, parts[index], sums[index])


@helper
def _expect(
    tracks: Any, blob: Any, samples: Any, parts: Any, members: Any, sums: Any, tolerance: float
) -> None:
    for index in members:
        for column in range(SUMS):
            sums[index, column] = 0.0
    for sample in range(blob.first_sample, blob.first_sample + blob.samples):
        x, y, total = samples[sample, 0], samples[sample, 1], 1e-30
        for index in members:
            track, dx, dy = tracks[index], x - parts[index].x, y - parts[index].y
            distance = mahalanobis(dx, dy, track.xx + 0.5, track.xy, track.yy + 0.5)
            first, unlike = 3 * band(dy, -track.height / 2, track.height / 2), 0.0
            for channel in range(3):
                unlike += abs(samples[sample, 2 + channel] - track.colour[first + channel]) / 3
            sums[index, _WEIGHT] = math.exp(-distance / 2 - min(unlike / tolerance, 3.0))
            total += sums[index, _WEIGHT]
        for index in members:
            weight, dx, dy = sums[index, _WEIGHT] / total, x - parts[index].x, y - parts[index].y
            sums[index, _MASS] += weight
            sums[index, _X] += weight * dx
            sums[index, _Y] += weight * dy
            sums[index, _XX] += weight * dx * dx
            sums[index, _XY] += weight * dx * dy
            sums[index, _YY] += weight * dy * dy
            sums[index, _INSIDE] += weight * samples[sample, 5]


@helper
def _describe_part(track: Any, blob: Any, part: Any, sums: Any) -> None:
    mass = max(sums[_MASS], 1e-3)
    part.area = max(mass * blob.area / blob.samples, 1.0)
    part.inside, part.confidence = part.area * sums[_INSIDE] / mass, blob.confidence
    # The track's own shape, turned some of the way to where its pixels point.
    half, mean = (track.xx - track.yy) / 2, (track.xx + track.yy) / 2
    length = math.sqrt(half**2 + track.xy**2)
    along, across = half + (sums[_XX] - sums[_YY]) / 2 / mass, track.xy + sums[_XY] / mass
    scale = length / max(math.sqrt(along**2 + across**2), 1e-6)
    growth = max(blob.area / blob.claimed, 1.0)  # they may come closer together
    part.xx, part.yy = growth * (mean + scale * along), growth * (mean - scale * along)
    part.xy = growth * scale * across
    width = min(track.width * math.sqrt(part.xx / track.xx), blob.right - blob.left)
    height = min(track.height * math.sqrt(part.yy / track.yy), blob.bottom - blob.top)
    part.left = min(max(part.x - width / 2, blob.left), blob.right - width)
    part.top = min(max(part.y - height / 2, blob.top), blob.bottom - height)
    part.right, part.bottom = part.left + width, part.top + height
    part.claimed = growth * track.area
    for index in range(3 * BANDS):
        part.colour[index] = track.colour[index]
