"""Bounding boxes with their areas, for pictures."""

from typing import NamedTuple


class Box(NamedTuple):
    """In pixels, from the top left corner of the frame."""

    x: int
    y: int
    width: int
    height: int
    area: int  # foreground pixels, not width times height

    @property
    def right(self) -> int:
        return self.x + self.width

    @property
    def bottom(self) -> int:
        return self.y + self.height

    def is_cut(self, shape: tuple[int, ...]) -> bool:
        """Whether it touches the border of a frame of ``shape``."""
        return self.x <= 0 or self.y <= 0 or self.right >= shape[1] or self.bottom >= shape[0]

    def scaled(self, across: float, down: float) -> "Box":
        x, y = round(self.x * across), round(self.y * down)
        right, bottom = round(self.right * across), round(self.bottom * down)
        return Box(x, y, right - x, bottom - y, round(self.area * across * down))
