"""Running jobs on this machine's cores, or on a Dask cluster."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor

from joblib import Parallel, delayed, parallel_config

from edge.errors import InputError, require_extra
from edge.interrupts import _end_with_parent, from_workers
from trainer.cohort.job import Done, Job, work
from trainer.cohort.options import CohortOptions

CONNECT_TIMEOUT_S = 10


def as_finished(jobs: Sequence[Job], options: CohortOptions) -> Iterator[Done]:
    if not options.scheduler:
        with parallel_config(backend="loky", initializer=_end_with_parent, initargs=(os.getpid(),)):
            yield from _surviving(jobs, options.jobs or -1, BrokenExecutor)
        return
    require_extra("cluster", "--scheduler")
    from distributed import Client, KilledWorker

    try:
        client = Client(options.scheduler, timeout=CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {options.scheduler} ({error}). Start one."
        ) from None
    with client, parallel_config(backend="dask"):
        yield from _surviving(jobs, -1, KilledWorker)


def _surviving(jobs: Sequence[Job], n_jobs: int, death: type[Exception]) -> Iterator[Done]:
    """A worker that dies, as when memory runs out, takes the pool with it. What is left is then run one by one."""
    left = {job.name: job for job in jobs}
    try:
        for done in _run(jobs, n_jobs):
            del left[done.name]
            yield done
    except death:
        for job in left.values():
            try:
                yield from _run([job], 2)
            except death:
                yield Done(job.name, error="The process that trained this patient died. It may have run out of memory.")


def _run(jobs: Sequence[Job], n_jobs: int) -> Iterator[Done]:
    pool = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    return from_workers(lambda: pool(map(delayed(work), jobs)))
