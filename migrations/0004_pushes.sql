-- Messages on their way to a PSAP. A row is written with its cause, and deleted once its delivery
-- or abandonment is in the record.
CREATE TABLE outbox (
    -- Drawn under the write lock, so it rises in commit order.
    seq      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    due_at   timestamptz NOT NULL,
    call_id  uuid,
    failures integer NOT NULL DEFAULT 0,
    -- A PSAP and one of its addresses. Within it, order is kept for each key and for each call.
    receiver text COLLATE "C" NOT NULL,
    key      text COLLATE "C",
    push     json NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0);

CREATE INDEX outbox_due ON outbox (receiver, due_at);
CREATE INDEX outbox_by_key ON outbox (key, receiver, seq) WHERE key IS NOT NULL;
CREATE INDEX outbox_by_call ON outbox (call_id, receiver, seq) WHERE call_id IS NOT NULL;

-- What the gateway still has to do for a PSAP about one caller: refresh, answer later, or report.
CREATE TABLE watches (
    id         uuid PRIMARY KEY,
    call_id    uuid,
    -- Null: not until its call changes.
    due_at     timestamptz,
    -- Counts the changes to its call, so that one during a step is not slept through.
    stirs      integer NOT NULL DEFAULT 0,
    -- Counts the changes to itself, so that a step on an outdated copy comes to nothing.
    revision   integer NOT NULL DEFAULT 0,
    is_stopped boolean NOT NULL DEFAULT false,
    -- Set for a triggered subscription: the PSAP that may stop and list it.
    subscriber text,
    req_id     text,
    watch      json NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0);

CREATE INDEX watches_due ON watches (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX watches_by_call ON watches (call_id);
CREATE INDEX watches_by_subscriber ON watches (subscriber, req_id) WHERE subscriber IS NOT NULL;

-- One row: the node that works through both tables, until its lease runs out.
CREATE TABLE courier (
    node  uuid,
    until timestamptz NOT NULL
);

INSERT INTO courier VALUES (NULL, '-infinity');
