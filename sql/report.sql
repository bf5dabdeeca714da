-- ooddiskann_ood_report.
\getenv root PG_ABS_SRCDIR
\set schema report
\i :root/test/lib/regress_setup.sql

CREATE TABLE t AS SELECT * FROM points(2000, 16);
CREATE TABLE alike AS SELECT * FROM points(200, 16);
CREATE TABLE shifted AS SELECT * FROM points(200, 16, 0.5);

-- Whitened points lie about sqrt(16) from their mean.
SELECT rows_sampled, queries_sampled, row_mahalanobis[2] BETWEEN 3.8 AND 4.2 AS rows_at_four,
	query_mahalanobis[2] BETWEEN 3.8 AND 4.2 AS queries_at_four, sample_pays,
	split_part(verdict, ':', 1) AS verdict
FROM ooddiskann_ood_report('t', 'v', 'alike');

-- The shift is sqrt(3) deviations in each dimension, which doubles that.
SELECT query_mahalanobis[2] BETWEEN 7.6 AND 8.4 AS queries_at_eight,
	query_radius[1] < query_radius[2] AND query_radius[2] < query_radius[3] AS ordered,
	query_radius[2] / (SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY
			(SELECT t.v <-> s.v FROM t ORDER BY 1 OFFSET 9 LIMIT 1)) FROM shifted s)
		BETWEEN 0.97 AND 1.06 AS true_radius,
	sample_pays, split_part(verdict, ':', 1) AS verdict
FROM ooddiskann_ood_report('t', 'v', 'shifted');

-- Singular covariances, extreme scales and extreme widths.
CREATE FUNCTION pays(expression text, width int DEFAULT 16, count int DEFAULT 400,
	OUT alike bool, OUT shifted bool) LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('CREATE TABLE a AS SELECT %1$s AS v FROM points(%3$s, %2$s);
		CREATE TABLE b AS SELECT %1$s AS v FROM points(30, %2$s);
		CREATE TABLE c AS SELECT %1$s AS v FROM points(30, %2$s, 1)', expression, width, count);
	alike = (ooddiskann_ood_report('a'::text, 'v', 'b'::text)).sample_pays;
	shifted = (ooddiskann_ood_report('a'::text, 'v', 'c'::text)).sample_pays;
	DROP TABLE a, b, c;
END
$$;
SELECT * FROM pays('v || v || ''[0,7]''');
SELECT * FROM pays('array_fill(floor((v::real[])[1]), ''{4}'')::real[]');
SELECT * FROM pays('v * array_fill(1e37, ''{16}'')::vector');
SELECT * FROM pays('v * array_fill(1e-30, ''{16}'')::vector');
SELECT * FROM pays('v::halfvec', 1);
SELECT * FROM pays('v', 16000, 60);

-- A large table is subsampled, also when its statistics are out of date.
CREATE TABLE large WITH (autovacuum_enabled = off) AS SELECT * FROM points(100000, 2);
CREATE TABLE pairs AS SELECT * FROM points(1000, 2);
ANALYZE large;
SELECT rows_sampled, queries_sampled, sample_pays FROM ooddiskann_ood_report('large', 'v', 'pairs');
DELETE FROM large WHERE id % 1000 <> 0;
SELECT rows_sampled FROM ooddiskann_ood_report('large', 'v', 'pairs');

CREATE TABLE empty (v vector);
CREATE VIEW too_wide AS SELECT '{1:1}/16001'::sparsevec AS v;
SELECT ooddiskann_ood_report('t', 'missing', 'alike');
SELECT ooddiskann_ood_report('t', 'id', 'alike');
SELECT ooddiskann_ood_report('t', 'v', 'pairs');
SELECT ooddiskann_ood_report('t', 'v', 'empty');
SELECT ooddiskann_ood_report('empty', 'v', 'alike');
SELECT ooddiskann_ood_report('too_wide', 'v', 'alike');

\i :root/test/lib/regress_teardown.sql
