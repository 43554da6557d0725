import socket
import struct
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from prost.errors import InputError
from prost.video import open_source
from tests.video.clips import moving_square, packet_places, read_all, write_video

FORMATS = {
    "a.mp4": {"muxer": {"movflags": "+faststart"}},
    "fragments.mp4": {"muxer": {"movflags": "frag_keyframe+empty_moov"}},
    "a.mkv": {},
    "live.mkv": {"muxer": {"live": "1"}},
    "a.flv": {},
    "a.ts": {},
    "h264.avi": {},
    "mjpeg.avi": {"codec": "mjpeg", "pixels": "yuvj420p"},
    "hevc.mp4": {"codec": "libx265", "muxer": {"movflags": "+faststart"}},
    "a.webm": {"codec": "libvpx"},
    "a.gif": {"codec": "gif", "pixels": "rgb8"},
    "a.mpg": {"codec": "mpeg2video"},
    "a.h264": {},
    "a.hevc": {"codec": "libx265"},
}
WITH_SIZES = list(FORMATS)[:10]


def busy(count=50):
    """Frames that are all large when encoded."""
    return list(np.random.default_rng(0).integers(0, 255, (count, 48, 64, 3), np.uint8))


def resize_to(size, path):
    path.write_bytes(path.read_bytes()[:size])


@pytest.mark.parametrize("name", FORMATS)
def test_sound_file_gives_every_frame_at_its_time(tmp_path, name):
    frames, source = read_all(write_video(tmp_path / name, **FORMATS[name]))
    assert [frame.index for frame in frames] == list(range(30))
    assert [frame.time for frame in frames] == pytest.approx(np.arange(30) / 25)
    assert [frame.duration for frame in frames] == pytest.approx([0.04] * 30)
    assert np.abs(frames[20].image.astype(int) - moving_square()[20]).mean() < 20
    assert (source.warnings, source.damaged) == ([], False)


@pytest.mark.parametrize("name", ["a.mp4", "a.ts", "a.h264"])
def test_ntsc_rate_is_not_rounded(tmp_path, name):
    frames, source = read_all(write_video(tmp_path / name, rate=Fraction(30000, 1001)))
    assert source.frame_rate == pytest.approx(29.97, abs=1e-3)
    assert frames[-1].time == pytest.approx(29 * 1001 / 30000)


def test_given_rate_is_only_for_input_without_times(tmp_path):
    assert read_all(write_video(tmp_path / "a.h264"), frame_rate=10)[0][10].time == pytest.approx(1)
    assert read_all(write_video(tmp_path / "a.mp4"), frame_rate=10)[0][10].time == pytest.approx(
        0.4
    )


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
def test_uneven_times_with_a_late_start(tmp_path, name):
    times = np.array([0, 0.04, 0.08, 0.5, 0.52, 0.6, 3, 3.04])
    frames, source = read_all(write_video(tmp_path / name, moving_square(8), times=100 + times))
    assert [frame.time for frame in frames] == pytest.approx(times)
    assert not source.damaged


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_picture_is_upright(tmp_path, degrees, mirror):
    image = np.zeros((48, 64, 3), np.uint8)
    image[:16, :32] = 255

    # The track's matrix, which turns anticlockwise. An older PyAV cannot write one.
    path = write_video(tmp_path / "a.mp4", [image] * 2)
    data, angle, flip = bytearray(path.read_bytes()), np.radians(degrees), -1 if mirror else 1
    cos, sin = round(65536 * np.cos(angle)), round(65536 * np.sin(angle))
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, flip * cos, -sin, 0, flip * sin, cos)
    path.write_bytes(data)
    frames, _ = read_all(path)
    shown = np.rot90(image, degrees // 90)
    assert np.array_equal(frames[1].image > 127, (shown[:, ::-1] if mirror else shown) > 127)


def test_other_tracks_are_passed_over(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        sound = container.add_stream("pcm_s16le", rate=8000, layout="mono")
        tracks = [container.add_stream("mjpeg", rate=25) for _ in range(2)]
        for track, size in zip(tracks, (16, 64), strict=True):
            encoder = track.codec_context
            encoder.width, encoder.height, encoder.pix_fmt = size, size, "yuvj420p"
        silence = av.AudioFrame.from_ndarray(np.zeros((1, 40000), np.int16), layout="mono")
        silence.sample_rate = 8000
        container.mux(sound.encode(silence))  # far longer than the video
        for image in moving_square(5):
            for track in tracks:
                container.mux(track.encode(av.VideoFrame.from_ndarray(image, format="bgr24")))
    frames, source = read_all(tmp_path / "a.mkv")
    assert (len(frames), source.frame_shape, source.warnings) == (5, (64, 64, 3), [])


def test_cover_art_is_not_a_video(tmp_path):
    def as_cover(container, stream):
        stream.disposition = av.stream.Disposition.attached_pic.value
        container.add_stream("flac", rate=8000)

    path = tmp_path / "song.flac"
    write_video(path, moving_square(1), codec="png", pixels="rgb24", prepare=as_cover)
    with pytest.raises(InputError, match="no video track"):
        open_source(path)


@pytest.mark.parametrize("claimed", [0, 7, 5000])
def test_wrong_frame_count_in_the_header(tmp_path, claimed):
    path = write_video(tmp_path / "a.avi", **FORMATS["mjpeg.avi"])
    data = bytearray(path.read_bytes())
    for place in (data.find(b"avih") + 24, data.find(b"strh") + 40):
        assert data[place] == 30
        data[place : place + 4] = claimed.to_bytes(4, "little")
    path.write_bytes(data)
    frames, source = read_all(path)
    assert (len(frames), source.damaged) == (30, False)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "mjpeg.avi"])
