"""JSON text, and the checks that an output file passes before any long work."""

import errno
import json
import os
import tempfile
from collections.abc import Iterable
from typing import Any

from pb_bloqs.cli.options import UsageError


def json_text(value: Any) -> str:
    """Strict JSON in ASCII, which no encoding can spoil."""
    return json.dumps(value, indent=2, allow_nan=False, default=lambda array: array.tolist())


def require_writable(path: str, others: Iterable[str]) -> None:
    """Refuse an output that cannot be written, or that would replace one of the `others`."""
    for other in others:
        both_exist = os.path.exists(path) and os.path.exists(other)
        if os.path.realpath(path) == os.path.realpath(other) or (
            both_exist and os.path.samefile(path, other)
        ):
            raise UsageError(f"The output {path} would overwrite {other}. Give another name.")
    if os.path.isdir(path) or not os.path.basename(path):
        raise IsADirectoryError(errno.EISDIR, "The output must be a file, not a folder", path)
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, "The output is read-only", path)
    if os.path.isfile(path) or not os.path.exists(path):
        require_writable_folder(os.path.dirname(os.path.realpath(path)), path)


def require_writable_folder(folder: str, name: str) -> None:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(error.errno, f"Cannot write there ({error.strerror})", name) from None
