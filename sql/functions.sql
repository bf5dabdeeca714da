-- Recall, tuning and capture, and what the functions refuse.
\getenv root PG_ABS_SRCDIR
\set schema functions
\i :root/test/lib/regress_setup.sql

CREATE TABLE t (id int PRIMARY KEY, v vector(24));
INSERT INTO t SELECT * FROM points(3000, 24);
CREATE TABLE q AS SELECT * FROM points(60, 24, 0.2);
CREATE INDEX ix ON t USING ooddiskann (v)
	WITH (max_neighbors = 8, pq_chunks = 4, quantizer = pq, storage = int8);
ANALYZE t;

-- ooddiskann_recall agrees with what queries return.
SET ooddiskann.search_list_size = 12;
PREPARE answers AS
	SELECT q.id AS query, n.id FROM q, LATERAL (SELECT id FROM t ORDER BY v <-> q.v LIMIT 10) n;
EXPLAIN (COSTS OFF) EXECUTE answers;
CREATE TABLE found AS EXECUTE answers;
CREATE TABLE exact AS
	SELECT q.id AS query, n.id FROM q, LATERAL (SELECT id FROM t ORDER BY (v <-> q.v) + 0 LIMIT 10) n;
SELECT recall < 0.9 AS imperfect,
	round(recall * 600) = (SELECT count(*) FROM found NATURAL JOIN exact) AS agrees
FROM ooddiskann_recall('ix', 'q') recall;
SET ooddiskann.search_list_size = 3000;
SELECT ooddiskann_recall('ix', 'q'), ooddiskann_recall('ix', 'q', 1);
RESET ooddiskann.search_list_size;

-- Ties, NaN, NULL, dead rows, expressions, predicates and too few rows.
CREATE TABLE odd AS SELECT i AS id, ARRAY[i % 3, 0]::vector AS v FROM generate_series(1, 300) i;
INSERT INTO odd VALUES (0, NULL);
CREATE TABLE odd_queries AS SELECT unnest('{"[1,1]", "[0,0]", "[-5,2]"}'::vector[]) AS v;
CREATE INDEX ties ON odd USING ooddiskann ((v::vector(2)));
CREATE INDEX halves ON odd USING ooddiskann ((v::halfvec(2)) halfvec_cosine_ops) WHERE id < 7;
CREATE INDEX hollow ON odd USING ooddiskann ((v::vector(2)) vector_ip_ops) WHERE id < 0;
DELETE FROM odd WHERE id % 5 = 1;
SELECT index, ooddiskann_recall(index, 'odd_queries'), ooddiskann_verify(index)
FROM unnest('{ties, halves, hollow}'::regclass[]) index;

-- Tuning sets the effort for a target.
CREATE TABLE many AS SELECT * FROM points(300, 24, 0.2);
CREATE TABLE curve AS SELECT * FROM ooddiskann_tune('ix', 'many');
SELECT min(search_list_size), min(recall) < 0.9 AS starts_low, max(recall) > 0.99 AS ends_high,
	bool_and(rises) AS rises
FROM (SELECT *, recall >= lag(recall) OVER w AND milliseconds >= lag(milliseconds) OVER w AND
		nodes_expanded >= lag(nodes_expanded) OVER w AS rises
	FROM curve WINDOW w AS (ORDER BY search_list_size)) steps;
SELECT search_list_source, calibration_queries, calibration FROM ooddiskann_info('ix');
SET ooddiskann.target_recall = 0.7;
SELECT ooddiskann_recall('ix', 'many') BETWEEN 0.68 AND 0.8 AS near_target;
RESET ooddiskann.target_recall;
SELECT ooddiskann_recall('ix', 'many') BETWEEN 0.935 AND 0.98 AS near_target;

-- Capture is off by default, ignores ooddiskann_recall, and needs no writes.
SELECT count(*) FROM ooddiskann_captured_queries('ix');
SET ooddiskann.capture_rate = 1;
SELECT ooddiskann_recall('ix', 'q') > 0 AS ran;
BEGIN READ ONLY;
SELECT count(*) FROM q, LATERAL (SELECT FROM t ORDER BY v <-> q.v LIMIT 1) n;
COMMIT;
SELECT count(*) AS captured, count(q.id) AS intact
FROM ooddiskann_captured_queries('ix') c LEFT JOIN q ON q.v = c.embedding;

