"""The public functions and the checks of their arguments."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _memory
from .checkpoint import Checkpoint, Identity
from .estimate import Average, estimate
from .fingerprint import FingerprintError, fingerprint
from .pools import choose_pool
from .run import run


def sweep(
    function: Callable[[Any], ArrayLike],
    values: Iterable[Any],
    *,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    job: str | None = None,
    progress: bool | None = None,
) -> NDArray[Any]:
    """Evaluate a function at each of a list of values.

    Parameters
    ----------
    function : callable
        Called as ``function(value)``. Returns a real or complex number or
        array, of the same shape for every value.
    values : iterable
        Numbers, tuples, dicts, arrays or other objects. Each is passed as it
        is, as one argument.
    workers : int, optional
        The number of local processes. More than one needs ``loky``.
    executor : dask.distributed.Client or concurrent.futures.Executor, optional
        Runs the samples in place of local processes, and is left open.
    checkpoint : path, optional
        A file that receives each result as it finishes. The same call resumes
        from it. A file that belongs to a different job is refused.
    job : str, optional
        A label that identifies `function` in the checkpoint, in place of the
        fingerprint of its code and data. The values are still compared.
    progress : bool, optional
        Whether to show a progress bar. By default, one appears after two
        seconds in a terminal or notebook.

    Returns
    -------
    ndarray
        The results in the order of `values`, along the first axis.

    Raises
    ------
    ValueError
        If the checkpoint is damaged or belongs to something else. The file is
        left as it is.

    See Also
    --------
    average : The mean over random samples.

    Notes
    -----
    Warnings from `function` are issued in the caller, also for samples read
    from a checkpoint. An exception from `function` stops the run and is raised
    with a note that names the sample.

    Examples
    --------
    >>> import kwant_floquet as kf
    >>> kf.sweep(lambda x: [x, x**2], [2, 3])
    array([[2, 4],
           [3, 9]])
    """
    try:
        iterator = iter(values)
    except TypeError:
        raise TypeError(
            f"values must be an iterable such as a list or an array, got {values!r}"
        ) from None
    points = list(iterator)
    if not points:
        raise ValueError("values is empty; pass at least one value")
    return _collect(
        function, points, None, workers, executor, checkpoint, job, progress
    )


def average(
    function: Callable[[np.random.Generator], ArrayLike],
    samples: int,
    *,
    seed: int = 0,
    workers: int = 1,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    job: str | None = None,
    progress: bool | None = None,
) -> Average:
    """Average a function over random samples, such as disorder realizations.

    Parameters
    ----------
    function : callable
        Called as ``function(rng)`` with a `numpy.random.Generator`, from which
        it must draw all its random numbers. Returns a real or complex number
        or array, of the same shape for every sample.
    samples : int
        The number of samples. With a checkpoint, a larger number extends the
        stored run, and a smaller one uses the first samples and keeps the rest.
    seed : int, optional
        A non-negative integer. The generator of sample ``i`` is
        ``Generator(PCG64(SeedSequence(seed, spawn_key=(i,))))``, whichever
        worker runs it.
    workers, executor, checkpoint, job, progress
        As for `sweep`. With a `job` label, the seed is still compared.

    Returns
    -------
    Average
        The mean, its standard error and all the results.

    Raises
    ------
    ValueError
        If the checkpoint is damaged or belongs to something else. The file is
        left as it is.

    See Also
    --------
    sweep : Results at given values; it treats warnings and errors the same way.

    Examples
    --------
    >>> import kwant_floquet as kf
    >>> result = kf.average(lambda rng: rng.normal(), 100, seed=1)
    >>> bool(abs(result.mean) < 3 * result.error)
    True
    """
    indices = range(_checks.integer("samples", samples, 1))
    seed = _checks.integer("seed", seed, 0)
    return estimate(
        _collect(function, indices, seed, workers, executor, checkpoint, job, progress)
    )


def _seeded(function: Callable[[Any], Any], seed: int, index: int) -> Any:
    # PCG64 is named because default_rng may change, and stored samples may not.
    sequence = np.random.SeedSequence(seed, spawn_key=(index,))
    return function(np.random.Generator(np.random.PCG64(sequence)))


def _collect(
    function: Callable[[Any], Any],
    values: Sequence[Any],
    seed: int | None,
    workers: int,
    executor: Any,
    checkpoint: str | os.PathLike[str] | None,
    job: str | None,
    progress: bool | None,
) -> NDArray[Any]:
    """Run a sweep or, given a seed, the samples of an average."""
    if not callable(function):
        raise TypeError(
            f"function must be callable, got {type(function).__name__}; "
            "pass the function itself, not its result"
        )
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or None, got {progress!r}")
    workers = _checks.integer("workers", workers, 1)
    _check_executor(executor, workers)
    _check_job(job, checkpoint)
    pool = choose_pool(workers, executor)
    task = function if seed is None else partial(_seeded, function, seed)
    # The standard executors have no public name for their size.
    at_once = min(getattr(executor, "_max_workers", workers), len(values))
    task = _memory.shared(task, at_once)

    store = None
    if checkpoint is not None:
        store = Checkpoint(
            _path(checkpoint), partial(_identity, function, values, seed, job)
        )
    with nullcontext() if store is None else closing(store):
        return run(task, values, seed, pool, store, progress)


def _check_executor(executor: Any, workers: int) -> None:
    if executor is None:
        return
    if workers != 1:
        raise ValueError("pass either workers or executor, not both")
    if isinstance(executor, Executor):
        return
    # Whoever holds a Client has imported its module.
    client: Any = getattr(sys.modules.get("distributed"), "Client", ())
    if not isinstance(executor, client):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a "
            'dask.distributed.Client (pip install "dask[distributed]"), got '
            f"{executor!r}; for a cluster or its address, pass Client(cluster)"
        )
    if executor.asynchronous:
        raise ValueError("executor must be a Client made with asynchronous=False")


def _check_job(job: Any, checkpoint: Any) -> None:
    if job is None:
        return
    if not isinstance(job, str):
        raise TypeError(f"job must be a string or None, got {job!r}")
    if not job:
        raise ValueError("job is empty; pass a label, or None for a fingerprint")
    if checkpoint is None:
        raise ValueError("job labels a checkpoint; pass checkpoint=path as well")


def _path(checkpoint: Any) -> Path:
    if not isinstance(checkpoint, str | os.PathLike):
        raise TypeError(f"checkpoint must be the path of a file, got {checkpoint!r}")
    # Absolute, because the function may change the working directory.
    path = Path(os.fsdecode(checkpoint)).expanduser().absolute()
    if path.exists() and not path.is_file():
        raise ValueError(f"checkpoint {path} is not a regular file; give a file name")
    if not path.parent.is_dir():
        raise ValueError(f"checkpoint: create the directory {path.parent} first")
    return path


def _identity(
    function: Callable[[Any], Any],
    values: Sequence[Any],
    seed: int | None,
    job: str | None,
    overlooked: set[str] | None,
) -> Identity:
    if job is None:
        try:
            job = "auto-" + fingerprint(function, overlooked)
        except FingerprintError as error:
            raise TypeError(
                f"function cannot be fingerprinted for the checkpoint: {error}. "
                'Pass job="some label" to identify it yourself.'
            ) from error
    if seed is not None:
        return Identity("average", str(seed), job)
    try:
        return Identity("sweep", fingerprint(values, overlooked), job)
    except FingerprintError as error:
        raise TypeError(
            f"values cannot be fingerprinted for the checkpoint: {error}. "
            'Sweep over their indices and pass job="some label".'
        ) from error
