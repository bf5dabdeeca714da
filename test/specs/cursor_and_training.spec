# A training replaces the quantizer and every code under an open cursor, which
# reads the codes from shared memory or from their pages.

setup
{
	CREATE TABLE t (id int, v vector(2)) WITH (autovacuum_enabled = off);
	INSERT INTO t SELECT i, ARRAY[i, 0] FROM generate_series(1, 1024) i;
	CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 8, build_list_size = 16);
}

teardown { DROP TABLE t; }

session reader
setup
{
	RESET ooddiskann.cache_size;
	SET enable_seqscan = off;
	SET jit = off;
	SET ooddiskann.scan_order = relaxed;
	SET ooddiskann.search_list_size = 20;
}
step uncached { SET ooddiskann.cache_size = 0; }
step plan { EXPLAIN (COSTS off) SELECT id FROM t ORDER BY v <-> '[0,0]'; }
step open
{
	BEGIN;
	DECLARE c CURSOR FOR SELECT count(*) OVER w AS rows, sum(id) OVER w
		FROM (SELECT id FROM t ORDER BY v <-> '[0,0]') found
		WINDOW w AS (ROWS UNBOUNDED PRECEDING);
	FETCH 1 FROM c;
}
step finish { MOVE 1022 IN c; FETCH ALL FROM c; COMMIT; }

session writer
step train { INSERT INTO t SELECT -i, ARRAY[i % 64, i / 64 + 1] FROM generate_series(1, 3100) i; }
step verify { SELECT ooddiskann_verify('ix'), rows FROM ooddiskann_info('ix'); }

permutation plan open train finish verify
permutation uncached open train finish verify
