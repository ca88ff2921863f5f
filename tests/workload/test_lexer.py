import random

import pytest

from advisor.workload.lexer import split_statements, string_literal, tokens, with_values


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("a$1 $1 é_x", "word parameter word"),
        ("'it''s' E'\\'' x'1f' U&'\\0061' $a$ $$ ' $a$", "string string string string string"),
        ("'a' -- c\n 'b' 'c'", "string string"),
        ("'a\\' b", "string word"),
        ('"a""b" U&"c"', "quoted quoted"),
        ("1 1.5e-3 .5 1. 0x1F 1_000", "number number number number number number"),
        ("/* a /* b */ ' */ --'\n1", "comment comment number"),
        ("a::b[1:2]", "word punctuation word punctuation number punctuation number punctuation"),
        ("1 'open", "number error"),
        ("E'open\\'", "error"),
        ("/* /* */", "error"),
        ("$a$ $b$", "error"),
    ],
)
def test_kinds(sql, expected):
    assert [token.kind for token in tokens(sql)] == expected.split()


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("a=-1", "a = - 1"),
        ("a<=>b", "a <=> b"),
        ("a@-b", "a @- b"),
        ("a*--c", "a * --c"),
        ("a+/**/b", "a + /**/ b"),
    ],
)
def test_operators_end_where_the_server_ends_them(sql, expected):
    assert [token.text for token in tokens(sql)] == expected.split()


def test_names():
    assert [token.name for token in tokens('AbÇ "A""b" 1')] == ["abÇ", 'A"b', ""]


def test_tokens_cover_any_text():
    rng = random.Random(1)
    for _ in range(2000):
        sql = "".join(rng.choices("'\"$-/*e1.a;( \n\\é\0", k=rng.randrange(20)))
        position = 0
        for token in tokens(sql):
            assert (
                not sql[position : token.start].strip() and token.text == sql[token.start : token.end] != ""
            )
            position = token.end
        assert not sql[position:].strip()


def test_statements_split_where_the_server_splits_them(db):
    pieces = [
        "';'",
        "E'\\';'",
        "'\\'",
        "$$;$$",
        "$a$$$;'$a$",
        "1 /* ; /* ' */ ; */",
        "1 -- ;'\n",
        '1 AS ";\'"',
    ]
    pieces += ["'a'\n';'", "E'a'\n'\\';'", "1 AS a$$", "2*-1"]
    rng = random.Random(2)
    connection = db.connect()
    for _ in range(100):
        sql = "; ;".join("SELECT " + ", ".join(rng.choices(pieces, k=2)) for _ in range(rng.randint(1, 4)))
        cursor = connection.execute(sql)
        rows = [cursor.fetchall()]
        while cursor.nextset():
            rows.append(cursor.fetchall())
        assert [connection.execute(statement).fetchall() for statement in split_statements(sql)] == rows


def test_bodies_stay_whole():
    function = "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN a THEN 1 END; SELECT 2; END"
    rule = "CREATE RULE r AS ON INSERT TO t DO (DELETE FROM a; DELETE FROM b)"
    assert split_statements(f"-- c\n{function}; {rule};; BEGIN; /* c */") == [function, rule, "BEGIN"]


def test_values_are_written_in_once():
    values = {1: string_literal("it's $2"), 2: "-1", 10: "'{1}'"}
    assert (
        with_values("SELECT $1, '$1', 1-$2, $10[1], $3, e$1 LIMIT $1OFFSET", values)
        == "SELECT 'it''s $2', '$1', 1-(-1), ('{1}')[1], $3, e$1 LIMIT 'it''s $2' OFFSET"
    )
