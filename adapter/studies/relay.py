"""The process that talks to Dask for `cluster.run_jobs`.

Dask starts threads, sets up logging, changes the environment and imports ``__main__`` again in its
workers. Here none of that reaches the caller's process. Pickles come in on standard input, and
lines of JSON go out. When the input closes, as it does if the caller is killed, everything stops.
"""

import json
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import IO, Any

_LOOPBACK = "127.0.0.1"
_CONNECT_S, _LOOK_S = 15, 1.0
_LOCAL_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Handing every freed array back to the system makes a plan much slower.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


def main() -> None:
    """Serve one caller. Its first message is the address, the number of workers and the function."""
    replies, requests = os.fdopen(os.dup(1), "w"), os.fdopen(os.dup(0), "rb")
    os.dup2(2, 1)  # what a user's model prints must not pass for a reply
    inbox: SimpleQueue[Any] = SimpleQueue()
    address, workers, function = pickle.load(requests)
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    try:
        with _connected(address, workers) as client:
            for reply in _serve(client, function, inbox):
                print(json.dumps(reply), file=replies, flush=True)
    except BrokenPipeError:
        pass
    except Exception as error:
        print(json.dumps({"fatal": str(error) or type(error).__name__}), file=replies, flush=True)
    sys.stderr.flush()
    os._exit(0)  # the listener may still be reading


def call(function: bytes, job: bytes) -> str:
    """Do one job, on a worker."""
    return json.dumps(pickle.loads(function)(pickle.loads(job)), allow_nan=False)


def _listen(requests: IO[bytes], inbox: SimpleQueue[Any]) -> None:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(requests))
    inbox.put(None)


@contextmanager
def _connected(address: str | None, workers: int) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if address is None:
            stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": False},
                local_directory=stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
            )
            address = stack.enter_context(cluster).scheduler_address
        yield stack.enter_context(Client(address, timeout=_CONNECT_S, set_as_default=False))


def _serve(client: Any, function: bytes, inbox: SimpleQueue[Any]) -> Iterator[dict[str, Any]]:
    """Submit each job that arrives, and report each that ends and how many could run at once."""
    # As a task, not scattered data, it is sent once and yet outlives the worker that holds it.
    shared, running = client.submit(bytes, function, pure=False), {}
    while True:
        if client.status != "running":
            raise ConnectionError("the connection to the scheduler was lost")
        yield {"slots": sum(client.nthreads().values())}
        try:
            message = inbox.get(timeout=_LOOK_S)
        except Empty:
            continue
        if message is None:
            return
        if isinstance(message, tuple):
            future = client.submit(call, shared, message[1], pure=False)
            running[future] = message[0]
            future.add_done_callback(inbox.put)
        else:
            yield {"job": running.pop(message), **_outcome(message)}


def _outcome(future: Any) -> dict[str, Any]:
    from distributed import KilledWorker

    if future.cancelled():
        raise ConnectionError("the connection to the scheduler was lost")
    try:
        return {"result": json.loads(future.result())}
    except KilledWorker:
        return {"error": "Every worker that tried it died, perhaps for lack of memory."}
    except Exception as error:
        return {"error": f"It failed with {type(error).__name__}: {error}"}
