import threading

import numpy as np

from prost.labels.queues import QUEUE_CROPS, Queued


def crop(level):
    return np.full((2, 2, 3), level, np.uint8)


def test_the_queue_is_bounded_and_what_an_event_waits_for_comes_first():
    busy, go, order = threading.Event(), threading.Event(), []

    def detector(image):
        busy.set()
        go.wait(60)
        order.append(int(image[0, 0, 0]))
        return "cat"

    queue = Queued(detector, print)
    queue.ask(crop(0), urgent=False)
    assert busy.wait(60)
    others = [queue.ask(crop(level), urgent=False) for level in range(1, 50)]
    urgent = queue.ask(crop(99), urgent=True)
    waiting = [each for each in others if not each.done()]
    assert len(waiting) == QUEUE_CROPS - 1 and all(a.cancelled() for a in others[len(waiting) :])
    go.set()
    assert urgent.result(60)[0].label == waiting[-1].result(60)[0].label == "cat"
    assert order == [0, 99, *range(1, QUEUE_CROPS)]
    queue.close()


def test_it_goes_on_after_a_close_as_when_a_camera_is_armed_again():
    queue = Queued(lambda image: "cat", print)
    for _ in range(20):
        assert queue.ask(crop(0), urgent=True).result(60)[0].label == "cat"
        queue.close()


def test_a_spell_of_failures_is_reported_once_and_so_is_its_end():
    reports = []
    queue = Queued(lambda image: "cat" if 1 / int(image[0, 0, 0]) else None, reports.append)
    answers = [queue.ask(crop(level), urgent=True).result(60) for level in (1, 0, 0, 1, 1)]
    assert [bool(each) for each in answers] == [True, False, False, True, True]
    assert [type(each) for each in reports] == [ZeroDivisionError, type(None)]
    queue.close()
