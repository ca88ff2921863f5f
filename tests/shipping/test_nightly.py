import runpy
import signal
import subprocess
import sys
from datetime import UTC, datetime, time
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "docker/nightly.py"
NIGHTLY = runpy.run_path(str(SCRIPT))

# The scheduler itself, but with every run due at once.
IMPATIENT = f"""
import runpy, sys
main = runpy.run_path({str(SCRIPT)!r})["main"]
main.__globals__["next_run"] = lambda now, at: now
sys.exit(main(sys.argv[1:]))
"""


def scheduled(script):
    command = [sys.executable, "-c", IMPATIENT, "02:30", "sh", "-c", script]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


@pytest.mark.parametrize(
    ("now", "due"),
    [
        ("2027-03-01 02:29:59", "2027-03-01 02:30"),
        ("2027-03-01 02:30:00", "2027-03-02 02:30"),
        ("2027-12-31 23:00:00", "2028-01-01 02:30"),
    ],
)
def test_the_next_run_is_the_first_that_lies_ahead(now, due):
    now, due = (datetime.fromisoformat(text).replace(tzinfo=UTC) for text in (now, due))
    assert NIGHTLY["next_run"](now, time(2, 30)) == due


def test_a_failed_night_does_not_end_the_schedule():
    with scheduled("exit 3") as process:
        lines = [process.stdout.readline() for _ in range(4)]
        process.kill()
    assert lines[1::2] == ["The run ended with exit code 3.\n"] * 2


def test_stopping_the_container_lets_the_run_clean_up():
    with scheduled("trap 'echo cleaned; exit' TERM; echo started; while sleep 0.05; do :; done") as process:
        assert "next run" in process.stdout.readline()
        assert process.stdout.readline() == "started\n"
        process.send_signal(signal.SIGTERM)
        assert process.stdout.read() == "cleaned\n"
    assert process.returncode == 0


@pytest.mark.parametrize("arguments", [[], ["02:30"], ["25:00", "advisor"], ["advisor", "run"]])
def test_a_wrong_time_is_refused_at_once(arguments, capsys):
    assert NIGHTLY["main"](arguments) == 2
    assert "a time such as 02:30" in capsys.readouterr().err
