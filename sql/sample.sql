-- Finding and reading the query sample.
\getenv root PG_ABS_SRCDIR
\set schema sample
\i :root/test/lib/regress_setup.sql

CREATE TABLE t AS SELECT id, v::vector(4) FROM points(200, 4);
CREATE TABLE q AS SELECT id, v::vector(4) FROM points(30, 4, 2);
INSERT INTO q VALUES (0, NULL);

CREATE FUNCTION rows_read(sample text, col text DEFAULT NULL) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
	result bigint;
BEGIN
	EXECUTE format('CREATE INDEX probe ON t USING ooddiskann (v) WITH (query_sample = %L%s)',
		sample, ', query_sample_column = ' || quote_literal(col));
	SELECT sample_rows INTO result FROM ooddiskann_info('probe'::text::regclass);
	DROP INDEX probe;
	RETURN result;
END
$$;
\set SHOW_CONTEXT never

-- Kinds of relation, names and types.  NULLs are not counted.
CREATE SCHEMA "Odd; schema";
CREATE TABLE "Odd; schema"."a""b.c" AS SELECT v AS "The ""query""", v AS other FROM q;
CREATE VIEW as_view AS SELECT v FROM q WHERE id <= 20;
CREATE MATERIALIZED VIEW as_matview AS SELECT v FROM q;
CREATE TABLE parted (id int, v vector(4)) PARTITION BY RANGE (id);
CREATE TABLE parted_all PARTITION OF parted DEFAULT;
INSERT INTO parted SELECT * FROM q;
CREATE TEMP TABLE temporary AS SELECT v FROM q;
CREATE DOMAIN query AS vector(4);
CREATE TABLE typed AS
	SELECT v::halfvec AS half, v::sparsevec AS sparse, v::real[] AS plain, v::query AS domain FROM q;
SELECT name, col, rows_read(name, col) FROM (VALUES
	('q', NULL), ('SAMPLE.Q', 'V'), ('as_view', NULL), ('as_matview', NULL),
	('parted', NULL), ('pg_temp.temporary', NULL), ('t', NULL),
	('"Odd; schema"."a""b.c"', 'The "query"'),
	('typed', 'half'), ('typed', 'sparse'), ('typed', 'plain'), ('typed', 'domain')
) cases (name, col);
DROP TABLE "Odd; schema"."a""b.c";
DROP SCHEMA "Odd; schema";

-- A bare name is in the table's schema, whatever the search path.
CREATE SCHEMA decoy;
CREATE TABLE decoy.q AS SELECT v FROM q LIMIT 3;
CREATE TABLE decoy.elsewhere AS SELECT v FROM q;
SET search_path = decoy, sample, public;
SELECT rows_read('q');
SELECT rows_read('elsewhere');
SET search_path = sample, public;

-- A view of the indexed table cannot use the index that is being built.
CREATE VIEW nearest AS SELECT v FROM t ORDER BY v <-> '[0,0,0,0]' LIMIT 7;
SET enable_seqscan = off;
CREATE INDEX own ON t USING ooddiskann (v) WITH (query_sample = nearest);
REINDEX INDEX own;
SELECT sample_rows FROM ooddiskann_info('own');
RESET enable_seqscan;
DROP INDEX own;
DROP VIEW nearest;

-- CREATE INDEX names what is wrong.
CREATE TABLE bad (id int, wide vector DEFAULT '[1,2,3,4,5]', hole real[] DEFAULT '{1,NULL,3,4}',
	nan real[] DEFAULT '{1,NaN,3,4}', square real[] DEFAULT '{{1,2},{3,4}}',
	nothing real[] DEFAULT '{}', sparse sparsevec DEFAULT '{1:1}/1000000000');
INSERT INTO bad DEFAULT VALUES;
CREATE TABLE scalars (id int);
CREATE SEQUENCE counter;
CREATE INDEX ON t USING ooddiskann (v) WITH (query_sample = missing);
CREATE INDEX CONCURRENTLY failed ON t USING ooddiskann (v) WITH (query_sample = missing);
SELECT rows_read('q; DROP TABLE t');
SELECT rows_read('counter');
SELECT rows_read('scalars');
SELECT rows_read('bad');
SELECT rows_read('bad', 'missing');
SELECT rows_read('bad', 'id');
SELECT rows_read('bad', 'wide');
SELECT rows_read('bad', 'hole');
SELECT rows_read('bad', 'nan');
SELECT rows_read('bad', 'square');
SELECT rows_read('bad', 'nothing');
SELECT rows_read('bad', 'sparse');
CREATE TABLE empty (v vector(4));
SELECT rows_read('empty');

