import itertools
import time
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from advisor.optimizations import Survey
from advisor.postgres.catalog import read_catalog
from advisor.postgres.prepare import prepare_queries
from advisor.postgres.query import Demand
from advisor.postgres.schema import migrate
from advisor.settings import Exclude, Settings
from advisor.views import rollups
from advisor.views.definition import ViewDefinition
from advisor.views.keeper import ViewKeeper
from advisor.views.rewriter import Rewriter
from advisor.views.scout import ViewScout
from advisor.views.staleness import fresh_shares
from advisor.views.unfolding import on_tables
from advisor.workload.model import Usage
from advisor.workload.shapes import shape_of

BY_REGION = "SELECT region, sum(amount) FROM sales WHERE day >= {} GROUP BY region"
BY_DAY = "SELECT day, count(*) FROM sales WHERE region = 'r{}' GROUP BY day"
PAIRS = "SELECT sum(a.weight) FROM sales a JOIN sales b ON b.id = a.id + 1 WHERE a.weight > {}"
WRITE = "UPDATE sales SET amount = {} WHERE id = 1"
SECONDS_PER_BYTE = 1e-6


def demand(user, text, per_day=1000, values=(1, 2, 3), **usage):
    samples = tuple(text.format(value) for value in values)
    return Demand(Usage(user, shape_of(samples[0]), per_day, samples, **usage), per_day, 0.1)


class World:
    def __init__(self, db):
        self.db = db
        self.ann, self.bob = f"{db.name}_ann", f"{db.name}_bob"
        db.create_roles(self.ann, self.bob)
        db.sql(f"""
            CREATE TABLE sales AS
            SELECT n AS id, 'r' || n % 5 AS region, n % 30 AS day, (n % 97)::numeric(8, 2) AS amount,
                   n::float8 AS weight, md5(n::text) AS token, repeat('x', 300) AS note
            FROM generate_series(1, 30000) n;
            GRANT ALL ON sales TO {self.ann}, {self.bob}; ANALYZE sales""")
        self.database = db.database()
        self.scouts = []

    def scout(self, *demands, rewriters=None, settings=None):
        catalog, settings = read_catalog(self.database), settings or Settings()
        prepared = prepare_queries(self.database, catalog, settings, demands, {self.ann, self.bob})
        survey = Survey(
            self.database,
            catalog,
            settings,
            prepared.queries,
            seconds_per_cost=1e-5,
            break_even=lambda footprint: (
                footprint.size_bytes * SECONDS_PER_BYTE + footprint.upkeep_seconds_per_day
            ),
            rewriter_users=frozenset(rewriters or [self.ann, self.bob]),
        )
        self.scouts.append(ViewScout(survey))
        return self.scouts[-1]

    def build(self, optimizations):
        migrate(self.database)
        keeper = ViewKeeper(self.database)
        for each in optimizations:
            self.database.converge(lambda each=each: keeper.build(each))
            self.database.converge(lambda each=each: keeper.admit(each, [self.ann]))

    def rewrite(self, views, text):
        return Rewriter(views, read_catalog(self.database), ["public"]).rewrite(text)


@pytest.fixture
def world(db):
    made = World(db)
    yield made
    for scout in made.scouts:
        scout.close()


def optimizations(proposal):
    return [candidate.optimization for candidate in proposal.candidates]


def views(proposal):
    return list(map(ViewDefinition.of, optimizations(proposal)))


def saved(proposal):
    return max(effect.seconds_saved for effect in proposal.effects)


def test_one_view_serves_two_users_different_queries(world):
    proposal = world.scout(demand(world.ann, BY_REGION), demand(world.bob, BY_DAY)).propose(room_bytes=50_000)
    (view,) = views(proposal)
    assert set(view.unique_key) == {"day", "region"}
    assert not view.conditions
    assert {effect.query[0] for effect in proposal.effects} == {world.ann, world.bob}
    assert all(0.09 < effect.seconds_saved < 0.1 and -1 < effect.rank < 0 for effect in proposal.effects)
    assert world.db.sql("SELECT to_regnamespace('advisor_views')") == [(None,)]


def test_a_wide_table_gets_a_projection(world):
    (view,) = views(world.scout(demand(world.ann, PAIRS)).propose())
    assert view.is_projection
    assert view.columns == ("id", "weight")


def test_a_value_is_kept_only_if_two_users_share_it(world):
    text = "SELECT sum(amount) FROM sales WHERE token LIKE 'abc%' AND day = {}"
    alone = world.scout(demand(world.ann, text)).propose()
    assert views(alone)
    assert not any("abc" in view.select for view in views(alone))
    shared = world.scout(demand(world.ann, text), demand(world.bob, text)).propose()
    (view,) = (view for view in views(shared) if "abc" in view.select)
    assert "abc" not in view.description


