-- On the old server: a built index that has seen inserts and VACUUM, and an
-- empty one.
CREATE EXTENSION ooddiskann CASCADE;

CREATE FUNCTION random_vector() RETURNS vector LANGUAGE sql VOLATILE
RETURN (SELECT array_agg(random())::vector FROM generate_series(1, 16));

CREATE TABLE queries (embedding vector(16));
CREATE TABLE items (id int PRIMARY KEY, embedding vector(16));
CREATE TABLE empty_items (LIKE items);

SELECT setseed(0.5) \gset
INSERT INTO queries SELECT random_vector() FROM generate_series(1, 200);
INSERT INTO items SELECT i, random_vector() FROM generate_series(1, 5000) i;
CREATE INDEX ix ON items USING ooddiskann (embedding) WITH (query_sample = 'queries');
CREATE INDEX empty_ix ON empty_items USING ooddiskann (embedding);
INSERT INTO items SELECT i, random_vector() FROM generate_series(5001, 5500) i;
DELETE FROM items WHERE id % 10 = 0;
VACUUM items;

-- Fails unless the index is used, and finds 90% of the exact ten nearest.
CREATE PROCEDURE check_recall() LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
	nearest text := 'SELECT id FROM items ORDER BY embedding <-> %L LIMIT 10';
	query vector;
	plan jsonb;
	hits int;
	total int := 0;
BEGIN
	FOR query IN SELECT embedding FROM queries LIMIT 50 LOOP
		EXECUTE 'EXPLAIN (FORMAT JSON) ' || format(nearest, query) INTO plan;
		ASSERT plan @? '$.** ? (@."Index Name" == "ix")', 'the index is not used';
		EXECUTE format('SELECT count(*) FROM ((%s) INTERSECT
			(SELECT id FROM items ORDER BY (embedding <-> $1) + 0 LIMIT 10)) s',
			format(nearest, query)) INTO hits USING query;
		total := total + hits;
	END LOOP;
	ASSERT total >= 450, format('found only %s of 500 neighbours', total);
	RAISE NOTICE 'PostgreSQL % found % of 500 neighbours', current_setting('server_version'), total;
END
$$;
CALL check_recall();
