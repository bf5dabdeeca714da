# Row locks and serializable transactions mean under a top-N plan what they
# mean under a sort.  Row i lies at distance i from the query.

setup
{
	CREATE TABLE t (id int PRIMARY KEY, tag int, state text DEFAULT 'free', v vector(2))
		WITH (autovacuum_enabled = off);
	INSERT INTO t (id, tag, v) SELECT i, i % 50, ARRAY[i, 0] FROM generate_series(1, 3000) i;
	CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 8, build_list_size = 16);
	CREATE INDEX ON t (tag);
	CREATE TABLE tags AS SELECT tag, tag = 1 AS open FROM generate_series(0, 49) tag;
	ANALYZE t, tags;
}

teardown { DROP TABLE t, tags; }

session one
step begin1 { BEGIN; }
step serial1 { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step lock_most { SELECT count(*) FROM (SELECT FROM t WHERE tag = 1 AND id < 2850 FOR UPDATE) locked; }
step take { UPDATE t SET state = 'taken' WHERE id = 1; UPDATE t SET state = 'free' WHERE id = 51; }
step read1 { SELECT id FROM t WHERE tag = 1 ORDER BY v <-> '[0,0]' LIMIT 1; }
step move1 { UPDATE t SET v = '[0,0]' WHERE id = 2502; }
step commit1 { COMMIT; }

session two
step plan
{
	EXPLAIN (COSTS off) SELECT id FROM t ORDER BY v <-> '[0,0]' LIMIT 2 FOR UPDATE;
}
step skip { SELECT id FROM t WHERE tag = 1 ORDER BY v <-> '[0,0]' LIMIT 5 FOR UPDATE SKIP LOCKED; }
step wait { SELECT id FROM t WHERE tag = 1 AND state = 'free' ORDER BY v <-> '[0,0]' LIMIT 2 FOR UPDATE; }
step wait_joined
{
	SELECT id FROM t JOIN tags USING (tag) WHERE open AND state = 'free' ORDER BY v <-> '[0,0]' LIMIT 2 FOR UPDATE OF t;
}
step serial2 { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step read2 { SELECT id FROM t WHERE tag = 2 ORDER BY v <-> '[0,0]' LIMIT 1; }
step move2 { UPDATE t SET v = '[0,0]' WHERE id = 2501; }
step commit2 { COMMIT; }

permutation plan begin1 lock_most skip commit1
permutation begin1 take wait commit1
permutation begin1 take wait_joined commit1

# Each moves a row that the other's search ruled out without fetching it.
permutation serial1 serial2 read1 read2 move1 move2 commit1 commit2
