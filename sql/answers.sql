-- Plan shapes that could crash, change a query's meaning, tell of hidden rows, or cost many times too much.
\getenv root PG_ABS_SRCDIR
\set schema answers
\i :root/test/lib/regress_setup.sql
SET jit = off;
SET max_parallel_workers_per_gather = 0;

-- The vectors are stored out of line, so that the buffers count those that are measured.
CREATE TABLE t (id int PRIMARY KEY, kind int, v vector(512));
CREATE INDEX ix ON t USING ooddiskann (v);
INSERT INTO t SELECT id, id % 4, widen(v, 512) FROM points(6000, 8);
INSERT INTO t SELECT generate_series(10001, 40000);
CREATE TABLE allowed AS SELECT id FROM t WHERE id % 2 = 0;
ALTER TABLE allowed ADD PRIMARY KEY (id);
SELECT outcome('maintain(''ix'')');
ANALYZE t, allowed;
SELECT widen('[0.5]', 512) AS q \gset

-- None of these measures much more than it returns: that takes 18,000 buffers.
SELECT query, buffers(query, :'q') < 2500 AS cheap FROM (VALUES
	('SELECT id FROM t ORDER BY (v <-> $1) + 0 LIMIT 10'),
	('SELECT id FROM t WHERE id > 0 ORDER BY v <-> $1 LIMIT 100'),
	('SELECT id FROM t WHERE v IS NOT NULL ORDER BY v <-> $1 LIMIT 10'),
	('SELECT id FROM t WHERE id = ANY (ARRAY(TABLE allowed)) ORDER BY v <-> $1 LIMIT 10'),
	('SELECT id, gen_random_uuid() FROM t ORDER BY v <-> $1 LIMIT 10 FOR UPDATE')) queries (query);

-- Nor do they read the table.
SELECT filter, strategies(format('SELECT id FROM t WHERE %s ORDER BY v <-> $1 LIMIT %s', filter, n), :'q')
FROM (VALUES ('v IS NOT NULL', 10), ('v IS NOT NULL AND kind + 0 >= 0', 100), ('id = ANY (ARRAY(TABLE allowed))', 10))
	cases (filter, n);

-- An index scan finds its LIMIT anew for each outer row, and leaves a volatile one to be evaluated once.
CREATE SEQUENCE counts START 3;
SELECT query, buffers(query, :'q') < 500 AS cheap FROM (VALUES
	('SELECT id FROM t ORDER BY v <-> $1 LIMIT (SELECT 7) OFFSET (SELECT 2)'),
	('SELECT id FROM generate_series(1, 3) n, LATERAL (SELECT id FROM t ORDER BY v <-> $1 LIMIT 3 * n) s')) queries (query);
SELECT n, count(v) FROM unnest('{1, 400, 2}'::int[]) n, LATERAL (SELECT v FROM t ORDER BY v <-> :'q' LIMIT n) s GROUP BY n ORDER BY n;
SET enable_seqscan = off;
SELECT count(v) FROM (SELECT v FROM t ORDER BY v <-> :'q' LIMIT nextval('counts')) s;
SELECT currval('counts');
RESET enable_seqscan;

-- The heap's code serves under any name.
CREATE ACCESS METHOD answers_heap TYPE TABLE HANDLER heap_tableam_handler;
CREATE TABLE renamed USING answers_heap AS SELECT id, v::vector(4) FROM points(3000, 4);
CREATE INDEX ON renamed USING ooddiskann (v);
ANALYZE renamed;
SELECT strategies('SELECT id FROM renamed WHERE id > 300 ORDER BY v <-> $1 LIMIT 10', '[0,0,0,0]');

