"""All the receivers of a run."""

from collections.abc import Callable, Sequence
from time import monotonic

from prost.messages.outbox import Outbox
from prost.messages.receiver import SENT_TYPES, Receiver, Record

DRAIN_SECONDS = 5.0  # at the end of a run, for what is still waiting


class Messenger:
    """Nothing here waits for a receiver, except ``close``."""

    def __init__(self, receivers: Sequence[Receiver], log: Callable[[str, Record], None]) -> None:
        self._outboxes = [Outbox(receiver, log) for receiver in receivers]

    def start(self) -> None:
        for outbox in self._outboxes:
            outbox.start()

    def send(self, record: Record) -> None:
        """Takes any record of the log, and passes on those that receivers get."""
        if record["type"] in SENT_TYPES:
            for outbox in self._outboxes:
                outbox.put(record)

    def show(self, jpeg: bytes) -> None:
        for outbox in self._outboxes:
            outbox.receiver.show(jpeg)

    def status(self) -> list[Record]:
        return [outbox.status() for outbox in self._outboxes]

    def close(self) -> None:
        deadline = monotonic() + DRAIN_SECONDS
        for outbox in self._outboxes:
            outbox.finish()
        for outbox in self._outboxes:
            outbox.close(deadline)
