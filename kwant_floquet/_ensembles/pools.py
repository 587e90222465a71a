"""Where samples run: in this process, in local ones, or on an executor."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from queue import SimpleQueue
from typing import Any

from . import shipping
from .sample import Outcome, evaluate

Function = Callable[[Any], Any]
# Takes a finished sample and tells whether the run goes on.
Accept = Callable[[int, Outcome], bool]
Pool = Callable[[Function, Sequence[Any], list[int], Accept], None]

# Enough queued samples to fill a cluster, few enough to bound the memory.
_BACKLOG = 10_000
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


def choose_pool(workers: int, executor: Any) -> Pool:
    """Return the function that runs samples as the checked arguments ask."""
    if isinstance(executor, Executor):
        return partial(_on_executor, executor)
    if executor is not None:
        return partial(_on_dask, executor)
    if workers == 1:
        return _in_series
    if find_spec("loky") is None:
        raise ImportError("workers > 1 needs loky: pip install loky", name="loky")
    return partial(_on_processes, workers)


def _in_series(
    function: Function, values: Sequence[Any], indices: list[int], accept: Accept
) -> None:
    for index in indices:
        if not accept(index, evaluate(function, values[index])):
            return


def _on_processes(
    workers: int,
    function: Function,
    values: Sequence[Any],
    indices: list[int],
    accept: Accept,
) -> None:
    import loky

    workers = min(workers, len(indices))
    # A fresh pool, since reused workers would keep old versions of user modules.
    pool = loky.ProcessPoolExecutor(
        workers,
        initializer=_start_worker,
        initargs=(os.getpid(), shipping.pack(function, values)),
        env=_thread_limits(max(1, loky.cpu_count() // workers)),
    )

    def submit(index: int) -> Any:
        return pool.submit(_in_worker, shipping.dumps(values[index], "values"))

    try:
        # The backlog is short, so it is left to finish after a failure.
        _drive(submit, lambda futures: None, 2 * workers, indices, accept)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _thread_limits(share: int) -> dict[str, str]:
    """Cap each library at a worker's share of the cores, or the user's lower cap."""
    limits = {}
    for name in _THREAD_VARIABLES:
        own = os.environ.get(name, os.environ.get("OMP_NUM_THREADS", ""))
        limits[name] = own if own.isdecimal() and 0 < int(own) < share else str(share)
    return limits


_parcel: shipping.Parcel


def _start_worker(parent: int, parcel: shipping.Parcel) -> None:
    global _parcel
    _parcel = parcel

    def exit_with_parent() -> None:
        # A killed parent cannot stop its workers, which would wait for ever.
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=exit_with_parent, daemon=True).start()


def _in_worker(value: bytes) -> Outcome:
    return shipping.evaluate_packed(_parcel, value)


def _on_executor(
    executor: Executor,
    function: Function,
    values: Sequence[Any],
    indices: list[int],
    accept: Accept,
) -> None:
    shared = isinstance(executor, ThreadPoolExecutor)
    parcel = None if shared else shipping.pack(function, values)

    def submit(index: int) -> Any:
        if parcel is None:
            return executor.submit(evaluate, function, values[index])
        value = shipping.dumps(values[index], "values")
        return executor.submit(shipping.evaluate_packed, parcel, value)

    def withdraw(futures: dict[int, Any]) -> None:
        for index, future in list(futures.items()):
            if future.cancel():
                del futures[index]

    _drive(submit, withdraw, _BACKLOG, indices, accept)


def _on_dask(
    client: Any,
    function: Function,
    values: Sequence[Any],
    indices: list[int],
    accept: Accept,
) -> None:
    # A task, unlike scattered data, survives the loss of the worker that holds it.
    parcel = client.submit(
        shipping.Parcel, *shipping.pack(function, values), pure=False
    )

    def submit(index: int) -> Any:
        value = shipping.dumps(values[index], "values")
        return client.submit(shipping.evaluate_packed, parcel, value, pure=False)

    def withdraw(futures: dict[int, Any]) -> None:
        if client.status != "running":
            futures.clear()
            return
        # Dask cancels running tasks too, which would throw their results away.
        busy = {key for keys in client.processing().values() for key in keys}
        idle = [i for i, f in futures.items() if f.key not in busy and not f.done()]
        client.cancel([futures.pop(index) for index in idle])

    _drive(submit, withdraw, _BACKLOG, indices, accept)


def _drive(
    submit: Callable[[int], Any],
    withdraw: Callable[[dict[int, Any]], None],
    backlog: int,
    indices: Iterable[int],
    accept: Accept,
) -> None:
    """Accept samples as they finish; after a failure, wait for those under way.

    `withdraw` cancels the futures that have not started, and removes them.
    """
    waiting = deque(indices)
    futures: dict[int, Any] = {}
    finished: SimpleQueue[int] = SimpleQueue()
    going = True
    try:
        while futures or (going and waiting):
            if going and waiting and len(futures) < backlog and finished.empty():
                index = waiting.popleft()
                try:
                    futures[index] = submit(index)
                except Exception as error:
                    outcome = Outcome(None, [], error)
                else:
                    futures[index].add_done_callback(lambda _, i=index: finished.put(i))
                    continue
            else:
                index = finished.get()
                if index not in futures:
                    continue
                outcome = _outcome(futures.pop(index))
            if not accept(index, outcome) and going:
                going = False
                withdraw(futures)
    except KeyboardInterrupt:
        for index in [i for i, future in futures.items() if future.done()]:
            accept(index, _outcome(futures.pop(index)))
        raise
    finally:
        if futures:
            withdraw(futures)


def _outcome(future: Any) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except Exception as error:
        error.add_note("The executor failed; another sample may be the cause.")
        return Outcome(None, [], error)
    return outcome
