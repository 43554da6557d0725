"""What is computed for each cell, written once as plain arithmetic on one cell's numbers.

A backend runs these on its own kind of value, through `bound`: Numba's vectors, Triton's blocks
or PyTorch's planes. So they use only + - * /, ``abs``, ``max`` and ``min`` of two, ``log``,
``sqrt`` and ``pow``, and no ``if``. A comparison may only be multiplied onto a number.

``f``, ``b`` and ``r`` are the three channels of the frame, the background and the residual, and
``t`` is the frame's tuning. A change to an input of the network calls for new weights.
"""

from collections.abc import Callable
from math import log, sqrt
from types import FunctionType, ModuleType
from typing import Any, TypeAlias

from prost_kernels import constants as k
from prost_kernels.records import Tuning

Value: TypeAlias = Any
Values: TypeAlias = Any  # a tuple of them


def bound(compiled: Callable[[Any], Any], **operations: Any) -> ModuleType:
    """All formulas, each passed through ``compiled``, with these in place of the built-ins."""
    module = ModuleType(__name__)  # the only kind of holder that both compilers look into
    scope = vars(module)
    scope |= globals() | operations
    for name, formula in globals().items():
        if getattr(formula, "__module__", None) == __name__ and formula is not bound:
            scope[name] = compiled(FunctionType(formula.__code__, scope))
    return module


def clipped(x: Value, low: Value, high: Value) -> Value:
    return min(max(x, low), high)


def squashed(x: Value, scale: Value) -> Value:
    return 2.0 * x / (abs(x) + scale)


def difference(a: Values, b: Values) -> Values:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def dot(a: Values, b: Values) -> Value:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def grey(a: Values) -> Value:
    return (a[0] + a[1] + a[2]) * (1 / 3)


def length(a: Values) -> Value:
    return abs(a[0]) + abs(a[1]) + abs(a[2])


# The subspace tracker


def field_terms(
    f: Values, mean: Values, gains: Values, field: Value, free: Value, t: Tuning
) -> Values:
    """A cell's weight in its node of the illumination field, and its pull on that node."""
    level = mean[0] * (1.0 + gains[0]) + mean[1] * (1.0 + gains[1]) + mean[2] * (1.0 + gains[2])
    residual = f[0] + f[1] + f[2] - 3.0 * gains[3] - level * (1.0 + field)
    brightest = max(max(max(f[0], f[1]), max(f[2], mean[0])), max(mean[1], mean[2]))
    scale, unit = 3 * k.FIELD_SCALE * t.contrast, 3 * k.BLOCK * (abs(t.brightness) + 0.02)
    trust = free * (brightest < t.white - k.CLIPPED) * level * (k.FIELD_ROWS * scale * scale)
    trust = trust / ((scale * scale + residual * residual) * (unit * unit))
    return trust * level, trust * residual


def sample_weight(frame: Value, mean: Value, free: Value, t: Tuning) -> Value:
    """Of one channel in the fit. What may have been clipped says nothing of the illumination."""
    return max(free * (max(mean, frame) < t.white - k.CLIPPED), t.foreground_weight)


def robust_weight(residual: Value, t: Tuning) -> Value:
    """Of the smoothed lp loss in reweighted least squares; 1 for a residual of zero."""
    return pow(residual * residual * (1.0 / t.mu) + 1.0, 0.5 * t.p - 1.0)


def background(frame: Value, mean: Value, gain: Value, rest: Value, t: Tuning) -> Value:
    """One channel. A clipped mean may really be brighter, so it may stay white in less light."""
    fitted = gain * mean + rest
    fitted = fitted + max(frame - fitted, 0.0) * (mean > t.white - k.CLIPPED)
    return clipped(fitted, t.black, t.white)


def curvature(residual: Value, variance: Value, free: Value, t: Tuning) -> Value:
    """Of the loss's quadratic bound in one channel. Times the residual, it is the gradient.

    An object that has just arrived is not in ``free`` yet, so outliers are gated as well.
    """
    square, usual = residual * residual, k.GATE * (variance + t.least_variance)
    weight = max(free, t.foreground_weight) * t.p * pow(square + t.mu, 0.5 * t.p - 1.0)
    return weight * (usual / (usual + square))


# Active tiles


def activity(r: Values, trace: Value, probability: Value, t: Tuning) -> Value:
    """A square of 2x2 cells whose sum is over 1 wakes the tiles around it.

    The variance is capped so that waves and leaves stay active: the network must see that they
    surround a blob to tell it from an object.
    """
    most = k.WAKE_CAP * t.contrast
    usual = min(trace, 3.0 * most * most) + 3.0 * t.floor * t.floor
    return dot(r, r) / (usual * (4 * k.WAKE)) + 2.0 * (probability > 0.5)


