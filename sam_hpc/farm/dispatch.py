"""Rank 0's bookkeeping: sizes the blocks, and enters deliveries in the ledger."""

from .labourer import Assignment, Delivery
from .ledger import Ledger, NumberSet

_BLOCK_SECONDS = 2.0
_BUSY_SHARE = 0.2  # of rank 0's time that serving blocks may take


class Dispatcher:
    def __init__(self, ledger: Ledger, width: int, workers: int) -> None:
        self.ledger = ledger
        self.service_seconds = 0.0  # rank 0's time for one block, smoothed
        self._width = width
        self._workers = workers
        self._waiting = sorted(ledger.flights, key=lambda numbers: -numbers[0])
        self._taken = NumberSet(ledger.done.streams, [*ledger.done, *ledger.flights])
        self._flight_of: dict[int, range] = {}
        self._task_seconds: float | None = None

    def block_tasks(self) -> int:
        """Blocks lengthen with the farm, so that rank 0 keeps up, and shorten so that all end together."""
        share = (self.ledger.total - self._taken.count) / self._width / self._workers
        if not self._task_seconds:
            return max(1, round(min(share / 2, self._workers / 4)))
        # Tasks that a worker gets through while rank 0 serves every worker once.
        one_round = self._workers * self.service_seconds / self._task_seconds
        longest = max(_BLOCK_SECONDS / self._task_seconds, one_round / _BUSY_SHARE)
        return max(1, round(max(min(longest, share / 2), one_round)))

    def next_for(self, worker: int) -> Assignment | None:
        if self._waiting:
            numbers = self._flight_of[worker] = self._waiting.pop()
            return Assignment(numbers, self.ledger.flights[numbers])
        block = self._taken.first_gap(self.ledger.total)[: self._width * self.block_tasks()]
        self._taken.add(block)
        return Assignment(block) if block else None

    def enter(self, worker: int, delivery: Delivery) -> None:
        ledger = self.ledger
        ledger.sums.absorb(delivery.sums)
        ledger.done.add(delivery.done)
        # A delivery with neither crossed the assignment of a saved flight, which then still stands.
        if delivery.done or delivery.flight:
            ledger.flights.pop(self._flight_of.pop(worker, range(0)), None)
        if delivery.flight:
            numbers, saved = delivery.flight
            self._flight_of[worker], ledger.flights[numbers] = numbers, saved
        self._task_seconds = delivery.seconds_per_task or self._task_seconds

    def note_service(self, seconds: float) -> None:
        self.service_seconds += 0.1 * (seconds - self.service_seconds)
