# Codes that outgrow cache_size are cached in part, and the default follows the
# server's memory.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Test::More;

# Without the worker: answers are compared, so the index must not change.
my $node = live_server('main', "ooddiskann.auto_maintain = off\nshared_buffers = 64MB");
my $main = PsqlSession->new($node);

$main->query(q{
	CREATE TABLE t AS SELECT id, point_at(id, 64)::vector(64) AS v FROM generate_series(1, 24000) id;
	CREATE INDEX ix ON t USING ooddiskann (v)
		WITH (quantizer = pq, pq_chunks = 59, max_neighbors = 16, build_list_size = 16);
	CREATE TABLE q AS SELECT id, point_at(-id, 64) AS v FROM generate_series(1, 40) id;
	SELECT create_table('small'); SELECT add_rows('small', 1, 1100), create_index('small_ix', 'small');
	SET enable_seqscan = off;
	SET ooddiskann.search_list_size = 10});

my $search = q{
	SELECT md5(string_agg(n.id::text, ' '))
	FROM q, LATERAL (SELECT id FROM t ORDER BY t.v <-> q.v LIMIT 10) n};

sub figure
{
	my ($column, $index) = @_;

	return $main->query(
		"SELECT $column FROM ooddiskann_stat_indexes WHERE indexrelname = '${\($index // 'ix')}'");
}

# The answers, and the buffers that they take once the cache is loaded.
sub search_within
{
	my ($kilobytes) = @_;
	my $answers = $main->query("SET ooddiskann.cache_size = $kilobytes; $search");
	my ($buffers) = $main->query("EXPLAIN (ANALYZE, BUFFERS) $search") =~ /Index Scan using ix.*?shared hit=(\d+)/s
	  or die 'the index is not used';

	return ($answers, $buffers);
}

my ($expected, $uncached) = search_within(0);
my (undef, $cached) = search_within(100000);
my $whole = $main->query("SELECT cached_bytes / 1024 FROM ooddiskann_info('ix')");
is(figure('cached_share'), 1, "with room, the codes take $whole kB");

search_within(0);
for my $part (0.2, 0.6)
{
	my $limit = int($whole * $part);
	my ($answers, $buffers) = search_within($limit);
	my $share = figure('cached_share');

	is($answers, $expected, "the answers are the same with room for $part");
	ok($share > 0.6 * $part && $share < 1, "a share of $share is cached");
	cmp_ok($buffers - $cached, '<', (1.15 - $share) * ($uncached - $cached), 'which saves as many reads');
	cmp_ok($main->query('SELECT used_bytes / 1024 FROM ooddiskann_stat_server'), '<=', $limit, 'within cache_size');
	cmp_ok(figure('kept_queries'), '>=', 40, 'and room is left for its queries');
}

my $before = figure('shared_bytes');
$main->query("SELECT answers('small'); $search; $search");
is(figure('cached_share', 'small_ix'), 1, 'a small index is cached beside it');
is(figure('shared_bytes'), $before, 'and the partial cache stays as it is');

# Rows in and past the cached part change, and then all codes are replaced.
for my $change (
	"DELETE FROM t WHERE id % 50 = 0; VACUUM t;
	INSERT INTO t SELECT -id, point_at(-id % 40, 64) + point_at(id, 64) * point_at(0, 64) FROM generate_series(1, 900) id",
	"SELECT maintain('t')")
{
	$main->query("$search; $change");
	my ($partial) = search_within(int($whole * 0.6));
	cmp_ok(figure('cached_share'), '>', 0.3, 'the cache is still partial');
	is($partial, (search_within(0))[0], 'and as current as the pages');
	search_within(int($whole * 0.6));
}

search_within(100000);
is(figure('cached_share'), 1, 'all is cached again when there is room');
$main->quit;

my %defaults = ('1MB' => '32MB', '128MB' => '256MB', '768MB' => '1GB', '2GB' => '2GB');
for my $buffers (sort keys %defaults)
{
	$node->append_conf('postgresql.conf', "shared_buffers = $buffers");
	$node->restart;
	is($node->safe_psql('postgres', "LOAD 'ooddiskann'; SHOW ooddiskann.cache_size"),
		$defaults{$buffers}, "the default with $buffers of shared_buffers");
}

done_testing();