# The network's inputs, in their order. Each is scaled to about +-2.


def distance(r: Values, c: Values, t: Tuning) -> Value:
    """The squared Mahalanobis length under the covariance ``c``, with the floor added to that.

    It uses elimination, which unlike the adjugate survives float32 when the channels are equal.
    """
    least = t.floor * t.floor
    first = 1.0 / (c[0] + least)
    l1, l2 = c[1] * first, c[2] * first
    second, cross = 1.0 / max(c[3] + least - l1 * c[1], least), c[4] - l1 * c[2]
    l3, z1 = cross * second, r[1] - l1 * r[0]
    z2 = r[2] - l2 * r[0] - l3 * z1
    third = max(c[5] + least - l2 * c[2] - l3 * cross, least)
    return r[0] * r[0] * first + z1 * z1 * second + z2 * z2 / third


def surprise(distance: Value) -> Value:
    return 0.5 * log(1.0 + 0.25 * distance)


def brightness(colour: Values, t: Tuning) -> Value:
    """The grey level, kept above zero so that it can be divided by."""
    return max(grey(colour), 0.0) + 0.04 * t.contrast


def texture_inputs(seen: Value, expected: Value, both: Value, gain: Value, t: Tuning) -> Values:
    """From the sums of the squared gradients of the frame, of the background, and their product."""
    faint = 3 * 0.015**2 * t.contrast * t.contrast
    return (
        # Twice the likeness: the background's texture shows in a shadow or in other light.
        4.0 * both * gain / (seen + (expected * gain + faint) * gain),
        # An object's outline is in the frame, and a ghost's in the model.
        2.0 * (seen - expected) / (seen + expected + 4.0 * faint),
    )


def colour_inputs(f: Values, b: Values, t: Tuning) -> Values:
    r, c, lit = difference(f, b), t.contrast, brightness(f, t)
    gain = lit / brightness(b, t)
    return (
        squashed(grey(r), 0.1 * c),
        squashed(abs(r[0] - r[2]) + abs(r[1] + r[1] - r[0] - r[2]), 0.1 * c),
        1.2 * log(gain),
        # The change of hue, of which a shadow has little
        squashed(f[0] - f[2] - gain * (b[0] - b[2]), 0.15 * lit),
        squashed(f[1] - grey(f) - gain * (b[1] - grey(b)), 0.05 * lit),
        # In the logarithm, a black tyre differs from the shadow that it stands in.
        1.2 * log(lit * (1.0 / (abs(t.brightness) + 0.04 * c))),
        # The background's saturation: on grey ground, an unchanged hue proves little.
        squashed(abs(b[0] - b[1]) + abs(b[2] - b[1]), 0.04 * c),
    )


def history_inputs(
    r: Values, recent: Values, trace: Value, unrest: Value, history: Values, t: Tuning
) -> Values:
    """``history`` are the state's ``probability``, ``confirmed`` and ``held``."""
    c, noise = t.contrast, 5.0 * abs(unrest) + t.floor
    return (
        0.4 * log((trace + 3.0 * t.floor * t.floor) * (1.0 / (3 * 0.02**2 * c * c))),
        squashed(length(difference(r, recent)), 0.15 * c),
        0.8 + 0.5 * log(abs(unrest) * (100.0 / c) + 0.05),
        history[0],
        1.0 - sqrt(abs(history[1]) * (1 / k.CONFIRMED)),
        squashed(history[2], 30.0),
        # In units of the noise a faint object stands out. Unlike rain, it did so before too.
        squashed(grey(r), noise),
        squashed(grey(recent), noise),
    )


def report_terms(
    f: Values, b: Values, mean: Values, masked: Value, free: Value, likeness: Value
) -> Values:
    """A cell's share of each entry of `Report`."""
    level, clear, shift = grey(b), free * (1.0 - masked), difference(b, mean)
    noise = clear * abs(f[1] - b[1])
    return masked, likeness, shift[0], shift[1], shift[2], level, level * level, noise, clear


# The update


def faded(logit: Value, start: float, end: float) -> Value:
    return clipped((end - logit) * (1.0 / (end - start)), 0.0, 1.0)


def next_free(guard: Value, shadow: Value, opened: Value) -> Value:
    return opened * faded(guard, k.TRUST[0], k.TRUST[1]) * (shadow <= 0.0)


def next_recent(r: Values, recent: Values, taken: Value) -> Values:
    half = 0.5 * (1.0 - taken)  # a cell that is taken into the mean has no residual any more
    return (
        half * (r[0] + recent[0]) + k.TINY,
        half * (r[1] + recent[1]) + k.TINY,
        half * (r[2] + recent[2]) + k.TINY,
    )


