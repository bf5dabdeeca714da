-- The top-N plans evaluate parts of a query in places of their own, where each must still mean the same.
\getenv root PG_ABS_SRCDIR
\set schema filter_expressions
\i :root/test/lib/regress_setup.sql

CREATE TABLE t AS SELECT i AS id, i % 50 AS tag, (i + i % 2)::float8 AS length, ARRAY[i, 0]::vector(2) AS v
FROM generate_series(1, 2000) i;
CREATE INDEX ON t USING ooddiskann (v) WITH (max_neighbors = 8, build_list_size = 16);
CREATE INDEX ON t (tag);
CREATE TABLE numbers AS SELECT n, n::float8 AS length FROM generate_series(1, 4) n;
ANALYZE t, numbers;
SET jit = off;
\set origin '''[0,0]'''

-- The query vector is also a column of a UNION ALL's branches.
SET plan_cache_mode = force_generic_plan;
PREPARE both_halves (vector) AS SELECT id, q FROM
	(SELECT id, v, $1 AS q FROM t UNION ALL SELECT id, v, $1 FROM t) u
	WHERE id % 3 = 1 ORDER BY v <-> $1 LIMIT 3;
EXECUTE both_halves(:origin);
RESET plan_cache_mode;

-- The sort key equals a distance, whose vector the query does not select.
SELECT id FROM t WHERE v <-> :origin = length ORDER BY length LIMIT 3;
SET enable_hashjoin = off;
SET enable_mergejoin = off;
SELECT id FROM t JOIN numbers n ON v <-> :origin = n.length ORDER BY n.length LIMIT 3;
RESET enable_hashjoin;
RESET enable_mergejoin;

-- A window function gives each row a query vector of its own.
SELECT count(*) FROM
	(SELECT id FROM t WHERE tag < 40 ORDER BY v <-> ARRAY[row_number() OVER (), 0]::real[]::vector LIMIT 3) s;

-- Numbering reads a row beyond the LIMIT, of a sort that has discarded many.
SELECT id, row_number() OVER (ORDER BY v <-> '[3000,0]') FROM t WHERE tag = 7 AND id < 700
ORDER BY v <-> '[3000,0]' LIMIT 2;

-- A hashed subquery follows its outer row, though a join's other side could be run in several places.
-- The search first meets only rows that have no partner, and then turns to the partners' keys.
CREATE TABLE big AS SELECT i AS id, i / 20 AS tag, ARRAY[i, 0]::vector(2) AS v FROM generate_series(1, 20000) i;
CREATE INDEX ON big USING ooddiskann (v) WITH (max_neighbors = 8, build_list_size = 16, search_list_size = 10);
CREATE INDEX ON big (tag);
CREATE TABLE tags AS SELECT generate_series(400, 999) AS tag;
CREATE UNIQUE INDEX ON tags (tag);
ANALYZE big, tags;
SET enable_material = off;
SET enable_memoize = off;
SELECT shift, ARRAY(
	SELECT id FROM big JOIN tags USING (tag) WHERE tags.tag IN (SELECT n + shift FROM numbers) OR tags.tag < 0
	ORDER BY v <-> :origin LIMIT 3)
FROM unnest(ARRAY[500, 600, 700]) shift;

-- A generic plan's array is hashed, as a custom plan's is, and NULLs keep their meaning.
CREATE SEQUENCE comparisons;
CREATE FUNCTION counted_equal(int, int) RETURNS bool LANGUAGE plpgsql IMMUTABLE STRICT AS
	$$ BEGIN PERFORM nextval('comparisons'); RETURN $1 = $2; END $$;
CREATE OPERATOR === (FUNCTION = counted_equal, LEFTARG = int, RIGHTARG = int, HASHES);
CREATE OPERATOR CLASS counted FOR TYPE int USING hash AS OPERATOR 1 ===, FUNCTION 1 hashint4(int);
SET plan_cache_mode = force_generic_plan;
SELECT array_agg(n) AS thousand FROM generate_series(1001, 2000) n \gset
PREPARE among (int[]) AS SELECT id FROM t WHERE id === ANY ($1) ORDER BY v <-> :origin LIMIT 3;
PREPARE outside (int[]) AS SELECT id FROM t WHERE id <> ALL ($1) ORDER BY v <-> :origin LIMIT 3;
EXPLAIN (COSTS off) EXECUTE among (NULL);
EXECUTE among (:'thousand');
SELECT nextval('comparisons') < 10 * 2000 AS few_for_each_row;
EXECUTE among ('{9, 8, 7, 6, 5, 4, 3, 2, NULL}');
EXECUTE among (NULL);
EXECUTE outside ('{9, 8, 7, 6, 5, 4, 3, 2, 1}');
EXECUTE outside ('{9, 8, 7, 6, 5, 4, 3, 2, NULL}');

-- Not every array that has a hash function can be hashed.
CREATE TYPE price AS (amount money);
PREPARE priced (price[]) AS SELECT id FROM t WHERE ROW(id::money)::price = ANY ($1) ORDER BY v <-> :origin LIMIT 3;
EXECUTE priced ('{(9), (8), (7), (6), (5), (4), (3), (2), (1)}');

\i :root/test/lib/regress_teardown.sql
