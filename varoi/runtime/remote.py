"""Work handed to a Dask cluster, when there is one."""

import os
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar, cast

from varoi.errors import InputError, optional_module
from varoi.runtime.locks import library_lock
from varoi.runtime.threads import thread_count

if TYPE_CHECKING:
    from distributed import Client, Future

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")
_client: ContextVar["Client | None"] = ContextVar("client", default=None)


class HasScheduler(Protocol):
    """A Dask client or cluster, whose own classes only an extra installs."""

    @property
    def scheduler(self) -> object: ...


ClusterLike: TypeAlias = str | bool | HasScheduler


@contextmanager
def connected(cluster: object) -> Iterator[None]:
    """`cluster` is None, True or "local" for a local one, a scheduler's address, or a client."""
    if cluster is None or cluster is False:
        yield
        return
    distributed = optional_module("distributed", "dask", "a cluster")
    with ExitStack() as stack:
        if cluster is True or (isinstance(cluster, str) and cluster == "local"):
            settings = {"threads_per_worker": 1, "dashboard_address": None, "memory_limit": 0}
            local = distributed.LocalCluster(
                n_workers=thread_count(), host="127.0.0.1", env={"VAROI_THREADS": "1"}, **settings
            )
            cluster = stack.enter_context(local)
        if not isinstance(cluster, distributed.Client):
            if not (
                (isinstance(cluster, str) and ":" in cluster)
                or hasattr(cluster, "scheduler_address")
            ):
                raise InputError(
                    f"cluster must be 'local', an address such as 'tcp://host:8786', or a Client; "
                    f"not {cluster!r}"
                )
            try:
                cluster = stack.enter_context(
                    distributed.Client(cluster, set_as_default=False, timeout=10)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach the scheduler at {cluster}: {error}") from None
        stack.callback(_client.reset, _client.set(cast("Client", cluster)))
        yield


def worker_count() -> int:
    """Zero if there is no cluster."""
    client = _client.get()
    return 0 if client is None else max(len(client.nthreads()), 1)


def each(work: Callable[[Piece], Answer], pieces: Iterable[Piece]) -> Iterator[tuple[int, Answer]]:
    """Each piece's number with `work(piece)`, as they finish; here, if there is no cluster.

    `work` goes to each worker once and keeps its caches there. Only a few pieces are under way at
    a time, so memory does not grow with their number. Dask reruns those that a lost worker held.
    """
    client = _client.get()
    if client is None:
        yield from enumerate(map(work, pieces))
        return
    import cloudpickle
    from distributed import as_completed

    packed = _submit(client, bytes, cloudpickle.dumps(work))
    token, waiting, running = os.urandom(8).hex(), enumerate(pieces), dict["Future", int]()
    finished = as_completed(loop=client.loop)
    try:
        while True:
            while len(running) < 2 * worker_count() and (following := next(waiting, None)):
                future = _submit(client, _run, token, packed, cloudpickle.dumps(following[1]))
                running[future] = following[0]
                finished.add(future)
            if not running:
                return
            future = next(finished)
            yield running.pop(future), future.result()
    finally:
        client.cancel([*running, packed])


def _submit(client: "Client", function: Callable[..., object], *arguments: object) -> "Future":
    with warnings.catch_warnings():
        # Scattered data would be lost with its worker; a task's own is not.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *arguments, pure=False)


_unpacked: dict[str, Callable[[object], object]] = {}  # on a worker: the latest run's work


def _run(token: str, packed: bytes, piece: bytes) -> object:
    from dask.config import set as configured

    with library_lock(), configured(scheduler="synchronous"):  # one at a time: ours are threaded
        if token not in _unpacked:
            _unpacked.clear()
            _unpacked[token] = pickle.loads(packed)
        return _unpacked[token](pickle.loads(piece))
