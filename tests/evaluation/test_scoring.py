from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from prost.evaluation.scoring import LABELS, METRICS, Counts, average, count

masks = arrays(np.uint8, (6, 7), elements=st.sampled_from([0, 1, 127, 254, 255]), fill=st.nothing())
label_images = arrays(np.uint8, (6, 7), elements=st.sampled_from([*LABELS, 51]), fill=st.nothing())
counts = st.builds(Counts, *[st.integers(0, 10**11)] * 4)


@given(masks, label_images)
def test_counts_follow_the_rules_pixel_by_pixel(mask, labels):
    tp = fp = fn = tn = shadow_errors = shadow_pixels = 0
    for value, label in zip(mask.ravel().tolist(), labels.ravel().tolist(), strict=True):
        if label not in (85, 170):
            tp += value == 255 and label == 255
            fp += value == 255 and label != 255
            fn += value != 255 and label == 255
            tn += value != 255 and label != 255
            shadow_errors += value == 255 and label == 50
            shadow_pixels += label == 50
    assert astuple(count(mask, labels)) == (tp, fp, fn, tn, shadow_errors, shadow_pixels)


@given(masks, label_images, st.integers(0, 6))
def test_the_counts_of_parts_add_up_to_the_whole(mask, labels, row):
    assert count(mask[:row], labels[:row]) + count(mask[row:], labels[row:]) == count(mask, labels)


@given(counts)
def test_metrics_are_in_range_and_agree_with_each_other(counts):
    metrics = counts.metrics()
    assert tuple(metrics) == METRICS
    for name, value in metrics.items():
        assert value is None or 0 <= value <= (100 if name == "pwc" else 1)
    if counts.tp:
        precision, recall = metrics["precision"], metrics["recall"]
        assert metrics["f_measure"] == pytest.approx(2 * precision * recall / (precision + recall))
        assert recall + metrics["fnr"] == pytest.approx(1)
    if counts.tn:
        assert metrics["specificity"] + metrics["fpr"] == pytest.approx(1)


def test_a_worked_example():
    assert Counts(30, 10, 20, 940, 4, 16).metrics() == pytest.approx(
        {
            "recall": 0.6,
            "specificity": 94 / 95,
            "fpr": 1 / 95,
            "fnr": 0.4,
            "pwc": 3,
            "f_measure": 2 / 3,
            "precision": 0.75,
            "shadow_fpr": 0.25,
        }
    )


def test_a_zero_denominator_gives_no_value():
    assert set(Counts().metrics().values()) == {None}
    blind = Counts(fn=5, tn=5).metrics()
    assert (blind["precision"], blind["f_measure"]) == (None, 0)


def test_a_mean_is_of_metrics_not_of_counts_and_leaves_out_undefined_ones():
    rows = [Counts(tp=1000).metrics(), Counts(tp=1, fn=2).metrics(), Counts(tn=9).metrics()]
    assert average(rows)["f_measure"] == 0.75
    assert average(rows)["shadow_fpr"] is None
