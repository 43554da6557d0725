"""Cameras on this machine, through OpenCV."""

import errno
import os
import struct
import sys
from collections.abc import Generator
from time import monotonic

import cv2

from prost.video.realtime import FeedError, Picture

_BUSY = "the camera is busy. Close the other program that uses it."
_VIDIOC_QUERYCAP = 0x80685600
_CAN_CAPTURE = 0x1 | 0x1000  # V4L2_CAP_VIDEO_CAPTURE, and its multi-planar kind
_RAW_SENSOR = 0x20000000  # V4L2_CAP_IO_MC: it gives nothing until libcamera has set it up
_RASPBERRY_PI_DRIVERS = (b"unicam", b"rp1-cfe", b"bcm2835-isp", b"pispbe")
_NEEDS_LIBCAMERA = (
    "this camera needs libcamera, as those of a Raspberry Pi do. Pipe it in: "
    "rpicam-vid -t 0 -n --codec mjpeg -o - | prost live -"
)


def ask_permission(camera: int | str) -> None:
    """Call this on the main thread: macOS shows its question only for a camera opened there."""
    if sys.platform == "darwin":
        cv2.VideoCapture(camera, cv2.CAP_ANY).release()


def read_camera(
    camera: int | str, size: tuple[int, int] | None, rate: float | None
) -> Generator[Picture, None, None]:
    """The pictures of a camera, given by its index or device, at the nearest mode that it has."""
    api = cv2.CAP_ANY
    device = f"/dev/video{camera}" if isinstance(camera, int) else camera
    if sys.platform == "linux":
        # OpenCV never says why it cannot open a camera, so the device is asked first.
        _check_device(device)
        api = cv2.CAP_V4L2
    capture = cv2.VideoCapture(camera, api)
    try:
        if size is not None:
            # USB 2 carries large frames at the full rate only when they are compressed.
            capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])
        if rate is not None:
            capture.set(cv2.CAP_PROP_FPS, rate)
        delivered, image = capture.read()
        if not delivered:
            raise FeedError(_why_silent(device, opened=capture.isOpened()))
        while delivered:
            yield Picture(image, monotonic())
            delivered, image = capture.read()
        raise FeedError("the camera has stopped. Check its cable.")
    finally:
        capture.release()


def _why_silent(device: str, *, opened: bool) -> str:
    if sys.platform == "linux" and _needs_libcamera(device):
        return _NEEDS_LIBCAMERA
    if opened or sys.platform == "linux":  # there it is known to exist and to be allowed
        return _BUSY
    return (
        "there is no such camera, or access to it is forbidden. Try another index, and allow "
        "the camera for your terminal in the system's privacy settings. If the system has just "
        "asked you, allow it and start again."
    )


def _check_device(device: str) -> None:
    try:
        if _capabilities(device) & _CAN_CAPTURE:
            return
    except PermissionError:
        raise FeedError(
            f"permission to use {device} is denied. Add your user to the group 'video' and log in "
            "again."
        ) from None
    except OSError as error:
        if error.errno == errno.EBUSY:
            raise FeedError(_BUSY) from None
        if error.errno in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
            raise FeedError(
                f"no such camera: {device} is missing. Plug it in, or try another index."
            ) from None
    if _needs_libcamera(device):
        raise FeedError(_NEEDS_LIBCAMERA)
    raise FeedError(f"{device} is not a camera that gives pictures. Try another index.")


def _needs_libcamera(device: str) -> bool:
    try:
        by_driver = _describe(device).startswith(_RASPBERRY_PI_DRIVERS)
        return by_driver or bool(_capabilities(device) & _RAW_SENSOR)
    except OSError:
        return False


def _capabilities(device: str) -> int:
    of_hardware, of_this_device = struct.unpack_from("II", _describe(device), 84)
    return int(of_this_device or of_hardware)


def _describe(device: str) -> bytes:
    """Its ``struct v4l2_capability``, which starts with the driver's name."""
    import fcntl

    descriptor = os.open(device, os.O_RDWR | os.O_NONBLOCK)
    try:
        return fcntl.ioctl(descriptor, _VIDIOC_QUERYCAP, bytes(104))
    finally:
        os.close(descriptor)
