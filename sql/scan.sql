-- Every shape of query gets its full answer, in order.
\getenv root PG_ABS_SRCDIR
\set schema scan
\i :root/test/lib/regress_setup.sql

CREATE TABLE t (id int PRIMARY KEY, grp int, note text, v vector(16))
	WITH (autovacuum_enabled = off);
INSERT INTO t SELECT i, i % 200, NULL, random_vector(16) FROM generate_series(1, 8000) i;
-- One group lies far from every query.
INSERT INTO t SELECT i, -1, NULL, random_vector(16, 1, 5) FROM generate_series(8001, 8040) i;
CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 24, build_list_size = 48);
CREATE TABLE groups AS SELECT grp, 'group ' || grp AS name FROM generate_series(0, 199) grp;
ANALYZE t, groups;
SELECT array_agg(random_vector(16)) AS queries FROM generate_series(1, 10) \gset
SELECT random_vector(16) AS q \gset
SELECT trained FROM ooddiskann_info('ix');

-- Filters and joins.
SELECT source, judge(source, 'v <-> $1', :'queries') FROM (VALUES
	('t'),
	('t WHERE grp < 20'),
	('t WHERE grp = 7'),
	('t WHERE id % 500 = 0'),
	('t WHERE grp = -1'),
	('t WHERE grp = -2'),
	($$t JOIN groups USING (grp) WHERE name = 'group 7'$$),
	('t WHERE NOT EXISTS (SELECT FROM groups g WHERE g.grp = t.grp AND g.grp > 3)')
) cases (source);

-- A filter that matches nothing soon leaves the graph for a pass over the table.
SELECT by_index('SELECT id FROM t WHERE grp + random() < -2 ORDER BY v <-> $1 LIMIT 1', :'q');
SELECT nodes_expanded < 8040 / 4 AS one_pass FROM ooddiskann_last_scan();

-- OFFSET continues where LIMIT stopped.
SELECT cardinality(page), page = whole[21:30] AS continues
FROM by_index('SELECT id FROM t WHERE grp = 7 ORDER BY v <-> $1 LIMIT 10 OFFSET 20', :'q') page,
	by_index('SELECT id FROM t WHERE grp = 7 ORDER BY v <-> $1 LIMIT 30', :'q') whole;

-- LIMITs beyond the effort, also when the scan's sort spills.
SELECT k, judge('t', 'v <-> $1', ARRAY[:'q'::vector], k) FROM unnest('{1, 101, 1000, 5000}'::int[]) k;
SET work_mem = '64kB';
SELECT judge('t', 'v <-> $1', ARRAY[:'q'::vector], 5000);
RESET work_mem;
SET ooddiskann.search_list_size = 1;
SELECT filled, ordered FROM compare('t', 'v <-> $1', :'queries', 500);
SELECT reaches_all('t', 'v <-> $1', :'q');
RESET ooddiskann.search_list_size;

-- A cursor with no LIMIT gets every row in order, unless it chooses to stream.
CREATE FUNCTION export(q vector, OUT first_row_streamed boolean, OUT missing int, OUT ordered boolean)
LANGUAGE plpgsql SET enable_sort = off SET ooddiskann.search_list_size = 10 AS $$
DECLARE
	whole CURSOR FOR SELECT v <-> q AS distance FROM t ORDER BY 1;
	distances float8[] := '{}';
BEGIN
	FOR fetched IN whole LOOP
		first_row_streamed := coalesce(first_row_streamed,
			(SELECT nodes_expanded BETWEEN 1 AND 1000 FROM ooddiskann_last_scan()));
		distances := distances || fetched.distance;
	END LOOP;
	missing := (SELECT count(*) FROM t) - cardinality(distances);
	ordered := distances = sorted(distances);
END
$$;
PREPARE exports AS SELECT bool_or(first_row_streamed) AS streamed, max(missing) > 0 AS skipped,
	max(missing) < 40 AS nearly_all, bool_and(ordered) AS ordered FROM unnest(:'queries'::vector[]) q, export(q);
EXECUTE exports;
SET ooddiskann.scan_order = skipping;
EXECUTE exports;
SET ooddiskann.scan_order = relaxed;
EXECUTE exports;
RESET ooddiskann.scan_order;

-- The relaxed order fills a LIMIT too.
SET ooddiskann.scan_order = relaxed;
SELECT filled, recall >= 0.95 AS accurate FROM compare('t WHERE grp = 7', 'v <-> $1', :'queries');
RESET ooddiskann.scan_order;

-- Cursors: to the end, side by side, backwards and past their transaction.
SET enable_seqscan = off;
SET jit = off;
BEGIN;
SET LOCAL ooddiskann.scan_order = relaxed;
SELECT uses_index('DECLARE c SCROLL CURSOR FOR SELECT id FROM t ORDER BY v <-> $1', :'q');
DECLARE whole CURSOR FOR SELECT id FROM t ORDER BY v <-> :'q';
DECLARE far SCROLL CURSOR WITH HOLD FOR
	SELECT id FROM t ORDER BY v <-> '[5,5,5,5,5,5,5,5,5,5,5,5,5,5,5,5]' LIMIT 50;
MOVE 3000 IN whole;
FETCH far \gset first_
MOVE 5 IN far;
SAVEPOINT s;
MOVE 3000 IN whole;
\echo :ROW_COUNT
ROLLBACK TO s;
MOVE ALL IN whole;
\echo :ROW_COUNT
COMMIT;
FETCH FIRST IN far \gset again_
SELECT :first_id = :again_id AS same_row;
CLOSE far;
RESET enable_seqscan;

