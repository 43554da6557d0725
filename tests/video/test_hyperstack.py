import numpy as np
import pytest
import tifffile
from PIL import Image

from prost.errors import InputError
from prost.video.source import Reading
from tests.video.clips import read_all


def planes(axes="TCYX", dtype="u2", **sizes):
    """Each has the value 100 t + 10 z + c."""
    sizes = {"T": 4, "Z": 3, "C": 2, "Y": 6, "X": 8} | sizes
    places = np.indices([sizes[axis] for axis in axes])
    weights = {"T": 100, "Z": 10, "C": 1}
    return sum(weights.get(a, 0) * p for a, p in zip(axes, places, strict=True)).astype(dtype)


def read(path, **choices):
    frames, source = read_all(path, reading=Reading(**choices))
    return [int(frame.image.flat[0]) for frame in frames], [frame.time for frame in frames], source


@pytest.mark.parametrize(
    "options",
    [{}, {"truncate": True}, {"byteorder": ">", "truncate": True}, {"compression": "zlib"}],
)
def test_imagej_with_or_without_its_pages(tmp_path, options):
    facts = {"axes": "TCYX", "finterval": 500, "tunit": "ms"}
    tifffile.imwrite(tmp_path / "a.tif", planes(), imagej=True, metadata=facts, **options)
    values, times, source = read(tmp_path / "a.tif")
    assert (values, times) == ([0, 100, 200, 300], [0, 0.5, 1, 1.5])
    assert "--channel" in source.warnings[0]
    values, _, source = read(tmp_path / "a.tif", channel="2", start=1)
    assert (values, source.warnings) == ([201, 301], [])


@pytest.mark.parametrize("compression", [None, "tiff_lzw", "packbits"])
def test_pages_that_another_program_wrote(tmp_path, compression):
    first, *rest = map(Image.fromarray, planes().reshape(-1, 6, 8))
    description = "ImageJ=1.54f\nimages=8\nchannels=2\nframes=4\nfinterval=2\n"
    options = {"description": description, "compression": compression}
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, **options)
    assert read(tmp_path / "a.tif", channel="2")[:2] == ([1, 101, 201, 301], [0, 2, 4, 6])


@pytest.mark.parametrize("axes", ["TZCYX", "CZTYX", "ZTCYX"])
@pytest.mark.parametrize("options", [{}, {"bigtiff": True, "byteorder": ">", "tile": (16, 16)}])
def test_ome_in_any_order(tmp_path, axes, options):
    path = tmp_path / "a.ome.tif"
    facts = {"axes": axes, "TimeIncrement": 2, "TimeIncrementUnit": "min"}
    facts["Channel"] = {"Name": ["DAPI", "GFP"]}
    tifffile.imwrite(path, planes(axes), metadata=facts, photometric="minisblack", **options)
    values, times, source = read(path, channel="gfp")
    assert (values, times) == ([21, 121, 221, 321], [0, 120, 240, 360])
    assert "maximum of 3 slices" in source.warnings[0]
    assert read(path, slice=2)[0] == [10, 110, 210, 310]
    with pytest.raises(InputError, match=r"1 \(DAPI\), 2 \(GFP\)"):
        read(path, channel="3")


def test_ome_positions_and_the_times_of_planes(tmp_path):
    path = tmp_path / "a.ome.tif"
    facts = {"axes": "TCYX", "AcquisitionDate": "2024-05-01T14:30:00"}
    facts["Plane"] = {"DeltaT": [1, 1.25, 2, 2.25, 4, 4.25, 5, 5.25]}
    with tifffile.TiffWriter(path) as writer:
        for position in range(2):
            writer.write(planes() + 1000 * position, metadata=dict(facts))
    assert "--stream" in read(path)[2].warnings[0]
    values, times, source = read(path, stream=2)
    assert (values, times) == ([1000, 1100, 1200, 1300], [0, 1, 3, 4])
    assert source.recorded.at.isoformat() == "2024-05-01T14:30:01"


def test_slices_are_frames_without_a_time_axis_and_colour_is_bgr(tmp_path):
    colour = np.moveaxis(planes("ZCYX", "u1", C=3), 1, -1)
    tifffile.imwrite(tmp_path / "a.tif", colour, imagej=True, metadata={"axes": "ZYXS"})
    frames, source = read_all(tmp_path / "a.tif")
    assert [frame.image[0, 0].tolist() for frame in frames[:2]] == [[2, 1, 0], [12, 11, 10]]
    assert (len(frames), source.warnings) == (3, [])


def test_an_array_that_tifffile_saved(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", planes(T=5))
    assert read(tmp_path / "a.tif")[0] == [0, 100, 200, 300, 400]


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_stack_that_is_cut_off_is_never_complete(tmp_path, kind):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, planes(T=10, Y=64, X=64), metadata={"axes": "TCYX"}, **{kind: True})
    path.write_bytes(path.read_bytes()[: 8 * 8192 + 4000])
    if kind == "imagej":
        values, _, source = read(path)
        assert (values, source.damaged) == ([0, 100, 200, 300], True)
    else:  # whose description comes last
        with pytest.raises(InputError, match="cut off"):
            read(path)


def test_a_choice_that_the_input_does_not_offer(tmp_path):
    Image.new("L", (8, 8)).save(tmp_path / "1.png")
    with pytest.raises(InputError, match="no channel 2"):
        read(tmp_path, channel="2")
