-- The running gateways. A node that knows of others trusts its own view of the keys only so long.
CREATE TABLE nodes (
    id      uuid PRIMARY KEY,
    seen_at timestamptz NOT NULL
);

-- Tells a node which exchanges are not its own, so that it can follow them. It is not sealed.
ALTER TABLE exchanges ADD writer integer;
