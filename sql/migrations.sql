-- What migrations write, and the mistakes that they make.
\getenv root PG_ABS_SRCDIR
\set schema migrations
\i :root/test/lib/regress_setup.sql
\set SHOW_CONTEXT never

CREATE TABLE t AS SELECT id, v::vector(4) FROM points(100, 4);
CREATE TABLE q AS SELECT id, v::vector(4) FROM points(30, 4, 2);

-- pgvector's options and spellings.
CREATE INDEX ON t USING ooddiskann (v) WITH (m = 16, ef_construction = 64);
CREATE INDEX ON t USING ooddiskann (v) WITH (alpha = 1.1, ef_construction = 64);
CREATE INDEX ON t USING ooddiskann (v) WITH (lists = 100);
CREATE INDEX ix ON t USING ooddiskann (v);
ALTER INDEX ix SET (m = 16);
SELECT spelling, set_config('ooddiskann.scan_order', spelling, true)
FROM unnest('{relaxed_order,strict_order,relaxed,off}'::text[]) spelling;

-- No option takes a lock that stops queries or writes.
BEGIN;
ALTER INDEX ix SET (query_sample = q, query_sample_column = v, max_neighbors = 32,
	build_list_size = 64, alpha = 1.1, quantizer = pq, pq_chunks = 2, query_edges = off,
	query_metric = off, layout = heap, storage = int8, search_list_size = 50);
ALTER INDEX ix RESET (quantizer, layout, storage);
SELECT mode FROM pg_locks WHERE relation = 'ix'::regclass AND mode <> 'AccessShareLock';
ROLLBACK;

CREATE FUNCTION samples(t regclass) RETURNS TABLE (index regclass, sample_rows bigint)
LANGUAGE sql AS $$
	SELECT c.oid, (ooddiskann_info(c.oid)).sample_rows
	FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am am ON am.oid = relam
	WHERE amname = 'ooddiskann' AND c.relkind = 'i'
		AND (indrelid = t OR indrelid IN (SELECT relid FROM pg_partition_tree(t)))
	ORDER BY c.relname
$$;
DROP INDEX ix;

-- The index of an empty table may come before its sample.
CREATE TABLE early (v vector(4));
CREATE INDEX ON early USING ooddiskann (v) WITH (query_sample = late);
\set VERBOSITY terse
CREATE INDEX CONCURRENTLY ON early USING ooddiskann (v) WITH (query_sample = 'unmade.late');
DROP INDEX early_v_idx1;
CREATE INDEX ON early USING ooddiskann (v) WITH (query_sample = q, query_sample_column = typo);
CREATE TABLE late AS TABLE q;
REINDEX TABLE early;
SELECT * FROM samples('early');

-- A concurrent build refuses before it commits, even as it loads the library.
CREATE TABLE narrow (v vector(3));
\c -
CREATE INDEX CONCURRENTLY ix ON migrations.t USING ooddiskann (v) WITH (query_sample = typo);
SET search_path = migrations, public;
CREATE INDEX CONCURRENTLY ix ON t USING ooddiskann (v) WITH (query_sample = 'typo.q');
CREATE INDEX CONCURRENTLY ix ON t USING ooddiskann (v) WITH (query_sample = q, query_sample_column = typo);
CREATE INDEX CONCURRENTLY ix ON t USING ooddiskann (v) WITH (query_sample = narrow);
CREATE INDEX CONCURRENTLY ix ON t USING ooddiskann (v) WITH (pq_chunks = 5);
CREATE INDEX CONCURRENTLY IF NOT EXISTS ix ON t USING ooddiskann (v) WITH (query_sample = q);
SELECT * FROM samples('t');

-- ALTER INDEX warns of the same, but only when it sets the name.
\c -
ALTER INDEX migrations.ix SET (query_sample = typo);
SET search_path = migrations, public;
ALTER INDEX ix SET (search_list_size = 50);
ALTER INDEX ix SET (query_sample = narrow);
ALTER INDEX ix SET (query_sample = q, query_sample_column = typo);
ALTER INDEX ix RESET (query_sample_column);

