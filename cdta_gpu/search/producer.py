"""Lists tilings on a thread of its own, a bounded number of batches ahead of the scorer."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Key = TypeVar("Key")
Batch = TypeVar("Batch")


def produce(
    make: Callable[[Key], Batch], keys: Iterable[Key], ahead: int = 2
) -> Iterator[tuple[Key, Batch]]:
    """Yields each key with `make(key)`, in order, while at most `ahead` more are being made."""
    queue: deque[tuple[Key, Future[Batch]]] = deque()
    producer = ThreadPoolExecutor(1, "cdta-producer")
    try:
        for key in keys:
            queue.append((key, producer.submit(make, key)))
            if len(queue) > ahead:
                first, batch = queue.popleft()
                yield first, batch.result()
        while queue:
            first, batch = queue.popleft()
            yield first, batch.result()
    finally:
        producer.shutdown(wait=False, cancel_futures=True)
