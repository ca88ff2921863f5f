"""Puts the messages that matter back into English, for servers whose `lc_messages` is another language."""

import re
from functools import cache
from typing import NamedTuple

from advisor.logs.records import Record


class _Language(NamedTuple):
    """The server's own words. A bar separates the forms of one."""

    legacy_encoding: str
    levels: str  # those of _LEVELS, in that order
    duration: str
    statement: str
    execute: str
    fetch: str
    connected: str  # the text before the user's name
    database: str  # and before the database's


_LEVELS = (b"LOG", b"ERROR", b"FATAL", b"DETAIL", b"CONTEXT", b"STATEMENT")
# Chinese has two rows, as a minor release reworded it.
_TABLE = """
cp1252;LOG,FEHLER,FATAL,DETAIL,ZUSAMMENHANG,ANWEISUNG;Dauer;Anweisung;Ausführen;Ausführen Fetch von;\
Verbindung autorisiert: Benutzer=; Datenbank=
cp1252;LOG,ERROR,FATAL,DETALLE,CONTEXTO,SENTENCIA;duración;sentencia;ejecutar;ejecutar fetch desde;\
conexión autorizada: usuario=; base_de_datos=
cp1252;LOG,ERREUR,FATAL,DÉTAIL,CONTEXTE,INSTRUCTION;durée;instruction;exécute;exécute fetch à partir de;\
connexion autorisée : utilisateur=; base de données\x20
cp1252;LOG,ERRORE,FATALE,DETTAGLI,CONTESTO,ISTRUZIONE;durata;istruzione;esecuzione di;\
esecuzione di fetch da;connessione autorizzata: utente=; database\x20
cp1252;LOGG,FEL,FATALT,DETALJ,KONTEXT,SATS;varaktighet;sats;kör;kör hämtning från;\
anslutning auktoriserad: användare=;databas=
cp1251;СООБЩЕНИЕ,ОШИБКА,ВАЖНО,ПОДРОБНОСТИ,КОНТЕКСТ,ОПЕРАТОР;продолжительность;оператор;выполнение;\
выборка из;подключение авторизовано: пользователь=; база=
cp1251;ЗАПИСУВАННЯ,ПОМИЛКА,ФАТАЛЬНО,ВІДОМОСТІ,КОНТЕКСТ,ІНСТРУКЦІЯ;тривалість;оператор;виконувати;\
виконати витягнення з;підключення авторизовано: користувач=; database=
euc_jp;LOG,ERROR,FATAL,詳細,文脈,文;期間;文;実行;取り出し実行;接続の認証完了: ユーザー=; データベース=
euc_kr;로그,오류,치명적오류,상세정보,내용,명령 구문;실행시간|수행시간;명령 구문;쿼리실행;자료뽑기;\
연결 인증: user=; database=
gb2312;日志,错误,致命错误,详细信息,上下文,语句;执行时间;语句;执行;执行FETCH操作;\
connection authorized: user=; database=
gb2312;日志,错误,致命错误,详情,上下文,语句;耗时;语句;执行;执行提取，来源为;连接已授权: user=; database=
utf-8;ჟურნალი,შეცდომა,ფატალური,დეტალები,კონტექსტი,ოპერატორი;ხანგრძლივობა;ოპერატორი|გამოსახულება;გაშვება;\
execute fetch from;შეერთება ავტორიზებულია: მომხმარებელი=; ბაზა=
"""
_LANGUAGES = [_Language(*line.split(";")) for line in _TABLE.strip("\n").split("\n")]


def _forms(*fields: str) -> list[bytes]:
    """Every spelling of these fields, in UTF-8 and in the language's older encoding; the longest first."""
    forms = {
        word.encode(encoding)
        for language in _LANGUAGES
        for name in fields
        for word in getattr(language, name).split("|")
        for encoding in ("utf-8", language.legacy_encoding)
    }
    return sorted(forms, key=lambda form: (-len(form), form))


_ENGLISH_LEVELS = {
    word.encode(encoding): level
    for language in _LANGUAGES
    for word, level in zip(language.levels.split(","), _LEVELS, strict=True)
    for encoding in ("utf-8", language.legacy_encoding)
}
_OPENINGS = tuple(
    form
    for form in _forms("duration", "statement", "execute", "connected")
    if not form.startswith(b"connection")
)
_FOREIGN_LEVELS = frozenset(_ENGLISH_LEVELS) - set(_LEVELS)


@cache
def _message() -> re.Pattern[bytes]:
    def any_of(field: str) -> bytes:
        return b"|".join(map(re.escape, _forms(field)))

    return re.compile(
        rb"(?:(?:%s) ?:? (?P<duration>[0-9]{1,12}\.[0-9]+) [^ ,]+,? *)?" % any_of("duration")
        + rb"(?:(?P<statement>(?:%s) ?: )" % any_of("statement")
        + rb"|(?P<fetch>(?:%s).*?: )|(?P<execute>(?:%s).*?: )" % (any_of("fetch"), any_of("execute"))
        + rb"|(?:%s)(?P<user>.*?)(?:%s)" % (any_of("connected"), any_of("database"))
        + rb"(?P<database>.*?)(?: [^ =]+=|$))?"
    )


def in_english(records: list[Record]) -> list[Record]:
    others = [record for record in records if record[4] != (b"LOG" if record[6] else b"DETAIL")]
    # A message without a translation, such as auto_explain's, still has a translated level.
    if any(
        record[4] in _FOREIGN_LEVELS or record[4][-1:] == b" " or record[7].startswith(_OPENINGS)
        for record in others
    ):
        return list(map(_translated, records))
    return records


def english_level(level: bytes) -> bytes:
    return _ENGLISH_LEVELS.get(level.rstrip(), level)


def _translated(record: Record) -> Record:
    stamp, pid, user, database, level, duration, verb, text = record
    level = english_level(level)
    if level == b"LOG" and not verb and not duration and (parts := _message().match(text)):
        duration, rest = parts["duration"] or b"", text[parts.end() :]
        if parts["user"]:
            text = b"connection authorized: user=%s database=%s" % (parts["user"], parts["database"])
        elif parts["statement"] or parts["execute"]:
            verb, text = b"statement" if parts["statement"] else b"execute", rest
        elif parts["fetch"]:
            verb, text = b"execute fetch from", rest
        elif duration:
            verb, text = b"bind" if rest else b"", rest
    return stamp, pid, user, database, level, duration, verb, text