-- A definition may be copied to a schema that lacks the sample.
CREATE SCHEMA migrations_other;
CREATE FUNCTION stage() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	CREATE TEMP TABLE staging (LIKE t INCLUDING ALL) ON COMMIT DROP;
END
$$;
\set VERBOSITY sqlstate
SELECT stage();
\set VERBOSITY terse
DO 'BEGIN CREATE TABLE migrations_other.tenant (LIKE t INCLUDING ALL); END';
CREATE TABLE migrations_other.copy AS TABLE t;
CREATE INDEX ON migrations_other.copy USING ooddiskann (v) WITH (query_sample = q);
SELECT * FROM samples('migrations_other.copy');

-- If the name has two meanings, the copy takes neither.
CREATE TABLE migrations_other.q AS TABLE q LIMIT 5;
CREATE SCHEMA migrations_third CREATE TABLE copy (LIKE migrations.t);
INSERT INTO migrations_third.copy TABLE t;
CREATE INDEX ON migrations_third.copy USING ooddiskann (v) WITH (query_sample = q);

-- pg_repack's name for an index tells which it replaces.
SELECT 'index_' || 'ix'::regclass::oid AS repacked \gset
CREATE INDEX :repacked ON migrations_third.copy USING ooddiskann (v) WITH (query_sample = q);
SELECT sample_rows FROM ooddiskann_info('migrations_third.' || :'repacked');
SET client_min_messages = warning;
DROP SCHEMA migrations_other, migrations_third CASCADE;
RESET client_min_messages;

-- No build reads a table that its command has yet to rewrite.
CREATE TABLE whole (part int, id int, v vector(4), PRIMARY KEY (part, id)) PARTITION BY LIST (part);
CREATE TABLE even PARTITION OF whole FOR VALUES IN (0);
CREATE TABLE odd PARTITION OF whole FOR VALUES IN (1);
INSERT INTO whole SELECT id % 2, id, v FROM t;
CREATE VIEW by_view AS SELECT v FROM whole;
CREATE FUNCTION odd_vectors() RETURNS SETOF vector LANGUAGE plpgsql
	AS 'BEGIN RETURN QUERY SELECT v FROM migrations.odd; END';
CREATE VIEW by_function AS SELECT odd_vectors() AS v;
CREATE INDEX of_root ON whole USING ooddiskann (v) WITH (query_sample = whole);
CREATE INDEX of_view ON even USING ooddiskann (v) WITH (query_sample = by_view);
CREATE INDEX of_sibling ON even USING ooddiskann (v) WITH (query_sample = odd);
CREATE INDEX of_other ON odd USING ooddiskann (v) WITH (query_sample = q);
BEGIN;
ALTER TABLE q ADD note text;
ALTER TABLE whole ALTER id TYPE bigint;
COMMIT;
SELECT * FROM samples('whole');
REINDEX TABLE whole;
SELECT * FROM samples('whole');
DROP INDEX of_view, of_sibling, of_root;
ALTER TABLE whole DROP CONSTRAINT whole_pkey;
CREATE INDEX of_function ON even USING ooddiskann (v) WITH (query_sample = by_function);
DO 'BEGIN ALTER TABLE whole ALTER id TYPE int; END';

-- The same holds for inheritance, and for the tables of one composite type.
CREATE TABLE parent AS TABLE t;
CREATE TABLE child () INHERITS (parent);
INSERT INTO child TABLE t;
CREATE INDEX ON parent USING ooddiskann (v) WITH (query_sample = parent);
ALTER TABLE parent ALTER id TYPE bigint;
CREATE TYPE item AS (id int, v vector(4));
CREATE TABLE items OF item;
CREATE TABLE item_queries OF item;
INSERT INTO item_queries TABLE t;
CREATE INDEX ON items USING ooddiskann (v) WITH (query_sample = item_queries);
ALTER TYPE item ALTER ATTRIBUTE id TYPE bigint CASCADE;

-- The table's indexes stay hidden from the planner if its relcache entry is rebuilt.
CREATE FUNCTION invalidate() RETURNS int LANGUAGE sql AS 'GRANT SELECT ON migrations.t TO PUBLIC; SELECT 10';
CREATE FUNCTION while_planning() RETURNS int IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN RETURN migrations.invalidate(); END';
CREATE VIEW invalidating AS SELECT v FROM t WHERE id <= while_planning();
ALTER INDEX ix SET (query_sample = invalidating);
REINDEX INDEX ix;
SELECT * FROM samples('t');

\i :root/test/lib/regress_teardown.sql
