CREATE TABLE users (id bigint PRIMARY KEY, name text NOT NULL);

-- Inserts are announced too: the cache may hold a miss for the new id.
CREATE FUNCTION announce_user() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP <> 'INSERT' THEN PERFORM pg_notify('users', OLD.id::text); END IF;
    IF TG_OP <> 'DELETE' THEN PERFORM pg_notify('users', NEW.id::text); END IF;
    RETURN NULL;
END $$;

CREATE TRIGGER announce AFTER INSERT OR UPDATE OR DELETE ON users
    FOR EACH ROW EXECUTE FUNCTION announce_user();

INSERT INTO users VALUES (1, 'one'), (2, 'two'), (3, 'three');
