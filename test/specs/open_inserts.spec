# An insert that has not committed holds nobody up, even if it gave the index
# its first vector or trained it; and its rollback takes nothing from others.

setup
{
	CREATE TABLE t (id int, v vector(2)) WITH (autovacuum_enabled = off);
	CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 8, build_list_size = 16);
}

teardown { DROP TABLE t; }

session a
step a_first { BEGIN; INSERT INTO t VALUES (1, '[1,1]'); }
step a_train { BEGIN; INSERT INTO t SELECT i, ARRAY[i, i] FROM generate_series(1, 1100) i; }
step a_commit { COMMIT; }
step a_rollback { ROLLBACK; }

session b
setup { SET enable_seqscan = off; SET jit = off; }
step plan { EXPLAIN (COSTS off) SELECT id FROM t ORDER BY v <-> '[0,0]' LIMIT 3; }
step b_insert { INSERT INTO t VALUES (-1, '[1,1]'), (-2, '[0,1]'); }
step b_search { SELECT v FROM t ORDER BY v <-> '[0,0]' LIMIT 3; }
step vacuum { VACUUM (TRUNCATE off) t; }
step verify { SELECT ooddiskann_verify('ix'), rows, trained FROM ooddiskann_info('ix'); }

permutation plan a_first b_insert vacuum b_search a_commit b_search verify

# B's row is the duplicate of a vertex whose own row goes.
permutation a_first b_insert a_rollback vacuum b_search b_insert b_search verify
permutation a_train b_insert b_search a_rollback vacuum b_search verify
