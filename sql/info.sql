-- ooddiskann_info, ooddiskann_last_scan and ooddiskann_prewarm.
\getenv root PG_ABS_SRCDIR
\set schema info
\i :root/test/lib/regress_setup.sql

CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT id, v::vector(8) FROM points(3000, 8);
INSERT INTO t VALUES (0, NULL);
CREATE TABLE q AS SELECT v FROM points(1000, 8, 0.5);
CREATE TABLE few AS SELECT v FROM q LIMIT 20;
CREATE INDEX ix ON t USING ooddiskann (v vector_cosine_ops)
	WITH (quantizer = pq, layout = heap, storage = int8, max_neighbors = 12, pq_chunks = 4);
CREATE VIEW info AS SELECT * FROM ooddiskann_info('ix');
CREATE VIEW effort AS
	SELECT search_list_source, calibration_queries > 0 AS calibrated, calibration FROM info;
CREATE VIEW advice AS SELECT rows_added, rebuild_advised,
	regexp_replace(rebuild_reason, '\d+ slots', 'N slots') AS reason FROM info;

SELECT format_version, rows, sample_rows, quantizer, layout, storage, dimensions, metric FROM info;
SELECT max_neighbors, degree BETWEEN 4 AND 12 AS degree, pq_chunks, trained, partitions,
	kernels ~ '^(scalar|avx|neon)' AS kernels FROM info;

-- Asking loads no codes; prewarming does.
SELECT cached_bytes FROM info;
SELECT ooddiskann_prewarm('ix') = pg_relation_size('ix') / 8192 AS all_pages;
SELECT cached_bytes > 3000 * 4 AS cached FROM info;

SET enable_seqscan = off;
SET jit = off;
SET ooddiskann.search_list_size = 40;
SELECT count(*) FROM (SELECT FROM t ORDER BY v <=> '[1,2,3,4,5,6,7,8]' LIMIT 5) nearest;
SELECT nodes_expanded BETWEEN 28 AND 400 AS expanded, nodes_scored > nodes_expanded AS scored,
	pages BETWEEN 1 AND nodes_expanded AS pages, direct_reads
FROM ooddiskann_last_scan();

-- Where the effort comes from.
ALTER INDEX ix SET (search_list_size = 30);
SELECT search_list_size, search_list_source FROM info;
RESET ooddiskann.search_list_size;
SELECT search_list_size, search_list_source FROM info;
ALTER INDEX ix RESET (search_list_size);
SELECT search_list_size, search_list_source FROM info;
SELECT * FROM effort;
SELECT * FROM advice;

ALTER INDEX ix SET (query_sample = few);
SELECT * FROM advice;
REINDEX INDEX ix;
SELECT * FROM effort;
ALTER INDEX ix SET (query_sample = q);
REINDEX INDEX ix;
SELECT * FROM effort;
SELECT * FROM advice;

-- Growth, then shrinkage.
INSERT INTO t SELECT * FROM points(3500, 8);
SELECT * FROM advice;
SELECT calibration ~ '^(extrapolated|measured)' AS still_calibrated FROM info;
REINDEX INDEX ix;
DELETE FROM t WHERE id > 100;
VACUUM t;
SELECT * FROM advice;
REINDEX INDEX ix;
SELECT * FROM advice;
SELECT rows, trained, calibration FROM info;

\i :root/test/lib/regress_teardown.sql
