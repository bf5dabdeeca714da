\set ECHO none
-- Starts a regress file in a schema of its own, named by :schema, with seeded
-- random numbers and the functions that the files share.
CREATE SCHEMA :"schema";
SET search_path = :"schema", public;
\ir exact_search.sql
\ir plans.sql

-- Uniform in a unit cube whose lowest corner is (shift, shift, ...).
CREATE FUNCTION points(count int, dims int, shift float8 DEFAULT 0)
RETURNS TABLE (id int, v vector) LANGUAGE sql AS $$
	SELECT i, ARRAY(SELECT random() + shift FROM generate_series(1, dims) WHERE i > 0)::vector
	FROM generate_series(1, count) i
$$;

-- 'ok', or the error of one of our functions, which is called without its prefix.
CREATE FUNCTION outcome(call text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE 'SELECT ooddiskann_' || call;
	RETURN 'ok';
EXCEPTION WHEN OTHERS THEN
	RETURN SQLSTATE || ' ' || SQLERRM;
END
$$;
\set ECHO all
