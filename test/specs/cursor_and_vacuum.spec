# VACUUM frees nodes, and inserts reuse them, under a cursor that has their
# numbers in hand: in its queue, and as the next duplicate of the row last returned.

setup
{
	CREATE TABLE t (id int, v vector(2)) WITH (autovacuum_enabled = off);
	INSERT INTO t SELECT i, ARRAY[i, i % 7] FROM generate_series(1, 1100) i;
	CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 8, build_list_size = 16);
	INSERT INTO t SELECT -i, '[1,1]' FROM generate_series(1, 300) i;
	DELETE FROM t WHERE id % 3 <> 0;
	CREATE TABLE seen (id int);
	CREATE TABLE visible AS SELECT id FROM t;
	CREATE FUNCTION take(count int) RETURNS void LANGUAGE plpgsql AS $$
	DECLARE
		c refcursor := 'c';
		id int;
	BEGIN
		FOR i IN 1 .. count LOOP
			FETCH c INTO id;
			EXIT WHEN NOT FOUND;
			INSERT INTO seen VALUES (id);
		END LOOP;
	END $$;
}

teardown
{
	DROP TABLE t, seen, visible;
	DROP FUNCTION take;
}

session reader
setup
{
	SET enable_seqscan = off;
	SET jit = off;
	SET ooddiskann.scan_order = relaxed;
	SET ooddiskann.search_list_size = 10;
}
step plan { EXPLAIN (COSTS off) SELECT id FROM t ORDER BY v <-> '[1,1]'; }
step open { BEGIN; DECLARE c CURSOR FOR SELECT id FROM t ORDER BY v <-> '[1,1]'; }
step in_duplicates { SELECT take(2); }
step past_duplicates { SELECT take(103); }
step finish
{
	SELECT take(10000);
	COMMIT;
	SELECT (SELECT count(*) FROM seen) AS seen,
		(SELECT count(*) FROM (TABLE visible EXCEPT TABLE seen) missing) AS lost;
}

session writer
step vacuum { VACUUM (TRUNCATE off) t; }
step delete_all { DELETE FROM t; }
step add_duplicates { INSERT INTO t SELECT 5000, '[1,1]' FROM generate_series(1, 1000); }
step add_others { INSERT INTO t SELECT 5000, ARRAY[i / 100.0, 0] FROM generate_series(1, 1000) i; }
step verify { SELECT ooddiskann_verify('ix'), rows FROM ooddiskann_info('ix'); }

permutation plan open in_duplicates vacuum finish verify
permutation open in_duplicates vacuum add_duplicates finish verify
permutation open in_duplicates vacuum add_others finish verify
permutation open past_duplicates vacuum add_others finish verify
permutation open in_duplicates delete_all vacuum add_others finish verify
