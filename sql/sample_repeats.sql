-- Only distinct queries count.
\getenv root PG_ABS_SRCDIR
\set schema sample_repeats
\i :root/test/lib/regress_setup.sql

CREATE TABLE t AS SELECT id, v::vector(16) FROM points(1200, 16);
CREATE TABLE different AS SELECT id, v::vector(16) FROM points(400, 16, 1);
CREATE TABLE one AS SELECT v FROM different, generate_series(1, 1000) WHERE id = 1;
CREATE TABLE thrice AS SELECT v FROM different, generate_series(1, 3);
CREATE TABLE flooded AS SELECT v FROM different, generate_series(1, CASE WHEN id <= 3 THEN 30000 ELSE 1 END);
CREATE TABLE scaled AS SELECT v * array_fill(i / 7.0, '{16}')::vector AS v
	FROM different, generate_series(1, 1000) i WHERE id = 1;
CREATE TABLE signed_zeros AS SELECT ARRAY(
	SELECT CASE i >> axis & 1 WHEN 1 THEN '-0'::real ELSE '0' END FROM generate_series(0, 15) axis) AS v
	FROM generate_series(1, 1000) i;

-- A fifth of the distinct queries is held out, if that makes 50.
CREATE FUNCTION held_out(sample text, metric text = 'l2') RETURNS int
LANGUAGE plpgsql SET maintenance_work_mem = '2MB' AS $$
DECLARE
	result int;
BEGIN
	EXECUTE format('CREATE INDEX probe ON t USING ooddiskann (v vector_%s_ops)
		WITH (query_sample = %L, quantizer = pq, max_neighbors = 16, build_list_size = 16)', metric, sample);
	SELECT calibration_queries INTO result FROM ooddiskann_info('probe'::text::regclass);
	DROP INDEX probe;
	RETURN result;
END
$$;
SELECT sample, held_out(sample) FROM unnest('{different,one,thrice,flooded,signed_zeros}'::text[]) sample;
SELECT metric, held_out('scaled', metric) >= 150 AS distinct_queries FROM unnest('{l2,ip,cosine}'::text[]) metric;

CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 16, build_list_size = 16);
SELECT outcome($$tune('ix', 'one')$$);
SELECT count(*) > 0 AS tuned FROM ooddiskann_tune('ix', 'flooded');
SELECT calibration_queries FROM ooddiskann_info('ix');

-- Of more than are needed, the same are drawn whatever their order and repeats.
CREATE TABLE many AS SELECT * FROM points(1500, 16, 1);
CREATE VIEW uneven AS SELECT v FROM many, generate_series(1, CASE WHEN id <= 700 THEN 20 ELSE 1 END)
	ORDER BY id DESC;
SELECT ARRAY(SELECT round(recall::numeric, 4) FROM ooddiskann_tune('ix', 'many')) =
	ARRAY(SELECT round(recall::numeric, 4) FROM ooddiskann_tune('ix', 'uneven')) AS same_curve;
SELECT calibration_queries FROM ooddiskann_info('ix');

\i :root/test/lib/regress_teardown.sql
