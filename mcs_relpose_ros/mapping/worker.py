"""Runs the map's work in line, or in a thread that gives way to the odometry."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

PATIENCE = 0.1  # seconds for which it waits at a time, so that an odometry without breaks cannot starve it
_Result = TypeVar("_Result")
_local = threading.local()


def give_way() -> None:
    """Wait while a frame is being processed. Python runs one thread at a time, so long work calls this often."""
    if (idle := getattr(_local, "idle", None)) and not idle.is_set():
        idle.wait(PATIENCE)


class Worker:
    """Jobs run one at a time, in order."""

    def __init__(self, background: bool) -> None:
        self._pool = ThreadPoolExecutor(1, "map") if background else None
        self._lock = threading.Lock()
        self._idle = threading.Event()
        self._idle.set()

    @property
    def background(self) -> bool:
        return self._pool is not None

    def submit(self, job: Callable[[], _Result]) -> "Future[_Result]":
        with self._lock:
            if self._pool:
                return self._pool.submit(self._run, job)
            done: Future[_Result] = Future()
            done.set_result(job())
            return done

    @contextmanager
    def held_back(self) -> Iterator[None]:
        """For the time of a frame."""
        if self._pool:
            self._idle.clear()
        try:
            yield
        finally:
            if not self._idle.is_set():
                self._idle.set()

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        """Makes `give_way` work in the calling thread."""
        _local.idle = self._idle if self.background else None
        try:
            yield
        finally:
            _local.idle = None

    def close(self) -> None:
        """Finish the jobs. Later ones run in line."""
        with self._lock:
            self._idle.set()
            if self._pool:
                self._pool.shutdown()
                self._pool = None

    def _run(self, job: Callable[[], _Result]) -> _Result:
        with self.giving_way():
            give_way()
            return job()
