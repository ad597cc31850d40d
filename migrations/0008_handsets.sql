-- Copies of the handset messages that wait for their calls, for other nodes than the one that holds them.
-- There is a row for each handle that a message could find its call under. They are no part of the record.
CREATE TABLE waiting_messages (
    handle  bigint NOT NULL,
    id      uuid NOT NULL,
    until   timestamptz NOT NULL,
    message text NOT NULL,
    PRIMARY KEY (handle, id)
) WITH (autovacuum_vacuum_scale_factor = 0);

CREATE INDEX waiting_messages_by_id ON waiting_messages (id);
CREATE INDEX waiting_messages_by_end ON waiting_messages (until);

-- How many metres less uncertain a call's best position from its handset was than its best from the network.
ALTER TABLE call_facts ADD handset_gain integer;
