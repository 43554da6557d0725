"""When to play packets that come in bursts."""

import math

_LONGEST_STEP = 10.0  # seconds between two frames; more is a jump of the sender's clock
_REVIEW_SECONDS = 5.0
_HURRY = 0.1  # the share of each step that is left out while catching up


class Pacer:
    """Spaces frames by their timestamps, as soon after their arrival as the bursts allow.

    A late frame delays all that follow. Delay that no frame has needed for a while, beyond
    ``reserve`` seconds, is made up by playing a little faster.
    """

    def __init__(self, reserve: float) -> None:
        self._reserve = reserve
        self._stamp: float | None = None
        self._due = -math.inf
        self._step = 0.0
        self._surplus = 0.0
        self._least_wait = math.inf
        self._next_review: float | None = None

    def frame_due(self, stamp: float | None, now: float) -> float:
        step = -1 if stamp is None or self._stamp is None else stamp - self._stamp
        if 0 <= step <= _LONGEST_STEP:
            self._step = step
        self._stamp = stamp
        saved = min(self._surplus, _HURRY * self._step)
        self._surplus -= saved
        self._due = max(self._due + self._step - saved, now)
        self._review(now)
        return self._due

    def sender_waited(self) -> None:
        """A sender that is faster than real time plays a recording: make up no delay."""
        self._least_wait = self._surplus = 0.0

    def _review(self, now: float) -> None:
        self._least_wait = min(self._least_wait, self._due - now)
        if self._next_review is None or now >= self._next_review:
            self._surplus = max(self._least_wait - self._reserve, 0)
            self._least_wait, self._next_review = math.inf, now + _REVIEW_SECONDS
