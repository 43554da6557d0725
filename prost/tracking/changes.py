"""Telling when masks show a change of the whole scene, such as a light switch, and not objects."""

import math

_SETTLE_SECONDS = 1.0  # for the model and the camera's exposure to follow
LONGEST_HOLD = 5.0  # seconds for which a change keeps tracks and events open
_SUDDEN_SHARE = 0.5  # of the picture, turning into foreground from one frame to the next
_SETTLED_SHARE = 0.25
_ROUNDING = 1e-6


class SceneChanges:
    def __init__(self) -> None:
        self.begins = False  # with this frame
        self.unsettled = False  # the change is not over
        self.flooded = False  # nor has the mask recovered
        self.holding = False  # objects may be there that the mask does not show
        self._share = 0.0
        self._changed_at = -math.inf

    def update(self, time: float, share: float, reported: bool) -> None:
        """``share`` of the frame is foreground. Not every model has ``reported`` its changes."""
        if reported or share - self._share > _SUDDEN_SHARE:
            self._changed_at = time
        since, before, self._share = time - self._changed_at, self.unsettled, share
        self.unsettled = since < _SETTLE_SECONDS - _ROUNDING or (before and share > _SETTLED_SHARE)
        self.begins = self.unsettled and not before
        self.flooded = self.unsettled and share > _SETTLED_SHARE
        self.holding = self.unsettled and since < LONGEST_HOLD
