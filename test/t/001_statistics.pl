# What the server's statistics and EXPLAIN say about builds and scans.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use PsqlSession;

# PostgreSQL 18 updates a table's reltuples in a build only if autovacuum is on.
my $node = search_server(
	'main', q{
	autovacuum = on
	autovacuum_analyze_threshold = 1000000
	autovacuum_naptime = 1d
	autovacuum_vacuum_insert_threshold = -1
	min_parallel_table_scan_size = 0});
my $session = PsqlSession->new($node);

sub run { return $session->query($_[0]) }

sub tuples
{
	return run(qq{SELECT string_agg(reltuples::text, ' ' ORDER BY oid) FROM pg_class
		WHERE relname IN ('t', 'ix', 'partial', 'sparse')});
}

run(q{
	SELECT setseed(0);
	CREATE TABLE t AS SELECT id, random_vector(8)::vector(8) AS v,
		CASE WHEN id % 100 = 0 THEN random_vector(8) END::vector(8) AS rare
	FROM generate_series(1, 4000) id});

for my $workers (0, 2)
{
	run(qq{
		SET max_parallel_maintenance_workers = $workers;
		DROP INDEX IF EXISTS ix, partial, sparse;
		CREATE INDEX ix ON t USING ooddiskann (v)
			WITH (build_list_size = 16, search_list_size = 50, storage = float32);
		CREATE INDEX partial ON t USING ooddiskann (v vector_ip_ops) WHERE id % 100 = 0});
	is(tuples(), '4000 4000 40', "reltuples after a partial index, $workers workers");
	run('CREATE INDEX sparse ON t USING ooddiskann (rare)');
	is(tuples(), '4000 4000 40 4000', "reltuples counts NULLs, $workers workers");
}
run('DELETE FROM t WHERE id > 3900; VACUUM t');
is(tuples(), '3900 3900 39 3900', 'reltuples after VACUUM');

sub scan_counts
{
	run('SELECT pg_stat_force_next_flush()');
	return run(q{SELECT idx_scan, idx_tup_read, idx_tup_fetch FROM pg_stat_user_indexes
		WHERE indexrelname = 'ix'});
}

my $nearest = q{SELECT id FROM t ORDER BY v <-> '[0,0,0,0,0,0,0,0]' LIMIT 10};
is(run("SELECT uses_index(\$\$$nearest\$\$)"), 't', 'the plan uses the index');
is(scan_counts(), '0|0|0', 'building, VACUUM and planning count no scan');
run($nearest) for 1 .. 3;
is(scan_counts(), '3|30|30', 'each query counts one scan and its rows');
run(q{SELECT FROM (SELECT v FROM t LIMIT 5) a,
	LATERAL (SELECT id FROM t ORDER BY v <-> a.v LIMIT 2) n});
is(scan_counts(), '8|40|40', 'so does each rescan');

sub buffers
{
	my $plan = run("EXPLAIN (ANALYZE, BUFFERS, FORMAT YAML) $nearest");

	return map { $plan =~ /Shared $_ Blocks: (\d+)/ } qw(Hit Read);
}

$session->quit;
$node->restart;
$session = PsqlSession->new($node);
my (undef, $cold) = buffers();
my ($hits, $reads) = buffers();
my ($pages, $nodes) = split /\|/,
  run('SELECT pages, nodes_expanded FROM ooddiskann_last_scan()');
cmp_ok($pages, '>', 5, 'the scan visits several pages');
cmp_ok($cold, '>=', $pages, 'EXPLAIN counts them as read when they are not cached');
is($reads, 0, 'then reads none');
cmp_ok($hits, '>=', $pages, 'and counts them as hits');
cmp_ok($hits, '<=', $nodes + 40, 'with few beyond one a node');
$session->quit;

done_testing();
