-- A selective filter spares the scan the rows that cannot pass it, and no others.
\getenv root PG_ABS_SRCDIR
\set schema screen
\i :root/test/lib/regress_setup.sql

CREATE TABLE t (id int, tag int, v vector(8)) WITH (fillfactor = 50, autovacuum_enabled = off);
INSERT INTO t SELECT i, 0, random_vector(8) FROM generate_series(1, 8000) i;
CREATE INDEX ON t USING ooddiskann (v) WITH (max_neighbors = 16, build_list_size = 32);
ANALYZE t;
SELECT array_agg(random_vector(8)) AS queries FROM generate_series(1, 5) \gset
SET ooddiskann.scan_order = relaxed;

-- The ids that a filter gives, and whether the scan skipped most of the index.
CREATE FUNCTION filtered(filter text, OUT ids float8[], OUT screened boolean) LANGUAGE plpgsql AS $$
BEGIN
	ids := sorted(by_index(format('SELECT id FROM t WHERE %s ORDER BY v <-> $1', filter), widen('[0]', 8)));
	screened := (ooddiskann_last_scan()).nodes_expanded < 2000;
END
$$;

-- The index knows these rows by the roots of their HOT chains.
BEGIN;
UPDATE t SET tag = id / 1000 WHERE id % 1000 = 0;
SELECT pg_stat_get_xact_tuples_hot_updated('t'::regclass);
COMMIT;
DELETE FROM t WHERE tag = 8;
INSERT INTO t VALUES (9000, 9, NULL);
SELECT filter, (filtered(filter)).* FROM (VALUES
	('tag < 0'), ('tag > 0'), ('tag = 9'), ('tag = (SELECT 3)'), ('t IS NOT NULL AND tag = 2')) f (filter);
SELECT judge('t WHERE tag > 0', 'v <-> $1', :'queries');

-- A volatile filter is asked about each row once.  Costly ones are not tried early.
CREATE SEQUENCE calls;
CREATE FUNCTION costly(n int) RETURNS int STABLE COST 1000 LANGUAGE plpgsql AS 'BEGIN RETURN n; END';
SELECT filter, f.* FROM (VALUES
	('tag + 0 * nextval(''calls'') = 1'), ('costly(tag) = 1'), ('tag = (SELECT 1 WHERE id > 0)')) c (filter),
	filtered(filter) f;
SELECT currval('calls');

-- Nor is it worth it when rows pass on most pages.
SELECT cardinality(ids), screened FROM filtered('id % 10 = 1');

-- Each rescan has its own parameters.
SELECT by_index('SELECT n.id FROM generate_series(0, 8) i,
	LATERAL (SELECT id FROM t WHERE tag = i AND tag > 0 ORDER BY v <-> $1 LIMIT 2) n', widen('[0]', 8));

-- A cursor keeps its snapshot, and its filter, among other plans.
SET enable_seqscan = off;
SET jit = off;
BEGIN;
DECLARE one CURSOR FOR SELECT id FROM t WHERE tag = 1 ORDER BY v <-> '[0,0,0,0,0,0,0,0]';
DECLARE two CURSOR FOR SELECT id FROM t WHERE tag = 2 ORDER BY v <-> '[0,0,0,0,0,0,0,0]';
UPDATE t SET tag = 0 WHERE tag IN (1, 2);
FETCH ALL one;
SELECT nodes_expanded < 2000 AS screened FROM ooddiskann_last_scan();
FETCH ALL two;
ROLLBACK;

-- The filter never sees a row outside a partial index, which it may not be fit for.
CREATE TABLE mixed AS SELECT id, id % 2 AS tenant, repeat('secret', id % 2) || id AS value, v FROM t;
CREATE INDEX ON mixed USING ooddiskann (v) WITH (max_neighbors = 8, build_list_size = 16) WHERE tenant = 0;
SELECT by_index('SELECT id FROM mixed WHERE tenant = 0 AND value::int = 78 ORDER BY v <-> $1', widen('[0]', 8));

-- An error in the filter leaves nothing behind.
\set VERBOSITY terse
SELECT filtered('1 / (id - 7999) = 5');
SELECT * FROM filtered('tag = 1');

\i :root/test/lib/regress_teardown.sql
