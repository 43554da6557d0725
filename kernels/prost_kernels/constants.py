"""The fixed numbers that every backend shares. `formulas` says how they are used.

Those marked "x contrast" are differences of colour, in units of the frame's range, and shrink with
the scene's contrast. The scales of the network's inputs are in `formulas`: training fits to them.
"""

# Subspace
RUN = 4  # the sample consists of runs of this many cells, which share a cache line
ILLUMINATION = 4  # coordinates beside the subspace's: a gain for each channel, and an offset
RIDGE = 1e-5  # keeps the system definite
OFFSET_PRIOR = 1e-3  # in a plain scene, gain and offset cannot be told apart: prefer the gain
# The last frame's illumination counts as this share of the sample. It decides if objects hide all.
INERTIA = 3e-4
CLIPPED = 0.02  # a value this near to white may have been clipped, so the fit leaves it out
GATE = 4.0  # a residual whose square is this many variances has half its weight in the step
MAX_ANGLE = 0.78  # of one geodesic step, in radians
MAX_LEVEL = 64.0  # no cell's value is further from zero

# The illumination field: a smooth gain, bilinear between nodes
BLOCK = 8  # cells between its nodes
FIELD_ROWS = 4  # it is fitted on one row in this many
FIELD_SCALE = 0.06  # x contrast: the residual that halves a cell's weight
STIFFNESS = 0.08  # the smoothness prior's weight for each neighbour, where a block's data have 1
SLACK = 0.004  # the weight of a prior of zero, which decides behind large objects
KEEP = 0.97  # of the last field. Without decay, field and gains would cancel and drift on water
SWEEPS = 6  # of Jacobi's method, from the last frame's field

# Active tiles
TILE = 8  # cells each way
WAKE = 4.0  # the mean squared residual of 2x2 cells, in variances, that wakes the tiles near them
WAKE_CAP = 0.025  # x contrast: a larger standard deviation counts as this

# Learning
# These three weights fall from 1 to 0 between two values of the logit GUARD.
TRUST = (-1.8, 0.2)  # in the fit, which would otherwise explain an object as illumination
GUARD = (-0.8, 1.2)  # in the update of the mean
DOUBT = (1.2, 4.0)  # in that of unrest and covariance: later, so that weak false blobs are learned
STALE = 1.0  # the logit above which a still cell counts towards being taken in as a ghost
STALE_FRAMES = 8.0  # after so many, any logit above 0 will do
STILL_SHARE = 0.4  # of the residual: a smaller change leaves a cell still
STILL_NOISE = 0.03  # x contrast, summed over the channels, and added to that
CONFIRMED = 100.0  # frames of background after which a cell's mean counts as fully confirmed
DRIFT = 0.25  # x the learning rate: the fitted illumination passes into the mean, in all cells
DISTANCE_CAP = 10.0  # a larger squared Mahalanobis distance is learned as if it were this
UNREST_DOWN = 1.5  # steps down are this much larger than steps up: the 40% quantile
UNREST_LEAST = 1e-4
UNREST_SHARE = 0.25  # of the residual: with more unrest, a cell long in the mask learns again
UNREST_HELD = 4.0  # and its unrest is learned this much faster
SWING = 0.1  # x contrast: a cell with a larger standard deviation learns its mean in the mask too
SPREAD_CAP = 10.0  # x unrest: bounds the standard deviation, so that traffic does not become noise
HELD_DECAY = 0.8  # a frame, out of the mask; so a gap of one frame does not reset the count
TINY = 1e-14  # keeps what decays from becoming subnormal, which is slow

# Outlines
SNAP = 1.0  # how far a pixel's own colour can outweigh the interpolated mask
SNAP_EDGE = 0.15  # x contrast: the difference of object and background that halves that
SNAP_SLOPE = 2.0  # 1 would give that full weight only to a pixel exactly like one side
SNAP_MARGIN = 9.0  # a cell whose squared residual is this many times under a neighbour's is margin
DETAIL_STEPS = 255.0  # of `State.detail` in the frame's range
SHADED = -2.0  # the logit above which a cell is drawn as a shadow; it is background otherwise
SHADOW = 127  # in the mask, as from OpenCV's MOG2
