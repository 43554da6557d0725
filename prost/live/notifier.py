"""Sends a camera's journal to its receivers, while the camera is armed."""

import threading
from collections.abc import Sequence

from prost.live.arming import Arming
from prost.live.journal import Journal, Record
from prost.messages.messenger import Messenger
from prost.messages.receiver import Receiver

TICK_SECONDS = 0.5


class Notifier:
    """While the camera is disarmed, losses are only logged. Arming sends those that still hold."""

    def __init__(self, camera: str, receivers: Sequence[Receiver], arming: Arming) -> None:
        self.arming = arming
        self.journal = Journal(camera)
        self._receivers = receivers
        self._messenger = Messenger(receivers, self.journal.add)
        self._unsent: dict[str, Record] = {}  # by what was lost or came back: source or view
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="prost-arming", daemon=True)
        self.journal.forward = self._forward
        arming.on_change = self._switched
        for receiver in receivers:
            receiver.arm = arming.choose
            receiver.show_armed(arming.armed)

    def start(self) -> None:
        self._messenger.start()
        if not self.arming.armed:
            self.journal.say("disarmed", "Disarmed: nothing is recorded or sent.")
        self._thread.start()

    def show(self, jpeg: bytes) -> None:
        self._messenger.show(jpeg)

    def status(self) -> list[Record]:
        return self._messenger.status()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._messenger.close()

    def _follow(self) -> None:
        while not self._stop.wait(TICK_SECONDS):
            self.arming.refresh()
            if self.arming.armed:  # a loss may have come at the very moment of arming
                self._catch_up()

    def _forward(self, record: Record) -> None:
        subject = record["type"].partition("_")[0]
        if subject not in ("source", "view"):
            self._messenger.send(record)  # also the end of an event that disarming has cut short
        elif self._unsent.pop(subject, None) is not None:
            return  # a loss and its end cancel out if neither was sent
        elif self.arming.armed:
            self._messenger.send(record)
        else:
            self._unsent[subject] = record

    def _switched(self, armed: bool, cause: str) -> None:
        kind = "armed" if armed else "disarmed"
        self.journal.say(kind, f"{kind.capitalize()} {cause}.")
        for receiver in self._receivers:
            receiver.show_armed(armed)
        if armed:
            self._catch_up()

    def _catch_up(self) -> None:
        for subject in list(self._unsent):
            if (record := self._unsent.pop(subject, None)) is not None:
                self._messenger.send(record)
