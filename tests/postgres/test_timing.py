"""The rules of a comparison, on statements that sleep for a known time."""

import time

import pytest

from advisor.postgres.explain import Failure, Planner
from advisor.postgres.timing import OUT_OF_TIME, Side, compare
from advisor.settings import Settings, Trials
from advisor.workload.reading import read_workload

FAILING = "SELECT 1 / 0"


def sleep(seconds):
    return f"SELECT pg_sleep({seconds})"


@pytest.fixture
def timed(db):
    def timed(baseline, *sides, seconds=60, timeout=60):
        with Planner(db.database(), Settings(trials=Trials(statement_timeout_seconds=timeout))) as planner:
            first, *others = (Side(planner, statements) for statements in (baseline, *sides))
            return compare(first, others, ["public"], time.monotonic() + seconds, effort_seconds=3)

    return timed


def test_savings_slowdowns_and_noise(timed):
    baseline = [sleep(0.02), sleep(0.06)]
    faster, same, slower = timed(baseline, ["SELECT 1"] * 2, baseline, [sleep(0.1)] * 2)
    assert 0.04 <= faster.seconds_before < 0.09
    assert 0.035 < faster.seconds_saved <= faster.seconds_before
    assert same.seconds_saved == 0
    assert slower.seconds_saved < -0.02
    assert not faster.cut_short


def test_a_baseline_that_times_out_gives_a_lower_bound(timed):
    faster, same = timed([sleep(60)] * 5, ["SELECT 1"] * 5, [sleep(60)] * 5, timeout=0.3)
    assert (faster.seconds_before, faster.cut_short) == (0.3, True)
    assert 0.2 < faster.seconds_saved < 0.3
    assert same.seconds_saved == 0


def test_an_endless_baseline_leaves_time_for_the_other_side(timed):
    [faster] = timed([sleep(60)], ["SELECT 1"], seconds=2)
    assert 0.5 < faster.seconds_saved <= 1


def test_a_far_slower_side_is_cut_short(timed):
    [slower] = timed(["SELECT 1"], [sleep(60)])
    assert slower.cut_short
    assert -5 < slower.seconds_saved < -0.2


def test_failures(timed):
    fine, failing = timed([FAILING, sleep(0.02)], [FAILING, "SELECT 1"], [FAILING, FAILING])
    assert fine.seconds_saved > 0.015
    assert isinstance(failing, Failure)
    assert timed([FAILING], ["SELECT 1"]) == [failing]
    assert timed(["SELECT 1"], ["SELECT 1"], seconds=0) == [Failure(OUT_OF_TIME)]


def test_timing_does_not_count_as_executions_in_the_log(db, timed, tmp_path):
    db.sql("CREATE TABLE t (a int)")
    with db.recording(tmp_path / "log") as log:
        timed(["SELECT a FROM t"], ["SELECT a FROM t WHERE a = $1"])
    assert "SELECT a FROM t" in log.read_text()
    assert [usage for usage in read_workload([log]).usages if "from t" in usage.shape.text.lower()] == []
