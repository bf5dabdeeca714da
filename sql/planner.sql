-- Which plans use the index.
\getenv root PG_ABS_SRCDIR
\set schema planner
\i :root/test/lib/regress_setup.sql

CREATE FUNCTION scans(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	plan jsonb;
BEGIN
	EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
	RETURN coalesce(jsonb_path_query_first(plan, '$.**."Index Name"') #>> '{}', 'no index');
END
$$;

-- The wide vectors are stored out of line, which makes their table look tiny.
CREATE TABLE narrow (id int PRIMARY KEY, v vector(16));
CREATE TABLE wide (id int PRIMARY KEY, v vector(600));
INSERT INTO narrow SELECT * FROM points(5000, 16);
INSERT INTO wide SELECT * FROM points(2000, 600);
CREATE INDEX narrow_ix ON narrow USING ooddiskann (v) WITH (build_list_size = 16);
CREATE INDEX wide_ix ON wide USING ooddiskann (v)
	WITH (build_list_size = 16, quantizer = pq, pq_chunks = 8);
VACUUM ANALYZE narrow, wide;
SELECT pg_relation_size('wide') < 200000 AS out_of_line;

CREATE VIEW choices AS
SELECT filter, tail,
	scans(format('SELECT id FROM narrow %s ORDER BY v <-> %L %s',
		filter, (SELECT v FROM narrow LIMIT 1), tail)) AS narrow,
	scans(format('SELECT id FROM wide %s ORDER BY v <-> %L %s',
		filter, (SELECT v FROM wide LIMIT 1), tail)) AS wide
FROM (VALUES ('', 'LIMIT 10'), ('', 'LIMIT 100'), ('WHERE id > 500', 'LIMIT 10'),
	('WHERE id < 50', 'LIMIT 10'), ('', ''), ('', 'DESC LIMIT 10')) cases (filter, tail);
SELECT * FROM choices;

-- Neither the highest effort nor a cold index makes a sort of the table better.
SET ooddiskann.search_list_size = 100000;
SELECT * FROM choices LIMIT 1;
RESET ooddiskann.search_list_size;
SET effective_cache_size = '1MB';
SELECT * FROM choices LIMIT 1;
RESET effective_cache_size;

-- A parameter from an outer row.
SELECT scans('SELECT * FROM points(5, 16) a,
	LATERAL (SELECT id FROM narrow ORDER BY v <-> a.v LIMIT 3) b');

-- A distance that only orders the rows is not computed, even by the statement
-- that loads the library.  Each one would fetch a vector from out of line.
CREATE FUNCTION fetches(query text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
	index oid := (SELECT indexrelid FROM pg_index, pg_class c
		WHERE indrelid = reltoastrelid AND c.oid = 'wide'::regclass);
	before bigint := pg_stat_get_xact_numscans(index);
BEGIN
	EXECUTE query;
	RETURN pg_stat_get_xact_numscans(index) - before;
END
$$;
CREATE TABLE asked AS SELECT id, v::text FROM wide WHERE id = 7;
SELECT format('v <-> %L', v) AS distance FROM asked \gset
\c
SET search_path = planner, public;
SELECT form, fetches(format(query, :'distance')) < 10 AS spared,
	scans(format(query, :'distance'))
FROM (VALUES
	('first', 'SELECT id FROM wide ORDER BY %s LIMIT 10'),
	('subquery', 'SELECT sum(id) FROM (SELECT id FROM wide ORDER BY %s LIMIT 10) s'),
	('array', 'SELECT ARRAY(SELECT id FROM wide ORDER BY %s LIMIT 10)'),
	('lateral', 'SELECT * FROM asked a,
		LATERAL (SELECT id FROM wide ORDER BY v <-> a.v::vector LIMIT 10) s'),
	('selected', 'SELECT id, %s FROM wide ORDER BY 2 LIMIT 10')
) cases (form, query);
SELECT ARRAY(SELECT id FROM wide ORDER BY :distance LIMIT 10) =
	ARRAY(SELECT id FROM (SELECT id, :distance AS d FROM wide ORDER BY 2 LIMIT 10) s
		ORDER BY d + 0) AS same_order;

-- The index cannot serve these, whatever else is disabled.
CREATE TABLE bare AS SELECT id, v::vector(2) FROM points(100, 2);
CREATE INDEX bare_ix ON bare USING ooddiskann (v);
CREATE INDEX bare_partial ON bare USING ooddiskann (v vector_ip_ops) WHERE id <= 10;
VACUUM ANALYZE bare;
SET enable_seqscan = off;
SET enable_sort = off;
SET jit = off;
SELECT count(*) FROM bare;
SELECT count(*) FROM bare WHERE id <= 10;
SELECT query, scans(query) FROM (VALUES
	($$SELECT count(*) FROM bare$$),
	($$SELECT id FROM bare WHERE id <= 10$$),
	($$SELECT id FROM bare ORDER BY v <-> '[0,0]', v <-> '[1,1]' LIMIT 1$$),
	($$SELECT id FROM bare ORDER BY v <#> '[1,1]' LIMIT 1$$),
	($$SELECT id FROM bare WHERE id <= 10 ORDER BY v <#> '[1,1]' LIMIT 1$$)
) cases (query);

-- EXPLAIN, and nothing else, says which operator class a query needs.
CREATE TABLE sliced (id int, v halfvec(2)) PARTITION BY HASH (id);
CREATE TABLE sliced_0 PARTITION OF sliced FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE sliced_1 PARTITION OF sliced FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE INDEX ON sliced USING ooddiskann (v);
RESET enable_seqscan;
RESET enable_sort;
EXPLAIN (COSTS off) SELECT id FROM bare ORDER BY 1 - (v <=> '[1,1]') DESC LIMIT 1;
EXPLAIN (COSTS off) SELECT id FROM sliced ORDER BY v <#> '[1,1]' LIMIT 1;
EXPLAIN (COSTS off) SELECT id FROM bare ORDER BY v <+> '[1,1]' LIMIT 1;
EXPLAIN (COSTS off) SELECT id FROM bare ORDER BY v <#> '[1,1]' LIMIT 1;
SELECT id FROM sliced ORDER BY v <#> '[1,1]' LIMIT 1;

-- Operator classes.
SELECT opcname, opcdefault, amvalidate(c.oid)
FROM pg_opclass c JOIN pg_am a ON a.oid = opcmethod
WHERE amname = 'ooddiskann' ORDER BY opcname COLLATE "C";
CREATE OPERATOR CLASS searching FOR TYPE vector USING ooddiskann AS OPERATOR 1 =;
CREATE OPERATOR CLASS two_metrics FOR TYPE vector USING ooddiskann AS
	OPERATOR 1 <-> FOR ORDER BY float_ops, OPERATOR 2 <#> FOR ORDER BY float_ops;
CREATE OPERATOR CLASS of_points FOR TYPE point USING ooddiskann AS
	OPERATOR 1 <-> FOR ORDER BY float_ops;
SELECT amvalidate(oid) FROM pg_opclass
WHERE opcnamespace = 'planner'::regnamespace ORDER BY oid;

-- pgvector's other types and distances are refused with a remedy, and leave no index.
CREATE TABLE others (b bit(8), s sparsevec(30000), short sparsevec(8), v vector(8));
CREATE INDEX ON others USING ooddiskann (b);
CREATE INDEX CONCURRENTLY ON others USING ooddiskann ((binary_quantize(v)) bit_hamming_ops);
CREATE INDEX ON others USING ooddiskann (s sparsevec_cosine_ops);
CREATE INDEX ON others USING ooddiskann (v vector_l1_ops);
CREATE INDEX cast_to_vector ON others USING ooddiskann ((short::vector(8)));
SELECT indexrelid::regclass FROM pg_index WHERE indrelid = 'others'::regclass;

\i :root/test/lib/regress_teardown.sql