-- A subquery cannot be planned twice, so it is read once, and never for each row.
CREATE TABLE reviews AS SELECT 1 + n % 3000 AS id, n % 5 AS stars FROM generate_series(1, 30000) n WHERE n % 3000 < 20;
ANALYZE reviews;
SELECT jsonb_path_query_array(explained('SELECT id, rating FROM renamed
	JOIN (SELECT id, avg(stars) AS rating FROM reviews GROUP BY id) r USING (id) ORDER BY v <-> $1 LIMIT 10', '[0,0,0,0]'),
	'strict $.** ? (@."Node Type" == "Aggregate" || @."Node Type" == "Materialize")."Actual Loops"') AS loops;

-- Partitions that are joined in pairs are searched too.
CREATE TABLE docs (id int PRIMARY KEY, v vector(4)) PARTITION BY HASH (id);
CREATE TABLE texts (id int PRIMARY KEY, lang int) PARTITION BY HASH (id);
SELECT format('CREATE TABLE %s%s PARTITION OF %1$s FOR VALUES WITH (MODULUS 2, REMAINDER %2$s)', name, n)
FROM unnest('{docs, texts}'::text[]) name, generate_series(0, 1) n \gexec
INSERT INTO docs TABLE renamed;
INSERT INTO texts SELECT id, id % 3 FROM docs;
CREATE INDEX ON docs USING ooddiskann (v);
ANALYZE docs, texts;
SET enable_partitionwise_join = on;
SELECT strategies(query, '[0,0,0,0]'), agrees(query, 'v <-> $1', '[0,0,0,0]')
FROM CAST('SELECT id FROM docs JOIN texts USING (id) WHERE lang < 2 ORDER BY v <-> $1 LIMIT 10' AS text) query;
RESET enable_partitionwise_join;

-- Partitions are still pruned while the plan runs.
SELECT jsonb_path_query_array(
	explained('SELECT id FROM docs WHERE id = (SELECT 7) OR id = (SELECT 7) ORDER BY v <-> $1, id LIMIT 1', '[0,0,0,0]'),
	'strict $.** ? (exists (@.Alias) && @."Actual Loops" == 0)."Relation Name"') AS never_read;

-- A query that reads no vector is none of our business.
CREATE VIEW media AS SELECT id, 'photo' AS kind FROM renamed UNION ALL SELECT id + 3000, 'video' FROM docs;
SELECT m.kind = 'photo' AS photo, count(*) FROM allowed LEFT JOIN media m USING (id) GROUP BY 1 ORDER BY 1 LIMIT 5;

-- A window's run condition drops rows beneath the LIMIT.
CREATE TABLE thrice AS SELECT 3 * id + copy AS id, v FROM renamed, generate_series(0, 2) copy WHERE id <= 1000;
CREATE INDEX ON thrice USING ooddiskann (v);
ANALYZE thrice;
SELECT count(*) FROM (SELECT FROM (
	SELECT v <-> '[0,0,0,0]' AS d, row_number() OVER (PARTITION BY v <-> '[0,0,0,0]' ORDER BY id) AS copy
	FROM thrice ORDER BY d) s WHERE copy <= 1 LIMIT 10) firsts;

-- A graph this sparse often finds a row after a farther one.
CREATE TABLE sparse AS SELECT id, id % 4 AS kind, v::vector(32) FROM points(3000, 32) UNION ALL
	SELECT -n, 1, widen('[0.5]', 32)::vector(32) FROM generate_series(1, 25) n;
CREATE INDEX ON sparse USING ooddiskann (v) WITH (max_neighbors = 4, build_list_size = 8, search_list_size = 1, learn = off);
ANALYZE sparse;
CREATE TABLE queries AS SELECT * FROM points(12, 32, 0.1);

-- Locked rows come in order, with a tie-breaker too.
SELECT count(*) FILTER (WHERE found <> sorted(found)) AS disordered FROM queries,
	by_index('SELECT v <-> $1 FROM sparse WHERE kind < 3 ORDER BY 1, id LIMIT 40 FOR UPDATE', v) found;

-- Pages are full and repeat no row, though a page of these misses some.
SELECT source, key, sum(cardinality(shown)) AS rows, sum((SELECT count(DISTINCT id) FROM unnest(shown) id)) AS different
FROM (VALUES ('sparse WHERE kind < 3', ''), ('sparse', ', id'), ('sparse JOIN allowed USING (id)', '')) cases (source, key),
	queries q, LATERAL (SELECT ARRAY(SELECT unnest(by_index(
		format('SELECT id FROM %s ORDER BY v <-> $1%s LIMIT 7 OFFSET %s', source, key, 7 * page), q.v))
		FROM generate_series(0, 4) page)) pages (shown)
GROUP BY 1, 2 ORDER BY 1, 2;

-- A page is in order wherever it starts, also where work_mem makes the next tier the last.
SET work_mem = 64;
SELECT count(*) FILTER (WHERE found <> sorted(found)) AS disordered
FROM queries q, unnest('{150, 310}'::int[]) skipped,
	by_index(format('SELECT v <-> $1 FROM sparse WHERE id > 0 ORDER BY 1 LIMIT 20 OFFSET %s', skipped), q.v) found;
RESET work_mem;

-- Paging to the end gives every row once.
SELECT count(*) AS rows, count(DISTINCT (q.id, shown)) AS different
FROM (TABLE queries LIMIT 3) q, generate_series(0, 7) page, unnest(by_index(
	format('SELECT id FROM sparse WHERE id BETWEEN 1 AND 1500 ORDER BY v <-> $1 LIMIT 200 OFFSET %s', 200 * page), q.v)) shown;

-- So it does beyond the size of a partition.
CREATE TABLE sliced (LIKE sparse) PARTITION BY LIST (kind);
CREATE TABLE sliced_0 PARTITION OF sliced FOR VALUES IN (0, 1);
CREATE TABLE sliced_1 PARTITION OF sliced DEFAULT;
INSERT INTO sliced TABLE sparse;
CREATE INDEX ON sliced USING ooddiskann (v) WITH (max_neighbors = 4, build_list_size = 8, search_list_size = 1, learn = off);
ANALYZE sliced;
SELECT count(*) AS rows, count(DISTINCT shown) AS different FROM generate_series(0, 30) page, unnest(by_index(
	format('SELECT id FROM sliced ORDER BY v <-> $1 LIMIT 100 OFFSET %s', 100 * page), widen('[1]', 32))) shown;

-- No counter tells a tenant of another's rows, however it is planned.
CREATE ROLE answers_tenant;
GRANT USAGE ON SCHEMA answers TO answers_tenant;
GRANT SELECT ON renamed TO answers_tenant;
ALTER TABLE renamed ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON renamed USING (id % 2 = 0);
SELECT v AS hidden FROM renamed WHERE id = 1 \gset
CREATE FUNCTION counters(query text, q vector) RETURNS jsonb LANGUAGE sql AS $$
	SELECT jsonb_path_query_array(explained(query, q), 'strict $.** ? (exists (@."Order By")).keyvalue()
		? (@.key like_regex "Removed|Read$|Scored|Reads" && @.value != 0).key')
$$;
\set near '''SELECT id FROM renamed WHERE v <-> $1 < 0.001 ORDER BY v <-> $1 LIMIT 1'''
SELECT counters(:near, :'hidden');
SET ROLE answers_tenant;
BEGIN;
SELECT pg_stat_get_xact_tuples_fetched('renamed_v_idx'::regclass) +
	pg_stat_get_xact_tuples_returned('renamed_v_idx'::regclass) AS before \gset
SELECT uses_index(:near, :'hidden'), counters(:near, :'hidden');
SELECT nodes_expanded, nodes_scored, pages FROM ooddiskann_last_scan();
SELECT pg_stat_get_xact_tuples_fetched('renamed_v_idx'::regclass) +
	pg_stat_get_xact_tuples_returned('renamed_v_idx'::regclass) - :before AS entries;
COMMIT;
SET ooddiskann.enable_top_n = off;
SELECT uses_index('SELECT id FROM renamed ORDER BY v <-> $1 LIMIT 1', :'hidden');
RESET ROLE;

\i :root/test/lib/regress_teardown.sql
DROP ROLE answers_tenant;
DROP ACCESS METHOD answers_heap;
