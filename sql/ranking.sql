-- Groups, scores and numbered rows use the index, and give what they give without it.
\getenv root PG_ABS_SRCDIR
\set schema ranking
\i :root/test/lib/regress_setup.sql
SET jit = off;
SET max_parallel_workers_per_gather = 0;

-- The vectors are stored out of line, so that the buffers count those that are measured: 12,000 for all.
CREATE TABLE docs (id int PRIMARY KEY, lang int, title text);
CREATE TABLE t (id int PRIMARY KEY, doc int, stars float8 NOT NULL CHECK (stars BETWEEN 0 AND 1), age int, views float8,
	v vector(512));
CREATE INDEX ix ON t USING ooddiskann (v);
CREATE INDEX ON t (doc);
CREATE INDEX ON t (age);
INSERT INTO docs SELECT n, n % 3, 'title ' || n FROM generate_series(0, 400) n;
INSERT INTO t SELECT id, id / 10, random(), id % 300, random(), widen(v, 512) FROM points(4000, 8);
SELECT outcome('maintain(''ix'')');
ANALYZE t, docs;
SET ooddiskann.search_list_size = 60;
SELECT widen('[0.5]', 512) AS q \gset

-- The form that EXPLAIN names, whether it spares most rows, and whether its answer is the exact one.
CREATE FUNCTION outcome_of(query text, q vector, OUT ranking text, OUT cheap boolean, OUT agrees boolean)
LANGUAGE sql AS $$
	SELECT coalesce(jsonb_path_query_first(explained(full_query, q), 'strict $.** ? (exists (@.Ranking)).Ranking') #>> '{}',
			CASE WHEN uses_index(full_query, q) THEN 'nearest rows' ELSE 'exact' END),
		buffers(full_query, q) < 3500, agrees(full_query, 'v <-> $1', q)
	FROM replace(query, '@d', '(v <-> $1)') full_query
$$;
\pset format unaligned