def next_counters(
    r: Values,
    recent: Values,
    counters: Values,
    outputs: Values,
    opened: Value,
    active: Value,
    t: Tuning,
) -> Values:
    """``held``, ``still`` and ``confirmed``, and whether the cell is taken into the mean whole.

    That happens to a ghost, and to what has been held for too long. ``outputs`` are the
    probability of foreground, and the logits GUARD and STALE.
    """
    pace = t.pace * (active + (1.0 - active) * t.stride)
    fading = max(counters[0] * k.HELD_DECAY - 0.1, 0.0)
    held = opened * (fading + (counters[0] + pace - fading) * (outputs[0] > 0.5))
    moved, least = length(difference(r, recent)), k.STILL_NOISE * t.contrast
    still = (counters[1] + 1.0) * (moved < k.STILL_SHARE * length(r) + least)
    # With hysteresis, or at a high frame rate one doubtful frame would restart the count.
    still = still * (outputs[2] > k.STALE * (counters[1] < k.STALE_FRAMES))
    taken = max(opened * (still >= t.ghost_wait), opened * (held >= t.hold))
    clear = opened * faded(outputs[1], k.GUARD[0], k.GUARD[1]) * (still < 1.0)
    confirmed, kept = min(counters[2] + pace * clear, k.CONFIRMED), 1.0 - taken
    return held * kept, still * kept * opened, confirmed * kept, taken


def next_unrest(
    r: Values, recent: Values, unrest: Value, held: Value, guard: Value, opened: Value, t: Tuning
) -> Value:
    way = (1.0 + k.UNREST_DOWN) * (length(difference(r, recent)) > 3.0 * unrest) - k.UNREST_DOWN
    weight = max(opened * faded(guard, k.DOUBT[0], k.DOUBT[1]), k.UNREST_HELD * (held > t.patience))
    return max(unrest * (1.0 + max(way * weight * t.unrest_rate, -0.5)), k.UNREST_LEAST)


def rates(
    r: Values,
    distance: Value,
    trace: Value,
    unrest: Value,
    held: Value,
    guard: Value,
    opened: Value,
    taken: Value,
    t: Tuning,
) -> Values:
    """The residual's share in the mean, the old covariance's in the new, and the residual's.

    Cells learn away from objects. In the mask they learn once they have long been restless.
    """
    restless = 1.0 * (held > t.patience) * (3.0 * unrest > k.UNREST_SHARE * length(r))
    capped, swing = k.DISTANCE_CAP / max(distance, k.DISTANCE_CAP), k.SWING * t.contrast
    # Cells of high variance learn in the mask too, or a swaying twig would drop out of the mean.
    swings = opened * capped * (trace > 3.0 * swing * swing)
    pull = max(max(opened * faded(guard, k.GUARD[0], k.GUARD[1]), restless), swings)
    rate = max(opened * faded(guard, k.DOUBT[0], k.DOUBT[1]), restless) * t.rate
    most, kept = 3 * k.SPREAD_CAP**2 * unrest * unrest, 1.0 - taken
    keep = (1.0 - rate) * most / max(trace, most)
    return pull * t.rate * sqrt(capped) * kept + taken, keep, rate * capped * kept


def next_mean(
    mean: Value, background: Value, residual: Value, gain: Value, pull: Value, t: Tuning
) -> Value:
    """One channel. The residual is in the frame's illumination, which ``gain`` takes out."""
    return mean + pull * residual / max(gain, 0.25) + k.DRIFT * t.rate * (background - mean)


def next_covariance(entry: Value, product: Value, rates: Values) -> Value:
    return rates[1] * entry + rates[2] * product + k.TINY


# The mask


def shifted(probability: Value, t: Tuning) -> Value:
    """With the odds that ``sensitivity`` asks for. Nothing that is learned depends on it."""
    return probability * t.odds / (probability * t.odds + (1.0 - probability))


def snap(own: Values, inner: Values, outer: Values, peak: Value, t: Tuning) -> Value:
    """What a pixel on an outline adds to its probability: more if it resembles the inside.

    The arguments are residuals: its own, those of the cells inside and outside the outline, and
    the largest square of one within a cell of those.
    """
    way, edge = difference(inner, outer), k.SNAP_EDGE * t.contrast
    gap = dot(way, way)
    lean = (2.0 * dot(way, own) - dot(way, inner) - dot(way, outer)) * (1.0 / (gap + 1e-12))
    # The network adds a margin to small objects. There, the inner cell is no sample of the object.
    margin = 1.0 * (peak > k.SNAP_MARGIN * dot(inner, inner))
    lean = lean + margin * (2.0 * sqrt(dot(own, own) * (1.0 / (peak + 1e-12))) - 1.0 - lean)
    gap = gap + margin * (peak - gap)
    return k.SNAP * gap / (gap + edge * edge) * clipped(k.SNAP_SLOPE * lean, -1.0, 1.0)
