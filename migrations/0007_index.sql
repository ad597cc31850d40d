-- What auditors search and count. These tables are worked out from the record, behind its commits. They
-- are not sealed, and emptying the first two and setting `indexed` to 0 has them made again.
CREATE TABLE call_facts (
    call_id            uuid PRIMARY KEY,
    -- A bit for each flag and feature.
    marks              integer NOT NULL,
    millis_to_position integer,
    uncertainty        integer,
    psap               text,
    network            text NOT NULL,
    method             text,
    -- The call's first cell, or else its first ESRD.
    sector             text,
    -- The handles of all its cells.
    cells              bigint[],
    -- The middles of its positions as (longitude, latitude), and the box round them.
    track              point[],
    extent             box
) WITH (fillfactor = 90);

CREATE INDEX call_facts_by_psap ON call_facts (psap, call_id);
CREATE INDEX call_facts_by_cell ON call_facts USING gin (cells) WHERE cells IS NOT NULL;
CREATE INDEX call_facts_by_place ON call_facts USING gist (extent) WHERE extent IS NOT NULL;

-- A UTC day's exchanges of one kind with one peer: how many took each number of milliseconds.
CREATE TABLE traffic (
    day    timestamptz NOT NULL,
    peer   text NOT NULL,
    kind   text NOT NULL,
    errors bigint NOT NULL,
    millis integer[] NOT NULL,
    counts bigint[] NOT NULL,
    PRIMARY KEY (day, peer, kind)
) WITH (fillfactor = 70);

-- One row: the last exchange that both tables have taken in.
CREATE TABLE indexed (seq bigint NOT NULL);

INSERT INTO indexed VALUES (0);
