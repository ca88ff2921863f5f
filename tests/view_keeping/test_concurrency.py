"""Writers, a refresher and readers side by side. One statement reads both the view and its table."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from tests.support.kept_views import projection, totals

READS = 50  # at least, at each isolation level, of a fresh view and of a stale one
PATIENCE_SECONDS = 120
SKIPS_ITS_MARK = """
CREATE OR REPLACE FUNCTION advisor.view_mark() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
  INSERT INTO advisor.view_marks SELECT TG_ARGV[0], now(), pg_current_xact_id()
  WHERE NOT EXISTS (SELECT FROM advisor.view_marks WHERE name = TG_ARGV[0]);
  RETURN NULL;
END $$"""


class Race:
    def __init__(self, stall):
        self.stall = stall
        self.views = stall.sell(totals()), stall.sell(projection("region", "amount"))
        self.seen = Counter()
        self._counting = threading.Lock()
        self._stop = threading.Event()

    def run(self, until):
        jobs = [
            partial(self._write, 0, "READ COMMITTED"),
            partial(self._write, 1, "REPEATABLE READ"),
            self._refresh,
            partial(self._read, "READ COMMITTED"),
            partial(self._read, "REPEATABLE READ"),
        ]
        give_up = time.monotonic() + PATIENCE_SECONDS
        with ThreadPoolExecutor(len(jobs)) as pool:
            running = [pool.submit(job) for job in jobs]
            while not (until(self.seen) or time.monotonic() > give_up or any(job.done() for job in running)):
                time.sleep(0.02)
            self._stop.set()
        for job in running:
            job.result()
        return self.seen

    def _count(self, what):
        with self._counting:
            self.seen[what] += 1

    def _write(self, parity, isolation):
        rng, connection = random.Random(parity), self.stall.db.connect(self.stall.other)
        while not self._stop.wait(rng.uniform(0, 0.1)):
            connection.execute(f"BEGIN ISOLATION LEVEL {isolation}")
            row = rng.randrange(1, 150) * 2 + parity
            connection.execute('UPDATE "Shop".sales SET amount = amount + 1 WHERE id = %s', [row])
            time.sleep(rng.uniform(0, 0.06))
            connection.execute("COMMIT" if rng.random() < 0.8 else "ROLLBACK")

    def _refresh(self):
        while not self._stop.wait(0.005):
            for view in self.views:
                steps = self.stall.keeper.maintain(view.optimization())
                for step in steps:
                    self.stall.database.send(step)
                self._count("refreshes" if steps else "idle")

    def _read(self, isolation):
        rng, connection = random.Random(isolation), self.stall.db.connect(self.stall.buyer)
        while not self._stop.is_set():
            connection.execute(f"BEGIN ISOLATION LEVEL {isolation}")
            for view in self.views:
                time.sleep(rng.uniform(0, 0.004))
                comparison = f"""
                    SELECT ARRAY(SELECT v::text FROM {view.relation.quoted} v ORDER BY 1)
                           = ARRAY(SELECT t::text FROM ({view.select}) t ORDER BY 1),
                           (SELECT fresh FROM advisor.view_holdings WHERE name = '{view.name}')"""
                same, fresh = connection.execute(comparison, prepare=rng.random() < 0.5).fetchone()
                self._count((isolation, fresh) if same else "wrong")
            connection.execute("COMMIT")


def is_thorough(seen):
    cases = [(level, fresh) for level in ("READ COMMITTED", "REPEATABLE READ") for fresh in (True, False)]
    return seen["refreshes"] >= 30 and all(seen[case] >= READS for case in cases)


def test_no_reader_gets_a_wrong_answer(any_stall):
    seen = Race(any_stall).run(until=is_thorough)
    assert seen["wrong"] == 0
    assert is_thorough(seen), seen


def test_the_race_catches_a_trigger_that_relies_on_anothers_mark(any_stall):
    race = Race(any_stall)
    any_stall.db.sql(SKIPS_ITS_MARK)
    assert race.run(until=lambda seen: seen["wrong"])["wrong"] > 0
