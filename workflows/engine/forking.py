"""The process that workers are forked from. Forking the job would copy its threads' locks."""

import multiprocessing
from multiprocessing import context, forkserver

_PRELOADED = [
    "sleepbold.workflows.participant",
    "sleepbold.workflows.group",
    "sleepbold.workflows.engine.runner",
]


def start_fork_server() -> context.ForkServerContext:
    """Start it if it is not running. Its imports take seconds, and this does not wait for them."""
    forking = multiprocessing.get_context("forkserver")
    forking.set_forkserver_preload(_PRELOADED)
    forkserver.ensure_running()
    return forking
