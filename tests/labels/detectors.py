"""Small detectors that go by colour. They are in a module so that another process can load them."""

import os
import time

from prost.errors import InputError

PERSON, CAT, SHADOW = (40, 40, 210), (220, 90, 20), (20, 20, 20)
CRASH, HANG, FAULT = 1, 2, 3  # grey levels


def by_colour(crop):
    for name, colour, score in ("person", PERSON, 0.98), ("cat", CAT, 0.95):
        rows, columns = (abs(crop.astype(int) - colour).max(axis=2) < 30).nonzero()
        if len(rows) > 20:
            yield name, score, (columns.min(), rows.min(), columns.max() + 1, rows.max() + 1)


by_colour.names = ["person", "cat", "car", "traffic light"]


def _fragile(crop):
    level = crop[0, 0, 0]
    if level == CRASH:
        os._exit(9)
    if level == HANG:
        time.sleep(600)
    if level == FAULT:
        raise RuntimeError("out of memory")
    return f"process {os.getpid()}"


def load_by_colour():
    return by_colour


def load_fragile():
    return _fragile


def load_missing():
    raise InputError("nobody/nothing: cannot load it.")


def load_everyone():
    """It takes whatever it is shown for a person, and names its process."""
    return lambda crop: f"person {os.getpid()}"
