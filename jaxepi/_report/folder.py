"""The output folder: it is written whole or not at all, and nothing of the user's in it is lost."""

import contextlib
import hashlib
import itertools
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path

from .._errors import ComputationError, InputError
from .._study.results import NAME as RESULTS
from .._study.results import read_results

_GENERATED = re.compile(r"(tables|figures)/\w[\w.-]*")


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def check_folder(name: str) -> Path:
    """The folder to write to, refused now rather than after a long computation. It is not made yet."""
    if not name:
        raise InputError("--out: the name is empty. Name a folder, as in --out results.")
    folder = Path(os.path.realpath(os.path.expanduser(name)))
    for path in (folder, folder / "tables", folder / "figures"):
        nearest = _nearest(path)
        if not nearest.is_dir():
            raise InputError(f"--out: {nearest} is a file, where a folder is needed. Name another folder.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"--out: there is no permission to write in {nearest}. Name another folder.")
    return folder


def write_folder(folder: Path, files: Mapping[str, bytes]) -> dict[str, str]:
    """Put the files in the folder in place of an earlier run's. Returns the new name of each file that was in the way.

    Everything is first written under a hidden name, so that only renames are left. Those are undone if one fails.
    """
    try:
        with _scratch(_nearest(folder)) as scratch:
            for name, content in files.items():
                _write(scratch / "new" / name, content)
            with _uninterrupted():
                if folder.exists():
                    return _swap(folder, scratch, files)
                _rename_all([(scratch / "new", folder)])
                return {}
    except OSError as error:
        fix = "Close any of its files that are open elsewhere" if isinstance(error, PermissionError) else "Mend that"
        raise ComputationError(
            f"cannot write to {folder}: {error.strerror or error}. {fix}, or name another folder with --out. "
            "Earlier output is as it was."
        ) from None


def _swap(folder: Path, scratch: Path, files: Mapping[str, bytes]) -> dict[str, str]:
    earlier, moves, kept = _earlier_output(folder), [], {}
    stale = [name for name in earlier if name not in files and _GENERATED.fullmatch(name)]
    # results.json leaves first and arrives last, so that even after a power cut it never stands beside a mixture.
    order = sorted([*files, *stale], key=lambda name: name != RESULTS)
    for name in (name for name in order if os.path.lexists(folder / name)):
        found = _digest_of(folder / name)
        if found is not None and found in (earlier.get(name), digest(files[name]) if name in files else None):
            moves.append((folder / name, scratch / "old" / name))
        elif name in files:
            stem, suffix = os.path.splitext(name)
            spares = (f"{stem}.kept-{count}{suffix}" for count in itertools.count(1))
            kept[name] = next(spare for spare in spares if not os.path.lexists(folder / spare))
            moves.append((folder / name, folder / kept[name]))
    _rename_all(moves + [(scratch / "new" / name, folder / name) for name in reversed(order) if name in files])
    return kept


def _earlier_output(folder: Path) -> dict[str, str | None]:
    """The digest of each file that the last run wrote here."""
    if (own := _digest_of(folder / RESULTS)) is None:
        return {}
    try:
        return {**read_results(folder)["run"]["outputs"], RESULTS: own}
    except (InputError, KeyError, TypeError):
        return {}


def _rename_all(moves: list[tuple[Path, Path]]) -> None:
    with contextlib.ExitStack() as undo:
        for source, target in moves:
            for parent in reversed([parent for parent in target.parents if not parent.exists()]):
                parent.mkdir()
                undo.callback(parent.rmdir)
            os.rename(source, target)
            undo.callback(os.rename, target, source)
        undo.pop_all()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _digest_of(path: Path) -> str | None:
    return digest(path.read_bytes()) if path.is_file() and not path.is_symlink() else None


def _nearest(path: Path) -> Path:
    return next(candidate for candidate in (path, *path.parents) if os.path.lexists(candidate))


@contextlib.contextmanager
def _scratch(parent: Path) -> Iterator[Path]:
    """A hidden folder on the same disk as the output, since only there is a rename atomic."""
    scratch = Path(tempfile.mkdtemp(prefix=".jaxepi-", dir=parent))
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a request to stop until the block is done."""
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda number, _: held.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in held:
            signal.raise_signal(number)
