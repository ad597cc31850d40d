-- An emerep goes ahead of another service's push that has failed. Those that wait already keep their order.
ALTER TABLE outbox ADD is_emerep boolean NOT NULL DEFAULT true;
