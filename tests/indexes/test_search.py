"""Choosing the set, its upkeep, spreading the work, and measuring."""

import shutil
import time
from functools import partial
from itertools import combinations

import pytest

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.deparsed import index_keys, parse
from advisor.indexes.keeper import IndexKeeper
from advisor.indexes.upkeep import assigned_columns
from advisor.optimizations import Effect
from advisor.postgres.names import TableName
from advisor.postgres.schema import migrate
from advisor.postgres.server import Server
from tests.support.demands import demand
from tests.support.scouting import index_scout, indexes, often, propose, reasons

T = TableName("public", "t")
BY_A = "SELECT * FROM t WHERE a = 5"
BY_B = "SELECT * FROM t WHERE b = 5"
BY_BOTH = "SELECT * FROM t WHERE a = 5 AND b = 5"
WORK = [
    BY_A,
    BY_B,
    BY_BOTH,
    *(f"SELECT sum({c}) FROM t WHERE c < 3 AND {k} > 9" for c in "ab" for k in "abc"),
]


@pytest.fixture
def filled(db):
    db.sql("""
        CREATE TABLE t AS SELECT i AS id, i * 7919 % 2000 AS a, i * 31 % 1500 AS b, i % 50 AS c,
          repeat('x', 100) AS filler FROM generate_series(1, 30000) i;
        ALTER TABLE t ADD PRIMARY KEY (id); GRANT ALL ON t TO PUBLIC""")
    db.sql("VACUUM ANALYZE t")
    return db


def build(db, *definitions):
    database = db.database()
    migrate(database)
    built = [each.optimization() for each in definitions]
    for each in built:
        database.converge(partial(IndexKeeper(database).build, each))
    return built


def test_a_budget_goes_to_the_query_that_runs_most_and_a_refusal_to_the_next(filled):
    with index_scout(filled, often(filled.owner, BY_A, per_day=10), often(filled.owner, BY_B)) as scout:
        first = scout.propose(room_bytes=400_000)
        assert indexes(first) == [IndexDefinition.on(T, "b")]
        assert "t (a): estimated: its space saves more" in reasons(first)
        second = scout.propose(room_bytes=400_000, refused=[indexes(first)[0].name])
        assert indexes(second) == [IndexDefinition.on(T, "a")]
        assert not scout.propose(room_bytes=1000).candidates


def test_a_kept_index_leaves_nothing_for_its_twin_and_a_lost_one_is_left_out(filled):
    kept, lost = IndexDefinition.on(T, "a", "b"), IndexDefinition.on(T, "dropped")
    with index_scout(filled, BY_BOTH) as scout:
        proposal = scout.propose(kept=[kept.optimization()], listed=[lost.optimization()], room_bytes=10**8)
    assert indexes(proposal) == [kept]


def test_effects_give_the_plan_of_every_subset(filled):
    listed = [IndexDefinition.on(T, *columns) for columns in ("a", "b", "ab")]
    with index_scout(filled, BY_BOTH) as scout:
        effects = scout.propose(listed=[each.optimization() for each in listed], room_bytes=0).effects
    connection = filled.connect()

    def cost(held):
        connection.execute("SELECT hypopg_reset()")
        for index in held:
            connection.execute("SELECT hypopg_create_index(%s)", [index.create_sql()])
        return connection.execute(f"EXPLAIN (FORMAT JSON) {BY_BOTH}", prepare=False).fetchone()[0][0]["Plan"][
            "Total Cost"
        ]

    for held in (some for size in (1, 2, 3) for some in combinations(listed, size)):
        rank = min(effect.rank for effect in effects if effect.uses <= {index.name for index in held})
        assert rank == pytest.approx(cost(held) / cost(()), rel=0.02)


