"""Finding a known view in a frame. Transforms are 3x3, from the view's cells to the frame's."""

from functools import cached_property
from statistics import median

import cv2
import numpy as np

BLOCKS = 10  # each way; one corner a block, so that an overlay or a busy object has few inliers
WINDOW = 8  # cells each way that are followed with a corner; OpenCV is fastest with 8
FAINT = 0.004  # of the range: weaker texture is not amplified, as it may be noise
TOLERANCE = 1.0  # cells by which a corner may miss a transform and still be an inlier
LEAST_INLIERS = 8  # chance gives a few
STILL = 0.5  # cells; the subspace and the network put up with less
SURE = 0.25  # of the corners: with fewer, an object or a wave may have been followed
WIDE = 0.3  # of the picture: motion over less is an object's, even if all else is blank
# What stays in place is a river's bank, and no overlay, if it has this many corners, this share of
# the picture's area, and reaches this far across it.
BANK_CORNERS, BANK_AREA, BANK_REACH = 12, 0.05, 0.75
IDENTITY = np.eye(3)


def normalised(cells: np.ndarray) -> np.ndarray:
    """(3, rows, columns) as a contrast-normalised uint8 image, the same in any illumination."""
    grey = cells[0] + cells[1] + cells[2]
    grey -= cv2.blur(grey, (3 * WINDOW - 1,) * 2)
    strength = cv2.blur(np.abs(grey), (3 * WINDOW - 1,) * 2) + 3 * FAINT
    return cv2.convertScaleAbs(np.maximum(grey / strength, -4), alpha=32, beta=128)


def inv(transform: np.ndarray) -> np.ndarray:
    return cv2.invert(transform)[1]  # a tenth of NumPy's time


def in_pixels(transform: np.ndarray, factor: int) -> np.ndarray:
    cells = np.array([[factor, 0, (factor - 1) / 2], [0, factor, (factor - 1) / 2], [0, 0, 1]])
    return cells @ transform @ inv(cells)


def moved(transform: np.ndarray, points: np.ndarray) -> np.ndarray:
    return cv2.perspectiveTransform(points[None], transform)[0]


def distance(first: np.ndarray, second: np.ndarray, shape: tuple[int, ...]) -> float:
    """How far apart two transforms put a corner of the picture, at most."""
    corners = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]]) * (shape[-1], shape[-2])
    return float(np.abs(moved(first, corners) - moved(second, corners)).max())


def warp(plane: np.ndarray, transform: np.ndarray, how: int = cv2.INTER_LINEAR) -> np.ndarray:
    """At each place, what ``plane`` has where ``transform`` points, or on its nearest edge."""
    size, flags, edge = plane.shape[1::-1], how | cv2.WARP_INVERSE_MAP, cv2.BORDER_REPLICATE
    if transform[2, :2].any():
        return cv2.warpPerspective(plane, transform, size, flags=flags, borderMode=edge)
    return cv2.warpAffine(
        plane, transform[:2] / transform[2, 2], size, flags=flags, borderMode=edge
    )


