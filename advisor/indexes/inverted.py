"""GIN indexes: for JSONB, arrays, full text and trigrams."""

import re
from dataclasses import replace

from advisor.indexes.accesses import Containment
from advisor.indexes.definition import IndexDefinition
from advisor.indexes.facts import TEXT_TYPES, TableFacts
from advisor.optimizations import PassedOver

_PATTERNS = ("~~", "~~*", "~", "~*")
_BY_PATH = ("@>", "@?", "@@")
_BY_KEY = ("?", "?|", "?&")
_ON_ARRAYS = ("@>", "<@", "&&")


def inverted_index(
    containment: Containment, facts: TableFacts, trigram_class: str | None
) -> IndexDefinition | PassedOver | None:
    """The index that answers the condition, or why there may be none. None if no GIN index could."""
    term, operator = containment.term, containment.operator
    subject = f"GIN index on {facts.table.name} ({term.key})"
    operator_class = None
    if term.type == "jsonb" and operator in (*_BY_PATH, *_BY_KEY):
        operator_class = "jsonb_path_ops" if operator in _BY_PATH else None
    elif term.type.endswith("[]") and operator in _ON_ARRAYS:
        if not all(facts.columns[name].short_elements for name in term.columns):
            return PassedOver(subject, "an element may outgrow an entry, which would make a write fail")
    elif term.type in TEXT_TYPES[:2] and operator in _PATTERNS:
        pattern = containment.condition.arguments[1].value
        if pattern is not None and not re.search(r"[^\W_]{3}", pattern):
            return None  # it holds no trigram to look up
        if trigram_class is None:
            return PassedOver(
                subject, "a search inside text needs the extension pg_trgm, which is not installed"
            )
        operator_class = trigram_class
    elif (term.type, operator) != ("tsvector", "@@"):
        return None
    key = replace(term.key, operator_class=operator_class)
    return IndexDefinition(facts.table.name, (key,), "gin", columns=term.columns)


def answers(index: IndexDefinition, containment: Containment) -> bool:
    key = index.keys[0]
    same_key = replace(key, operator_class=None) == containment.term.key
    return same_key and (key.operator_class != "jsonb_path_ops" or containment.operator in _BY_PATH)