def test_upkeep_counts_the_writes_of_those_who_buy_nothing_and_lost_hot_updates(filled):
    filled.create_roles("writer")

    def upkeep(*writes):
        work = [BY_A, *(often("writer", each, per_day=10_000) for each in writes)]
        with index_scout(filled, *work, buyers={filled.owner}) as scout:
            proposal = scout.propose(listed=[IndexDefinition.on(T, "a").optimization()], room_bytes=0)
        assert {effect.query[0] for effect in proposal.effects} == {filled.owner}
        return proposal.candidates[0].footprint.upkeep_seconds_per_day

    other_column, its_column = (upkeep(f"UPDATE t SET {name} = 1 WHERE b = 5") for name in "ca")
    assert upkeep() < 0.01 < upkeep("INSERT INTO t (id) VALUES (0)") < other_column
    assert its_column > 2 * other_column


@pytest.mark.parametrize(
    ("statement", "columns"),
    [
        ('UPDATE t SET a = b + f(c, d), "E f" = 1 WHERE g = 2', {"a", "E f"}),
        ("UPDATE t SET (a, b) = (SELECT c, d FROM u), e = x IS DISTINCT FROM y, f = 1", {"a", "b", "e", "f"}),
        ("WITH w AS (UPDATE t SET a = CASE WHEN b = 1 THEN 2 END, c = 1) SELECT d, e", {"a", "c"}),
    ],
)
def test_assigned_columns(statement, columns):
    assert assigned_columns(statement) == columns


@pytest.mark.parametrize("value", ["$1", "(InitPlan 1).col1", "(SubPlan 2)", "now()"])
def test_reads_a_comparison_with_an_unknown_value(value):
    node = parse(f"(t.a = {value})")
    assert (node.name, node.references) == ("=", {("t", "a")})


def test_reads_the_servers_own_spelling():
    left, right = parse(
        """(("a.b"."X ""y" OPERATOR(ext.<=>) 'it''s) AND'::ext.vector(3)) AND (NOT t.ok))"""
    ).operands("AND")
    assert (left.name, left.references, left.arguments[1].value) == ("<=>", {("a.b", 'X "y')}, "it's) AND")
    assert (right.name, right.sql) == ("NOT", "NOT ok")
    assert parse("(" * 5000 + "a" + ")" * 5000).kind == "other"
    keys = index_keys('CREATE INDEX "i(" ON s.t USING btree (a DESC NULLS LAST, lower(b) text_pattern_ops)')
    assert [(key.node.sql, *key[1:]) for key in keys] == [
        ("a", True, False, ""),
        ("lower(b)", False, False, "text_pattern_ops"),
    ]


def test_jobs_share_the_planning_and_change_nothing(filled, tmp_path):
    alone = propose(filled, *WORK)
    with index_scout(filled, *WORK, jobs=2) as scout, filled.recording(tmp_path / "log") as log:
        assert scout.propose() == alone
    assert len({line.split()[3] for line in log.read_text().splitlines() if "EXPLAIN (" in line}) == 2


def test_a_standby_does_the_planning(filled, tmp_path):
    alone = propose(filled, *WORK)
    primary = filled.server

    class Standby(Server):
        def create(self):
            super().create()
            settings = (self.data / "postgresql.conf").read_bytes()
            shutil.rmtree(self.data)
            self.run("pg_basebackup", "-d", primary.dsn(), "-D", self.data, "-R", "-c", "fast", "--no-sync")
            (self.data / "postgresql.conf").write_bytes(settings)

    with Standby(
        primary.binaries, {"log_statement": "all", "max_parallel_workers_per_gather": "0"}
    ) as standby:
        replicas = (standby.dsn(filled.name, filled.owner),)
        with (
            index_scout(filled, *WORK, replicas=replicas) as scout,
            filled.recording(tmp_path / "log") as log,
        ):
            assert scout.propose() == alone
        assert "EXPLAIN" in standby.log.read_text()
        assert "read-only connections" in standby.log.read_text()
    assert "EXPLAIN" not in log.read_text()


