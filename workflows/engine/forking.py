"""The process that workers are forked from. Forking the job would copy its threads' locks."""

import multiprocessing
import os
import tempfile
from multiprocessing import forkserver, util
from multiprocessing.context import BaseContext

from sleepbold.limits import system_temporary_folder

_PRELOADED = [
    "sleepbold.workflows.participant",
    "sleepbold.workflows.group",
    "sleepbold.workflows.engine.runner",
]
_LONGEST_FOLDER = 60  # bytes: a socket's path holds about 104, and multiprocessing adds up to 41


def start_fork_server() -> BaseContext:
    """Start it if it is not running. Its imports take seconds, and this does not wait for them.

    Where it can have no socket, each worker starts afresh instead, which only takes longer.
    """
    forking = multiprocessing.get_context("forkserver")
    forking.set_forkserver_preload(_PRELOADED)
    usual = tempfile.gettempdir()
    try:
        if len(os.fsencode(usual)) > _LONGEST_FOLDER:
            tempfile.tempdir = system_temporary_folder() or usual
        util.get_temp_dir()  # multiprocessing keeps this folder for its sockets
        forkserver.ensure_running()
    except OSError:
        return multiprocessing.get_context("spawn")
    finally:
        tempfile.tempdir = usual
    return forking
