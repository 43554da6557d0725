"""Claiming an output folder, so that results are never overwritten or mixed by accident.

A command names its files by patterns, relative to the folder. ``*`` stands for any part of one name
and a run of ``#`` for at least that many digits: ``masks/bin######.png``. ``-#`` before the suffix
is the number of a further part, which counts only beside all the parts before it.
"""

import re
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from prost.errors import OutputError
from prost.safe_files import PARTIAL_SUFFIX, write_text, writing

# Holds the patterns of the last claim, so that one command can replace the results of another.
RECORD = ".prost-outputs"
_PART = re.compile(r"(.*)-([1-9][0-9]*)")


def check_folder(
    folder: Path, patterns: Sequence[str], *, overwrite: bool, inputs: Iterable[Path] = ()
) -> list[Path]:
    """Raise what ``claim_folder`` would, but change nothing. Returns the earlier results."""
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise OutputError(f"{folder}: this is a file. Give a folder for the results.")
        earlier = sorted({*_matches(folder, patterns), *results_in(folder)})
        protected = {path.resolve() for path in inputs} - {folder.resolve()}
        for path in earlier:
            real = path.resolve()
            if real in protected or real.parent in protected:
                raise OutputError(
                    f"{path}: the results would replace this input. Choose another output folder."
                )
    if earlier and not overwrite:
        raise OutputError(
            f"{folder}: holds earlier results, such as {earlier[-1].relative_to(folder)}. "
            "Choose another folder, or replace them with --overwrite."
        )
    return earlier


@contextmanager
def permit(folder: Path, prefix: str, *, revoke_others: bool) -> Iterator[Path]:
    """A file that lets a run's tasks write, for as long as it exists.

    Neither Dask nor a process pool can interrupt a running task, but all see the output folder.
    """
    path = folder / f"{prefix}{uuid.uuid4().hex}"
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for earlier in folder.glob(f"{prefix}*") if revoke_others else ():
            earlier.unlink(missing_ok=True)  # a killed run's tasks must not go on
        path.touch()
    try:
        yield path
    finally:
        with suppress(OSError):
            path.unlink()


def claim_folder(
    folder: Path, patterns: Sequence[str], *, overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Make ``folder`` exist, writable and free of results. Call it once the input has opened.

    The caller holds the folder's ``FolderLock``.
    ``patterns`` name all that the command can write, whatever its options. With ``overwrite`` such
    files are removed, and no others; without it they are an error. So is one among ``inputs``, the
    files and folders of frames that the run reads.
    """
    earlier = check_folder(folder, patterns, overwrite=overwrite, inputs=inputs)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        # Shallow files first: a summary must not outlive the results that it describes.
        for path in sorted(earlier, key=lambda path: len(path.parts)):
            path.unlink()
    emptied = {folder / up for path in earlier for up in path.relative_to(folder).parents[:-1]}
    for subfolder in sorted(emptied, reverse=True):
        with suppress(OSError):  # it holds other files
            subfolder.rmdir()
    record_claim(folder, patterns)


def record_claim(folder: Path, patterns: Sequence[str]) -> None:
    write_text(folder / RECORD, "".join(f"{pattern}\n" for pattern in patterns))


def is_claimed_with(folder: Path, patterns: Sequence[str]) -> bool:
    """Whether the last command to claim ``folder`` named these files."""
    try:
        return (folder / RECORD).read_text("utf-8", "replace").splitlines() == list(patterns)
    except OSError:
        return False


def results_in(folder: Path) -> list[Path]:
    """The files that the last command to claim ``folder`` has written there."""
    try:
        patterns = (folder / RECORD).read_text("utf-8", "replace").splitlines()
    except OSError:
        return []
    return list(_matches(folder, patterns))


def stem_of(name: str) -> str:
    return name.removesuffix(PARTIAL_SUFFIX).rpartition(".")[0]


def is_further_part(stem: str, stems: Collection[str]) -> bool:
    """Whether ``a-3`` follows ``a`` and ``a-2``. If not, it is a name that a user has given."""
    if not (match := _PART.fullmatch(stem)) or match[2] == "1" or match[1] not in stems:
        return False
    return all(f"{match[1]}-{number}" in stems for number in range(2, int(match[2])))


def _matches(folder: Path, patterns: Iterable[str]) -> Iterator[Path]:
    if not folder.is_dir():
        return
    entries = list(folder.iterdir())
    for pattern in patterns:
        name, _, rest = pattern.partition("/")
        expression = re.compile(_expression(name))
        candidates = entries
        if "-#." in name:
            stems = {stem_of(entry.name) for entry in entries}
            candidates = [each for each in entries if is_further_part(stem_of(each.name), stems)]
        for entry in candidates:
            if rest:
                if expression.fullmatch(entry.name):
                    yield from _matches(entry, [rest])
            elif (
                expression.fullmatch(entry.name.removesuffix(PARTIAL_SUFFIX)) and not entry.is_dir()
            ):
                yield entry


def _expression(name: str) -> str:
    def translate(token: re.Match[str]) -> str:
        text = token[0]
        if text[0] == "#":
            return f"[0-9]{{{len(text)},}}"
        return ".*" if text[0] == "*" else re.escape(text)

    return re.sub(r"#+|\*+|[^#*]+", translate, name)
