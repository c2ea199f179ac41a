"""Threads share out work whose time goes into compiled code, which releases Python's lock.

Every thread that imfg computes with comes from a `Pool`, so that a process may fork after a solve.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

Map = Callable[..., Any]  # like the built-in
Result = TypeVar("Result")


class Pool:
    """A pool of threads that still works in a forked child.

    A child inherits an executor without its threads, and would wait for them for ever. So each
    process gets an executor of its own.
    """

    def __init__(self, threads: int, name: str) -> None:
        self._threads = threads
        self._name = name
        self._process = os.getpid()
        self._executor = ThreadPoolExecutor(threads, name)

    def _own_executor(self) -> ThreadPoolExecutor:
        if self._process != os.getpid():
            self._executor = ThreadPoolExecutor(self._threads, self._name)
            self._process = os.getpid()
        return self._executor

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        return self._own_executor().submit(function, *arguments)

    def map(self, function: Callable[..., Result], *iterables: Iterable[Any]) -> Iterator[Result]:
        return self._own_executor().map(function, *iterables)


@cache
def threaded_map(threads: int, purpose: str) -> Map:
    """Each purpose has threads of its own, so that work for one may wait on work for another."""
    return Pool(threads, purpose).map if threads > 1 else map
