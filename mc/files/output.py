"""Files are written whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from mc.errors import InputError
from mc.files.text import FilePath

Writer: TypeAlias = Callable[[BinaryIO], object]


def require_writable(path: FilePath) -> None:
    """Refuse a place that cannot be written, before the work is done."""
    folder = Path(os.path.realpath(path)).parent
    if not os.path.isdir(folder):
        raise InputError(f"cannot write {path}: the folder {Path(path).parent} does not exist")
    if os.path.isdir(path):
        raise InputError(f"cannot write {path}: it is a folder")
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


@contextmanager
def writing(path: FilePath) -> Iterator[None]:
    """Turn a full disk, or any other fault of the system, into a short message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def write_whole(writers: Mapping[Path, Writer]) -> None:
    """Write each file beside its place, and move them in only when all are complete."""
    drafts: dict[Path, Path] = {}
    try:
        for path, write in writers.items():
            require_writable(path)
            with writing(path):
                if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
                    with path.open("wb") as stream:
                        write(stream)
                    continue
                target = path.resolve()
                drafts[target] = target.with_name(f".{secrets.token_hex(6)}.part")
                _write_draft(drafts[target], target, write)
        for target, draft in drafts.items():
            with writing(target):
                draft.replace(target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _write_draft(draft: Path, target: Path, write: Writer) -> None:
    with draft.open("xb") as file:
        write(file)
        file.flush()
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, draft)
