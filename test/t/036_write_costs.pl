# What a row costs in WAL and buffers, and what the graph that it joins is worth.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Test::More;

# Without the worker: it would do the linking whose cost is measured.
my $node = live_server('main', "ooddiskann.auto_maintain = off\nfull_page_writes = off\nshared_buffers = 64MB");
my $main = PsqlSession->new($node);

# A statement's WAL bytes and buffers, for each of 1,000 rows.
sub cost_of
{
	my $plan = $main->query("EXPLAIN (ANALYZE, BUFFERS, WAL, FORMAT yaml) $_[0]");
	my @counts = map { ($plan =~ /$_: (\d+)/)[0] / 1000 } 'WAL Bytes', 'Shared Hit Blocks';

	note "$_[0]: @counts";
	return @counts;
}

# Like embeddings, these rows spread along fewer axes than they have.
$main->query(q{
	CREATE TABLE source AS SELECT i AS id,
			ARRAY(SELECT noise(i, axis % 16) FROM generate_series(1, 192) axis)::vector(192) AS v
		FROM generate_series(1, 6000) i;
	CREATE TABLE t AS SELECT * FROM source WHERE id <= 5000;
	CREATE TABLE rival AS TABLE t;
	CREATE TABLE bare AS TABLE t;
	CREATE INDEX ix ON t USING ooddiskann (v);
	CREATE INDEX ON rival USING hnsw (v vector_l2_ops);
	SELECT ooddiskann_prewarm('ix')});

my $new_rows = 'SELECT * FROM source WHERE id > 5000';
my $link = "SELECT * FROM ooddiskann_maintain('ix')";
my ($heap_wal, $heap_buffers) = cost_of("INSERT INTO bare $new_rows");
my ($rival_wal, $rival_buffers) = cost_of("INSERT INTO rival $new_rows");
my ($store_wal, $store_buffers) = cost_of("INSERT INTO t $new_rows");
my ($link_wal, $link_buffers) = cost_of($link);

is($main->query("SELECT unlinked_rows FROM ooddiskann_info('ix')"), 0, 'the rows are linked');
cmp_ok($store_buffers - $heap_buffers, '<', 6, 'an insert touches a few pages');
cmp_ok($store_wal - $heap_wal, '<', 750, 'and logs little but its node and code');
cmp_ok($store_wal + $link_wal, '<', $rival_wal, 'with its linking, it logs less than HNSW');
cmp_ok($link_buffers, '<', $rival_buffers / 3, 'and reads a fraction of the pages');

$main->query('INSERT INTO t SELECT -i, array_fill(0.25, ARRAY[192])::vector FROM generate_series(1, 1000) i');
my ($duplicate_wal, $duplicate_buffers) = cost_of($link);
cmp_ok($duplicate_wal, '<', 250, 'copies of one new vector get no edges');
cmp_ok($duplicate_buffers, '<', 40, 'and need next to no search');
is($main->query("SELECT ooddiskann_verify('ix') \\g /dev/null\nSELECT reachable('t', point_at(0, 192))"),
	7000, 'every row is found');

# Nodes this small are soon full, so most edges back replace others.
$main->query(q{
	CREATE TABLE queries AS SELECT point_at(-i) AS v FROM generate_series(1, 200) i;
	SELECT create_table('grown');
	SELECT add_rows('grown', 1, 1200), create_index('grown_ix', 'grown', 'learn = off');
	SELECT add_rows('grown', 1201, 6000);
	SELECT ooddiskann_maintain('grown_ix')});
my $recall = "SELECT recall_at(30, 'grown_ix', 'queries')";
my $grown = $main->query($recall);
my $rebuilt = $main->query("REINDEX INDEX grown_ix; $recall");
note "recall: $grown grown, $rebuilt rebuilt";
cmp_ok($grown, '>', 92, 'an index grown fivefold has a good graph');
cmp_ok($grown, '>', $rebuilt - 3, 'nearly as good as a rebuilt one');

$main->query(q{
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 300) i;
	SELECT create_table('cut');
	SELECT add_rows('cut', 1, 3000), create_index('cut_ix', 'cut', 'query_sample = sample');
	DELETE FROM cut WHERE id IN (SELECT id FROM cut ORDER BY (v <-> query_at(1)) + 0 LIMIT 1000);
	VACUUM cut});
my $cut = "SELECT measured_recall > 0.93 FROM ooddiskann_info('cut_ix')";
is($main->query($cut), '', 'a deleted region leaves the recall unknown');
is($main->query("SELECT ooddiskann_maintain('cut_ix') \\g /dev/null\n$cut"), 't', 'until an audit');
is($main->query("SELECT ooddiskann_maintain('cut_ix')"), '', 'which is done once');

$main->quit;
done_testing();