SELECT query, o.* FROM (VALUES
	('SELECT doc FROM t GROUP BY doc ORDER BY min@d LIMIT 5'),
	('SELECT doc, max(1 - @d) FROM t GROUP BY doc ORDER BY 2 DESC, doc LIMIT 5 OFFSET 5'),
	('SELECT doc, 1 - min@d FROM t GROUP BY doc ORDER BY 2 DESC LIMIT 5'),
	('SELECT doc FROM t GROUP BY doc ORDER BY 100 * (1 - min@d / 2) DESC LIMIT 5'),
	('SELECT doc FROM t GROUP BY doc ORDER BY min@d * -1 DESC LIMIT 5'),
	('SELECT doc, count(*), max(age) FROM t WHERE id % 7 > 0 GROUP BY doc ORDER BY min@d LIMIT 5'),
	('SELECT d.*, min@d FROM t JOIN docs d ON d.id = doc WHERE lang = 1 GROUP BY d.id ORDER BY 4 LIMIT 5'),
	('SELECT d.*, count(*) FROM t JOIN docs d ON d.id = doc GROUP BY d.id ORDER BY min@d LIMIT 5'),
	('SELECT * FROM (SELECT DISTINCT ON (doc) id, @d AS d FROM t ORDER BY doc, d) s ORDER BY d LIMIT 5'),
	('SELECT * FROM (SELECT id, @d AS d, row_number() OVER (PARTITION BY doc % 9 ORDER BY @d) n FROM t) s WHERE n <= 2 ORDER BY d LIMIT 5'),
	('SELECT * FROM (SELECT id, @d AS d, rank() OVER (PARTITION BY doc ORDER BY @d) n FROM t) s WHERE n = 1 ORDER BY d LIMIT 5'),
	('SELECT * FROM (SELECT id, @d AS d, row_number() OVER (PARTITION BY doc % 9 ORDER BY @d) n FROM t) s WHERE n BETWEEN 1 AND 2 ORDER BY d LIMIT 5'),
	('SELECT * FROM (SELECT id, @d AS d, row_number() OVER (PARTITION BY doc ORDER BY @d) n FROM t) s WHERE 1::bigint = n AND d < 9 ORDER BY d LIMIT 5'),
	('SELECT * FROM (SELECT DISTINCT ON (doc) id, @d AS d FROM t ORDER BY doc, d) s WHERE d < 9 ORDER BY d LIMIT 5'),
	('SELECT id, row_number() OVER (ORDER BY @d) AS place FROM t ORDER BY place LIMIT 5'),
	('SELECT * FROM (SELECT id, rank() OVER (ORDER BY @d) AS place FROM t) s WHERE place <= 5 ORDER BY id'),
	('SELECT id FROM t ORDER BY 1 / (1 + @d) DESC LIMIT 5'),
	('SELECT id FROM t ORDER BY exp(-@d) DESC LIMIT 5'),
	('SELECT id FROM t ORDER BY greatest(0, 9 - @d) DESC LIMIT 5'),
	('SELECT id FROM t ORDER BY round(@d::numeric, 1), id LIMIT 5'),
	('SELECT id FROM t ORDER BY @d::real LIMIT 5'),
	('SELECT id FROM t ORDER BY @d - 0.3 * stars LIMIT 5'),
	('SELECT id FROM t ORDER BY (9 - @d) * exp(-age / 3650::float8) DESC LIMIT 5'),
	('SELECT id FROM t ORDER BY @d - CASE WHEN doc % 2 = 0 THEN 0.2 ELSE 0 END LIMIT 5'),
	('SELECT id FROM t ORDER BY @d - 0.3 * least(views, 1) LIMIT 5'),
	('SELECT id FROM t WHERE (@d, id) > (3.5, 0) ORDER BY @d, id LIMIT 5'),
	('SELECT id FROM (SELECT id, @d AS d FROM t UNION ALL SELECT -id, @d FROM t) u WHERE id % 3 > 0 ORDER BY d, id LIMIT 5'),
	('SELECT id, @d AS d FROM t WHERE age > 99 UNION ALL SELECT -id, @d FROM t WHERE age < 200 ORDER BY d, id LIMIT 5 OFFSET 2'),
	('SELECT id FROM (SELECT id, v FROM t UNION ALL SELECT -t.id, v FROM t JOIN docs d ON d.id = doc WHERE lang = 1) u WHERE id % 3 <> 0 ORDER BY 1 - @d DESC, id LIMIT 5'),
	('SELECT id FROM t ORDER BY @d - 0.3 * views LIMIT 5'),
	('SELECT id FROM t ORDER BY 0.7 * (1 - @d) + ts_rank(to_tsvector(''w'' || age % 9), ''w3'') DESC LIMIT 5'),
	('SELECT id FROM t WHERE doc > 100 ORDER BY @d - CASE WHEN age > 0 THEN views / age ELSE 0 END LIMIT 5 OFFSET 5'),
	('SELECT t.id FROM t JOIN docs d ON d.id = doc ORDER BY @d - 0.01 * length(title) LIMIT 5'),
	('SELECT doc FROM t GROUP BY doc ORDER BY min(@d - 0.3 * views) LIMIT 5')
) queries (query), outcome_of(query, :'q') o;

-- A condition that has no column neither keeps a join from being searched, nor is lost.
SELECT strategies('SELECT t.id FROM t JOIN docs d ON d.id = doc WHERE current_setting(''jit'') = ''off'' ORDER BY v <-> $1 LIMIT 5', :'q');
SELECT t.id FROM t JOIN docs d ON d.id = doc WHERE current_setting('jit') = 'on' ORDER BY v <-> :'q' LIMIT 5;

