"""The workers of a Dask scheduler as an executor. Dask itself gives the tasks of a dead worker to the others."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from sojourn.base.errors import InputError, SojournError, SolveError, missing_extra, quote

CONNECT_SECONDS = 4.0
PATIENCE_SECONDS = 30.0  # with no worker at all: time enough for one to start or be restarted
_CLOCK_SECONDS = 0.5


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    with ExitStack() as stack:
        client = _connected(address, stack)
        ended, deserted = threading.Event(), threading.Event()
        stack.callback(ended.set)
        threading.Thread(target=_watch, args=(client, ended, deserted), daemon=True).start()
        try:
            yield client.get_executor(pure=False)
        except Exception as error:
            if deserted.is_set():
                raise SolveError(
                    f"the scheduler at {quote(address)} has had no worker for {PATIENCE_SECONDS:g} s.",
                    "Start one with 'dask worker ADDRESS', where Sojourn is installed.",
                ) from None
            if client.status != "running" and not isinstance(error, InputError):
                raise SolveError(
                    f"the connection to the scheduler at {quote(address)} was lost.", "Start it, and try again."
                ) from None
            if "sojourn" in str(error) and "No module named" in str(error) and not isinstance(error, SojournError):
                raise _not_installed() from None
            if "deserializ" in str(error):
                raise _not_installed() from None
            raise


def _not_installed() -> SolveError:
    return SolveError(
        "the cluster cannot load Sojourn's tasks.", "Install this version of Sojourn for the scheduler and each worker."
    )


def _connected(address: str, stack: ExitStack) -> Any:
    example = "Give the address that 'dask scheduler' printed, such as tcp://127.0.0.1:8786."
    if not address.strip():
        raise InputError("the scheduler's address is empty.", example)
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise missing_extra("dask", "--scheduler") from None
    # Dask logs a traceback for each fault that it also raises.
    logger = logging.getLogger("distributed")
    stack.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.CRITICAL + 1)
    stack.enter_context(dask.config.set({"distributed.comm.timeouts.connect": f"{CONNECT_SECONDS}s"}))
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False, name="sojourn")
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{quote(address)} is not the address of a scheduler: {error}.", example) from None
    except Exception:
        raise InputError(
            f"cannot reach a Dask scheduler at {quote(address)}.", f"Check that it is running. {example}"
        ) from None
    stack.callback(_close, client)
    return client


def _close(client: Any) -> None:
    with suppress(Exception):  # a scheduler that is gone cannot be told goodbye
        client.close(timeout=CONNECT_SECONDS)


def _watch(client: Any, ended: threading.Event, deserted: threading.Event) -> None:
    """Dask would wait for a worker for ever. Closing the client cancels the tasks that are waited for."""
    seen = time.monotonic()
    while not ended.wait(_CLOCK_SECONDS):
        with suppress(Exception):
            if client.nthreads():
                seen = time.monotonic()
        if time.monotonic() - seen > PATIENCE_SECONDS:
            deserted.set()
            _close(client)
            return
