# Skipping locked rows costs no row and no order, however poor the search.

setup
{
	SELECT setseed(0);
	CREATE TABLE t AS SELECT id, ARRAY(SELECT random() FROM generate_series(1, 32) WHERE id > 0)::vector(32) AS v
	FROM generate_series(1, 2000) id;
	CREATE INDEX ON t USING ooddiskann (v) WITH (max_neighbors = 4, build_list_size = 8, search_list_size = 1);
	CREATE TABLE partners AS SELECT id FROM t;
	ALTER TABLE partners ADD PRIMARY KEY (id);
	ANALYZE t, partners;

	CREATE FUNCTION faults(source text, OUT searched bool, OUT short int, OUT disordered int) LANGUAGE plpgsql AS $$
	DECLARE
		query text := format('SELECT ARRAY(SELECT v <-> $1 FROM %s ORDER BY 1 LIMIT 40 FOR UPDATE SKIP LOCKED)', source);
		target vector;
		result float8[];
		plan json;
	BEGIN
		short := 0;
		disordered := 0;
		FOR target IN SELECT v FROM t WHERE id <= 30 LOOP
			EXECUTE query INTO result USING target;
			short := short + (cardinality(result) <> 40)::int;
			disordered := disordered + (result <> ARRAY(SELECT unnest(result) ORDER BY 1))::int;
		END LOOP;
		EXECUTE 'EXPLAIN (FORMAT json) ' || query INTO plan USING target;
		searched := plan::text LIKE '%ooddiskann top-N%';
	END
	$$;
}

teardown { DROP TABLE t, partners; DROP FUNCTION faults; }

session one
setup { BEGIN; }
step lock_rows { SELECT count(*) FROM (SELECT FROM t WHERE id % 50 <> 0 FOR SHARE) locked; }
step lock_partners { SELECT count(*) FROM (SELECT FROM partners WHERE id % 50 <> 0 FOR SHARE) locked; }
teardown { COMMIT; }

session two
step alone { SELECT * FROM faults('t'); }
step joined { SELECT * FROM faults('t JOIN partners USING (id)'); }

permutation lock_rows alone joined
permutation lock_partners joined