-- It keeps the asked share, and past its bound early and late queries alike.
SET ooddiskann.search_list_size = 1;
CREATE FUNCTION search(first int, last int) RETURNS bigint LANGUAGE sql AS $$
	SELECT count(*) FROM generate_series(first, last) i,
		LATERAL (SELECT FROM t ORDER BY v <-> array_fill(i / 1e4, '{24}')::vector LIMIT 1) n
$$;
SET ooddiskann.capture_rate = 0.25;
SELECT search(1, 1000);
SELECT captured_queries - 60 BETWEEN 150 AND 350 AS a_quarter FROM ooddiskann_info('ix');
SET ooddiskann.capture_rate = 1;
SELECT search(10001, 18000);
RESET ooddiskann.capture_rate;
RESET ooddiskann.search_list_size;
SELECT count(*), count(*) FILTER (WHERE (embedding::real[])[1] > 1.4) BETWEEN 1750 AND 2200 AS uniform
FROM ooddiskann_captured_queries('ix');

-- The captured queries become the sample.
SELECT rebuild_reason FROM ooddiskann_info('ix');
CREATE TABLE captured AS SELECT * FROM ooddiskann_captured_queries('ix');
ALTER INDEX ix SET (query_sample = captured);
REINDEX INDEX CONCURRENTLY ix;
SELECT sample_rows, captured_queries, rebuild_advised FROM ooddiskann_info('ix');

-- Refusals.
CREATE TABLE parted (id int, v vector(24)) PARTITION BY HASH (id);
CREATE TABLE part0 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE part1 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO parted SELECT * FROM points(50, 24);
CREATE INDEX parent ON parted USING ooddiskann (v);
CREATE INDEX CONCURRENTLY invalid ON t USING ooddiskann (v) WHERE 1 / (id - 1) > 0;
CREATE INDEX incomplete ON ONLY parted USING ooddiskann (v);
SELECT outcome(format(call, index)), string_agg(split_part(call, '(', 1), ' ' ORDER BY n) AS functions
FROM unnest(ARRAY['t_pkey', 't', '0', 'parent', 'invalid', 'incomplete']) WITH ORDINALITY i (index, place),
	unnest(ARRAY['info(%L)', 'verify(%L)', 'prewarm(%L)', 'captured_queries(%L)',
		'recall(%L, ''q'')', 'tune(%L, ''q'')']) WITH ORDINALITY c (call, n)
GROUP BY place, 1 ORDER BY place, min(n);

CREATE TABLE empty (v vector(24));
CREATE VIEW few AS SELECT v FROM q LIMIT 5;
CREATE VIEW doubled AS SELECT v, v AS w FROM q;
SELECT ooddiskann_recall('ix', 'odd_queries');
SELECT ooddiskann_recall('ix', 'empty');
SELECT ooddiskann_recall('ix', 'doubled');
SELECT ooddiskann_recall('ix', 'ix');
SELECT ooddiskann_recall('ix', 0);
SELECT ooddiskann_recall('ix', 'q', 0);
SELECT ooddiskann_recall('ix', 'q', 2147483647);
SELECT ooddiskann_tune('ix', 'odd_queries');
SELECT ooddiskann_tune('ix', 'empty');
SELECT ooddiskann_tune('ix', 'few');
SELECT ooddiskann_tune('part0_v_idx', 'q');

-- The option's column is read as the build reads it, and only if it holds vectors.
CREATE VIEW quoted AS SELECT v AS "Text Query", v AS other FROM q;
CREATE VIEW namesake AS SELECT 1 AS "Text Query", v FROM q;
ALTER INDEX ix SET (query_sample = quoted, query_sample_column = '"Text Query"');
SELECT queries, outcome(format('recall(''ix'', %L)', queries)) AS recall,
	outcome(format('tune(''ix'', %L)', queries)) AS tune
FROM unnest('{quoted,namesake}'::text[]) queries;
BEGIN READ ONLY;
SELECT ooddiskann_tune('ix', 'q');
ROLLBACK;

\i :root/test/lib/regress_teardown.sql