def reached(transform: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The cells that ``transform`` puts inside the picture."""
    ones, flags = np.ones(shape[-2:], np.uint8), cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(ones, transform, ones.shape[::-1], flags=flags) > 0


class Landmarks:
    """What a contrast-normalised image is recognised by."""

    def __init__(self, picture: np.ndarray) -> None:
        self.picture = picture

    @cached_property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The best corner of each block, and the contrast around it."""
        edge, picture, window = WINDOW // 2, self.picture, (WINDOW, WINDOW)
        height, width = ((side - WINDOW) // BLOCKS for side in picture.shape)
        if min(height, width) < 2:
            return np.zeros((0, 2), np.float32), np.zeros(0)
        quality = cv2.cornerMinEigenVal(picture, 5)[edge:, edge:]
        blocks = quality[: BLOCKS * height, : BLOCKS * width].reshape(BLOCKS, height, BLOCKS, width)
        y, x = np.divmod(blocks.swapaxes(1, 2).reshape(BLOCKS, BLOCKS, -1).argmax(2), width)
        y, x = np.mgrid[:BLOCKS, :BLOCKS] * [[[height]], [[width]]] + (y, x) + edge
        contrast = cv2.blur(cv2.absdiff(picture, cv2.blur(picture, window)), window)[y, x]
        return np.dstack([x, y]).astype(np.float32)[contrast > 2], contrast[contrast > 2]

    @cached_property
    def features(self) -> tuple[np.ndarray, np.ndarray | None]:
        if min(self.picture.shape) < 4 * WINDOW:
            return np.zeros((0, 2)), None
        orb = cv2.ORB.create(300, nlevels=4, edgeThreshold=WINDOW, patchSize=3 * WINDOW - 1)
        points, descriptions = orb.detectAndCompute(self.picture, None)
        return np.array([point.pt for point in points], np.float32), descriptions

    def follow(
        self, frame: "Landmarks", guess: np.ndarray, last: np.ndarray, resting: bool = False
    ) -> tuple[np.ndarray, float]:
        """The transform near ``guess``, or else ``last``, and the share of inliers."""
        corners, contrast = self.corners
        if len(corners) < LEAST_INLIERS:
            return last, 0
        found, followed, error = cv2.calcOpticalFlowPyrLK(
            self.picture,
            warp(frame.picture, guess),
            corners,
            corners.copy(),
            winSize=(WINDOW, WINDOW),
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 6, 0.05),
        )
        # Corners that an object hides, or that lie on water, have a large matching error.
        alike = np.where(followed, error, np.inf).ravel() < 0.7 * contrast
        if alike.sum() < LEAST_INLIERS:
            return last, 0
        points, found = corners[alike], moved(guess, found[alike])
        stayed = _misses(last, points, found) < STILL
        transform, inliers = _similarity(points[~stayed], found[~stayed], TOLERANCE)
        # The moving corners are the scene's if they span much more than the still ones, which are
        # then an overlay's. Otherwise they are an object's or a river's.
        enough = min(2 * _area(points[stayed]), 0.7 * _area(corners))
        moving = points[~stayed][inliers]
        if resting and _is_bank(points[stayed], moving, self.picture.shape):
            # A turn's perspective also leaves one side at rest, but one transform fits both.
            misses = _misses(_fit(points, found)[0], points, found)
            if np.percentile(misses, 90) > STILL / 2:
                return last, 1
        if _area(moving) > max(enough, resting * WIDE * self.picture.size):
            scene = ~stayed | (_misses(transform, points, found) < STILL)
            transform, inliers = _fit(points[scene], found[scene])
        else:
            transform, inliers = (last, stayed) if resting else _fit(points, found)
        share = inliers.sum() / len(corners)
        return transform if share > (SURE if resting else 0) else last, share

    def odds(self, frame: "Landmarks", transform: np.ndarray, rival: np.ndarray) -> float:
        """The area in which ``transform`` fits clearly better, over that in which ``rival`` does.

        The best corners can all lie in swaying trees or on drifting clouds.
        """
        ours, theirs = (
            cv2.blur(cv2.absdiff(warp(frame.picture, each), self.picture), (WINDOW, WINDOW))
            for each in (transform, rival)
        )
        better, worse = (
            np.count_nonzero(cv2.addWeighted(b, 0.8, a, -1, -1))
            for a, b in ((ours, theirs), (theirs, ours))
        )
        return float(better / (worse + 1))

    def deformation(self, frame: "Landmarks", transform: np.ndarray, rival: np.ndarray) -> float:
        """What ``transform`` leaves of the misfit that ``rival`` has, where it fits best.

        A camera moves the picture as a whole. Waves change their shape as they drift.
        """
        known, window = _fine_texture(self.picture), (2 * WINDOW - 1,) * 2
        strength, misfits = cv2.blur(known * known, window)[::2, ::2], []
        textured = strength >= np.median(strength) / 2
        for each in transform, rival:
            seen = _fine_texture(warp(frame.picture, each))
            apart, power = (cv2.blur(a * a, window)[::2, ::2] for a in (seen - known, seen))
            misfits.append((apart / (power + strength + 1e-3))[textured])
        return float(np.percentile(misfits[0], 25) / (np.median(misfits[1]) + 1e-3))

    def search(self, frame: "Landmarks") -> np.ndarray | None:
        """A guess at the transform after a jump of any size, from matching ORB features."""
        (points, ours), (found, theirs) = self.features, frame.features
        if ours is None or theirs is None:
            return None
        matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(ours, theirs)
        pairs = np.array([(match.queryIdx, match.trainIdx) for match in matches])
        guess, inliers = _similarity(points[pairs[:, 0]], found[pairs[:, 1]], 2 * TOLERANCE)
        return guess if inliers.any() else None


def _fine_texture(picture: np.ndarray) -> np.ndarray:
    smooth = cv2.GaussianBlur(picture.astype(np.float32), (0, 0), 0.8)  # against noise
    return smooth - cv2.blur(smooth, (WINDOW - 1,) * 2)


def _is_bank(still: np.ndarray, moving: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether the still corners fill a band across the picture, with none that move among them."""
    if len(still) < BANK_CORNERS or _area(still) < BANK_AREA * shape[0] * shape[1]:
        return False
    hull = cv2.convexHull(still)
    among = sum(cv2.pointPolygonTest(hull, point, False) > 0 for point in moving.tolist())
    return among < len(still) / 4 and (np.ptp(still, axis=0) / shape[::-1]).max() > BANK_REACH


def _fit(points: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The transform that most of the pairs agree on, and which those are."""
    transform, inliers = _similarity(points, found, TOLERANCE)
    if inliers.any() and len(points) >= 3 * LEAST_INLIERS:
        # Take a homography only if clearly better: a needless one distorts the picture's corners.
        plain = median(_misses(transform, points, found))
        if plain > TOLERANCE / 5:
            full, agree = cv2.findHomography(points, found, cv2.RANSAC, TOLERANCE, maxIters=30)
            sane = full is not None and np.abs(full[2, :2]) @ points.max(axis=0) < 0.5
            if sane and median(_misses(full, points, found)) < 0.7 * plain:
                return full, agree.ravel() > 0
    return transform, inliers


def _similarity(
    points: np.ndarray, found: np.ndarray, miss: float
) -> tuple[np.ndarray, np.ndarray]:
    if len(points) >= LEAST_INLIERS:
        fit, inliers = cv2.estimateAffinePartial2D(points, found, None, cv2.RANSAC, miss, 500)
        if fit is not None and inliers.sum() >= LEAST_INLIERS and 0.3 < np.hypot(*fit[0, :2]) < 3:
            return np.vstack([fit, IDENTITY[2]]), inliers.ravel() > 0
    return IDENTITY, np.zeros(len(points), bool)


def _misses(transform: np.ndarray, points: np.ndarray, found: np.ndarray) -> np.ndarray:
    return np.hypot(*(moved(transform, points) - found).T)


def _area(points: np.ndarray) -> float:
    return cv2.contourArea(cv2.convexHull(points)) if len(points) >= LEAST_INLIERS / 2 else 0
