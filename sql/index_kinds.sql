-- Expression, partial and partitioned indexes.
\getenv root PG_ABS_SRCDIR
\set schema index_kinds
\i :root/test/lib/regress_setup.sql

CREATE TABLE t (id int, dropped int, v vector(12), elements real[]);
ALTER TABLE t DROP COLUMN dropped;
INSERT INTO t SELECT id, v, v::real[]
FROM (SELECT id, random_vector(12) AS v FROM generate_series(1, 2400) id) made;
SELECT array_agg(random_vector(12)) AS queries FROM generate_series(1, 5) \gset

-- With int8 storage many rows are rechecked, which evaluates the expression.
CREATE INDEX half ON t USING ooddiskann ((v::halfvec(12)) halfvec_cosine_ops)
	WITH (storage = int8, build_list_size = 16);
CREATE INDEX head ON t USING ooddiskann ((subvector(v, 1, 4)::vector(4)))
	WITH (storage = int8, build_list_size = 16);
CREATE INDEX of_array ON t USING ooddiskann ((elements::vector(12)) vector_ip_ops)
	WITH (storage = int8, build_list_size = 16);
CREATE INDEX even ON t USING ooddiskann (v) WITH (build_list_size = 16) WHERE id % 2 = 0;
INSERT INTO t SELECT -id, random_vector(12) FROM generate_series(1, 50) id;
UPDATE t SET id = id + 10001 WHERE id BETWEEN 1 AND 50;
SELECT source, distance, judge(source, distance, :'queries', 20) FROM (VALUES
	('t', 'v::halfvec(12) <=> $1'),
	('t', 'subvector(v, 1, 4)::vector(4) <-> subvector($1, 1, 4)'),
	('t', 'elements::vector(12) <#> $1'),
	('t WHERE id % 2 = 0', 'v <-> $1')
) cases (source, distance);
SELECT ooddiskann_verify(name) FROM unnest('{half, head, of_array, even}'::regclass[]) name;

-- A hundred partitions: one with codes, many small, some empty.
CREATE TABLE parted (id int, v vector(12)) PARTITION BY RANGE (id);
CREATE TABLE part_large PARTITION OF parted FOR VALUES FROM (MINVALUE) TO (1200);
DO $$
BEGIN
	FOR i IN 0..98 LOOP
		EXECUTE format('CREATE TABLE part_%s PARTITION OF parted FOR VALUES FROM (%s) TO (%s)',
			i, 1200 + 15 * i, 1215 + 15 * i);
	END LOOP;
END
$$;
INSERT INTO parted SELECT id, v FROM t WHERE id <= 2400;
INSERT INTO parted VALUES (1201, NULL);
CREATE INDEX parted_ix ON parted USING ooddiskann (v) WITH (build_list_size = 16);
SELECT judge('parted', 'v <-> $1', :'queries');
SELECT judge('parted WHERE id BETWEEN 1300 AND 1400', 'v <-> $1', :'queries', 10, 1);

-- An open scan of a small partition is small.
BEGIN;
SET LOCAL enable_sort = off;
DECLARE c CURSOR FOR SELECT id FROM parted ORDER BY v <-> '[0,0,0,0,0,0,0,0,0,0,0,0]';
MOVE c;
SELECT count(*) AS scans, percentile_disc(0.5) WITHIN GROUP (ORDER BY total_bytes) <= 65536 AS small
FROM pg_backend_memory_contexts WHERE name = 'ooddiskann scan';
COMMIT;

-- Attaching a table, with its columns in another order, indexes it.
CREATE TABLE late (v vector(12), id int);
INSERT INTO late VALUES (widen('[9]', 12), 5000), (widen('[9.001]', 12), 5001);
ALTER TABLE parted ATTACH PARTITION late DEFAULT;
SELECT by_index('SELECT id FROM parted ORDER BY v <-> $1 LIMIT 2', widen('[10]', 12));
ALTER TABLE parted DETACH PARTITION part_large;
SELECT judge('parted', 'v <-> $1', :'queries', 10, 1), judge('part_large', 'v <-> $1', :'queries');
SELECT ooddiskann_verify('parted_ix');

-- An expression cannot inspect the index that it is helping to rebuild.
CREATE FUNCTION nosy(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql
SET search_path FROM CURRENT AS $$
BEGIN
	RAISE NOTICE '%', outcome('info(''nosy_ix'')');
	RETURN v;
END
$$;
CREATE TABLE one (v vector(2));
CREATE INDEX nosy_ix ON one USING ooddiskann ((nosy(v)::vector(2)));
INSERT INTO one VALUES ('[1,2]');
REINDEX INDEX nosy_ix;

\i :root/test/lib/regress_teardown.sql
