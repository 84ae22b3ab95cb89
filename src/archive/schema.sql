-- Version 1 of the talk history. Every later release must open it: change it only by a migration.

-- Times are microseconds since 1970, in UTC.
CREATE TABLE bursts (
    id             INTEGER PRIMARY KEY,
    call           TEXT    NOT NULL,
    group_id       TEXT,
    participant    TEXT,
    user           TEXT,
    started_us     INTEGER NOT NULL,
    duration_ms    INTEGER NOT NULL,
    packets        INTEGER NOT NULL,
    priority       INTEGER NOT NULL,
    emergency      INTEGER NOT NULL,
    recorded       INTEGER NOT NULL,
    missed_packets INTEGER NOT NULL,
    codec          TEXT    NOT NULL,
    srtp           INTEGER NOT NULL,
    -- Null while it goes on.
    ended_by       TEXT
) STRICT;
CREATE INDEX bursts_by_time  ON bursts (started_us);
CREATE INDEX bursts_by_call  ON bursts (call, started_us);
CREATE INDEX bursts_by_group ON bursts (group_id, started_us) WHERE group_id IS NOT NULL;
CREATE INDEX bursts_by_user  ON bursts (user, started_us) WHERE user IS NOT NULL;
CREATE INDEX open_bursts     ON bursts (id) WHERE ended_by IS NULL;

-- Where a burst's voice lies: runs of its packets in audio/FILE.voice.
CREATE TABLE chunks (
    burst   INTEGER NOT NULL,
    file    INTEGER NOT NULL,
    start   INTEGER NOT NULL,
    octets  INTEGER NOT NULL,
    packets INTEGER NOT NULL,
    PRIMARY KEY (burst, file, start)
) STRICT, WITHOUT ROWID;

-- One row: when the gateway last wrote, which is when a burst that it left open is taken to have ended.
CREATE TABLE last_write (unix_us INTEGER NOT NULL) STRICT;
INSERT INTO last_write VALUES (0);
