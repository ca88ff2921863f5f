"""Runs the `advisor` command in this process."""

import json
from dataclasses import dataclass

from click.testing import CliRunner

from advisor.cli.main import execute


@dataclass
class Outcome:
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


def advisor(*arguments, stdin=None, expect=0):
    """Run a command, and check its exit code unless `expect` is None."""
    with CliRunner().isolation(input=stdin) as (stdout, stderr, _):
        code = execute([str(argument) for argument in arguments])
        outcome = Outcome(code, stdout.getvalue().decode(), stderr.getvalue().decode())
    assert expect is None or code == expect, outcome
    return outcome
