"""A cache whose bound is in bytes, as its entries differ in size a thousandfold."""

import math
from collections.abc import Callable, Hashable
from operator import attrgetter
from threading import Lock
from typing import Generic, TypeVar

from cachetools import FIFOCache, LRUCache

Entry = TypeVar("Entry")


class ByteCache(Generic[Entry]):
    """An LRU cache of entries that have `nbytes`, up to `limit` in all. Threads may share it.

    Once it is full, a key is admitted only if it was refused a short while ago. So rare keys evict
    nothing, and a working set larger than the cache still hits, where plain LRU would always miss.
    """

    def __init__(self, limit: int) -> None:
        self._entries: LRUCache[Hashable, Entry] = LRUCache(limit, attrgetter("nbytes"))
        self._refused: FIFOCache[int, None] = FIFOCache(math.inf)
        self._lock = Lock()

    @property
    def nbytes(self) -> float:
        return self._entries.currsize

    def peek(self, key: Hashable) -> Entry | None:
        with self._lock:
            return self._entries.get(key)

    def get(self, key: Hashable, make: Callable[[], Entry]) -> Entry:
        if (entry := self.peek(key)) is None:
            entry = make()
            with self._lock:
                if key not in self._entries and self._admits(key, self._entries.getsizeof(entry)):
                    self._entries[key] = entry
        return entry

    def _admits(self, key: Hashable, nbytes: float) -> bool:
        if nbytes > self._entries.maxsize // 2:
            return False
        if self.nbytes + nbytes <= self._entries.maxsize or hash(key) in self._refused:
            return True
        self._refused[hash(key)] = None
        while len(self._refused) > len(self._entries):
            self._refused.popitem()
        return False
