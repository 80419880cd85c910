"""The workers of a Dask scheduler, checked so that they all give the same figures."""

import asyncio
import logging
import pickle
import re
import socket
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from audioloc.errors import InputError
from audioloc.support.text import brief, printable
from audioloc.version import __version__

CONNECT_S = 5.0
WORKERS_S = 10.0  # for a first worker to join
DESERTED_S = 60.0  # for a worker to come back after the last one left


class Cluster:
    """The scheduler only passes bytes on, so it needs no audioloc. Every task checks the worker that it lands on."""

    def __init__(self, address: str) -> None:
        match = re.fullmatch(r"((tcp|tls)://)?([\w.-]+|\[[\w:]+\]):([0-9]{1,5})/?", address)
        if not match or not 0 < int(match[4]) < 65536:
            raise InputError(f"--scheduler {brief(address)} is no address. Write it as tcp://HOST:8786.")
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler needs Dask. In the audioloc checkout: pip install ".[cluster]"') from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its faults reach the user as our messages
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        warnings.filterwarnings("ignore", category=distributed.versions.VersionMismatchWarning)
        self._address, self._dask = address.removesuffix("/"), distributed.__version__
        self._install = f'Install Dask {self._dask} there: pip install "dask[distributed]=={self._dask}"'
        self._checked: set[str] = set()
        try:
            # Before there is a Client: one that fails on another version's scheduler cannot be closed.
            self._check_dask("the scheduler", asyncio.run(_scheduler_versions(self._address)))
            self._client = distributed.Client(self._address, timeout=CONNECT_S, set_as_default=False)
        except InputError:
            raise
        except Exception:  # whatever else may answer there fails in any way
            if _listens(match[3].strip("[]"), int(match[4])):
                raise InputError(
                    f"something answers at {address}, but not as a scheduler of Dask {self._dask} does. "
                    f"Check the port: the dashboard's will not do. If it is the scheduler's: {self._install}"
                ) from None
            raise InputError(
                f"no Dask scheduler answers at {address}. Start one there with `dask scheduler`, "
                "or leave out --scheduler to use this machine's cores."
            ) from None
        self._manned_at = time.monotonic()
        try:
            with suppress(TimeoutError):
                self._client.wait_for_workers(1, timeout=WORKERS_S)
            if not self._threads():
                raise self._deserted()
        except BaseException:
            self.close()
            raise
        self._executor = self._client.get_executor(pure=False)

    def _check_dask(self, who: str, versions: dict[str, Any]) -> None:
        if (found := versions["packages"].get("distributed")) != self._dask:
            raise InputError(f"{who} has Dask {printable(found)}. {self._install}")

    def _threads(self) -> int:
        """Return how many tasks the cluster runs at once, after checking any worker that is new."""
        threads = self._client.nthreads()
        if new := threads.keys() - self._checked:
            # Dask's own question, which a worker can answer even if it could run nothing of ours.
            answers = self._client.sync(self._client.scheduler.broadcast, msg={"op": "versions"}, on_error="ignore")
            for worker, versions in answers.items():
                self._check_dask(f"the worker at {printable(worker)}", versions)
            for worker, version in self._client.run(_own_version, workers=[*new], on_error="return").items():
                if version != __version__ and not isinstance(version, OSError):  # one that just left does no harm
                    has = (
                        f"audioloc {printable(version)}" if isinstance(version, str) else "no audioloc, or an older one"
                    )
                    raise InputError(
                        f"the worker at {printable(worker)} has {has}. Install audioloc {__version__} there, or stop "
                        "it, and run the same command again."
                    )
            self._checked |= new
        return sum(threads.values())

    def _deserted(self) -> InputError:
        return InputError(
            f"the scheduler at {self._address} has no workers. Start some with `dask worker {self._address}`, "
            "then run the same command again."
        )

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._client.status != "running":
            raise lost()
        return self._executor.submit(pickle.loads, pickle.dumps(_Call(function, arguments)))

    def slots(self) -> int:
        if self._client.status != "running":
            raise lost()
        try:
            threads = self._threads()
        except (OSError, AttributeError):  # the client drops its scheduler when the line breaks
            raise lost() from None
        if threads:
            self._manned_at = time.monotonic()
        elif time.monotonic() - self._manned_at > DESERTED_S:
            raise self._deserted()
        return max(threads, 1)

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=CONNECT_S)


@dataclass(frozen=True)
class _Call:
    """Unpickling it makes the call."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return _call_if_same, (__version__, pickle.dumps((self.function, self.arguments)))


def _call_if_same(version: str, call: bytes) -> Any:
    """A worker that has just joined gets tasks before the driver has heard of it."""
    if version != __version__:
        raise RuntimeError(f"its worker has audioloc {__version__}, not {version}")
    function, arguments = pickle.loads(call)
    return function(*arguments)


async def _scheduler_versions(address: str) -> dict[str, Any]:
    from distributed import Security, rpc

    async with rpc(address, timeout=CONNECT_S, connection_args=Security().get_connection_args("client")) as scheduler:
        return await asyncio.wait_for(scheduler.versions(), 2 * CONNECT_S)


def _listens(host: str, port: int) -> bool:
    try:
        socket.create_connection((host, port), CONNECT_S).close()
    except (OSError, ValueError):
        return False
    return True


def _own_version() -> str:
    return __version__


def lost() -> InputError:
    return InputError("the scheduler went away. What was finished is saved: restart it and run the same command again.")
