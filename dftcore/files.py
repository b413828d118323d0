"""The one place that decodes users' files and writes ours."""

from __future__ import annotations

import codecs
import gzip
import io
import json
import os
import secrets
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, cast

from dftcore.errors import InputError, suggest

AnyPath = str | os.PathLike[str]
MIB = 1 << 20
MAX_TEXT_BYTES = 256 * MIB

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in stray), error.end


# Byte by byte, so that a UTF-8 file with one pasted Latin-1 character also reads as it was meant.
codecs.register_error("dftcore.windows-1252", _as_windows_1252)


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def require_file(path: str | os.PathLike[str]) -> Path:
    """The path of an existing regular file, or an error that names its nearest neighbour."""
    path = Path(path)
    try:
        if path.is_file():
            return path
        if path.exists():
            raise InputError("is not a regular file", path, hint="Give the path of a file.")
        neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    hint = suggest(path.name, neighbours) if neighbours else "Check the folder's name."
    raise InputError("no such file", path, hint=hint)


def iter_chunks(path: str | os.PathLike[str], max_bytes: int | None = None) -> Iterator[str]:
    """A file's text in pieces of bounded size: unzipped, decoded, with plain newlines."""
    path = require_file(path)
    try:
        with ExitStack() as stack:
            raw: IO[bytes] = stack.enter_context(path.open("rb"))
            if raw.read(2) == b"\x1f\x8b":
                raw = cast(IO[bytes], stack.enter_context(gzip.open(path)))
            raw.seek(0)
            encoding = _encoding(raw.read(4096))
            raw.seek(0)
            errors = "dftcore.windows-1252" if encoding.startswith("utf-8") else "strict"
            text = stack.enter_context(io.TextIOWrapper(raw, encoding, errors))
            size = 0
            while chunk := text.read(MIB):
                size += len(chunk)
                if max_bytes is not None and size > max_bytes:
                    limit = f"{max_bytes / MIB:g} MiB"
                    raise InputError(f"is over the limit of {limit}", path, hint="Is it the right file?")
                if "\0" in chunk:
                    raise InputError("is not a text file", path, hint="Save or export it as plain text.")
                yield chunk
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise InputError(f"is damaged or cut short ({error})", path, hint="Copy or save it again.") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None


def read_text(path: str | os.PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A whole text file, however it was saved: gzip, BOM, UTF-16, Latin-1, CRLF or CR."""
    # DOS editors end a file with Ctrl-Z; joining files leaves byte-order marks inside.
    return "".join(iter_chunks(path, max_bytes)).rstrip("\x1a").replace("\ufeff", "")


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path that replaces `path` only if the block ends without an error."""
    path = Path(path)
    scratch = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        hint = "Free some space, or choose another output folder."
        raise InputError(f"cannot be written: {error.strerror}", path, hint=hint) from None


def write_text(path: str | os.PathLike[str], text: str) -> Path:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
    return Path(path)


def plain(value: Any) -> Any:
    """`value` as JSON can hold it: NaN and infinities become null, paths and numpy values plain ones."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and value - value != 0:
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def write_json(path: str | os.PathLike[str], data: Any) -> Path:
    return write_text(path, json.dumps(plain(data), indent=1) + "\n")


def refuse_overwrite(output: str | os.PathLike[str], *inputs: str | os.PathLike[str]) -> None:
    """Stop before an output would replace one of the user's inputs."""
    if Path(output).exists() and any(Path(path).exists() and Path(output).samefile(path) for path in inputs):
        raise InputError("is an input and would be overwritten", output, hint="Choose another output folder.")