-- Several queries, and one from another table's row.
SELECT query, buffers(query, :'q') < 3500 AS cheap, agrees(query, distance, :'q') FROM (VALUES
	('SELECT id FROM t ORDER BY least(v <-> $1, v <-> widen(''[0.4]'', 512)) LIMIT 5', 'least(v <-> $1, v <-> widen(''[0.4]'', 512))'),
	('SELECT id FROM t ORDER BY (v <-> $1) - 0.3 * (v <-> widen(''[-0.4]'', 512)) LIMIT 5', '(v <-> $1) - 0.3 * (v <-> widen(''[-0.4]'', 512))'),
	('SELECT t.id FROM t JOIN t s ON s.id = 7 AND s.id <> t.id ORDER BY t.v <-> s.v LIMIT 5', 't.v <-> s.v'),
	('SELECT t.id FROM t s, t WHERE s.id = 7 ORDER BY t.v <-> s.v LIMIT 5', 't.v <-> s.v'),
	('SELECT t.id FROM t JOIN t s ON s.id = 7 ORDER BY (t.v <-> s.v) - 0.3 * t.views LIMIT 5', 't.v <-> s.v'),
	('WITH s AS MATERIALIZED (SELECT $1 AS v) SELECT id FROM t, s ORDER BY t.v <-> s.v LIMIT 5', 't.v <-> s.v')
) queries (query, distance);

