"""Write files so that a failure leaves the old ones whole."""

import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path

from ..errors import ArgumentError


def replace_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file under a temporary name, and only then move them into place."""
    # Following a symbolic link replaces the file that it points to, and not the link.
    targets = {path: Path(os.path.realpath(path)) for path in contents}
    # A move is atomic only within one file system, so each draft stands beside its target.
    drafts = {path: target.with_name(f".{uuid.uuid4().hex}.tmp") for path, target in targets.items()}
    try:
        for path, data in contents.items():
            with open(drafts[path], "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if targets[path].exists():
                shutil.copymode(targets[path], drafts[path])
        for path, draft in drafts.items():
            os.replace(draft, targets[path])
    except OSError as error:
        raise ArgumentError(
            f"Cannot write {path}: {error.strerror or error}. Check that its folder exists, is writable and has room."
        ) from error
    finally:
        for draft in drafts.values():
            if os.path.lexists(draft):
                draft.unlink()
