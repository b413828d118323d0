"""Results of the evaluation's stages, kept in the output folder under a hash of all that they depend on."""

from __future__ import annotations

import hashlib
import hmac
import importlib.util
import os
import pickle
import re
import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from dftcore.digital.verilog.source import load_source
from dftcore.files import atomic_path
from dftcore.tools import cache_dir

T = TypeVar("T")
_PACKAGES = ("dftbench", "bist", "boundary_scan", "hdl", "dftcore")
_IMPORT = re.compile(rb"(?m)^[ \t]*(?:from|import)[ \t]+([^#\n]+)")
_SUFFIX = ".stage"
_SEAL_BYTES = hashlib.sha256().digest_size


def digest(*parts: object) -> str:
    """Of the parts' `repr`, which must therefore be whole and the same in every process."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def verilog_digest(paths: Sequence[Path]) -> str:
    """With the files that they include or read into memories."""
    source = load_source(paths)
    return digest(source.text, source.memory_files)


def script_digest(path: Path) -> str:
    """Of a Python file, and of the modules beside it that it imports, directly or not."""
    found, pending = {path: file_digest(path)}, [path]
    while pending:
        for name in sorted(
            {word for line in _IMPORT.findall(pending.pop().read_bytes()) for word in _words(line)}
        ):
            for file in (path.parent / f"{name}.py", *sorted((path.parent / name).rglob("*.py"))):
                if file not in found and file.is_file():
                    found[file] = file_digest(file)
                    pending.append(file)
    return digest(list(found.values()))


def _words(line: bytes) -> list[str]:
    return re.findall(r"(?<![\w.])\w+", line.decode(errors="replace"))


def _code_digest() -> str:
    specs = map(importlib.util.find_spec, _PACKAGES)
    folders = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    return digest([file_digest(path) for folder in folders for path in sorted(folder.rglob("*.py"))])


def _secret() -> bytes:
    path = cache_dir("evaluate") / "seal"
    if not path.is_file():
        with atomic_path(path) as scratch:
            scratch.touch(0o600)
            scratch.write_bytes(secrets.token_bytes(32))
    return path.read_bytes()


class Memo:
    """Folders get passed around and entries are pickles, so only those with this user's seal are read."""

    def __init__(self, folder: Path, versions: Mapping[str, str]) -> None:
        self._folder, self._secret = folder, _secret()
        self._basis = _code_digest(), dict(versions)
        self._known: dict[str, Any] = {}
        self.computed: list[str] = []
        self.reused: list[str] = []

    def get(self, stage: str, inputs: object, compute: Callable[[], T]) -> T:
        name = digest(self._basis, stage, inputs)[:32] + _SUFFIX
        found = name in self._known or self._load(name)
        if not found:
            self._known[name] = compute()
            data = pickle.dumps(self._known[name])
            with atomic_path(self._folder / name) as scratch:
                scratch.write_bytes(self._seal(name, data) + data)
        (self.reused if found else self.computed).append(stage)
        return self._known[name]

    def _seal(self, name: str, data: bytes) -> bytes:
        return hmac.digest(self._secret, os.fsencode(name) + data, "sha256")

    def _load(self, name: str) -> bool:
        with suppress(OSError):
            sealed = (self._folder / name).read_bytes()
            if hmac.compare_digest(sealed[:_SEAL_BYTES], self._seal(name, sealed[_SEAL_BYTES:])):
                self._known[name] = pickle.loads(sealed[_SEAL_BYTES:])
        return name in self._known

    def forget_unused(self) -> None:
        for path in self._folder.glob(f"*{_SUFFIX}"):
            if path.name not in self._known:
                path.unlink(missing_ok=True)