-- A rewrite sees the rows that it has just written.
CREATE INDEX ix ON t USING ooddiskann (v) WITH (query_sample = t);
ALTER TABLE t ALTER id TYPE bigint;
SELECT sample_rows FROM ooddiskann_info('ix');
VACUUM FULL t;
SELECT sample_rows FROM ooddiskann_info('ix');

-- Maintenance never fails over the sample.
\set VERBOSITY terse
CREATE VIEW failing AS SELECT v FROM q WHERE 1 / (id - 25) < 2;
ALTER INDEX ix SET (query_sample = failing);
REINDEX INDEX ix;
SELECT rows, sample_rows FROM ooddiskann_info('ix');
ALTER INDEX ix SET (query_sample = missing);
REINDEX INDEX CONCURRENTLY ix;
VACUUM FULL t;
CREATE INDEX by_id ON t (id);
CLUSTER t USING by_id;
ALTER TABLE t ALTER id TYPE int;
CREATE TABLE copied (LIKE t INCLUDING INDEXES);
BEGIN;
TRUNCATE t;
TRUNCATE t;
DO 'BEGIN TRUNCATE t; END';
ROLLBACK;
BEGIN;
CREATE TABLE young (LIKE t INCLUDING INDEXES);
DO 'BEGIN TRUNCATE young; END';
ROLLBACK;
CREATE INDEX of_matview ON as_matview USING ooddiskann (v) WITH (query_sample = q);
ALTER INDEX of_matview SET (query_sample = missing);
REFRESH MATERIALIZED VIEW as_matview;
SELECT ooddiskann_verify('ix'), ooddiskann_verify('of_matview');

-- Nor does a restore.
SET check_function_bodies = off;
SELECT rows_read('missing');
RESET check_function_bodies;

-- A cancellation is not taken for a bad sample.
CREATE VIEW slow AS SELECT v FROM q, pg_sleep(60);
ALTER INDEX ix SET (query_sample = slow);
SET statement_timeout = '200ms';
REINDEX INDEX ix;
RESET statement_timeout;

-- An empty table keeps its sample, except where there is no snapshot.
CREATE INDEX of_empty ON empty USING ooddiskann (v) WITH (query_sample = q);
SELECT rows, sample_rows FROM ooddiskann_info('of_empty');
CREATE TEMP TABLE fleeting (v vector(4)) ON COMMIT DELETE ROWS;
CREATE INDEX of_fleeting ON fleeting USING ooddiskann (v) WITH (query_sample = 'sample.q');
INSERT INTO fleeting SELECT v FROM t;
SELECT rows FROM ooddiskann_info('of_fleeting');

-- A partition looks in its own schema, then in its root's.
CREATE TABLE root (id int, v vector(4)) PARTITION BY LIST (id);
CREATE TABLE decoy.one PARTITION OF root FOR VALUES IN (1);
INSERT INTO root VALUES (1, '[1,1,1,1]');
CREATE INDEX ON root USING ooddiskann (v) WITH (query_sample = misspelt);
CREATE INDEX of_root ON root USING ooddiskann (v) WITH (query_sample = q);
SELECT sample_rows FROM ooddiskann_info('decoy.one_v_idx');
DROP TABLE decoy.q;
REINDEX INDEX decoy.one_v_idx;
SELECT sample_rows FROM ooddiskann_info('decoy.one_v_idx');
ALTER TABLE q RENAME TO renamed;
CREATE TABLE two PARTITION OF root FOR VALUES IN (2);
CREATE TABLE three (LIKE root);
ALTER TABLE root ATTACH PARTITION three FOR VALUES IN (3);
DO 'BEGIN CREATE TABLE four PARTITION OF root FOR VALUES IN (4); END';

\i :root/test/lib/regress_teardown.sql
DROP SCHEMA decoy CASCADE;
