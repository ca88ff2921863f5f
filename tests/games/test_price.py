import json
from pathlib import Path

import pytest

from advisor.games import limits
from advisor.games.explain import explain
from advisor.games.game import MECHANISMS, Game
from tests.mechanisms.random_games import random_games
from tests.support.cli import advisor

FILES = Path(__file__).parent / "files"
GAMES = sorted(FILES.glob("*.json"))


def bid(**changes):
    return {"user": "ann", "optimizations": ["index"], "start": 1, "values": ["60", "60"]} | changes


def game(**changes):
    return {"mechanism": "addon", "slots": 2, "costs": {"index": "100"}, "bids": [bid()]} | changes


@pytest.fixture
def price(tmp_path):
    def run(content, *options, expect=0):
        text = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / "game.json").write_bytes(text if isinstance(text, bytes) else text.encode())
        return advisor("price", tmp_path / "game.json", *options, expect=expect)

    return run


def test_all_the_games_are_here():
    assert len(GAMES) == 34


@pytest.mark.parametrize("path", GAMES, ids=lambda path: path.stem)
def test_each_game_gives_its_expected_result_wrapped_or_bare(path, price):
    document = json.loads(path.read_text())
    assert advisor("price", path, "--format", "json").json == document["expected"]
    assert price(document["game"], "--format", "json").json == document["expected"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_encoding_is_read(price, encoding):
    text = json.dumps(game(bids=[bid(user="Zoë")]), ensure_ascii=False)
    assert price(text.encode(encoding), "--format", "json").json["grants"][0]["user"] == "Zoë"


def test_json_numbers_never_pass_through_a_float(price):
    text = json.dumps(game(costs={"index": 0.8}, bids=[bid(values=[0.1, 0.7])]))
    assert price(text, "--format", "json").json["grants"][0]["payment"] == "0.8"


def test_amounts_at_the_limit_of_digits_stay_exact(price):
    most = "9" * limits.DIGITS
    for last, payments in [("2", [f"{most}.000001"]), ("1", [])]:
        cost, value = (f"{most}.{digit:0>{limits.DIGITS}}" for digit in ("2", last))
        result = price(game(costs={"index": cost}, bids=[bid(values=[value])]), "--format", "json").json
        assert [grant["payment"] for grant in result["grants"]] == payments


def test_an_offline_game_needs_no_slots(price):
    bids = [{"user": "ann", "optimizations": ["a", "b"], "values": ["9"]}]
    offline = {"mechanism": "AddOff", "costs": {"a": "2", "b": "1"}, "bids": bids}
    assert price(offline, "--format", "json").json["implemented"] == {"a": 1, "b": 1}
    assert price(offline, "--format", "json", "--mechanism", "substoff").json["implemented"] == {"b": 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (game(bids=[bid(values=["1", "-1"])]), 'bids[0].values[1]: "-1" is negative'),
        (game(bids=[bid(values=[float("nan")])]), 'bids[0].values[0]: "NaN" is not finite'),
        (game(bids=[bid(values=["Infinity"])]), "is not finite"),
        (game(bids=[bid(values=["1/3"])]), "is not an amount"),
        (game(bids=[bid(values=["1_000"])]), "is not an amount"),
        (game(bids=[bid(values=["1e999999999"])]), "limit of 30 digits"),
        (game(bids=[bid(values=["0e-999999999"])]), "limit of 30 digits"),
        (game(bids=[bid(values=["9" * 100_000])]), "(100,000 characters) is beyond the limit"),
        (game(bids=[bid(values=[True])]), "found true, but a number is needed"),
        (game(bids=[bid(values="60")]), 'bids[0].values: found the text "60", but a list'),
        (game(bids=[bid(values=[])]), "bids[0]: the bid has no values"),
        (game(bids=[bid(optimizations=["indx"])]), '"indx" is unknown. Did you mean "index"?'),
        (game(bids=[bid(optimizations=[])]), "one or more optimizations"),
        (game(bids=[bid(optimizations=["index", "index"])]), "lists an optimization twice"),
        (game(bids=[bid(start=2)]), "bids[0]: the bid runs to slot 3, outside the horizon"),
        (game(bids=[bid(start=0)]), 'bids[0].start: "0" is not a whole number from 1'),
        (game(bids=[bid(start=1.5)]), "is not a whole number"),
        (game(bids=[bid(user=" ")]), "bids[0].user: the name is empty"),
        (game(bids=[bid(user=7)]), "a name in quotes is needed"),
        (game(bids=[bid(user="x" * 1001)]), "limit of 1,000 characters"),
        (game(bids=[bid(), bid(user="bob"), bid()]), 'bids[0] and bids[2]: "ann" has two bids on "index"'),
        (
            game(mechanism="subston", costs={"index": "1", "b": "1"}, bids=[bid(), bid(optimizations=["b"])]),
            "Among substitutes",
        ),
        (game(bids=[bid(strat=1)]), 'bids[0]: there is no field "strat". Did you mean "start"?'),
        (game(bids=[{"user": "a", "optimizations": ["index"], "values": ["1"]}]), '"start" is missing'),
        (game(bids=[None]), "bids[0]: found null"),
        (game(slot=2), 'Did you mean "slots"?'),
        ({"mechanism": "addon", "costs": {}, "bids": []}, '"slots" is missing'),
        (game(mechanism="vcg"), 'no mechanism "vcg". Use one of: addoff'),
        (game(mechanism="addoff"), "AddOff is offline and has one. Use the mechanism addon"),
        (game(costs={"index": "0"}), 'costs["index"]: the cost is 0'),
        (game(slots=10**9), "limit of 10,000 slots"),
        (game(slots=10_000, bids=[{}] * 10_001), "above the limit of 100,000,000"),
        ({"game": game(bids=[bid(start=2)]), "expected": {}}, "game.bids[0]: the bid runs"),
        ({"gmae": game(), "expected": {}}, 'Did you mean "game"?'),
        (json.dumps(game()).replace('"100"', '"100", "index": "1"'), 'costs: "index" is given twice'),
        ([], "found a list"),
        ('{"slots": 1,\n}', "line 2, column 1: not valid JSON"),
        ("user,values\nann,1", "Give CSV with --costs and --bids"),
        ("[" * 100_000, "nested far deeper"),
        ("", "is empty"),
        (b'{\n"user": "Zo\xeb"}', "line 2: the encoding is neither"),
        (b"PK\x03\x04", "workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 99 else "",
)
def test_a_bad_game_is_refused_with_the_place_and_the_reason(price, content, message):
    outcome = price(content, expect=2)
    assert message in outcome.stderr
    assert "game.json" in outcome.stderr
    assert len(outcome.stderr) < 400
    assert not outcome.stdout


def test_a_file_that_is_missing_or_too_large_is_refused(tmp_path):
    assert "Cannot read" in advisor("price", tmp_path / "game.json", expect=2).stderr
    with (tmp_path / "game.json").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "limit of 256 MB" in advisor("price", tmp_path / "game.json", expect=2).stderr


@pytest.mark.parametrize("arguments", [[], ["--costs", "c.csv"], ["g.json", "--bids", "b.csv"]])
def test_one_source_is_needed(arguments):
    assert "Give either" in advisor("price", *arguments, expect=2).stderr


def test_names_cannot_steer_the_terminal(price):
    bids = [bid(user="a\x1b[2J\nb"), bid(user="\u202ec", values=["1"])]
    printed = price(game(bids=bids), "--explain").stdout
    assert "a\\x1b[2J\\nb" in printed
    assert "\x1b" not in printed
    assert "\u202e" not in printed


def test_explain_shows_who_dropped_out_at_which_share():
    path = FILES / "corner_eviction_cascade.json"
    assert advisor("price", path, "--explain").stdout.splitlines()[:6] == [
        "Slot 1, a (cost 12): 4 bidders",
        "  Round 1: 4 users, share 3. Dropped out: u4 (bid 2).",
        "  Round 2: 3 users, share 4. Dropped out: u3 (bid 3).",
        "  Round 3: 2 users, share 6. Dropped out: u2 (bid 5).",
        "  Round 4: 1 user, share 12. Dropped out: u1 (bid 11).",
        "  Not built.",
    ]
    (sale,) = advisor("price", path, "--explain", "--format", "json").json["explanation"]
    assert sale["rounds"][1] == {"users": 3, "share": "4", "dropped": {"u3": "3"}}


@pytest.mark.parametrize("mechanism", MECHANISMS.values(), ids=MECHANISMS)
def test_the_explained_rounds_lead_to_the_outcome(mechanism):
    slots = 4 if mechanism.online else 1
    for _, costs, bids in random_games(300, slots, mechanism.substitutes):
        played = Game(mechanism, slots, costs, bids)
        outcome = played.play()
        survivors = {
            (user, sale.optimization, sale.slot)
            for sale in explain(played, outcome)
            for user, value in sale.residual_bids.items()
            if value and not any(user in each.dropped for each in sale.rounds)
        }
        assert survivors == {(grant.user, grant.optimization, grant.first) for grant in outcome.grants}
