"""Moving samples down the archive's tiers, and keeping it within its limits.

Blocks are unpacked and packed outside the archive's lock, so that writing and reading go on.
"""

import logging
import math
import shutil
import sqlite3
from datetime import UTC, datetime
from itertools import accumulate, pairwise

import numpy as np

from queuewatch.stream.daemon.archive.blocks import (
    Columns,
    by_stream,
    in_order,
    join,
    pack,
    select,
    unpack,
)
from queuewatch.stream.daemon.archive.file import (
    FRESH,
    INCIDENT,
    INSERT,
    OUTLINE,
    SHARD,
    SHARED,
    WHOLE,
    Archive,
    as_row,
)
from queuewatch.stream.daemon.archive.thinning import outline
from queuewatch.stream.durations import DAY, HOUR, MINUTE

log = logging.getLogger(__name__)

KEEP, SIZE = 35 * DAY, 2**30
MOST_IN_MEMORY = 64 * 2**20

# Samples in a stream's own block. A short block is taken into the next.
_LONGEST, _SHORT = 4_096, 1_024
# Fresh samples move on at so many for each stream, but a small fleet's at so many in all.
_FRESH_EACH, _FRESH_FEWEST = 32, 2**14
_FRESH_FOR = 5 * MINUTE
# Every reader unpacks all the blocks under a shared key, so they stay few.
_MOST_BLOCKS = 256
# No block holds, or waits for, more than this share of `keep`, so that none outlasts it by much.
_OF_KEEP = 1 / 4
# Shares of `size`: for the file, for the shared blocks in it, and for SQLite's log beside it.
_FILE, _SHARED, _LOG = 0.85, 0.25, 0.05
# The archive stops growing when its disk has only this left, beyond room to copy the other files.
_LEAVE_FREE = 16 * 2**20
# When room runs out, the oldest block goes, with ages weighed so. An outline thus lasts 64 times
# as long as its samples, and the samples around an incident 64 times as long again.
_WEIGHTS = {WHOLE: 64.0, OUTLINE: 1.0, INCIDENT: 1 / 64}
_AROUND_INCIDENT = 200  # Samples on each side.
_AT_ONCE = 100  # Blocks dropped in one transaction.

_DUE_SHARDS = f"""
SELECT key FROM blocks WHERE tier = {SHARED} GROUP BY key
HAVING sum(count) >= {SHARD * _LONGEST} OR count(*) >= {_MOST_BLOCKS}
OR min(written) < :now - :wait OR max(last) - min(first) > :wait
OR sum(length(data)) > :bytes AND sum(count) >= :fewest
"""


