-- Messages, events and calls are compressed with a dictionary. A row has its text in `packed` or in the
-- older columns, and those that are stored already stay as they are. So no table is read or rewritten here.
ALTER TABLE exchanges ADD packed bytea;
ALTER TABLE call_events ADD packed bytea, ALTER detail DROP NOT NULL, ADD CHECK ((packed IS NULL) <> (detail IS NULL)) NOT VALID;
ALTER TABLE calls ADD packed bytea, ALTER state DROP NOT NULL, ADD CHECK ((packed IS NULL) <> (state IS NULL)) NOT VALID;

DROP TRIGGER content_is_only_erased ON exchanges;
CREATE TRIGGER content_is_only_erased
    BEFORE UPDATE ON exchanges FOR EACH ROW
    WHEN (NEW.salt IS NOT NULL OR NEW.address IS NOT NULL OR NEW.request <> '' OR NEW.response <> '' OR NEW.warnings <> '{}'
        OR NEW.packed IS NOT NULL)
    EXECUTE FUNCTION refuse_change();

-- The JSON of an event or a call, in whichever form its row has it.
CREATE FUNCTION packed_or(packed bytea, plain json) RETURNS bytea LANGUAGE sql STABLE
    AS $$ SELECT coalesce(packed, convert_to(plain::text, 'UTF8')) $$;
