-- Every option gives right answers, also at its extremes.
\getenv root PG_ABS_SRCDIR
\set schema options
\i :root/test/lib/regress_setup.sql

CREATE TABLE t (id int, v vector(10));
INSERT INTO t SELECT i, random_vector(10) FROM generate_series(1, 1300) i;
CREATE TABLE sample AS SELECT random_vector(10, 1, 0.3) AS v FROM generate_series(1, 200);
CREATE TABLE queries AS SELECT random_vector(10, 1, 0.3) AS v FROM generate_series(1, 30);

-- Builds an index, adds rows to it and leaves it as "ix".
CREATE FUNCTION rebuild(metric text, options text) RETURNS void
LANGUAGE plpgsql SET client_min_messages = warning AS $$
BEGIN
	DROP INDEX IF EXISTS ix;
	DELETE FROM t WHERE id < 0;
	PERFORM setseed(0.5);
	EXECUTE format('CREATE INDEX ix ON t USING ooddiskann (v vector_%s_ops) WITH (%s)', metric, options);
	INSERT INTO t SELECT -i, random_vector(10) FROM generate_series(1, 10) i;
	PERFORM ooddiskann_verify('ix');
END
$$;
CREATE FUNCTION try(metric text, options text, least_recall float8 DEFAULT 0.95) RETURNS text
LANGUAGE sql AS $$
	SELECT rebuild(metric, options);
	SELECT judge('t', distance, ARRAY(SELECT v FROM queries LIMIT 10), 10, least_recall)
	FROM metrics m WHERE m.metric = try.metric
$$;

-- All forms of storage keep the operator's order to the last row, at one recall.
CREATE FUNCTION try_storage(metric text, storage text, OUT ordered boolean, OUT recall float8)
LANGUAGE sql AS $$
	SELECT rebuild(metric, 'build_list_size = 16, search_list_size = 40, storage = ' || storage);
	SELECT top.ordered AND whole.ordered, top.recall
	FROM metrics m, compare('t', distance, ARRAY(SELECT v FROM queries)) top,
		compare('t', distance, ARRAY(SELECT v FROM queries LIMIT 2), 2000) whole
	WHERE m.metric = try_storage.metric
$$;
SELECT metric, bool_and(ordered) AS ordered, min(recall) > 0.9 AS accurate,
	max(recall) - min(recall) <= 0.0101 AS within_a_point
FROM metrics, unnest('{float32, int16, float16, int8, compact}'::text[]) storage, try_storage(metric, storage)
GROUP BY metric ORDER BY metric;

-- By default, far fewer vectors are detoasted to settle the order than with float16.
CREATE TABLE wide AS SELECT id, v::vector(512) FROM points(500, 512);
CREATE TABLE near AS SELECT v FROM points(100, 512);
CREATE FUNCTION detoasted(options text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
	toast_index oid := indexrelid FROM pg_index JOIN pg_class c ON indrelid = reltoastrelid
		WHERE c.oid = 'wide'::regclass;
	before bigint;
BEGIN
	EXECUTE 'CREATE INDEX wide_ix ON wide USING ooddiskann (v)' || options;
	before := pg_stat_get_xact_numscans(toast_index);
	PERFORM by_index('SELECT id FROM wide ORDER BY v <-> $1 LIMIT 10', v) FROM near;
	DROP INDEX wide_ix;
	RETURN pg_stat_get_xact_numscans(toast_index) - before;
END
$$;
SELECT detoasted('') < 0.5 * detoasted('WITH (storage = float16)') AS fewer;

SET ooddiskann.search_list_size = 100;
SELECT quantizer, try('l2', options) AS l2, try('ip', options) AS ip, try('cosine', options) AS cosine
FROM unnest('{pq, opq, apq, aopq}'::text[]) quantizer,
	format('build_list_size = 16, query_sample = sample, quantizer = %s', quantizer) options;

SELECT options, try('l2', options, least_recall) FROM (VALUES
	('build_list_size = 16, quantizer = apq', 0.95),
	('build_list_size = 16, layout = heap', 0.95),
	('build_list_size = 16, query_sample = sample, query_edges = off', 0.95),
	('build_list_size = 16, query_sample = sample, query_metric = off', 0.95),
	('build_list_size = 16, pq_chunks = 1', 0.8),
	('build_list_size = 16, pq_chunks = 3', 0.95),
	('build_list_size = 16, pq_chunks = 10', 0.95),
	('build_list_size = 16, alpha = 1', 0.95),
	('build_list_size = 16, alpha = 4, max_neighbors = 256, query_sample = sample', 0.95),
	('build_list_size = 2048, max_neighbors = 4', 0.6),
	('build_list_size = 4, max_neighbors = 4, query_sample = sample', 0.6)
) cases (options, least_recall);

-- With the coarsest codes, recall still climbs with the effort and has no ceiling.
SELECT rebuild('l2', 'build_list_size = 16, max_neighbors = 16, pq_chunks = 1');
CREATE FUNCTION recall_at(effort int) RETURNS float8 LANGUAGE sql AS $$
	SELECT set_config('ooddiskann.search_list_size', effort::text, true);
	SELECT recall FROM compare('t', 'v <-> $1', ARRAY(SELECT v FROM queries))
$$;
SELECT recall_at(10) < recall_at(100) AS climbs, recall_at(600) >= 0.99 AS high,
	recall_at(100000) AS highest;

-- Values beyond the extremes.
CREATE INDEX ON t USING ooddiskann (v) WITH (max_neighbors = 3);
CREATE INDEX ON t USING ooddiskann (v) WITH (max_neighbors = 257);
CREATE INDEX ON t USING ooddiskann (v) WITH (build_list_size = 2049);
CREATE INDEX ON t USING ooddiskann (v) WITH (alpha = 0.99);
CREATE INDEX ON t USING ooddiskann (v) WITH (pq_chunks = 0);
CREATE INDEX ON t USING ooddiskann (v) WITH (pq_chunks = 11);
CREATE INDEX ON t USING ooddiskann (v) WITH (quantizer = rq);
CREATE INDEX ON t USING ooddiskann (v) WITH (layout = random);
CREATE INDEX ON t USING ooddiskann (v) WITH (storage = int4);
CREATE INDEX ON t USING ooddiskann (v) WITH (search_list_size = 100001);
CREATE INDEX ON t USING ooddiskann (v) WITH (m = 16);

-- Changing a build option leaves the index as it was built.
ALTER INDEX ix SET (max_neighbors = 64, storage = float32, pq_chunks = 5);
INSERT INTO t SELECT -i, random_vector(10) FROM generate_series(11, 30) i;
SELECT max_neighbors, storage, ooddiskann_verify('ix') FROM ooddiskann_info('ix');
REINDEX INDEX ix;
SELECT max_neighbors, storage, pq_chunks FROM ooddiskann_info('ix');

\i :root/test/lib/regress_teardown.sql