def test_those_who_use_the_rewriter_are_served_first(world):
    other = "SELECT amount, count(*) FROM sales WHERE amount > {} GROUP BY 1"
    demands = demand(world.ann, "SELECT max(day) + {} FROM sales", per_day=10), demand(world.bob, other)
    tight = world.scout(*demands, rewriters=[world.ann]).propose(room_bytes=45_000)
    assert {effect.query[0] for effect in tight.effects} == {world.ann}
    free = world.scout(*demands, rewriters=[world.ann]).propose()
    assert {effect.query[0] for effect in free.effects} == {world.ann, world.bob}


def test_the_lowest_rank_is_what_the_rewriter_chooses(world):
    queries = [demand(world.ann, text) for text in (BY_REGION, BY_DAY, "SELECT sum(amount) + {} FROM sales")]
    both = (
        f"{BY_REGION.format(1)} HAVING sum(amount) > (SELECT sum(amount) / 9 FROM sales WHERE weight > {{}})"
    )
    queries.append(demand(world.ann, both))
    listed = {each for query in queries for each in optimizations(world.scout(query).propose())}
    proposal = world.scout(*queries).propose(listed=list(listed), room_bytes=0)
    every, catalog = views(proposal), read_catalog(world.database)
    assert any(len(effect.uses) > 1 for effect in proposal.effects)
    for held in (subset for size in range(len(every) + 1) for subset in itertools.combinations(every, size)):
        names = {view.name for view in held}
        for query in queries:
            text = Rewriter(held, catalog, ["public"]).rewrite(query.usage.samples[0]) or ""
            ways = [
                effect for effect in proposal.effects if effect.query == query.key and effect.uses <= names
            ]
            taken = min(ways, key=lambda effect: effect.rank).uses if ways else set()
            assert taken == {name for name in names if name in text}


def test_what_is_kept_or_refused_is_not_added(world):
    scout = world.scout(demand(world.ann, BY_REGION))
    (first,) = optimizations(scout.propose(room_bytes=10**9))
    assert optimizations(scout.propose(kept=[first], room_bytes=10**9)) == [first]
    assert first not in optimizations(scout.propose(refused=[first.name]))


def test_only_reads_that_find_it_fresh_count(world):
    at = [datetime(2027, 3, 1, hour, tzinfo=UTC) for hour in range(24)]
    reads = demand(world.ann, BY_REGION, by_hour={9: 1, 15: 1}, first_at=at[9], last_at=at[15])
    quiet = world.scout(reads).propose()

    def with_writes(**usage):
        return world.scout(reads, demand(world.bob, WRITE, **usage)).propose(listed=optimizations(quiet))

    nightly = with_writes(by_hour={2: 1})
    assert saved(nightly) == saved(quiet)
    assert all(each.footprint.upkeep_seconds_per_day > 0.05 for each in nightly.candidates)
    assert saved(with_writes(by_hour={9: 1}, first_at=at[8], last_at=at[9])) == saved(quiet)
    assert 0.4 < saved(with_writes(by_hour={2: 1, 12: 1})) / saved(quiet) < 0.5
    assert saved(with_writes()) < 0


def test_writes_that_only_the_statistics_show(world):
    connection = world.db.connect()
    connection.execute("ANALYZE sales")
    connection.execute("UPDATE sales SET amount = 1 WHERE id < 2000")
    connection.execute("SELECT pg_stat_force_next_flush()")
    connection.execute("SELECT 1")
    proposal = world.scout(demand(world.ann, BY_REGION)).propose()
    assert not proposal.candidates
    assert [each.subject for each in proposal.passed_over] == ["views of public.sales"]


def test_one_write_cuts_its_hour_in_two():
    assert fresh_shares([0, 0, 1, *[0] * 21], refresh_hour=23) == [1, 1, 0.5, *[0] * 20, 1]


def test_passes_over_with_a_reason(world):
    query = demand(world.ann, BY_REGION)
    excluded = world.scout(query, settings=Settings(exclude=Exclude(tables=("sales",)))).propose()
    world.db.sql("ALTER TABLE sales SET UNLOGGED")
    unlogged = world.scout(query, demand(world.bob, "SELECT id FROM sales LIMIT {}")).propose()
    assert not excluded.candidates and not unlogged.candidates
    assert "excluded" in excluded.passed_over[0].reason
    assert "unlogged" in unlogged.passed_over[0].reason
    assert unlogged.passed_over[1].reason == "never rewritten: LIMIT without ORDER BY"


def test_no_effect_for_a_user_who_may_not_read_all_that_a_view_reads(world):
    world.db.sql(f"REVOKE ALL ON sales FROM {world.bob}; GRANT SELECT (day, region) ON sales TO {world.bob}")
    listed = optimizations(world.scout(demand(world.ann, BY_REGION)).propose(room_bytes=10**9))
    scout = world.scout(demand(world.ann, BY_DAY), demand(world.bob, BY_DAY))
    assert [effect.query[0] for effect in scout.propose(listed=listed, room_bytes=0).effects] == [world.ann]


