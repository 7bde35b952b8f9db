"""Independent jobs, shared with one forked helper. It only ever saves time: the bytes are the same without it.

The helper works from the last job down and this process from the first up, until they meet. Whatever the helper
does not deliver is done here, so errors and warnings reach the user as they otherwise would.
"""

import logging
import mmap
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from multiprocessing.connection import Connection, Pipe
from typing import NoReturn

from edge.progress import task

Job = Callable[[], bytes]

_may_fork = ContextVar("may_fork", default=False)


@contextmanager
def second_core() -> Iterator[None]:
    """Allow a helper. Only the owner of the process can know that no other thread makes a fork unsafe."""
    token = _may_fork.set(sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1)
    try:
        yield
    finally:
        _may_fork.reset(token)


@contextmanager
def shared(jobs: Sequence[Job], what: str) -> Iterator[Callable[[], list[bytes]]]:
    """The helper starts now. Do other work, and then call what is yielded, once, for every job's result.

    A job must change nothing that outlasts it. `what` names the work for a progress bar.
    """
    with mmap.mmap(-1, len(jobs) + 1) as taken, _helper(jobs, taken) as helper:  # one flag for each job
        yield partial(_results, jobs, taken, helper, what)


def _results(jobs: Sequence[Job], taken: mmap.mmap, helper: Connection | None, what: str) -> list[bytes]:
    results: dict[int, bytes] = {}
    with task(what, len(jobs)) as advance:
        n_counted = 0
        for index, job in enumerate(jobs):
            if taken[index]:
                break
            taken[index] = 1  # if both take the same job at once, it is only done twice
            results[index] = job()
            advance((n_taken := sum(taken[:])) - n_counted)
            n_counted = n_taken
        with suppress(EOFError, OSError):
            for index in reversed(range(len(results), len(jobs))):
                assert helper is not None
                results[index] = helper.recv_bytes()
        return [results[index] if index in results else job() for index, job in enumerate(jobs)]


@contextmanager
def _helper(jobs: Sequence[Job], taken: mmap.mmap) -> Iterator[Connection | None]:
    """The line to a helper that ends with this block, or None if there is no helper."""
    if len(jobs) < 2 or not _may_fork.get():
        yield None
        return
    ours, theirs = Pipe()
    pid = None
    try:
        # The helper keeps these blocked, or it would unwind its copy of this stack and remove our drafts.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM, signal.SIGHUP))
        try:
            with suppress(OSError):  # no memory or process to spare
                pid = os.fork()
            if pid == 0:
                _help(jobs, taken, theirs, ours)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
            theirs.close()
        yield ours
    finally:
        ours.close()  # which ends the helper
        if pid:
            with suppress(ChildProcessError):  # where SIGCHLD is ignored, there is nothing to reap
                os.waitpid(pid, 0)


def _help(jobs: Sequence[Job], taken: mmap.mmap, line: Connection, parents_end: Connection) -> NoReturn:
    """It prints nothing, and stops at the first job that fails or warns."""

    def end_with_parent() -> None:
        line.poll(None)  # the parent sends nothing, so this returns when it hangs up or dies
        os._exit(0)

    try:
        parents_end.close()
        threading.Thread(target=end_with_parent, daemon=True).start()
        _may_fork.set(False)
        logging.disable()
        results = []
        with suppress(Exception), warnings.catch_warnings(record=True) as warned:
            for index in reversed(range(len(jobs))):
                if taken[index]:
                    break
                taken[index] = 1
                result = jobs[index]()
                if warned:
                    break
                results.append(result)
        for result in results:  # only now, as the parent is not yet listening and a full line would block
            line.send_bytes(result)
    finally:
        os._exit(0)
