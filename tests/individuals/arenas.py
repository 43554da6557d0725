"""Generated arenas. An actor draws on a frame, given its time, and may have a true `place`."""

import cv2
import numpy as np

RATE, SIZE = 10, (200, 150)


def arena(*actors, seconds=10, light=lambda time: 1):
    random = np.random.default_rng(0)
    floor = cv2.resize(random.uniform(135, 165, (6, 8)), SIZE, interpolation=cv2.INTER_CUBIC)
    noise = random.normal(0, 2, (SIZE[1] + 32, SIZE[0]))
    for index in range(round(seconds * RATE)):
        frame = floor.copy()
        for actor in actors:
            actor(frame, index / RATE)
        frame = frame * light(index / RATE) + noise[random.integers(32) :][: SIZE[1]]
        yield cv2.cvtColor(frame.clip(0, 255).astype(np.uint8), cv2.COLOR_GRAY2BGR)


def animal(place, shade=40, axes=(11, 7), tail=False, visible=lambda time: True):
    def draw(frame, time):
        x, y = (round(value) for value in place(time))
        if visible(time):
            cv2.ellipse(frame, (x, y), axes, 0, 0, 360, shade, -1)
            if tail:
                cv2.line(frame, (x, y), (x - 45, y), shade, 2)

    draw.place = place
    return draw


def circling(progress=lambda time: time, centre=(110, 75), radius=45, **looks):
    def place(time):
        angle = 1.1 * progress(time)
        return centre[0] + radius * np.cos(angle), centre[1] + radius * np.sin(angle)

    return animal(place, **looks)


def hand(start, end):
    def draw(frame, time):
        if start < time < end:
            reach = round(45 * np.sin(np.pi * (time - start) / (end - start)))
            cv2.line(frame, (-30, 30), (reach - 12, 30), 50, 30)

    return draw
