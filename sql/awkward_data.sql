-- Data that traps graphs, quantizers or floating point.
\getenv root PG_ABS_SRCDIR
\set schema awkward_data
\i :root/test/lib/regress_setup.sql

-- NaN distances come after the others, and NULLs last.
CREATE TABLE few (id int, v vector(2));
INSERT INTO few VALUES (1, NULL), (2, '[0,0]'), (3, '[-1,0]'), (4, '[1,0]');
CREATE INDEX ON few USING ooddiskann (v vector_cosine_ops);
INSERT INTO few VALUES (5, '[0,0]'), (6, NULL), (7, '[0,2]');
SELECT q, by_index('SELECT v <=> $1 FROM few ORDER BY 1', q)
FROM unnest('{"[1,0]", "[0,0]"}'::vector[]) q;

-- Indexes vectors made by an expression of i, and judges queries made by another.
-- The last "inserted" rows arrive after the build.  There are enough for codes.
CREATE FUNCTION try(metric text, row_vector text, query_vector text DEFAULT NULL,
	inserted int DEFAULT 100, k int DEFAULT 10, storage text DEFAULT 'int16',
	dims int DEFAULT 8) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
	fill text := format('INSERT INTO t SELECT i, widen(%s, %s) FROM generate_series($1, $2) i',
		row_vector, dims);
	queries vector[];
	verdict text;
BEGIN
	PERFORM setseed(0);
	EXECUTE format('CREATE TABLE t (id int, v vector(%s))', dims);
	EXECUTE fill USING 1, 1500 - inserted;
	EXECUTE format('CREATE INDEX ix ON t USING ooddiskann (v vector_%s_ops)
		WITH (max_neighbors = 16, build_list_size = 32, storage = %s)', metric, storage);
	EXECUTE fill USING 1501 - inserted, 1500;
	EXECUTE format('SELECT array_agg(widen(%s, %s)) FROM generate_series(1, 10) i',
		coalesce(query_vector, row_vector), dims) INTO queries;
	verdict := judge('t', distance, queries, k) FROM metrics m WHERE m.metric = try.metric;
	PERFORM ooddiskann_verify('ix');
	DROP TABLE t;
	RETURN verdict;
END
$$;

CREATE TABLE cases (name text, row_vector text, query_vector text);
INSERT INTO cases VALUES
	('all the same', $$widen('[1, 2]', 8)$$, 'random_vector(8)'),
	('mostly zero', 'random_vector(8, (i % 10 = 0)::int)', 'random_vector(8)'),
	('mostly NULL', 'CASE WHEN i % 300 = 0 THEN random_vector(8) END', 'random_vector(8)'),
	('zero query', 'random_vector(8)', 'random_vector(8, 0)'),
	('common offset', 'random_vector(8, 1, 1e4)', NULL),
	('distant queries', 'random_vector(8)', 'random_vector(8, 100, 100)'),
	('tight clusters', 'random_vector(8, 0.01) + widen(ARRAY[i % 3, i % 5, i % 2 - 2]::vector, 8)', NULL),
	('grid with ties', 'ARRAY[i % 2, i % 3, i % 5, i % 7, i % 11, 1, 0, 0]::vector', NULL),
	('large', 'random_vector(8, 1e17)', NULL),
	('squares overflow', 'random_vector(8, 1e38)', NULL),
	('small', 'random_vector(8, 1e-14)', NULL),
	('squares underflow', 'random_vector(8, 1e-30)', NULL),
	('a few huge rows', 'random_vector(8, CASE i % 250 WHEN 0 THEN 1e30 ELSE 1 END)', NULL),
	('a few tiny rows', 'random_vector(8, CASE i % 250 WHEN 0 THEN 1e-12 ELSE 1 END)', NULL),
	('huge queries', 'random_vector(8)', 'random_vector(8, 1e30)'),
	('tiny queries', 'random_vector(8)', 'random_vector(8, 1e-30)');
SELECT name, try('l2', row_vector, query_vector) AS l2, try('ip', row_vector, query_vector) AS ip,
	try('cosine', row_vector, query_vector) AS cosine
FROM cases;

-- Coarser storage loses nothing on these either.
SELECT name, try('l2', row_vector, query_vector, storage => 'float16') AS float16,
	try('l2', row_vector, query_vector, storage => 'int8') AS int8
FROM cases WHERE name IN ('common offset', 'tight clusters', 'a few huge rows');
SELECT name, try('l2', row_vector, query_vector, storage => 'compact', dims => 72) AS l2,
	try('ip', row_vector, query_vector, storage => 'compact', dims => 72) AS ip,
	try('cosine', row_vector, query_vector, storage => 'compact', dims => 72) AS cosine
FROM cases;

-- Rows unlike any that the build saw.
SELECT try('l2', 'random_vector(8, CASE WHEN i <= 1100 THEN 1e-3 ELSE 1 END, (i > 1100)::int * 50)',
	'random_vector(8, 1, 50)', 400);

-- Inner product with norms that differ a hundredfold, and ten thousandfold.
SELECT norms, inserted, try('ip', format('random_vector(8, %s ^ random())', norms),
	'random_vector(8)', inserted, 100)
FROM unnest('{100, 10000}'::int[]) norms, unnest('{0, 1500}'::int[]) inserted;

-- Thousands of copies of five vectors.
CREATE TABLE built (id int, grp int, v vector(8));
CREATE TABLE inserted (LIKE built);
CREATE INDEX inserted_ix ON inserted USING ooddiskann (v);
INSERT INTO built SELECT i, i % 5, widen(ARRAY[i % 5]::vector, 8) FROM generate_series(1, 10000) i;
INSERT INTO inserted SELECT * FROM built;
CREATE INDEX built_ix ON built USING ooddiskann (v);
SELECT source, judge(source, 'v <-> $1', ARRAY[widen('[1]', 8)], k, 1) FROM (VALUES
	('built', 2000), ('built', 2001), ('built WHERE grp = 4', 10),
	('inserted', 2000), ('inserted', 2001), ('inserted WHERE grp = 4', 10)
) cases (source, k);

-- Whichever copy stood for the others, they outlive it.
DELETE FROM built WHERE id <= 5000 OR grp = 0;
SELECT judge('built', 'v <-> $1', ARRAY[widen('[0]', 8)], 1001, 1);
VACUUM built;
SELECT judge('built', 'v <-> $1', ARRAY[widen('[0]', 8)], 1001, 1);
SELECT ooddiskann_verify('built_ix'), ooddiskann_verify('inserted_ix');

\i :root/test/lib/regress_teardown.sql
