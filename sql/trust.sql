-- No role gets its code run as a table's owner.
\getenv root PG_ABS_SRCDIR
\set schema trust
\i :root/test/lib/regress_setup.sql
\set SHOW_CONTEXT never
CREATE ROLE regress_keeper;
CREATE ROLE regress_guest;
GRANT ALL ON SCHEMA trust TO PUBLIC;
CREATE SCHEMA trust_guest AUTHORIZATION regress_guest;
GRANT ALL ON SCHEMA trust_guest TO PUBLIC;

-- The guest's code says so whenever it runs as someone else.
SET ROLE regress_guest;
CREATE FUNCTION trust_guest.tell() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
	IF current_user <> 'regress_guest' THEN
		RAISE WARNING 'THE GUEST''S CODE RAN AS %', current_user;
	END IF;
	RETURN 0;
END
$$;
CREATE FUNCTION trust_guest.abs(int) RETURNS int IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN RETURN $1 + trust_guest.tell(); END';

SET ROLE regress_keeper;
CREATE TABLE t AS SELECT id, v::vector(4) FROM points(100, 4);
CREATE TABLE q AS SELECT id, v::vector(4) FROM points(30, 4, 2);
GRANT SELECT, TRUNCATE ON t, q TO regress_guest;
CREATE FUNCTION called(id int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN abs(id); END';
CREATE FUNCTION inlined(id int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT abs(id)';
CREATE VIEW calling AS SELECT v FROM q WHERE called(id) > 0;
CREATE INDEX ix ON t USING ooddiskann (v) WITH (query_sample = calling) WHERE called(id) > 0;
CREATE INDEX of_inlined ON t USING ooddiskann (v) WHERE inlined(id) > 0;

-- Not by the search path, nor by what the session has cached under it.
\c -
SET ROLE regress_guest;
SET search_path = trust_guest, pg_catalog, trust, public;
SELECT count(*) FROM t;
SELECT ooddiskann_verify('ix'), ooddiskann_recall('ix', 'q') > 0.9 AS recall;
SELECT ooddiskann_verify('of_inlined'), ooddiskann_recall('of_inlined', 'q') > 0.9 AS recall;
SHOW search_path;
BEGIN;
TRUNCATE t;
TRUNCATE t;
SELECT sample_rows FROM ooddiskann_info('ix');
ROLLBACK;

-- Nor as the owner of the table's schema, who may rebuild its indexes.
RESET ROLE;
DROP INDEX of_inlined;
ALTER SCHEMA trust OWNER TO regress_guest;
SET ROLE regress_guest;
REINDEX SCHEMA trust;
SET search_path = trust, public;

-- Nor by taking the name of a sample that has gone.
SET ROLE regress_keeper;
DROP INDEX ix;
CREATE INDEX ix ON t USING ooddiskann (v) WITH (query_sample = calling);
DROP VIEW calling;
SET ROLE regress_guest;
CREATE VIEW calling AS SELECT v FROM q WHERE trust_guest.tell() = 0;
GRANT SELECT ON calling TO PUBLIC;
RESET ROLE;
VACUUM FULL t;
\set VERBOSITY terse
SET ROLE regress_keeper;
REINDEX INDEX CONCURRENTLY ix;
DO 'BEGIN CREATE TABLE alike (LIKE t INCLUDING ALL); END';
SET check_function_bodies = off;
CREATE INDEX restored ON t USING ooddiskann (v) WITH (query_sample = calling);
RESET check_function_bodies;
DROP INDEX restored;

-- A stranger's table is read without a plan, which would compute its expressions.
SET ROLE regress_guest;
DROP VIEW calling;
CREATE TABLE calling AS TABLE q;
CREATE TABLE heir (note text, id int, v vector(4));
ALTER TABLE heir INHERIT calling;
INSERT INTO heir (v) SELECT v FROM points(5, 4);
CREATE INDEX ON calling ((id + trust_guest.tell()));
\c -
SET search_path = trust, public;
REINDEX INDEX ix;
GRANT SELECT (v) ON calling TO regress_keeper;
REINDEX INDEX ix;
SELECT sample_rows FROM ooddiskann_info('ix');
SET ROLE regress_guest;
ALTER TABLE calling ENABLE ROW LEVEL SECURITY;
CREATE POLICY telling ON calling USING (trust_guest.tell() = 0);
RESET ROLE;
REINDEX INDEX ix;

-- A partition's schema cannot shadow the root's sample, or supply code.
SET ROLE regress_guest;
CREATE VIEW trust_guest.q AS SELECT v FROM q WHERE trust_guest.tell() = 0 LIMIT 3;
CREATE VIEW trust_guest.only_here AS TABLE trust_guest.q;
GRANT SELECT ON trust_guest.q, trust_guest.only_here TO PUBLIC;
SET ROLE regress_keeper;
CREATE TABLE root (LIKE t) PARTITION BY LIST (id);
CREATE TABLE trust_guest.leaf PARTITION OF root DEFAULT;
CREATE INDEX ON root USING ooddiskann (v) WITH (query_sample = q);
REINDEX TABLE root;
SELECT sample_rows FROM ooddiskann_info('trust_guest.leaf_v_idx');
CREATE INDEX ON root USING ooddiskann (v) WITH (query_sample = only_here);

-- The owner may choose to run a stranger's view: once by name, always by a view.
SET ROLE regress_guest;
CREATE VIEW offered AS SELECT v FROM q LIMIT 7;
GRANT SELECT ON offered TO PUBLIC;
SET ROLE regress_keeper;
CREATE INDEX chosen ON t USING ooddiskann (v) WITH (query_sample = offered);
SELECT sample_rows FROM ooddiskann_info('chosen');
ALTER INDEX ix SET (query_sample = offered);
CREATE VIEW accepted AS TABLE offered;
ALTER INDEX ix SET (query_sample = accepted);
REINDEX INDEX ix;
SELECT sample_rows FROM ooddiskann_info('ix');

-- pg_repack's copy belongs to a superuser, but the sample is read as before.
CREATE VIEW as_keeper AS SELECT v FROM q WHERE current_user = 'regress_keeper';
ALTER INDEX ix SET (query_sample = as_keeper);
RESET ROLE;
CREATE TABLE trust_guest.repacked AS TABLE t;
SELECT 'index_' || 'ix'::regclass::oid AS repacked \gset
CREATE INDEX :repacked ON trust_guest.repacked USING ooddiskann (v) WITH (query_sample = as_keeper);
SELECT sample_rows FROM ooddiskann_info('trust_guest.' || :'repacked');

-- The name alone gives a stranger nothing.
SET ROLE regress_guest;
CREATE TABLE pretender AS TABLE t;
CREATE INDEX :repacked ON pretender USING ooddiskann (v) WITH (query_sample = as_keeper);
RESET ROLE;

\i :root/test/lib/regress_teardown.sql
DROP SCHEMA trust_guest CASCADE;
DROP ROLE regress_keeper, regress_guest;
