-- How a filtered scan finds its rows, and that the filter keeps its meaning.
\getenv root PG_ABS_SRCDIR
\set schema filters
\i :root/test/lib/regress_setup.sql

CREATE TABLE t (id int PRIMARY KEY, tag int, side int, tags int[], mark int, v vector(8))
	WITH (fillfactor = 50, autovacuum_enabled = off);
INSERT INTO t SELECT i, i % 200, i % 2, ARRAY[i % 200], 0, random_vector(8) FROM generate_series(1, 20000) i;
-- One group lies far from every query.
INSERT INTO t SELECT i, -1, 2, '{}', 0, random_vector(8, 1, 5) FROM generate_series(20001, 20100) i;
CREATE INDEX ix ON t USING ooddiskann (v) WITH (search_list_size = 40);
CREATE INDEX ON t (tag);
CREATE INDEX ON t (side);
CREATE INDEX ON t USING gin (tags);
CREATE TABLE owners AS SELECT tag, tag % 100 AS owner FROM generate_series(0, 199) tag;
ALTER TABLE owners ADD PRIMARY KEY (tag);
SET default_statistics_target = 1000;
ANALYZE t, owners;
SET jit = off;
\set origin '''[0,0,0,0,0,0,0,0]'''

-- Runs a query in which $1 is the origin: the strategies of its nodes, its rows, and how many of t's it filtered.
CREATE FUNCTION run(query text, OUT strategy text, OUT rows int, OUT tried int) LANGUAGE plpgsql AS $$
DECLARE
	plan jsonb;