class Upkeep:
    """One thread at a time may `tidy`.

    Attributes:
        limits: `keep` and `size`, or None for those that the archive was last given.
        stopping: Set it to make `tidy` leave the rest for next time.
    """

    def __init__(self, archive: Archive, limits: tuple[float, int] | None = None) -> None:
        self.limits, self.stopping = limits, False
        self._archive = archive
        self._keep, self._size, self._streams = KEEP, SIZE, 0
        self._forgot = self._told = -math.inf

    def tidy(self, now: float, *, finish: bool = False) -> None:
        """Do what is due at the Unix time `now`. With `finish`, fresh samples do not wait."""
        if self._archive.damaged:
            aside = self._archive.start_afresh()
            log.warning("The archive of samples was damaged, and is now %s.", aside)
        self._take_limits()
        while True:
            if moved := self._share_out(now, finish):
                self._sort_shards(now)
            full = self._drop_oldest(now)
            if (full or self._told < 0) and now - self._told > HOUR:
                self._tell_reach(now, full)
            if not moved or self.stopping:
                break
        if now - self._forgot > min(DAY, self._keep):
            self._sort_shards(now)
            self._archive.forget_names(before=now - 2 * self._keep)
            self._forgot = now

    def _take_limits(self) -> None:
        with self._archive.transaction() as sql:
            stored = sql.execute("SELECT keep, size FROM limits").fetchone()
            self._keep, self._size = self.limits or stored or (KEEP, SIZE)
            if not self._archive.path:
                self._size = min(self._size, MOST_IN_MEMORY)
            log_size = min(int(_LOG * self._size), 2**22)
            sql.execute(f"PRAGMA journal_size_limit = {log_size}")
            sql.execute(f"PRAGMA wal_autocheckpoint = {1 + log_size // 1024}")
            if self.limits and self.limits != stored:
                sql.execute("REPLACE INTO limits VALUES (0, ?, ?)", self.limits)

    def _share_out(self, now: float, finish: bool) -> bool:
        """Move the fresh samples to their shards, if that is due."""
        with self._archive.transaction() as sql:
            query = f"SELECT id, count, written FROM blocks WHERE tier = {FRESH} ORDER BY id"
            if not (blocks := sql.execute(query).fetchall()):
                return False
            ids, counts, written = zip(*blocks, strict=True)
            enough = max(_FRESH_FEWEST, _FRESH_EACH * self._streams)
            waited = now - written[0] > min(_FRESH_FOR, _OF_KEEP * self._keep)
            if not (finish or waited or sum(counts) >= enough or len(ids) >= _MOST_BLOCKS):
                return False
            [[self._streams]] = sql.execute("SELECT count(*) FROM streams")
            ids = ids[: 1 + sum(total < 2 * enough for total in accumulate(counts))]
            blocks = _fetch(sql, f"tier = {FRESH} AND id <= {ids[-1]}")
        shards = by_stream(join([unpack(data) for _, data in blocks]), SHARD)
        self._replace(blocks, [as_row(SHARED, key, part, now) for key, part in shards])
        return True

    def _sort_shards(self, now: float) -> None:
        """Give each stream its own samples, in the shards that have gathered enough."""
        share = _SHARED * self._size / (1 + self._streams // SHARD)
        fewest = _LONGEST // 16 * min(self._streams, SHARD)
        wishes = {"now": now, "wait": _OF_KEEP * self._keep, "bytes": share, "fewest": fewest}
        with self._archive.transaction() as sql:
            due = sql.execute(_DUE_SHARDS, wishes).fetchall()
        for [shard] in due:
            if self.stopping:
                return
            with self._archive.transaction() as sql:
                blocks = _fetch(sql, f"tier = {SHARED} AND key = {shard}")
            rows = []
            for stream, columns in by_stream(join([unpack(data) for _, data in blocks])):
                del columns["stream"]
                # A few samples with a wrong time must not make all the others look old.
                oldest = min(float(np.median(columns["time"][-5:])), now) - self._keep
                short = self._expire_and_find_short(stream, oldest)
                columns = in_order(join([*(unpack(data) for _, data in short[:1]), columns]))
                blocks += short
                for part in self._cut(select(columns, columns["time"] >= oldest)):
                    rows.append(whole := as_row(WHOLE, stream, part, now))
                    rows.append((OUTLINE, *whole[1:-1], pack(outline(part))))
            self._replace(blocks, rows)

    def _expire_and_find_short(self, stream: int, oldest: float) -> list[tuple[int, bytes]]:
        """Drop what a stream has before `oldest`. Returns any short last block, and its outline."""
        own = f"tier IN ({WHOLE}, {OUTLINE}, {INCIDENT}) AND key = {stream}"
        with self._archive.transaction() as sql:
            sql.execute(f"DELETE FROM blocks WHERE {own} AND last < ?", [oldest])
            sql.execute("DELETE FROM incidents WHERE stream = ? AND last < ?", (stream, oldest))
            query = f"SELECT id, count FROM blocks WHERE tier = {WHOLE} AND key = {stream}"
            last = sql.execute(f"{query} ORDER BY last DESC LIMIT 1").fetchone()
            if last is None or last[1] >= _SHORT:
                return []
            return _fetch(sql, f"id IN ({last[0]}, {last[0] + 1}) AND {own}")

    def _cut(self, columns: Columns) -> list[Columns]:
        periods = np.flatnonzero(np.diff(columns["time"] // (_OF_KEEP * self._keep))) + 1
        parts = []
        for start, end in pairwise([0, *periods.tolist(), len(columns["time"])]):
            edges = np.linspace(start, end, 1 + math.ceil((end - start) / _LONGEST)).astype(int)
            parts += [select(columns, slice(*pair)) for pair in pairwise(edges)]
        return parts

    def _replace(self, blocks: list[tuple[int, bytes]], rows: list[tuple[object, ...]]) -> None:
        with self._archive.transaction() as sql:
            sql.executemany("DELETE FROM blocks WHERE id = ?", (block[:1] for block in blocks))
            sql.executemany(INSERT, rows)

    def _drop_oldest(self, now: float) -> bool:
        """Drop what was written longer ago than `keep`, and make room. Says whether it had to."""
        room, full, more = self._room(), False, True
        while more and not self.stopping:
            with self._archive.transaction() as sql:
                first = f"SELECT id FROM blocks ORDER BY id LIMIT {_AT_ONCE}"
                query = f"DELETE FROM blocks WHERE id IN ({first}) AND written < ?"
                more = sql.execute(query, [now - self._keep]).rowcount > 0
                for _ in range(_AT_ONCE):
                    if _bytes(sql, "page_count - freelist_count") <= room or not _drop(sql, now):
                        break
                    full = more = True
                if _bytes(sql, "page_count") > _FILE * self._size:
                    sql.executescript("PRAGMA incremental_vacuum(10000)")
        return full

    def _room(self) -> float:
        """A full disk must cost history, and not the learned state."""
        room = _FILE * self._size
        if path := self._archive.path:
            others = sum(file.stat().st_size for file in path.parent.glob("state.sqlite"))
            if shutil.disk_usage(path.parent).free < others + _LEAVE_FREE:
                room = min(room, _FILE * path.stat().st_size)
        return room

    def _tell_reach(self, now: float, full: bool) -> None:
        since, whole = self._archive.reach()
        self._told = now if full else 0
        if since < math.inf:
            log.info(
                "The archive %sreaches back to %s%s.",
                "is full, and " * full,
                _date(since),
                f", and has every sample since {_date(whole)}" if whole > since else "",
            )


def _fetch(sql: sqlite3.Connection, where: str) -> list[tuple[int, bytes]]:
    return sql.execute(f"SELECT id, data FROM blocks WHERE {where} ORDER BY id").fetchall()


def _bytes(sql: sqlite3.Connection, pages: str) -> int:
    tables = "pragma_page_count, pragma_freelist_count, pragma_page_size"
    return int(sql.execute(f"SELECT ({pages}) * page_size FROM {tables}").fetchone()[0])


def _drop(sql: sqlite3.Connection, now: float) -> bool:
    """Drop the block that is least worth its room, if there is any."""
    [[newest]] = sql.execute(f"SELECT max(last) FROM blocks WHERE tier = {OUTLINE}")
    oldest = "SELECT tier, id, key, first, last, count FROM blocks WHERE tier = ? ORDER BY last"
    heads = [row for tier in _WEIGHTS for row in sql.execute(f"{oldest} LIMIT 1", [tier])]
    if not heads:  # The size is too small for the fleet, so samples never get a block of their own.
        query = "DELETE FROM blocks WHERE id = (SELECT min(id) FROM blocks)"
        return sql.execute(query).rowcount > 0
    newest = now if newest is None else min(newest, now)
    tier, block, stream, first, last, count = max(
        heads, key=lambda head: _WEIGHTS[head[0]] * max(0, newest - head[4])
    )
    if tier == WHOLE:
        query = "UPDATE streams SET whole_since = max(?1, ifnull(whole_since, ?1)) WHERE id = ?2"
        sql.execute(query, (last, stream))
        margin = _AROUND_INCIDENT * (last - first) / count
        query = "SELECT first - ?1, last + ?1 FROM incidents WHERE stream = ?2"
        spans = sql.execute(query, (margin, stream)).fetchall()
        if spans := [(start, end) for start, end in spans if start <= last and end >= first]:
            columns = unpack(_fetch(sql, f"id = {block}")[0][1])
            times = columns["time"]
            near = np.any([(start <= times) & (times <= end) for start, end in spans], axis=0)
            if near.any():
                query = f"UPDATE blocks SET tier = {INCIDENT}, data = ? WHERE id = ?"
                return sql.execute(query, (pack(select(columns, near)), block)).rowcount > 0
    return sql.execute("DELETE FROM blocks WHERE id = ?", [block]).rowcount > 0


def _date(time: float) -> str:
    return f"{datetime.fromtimestamp(min(max(time, 0), 2.5e11), UTC):%Y-%m-%d %H:%M} UTC"
