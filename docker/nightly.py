#!/usr/bin/env python3
"""Usage: nightly HH:MM COMMAND...

Runs COMMAND every day at that time in UTC, in a container that has no cron.
"""

import signal
import subprocess
import sys
from datetime import UTC, datetime, time, timedelta
from time import sleep

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def next_run(now: datetime, at: time) -> datetime:
    today = datetime.combine(now.date(), at, UTC)
    return today if today > now else today + timedelta(days=1)


def run(command: list[str]) -> int:
    # A stop is only noted here: raised while the command is starting, it would leave the command running.
    stops: list[int] = []
    handlers = {each: signal.signal(each, lambda number, _: stops.append(number)) for each in STOP_SIGNALS}
    with subprocess.Popen(command) as process:
        while process.poll() is None and not stops:
            sleep(0.1)
        process.terminate()  # the container ends with us, so the block waits for the command to clean up
    for each, handler in handlers.items():
        signal.signal(each, handler)
    if stops:
        raise KeyboardInterrupt
    return process.returncode


def main(arguments: list[str]) -> int:
    try:
        at, command = time.fromisoformat(arguments[0]), [arguments[1], *arguments[2:]]
    except (IndexError, ValueError):
        print(f"Expected a time such as 02:30 and a command, found {arguments}.", file=sys.stderr)
        return 2
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        while True:
            due = next_run(datetime.now(UTC), at)
            print(f"The next run is at {due:%Y-%m-%d %H:%M} UTC.", file=sys.stderr)
            # In short naps, as a sleep does not count the time that the host is suspended.
            while (seconds := (due - datetime.now(UTC)).total_seconds()) > 0:
                sleep(min(seconds, 60))
            print(f"The run ended with exit code {run(command)}.", file=sys.stderr)
    except KeyboardInterrupt:
        return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
