from datetime import datetime

import pytest

from advisor.market.lock import LOCK_KEY, night_lock
from advisor.reports.status import Status, prometheus_text
from tests.support.cli import advisor


def samples(outcome):
    lines = [line.rsplit(" ", 1) for line in outcome.stdout.splitlines() if not line.startswith("#")]
    return {name: float(value) for name, value in lines}


def test_no_night_yet_is_not_well(books):
    assert books.json("status", expect=1)["outcome"] == "never"
    assert "No night has run yet." in books.command("status", expect=1).stdout


@pytest.mark.parametrize("outcome", ["failed", "incomplete"])
def test_a_night_that_did_not_end_well_exits_with_1(books, outcome):
    books.night("2027-03-01")
    good = books.json("status")
    assert (good["ok"], good["outcome"], good["day"]) == (True, "ok", "2027-03-01")
    books.night("2027-03-02", outcome, "Could not build ix_a")
    status = books.json("status", expect=1)
    assert (status["outcome"], status["last_success_at"]) == (outcome, good["finished_at"])
    assert "Could not build ix_a" in books.command("status", expect=1).stdout

    metrics = samples(books.command("status", "--format", "prometheus", expect=1))
    label = f'database="{books.db.name}"'
    assert metrics[f"advisor_ok{{{label}}}"] == 0
    outcomes = [name for name, value in metrics.items() if "outcome" in name and value]
    assert outcomes == [f'advisor_last_night_outcome{{{label},outcome="{outcome}"}}']
    success = datetime.fromisoformat(good["finished_at"]).timestamp()
    assert metrics[f"advisor_last_success_timestamp_seconds{{{label}}}"] == pytest.approx(success, abs=0.01)


def test_a_running_night_is_killed_unless_the_advisor_holds_the_lock(books):
    books.users("ann")
    books.night("2027-03-01", "running")
    with night_lock(books.database):
        assert books.json("status")["outcome"] == "running"
    assert books.json("status", expect=1)["outcome"] == "killed"
    books.db.connect("ann").execute("SELECT pg_advisory_lock(%s)", [LOCK_KEY])
    assert books.json("status", expect=1)["outcome"] == "killed"


def test_max_age_goes_by_the_clock_and_not_by_the_nights_date(books):
    books.night("2020-01-01")
    books.command("status", "--max-age", "26")
    books.sql(
        "UPDATE advisor.nights"
        " SET started_at = now() - '28 h'::interval, finished_at = now() - '27 h'::interval"
    )
    assert books.json("status")["duration_seconds"] == 3600
    assert "ended 27.0 h ago" in books.command("status", "--max-age", "26", expect=1).stdout


@pytest.mark.parametrize("hours", ["0", "-1", "nan", "a day"])
def test_a_bad_age_is_refused(hours, tmp_path):
    assert "--max-age" in advisor("status", "-d", f"host={tmp_path}", "--max-age", hours, expect=2).stderr


def test_a_monitor_needs_only_the_nights_and_that_grant_is_no_drift(books):
    books.users("monitor")
    books.night("2027-03-01")
    books.sql("GRANT SELECT ON advisor.nights TO monitor")
    books.command("status", user="monitor")
    books.command("bill", user="monitor", expect=3)
    books.command("audit")


def test_a_database_name_cannot_break_out_of_a_label():
    text = prometheus_text(Status('a"} 1\nb\\', False, "never", None))
    assert 'advisor_ok{database="a\\"} 1\\\\nb\\\\"} 0' in text.splitlines()
