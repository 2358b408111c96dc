"""Write a file or folder whole, or not at all."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path


def check_folder_of(path: Path) -> None:
    """Fail now, and not after the work is done."""
    if not path.absolute().parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.absolute().parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: the folder {path.parent} is not writable")


@contextlib.contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A hidden sibling to write to, which takes the place of `path` if all goes well."""
    check_folder_of(path)
    path = path.resolve()
    draft = path.with_name(f".{path.stem[:100]}.{os.urandom(4).hex()}.draft{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    finally:
        if draft.is_dir():
            shutil.rmtree(draft, ignore_errors=True)
        else:
            draft.unlink(missing_ok=True)
