import json
from pathlib import Path

import pytest

from tests.support.cli import advisor

COSTS = "optimization,cost\nindex,1000.5\n"
BIDS = "user,optimizations,start,values\nZoë,index,1,600.25|0\nbob,index,1,500.25\ncy,index,2,333.5\n"
EXPECTED = [("Zoë", 1, 2, "333.5"), ("bob", 1, 1, "500.25"), ("cy", 2, 2, "333.5")]


@pytest.fixture
def price(tmp_path):
    def run(costs=COSTS, bids=BIDS, *options, expect=0):
        for name, content in [("costs", costs), ("bids", bids)]:
            (tmp_path / f"{name}.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        files = ["--costs", tmp_path / "costs.csv", "--bids", tmp_path / "bids.csv"]
        return advisor("price", *files, "--format", "json", *options, expect=expect)

    return run


def grants(outcome):
    return [(each["user"], each["from"], each["to"], each["payment"]) for each in outcome.json["grants"]]


def german(text):
    return text.replace(",", ";").replace(".", ",")


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


SAVED_AS = {
    "plain": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": german,
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old line ends": lambda text: text.replace("\n", "\r"),
    "capitals": header(str.upper),
    "remarks": header(lambda line: line + ",Notes"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n,,,\n"),
    "title": lambda text: 'Cost, by "user; March\n\n' + text,
    "sep line": lambda text: "sep=;\n" + german(text),
    "spaces": lambda text: text.replace(",", " , "),
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "quotes": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
    "decomposed accents": lambda text: text.replace("ë", "e\u0308"),
    "all at once": lambda text: ("März;;\r\n;;\r\n" + german(header(str.title)(text))).encode("utf-16"),
}


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
def test_files_as_spreadsheets_save_them(price, saved):
    assert grants(price(saved(COSTS), saved(BIDS))) == EXPECTED


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parent / "files").glob("*.json")), ids=lambda p: p.stem
)
def test_each_game_gives_the_same_result_from_csv(price, path):
    document = json.loads(path.read_text())
    game = document["game"]
    costs = "optimization,cost\n" + "".join(f"{name},{cost}\n" for name, cost in game["costs"].items())
    bids = "user,optimizations,start,values\n" + "".join(
        f"{bid['user']},{'|'.join(bid['optimizations'])},{bid['start']},{'|'.join(bid['values'])}\n"
        for bid in game["bids"]
    )
    assert price(german(costs), german(bids), "--mechanism", game["mechanism"]).json == document["expected"]


@pytest.mark.parametrize(
    ("delimiter", "written", "other", "meant"),
    [
        (",", "1.234", "1", "1.234"),
        (";", "1,234", "1", "1.234"),
        (";", "1.234", "0,5", "1234"),
        (";", "1.234", "0.5", "1.234"),
        (",", "1,234", "0.5", "1234"),
        (",", "12,5", "1", "12.5"),
        (";", "0.125", "1", "0.125"),
        (",", "$1,234.50", "$1", "1234.5"),
        (";", "1.234,50 €", "1", "1234.5"),
        (";", "1\u00a0234,5", "1", "1234.5"),
        (";", "1'234.5", "1", "1234.5"),
        (";", "1,5E+03", "1", "1500"),
    ],
)
def test_amounts_as_spreadsheets_show_them(price, delimiter, written, other, meant):
    costs = f'name{delimiter}cost\nindex{delimiter}"{written}"\nother{delimiter}"{other}"\n'
    assert grants(price(costs, "user,optimization,value\nann,index,9999\n")) == [("ann", 1, 1, meant)]


def test_one_value_stands_for_each_slot_up_to_the_end(price):
    bids = "user,optimization,start,end,value\nann,index,2,4,333.5\n"
    assert grants(price(COSTS, bids)) == [("ann", 2, 4, "1000.5")]


def test_other_columns_are_ignored_when_none_is_absent(price):
    bids = "team,user,optimization,start,end,value\nx,ann,index,1,1,5\n"
    assert grants(price("optimization,size,cost\nindex,1 GB,5\n", bids)) == [("ann", 1, 1, "5")]


def test_a_name_may_hold_a_comma(price):
    costs = 'optimization,cost\n"t (a, b)",1\nx,1\ny,1\n'
    bids = 'user,optimizations,values\nann,"t (a, b)",1\nbob,"t (a, b) | x",1\ncy,"x, y",1\n'
    sold = [(grant["user"], grant["optimization"]) for grant in price(costs, bids).json["grants"]]
    assert sold == [("ann", "t (a, b)"), ("bob", "t (a, b)"), ("bob", "x"), ("cy", "x"), ("cy", "y")]


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ("optimization;cost\nindex;1.234\n", 'line 2, column cost: "1.234" is ambiguous'),
        ('optimization,cost\nindex,"1,234"\n', "Write 1,2340 or 1234."),
        ("optimization;cost\na;0.5\nb;0,5\nindex;1,234\n", "is ambiguous"),
        ("optimization,cost\nindex,12,5\n", 'line 2: "5" stands under no column name'),
        ("optimization,cost\nindex,$1\nb,€1\n", "Use one currency"),
        (
            "optimization,cost\nindex,1\n\nindex,2\n",
            'line 4, column optimization: "index" has a cost on line 2',
        ),
        ("optimization,cost\nindex,0\n", "must be positive"),
        ("optimization,cost\nindex\n", "column cost: the cell is empty"),
        ("optimization,cots\nindex,1\n", 'no column "cots". Did you mean "cost"?'),
        ("index,1\n", "has no header"),
        ('optimization,cost\n"index,1\nb,2\n', "line 2: not valid CSV"),
        ("optimization,cost\ncafé,1\n".encode("cp1252"), "line 2: the encoding is neither"),
    ],
)
def test_bad_costs_are_refused(price, costs, message):
    error = price(costs, expect=2).stderr
    assert "costs.csv" in error
    assert message in error


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("ann,index,1,,-5", 'line 3, column values: "-5" is negative'),
        ("ann,index,1,,#DIV/0!", "is not an amount"),
        ("ann,index,1,,inf", "is not finite"),
        ("ann,index,1,,100 100", "10|20 for two slots"),
        ('ann,index,1,,"16,16,16"', "10|20 for two slots"),
        ("ann,index,,,5", "column start: the cell is empty"),
        ("ann,index,3,2,5", "before it starts"),
        ("ann,index,1,3,5|5", "2 values for slots 1 to 3"),
        ("ann,index,10000,,5|5", "line 3: the bid runs to slot 10001"),
        ("ann,view,1,,5", 'line 3: the optimization "view" is unknown'),
        ("ann,index,1,,5\n\nann,index,2,,5", 'line 3 and line 5: "ann" has two bids'),
    ],
)
def test_bad_bids_are_refused(price, rows, message):
    error = price(COSTS, f"Bids\nuser,optimizations,start,end,values\n{rows}\n", expect=2).stderr
    assert "bids.csv" in error
    assert message in error


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("user,optimizations,strat,values", 'Did you mean "start"?'),
        ("user,optimizations,value,values", '"values" is there twice'),
        ("user,optimizations", '"values" is missing'),
    ],
)
def test_a_bad_header_is_refused(price, columns, message):
    assert message in price(COSTS, f"{columns}\n", expect=2).stderr


def test_an_offline_mechanism_refuses_a_second_slot(price):
    assert "line 2: the bid runs to slot 2" in price(COSTS, BIDS, "--mechanism", "addoff", expect=2).stderr