def test_appended_data_is_no_damage(tmp_path, name):
    path = write_video(tmp_path / name, **FORMATS[name])
    path.write_bytes(path.read_bytes() + b"camera's own trailer" * 20)
    frames, source = read_all(path)
    assert (len(frames), source.warnings) == (30, [])


def test_metadata_in_a_legacy_encoding(tmp_path):
    path = write_video(tmp_path / "a.avi", prepare=lambda c, _: c.metadata.update(title="Tuer"))
    path.write_bytes(path.read_bytes().replace(b"Tuer", b"T\xfc\xfcr"))
    assert len(read_all(path)[0]) == 30


@pytest.mark.parametrize("name", [*WITH_SIZES, "a.gif"])
def test_cut_off_file_gives_what_is_there(tmp_path, name):
    path = write_video(tmp_path / name, busy(), **FORMATS[name])
    position, size = packet_places(path)[30]
    resize_to(position + size // 2, path)
    frames, source = read_all(path)
    assert len(frames) in (30, 31)
    assert source.damaged
    assert f"cut off after frame {len(frames)} " in source.warnings[-1]


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "mjpeg.avi"])
def test_cut_between_two_frames_is_noticed(tmp_path, name):
    path = write_video(tmp_path / name, busy(), **FORMATS[name])
    resize_to(packet_places(path)[30][0], path)
    assert read_all(path)[1].damaged


