-- Both types, in all metrics, at all sizes.
CREATE SCHEMA dimensions;
SET search_path = dimensions, public;
\set ECHO none
\getenv root PG_ABS_SRCDIR
\i :root/test/lib/exact_search.sql
\set ECHO all

-- Builds, inserts and searches.  An index of over 1,024 rows has codes.
CREATE FUNCTION try(type text, metric text, dims int, count int, options text DEFAULT '')
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	verdict text;
BEGIN
	PERFORM setseed(0);
	EXECUTE format('CREATE TABLE t (id int, v %s(%s))', type, dims);
	INSERT INTO t SELECT i, widen(random_vector(7), dims) FROM generate_series(1, count) i;
	EXECUTE format('CREATE INDEX ix ON t USING ooddiskann (v %s_%s_ops) WITH (build_list_size = 16%s)',
		type, metric, options);
	INSERT INTO t SELECT -i, widen(random_vector(7), dims) FROM generate_series(1, 3) i;
	verdict := judge('t', distance,
		ARRAY(SELECT widen(random_vector(7), dims) FROM generate_series(1, 3)), 10,
		CASE WHEN trained THEN 0.9 ELSE 1 END) || CASE WHEN trained THEN ', with codes' ELSE '' END
	FROM metrics m, ooddiskann_info('ix') WHERE m.metric = try.metric;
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
CREATE INDEX ON pairs USING ooddiskann (v DESC);
CREATE UNIQUE INDEX ON pairs USING ooddiskann (v);
CLUSTER pairs USING pairs_v_idx;

SET client_min_messages = warning;
DROP SCHEMA dimensions CASCADE;