-- Each pass of a rescanned index is the same as the query run alone.
SELECT by_index('SELECT n.id FROM (SELECT v FROM t WHERE id <= 20 ORDER BY id) a,
		LATERAL (SELECT id FROM t ORDER BY v <-> a.v LIMIT 3) n') =
	ARRAY(SELECT unnest(by_index('SELECT id FROM t ORDER BY v <-> $1 LIMIT 3', v))
		FROM (SELECT v FROM t WHERE id <= 20 ORDER BY id) a) AS same_rows;

-- A NULL query, alone and between others.
INSERT INTO t VALUES (0, 0, NULL, NULL);
SELECT cardinality(by_index(
	'SELECT id FROM t ORDER BY v <-> (SELECT v FROM t WHERE id = 0) LIMIT 4'));
SELECT cardinality(ids), ids[1], ids[9]
FROM by_index('SELECT n.id FROM unnest(''{1, 0, 2}''::int[]) i,
	LATERAL (SELECT id FROM t ORDER BY v <-> (SELECT v FROM t WHERE id = i) LIMIT 4) n') ids;
SELECT reaches_all('t', 'v <-> (SELECT v FROM t WHERE id = 0)', NULL);

-- The query on the left of the operator.
SELECT judge('t', '$1 <-> v', :'queries');

-- Further sort keys, whether or not this server lets the index serve the first.
INSERT INTO t SELECT -i, 0, NULL, widen('[-1]', 16) FROM unnest('{2, 3, 1}'::int[]) i;
INSERT INTO t VALUES (-4, 0, NULL, '[-2]' || widen('[-1]', 15)), (-5, 0, NULL, '[0]' || widen('[-1]', 15));
SELECT widen('[-1]', 16) AS corner \gset
SET enable_seqscan = off;
SELECT id FROM t ORDER BY v <-> :'corner', id LIMIT 5;
SELECT id FROM t ORDER BY v <-> :'corner', v <-> '[0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0]', id DESC LIMIT 5;
SELECT count(*) FROM (SELECT FROM t ORDER BY v <-> :'corner' FETCH FIRST ROW WITH TIES) ties;

-- A distance is computed for the rows returned only if something reads it.
CREATE FUNCTION computes_distance(query text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
	plan jsonb;
BEGIN
	EXECUTE 'EXPLAIN (VERBOSE, FORMAT JSON) ' || query INTO plan;
	RETURN jsonb_path_query_first(plan, 'strict $.** ? (exists (@."Order By")).Output')::text LIKE '%<->%';
END
$$;
SELECT query, computes_distance(replace(query, '$1', quote_literal(:'corner'))) FROM (VALUES
	('SELECT id FROM t ORDER BY v <-> $1 LIMIT 5'),
	('SELECT id FROM t ORDER BY v <-> (SELECT v FROM t WHERE id = 1)'),
	('SELECT id, v <-> $1 FROM t ORDER BY 2 LIMIT 5'),
	('SELECT id FROM t ORDER BY v <-> $1 FETCH FIRST ROW WITH TIES'),
	('SELECT id FROM (SELECT id, v <-> $1 d FROM t ORDER BY 2 LIMIT 5) n ORDER BY d DESC')) q (query);
SELECT id BETWEEN -3 AND -1 AS nearest FROM t ORDER BY v <-> :'corner' LIMIT 4;

-- Row locks and system columns.
SELECT by_index('SELECT id FROM t ORDER BY v <-> $1 LIMIT 10 FOR UPDATE SKIP LOCKED', :'q') =
	by_index('SELECT id FROM t ORDER BY v <-> $1 LIMIT 10', :'q') AS same_rows;
SELECT count(*) FROM (SELECT ctid, tableoid, id FROM t ORDER BY v <-> :'q' LIMIT 1000) n
	JOIN t ON t.ctid = n.ctid AND t.id = n.id AND t.tableoid = n.tableoid;
BEGIN;
DECLARE c CURSOR FOR SELECT id FROM t ORDER BY v <-> :'corner' FOR UPDATE;
MOVE c;
UPDATE t SET note = 'current' WHERE CURRENT OF c RETURNING id BETWEEN -3 AND -1 AS nearest;
COMMIT;

-- A scan does not see the rows that its own statement writes.
WITH moved AS (
	UPDATE t SET v = v + widen('[0.001]', 16)
	FROM (SELECT id FROM t ORDER BY v <-> :'q' LIMIT 200) n WHERE t.id = n.id RETURNING t.id)
SELECT count(*), count(DISTINCT id) FROM moved;
RESET enable_seqscan;

-- Dead rows, before and after VACUUM.
DELETE FROM t WHERE id IN (SELECT id FROM t ORDER BY (v <-> :'q') + 0 LIMIT 800);
SELECT judge('t', 'v <-> $1', :'queries');
SELECT judge('t', 'v <-> $1', ARRAY[:'q'::vector], 10, 0.9);
VACUUM t;
SELECT judge('t', 'v <-> $1', :'queries');
SELECT ooddiskann_verify('ix');
DELETE FROM t;
SELECT by_index('SELECT id FROM t ORDER BY v <-> $1 LIMIT 10', :'q');

\i :root/test/lib/regress_teardown.sql