def test_measuring_finds_a_slowdown_that_nobody_asked_about(filled):
    # The planner expects an early match in the order of `a`, but the matches come last.
    trap = "SELECT * FROM u WHERE late = 1 ORDER BY a LIMIT 1"
    filled.sql("""
        CREATE TABLE u AS SELECT i AS a, (i > 57000)::int AS late, repeat('x', 100) AS filler
        FROM generate_series(1, 60000) i ORDER BY md5(i::text);
        CREATE INDEX ON u (late); ANALYZE u""")
    lookup = "SELECT * FROM u WHERE a = 5"
    (built,) = build(filled, IndexDefinition.on(TableName("public", "u"), "a"))
    with index_scout(filled, lookup, trap, BY_A) as scout:
        asked = Effect((filled.owner, lookup), frozenset([built.name]), 1, 0.1, 1)
        result = scout.measure([built], [asked], time.monotonic() + 600)
        before, after = scout.plans([built], asked)
    saved = {effect.query[1]: effect.seconds_saved for effect in result.effects if effect.measured}
    assert saved.keys() == {lookup, trap}
    assert saved[lookup] > 0 > saved[trap]
    assert "Seq Scan" in before
    assert built.name in after
    assert (
        result.candidates[0].footprint.size_bytes
        == filled.sql(f"SELECT pg_relation_size('{built.name}')")[0][0]
    )


def test_a_slow_query_gets_a_rough_timing_first(filled):
    (built,) = build(filled, IndexDefinition.on(T, "a"))
    slow = demand(filled.owner, BY_A, seconds=100)
    asked = Effect(slow.key, frozenset([built.name]), 1, 0.1, 1)
    with index_scout(filled, slow) as scout:
        first, second = (
            scout.measure([built], [asked], time.monotonic() + 600, rough=rough).effects
            for rough in (True, False)
        )
    assert [(effect.measured, effect.seconds_saved > 0) for effect in (*first, *second)] == [
        (False, True),
        (True, True),
    ]


def test_a_gated_index_is_not_taken_for_an_existing_one(filled):
    build(filled, IndexDefinition.on(T, "a"))
    assert IndexDefinition.on(T, "a") in indexes(propose(filled, BY_A))


@pytest.mark.parametrize("moment", ["before the search", "after a search", "before measuring"])
def test_survives_a_dropped_table(filled, moment):
    filled.sql("CREATE TABLE u AS TABLE t; ANALYZE u")
    with index_scout(filled, BY_A, "SELECT * FROM u WHERE a = 5 AND b = 5") as scout:
        if moment == "before measuring":
            proposal = scout.propose()
            built = build(filled, *indexes(proposal))
            filled.sql("DROP TABLE u")
            result = scout.measure(built, proposal.effects, time.monotonic() + 600)
            assert "was dropped" in reasons(result)
        else:
            if moment == "after a search":
                scout.propose(room_bytes=0)
            filled.sql("DROP TABLE u")
            result = scout.propose()
    assert T in {index.table for index in indexes(result)}
    assert any(effect.query[1] == BY_A and effect.seconds_saved > 0 for effect in result.effects)


def test_a_comparison_written_either_way_round_gets_one_partial_index(filled):
    work = [f"SELECT sum(id) FROM t WHERE c = 3 AND {each}" for each in ("a < b", "b > a")]
    with index_scout(filled, *work) as scout:
        proposal = scout.propose(room_bytes=10**8)
    said = "\n".join([reasons(proposal), *(each.optimization.description for each in proposal.candidates)])
    assert 'where "a" < "b"' in said
    assert '"b" > "a"' not in said


def test_one_covering_index_serves_queries_that_read_different_columns(filled):
    work = [f"SELECT sum({column}) FROM t WHERE c < 20" for column in ("a", "b", "id")]
    with index_scout(filled, *work) as scout:
        (index,) = indexes(scout.propose(room_bytes=1_300_000))
    assert set(index.columns) == {"a", "b", "c", "id"}
