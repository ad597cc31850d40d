-- The Merkle tree over the exchanges, 256 nodes to a row. Level n holds the nodes of height 8n.
CREATE TABLE tiles (
    level    integer NOT NULL,
    index    bigint NOT NULL,
    hashes   bytea NOT NULL,
    -- At level 0: the id of each leaf's exchange, and the seq of the last.
    ids      uuid[],
    last_seq bigint,
    PRIMARY KEY (level, index)
);

CREATE INDEX tiles_by_seq ON tiles (last_seq) WHERE level = 0;

-- Hashes do not compress.
ALTER TABLE tiles ALTER hashes SET STORAGE EXTERNAL, ALTER ids SET STORAGE EXTERNAL;

-- The latest signed checkpoint of each key. The key here is a claim; trust comes from outside.
CREATE TABLE checkpoints (
    public_key text PRIMARY KEY,
    note       text NOT NULL
);

-- The calls that were deleted and the exchanges that were erased, each with the sealed record of
-- the purge that lists it.
CREATE TABLE purged (
    id       uuid PRIMARY KEY,
    purge_id uuid NOT NULL
);
