"""Handing runs to workers in batches, and seeing each one through to a record."""

from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Protocol

from noma_des.studies.records import Record
from noma_des.studies.worker import Batch, Outcome

BATCH_S = 0.25  # long beside the cost of a message, and little to lose
DROPS_IN_TURN = 50  # points take turns, so that an unfinished study already compares them
CRASHED = "its process died, as from a crash in compiled code or a lack of memory."


class Pool(Protocol):
    crash: type[BaseException]  # what a future raises when its worker died

    def slots(self) -> int: ...
    def submit(self, batch: Batch) -> Future[Outcome]: ...


def run_all(pool: Pool, work: list[Batch]) -> Iterator[list[Record]]:
    """Yields records as they come, in any order."""
    turns = range(0, max((len(batch.drops) for batch in work), default=0), DROPS_IN_TURN)
    waiting = deque(
        batch._replace(drops=drops)
        for first in turns
        for batch in work
        if (drops := batch.drops[first : first + DROPS_IN_TURN])
    )
    running: dict[Future[Outcome], Batch] = {}
    sizes: dict[str, int] = {}
    crashes: Counter[tuple[str, int]] = Counter()
    while waiting or running:
        slots = pool.slots()  # which also watches the workers while the last runs are waited for
        while waiting and len(running) < slots:
            batch = waiting.popleft()
            size = sizes.get(batch.point, 1)
            if batch.drops[size:]:
                waiting.appendleft(batch._replace(drops=batch.drops[size:]))
            batch = batch._replace(drops=batch.drops[:size])
            running[pool.submit(batch)] = batch
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            batch = running.pop(future)
            try:
                lines, seconds = future.result()
            except pool.crash:
                # Any of its runs may be to blame, or none. Each gets a second chance, alone.
                for drop in batch.drops:
                    crashes[batch.point, drop] += 1
                    if crashes[batch.point, drop] == 1:
                        waiting.append(batch._replace(drops=[drop]))
                    else:
                        yield [Record(point=batch.point, drop=drop, error=CRASHED)]
            else:
                sizes[batch.point] = max(1, int(BATCH_S * len(lines) / max(seconds, 1e-6)))
                yield [Record.model_validate_json(line) for line in lines]
