"""The time between frames, from their times."""

from dataclasses import dataclass

SHORTEST, LONGEST = 1 / 1000, 60.0  # seconds


@dataclass
class Clock:
    last: float | None = None
    interval: float | None = None  # None while frames come without times

    @property
    def pace(self) -> float:
        return 30 * self.interval if self.interval else 1.0

    def tick(self, time: float | None) -> None:
        """Smoothed, so that a gap in a recording does not count as a long look at the scene."""
        if time is None:
            self.interval = None
        elif self.last is not None and time > self.last:
            step = min(max(time - self.last, SHORTEST), LONGEST)
            usual = self.interval or step
            self.interval = usual + 0.25 * (min(step, 4 * usual) - usual)
        self.last = time
