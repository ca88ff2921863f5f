from advisor.market.schedule import Schedule
from advisor.optimizations import Effect


def effects(count, seconds):
    return [Effect(("ann", str(n)), frozenset("a"), seconds / 2, 0.5, seconds) for n in range(count)]


def test_only_slow_queries_call_for_rough_timings():
    schedule = Schedule(600)
    assert not schedule.takes_long(effects(10_000, 0.01))
    assert not schedule.takes_long(effects(1, 2))
    assert schedule.takes_long(effects(10, 2))


def test_trying_stops_in_time_to_measure_the_choice():
    schedule = Schedule(600)
    assert (schedule.is_late, schedule.leaves_a_step(effects(10, 2))) == (False, True)
    schedule.deadline -= 330
    assert (schedule.is_late, schedule.leaves_a_step(effects(10, 2))) == (True, False)
    assert schedule.can_try_again
    schedule.deadline -= 200
    assert not schedule.can_try_again


def test_a_long_build_that_ends_after_the_deadline_is_still_timed():
    schedule = Schedule(600)
    schedule.deadline -= 700
    assert schedule.grace_after(5, always=False) == schedule.deadline
    assert schedule.grace_after(500, always=False) > schedule.deadline + 200
