"""Estimates for what hypopg cannot show in a whole query, from that one scan planned alone.

That is a GIN index, or an expression or a predicate on any table but the query's first.
"""

from collections.abc import Iterable
from math import exp

from advisor.indexes.definition import IndexDefinition
from advisor.indexes.deparsed import Node
from advisor.indexes.inverted import answers
from advisor.indexes.planners import Planners, Question
from advisor.indexes.probes import Probe, Reading
from advisor.postgres.explain import Plan
from advisor.postgres.names import identifier
from advisor.workload.lexer import parameter_number, tokens, with_values

_LOOKUP_PAGES = 8  # of a GIN index, for one search
_RANDOM_PAGE = 2  # in pages read in sequence


def needs_sketch(index: IndexDefinition, probe: Probe) -> bool:
    computed = index.predicate or any(key.expression for key in index.keys)
    return index.method == "gin" or bool(computed and index.table != probe.first_table)


def sketched_cost(index: IndexDefinition, probe: Probe, planners: Planners) -> float:
    """The query's cost if only the scans that `index` speeds up changed."""
    saved = left = 0.0
    for reading in probe.readings[index.table]:
        if reading.may_use(index):
            estimate = _inverted_share if index.method == "gin" else _planned_share
            share = estimate(index, reading, probe.request[1], planners)
            saved += reading.access.cost * (1 - share)
            left += reading.access.cost * share * (share < 1)
    # Under a LIMIT the query costs less than its scan, which it does not finish.
    return min(probe.cost, max(probe.cost - saved, left))


def _planned_share(
    index: IndexDefinition, reading: Reading, path: tuple[str, ...], planners: Planners
) -> float:
    request = (_lone_scan(reading, reading.access.filters), path)
    before, after = planners.plan([Question(request), Question(request, (index,))])
    if isinstance(before, Plan) and isinstance(after, Plan) and index.name in after.indexes:
        return min(1, after.cost / before.cost)
    return 1


def _inverted_share(
    index: IndexDefinition, reading: Reading, path: tuple[str, ...], planners: Planners
) -> float:
    """A bitmap scan reads the pages that hold a match, and evaluates the conditions on the matches alone."""
    access = reading.access
    conditions = [each.condition for each in access.containments if answers(index, each)]
    for whole in access.filters:  # an OR that the index answers in every arm
        arms = list(whole.operands("OR"))
        answered = {
            each.condition for arm in access.alternatives for each in arm.containments if answers(index, each)
        }
        conditions += [whole] * (len(arms) > 1 and answered.issuperset(arms))
    if not conditions:
        return 1
    matching, every = planners.plan(
        [Question((_lone_scan(reading, each), path)) for each in (conditions, ())]
    )
    if not isinstance(matching, Plan) or not isinstance(every, Plan):
        return 1
    share, facts = matching.tree["Plan Rows"] / max(1, every.tree["Plan Rows"]), access.facts
    pages = facts.pages * (1 - exp(-share * facts.rows / facts.pages))
    reading_pages = min(facts.pages, pages * _RANDOM_PAGE) + _LOOKUP_PAGES * _RANDOM_PAGE
    evaluating = (
        2 * share * max(0, matching.cost * facts.rows / max(1, every.tree["Plan Rows"]) - facts.pages)
    )
    return float(min(1, (reading_pages + evaluating) / max(1, access.cost)))


def _lone_scan(reading: Reading, conditions: Iterable[Node]) -> str:
    access = reading.access
    where = " AND ".join(f"({each.sql})" for each in conditions if "Plan " not in each.sql) or "true"
    # The numbers of the placeholders may have no gaps.
    numbers = sorted({parameter_number(token) for token in tokens(where) if token.kind == "parameter"})
    where = with_values(where, {number: f"${position}" for position, number in enumerate(numbers, 1)})
    columns = ", ".join(map(identifier, sorted(access.passed_up)))
    return f"SELECT {columns} FROM {access.largest_part.quoted} WHERE {where}"
