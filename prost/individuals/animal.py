"""One individual: its motion, its appearance, and its place in each frame so far."""

from array import array

import numpy as np

from prost.individuals.arena import Appearance

# The columns of a sighting.
FRAME, X, Y, LEFT, TOP, RIGHT, BOTTOM, AREA, SEEN = range(9)
_PROOF_SECONDS = 3.0  # in view, after which a blob that has not moved counts as an animal
_APPEARANCE_SECONDS = 1.0


class Animal:
    """Lengths are pixels, and times seconds."""

    def __init__(self, typical: Appearance, place: np.ndarray, time: float) -> None:
        self.place, self.velocity = place, np.zeros(2)
        self.shape = np.eye(2) * typical.area / 12  # the covariance of its pixels
        self.area, self.contrast = typical
        self.seen_at = time
        self.certain_at = time  # when its blob last had room for it
        self.at_border = False
        self.has_moved = False
        self.seconds_alone = 0.0  # in a blob of its own that does not touch the border
        self._origin, self._samples = place, 0
        self._sightings = array("f")

    @property
    def is_proven(self) -> bool:
        """Until then it may be a reflection, or the fingertips of a hand."""
        return self.seconds_alone >= (0.2 if self.has_moved else _PROOF_SECONDS)

    def predicted(self, time: float) -> np.ndarray:
        elapsed = time - self.seen_at
        return self.place + self.velocity * (elapsed if elapsed < 0.5 else 0)

    def see(
        self,
        frame: int,
        time: float,
        place: np.ndarray,
        box: tuple[float, ...],
        area: float,
        gain: float,
    ) -> None:
        """``gain`` is the share by which the velocity follows this step."""
        if time > self.seen_at:
            step = (place - self.place) / (time - self.seen_at)
            self.velocity = self.velocity + gain * (step - self.velocity)
        self.place, self.seen_at = place, time
        self._sightings.extend((frame, *place, *box, area, 1))

    def learn(self, shape: np.ndarray, area: float, contrast: float, elapsed: float) -> None:
        """Update its appearance from a blob that it shares with no other."""
        self.shape = shape
        if self.at_border:
            return
        self._samples += 1
        self.seconds_alone += elapsed
        weight = max(min(elapsed / _APPEARANCE_SECONDS, 0.3), 1 / (self._samples + 1))
        self.area += weight * (area - self.area)
        self.contrast += weight * (contrast - self.contrast)
        if not self.has_moved:
            self.has_moved = bool(np.sum((self.place - self._origin) ** 2) > self.area)

    def begin_within(self, other: "Animal", frame: int) -> None:
        """Until this frame, it was in one blob with the ``other``."""
        rows = other.sightings()
        rows = rows[rows[:, FRAME] < frame]
        rows[:, SEEN] = 0
        self._sightings = array("f", rows.tobytes()) + self._sightings

    def sightings(self, last: int | None = None) -> np.ndarray:
        values = self._sightings if last is None else self._sightings[-(SEEN + 1) * last :]
        return np.array(values, np.float32).reshape(-1, SEEN + 1)
