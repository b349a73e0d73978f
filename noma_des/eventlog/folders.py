"""A run's folder, which is never overwritten."""

import itertools
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from noma_des.core.errors import InputError
from noma_des.eventlog import EVENTS_FILE


def fresh_folder(parent: Path, name: str) -> Path:
    """A path under `parent`, named after `name` and the time, that no other process can be given."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{name[:100]}"
    for attempt in itertools.count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if not (isinstance(error, FileExistsError) and parent.is_dir()):
                raise InputError(
                    f"cannot make {folder}: {error.strerror}. Give another folder with --out."
                ) from None
        else:
            break
    return folder


def create_log(folder: Path) -> BinaryIO:
    taken = InputError(f"{folder} is already in use, and a run never overwrites. Give a new or empty folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise taken
        return (folder / EVENTS_FILE).open("xb", buffering=1 << 16)
    except FileExistsError:
        raise taken from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}. Give another folder.") from None
