-- What migrations write, and the mistakes that they make.
\getenv root PG_ABS_SRCDIR
\set schema migrations
\i :root/test/lib/regress_setup.sql
\set SHOW_CONTEXT never

CREATE TABLE t AS SELECT id, v::vector(4) FROM points(100, 4);
CREATE TABLE q AS SELECT id, v::vector(4) FROM points(30, 4, 2);

-- pgvector's options and spellings.
CREATE INDEX ON t USING ooddiskann (v) WITH (m = 16, ef_construction = 64);
CREATE INDEX ON t USING ooddiskann (v) WITH (alpha = 1.1, ef_construction = 64);
CREATE INDEX ON t USING ooddiskann (v) WITH (lists = 100);
CREATE INDEX ix ON t USING ooddiskann (v);
ALTER INDEX ix SET (m = 16);
SELECT spelling, set_config('ooddiskann.scan_order', spelling, true)
FROM unnest('{relaxed_order,strict_order,relaxed,off}'::text[]) spelling;

-- No option takes a lock that stops queries or writes.
BEGIN;
ALTER INDEX ix SET (query_sample = q, query_sample_column = v, max_neighbors = 32,
	build_list_size = 64, alpha = 1.1, quantizer = pq, pq_chunks = 2, query_edges = off,
	query_metric = off, layout = heap, storage = int8, search_list_size = 50);
ALTER INDEX ix RESET (quantizer, layout, storage);
SELECT mode FROM pg_locks WHERE relation = 'ix'::regclass AND mode <> 'AccessShareLock';
ROLLBACK;

\i :root/test/lib/regress_teardown.sql
