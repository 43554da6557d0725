"""The tracker's numbers. A size is the square root of an area."""

import numpy as np

from prost.tracking.records import frozen

SPECK_PIXELS = 4  # a smaller blob may be noise
_VALUES = {
    # The motion model
    "outline_noise": 0.12,  # sizes by which a centroid trembles
    "acceleration": 2.0,  # sizes a second by which a velocity changes in a second
    "turning": 0.5,  # the same as a share of the speed
    "first_speed": 12.0,  # sizes a second, typical of an object whose speed is not yet known
    "shape_seconds": 0.15,  # for area and shape to follow the blob
    "colour_seconds": 0.7,
    # Assignment, in negative log-likelihood
    "no_match": 10.0,
    "area_cost": 3.0,  # for a factor of e
    "colour_cost": 0.08,  # for a grey level
    "newcomer_cost": 1.5,  # a track with a past goes before one that a fragment has begun
    "lost_seconds": 1.0,  # for which an established track coasts
    # Merged and broken blobs
    "covered": 0.3,  # share of its area that a track must find in a blob, to have a part of it
    "room": 0.25,  # share of its area that it must add to the blob
    "redundant_seconds": 1.5,  # for which it may add less, as when one passes behind another
    "sharing_noise": 0.2,  # as `outline_noise`
    "pixel_colour": 40.0,  # grey levels by which a pixel differs from its object's mean
    "piece_gap": 0.2,  # sizes between two pieces of one object
    "piece_share": 0.3,  # of an object's area, up to which a new blob beside it is a piece of it
    "piece_fit": 1.2,  # how much larger than a track's box its pieces may be together
    "same_pace": 0.3,  # share of their speed by which the velocities of its pieces differ
    "parting_fill": 0.75,  # large pieces whose boxes fill less of their common box may be a group
    "parting_seconds": 0.5,  # for which such pieces stay one object
}


def _record(values: dict[str, float]) -> np.ndarray:
    return frozen(np.array([tuple(values.values())], [(name, "f8") for name in values]))


TUNING = _record(_VALUES)
# For when all that moves is wanted: it follows meteors, at the price of linking raindrops.
EAGER_TUNING = _record(_VALUES | {"first_speed": 30.0, "colour_cost": 0.03})
