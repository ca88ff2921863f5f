import random

import pytest
from sqlglot import exp

from advisor.workload.lexer import statement_tokens
from advisor.workload.messages import MessageCache, action_of
from advisor.workload.parsing import parse
from advisor.workload.shapes import shape_of


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("SELECT a FROM t WHERE b = 1", "select  A\nfrom T /* c */ where b=$1;"),
        ("SELECT a + -1.5", "SELECT a + 'x'"),
        ("SELECT 1 WHERE a IN (1)", "SELECT 1 WHERE a IN (1, -2, $3)"),
        ("SELECT 1 WHERE (a, b) IN ((1, 2))", "SELECT 1 WHERE (a, b) IN ((1, 2), (3, 4))"),
        ("SELECT ARRAY[1::int]", "SELECT ARRAY[1::int, 2::int]"),
        (
            "INSERT INTO t VALUES (1, 'a') RETURNING a",
            "INSERT INTO t VALUES (2, NULL), (3, true) RETURNING a",
        ),
        ("INSERT INTO s.t (a) VALUES (now())", "INSERT INTO s.t (a) VALUES (now()), (now())"),
        ("SELECT a ORDER BY a + 1 LIMIT 1", "SELECT a ORDER BY a + 2 LIMIT 2"),
    ],
)
def test_one_shape(one, other):
    assert shape_of(one) == shape_of(other) is not None


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("SELECT a, b ORDER BY 1", "SELECT a, b ORDER BY 2"),
        ("SELECT a, b GROUP BY a, 1", "SELECT a, b GROUP BY a, 2"),
        ("SELECT DISTINCT ON (1) a, b", "SELECT DISTINCT ON (2) a, b"),
        ("SELECT a::varchar(1)", "SELECT a::varchar(2)"),
        ("TABLE snapshot_1", "TABLE snapshot_2"),
        ('TABLE "T"', "TABLE T"),
        ("SELECT a IS NULL", "SELECT a IS TRUE"),
        ("SELECT a - 1", "SELECT a + 1"),
        ("SELECT f(1)", "SELECT f(1, 1)"),
        ("INSERT INTO t VALUES (1)", "INSERT INTO t VALUES (1, 1)"),
    ],
)
def test_two_shapes(one, other):
    assert shape_of(one).fingerprint != shape_of(other).fingerprint


def test_fingerprints_are_stable_and_texts_hold_no_values():
    shape = shape_of("SELECT c.name /* secret */ FROM c WHERE key = 'secret' AND n IN (7, 8) ORDER BY 1")
    assert shape.text == "select c.name from c where key = $1 and n in ($2) order by 1"
    assert shape.fingerprint == "ad9d831565f8718d"


@pytest.mark.parametrize(
    ("sql", "command"),
    [
        ("((SELECT 1) UNION SELECT 2)", "select"),
        ("WITH a AS (SELECT 1 FOR UPDATE) SELECT max(update) FROM a", "select"),
        ("WITH a AS (DELETE FROM t RETURNING *) SELECT * FROM a", "delete"),
        ("WITH a AS (DELETE FROM t RETURNING *) INSERT INTO u TABLE a", "insert"),
        ("WITH a AS (SELECT 1) UPDATE ONLY s.t AS x SET b = 1", "update"),
        ("MERGE INTO t USING u ON true WHEN MATCHED THEN DELETE", "merge"),
    ],
)
def test_commands(sql, command):
    assert shape_of(sql).command == command


@pytest.mark.parametrize("sql", ["", "BEGIN", "EXPLAIN SELECT 1", "SELECT 1; SELECT 2", "SELECT 'open"])
def test_no_shape(sql):
    assert shape_of(sql) is None


def test_the_caches_agree_with_the_lexer():
    rng = random.Random(3)
    pieces = [
        "#",
        "-#",
        "#.#",
        "#e#",
        "t#",
        "a$#",
        "$#",
        '"c #"',
        '"$#"',
        '"\'#"',
        "'@'",
        "E'@'",
        "N'@'",
        "date'@'",
    ]
    pieces += [
        "$$@$$",
        "$a#$@$a#$",
        "/*@*/ a",
        "a --@\n",
        "x::char(#)",
        "a IN (#, #)",
        "a ORDER BY #",
        "a; SELECT #",
    ]
    pieces += ["f(~, ~)", "a ORDER BY a, ~, b", "x::numeric(~,~)"]
    contents = ["", "a", "b", "1", "2", "''", "'", "\\", "\\'", "*/", "/*", "\n", '"', "$$", ";", "--", "é"]
    cache = MessageCache("cp1252")
    for _ in range(500):
        template = "SELECT " + ", ".join(rng.choices(pieces, k=rng.randint(1, 3)))
        for _ in range(15):
            holes = {"#": ("1", "2", "12"), "@": contents, "~": ("1", "2", "-1", "-1.5", "NULL", "'a'", "$1")}
            sql = "".join(rng.choice(holes.get(char, char)) for char in template)
            assert cache.message(sql.encode()).actions == tuple(map(action_of, statement_tokens(sql))), sql


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("SELECT 1 WHERE a IN ($1,$2)", "SELECT 1 WHERE a IN ($1, $2)"),
        ("SELECT a - interval $1, date $2 -- c", "SELECT a - CAST($1 AS INTERVAL), CAST($2 AS DATE)"),
        ("SELECT a <#> b, a <% b, a %s", "SELECT a OPERATOR(<#>) b, a OPERATOR(<%) b, a % s"),
        ("INSERT INTO t OVERRIDING SYSTEM VALUE VALUES (1);", "INSERT INTO t VALUES (1)"),
    ],
)
def test_parse_works_round_sqlglot(sql, expected):
    assert parse(sql).sql("postgres") == expected


def test_cosine_distance_is_no_equality():
    assert parse("SELECT a <=> b").find(exp.NullSafeEQ, exp.EQ) is None


@pytest.mark.parametrize(
    "sql",
    [
        "",
        "SELECT FROM FROM",
        "VACUUM t",
        "SELECT 1; SELECT 2",
        "SELECT " + "(" * 99 + "1" + ")" * 99,
        "SELECT 1" + ",1" * 10**5,
    ],
    ids=range(6),
)
def test_parse_gives_up_quietly(sql, caplog):
    assert parse(sql) is None
    assert not caplog.records
