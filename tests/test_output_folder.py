import pytest

from prost.errors import OutputError
from prost.output_folder import RECORD, claim_folder

PATTERNS = ("summary.json", "masks/bin######.png")


def make(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.name != RECORD)
    return {path.relative_to(folder).as_posix() for path in found}


@pytest.mark.parametrize("name", ["summary.json", "masks/bin1000000.png", "summary.json.partial"])
def test_earlier_results_are_refused_and_kept(tmp_path, name):
    make(tmp_path, name)
    with pytest.raises(OutputError, match="--overwrite"):
        claim_folder(tmp_path, PATTERNS, overwrite=False)
    assert files(tmp_path) == {name}


def test_overwrite_removes_only_results(tmp_path):
    mine = {"notes.txt", "masks/bin000001_edited.png", "masks/bin1.png", "old/summary.json"}
    make(tmp_path, *mine)
    claim_folder(tmp_path, PATTERNS, overwrite=False)
    make(tmp_path, "summary.json", "masks/bin000001.png", "masks/bin000002.png.partial")
    claim_folder(tmp_path, PATTERNS, overwrite=True)
    assert files(tmp_path) == mine


def test_results_of_another_command_count_too(tmp_path):
    claim_folder(tmp_path, ["results/*/bin######.png"], overwrite=False)
    make(tmp_path, "results/highway/bin000001.png")
    with pytest.raises(OutputError, match="earlier results"):
        claim_folder(tmp_path, PATTERNS, overwrite=False)
    claim_folder(tmp_path, PATTERNS, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == [RECORD]


def test_record_cannot_reach_outside_its_folder(tmp_path):
    make(tmp_path, "mine.txt", "out/summary.json")
    (tmp_path / "out" / RECORD).write_text(f"../mine.txt\n{tmp_path}/mine.txt\n")
    claim_folder(tmp_path / "out", PATTERNS, overwrite=True)
    assert files(tmp_path) == {"mine.txt"}


@pytest.mark.parametrize("given", ["summary.json", "masks", "masks/../masks/bin000001.png"])
def test_input_is_never_removed(tmp_path, given):
    make(tmp_path, "summary.json", "masks/bin000001.png")
    with pytest.raises(OutputError, match="this input"):
        claim_folder(tmp_path, PATTERNS, overwrite=True, inputs=[tmp_path / given])
    assert len(files(tmp_path)) == 2


@pytest.mark.parametrize("folder", ["file", "file/out"])
def test_file_in_the_way(tmp_path, folder):
    make(tmp_path, "file")
    with pytest.raises(OutputError, match="file"):
        claim_folder(tmp_path / folder, PATTERNS, overwrite=True)
    assert (tmp_path / "file").read_text() == "file"