def test_measures_the_built_view_unless_it_is_stale(world):
    scout = world.scout(demand(world.ann, BY_REGION))
    proposal = scout.propose(room_bytes=10**9)
    built = optimizations(proposal)
    assert "until it is built" in scout.plans(built, proposal.effects[0])[1]
    world.build(built)
    result = scout.measure(built, proposal.effects, time.monotonic() + 30)
    (effect,) = result.effects
    assert effect.measured
    assert (effect.uses, effect.rank) == (proposal.effects[0].uses, proposal.effects[0].rank)
    assert result.candidates[0].footprint.size_bytes == ViewKeeper(world.database).size(built[0])
    assert built[0].name in scout.plans(built, effect)[1]
    world.db.sql(WRITE.format(5))
    assert not scout.measure(built, proposal.effects, time.monotonic() + 30).effects


def test_refuses_a_view_whose_rewrite_changes_a_type(world, monkeypatch):
    share = rollups._share
    monkeypatch.setattr(rollups, "_share", lambda *given: [*share(*given), "::float8"])
    scout = world.scout(demand(world.ann, BY_REGION))
    proposal = scout.propose(room_bytes=10**9)
    world.build(optimizations(proposal))
    result = scout.measure(optimizations(proposal), proposal.effects, time.monotonic() + 30)
    assert not result.candidates and not result.effects
    assert "types" in result.passed_over[0].reason


@pytest.mark.parametrize("text", [BY_REGION, PAIRS])
@pytest.mark.parametrize("dropped", [False, True])
def test_a_rewritten_query_still_counts_for_its_view(world, text, dropped):
    first = world.scout(demand(world.ann, text)).propose(room_bytes=10**9)
    logged = replace(
        demand(world.ann, world.rewrite(views(first), text.replace("{}", "12345")).replace("12345", "{}")),
        logged_seconds=1e-5,
    )
    if dropped:
        (logged,) = on_tables([logged], optimizations(first))
    else:
        world.build(optimizations(first))
    scout = world.scout(logged)
    again = scout.propose(listed=optimizations(first), room_bytes=0)
    (effect,) = again.effects
    assert effect.uses == first.effects[0].uses
    assert effect.seconds_saved > 0.2 * effect.seconds_before > logged.logged_seconds
    world.build(optimizations(first))
    assert scout.measure(optimizations(first), [effect], time.monotonic() + 30).effects[0].measured


def test_each_view_of_a_rewritten_query_counts(world):
    text = f"SELECT * FROM ({BY_REGION.format(1)}) a, (SELECT max(day) FROM sales WHERE weight > {{}}) b"
    first = world.scout(demand(world.ann, text)).propose(room_bytes=10**9)
    rewritten = world.rewrite(views(first), text.format(12345)).replace("12345", "{}")
    logged = on_tables([demand(world.ann, rewritten)], optimizations(first))
    again = world.scout(*logged).propose(listed=optimizations(first), room_bytes=0)
    assert sorted(view.is_projection for view in views(first)) == [False, True]
    assert {effect.uses for effect in again.effects} == {effect.uses for effect in first.effects}


def test_a_partitioned_table_and_parameters_without_values(world):
    world.db.sql(f"""
        CREATE TABLE parts (LIKE sales) PARTITION BY RANGE (day);
        CREATE TABLE early PARTITION OF parts FOR VALUES FROM (0) TO (15);
        CREATE TABLE late PARTITION OF parts DEFAULT;
        INSERT INTO parts SELECT * FROM sales; GRANT SELECT ON parts TO {world.ann}; ANALYZE parts""")
    texts = [text.replace("sales", "parts") for text in (BY_REGION, PAIRS)]
    proposal = world.scout(*(demand(world.ann, text, values=["$1"]) for text in texts)).propose(
        room_bytes=10**9
    )
    assert sorted(view.is_projection for view in views(proposal)) == [False, True]
    assert len({effect.query for effect in proposal.effects if effect.seconds_saved > 0.02}) == 2


def test_the_size_of_totals_by_a_column_whose_equal_values_lie_together(world):
    world.db.sql(f"""
        CREATE TABLE lines AS
        SELECT floor(sqrt(n) * 90)::int AS invoice, n % 9 AS qty FROM generate_series(1, 90000) n;
        GRANT SELECT ON lines TO {world.ann}; SET default_statistics_target = 1; ANALYZE lines""")
    text = "SELECT invoice FROM lines GROUP BY 1 HAVING sum(qty) > {}"
    proposal = world.scout(demand(world.ann, text)).propose(room_bytes=10**9)
    (candidate,) = proposal.candidates
    world.build([candidate.optimization])
    assert (
        0.8 < candidate.footprint.size_bytes / ViewKeeper(world.database).size(candidate.optimization) < 1.25
    )
