-- However poor the search, a query has as many rows as without the index, in order.
\getenv root PG_ABS_SRCDIR
\set schema all_rows
\i :root/test/lib/regress_setup.sql

-- A graph this sparse often finds a row after a farther one.
CREATE TABLE t (id int PRIMARY KEY, v vector(32)) WITH (autovacuum_enabled = off);
INSERT INTO t SELECT * FROM points(4000, 32);
CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 4, build_list_size = 8, search_list_size = 1);
ANALYZE t;
CREATE TABLE queries AS SELECT * FROM points(20, 32, 0.5);
SET jit = off;

-- For how many queries a statement's distances are too few, and out of order.
CREATE FUNCTION faults(query text, expected int, OUT short int, OUT disordered int) LANGUAGE sql AS $$
	SELECT count(*) FILTER (WHERE cardinality(found) <> expected), count(*) FILTER (WHERE found <> sorted(found))
	FROM queries, by_index(query, v) found
$$;

SELECT query, f.* FROM (VALUES
	('SELECT v <-> $1 FROM t ORDER BY 1', 4000),
	('SELECT v <-> $1 FROM t ORDER BY 1 LIMIT 3990', 3990),
	('SELECT v <-> $1 FROM t ORDER BY 1 LIMIT NULL', 4000),
	('SELECT v <-> $1 FROM t ORDER BY 1 LIMIT 20 OFFSET 3990', 10),
	('SELECT v <-> $1 FROM t WHERE id % 20 = 0 ORDER BY 1 LIMIT 200', 200),
	('SELECT v <-> $1 FROM t JOIN generate_series(1, 200) id USING (id) ORDER BY 1 LIMIT 200', 200),
	('SELECT d FROM (SELECT id, v <-> $1 d FROM t ORDER BY 2 OFFSET 0) s WHERE id % 20 = 0 LIMIT 200', 200)
) cases (query, expected), faults(query, expected) f;

-- What depends on all rows is exact.  What depends on the earlier ones alone still searches.
SELECT count(*) AS wrong_counts FROM queries,
	by_index('SELECT count(*) OVER () FROM t ORDER BY v <-> $1 LIMIT 1', v) counted WHERE counted[1] <> 4000;
SET enable_seqscan = off;
SELECT count(*) AS wrong_minimums FROM queries q
WHERE (SELECT min(t.v <-> q.v) FROM t) <> (SELECT min((t.v <-> q.v) + 0) FROM t);
RESET enable_seqscan;
SELECT by_index('SELECT rank() OVER (ORDER BY v <-> $1) FROM t ORDER BY v <-> $1 LIMIT 3', widen('[1]', 32));
SELECT nodes_expanded < 200 AS searched FROM ooddiskann_last_scan();

-- How many rows tie with the last depends on which row that is.
CREATE TABLE tied AS SELECT id, v FROM t, generate_series(0, id % 3) WHERE id <= 2000;
CREATE INDEX ON tied USING ooddiskann (v) WITH (max_neighbors = 4, build_list_size = 8, search_list_size = 1);
SELECT condition, count(*) FILTER (WHERE cardinality(by_index(format(query, condition), v)) <> (
	SELECT count(*) FROM (SELECT FROM tied WHERE condition = 'true' OR id % 2 = 0
		ORDER BY (tied.v <-> queries.v) + 0 FETCH FIRST 3 ROWS WITH TIES) exact)) AS wrong_counts
FROM queries, unnest(ARRAY['true', 'id % 2 = 0']) condition,
	CAST('SELECT id FROM tied WHERE %s ORDER BY v <-> $1 FETCH FIRST 3 ROWS WITH TIES' AS text) query
GROUP BY 1 ORDER BY 1;

-- The planner leaves a query that needs every row to a sort.
SET random_page_cost = 1.1;
SELECT uses_index('SELECT id FROM t ORDER BY v <-> $1', widen('[1]', 32)) AS no_limit,
	uses_index('SELECT count(*) OVER () FROM t ORDER BY v <-> $1 LIMIT 1', widen('[1]', 32)) AS counted;

-- Rows that the scan cannot see are a filter too.
DELETE FROM t WHERE id % 20 <> 0;
SELECT * FROM faults('SELECT v <-> $1 FROM t ORDER BY 1 LIMIT 200', 200);
SELECT * FROM faults('SELECT v <-> $1 FROM t ORDER BY 1 LIMIT 5', 5);

-- The list of a low effort goes on growing past the tenth row.
CREATE TABLE easy AS SELECT id, v::vector(4) FROM points(5000, 4);
CREATE INDEX ON easy USING ooddiskann (v) WITH (search_list_size = 5);
SELECT filled, ordered, recall >= 0.9 AS accurate
FROM compare('easy', 'v <-> $1', ARRAY(SELECT v FROM points(20, 4)), 20);

\i :root/test/lib/regress_teardown.sql
