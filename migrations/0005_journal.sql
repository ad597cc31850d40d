-- Waits for any commit of an older node that is under way.
SELECT pg_advisory_xact_lock(7107174);

-- Every write of storage format 1 names this sequence. Without it an older node commits nothing, and
-- keeps its exchanges in its spool until it is upgraded.
DROP SEQUENCE turns;

-- Two operators may each have a live call on one LOCAL key. The rules see to the rest.
ALTER TABLE calls DROP CONSTRAINT one_live_holder_of_an_esrk, DROP COLUMN held_esrk;

-- For a starting node, which loads the calls that ended lately. No call is committed during a migration,
-- so on a large table a running node builds it afterwards instead.
DO $$ BEGIN
    IF pg_relation_size('calls') < 32000000 THEN
        CREATE INDEX calls_by_end ON calls (ended_at) WHERE ended_at IS NOT NULL;
    END IF;
END $$;

-- On the last row of a commit: the calls that it changed or purged, for other nodes' views. It is not sealed.
ALTER TABLE exchanges ADD changed uuid[];

-- Takes the write lock until the transaction ends, and returns the id of the journal's last entry.
-- A function reads that after the wait, where a plain subquery would read it before.
CREATE FUNCTION lock_journal() RETURNS uuid LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(7107174);
    RETURN coalesce((SELECT id FROM exchanges ORDER BY seq DESC LIMIT 1), '00000000-0000-0000-0000-000000000000');
END $$;
