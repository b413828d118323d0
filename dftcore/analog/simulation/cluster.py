"""A `dask.distributed` cluster behind the executor interface that local runs use."""

from __future__ import annotations

import functools
import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from typing import Any

from dftcore.analog.ngspice.stamp import library_stamp
from dftcore.analog.toolchain import osdi
from dftcore.analog.toolchain.versions import NgspiceBuild, installed_build, misread_by
from dftcore.errors import DftError, InputError, MissingToolError, SimulationError

CONNECT_TIMEOUT_S = 15
WAIT_FOR_WORKERS_S = 600
_COUNT_EVERY_S = 2
_SAME_TOOLS = "Give every machine the same libngspice and the same dftbench."


def _identify() -> tuple[str, NgspiceBuild]:
    stamp, build = library_stamp(), installed_build()
    if build is None:
        raise SimulationError("its libngspice does not start")
    return stamp, build


def _label(stamp: str, build: NgspiceBuild) -> str:
    return f"ngspice {build.version} (build {stamp})"


def _run_there(expected: str, libraries: Mapping[str, bytes], call: Callable[[], Any]) -> Any:
    """On a worker, which may have joined after the others were compared."""
    if (found := _label(*_identify())) != expected:
        raise SimulationError(f"a worker has {found}, but the cluster has {expected}", hint=_SAME_TOOLS)
    for name in libraries.keys() - osdi.libraries_in_use().keys():
        osdi.keep(libraries[name])
    return call()


class DaskCluster(Executor):
    """Tasks carry their whole netlist, so the cluster needs dftbench and libngspice, but no shared files."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            hint = "Install it: pip install 'dftbench[cluster]'"
            raise MissingToolError("a scheduler needs dask.distributed", hint=hint) from None
        # It would log a traceback for each lost connection, which we report ourselves.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL + 1)
        logging.getLogger("distributed").setLevel(logging.ERROR)
        try:
            self._client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            hint = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
            raise InputError(f"no scheduler answers at '{address}' ({error})", hint=hint) from None
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted = 1, 0.0
        try:
            self._client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_S)
            workers: dict[str, tuple[str, NgspiceBuild]] = self._client.run(_identify)
            self.stamp, self._build = next(iter(workers.values()))
        except Exception as error:
            self._client.close()
            hint = "Start workers with `dask worker`, on machines that have this dftbench and libngspice."
            raise SimulationError(f"the cluster cannot run ngspice: {error}", hint=hint) from None
        kinds = {_label(*tools): address for address, tools in workers.items()}
        if len(kinds) > 1:
            self._client.close()
            listed = ", ".join(f"{label} at {address}" for label, address in sorted(kinds.items()))
            raise SimulationError(f"the cluster's workers differ: {listed}", hint=_SAME_TOOLS)

    @property
    def threads(self) -> int:
        """Workers come and go."""
        if time.monotonic() - self._counted > _COUNT_EVERY_S:
            self._threads, self._counted = max(1, sum(self._client.nthreads().values())), time.monotonic()
        return self._threads

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        result: Future[Any] = Future()
        if misread := misread_by(self._build):
            cause = f"the cluster's ngspice {self._build.version} reads {misread[0]} unlike this machine's"
            raise SimulationError(cause, hint=_SAME_TOOLS)
        call, expected = functools.partial(function, *arguments, **keywords), _label(self.stamp, self._build)
        try:
            remote = self._executor.submit(_run_there, expected, osdi.libraries_in_use(), call)
        except (OSError, RuntimeError) as error:
            raise _lost(error) from None

        def deliver(done: Future[Any]) -> None:
            if result.set_running_or_notify_cancel():
                error = RuntimeError("its tasks were cancelled") if done.cancelled() else done.exception()
                if error is None:
                    result.set_result(done.result())
                else:
                    result.set_exception(error if isinstance(error, DftError) else _lost(error))

        remote.add_done_callback(deliver)
        return result

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._client.close()


def _lost(error: BaseException) -> SimulationError:
    return SimulationError(f"the cluster failed: {error}", hint="Run the same command again: it resumes.")
