"""Writing a file so that it holds either all of the new text or what it held before."""

import os
import uuid
from collections.abc import Iterable
from pathlib import Path

from holiglm_py.errors import StorageError


def as_path(path: str | os.PathLike[str]) -> Path:
    """Return the path with ``~`` expanded, or say that it is none."""
    if not isinstance(path, str | os.PathLike):
        raise StorageError(f"{path!r} is not a path. Give the name of a file.")
    return Path(path).expanduser()


def write_lines(path: str | os.PathLike[str], lines: Iterable[str]) -> None:
    """Write the lines beside ``path``, then move them into its place."""
    target = as_path(path).resolve()
    temporary = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        try:
            with temporary.open("x", encoding="utf-8", newline="\n") as file:
                if target.is_file():
                    temporary.chmod(target.stat().st_mode)
                file.writelines(f"{line}\n" for line in lines)
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror}. Give a file in a folder that you can write to."
        ) from error
