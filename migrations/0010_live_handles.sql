-- The handles of live calls. A handle goes to a random page of its index, so a new call's commit would
-- otherwise be the slower the more calls have ended. They move to `call_handles` when the call ends.
-- Those of the calls that are live now stay there, since only a scan of that table could find them.
CREATE TABLE live_handles (
    handle  bigint NOT NULL,
    call_id uuid NOT NULL,
    PRIMARY KEY (handle, call_id)
) WITH (autovacuum_vacuum_scale_factor = 0, vacuum_truncate = false);

CREATE VIEW handles AS
    SELECT handle, until, call_id FROM call_handles UNION ALL SELECT handle, 'infinity', call_id FROM live_handles;
