"""Runs Yosys in a child process, since its errors end the process, and caches what it gives."""

from __future__ import annotations

import hashlib
import json
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path

from dftcore import process
from dftcore.errors import InputError, MissingToolError, SimulationError
from dftcore.files import write_text
from dftcore.logs import log_step
from dftcore.tools import cache_dir

CPU_LIMIT_S = 3600

_SCRIPT = "script.ys"
_NEXT_JOB = "dftbench-next-job"
_CHILD = f"""
from pyosys import libyosys
design = libyosys.Design()
for command in open("{_SCRIPT}", encoding="utf-8").read().splitlines():
    libyosys.run_pass(command, design)
"""
_ERROR = re.compile(r"(?m)^.*ERROR: .*")
_WARNING = re.compile(r"(?m)^.*Warning: .*(?:\n +.*)*")


@dataclass(frozen=True)
class YosysJob:
    """A script for a scratch folder that holds `files`, so that it never names a user's path."""

    script: Sequence[str]
    files: Mapping[str, str]
    results: Sequence[str]
    """The files of Verilog that the script writes."""

    @property
    def inputs(self) -> dict[str, str]:
        return {**self.files, _SCRIPT: "\n".join(self.script)}


@dataclass(frozen=True)
class YosysOutput:
    verilog: str
    warnings: list[str]


class YosysRefusal(SimulationError):
    """Yosys reported an error. The cause is its own line, with any file and line number."""


def run_yosys(job: YosysJob) -> YosysOutput:
    [path] = _cache_paths([job])
    if output := _cached(path):
        log_step("Yosys: the result comes from the cache")
        return output
    with _finished(job.inputs) as (folder, log):
        return _store(path, job, folder, log)


def run_yosys_batch(jobs: Sequence[YosysJob]) -> list[YosysOutput]:
    """Small jobs in one process, since it is slow to start. Their files must have different names."""
    paths = _cache_paths(jobs)
    found = {path: output for path in paths if (output := _cached(path))}
    missing = [(path, job) for path, job in zip(paths, jobs, strict=True) if path not in found]
    log_step(f"Yosys: {len(jobs) - len(missing)} of {len(jobs)} results come from the cache")
    if missing:
        files = {name: text for _, job in missing for name, text in job.files.items()}
        script = (line for _, job in missing for line in ("design -reset", f"log {_NEXT_JOB}", *job.script))
        with _finished(files | {"batch.ys": "\n".join(script), _SCRIPT: "script batch.ys"}) as (folder, log):
            for (path, job), own_log in zip(missing, log.split(_NEXT_JOB)[1:], strict=True):
                found[path] = _store(path, job, folder, own_log)
    return [found[path] for path in paths]


def _cache_paths(jobs: Sequence[YosysJob]) -> list[Path]:
    try:
        version = metadata.version("pyosys")
    except metadata.PackageNotFoundError:
        raise MissingToolError("Yosys is not installed", hint="Install it: pip install pyosys") from None
    folder = cache_dir("yosys")
    texts = (json.dumps([version, job.inputs], sort_keys=True) for job in jobs)
    return [folder / f"{hashlib.sha256(text.encode()).hexdigest()}.json" for text in texts]


def _cached(path: Path) -> YosysOutput | None:
    try:
        entry = json.loads(path.read_text(encoding="utf-8"))
        return YosysOutput(entry["verilog"], entry["warnings"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _store(path: Path, job: YosysJob, folder: Path, log: str) -> YosysOutput:
    texts = ((folder / name).read_text(encoding="utf-8", errors="replace") for name in job.results)
    output = YosysOutput("".join(texts), _WARNING.findall(log))
    with suppress(InputError):
        write_text(path, json.dumps({"format": 1, **asdict(output)}))
    return output


@contextmanager
def _finished(files: Mapping[str, str]) -> Iterator[tuple[Path, str]]:
    """The scratch folder after Yosys has run in it, and what Yosys printed."""
    with tempfile.TemporaryDirectory(prefix="dftbench-yosys-") as scratch:
        folder = Path(scratch)
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        yield folder, _run_child(folder)


def _run_child(folder: Path) -> str:
    lines: list[str] = []
    status = process.run(
        "Yosys",
        [sys.executable, "-c", _CHILD],
        lines.append,
        cpu_seconds=CPU_LIMIT_S,
        folder=folder,
        # ABC is started through a shell, with its temporary folder in the command.
        environment=process.python_environment() | {"TMPDIR": "."},
    )
    log = "\n".join(lines)
    if status == 0:
        return log
    if refusal := _ERROR.search(log):
        raise YosysRefusal(refusal[0])
    ending = "passed its deadline" if status is None else f"stopped with status {status}"
    last = "".join(log.strip().splitlines()[-1:])[:200]
    hint = f"It gets {CPU_LIMIT_S} s of CPU time. {process.memory_hint()}"
    raise SimulationError(f"Yosys {ending} after '{last}'", hint=hint)
