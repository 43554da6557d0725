"""A bounded queue for each receiver, so that one that is slow or down delays nothing."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from prost.messages.receiver import Receiver, Record, Undelivered

MAX_WAITING = 500
MAX_AGE_SECONDS = 3600.0
FIRST_RETRY_SECONDS = 1.0
LAST_RETRY_SECONDS = 15.0


@dataclass(eq=False)
class _Message:
    record: Record
    queued: float
    refusals: int = 0


class Outbox:
    """Delivers in order, on a thread of its own.

    ``log`` gets the entries ``receiver_down``, ``receiver_back`` and ``message_dropped``.
    """

    def __init__(self, receiver: Receiver, log: Callable[[str, Record], None]) -> None:
        self.receiver = receiver
        self.delivered = self.dropped = 0
        self._log = log
        self._waiting: deque[_Message] = deque()  # the first stays here while it is being sent
        self._changed = threading.Condition()
        self._trouble: str | None = None
        self._ending = self._closed = False
        self._thread = threading.Thread(target=self._send, name="prost-send", daemon=True)

    def start(self) -> None:
        self.receiver.open(self._report)
        self._thread.start()

    def put(self, record: Record) -> None:
        self.receiver.note(record)
        with self._changed:
            self._waiting.append(_Message(record, monotonic()))
            if len(self._waiting) > MAX_WAITING:
                self._drop(self._waiting[1], f"{MAX_WAITING} messages were waiting")
            self._changed.notify()

    def status(self) -> Record:
        return {
            "name": self.receiver.name,
            "trouble": self._trouble,
            "waiting": len(self._waiting),
            "delivered": self.delivered,
            "dropped": self.dropped,
        }

    def finish(self) -> None:
        """Give what is waiting its last try, at once."""
        with self._changed:
            self._ending = True
            self._changed.notify()

    def close(self, deadline: float) -> None:
        """What has not gone by ``deadline``, a time of ``monotonic``, is given up."""
        self.finish()
        self._thread.join(max(0, deadline - monotonic()))
        with self._changed:
            self._closed = True
            while self._waiting:
                self._drop(self._waiting[0], "the run has ended")
        self.receiver.close()

    def _send(self) -> None:
        pause = FIRST_RETRY_SECONDS
        while (message := self._next()) is not None:
            last_try = self._ending
            failure = self._try(message.record)
            with self._changed:
                if self._closed:
                    return
                self._report(None if failure is None else str(failure))
                if failure is None:
                    self._waiting.popleft()
                    self.delivered += 1
                elif failure.tries is not None:
                    message.refusals += 1
                    if last_try or message.refusals >= failure.tries:
                        self._drop(message, str(failure))
                elif last_try:
                    return
                if self._waiting and self._waiting[0] is message:
                    self._changed.wait_for(lambda: self._ending, pause)
                    pause = min(2 * pause, LAST_RETRY_SECONDS)
                else:
                    pause = FIRST_RETRY_SECONDS

    def _next(self) -> _Message | None:
        with self._changed:
            while self._waiting and monotonic() - self._waiting[0].queued > MAX_AGE_SECONDS:
                self._drop(self._waiting[0], "it had waited for an hour")
            self._changed.wait_for(lambda: self._waiting or self._ending)
            return self._waiting[0] if self._waiting else None

    def _try(self, record: Record) -> Undelivered | None:
        try:
            self.receiver.deliver(record)
        except Undelivered as failure:
            # A new one, as the traceback would keep the attempt's connection in memory.
            return Undelivered(str(failure), tries=failure.tries)
        except Exception as error:  # a library's own text may quote the address
            return Undelivered(f"it failed with {type(error).__name__}", tries=1)
        return None

    def _report(self, trouble: str | None) -> None:
        """Log only the changes, so that a long outage is one line."""
        name = self.receiver.name
        with self._changed:
            before, self._trouble = self._trouble, trouble
            if self._closed or (before is None) == (trouble is None):
                return
            if trouble is None:
                kind, text = "receiver_back", f"{name}: takes messages again."
            else:
                kind, text = "receiver_down", f"{name}: {trouble}. Trying again."
            self._log(kind, {"message": text, "receiver": name})

    def _drop(self, message: _Message, cause: str) -> None:
        self._waiting.remove(message)
        self.dropped += 1
        name, record = self.receiver.name, message.record
        text = f"{name}: gave up the {record['type']} of {record['utc']}: {cause}."
        self._log("message_dropped", {"message": text, "receiver": name, "record": record})
