"""A model's arrays as planes on the host, for what is done between frames."""

from typing import NamedTuple

import numpy as np

from prost.backends.interface import Backend, Grid, Stages, State
from prost_kernels.constants import ILLUMINATION


class Cells(NamedTuple):
    grid: Grid
    backend: Backend
    stages: Stages
    state: State

    def get(self, name: str) -> np.ndarray:
        """An array of the state, or the shrunk "frame", with the cells in rows and columns."""
        array = self.backend.download(getattr(self.stages if name == "frame" else self.state, name))
        return array.reshape(*array.shape[:-1], self.grid.rows, self.grid.columns)

    def put(self, name: str, planes: np.ndarray) -> None:
        array = getattr(self.state, name)
        array[...] = self.backend.upload(planes.reshape(array.shape))

    def gain(self) -> np.ndarray:
        """From the light of the mean to that of the frame."""
        gains = self.backend.download(self.state.coordinates)[-ILLUMINATION:-1, None, None]
        return np.maximum((1 + gains) * (1 + self.get("field")), 0.25)

    def keep_illumination(self) -> None:
        """Move the fitted light into the mean, which leaves the background as it is."""
        light = self.backend.download(self.state.coordinates)[-ILLUMINATION:, None, None]
        self.put("mean", self.get("mean") * (1 + self.get("field")) * (1 + light[:3]) + light[3])
        self.state.coordinates[-ILLUMINATION:] = 0
        self.state.field[...] = 0

    def take(self, where: np.ndarray) -> None:
        """Make the frame the background of these cells."""
        if where.any():
            unlit = self.get("frame") - self.backend.download(self.state.coordinates)[-1]
            self.put("mean", np.where(where, unlit / self.gain(), self.get("mean")))
