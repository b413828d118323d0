"""The ctypes binding of libngspice.

The library keeps one global state, and can hang or crash: use it only in a process that you can afford
to lose. Its return codes do not tell success from failure, so judge a run by the vectors it left.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import re
import tempfile
from collections import deque
from collections.abc import Callable, Mapping
from ctypes import CFUNCTYPE, POINTER, c_bool, c_char_p, c_double, c_int, c_short, c_void_p
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dftcore.analog.toolchain import osdi
from dftcore.analog.toolchain.search import beside_library, find_library
from dftcore.analog.toolchain.versions import NgspiceBuild
from dftcore.errors import MissingToolError, SimulationError
from dftcore.tools import install_command

DataCallback = Callable[[Mapping[str, float]], None]
"""Gets each accepted point: the saved vectors by lower-case name (`time`, `out`, `vdd#branch`)."""

SourceCallback = Callable[[str, float], float]
"""Gets the lower-case name of a source written `v1 a 0 external` and a time; returns its value."""

SyncCallback = Callable[[float, float, int], float]
"""Gets the time, the proposed step and the place (0 before a step, 1 after); returns the step to take."""

_KEPT_MESSAGES = 400
# ngspice copies these options of a deck into variables of its own, which then apply to every later deck.
_LEFT_BEHIND = "scale scalm cshunt_value temp"
_NO_CODE_MODEL = re.compile(r"MIF-ERROR|unable to find definition of model a", re.IGNORECASE)


class _Vector(ctypes.Structure):
    _fields_ = (
        ("name", c_char_p),
        ("type", c_int),
        ("flags", c_short),
        ("real", POINTER(c_double)),
        ("complex", POINTER(c_double)),
        ("length", c_int),
    )


class _Value(ctypes.Structure):
    _fields_ = (
        ("name", c_char_p),
        ("real", c_double),
        ("imag", c_double),
        ("is_scale", c_bool),
        ("is_complex", c_bool),
    )


class _Point(ctypes.Structure):
    _fields_ = (("count", c_int), ("index", c_int), ("values", POINTER(POINTER(_Value))))


_SendChar = CFUNCTYPE(c_int, c_char_p, c_int, c_void_p)
_Exit = CFUNCTYPE(c_int, c_int, c_bool, c_bool, c_int, c_void_p)
_SendData = CFUNCTYPE(c_int, POINTER(_Point), c_int, c_int, c_void_p)
_SendInitData = CFUNCTYPE(c_int, c_void_p, c_int, c_void_p)
_GetSource = CFUNCTYPE(c_int, POINTER(c_double), c_double, c_char_p, c_int, c_void_p)
_GetSync = CFUNCTYPE(c_int, c_double, POINTER(c_double), c_double, c_int, c_int, c_int, c_void_p)


@functools.cache
def _plain_name(name: bytes) -> str:
    """ngspice calls node 2 `V(2)`, and node out `out`."""
    text = name.decode(errors="replace").lower()
    return text[2:-1] if text.startswith("v(") else text


class Ngspice:
    """The process's one simulator. Callbacks run on the thread that called `command`."""

    _started = False

    def __init__(
        self,
        on_data: DataCallback | None = None,
        on_source: SourceCallback | None = None,
        on_sync: SyncCallback | None = None,
    ) -> None:
        if Ngspice._started:
            raise SimulationError("ngspice can be started only once in a process")
        self._library = library = find_library()
        Ngspice._started = True
        self.dead = False
        """ngspice gave up; only a new process helps."""
        self._messages: deque[str] = deque(maxlen=_KEPT_MESSAGES)
        self._raised: BaseException | None = None
        self._loaded = False
        self._libraries: set[str] = set()
        self._on_data, self._on_source, self._on_sync = on_data, on_source, on_sync
        library.ngSpice_Command.argtypes = [c_char_p]
        library.ngGet_Vec_Info.argtypes = [c_char_p]
        library.ngGet_Vec_Info.restype = POINTER(_Vector)
        library.ngSpice_CurPlot.restype = c_char_p
        library.ngSpice_AllVecs.argtypes = [c_char_p]
        library.ngSpice_AllVecs.restype = POINTER(c_char_p)
        library.ngSpice_SetBkpt.argtypes = [c_double]
        # Kept here for as long as the library may call them.
        self._callbacks = (
            _SendChar(self._send_char),
            _Exit(self._exit),
            _SendData(self._guarded(self._send_data)) if on_data else None,
            _SendInitData(lambda *_: 0) if on_data else None,
            _GetSource(self._guarded(self._get_source)) if on_source else None,
            _GetSync(self._guarded(self._get_sync)) if on_sync else None,
        )
        send_char, leave, send_data, send_init, get_source, get_sync = self._callbacks
        # A library that was moved would look for its start-up script and code models in the old place.
        if script := beside_library("share/ngspice/scripts/spinit"):
            os.environ.setdefault("SPICE_SCRIPTS", str(script.parent))
        # ngspice runs the first .spiceinit that it finds, shell commands and all. Let that be an empty one.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            Path(".spiceinit").write_text("* nothing to do\n")
            library.ngSpice_Init(send_char, None, leave, send_data, send_init, None, None)
        if get_source or get_sync:
            library.ngSpice_Init_Sync(get_source, get_source, get_sync, None, None)
        # Its OpenMP threads spin, and slow a busy machine down many times.
        self.command("set num_threads=1")
        self.build = self._describe()

    def command(self, line: str) -> list[str]:
        """Run one line of the control language, and return the last of what ngspice printed.

        Lines from its standard error start with `stderr `. The language can run the shell and write
        files, so never pass a user's text unchecked. An exception from a callback is raised here.
        """
        return self._call(self._library.ngSpice_Command, line.encode())

    def load(self, netlist: str, compatibility: str | None = None) -> list[str]:
        """Replace the circuit. `netlist` starts with a title, and `compatibility` is an `ngbehavior`."""
        self.unload()
        self.command(f"set ngbehavior={compatibility}" if compatibility else "unset ngbehavior")
        self.command(f"unset {_LEFT_BEHIND}")
        netlist, libraries = osdi.split_libraries(netlist)
        for name in libraries:
            self._load_library(name)
        lines = netlist.encode().rstrip().split(b"\n")
        if lines[-1].lower() != b".end":
            lines.append(b".end")
        self._loaded = True
        has_code_models = self.build.has_code_models
        messages = self._call(self._library.ngSpice_Circ, (c_char_p * (len(lines) + 1))(*lines, None))
        if not has_code_models and any(map(_NO_CODE_MODEL.search, messages)):
            cause = (
                "the circuit needs ngspice's code models, for POLY, TABLE or an A element, and none is loaded"
            )
            raise MissingToolError(
                cause, hint=f"They are in the package ngspice: {install_command('ngspice')}"
            )
        return messages

    def _load_library(self, name: str) -> None:
        """An OSDI library stays for the life of the process, and the first module of a name wins."""
        if name in self._libraries:
            return
        path = osdi.kept(name) or Path(name)
        if not (re.fullmatch(r"\w+\.osdi", path.name) and path.is_file()):
            raise MissingToolError(f"the OSDI library {name} is gone", hint="Run the same command again.")
        # From its own folder, so that no user's path enters the control language.
        with contextlib.chdir(path.parent):
            messages = self.command(f"osdi ./{path.name}")
        if refusals := [line[7:] for line in messages if line.startswith("stderr ")]:
            cause = f"ngspice {self.build.version} cannot load an OSDI library: {' '.join(refusals)}"
            raise MissingToolError(
                cause, hint='Name its source with `.hdl "FILE.va"`, or use a newer ngspice.'
            )
        self._libraries.add(name)

    def unload(self) -> None:
        if self._loaded:
            self.command("destroy all")
            self.command("remcirc")
            self._loaded = False

    def vector(self, name: str) -> NDArray[Any] | None:
        """A copy of a vector of the current plot (`out`, `vdd#branch`, `time`), real or complex."""
        found = self._library.ngGet_Vec_Info(name.encode())
        if not found:
            return None
        vector = found.contents
        if vector.real:
            return np.frombuffer(ctypes.string_at(vector.real, 8 * vector.length), np.float64)
        if vector.complex:
            return np.frombuffer(ctypes.string_at(vector.complex, 16 * vector.length), np.complex128)
        return np.empty(0)

    def plot(self) -> str:
        """The current plot's name, such as `tran1`; `const` when no analysis has run."""
        return str(self._library.ngSpice_CurPlot().decode())

    def vector_names(self) -> list[str]:
        names: list[str] = []
        listed = self._library.ngSpice_AllVecs(self.plot().encode())
        while listed and (name := listed[len(names)]):
            names.append(_plain_name(name))
        return names

    def set_breakpoint(self, time: float) -> bool:
        """Make the transient analysis land on `time`."""
        return bool(self._library.ngSpice_SetBkpt(time) & 0xFF)

    def _describe(self) -> NgspiceBuild:
        banner = " ".join(self.command("version -f"))
        version = re.search(r"ngspice-(\S+)", banner)
        has_osdi = not any("no such command" in line for line in self.command("osdi"))
        devices = (line.partition(":")[0].strip().lower() for line in self.command("devhelp") if ":" in line)
        return NgspiceBuild(version[1] if version else "unknown", has_osdi, "KLU" in banner, tuple(devices))

    def _call(self, function: Any, argument: Any) -> list[str]:
        if self.dead:
            raise SimulationError("ngspice has stopped: " + " ".join(self._messages)[-400:])
        self._messages.clear()
        function(argument)
        if self._raised:
            raised, self._raised = self._raised, None
            raise raised
        return list(self._messages)

    def _guarded(self, callback: Callable[..., int]) -> Callable[..., int]:
        """ctypes would print an exception and carry on; keep the first for `command` to raise."""

        def call(*arguments: Any) -> int:
            try:
                return 0 if self._raised else callback(*arguments)
            except BaseException as error:
                self._raised = error
                return 0

        return call

    def _send_char(self, text: bytes, *_: Any) -> int:
        # The progress lines of a long run would push out what matters.
        if b"Reference value" not in text:
            self._messages.append(text.decode(errors="replace").removeprefix("stdout "))
        return 0

    def _exit(self, *_: Any) -> int:
        self.dead = True
        return 0

    def _send_data(self, point: Any, *_: Any) -> int:
        assert self._on_data
        values = (value.contents for value in point.contents.values[: point.contents.count])
        self._on_data({_plain_name(value.name): value.real for value in values})
        return 0

    def _get_source(self, result: Any, time: float, name: bytes, *_: Any) -> int:
        assert self._on_source
        result[0] = self._on_source(name.decode().lower(), time)
        return 0

    def _get_sync(self, time: float, step: Any, _old: float, redo: int, _id: int, place: int, _: Any) -> int:
        assert self._on_sync
        # ngspice takes our answer in place of its own decision to repeat a rejected step.
        if redo:
            return redo
        step[0] = self._on_sync(time, step[0], place)
        return 0