def test_mp4_without_its_index(tmp_path):
    path = write_video(tmp_path / "a.mp4", busy())
    resize_to(path.stat().st_size // 2, path)
    with pytest.raises(InputError, match="no usable index"):
        open_source(path)


@pytest.mark.parametrize("name", WITH_SIZES)
def test_damage_in_the_middle_is_skipped_and_located(tmp_path, name):
    path = write_video(tmp_path / name, busy(), **FORMATS[name])
    places = packet_places(path)
    start, end = places[22][0] + 20, places[25][0] + 20
    data = path.read_bytes()
    path.write_bytes(data[:start] + bytes(end - start) + data[end:])
    frames, source = read_all(path)
    assert 40 <= len(frames) < 50
    assert frames[-1].time == pytest.approx(49 / 25)
    assert source.damaged
    assert abs(int(source.warnings[0].partition("near frame ")[2].split()[0]) - 23) <= 5


def test_damage_in_the_last_frame_is_noticed(tmp_path):
    path = write_video(tmp_path / "a.mp4", busy())
    data, (position, _) = path.read_bytes(), packet_places(path)[-1]
    path.write_bytes(data[:position] + b"\xff" * 8 + data[position + 8 :])
    assert read_all(path)[1].damaged


def test_stream_joined_between_key_frames_is_not_damaged(tmp_path):
    path = write_video(tmp_path / "a.ts", busy(), codec="mpeg2video")
    path.write_bytes(path.read_bytes()[packet_places(path)[4][0] :])
    frames, source = read_all(path)
    assert (len(frames) >= 40, frames[0].time, source.damaged) == (True, 0, False)


def test_size_and_clock_change_mid_file(tmp_path):
    path = write_video(tmp_path / "a.ts")
    second = write_video(tmp_path / "b.ts", moving_square(20, 96, 80))
    path.write_bytes(path.read_bytes() + second.read_bytes())
    frames, source = read_all(path)
    assert {frame.image.shape for frame in frames} == {(48, 64, 3)}
    assert [frame.time for frame in frames] == pytest.approx(np.arange(50) / 25)
    assert "96x80 at frame 31" in " ".join(source.warnings)


@pytest.mark.parametrize(
    ("pixels", "given", "shape", "dtype"),
    [
        ("gray", "gray", (5, 7), np.uint8),
        ("gray16le", "gray16le", (5, 7), np.uint16),
        ("gbrp16le", "rgb48le", (5, 7, 3), np.uint16),
        ("bgra", "bgra", (5, 7, 4), np.uint8),
    ],
)
def test_lossless_video_keeps_its_values(tmp_path, pixels, given, shape, dtype):
    base = 29000 if dtype == np.uint16 else 0
    image = (base + np.random.default_rng(0).integers(0, 200, shape)).astype(dtype)
    path = write_video(tmp_path / "a.mkv", [image] * 2, codec="ffv1", pixels=pixels, given=given)
    read = read_all(path)[0][1].image
    assert read.dtype == dtype
    expected = image[..., ::-1] if given == "rgb48le" else image
    assert np.array_equal(read, expected[..., :3] if image.ndim == 3 else image)


def test_ten_bits_fill_the_sixteen_bit_range(tmp_path):
    image = np.full((48, 64, 3), (40, 128, 220), np.uint8)
    read = read_all(write_video(tmp_path / "a.mp4", [image], pixels="yuv420p10le"))[0][0].image
    assert read[9, 9] / 257 == pytest.approx((40, 128, 220), abs=4)


def test_oversized_frames_are_refused_by_the_header(tmp_path):
    (tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W16000 H16000 F25:1 C420\nFRAME\n" + bytes(99))
    with pytest.raises(InputError, match="8192x8192"):
        open_source(tmp_path / "a.y4m")


@pytest.mark.parametrize("name", ["a.mp4", "a.txt", "a.nfo", "a.bin", "a.h264", "a.mjpeg", "a"])
def test_text_is_not_a_video(tmp_path, name):
    (tmp_path / name).write_text("Not a video, only some words.\n" * 800)
    with pytest.raises(InputError, match=name):
        open_source(tmp_path / name)


@pytest.mark.parametrize("suffix", [".mp4", ".m3u8", ".ffconcat"])
@pytest.mark.parametrize(
    "playlist",
    [
        "ffconcat version 1.0\nfile other.ts\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{other}\n#EXT-X-ENDLIST\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nhttp://{address}/a.ts\n#EXT-X-ENDLIST\n",
    ],
)
def test_playlist_opens_no_other_file_and_no_address(tmp_path, monkeypatch, playlist, suffix):
    monkeypatch.chdir(tmp_path)
    other, path = write_video(tmp_path / "other.ts"), tmp_path / f"list{suffix}"
    with socket.create_server(("127.0.0.1", 0)) as server:
        path.write_text(
            playlist.format(other=other, address=f"127.0.0.1:{server.getsockname()[1]}")
        )
        with pytest.raises(InputError, match="not a video"):
            open_source(path)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_percent_in_a_name_is_no_pattern(tmp_path):
    for name in ("a1.tga", "a2.tga", "a%d.tga"):
        (tmp_path / name).write_bytes(cv2.imencode(".png", moving_square(1)[0])[1].tobytes())
    assert len(read_all(tmp_path / "a%d.tga")[0]) == 1


@pytest.mark.parametrize(
    ("name", "count", "shape"),
    [
        ("escalator.avi", 198, (130, 160, 3)),
        ("no_duration.webm", 74, (720, 1280, 3)),
        ("stuck.tif", 5, (512, 512)),
        ("video_0.mov", 3, (320, 568, 3)),
        ("video_90.mov", 3, (568, 320, 3)),
    ],
)
def test_real_clips(shared_data, name, count, shape):
    with open_source(shared_data / "clips" / name) as source:
        assert (sum(1 for _ in source), source.frame_shape, source.warnings) == (count, shape, [])
