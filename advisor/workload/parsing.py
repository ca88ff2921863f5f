"""Syntax trees from sqlglot, with the statements that it would refuse or misread respelled first."""

import logging
from collections.abc import Iterator, Sequence
from functools import lru_cache

import sqlglot
from sqlglot import exp

from advisor.workload.lexer import Token, edited, statement_tokens, tokens, word_set
from advisor.workload.samples import typed_parameters
from advisor.workload.shapes import nesting

MAX_PARSED_LENGTH = 200_000
MAX_PARSED_NESTING = 40

# Any other operator goes in as OPERATOR(...), which sqlglot keeps as it is. Given bare, it takes
# pgvector's `<=>` for MySQL's null-safe equality, and pg_trgm's `<%` for two operators.
_KNOWN_OPERATORS = word_set(
    "= <> != < <= > >= + - * / % ^ || & | # << >> ~ ~* !~ !~* ~~ ~~* !~~ !~~* -> ->> #> #>> #- "
    "@> <@ && ? ?| ?& @? @@ ^@ -|- <-> => @ |/ ||/"
)

logging.getLogger("sqlglot").setLevel(logging.ERROR)


@lru_cache(maxsize=2048)
def parse(sql: str) -> exp.Expression | None:
    """The tree of one statement, or None if it is too large or sqlglot cannot read it.

    The tree is shared between callers: copy it before changing it.
    """
    if len(sql) > MAX_PARSED_LENGTH:
        return None
    statements = list(statement_tokens(sql))
    if len(statements) != 1:
        return None
    statement = statements[0]
    if nesting(statement) > MAX_PARSED_NESTING or any(token.kind == "error" for token in statement):
        return None
    try:
        tree = sqlglot.parse_one(_respelled(sql, statement), read="postgres")
    except Exception:  # on odd input sqlglot raises more than its own errors
        return None
    return tree if isinstance(tree, exp.Expression) and not isinstance(tree, exp.Command) else None


def _respelled(sql: str, statement: Sequence[Token]) -> str:
    # Comments become spaces, so that offsets in the tree still point into `sql`.
    start, end = statement[0].start, statement[-1].end
    comments = [token for token in tokens(sql[:end], start=start) if token.kind == "comment"]
    blanks = [
        (0, start, " " * start),
        *((token.start, token.end, " " * len(token.text)) for token in comments),
    ]
    return edited(sql[:end], [*blanks, *_edits(statement), *typed_parameters(statement)])


def _edits(statement: Sequence[Token]) -> Iterator[tuple[int, int, str]]:
    words = [token.keyword or token.text for token in statement] + [""]
    for position, token in enumerate(statement):
        word, following = words[position : position + 2]
        if token.kind == "operator":
            if word not in _KNOWN_OPERATORS and following != ")":
                yield token.start, token.end, f" OPERATOR({word}) "
            elif word == "%" and following and statement[position + 1].start == token.end:
                yield token.start, token.end, "% "  # `%s` would be a placeholder
        elif word == "overriding" and words[position + 2 : position + 3] == ["value"]:
            yield token.start, statement[position + 2].end, " "
