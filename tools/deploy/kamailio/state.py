"""Who is in which call on which gateway. It is in SQLite, so it outlasts Kamailio and all its processes share it."""

import fcntl
import json
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass

from groups import session_name

SCHEMA = """
PRAGMA journal_mode = WAL;
-- A row is written before the gateway is asked, and goes only once the gateway has deleted that leg.
-- One that is no member's is a leftover: its dialog has ended, or was never answered.
CREATE TABLE IF NOT EXISTS legs (
    gateway TEXT, dialog TEXT, call TEXT, session TEXT, member TEXT, is_member INTEGER,
    PRIMARY KEY (dialog, gateway)
);
CREATE INDEX IF NOT EXISTS by_call ON legs (call, is_member);
CREATE INDEX IF NOT EXISTS by_gateway ON legs (gateway, is_member, call);
CREATE INDEX IF NOT EXISTS by_session ON legs (session);
-- Nobody watched the gateways while Kamailio was down.
DROP TABLE IF EXISTS silent;
CREATE TABLE silent (gateway TEXT PRIMARY KEY, since REAL);
"""


@dataclass
class Member:
    """One SIP dialog, so that a user may have two devices in a group."""

    dialog: str
    call: str
    participant: str
    # What it takes to send BYE.
    contact: str
    source: str
    headers: str


class State:
    """Each process opens its own."""

    def __init__(self, path: str) -> None:
        self.database = sqlite3.connect(path, timeout=30)
        self.lock_path = path + "-locks"

    def prepare(self) -> None:
        self.database.executescript(SCHEMA)
        self.database.close()

    @contextmanager
    def lock(self, call: str) -> Iterator[None]:
        """Two first members must not start a group on two gateways, nor the last end it under a newcomer."""
        with open(self.lock_path, "ab") as file:
            fcntl.lockf(file, fcntl.LOCK_EX, 1, zlib.crc32(call.encode()))
            yield

    def member(self, dialog: str) -> Member | None:
        return next(iter(self._members("dialog = ? AND is_member = 1", dialog)), None)

    def members(self, call: str) -> list[Member]:
        return self._members("call = ? AND is_member = 1", call)

    def leftovers(self, gateway: str, call: str) -> list[Member]:
        return self._members("gateway = ? AND call = ? AND is_member = 0", gateway, call)

    def gateway_of(self, call: str) -> str | None:
        return self._first("SELECT gateway FROM legs WHERE call = ? AND is_member = 1 LIMIT 1", call)

    def call_of(self, session: str) -> str | None:
        return self._first("SELECT call FROM legs WHERE session = ? LIMIT 1", session)

    def calls_on(self, gateway: str, *, with_members: bool) -> list[str]:
        """Those that have members there, or else those that have leftovers."""
        query = "SELECT DISTINCT call FROM legs WHERE gateway = ? AND is_member = ?"
        return self._column(query, gateway, with_members)

    def gateways_in_use(self) -> list[str]:
        return self._column("SELECT DISTINCT gateway FROM legs")

    def note_attempt(self, gateway: str, member: Member) -> None:
        with self.database:
            self._insert("IGNORE", gateway, member, is_member=False)

    def admit(self, gateway: str, member: Member) -> None:
        """Legs of the call on any other gateway become leftovers, so that its members are never on two."""
        with self.database:
            elsewhere = "UPDATE legs SET is_member = 0 WHERE call = ? AND is_member = 1 AND gateway != ?"
            self.database.execute(elsewhere, (member.call, gateway))
            self._insert("REPLACE", gateway, member, is_member=True)

    def dismiss(self, members: list[Member]) -> None:
        with self.database:
            dialogs = [(member.dialog,) for member in members]
            self.database.executemany("UPDATE legs SET is_member = 0 WHERE dialog = ?", dialogs)

    def forget(self, gateway: str, leftovers: list[Member]) -> None:
        with self.database:
            keys = [(leftover.dialog, gateway) for leftover in leftovers]
            self.database.executemany("DELETE FROM legs WHERE dialog = ? AND gateway = ? AND is_member = 0", keys)

    def silent_for(self, gateway: str) -> float | None:
        """In seconds. None for a gateway that answers."""
        row = self.database.execute("SELECT since FROM silent WHERE gateway = ?", (gateway,)).fetchone()
        return time.monotonic() - float(row[0]) if row else None

    def set_silent(self, gateway: str, is_silent: bool) -> bool:
        """Returns whether that is news."""
        with self.database:
            if is_silent:
                change = "INSERT OR IGNORE INTO silent VALUES (?, ?)"
                return self.database.execute(change, (gateway, time.monotonic())).rowcount > 0
            return self.database.execute("DELETE FROM silent WHERE gateway = ?", (gateway,)).rowcount > 0

    def _insert(self, on_conflict: str, gateway: str, member: Member, *, is_member: bool) -> None:
        row = (gateway, member.dialog, member.call, session_name(member.call), json.dumps(asdict(member)), is_member)
        self.database.execute(f"INSERT OR {on_conflict} INTO legs VALUES (?, ?, ?, ?, ?, ?)", row)

    def _members(self, condition: str, *values: str) -> list[Member]:
        rows = self._column(f"SELECT member FROM legs WHERE {condition}", *values)
        return [Member(**json.loads(row)) for row in rows]

    def _first(self, query: str, *values: str) -> str | None:
        return next(iter(self._column(query, *values)), None)

    def _column(self, query: str, *values: str | bool) -> list[str]:
        return [row[0] for row in self.database.execute(query, values)]
