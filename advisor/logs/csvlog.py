"""Decodes csvlog. Its first 20 columns are the same in every version."""

import re
from functools import cache

from advisor.logs.clock import STAMP_PATTERN
from advisor.logs.records import Decoder, Notes, Record, message_record

_STAMP = STAMP_PATTERN.encode()
_QUOTED = rb'"(?>[^"]*+(?:""[^"]*+)*)"'
# The server quotes all text, so no statement can hold what looks like this: its quotes are doubled.
SERVER_ROW = re.compile(rb'^%s,(?:"[^"\n]+"|),(?:"[^"\n]+"|),\d+,(?:"[^"\n]*"|),[0-9a-f]+\.' % _STAMP, re.M)
# As saved again by a spreadsheet or by COPY, which quote only what needs it.
RESAVED_ROW = re.compile(
    rb'^"?%s"?([,;\t])(?:(?:"[^"\n]*+"|[^,;\t\n]*+)\1){4}"?[0-9a-f]{8}\.[0-9a-f]+"?\1' % _STAMP, re.M
)
_ROW_START = re.compile(rb'"?%s"?[,;\t]' % _STAMP)
_SESSION_ROW = re.compile(rb'%s,"[^"\n]' % _STAMP)


@cache
def _row_pattern(delimiter: bytes | None) -> re.Pattern[bytes]:
    plain = rb'[^"\n%s]*+' % (delimiter or b",")
    text = rb"(?:%s|%s)" % (_QUOTED, plain if delimiter else b"")
    if delimiter:
        plain = text
    kept_text, kept_plain = b"(%s)" % text, b"(%s)" % plain
    columns = [
        rb'"?(%s)"?' % _STAMP,
        kept_text,
        kept_text,
        kept_plain,
        text,
        plain,
        plain,
        text,
        plain,
        plain,
    ]
    columns += [plain, kept_plain, plain, kept_text, kept_text, text, text, plain, kept_text, kept_text]
    return re.compile(b"^" + (delimiter or b",").join(columns) + rb"(?![^,;\t\r\n]).*\n?", re.MULTILINE)


def _resaved_delimiter(head: bytes) -> bytes | None:
    """The delimiter of a file that something other than the server wrote."""
    row = RESAVED_ROW.search(head)
    if row is None:
        return None
    by_server, by_anyone = (len(_row_pattern(delimiter).findall(head)) for delimiter in (None, row[1]))
    return row[1] if by_anyone > 2 * by_server else None


class CsvDecoder(Decoder):
    """Matches row by row, not with the csv module, so that a lost quote costs one row only."""

    def __init__(self, notes: Notes, head: bytes) -> None:
        self._notes = notes
        self._row = _row_pattern(_resaved_delimiter(head))

    def boundary(self, data: bytes) -> int:
        end = len(data)
        quotes = data.count(b'"')
        while (start := data.rfind(b"\n", 0, end - 1) + 1) > 0:
            quotes -= data.count(b'"', start, end)
            if (_SESSION_ROW if quotes % 2 else _ROW_START).match(data, start):
                return start
            end = start
        return 0

    def is_whole(self, last_record: bytes) -> bool:
        return last_record.endswith(b"\n") and last_record.count(b'"') % 2 == 0

    def decode(self, piece: bytes) -> list[Record]:
        piece = piece.replace(b"\0", b"").replace(b"\r\n", b"\n")
        records = []
        position = 0
        for row in self._row.finditer(piece):
            self._note_gap(piece[position : row.start()])
            position = row.end()
            stamp, user, database, pid, level, message, detail, context, statement = map(
                _unquoted, row.groups()
            )
            records += structured_records(
                (stamp, pid, user, database), level, message, detail, context, statement
            )
        self._note_gap(piece[position:])
        return records

    def _note_gap(self, gap: bytes) -> None:
        if gap.strip(b' \n\t,;"') and not gap.lstrip(b'"').startswith(b"log_time"):
            self._notes.damaged += max(1, len(SERVER_ROW.findall(gap)))


def _unquoted(cell: bytes) -> bytes:
    return cell[1:-1].replace(b'""', b'"') if cell.startswith(b'"') else cell


def structured_records(
    origin: tuple[bytes, bytes, bytes, bytes],
    level: bytes,
    message: bytes,
    detail: bytes,
    context: bytes,
    statement: bytes,
) -> list[Record]:
    """One row of a structured log, as the lines that the stderr log has for it."""
    records = [message_record(*origin, level, message)]
    for label, text in ((b"DETAIL", detail), (b"CONTEXT", context), (b"STATEMENT", statement)):
        if text:
            records.append((*origin, label, b"", b"", text))
    return records
