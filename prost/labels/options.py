"""Which detector names the tracks, and which names count. Light enough for ``--help``."""

import difflib
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from prost.errors import SettingsError

DEFAULT_MODEL = "facebook/detr-resnet-50"
_NEAREST = 4  # names that an error suggests


@dataclass(frozen=True)
class Labelling:
    """``only`` and ``ignore`` are as from ``split_names``."""

    model: str = DEFAULT_MODEL  # its name on the hub, or its folder
    only: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    wait: float = 3.0  # seconds for which a live event waits for the detector
    detector: Callable[[Any], Any] | None = None  # a program's own, in place of the model

    def __post_init__(self) -> None:
        if both := sorted({*self.only} & {*self.ignore}):
            raise SettingsError(f"{both[0]!r} is both asked for and ignored. Leave out one.")

    @property
    def filters(self) -> bool:
        return bool(self.only or self.ignore)

    def wants(self, label: str | None) -> bool:
        """None is a track in which the detector has found nothing."""
        name = label and _plain(label)
        return name in self.only if self.only else name not in self.ignore

    def check_names(self, known: Collection[str] | None) -> None:
        """``known`` is None for a detector that does not list its labels."""
        plain = sorted(set(map(_plain, known or ())))
        for name in (*self.only, *self.ignore):
            if plain and name not in plain:
                nearest = ", ".join(difflib.get_close_matches(name, plain, _NEAREST, cutoff=0))
                raise SettingsError(
                    f"The detector knows no label {name!r}. The nearest are: {nearest}."
                    + (f"\nIt knows: {', '.join(plain)}." if _NEAREST < len(plain) <= 100 else "")
                )


def split_names(texts: Iterable[str]) -> tuple[str, ...]:
    """The names between commas, each once, in lower case."""
    return tuple(sorted({_plain(name) for text in texts for name in text.split(",")} - {""}))


def _plain(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").replace(",", " ").split())
