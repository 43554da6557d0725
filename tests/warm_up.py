"""Compile the kernels once, or each process of the tests would, some against a time limit."""

import numpy as np

import prost
from prost.tracking import observer

for preset in "default", "thesis":
    prost.BackgroundSubtractor(preset, "cpu").warm_up()
for kind in np.uint16, np.float32:
    prost.BackgroundSubtractor(backend="cpu").apply(np.ones((8, 8), kind))
observer.warm_up()
