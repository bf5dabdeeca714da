-- Both types, in all metrics, at all sizes.
\getenv root PG_ABS_SRCDIR
\set schema dimensions
\i :root/test/lib/regress_setup.sql

-- Builds, inserts and searches.  A small index is read whole; a larger one says
-- whether a search of its graph gave the answer.
CREATE FUNCTION try(type text, metric text, dims int, count int, options text DEFAULT '')
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	distance text := (SELECT m.distance FROM metrics m WHERE m.metric = try.metric);
	queries vector[];
	verdict text;
BEGIN
	PERFORM setseed(0);
	EXECUTE format('CREATE TABLE t (id int, v %s(%s))', type, dims);
	INSERT INTO t SELECT i, widen(random_vector(7), dims) FROM generate_series(1, count) i;
	EXECUTE format('CREATE INDEX ix ON t USING ooddiskann (v %s_%s_ops) WITH (build_list_size = 16%s)',
		type, metric, options);
	INSERT INTO t SELECT -i, widen(random_vector(7), dims) FROM generate_series(1, 3) i;
	queries := ARRAY(SELECT widen(random_vector(7), dims) FROM generate_series(1, 3));
	verdict := judge('t', distance, queries, 10, CASE WHEN count > 1000 THEN 0.9 ELSE 1 END);
	PERFORM by_index(format('SELECT id FROM t ORDER BY %s LIMIT 10', distance), queries[1]);
	IF count > 1000 AND (ooddiskann_last_scan()).nodes_expanded < count / 2 THEN
		verdict := verdict || ', by graph';
	END IF;
	PERFORM ooddiskann_verify('ix');
	DROP TABLE t;
	RETURN verdict;
END
$$;

-- From 3,945 dimensions a node holds bytes, and from 7,889 fewer dimensions.
SELECT type, dims, try(type, 'l2', dims, 20) AS l2, try(type, 'ip', dims, 20) AS ip,
	try(type, 'cosine', dims, 20) AS cosine
FROM unnest('{vector, halfvec}'::text[]) type,
	unnest('{1, 2, 7, 2000, 2001, 3072, 3944, 3945, 4096, 7888, 7889, 16000}'::int[]) dims
ORDER BY type DESC, dims;

SELECT type, dims, try(type, 'l2', dims, 1100) AS l2, try(type, 'ip', dims, 1100) AS ip,
	try(type, 'cosine', dims, 1100) AS cosine
FROM (VALUES ('vector', 1), ('halfvec', 2), ('vector', 7), ('halfvec', 67)) cases (type, dims);
SELECT type, metric, dims, try(type, metric, dims, 1030, ', quantizer = pq, pq_chunks = 20')
FROM (VALUES ('vector', 'cosine', 3944), ('halfvec', 'l2', 3945), ('halfvec', 'ip', 7888),
	('vector', 'l2', 7889)) cases (type, metric, dims);
SELECT try('vector', 'ip', 2001, 1030, ', pq_chunks = 20');
SELECT try('halfvec', 'cosine', 16000, 1030, ', quantizer = pq, max_neighbors = 8');

-- Dimensions must be declared, and agree.
CREATE TABLE bare (id int, v vector);
INSERT INTO bare VALUES (1, '[1,2,3]'), (2, '[1,2]'), (3, '[0,0,0]');
CREATE INDEX ix ON bare USING ooddiskann (v);
CREATE INDEX ix ON bare USING ooddiskann ((v::vector(3)));
CREATE INDEX ix ON bare USING ooddiskann ((v::vector(3))) WHERE vector_dims(v) = 3;
INSERT INTO bare VALUES (4, '[1]'), (5, '[1,1,1]');
SELECT by_index('SELECT id FROM bare WHERE vector_dims(v) = 3 ORDER BY v::vector(3) <-> $1', '[0,0,0]');
\set SHOW_CONTEXT never
SELECT by_index('SELECT id FROM bare WHERE vector_dims(v) = 3 ORDER BY v::vector(3) <-> $1', '[0,0]');

-- A domain declares them too.
CREATE DOMAIN pair AS vector(2);
CREATE TABLE pairs (id int, v pair);
INSERT INTO pairs VALUES (1, '[3,3]'), (2, '[1,1]');
CREATE INDEX ON pairs USING ooddiskann (v);
SELECT by_index('SELECT id FROM pairs ORDER BY v <-> $1', '[0,0]');

-- What the index cannot be.
CREATE INDEX ON pairs USING ooddiskann (id);
CREATE INDEX ON pairs USING ooddiskann (v, v);
CREATE INDEX ON pairs USING ooddiskann (v) INCLUDE (id);
\set VERBOSITY sqlstate
CREATE INDEX ON pairs USING ooddiskann (v DESC);
\set VERBOSITY default
CREATE UNIQUE INDEX ON pairs USING ooddiskann (v);
CLUSTER pairs USING pairs_v_idx;

\i :root/test/lib/regress_teardown.sql