-- The planner expects one such row, and the second has the best.
SELECT uses_index(query, :'q'), agrees(query, 't.v <-> s.v', :'q') FROM CAST('WITH s AS MATERIALIZED (SELECT id, v FROM t WHERE id < 9 AND id / 2 = 3)
	SELECT t.id, s.id FROM t, s ORDER BY (t.v <-> s.v) - 0.3 * t.views - s.id LIMIT 5' AS text) query;

-- A query of another width is refused only if its row joins one.
CREATE TABLE asked AS VALUES (399, :'q'::vector), (-1, '[1,2]');
ANALYZE asked;
\set joined '''SELECT id FROM t JOIN asked ON column1 >= doc ORDER BY v <-> column2 LIMIT 5'''
SELECT uses_index(:joined, :'q'), agrees(:joined, 'v <-> column2', :'q');
UPDATE asked SET column1 = 7;
SELECT id FROM t JOIN asked ON column1 >= doc ORDER BY v <-> column2 LIMIT 5;

-- A generic plan does not know the weight.
SET plan_cache_mode = force_generic_plan;
PREPARE weighted(vector, float8) AS SELECT id FROM t ORDER BY (v <-> $1) * CASE WHEN doc % 2 = 0 THEN 1 - $2 ELSE 1 END LIMIT 5;
SELECT jsonb_path_query_first(explained(format('EXECUTE weighted(%L, 0.1)', :'q'), :'q'), 'strict $.** ? (exists (@.Ranking)).Ranking');
RESET plan_cache_mode;

-- Each partition's rows are ranked by its own codes, under a join too.
CREATE TABLE parts (LIKE t) PARTITION BY RANGE (id);
CREATE TABLE parts_1 PARTITION OF parts FOR VALUES FROM (0) TO (2000);
CREATE TABLE parts_2 PARTITION OF parts DEFAULT;
INSERT INTO parts TABLE t;
CREATE INDEX ON parts USING ooddiskann (v vector_cosine_ops) WITH (quantizer = pq);
ANALYZE parts;
SELECT query, buffers(query, :'q') < 3500 AS cheap, agrees(query, 'v <=> $1', :'q') FROM (VALUES
	('SELECT id FROM parts ORDER BY (v <=> $1) - 0.1 * views LIMIT 5'),
	('SELECT p.id FROM parts p JOIN docs d ON d.id = doc ORDER BY (v <=> $1) - 0.1 * views * lang LIMIT 5')) queries (query);

-- In these, a far row can matter.
SELECT query, o.* FROM (VALUES
	('SELECT doc FROM t GROUP BY doc ORDER BY max@d LIMIT 5'),
	('SELECT doc FROM t GROUP BY doc ORDER BY 1 - min@d LIMIT 5'),
	('SELECT doc FROM t GROUP BY doc ORDER BY -max(1 - @d) LIMIT 5'),
	('SELECT * FROM (SELECT DISTINCT ON (doc) id, @d AS d FROM t ORDER BY doc, d) s WHERE d > 5 ORDER BY d LIMIT 5'),
	('SELECT * FROM (SELECT id, @d AS d, row_number() OVER (PARTITION BY doc ORDER BY @d) n FROM t) s WHERE n BETWEEN 2 AND 3 ORDER BY d LIMIT 5'),
	('SELECT min(d) FROM ((SELECT @d AS d FROM t WHERE age > 9 ORDER BY 1) UNION ALL (SELECT @d FROM t ORDER BY 1)) u'),
	('SELECT doc FROM t GROUP BY doc ORDER BY avg@d LIMIT 5'),
	('SELECT doc FROM t GROUP BY doc HAVING count(*) < 10 ORDER BY min@d LIMIT 5'),
	('SELECT doc FROM t GROUP BY doc ORDER BY min@d FILTER (WHERE age > 200) LIMIT 5'),
	('SELECT * FROM (SELECT DISTINCT ON (doc) id, @d AS d FROM t ORDER BY doc, id) s ORDER BY d LIMIT 5'),
	('SELECT * FROM (SELECT id, @d AS d, row_number() OVER (PARTITION BY doc ORDER BY @d) n FROM t) s WHERE n = 3 ORDER BY d LIMIT 5'),
	('SELECT id, row_number() OVER (ORDER BY @d) AS place FROM t ORDER BY place DESC LIMIT 5'),
	('SELECT id FROM t ORDER BY sin(@d) LIMIT 5'),
	('SELECT id FROM t ORDER BY @d DESC LIMIT 5'),
	('SELECT id FROM t ORDER BY @d + views DESC LIMIT 5'),
	('SELECT id FROM t ORDER BY (@d + 0) - views LIMIT 5'),
	('SELECT id FROM (SELECT id + random() AS r, id, v FROM t WHERE age > 9 UNION ALL SELECT 0, id, v FROM t WHERE age > 99) u WHERE r > 3900 ORDER BY @d LIMIT 5')
) queries (query), outcome_of(query, :'q') o;

-- An estimate evaluates no branch that the row would not take, and no term that needs the distance.
SELECT query, agrees(replace(query, '@d', '(v <-> $1)'), 'v <-> $1', :'q') FROM (VALUES
	('SELECT id FROM t ORDER BY CASE WHEN age > 0 THEN @d - 1 / age ELSE @d END - views LIMIT 5'),
	('SELECT id FROM t ORDER BY coalesce(@d, 1 / (age - age)) - views LIMIT 5'),
	('SELECT id FROM t ORDER BY @d - views - coalesce(9 * sin(9 * @d), -99) LIMIT 5')
) queries (query);

-- The index knows a row that was updated in place by its first version.
DELETE FROM t WHERE id % 2 = 0 AND id > 10;
VACUUM t;
UPDATE t SET views = 1 - views;
SELECT o.* FROM outcome_of('SELECT id FROM t ORDER BY @d - 0.3 * views LIMIT 5', :'q') o;

-- A boost that no statistic has seen, and NULL and NaN, which sort first.
INSERT INTO t VALUES (5001, 3, 0, -100000, 'NaN', widen('[0.7]', 512));
SELECT id FROM t ORDER BY (9 - (v <-> :'q')) * exp(-age / 3650::float8) DESC LIMIT 1;
SELECT id FROM t ORDER BY least(stars, 1) + greatest(views, 0) - (v <-> :'q') DESC LIMIT 1;
INSERT INTO t VALUES (5002, 4, 0, NULL, 0, widen('[9]', 512));
SELECT id FROM t ORDER BY (9 - (v <-> :'q')) * exp(-age / 3650::float8) DESC LIMIT 2;

-- A group's maximum is NULL only if all of its rows lack a vector.
INSERT INTO t VALUES (5003, 5, 0, 0, 0, NULL), (5004, 999, 0, 0, 0, NULL);
SELECT o.* FROM outcome_of('SELECT doc, max(1 - @d) FROM t GROUP BY doc ORDER BY 2 DESC LIMIT 5', :'q') o;

\pset format aligned
\i :root/test/lib/regress_teardown.sql
