"""The examples in the docs are what the code really gives."""

import doctest
import json
import re
from pathlib import Path

from advisor.games import limits
from tests.support.cli import advisor

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def test_the_worked_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in zip(["bids.csv", "costs.csv"], blocks("pricing.md", "csv"), strict=True):
        Path(name).write_text(text)
    command, _, printed = blocks("pricing.md", "console")[0].partition("\n")
    assert advisor(*command.split()[2:]).stdout == printed


def test_the_json_example(tmp_path):
    game, result = blocks("games.md", "json")
    (tmp_path / "game.json").write_text(game)
    assert advisor("price", tmp_path / "game.json", "--format", "json").json == json.loads(result)


def test_the_python_example():
    results = doctest.testfile(str(DOCS / "games.md"), module_relative=False, encoding="utf-8")
    assert results.attempted
    assert not results.failed


def test_the_stated_limits():
    stated = re.findall(r"\| ([\d,]+)(?: MB)? \|$", (DOCS / "games.md").read_text("utf-8"), re.MULTILINE)
    assert [int(number.replace(",", "")) for number in stated] == [
        limits.FILE_BYTES >> 20,
        limits.SLOTS,
        limits.OPTIMIZATIONS,
        limits.BIDS,
        limits.BIDS_TIMES_SLOTS,
        limits.DIGITS,
        limits.NAME_LENGTH,
    ]
