"""The processes that run steps, and their log."""

import gc
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype.pipeline.plugins.multiproc import process_initializer

from sleepbold.workflows.engine.forking import start_fork_server


def log_to(files: Sequence[str]) -> None:
    """Send our log and Nipype's to ``files`` only."""
    handlers: list[logging.Handler] = [
        logging.FileHandler(file, encoding="utf-8", errors="backslashreplace") for file in files
    ]
    for handler in handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    for logger in map(logging.getLogger, ("sleepbold", "nipype", "py.warnings")):
        for old in logger.handlers:
            old.close()
        logger.handlers, logger.propagate = handlers or [logging.NullHandler()], False
    logging.getLogger("sleepbold").setLevel(logging.INFO)


def _start_worker(cwd: str, logs: Sequence[str]) -> None:
    process_initializer(cwd)
    log_to(logs)
    logging.captureWarnings(True)
    gc.freeze()  # the libraries' million objects need no collecting
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the job ends its workers itself
    threading.Thread(target=_end_with_the_job, daemon=True).start()


def _end_with_the_job() -> None:
    """Left running after the job was killed, a worker would write into the next job's cache."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class Workers:
    """The processes that run steps. They last through a job, and keep what they load."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool: ProcessPoolExecutor | None = None

    def submit(self, *call: Any) -> Future:
        """Run a function in a worker; new ones replace those that died."""
        if self._pool:
            with suppress(BrokenProcessPool):
                return self._pool.submit(*call)
        context = start_fork_server()
        handlers = logging.getLogger("nipype").handlers
        logs = [each.baseFilename for each in handlers if isinstance(each, logging.FileHandler)]
        self._pool = ProcessPoolExecutor(
            self._count, context, _start_worker, (str(Path.cwd()), logs)
        )
        return self._pool.submit(*call)

    def close(self) -> None:
        """End the workers at once."""
        if self._pool:
            for worker in list((self._pool._processes or {}).values()):
                worker.kill()
            self._pool.shutdown(cancel_futures=True)