BEGIN
	EXECUTE 'EXPLAIN (ANALYZE, TIMING off, FORMAT JSON) ' || query INTO plan USING widen('[0]', 8);
	strategy := (SELECT string_agg(s #>> '{}', ' over ')
		FROM jsonb_path_query(plan, 'strict $.** ? (exists (@."Order By") && exists (@.Strategy)).Strategy') s);
	rows := (plan #>> '{0, Plan, Actual Rows}')::numeric;
	tried := (SELECT sum((s ->> 'Actual Rows')::numeric + coalesce(s ->> 'Rows Removed by Filter', '0')::numeric)
		FROM jsonb_path_query(plan, 'strict $.** ? (exists (@."Order By") && exists (@.Alias))') s);
END
$$;

EXPLAIN (COSTS off) SELECT id FROM t ORDER BY v <-> :origin LIMIT 10;
EXPLAIN (COSTS off) SELECT id FROM t WHERE tag = 7 ORDER BY v <-> :origin LIMIT 10;
EXPLAIN (COSTS off) SELECT id FROM t WHERE mark = 0 ORDER BY v <-> :origin LIMIT 10;
SET ooddiskann.enable_top_n = off;
EXPLAIN (COSTS off) SELECT id FROM t WHERE mark = 0 ORDER BY v <-> :origin LIMIT 10;
RESET ooddiskann.enable_top_n;

-- Few rows go by a bitmap and many by the graph, whatever the planner expected.
CREATE FUNCTION hidden(n int) RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN n; END';
SELECT filter, strategy, rows, tried < 1000 AS few_tried FROM (VALUES
	('tag = 7'), ('tag IN (7, 8)'), ('tag = -1'), ('tag = 999'), ('tags @> ''{7}'''), ('tag = 7 OR tags && ''{8}'''),
	('side = 1'), ('side = (SELECT 2)'), ('side = (SELECT 3)'), ('tag BETWEEN (SELECT 0) AND (SELECT 150)'),
	('side = 1 AND id % 4000 = 1'), ('id % 4 = 0'), ('id % 4000 = 0'), ('id % 4 = 5'), ('id IN (1, 2, 3)')) f (filter),
	run(format('SELECT id FROM t WHERE %s ORDER BY v <-> $1 LIMIT 10', filter));

-- A join is fed by the graph, or by the rows of the other side's keys.  Without an index on those, the ordinary join
-- takes over from a search that finds nothing.
SELECT filter, strategy, rows FROM (VALUES
	('owner < 50'), ('owner = 7'), ('owner = 100'), ('owner < 50 AND o.tag % 100 > 50')) f (filter),
	run(format('SELECT id FROM t JOIN owners o USING (tag) WHERE %s ORDER BY v <-> $1 LIMIT 10', filter));
SELECT filter, strategy, rows FROM (VALUES ('owner < 50'), ('owner < 50 AND o.tag % 100 > 50')) f (filter),
	run(format('SELECT id FROM t JOIN owners o ON o.tag = t.tag + 0 WHERE %s ORDER BY v <-> $1 LIMIT 10', filter));
SELECT strategy, rows FROM run('SELECT id FROM t JOIN owners o ON o.tag = t.tag + 200 ORDER BY v <-> $1 LIMIT 10');
SELECT kind, rows FROM (VALUES ('LEFT JOIN owners o ON o.tag = t.tag AND owner = 100'),
	('WHERE NOT EXISTS (SELECT FROM owners o WHERE o.tag = t.tag AND owner = 100)')) k (kind),
	run(format('SELECT id FROM t %s ORDER BY v <-> $1 LIMIT 10', kind));

-- A threshold ends the search, in each of its spellings, with or without a LIMIT.
SELECT avg(d) AS radius FROM (SELECT v <-> :origin AS d FROM t ORDER BY (v <-> :origin) + 0 OFFSET 2 LIMIT 2) n \gset
SET ooddiskann.search_list_size = 200;
SELECT filter, tail, strategy, rows, tried < 10 AS few_tried FROM (VALUES
	('v <-> $1 < %s', 'LIMIT 10'), ('%s >= $1 <-> v', 'LIMIT 10'), ('v <-> $1 < (SELECT %s::real)', 'LIMIT 10'),
	('1 - (v <-> $1) > 1 - %s', 'LIMIT 10'), ('(v <-> $1) * -1 > -%s', 'LIMIT 10'),
	('v <-> (SELECT $1) BETWEEN 0 AND %s', 'LIMIT 10'), ('v <-> $1 < %s', ''),
	('v <-> $1 < (SELECT NULL::float8)', 'LIMIT 10')) f (filter, tail),
	run(format('SELECT id FROM t WHERE %s ORDER BY v <-> $1 %s', format(filter, :radius), tail));
RESET ooddiskann.search_list_size;

-- These are no thresholds, and must not end it.
SELECT filter, rows FROM (VALUES
	('v <-> $1 > 0.5'), ('1 - (v <-> $1) < 0.5'), ('v <-> ''[5,5,5,5,5,5,5,5]'' < 2'), ('v <=> ''[1,1,1,1,1,1,1,1]'' < 0.01'),
	('v <-> $1 < (SELECT ''NaN''::float8)')) f (filter),
	run(format('SELECT id FROM t WHERE %s ORDER BY v <-> $1 LIMIT 10', filter));

-- Orders that the index serves, and those that ask for an exact answer.
SELECT key, uses_index(format('SELECT id FROM t ORDER BY %s LIMIT 10', key), :origin) FROM (VALUES
	('v <-> $1, id'), ('1 - (v <-> $1) DESC'), ('(v <-> $1) * -1 DESC NULLS LAST, id DESC'), ('v <-> $1 NULLS FIRST'),
	('(v <-> $1) + 0'), ('(v <-> $1) * 1'), ('1 - (v <-> $1)'), ('v <-> $1 DESC')) k (key);

-- The index knows these rows by the roots of their HOT chains.
BEGIN;
UPDATE t SET mark = id / 1000 WHERE id % 1000 = 7;
SELECT pg_stat_get_xact_tuples_hot_updated('t'::regclass);
COMMIT;
DELETE FROM t WHERE mark = 8;
INSERT INTO t VALUES (30000, 7, 1, '{7}', 30, NULL);
SELECT filter, sorted(by_index(format('SELECT mark FROM t WHERE %s ORDER BY v <-> $1 LIMIT 30', filter), :origin))
FROM (VALUES ('mark > 5'), ('mark > 5 AND tag = 7'), ('t IS NOT NULL AND mark = 2')) f (filter);

-- NULL is the greatest similarity, as it is without the index.
SELECT id FROM t ORDER BY 1 - (v <-> :origin) DESC LIMIT 1;
SELECT id FROM t WHERE tag = 7 ORDER BY 1 - (v <-> :origin) DESC LIMIT 1;

-- A volatile filter is asked about each row once, also when the scan changes its strategy.
CREATE SEQUENCE calls;
SELECT * FROM run('SELECT id FROM t WHERE mark + 0 * nextval(''calls'') = 1 ORDER BY v <-> $1 LIMIT 10');
SELECT currval('calls') = count(*) AS once_each FROM t;
ALTER SEQUENCE calls RESTART;
SELECT * FROM run('SELECT id FROM t WHERE side = 1 AND mark + 0 * nextval(''calls'') = 99 ORDER BY v <-> $1 LIMIT 10');
SELECT currval('calls') = count(*) AS once_each FROM t WHERE side = 1;
ALTER SEQUENCE calls RESTART;
SELECT rows FROM run('SELECT id FROM t JOIN owners USING (tag)
	WHERE mark + 0 * nextval(''calls'') = 1 ORDER BY v <-> $1 LIMIT 10');
SELECT currval('calls') <= count(*) AS once_each FROM t;

-- Each rescan has its own parameters, in a hashed subquery too.
CREATE VIEW per_tag AS SELECT
	ARRAY(SELECT id FROM t WHERE tag = o.tag ORDER BY v <-> :origin LIMIT 2) AS by_value,
	ARRAY(SELECT id FROM t WHERE tag IN (SELECT tag FROM owners WHERE owner = o.owner) OR tag = 999
		ORDER BY v <-> :origin LIMIT 2) AS by_subquery,
	ARRAY(SELECT id FROM t JOIN owners USING (tag) WHERE owner = o.owner ORDER BY v <-> :origin LIMIT 2) AS by_join
	FROM owners o WHERE tag < 5;
SET ooddiskann.search_list_size = 20000;
CREATE TABLE approximate AS SELECT * FROM per_tag;
RESET ooddiskann.search_list_size;
SET enable_indexscan = off;
SELECT count(*) FROM approximate NATURAL JOIN per_tag;
RESET enable_indexscan;

-- A cursor keeps its snapshot among other plans, and goes on past its first rows.
BEGIN;
DECLARE one CURSOR FOR SELECT id FROM t WHERE mark = 1 ORDER BY v <-> :origin;
DECLARE many SCROLL CURSOR FOR SELECT id FROM t WHERE tag = 9 ORDER BY v <-> :origin;
UPDATE t SET mark = 0, tag = 0 WHERE mark = 1 OR tag = 9;
FETCH ALL one;
FETCH many \gset first_
MOVE ALL many;
\echo :ROW_COUNT
FETCH FIRST many \gset again_
SELECT :first_id = :again_id AS same_row;
ROLLBACK;

-- Neither row security nor a barrier lets a leaky function see a hidden row.
CREATE ROLE filters_reader;
CREATE FUNCTION leak(tag int) RETURNS boolean STABLE COST 0.001 LANGUAGE plpgsql AS $$
BEGIN
	IF tag % 100 <> 7 THEN
		RAISE 'saw tag %', tag;
	END IF;
	RETURN true;
END
$$;
CREATE VIEW barrier WITH (security_barrier) AS SELECT * FROM t WHERE tag % 100 = 7;
GRANT USAGE ON SCHEMA filters TO filters_reader;
GRANT SELECT (id, tag, v) ON t, barrier TO filters_reader;
GRANT SELECT ON owners TO filters_reader;
ALTER TABLE t ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON t USING (tag IN (SELECT tag FROM owners WHERE owner = 7));
SET ROLE filters_reader;
SELECT * FROM (VALUES ('t'), ('t JOIN owners USING (tag)'), ('barrier')) s (source),
	LATERAL (SELECT strategy, rows FROM run(
		format('SELECT id FROM %s WHERE leak(tag) ORDER BY v <-> $1 LIMIT 10', source))) r;
RESET ROLE;

-- The filter never sees a row outside a partial index, which it may not be fit for.
CREATE TABLE mixed AS SELECT id, id % 2 AS tenant, repeat('secret', id % 2) || id AS value, v FROM t WHERE id < 4000;
CREATE INDEX ON mixed USING ooddiskann (v) WITH (max_neighbors = 8, build_list_size = 16) WHERE tenant = 0;
ALTER TABLE mixed ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON mixed USING (tenant = 0);
GRANT SELECT ON mixed TO filters_reader;
SET ROLE filters_reader;
SELECT by_index('SELECT id FROM mixed WHERE value::int = 78 ORDER BY v <-> $1 LIMIT 5', :origin);
RESET ROLE;

-- The ordinary join may read the vectors from a covering index.
CREATE TABLE covered AS SELECT id, tag, v, repeat('x', 500) AS filler FROM t WHERE id <= 2000;
CREATE INDEX ON covered USING ooddiskann (v) WITH (max_neighbors = 8, build_list_size = 16);
CREATE INDEX ON covered (id) INCLUDE (tag, v);
VACUUM ANALYZE covered;
SELECT strategy, rows FROM run('SELECT id FROM covered c JOIN owners o ON o.tag = c.tag + 0 WHERE owner = 7
	ORDER BY v <-> $1 LIMIT 10');

-- Every strategy counts as one scan of the index.
BEGIN;
SELECT pg_stat_get_xact_numscans('ix'::regclass) AS scans \gset
SELECT strategy FROM (VALUES ('t WHERE tag = 7'), ('t WHERE side = 1'), ('t WHERE id % 4 = 5'),
	('t JOIN owners USING (tag) WHERE owner = 7'), ('t JOIN owners o ON o.tag = t.tag + 200')) s (source),
	run(format('SELECT id FROM %s ORDER BY v <-> $1 LIMIT 10', source));
SELECT pg_stat_get_xact_numscans('ix'::regclass) - :scans AS scans;
COMMIT;

-- An error in the filter leaves nothing behind.
\set VERBOSITY terse
SELECT run('SELECT id FROM t WHERE 1 / (id - 7999) = 5 ORDER BY v <-> $1 LIMIT 10');
SELECT run('SELECT id FROM t WHERE tag = 199 AND 1 / (id - 7999) = 5 ORDER BY v <-> $1 LIMIT 10');
SELECT rows FROM run('SELECT id FROM t WHERE tag = 1 ORDER BY v <-> $1 LIMIT 10');

-- A join whose lookups meet far more rows than expected soon goes to the fallback plan.
CREATE TABLE strangers WITH (autovacuum_enabled = off) AS SELECT -n AS tag, 0 AS mark FROM generate_series(2, 200000) n;
CREATE INDEX ON strangers (tag);
ANALYZE strangers;
INSERT INTO strangers SELECT 1000, 1 FROM generate_series(1, 200000);
SET enable_hashjoin = off;
SELECT strategy, rows, tried < 100 AS few_tried FROM run('SELECT id FROM t WHERE EXISTS (SELECT FROM strangers s
	WHERE s.tag = t.id % 1 + 1000 AND s.mark + 0 = 0) ORDER BY v <-> $1 LIMIT 10');

\i :root/test/lib/regress_teardown.sql
DROP ROLE filters_reader;
