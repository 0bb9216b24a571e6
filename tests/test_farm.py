"""Seeded properties of the sums and the bookkeeping."""

import math
import random

import numpy as np
import pytest

from sam_hpc.farm.dispatch import Dispatcher
from sam_hpc.farm.labourer import Delivery
from sam_hpc.farm.ledger import Ledger, NumberSet
from sam_hpc.farm.sums import Sums


@pytest.mark.parametrize("seed", range(10))
def test_sums_ignore_order_and_grouping(seed):
    generator = np.random.default_rng(seed)
    terms = generator.standard_normal((60, 5)) * 10.0 ** generator.uniform(-40, 10 * seed - 30, (60, 1))
    terms[0] = 0
    totals = []
    for _ in range(3):
        parts = [Sums() for _ in range(4)]
        for term in generator.permutation(terms):
            parts[generator.integers(4)].add("x", term)
        for part in parts[1:]:
            parts[0].absorb(part)
        totals.append(parts[0]["x"])
    assert totals[0].tobytes() == totals[1].tobytes() == totals[2].tobytes()
    np.testing.assert_allclose(totals[0], [math.fsum(column) for column in terms.T], atol=1e-15 * np.abs(terms).max())


def test_a_term_that_is_not_finite_never_enters():
    with pytest.raises(FloatingPointError):
        Sums().add("x", np.array([1.0, np.nan]))


@pytest.mark.parametrize("seed", range(20))
def test_every_number_is_done_once_through_crashes(seed):
    chance = random.Random(seed)
    streams, width, total = chance.choice([1, 16]), chance.choice([1, 8]), chance.randint(1, 900)
    ledger, finished = Ledger(total, NumberSet(streams)), []
    while not ledger.complete:
        workers = chance.randint(1, 7)
        dispatcher, blocks = Dispatcher(ledger, width, workers), {}
        for _ in range(chance.randint(1, 60)):
            worker = chance.randrange(workers)
            if not blocks.get(worker):
                assignment = dispatcher.next_for(worker)
                blocks[worker] = assignment.block if assignment else range(0)
                assert not assignment or assignment.saved == ledger.flights.get(assignment.block)
                continue
            cut = width * chance.randint(0, 4)
            done, blocks[worker] = blocks[worker][:cut], blocks[worker][cut:]
            flight = (blocks[worker][:width], {"state": cut}) if blocks[worker] else None
            dispatcher.enter(worker, Delivery(done, flight=flight, seconds_per_task=0.1))
            finished += done
    assert sorted(finished) == list(range(total))
    assert not ledger.flights and len(list(ledger.done)) <= streams
