"""Reduces a statement to its shape: what remains without values, comments, case and spacing."""

import hashlib
from collections.abc import Sequence
from typing import cast

from advisor.workload.lexer import Token, fold, statement_tokens, word_set
from advisor.workload.model import Command, Shape

MAX_NESTING = 200

_VALUE = "\0"
_WRITES = frozenset({"insert", "update", "delete", "merge"})
_READS = frozenset({"select", "values", "table"})
_CONSTANTS = frozenset({"null", "true", "false"})
# After these a sign belongs to the number that follows, and a parenthesis does not begin a call.
_BEFORE_OPERAND = word_set(
    "select where and or not on by when then else case between symmetric limit offset having in from "
    "values returning distinct like ilike as join using set exists union all except intersect over "
    "filter lateral with for"
)
_SIZED_TYPES = word_set(
    "varchar char character varying bpchar numeric decimal bit varbit float time timetz timestamp "
    "timestamptz interval vector halfvec"
)
_AFTER_SORT_LIST = word_set(
    "limit offset fetch for having window union intersect except returning on rows range groups"
)


def shape_of(sql: str) -> Shape | None:
    """The shape of one SELECT, INSERT, UPDATE, DELETE, MERGE or WITH; None for any other text."""
    statements = list(statement_tokens(sql))
    if len(statements) != 1 or any(token.kind == "error" for token in statements[0]):
        return None
    command = command_of(statements[0])
    return None if command is None else shape_of_tokens(statements[0], command)


def command_of(statement: Sequence[Token]) -> Command | None:
    first = next((token.keyword for token in statement if token.text != "("), "")
    if first != "with":
        return cast(Command, first) if first in _WRITES else "select" if first in _READS else None
    # A write begins the body of a WITH query, or follows the last of them.
    found = "select"
    depth = 0
    for position, token in enumerate(statement[:-1]):
        depth += (token.text == "(") - (token.text == ")")
        if token.keyword in _WRITES and _begins_write(statement, position):
            if not depth:
                return cast(Command, token.keyword)
            found = token.keyword if found == "select" else found
    return cast(Command, found)


def _begins_write(statement: Sequence[Token], position: int) -> bool:
    word, following = statement[position].keyword, statement[position + 1]
    if statement[position - 1].text not in ("(", ")"):
        return False
    if word == "update":
        return any(token.keyword == "set" for token in statement[position + 2 : position + 11])
    return following.keyword == ("from" if word == "delete" else "into")


def nesting(statement: Sequence[Token]) -> int:
    depth = deepest = 0
    for token in statement:
        if token.text in ("(", "["):
            depth += 1
            deepest = max(deepest, depth)
        elif token.text in (")", "]"):
            depth -= 1
    return deepest


def structural_numbers(statement: Sequence[Token]) -> set[int]:
    """The offsets of the numbers that are no values: `ORDER BY 2`, `varchar(10)`."""
    found = set()
    lists = [False]  # for each open parenthesis: whether a bare number in it is structural
    previous = earlier = ""
    for position, token in enumerate(statement):
        text = token.keyword or token.text
        if text in ("(", "["):
            grouping = previous in ("rollup", "cube", "sets") or (previous, earlier) == ("on", "distinct")
            lists.append(text == "(" and (grouping or previous in _SIZED_TYPES))
        elif text in (")", "]"):
            del lists[max(1, len(lists) - 1) :]
        elif text == "by" and previous in ("order", "group"):
            lists[-1] = True
        elif text in _AFTER_SORT_LIST:
            lists[-1] = False
        elif token.kind == "number" and lists[-1] and previous in ("by", ",", "("):
            following = statement[position + 1] if position + 1 < len(statement) else None
            if following is None or following.kind == "word" or following.text in (",", ")"):
                found.add(token.start)
        earlier, previous = previous, text
    return found


def shape_of_tokens(statement: Sequence[Token], command: Command) -> Shape:
    words = _folded_lists(_without_values(statement))
    fingerprint = hashlib.sha256(" ".join(words).encode(errors="replace")).hexdigest()[:16]
    return Shape(fingerprint, _spelled(words), command)


def _without_values(statement: Sequence[Token]) -> list[str]:
    structural = structural_numbers(statement)
    words: list[str] = []
    signs = 0  # how many of the last words are signs with no operand to their left
    wants_operand = True
    for kind, text, start, _ in statement:
        if kind == "word":
            text = fold(text)
            if (
                text in _CONSTANTS
                and words[-1:] not in (["is"], ["."], ["as"])
                and words[-2:] != ["is", "not"]
            ):
                text = _VALUE
        elif kind in ("string", "parameter") or (kind == "number" and start not in structural):
            text = _VALUE
            del words[len(words) - signs :]
        elif text == "!=":
            text = "<>"
        signs = signs + 1 if wants_operand and text in ("-", "+") else 0
        wants_operand = kind == "operator" or text in ("(", "[", ",") or text in _BEFORE_OPERAND
        words.append(text)
    return words


def _folded_lists(words: list[str]) -> list[str]:
    """Drop each item that repeats the one before it in `IN (...)`, `ARRAY[...]` and `VALUES`."""
    folded: list[str] = []
    # For each open bracket: where the items of its list begin, or None if it holds no list.
    lists: list[list[int] | None] = [None]

    def end_item() -> None:
        starts = lists[-1]
        if starts and len(starts) > 1 and folded[starts[-2] : starts[-1] - 1] == folded[starts[-1] :]:
            del folded[starts.pop() - 1 :]

    for word in words:
        previous = folded[-1] if folded else ""
        if word in ("(", "["):
            folded.append(word)
            lists.append([len(folded)] if previous in ("in", "array") else None)
            continue
        if word in (",", ")", "]"):
            end_item()
        elif word in ("on", "returning", "order", "limit", "union", "select"):
            end_item()
            lists[-1] = None
        folded.append(word)
        if word in (")", "]"):
            del lists[max(1, len(lists) - 1) :]
        elif word == "values" and (previous in ("", "(", ")") or "insert" in folded[-7:]):
            lists[-1] = [len(folded)]
        elif word == "," and lists[-1]:
            lists[-1].append(len(folded))
    end_item()
    return folded


def _spelled(words: list[str]) -> str:
    pieces = []
    previous = "("
    values = 0
    for word in words:
        is_call = word == "(" and previous not in _BEFORE_OPERAND and previous[-1].isalnum()
        if not (is_call or word in (",", ")", "[", "]", ".", "::") or previous in ("(", "[", ".", "::")):
            pieces.append(" ")
        values += word == _VALUE
        pieces.append(f"${values}" if word == _VALUE else word)
        previous = word
    return "".join(pieces)
