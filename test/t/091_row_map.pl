# The map from heap TIDs to nodes: it spares the table, follows every change,
# and is only a cache.
use strict;
use warnings FATAL => 'all';
use Test::More;

use ExactSearch;
use Servers;

my $primary = search_server('main', "wal_level = replica\nmax_wal_senders = 4");

$primary->safe_psql(
	'postgres', q{
	SELECT setseed(0);
	CREATE TABLE t (id int, tag int, note int, v vector(16)) WITH (fillfactor = 70);
	INSERT INTO t SELECT i, i % 20, 0, random_vector(16) FROM generate_series(1, 8000) i;
	CREATE INDEX ix ON t USING ooddiskann (v) WITH (max_neighbors = 16, build_list_size = 32);
	CREATE INDEX ON t (tag);
	CREATE TABLE queries AS SELECT i, random_vector(16) AS q FROM generate_series(1, 20) i;
	ANALYZE;

	CREATE VIEW answers AS SELECT string_agg(
		by_index('SELECT id FROM t WHERE tag = 1 ORDER BY v <-> $1 LIMIT 10', q)::text, '' ORDER BY i) FROM queries;
	CREATE VIEW verdict AS SELECT judge('t WHERE tag = 1', 'v <-> $1', array_agg(q), 10, 0.99) FROM queries});

my $standby = start_standby($primary);

sub cached_bytes
{
	return $primary->safe_psql('postgres', "SELECT cached_bytes FROM ooddiskann_info('ix')");
}

# The rows of one search that were scored by their codes, and fetched.
sub work
{
	my ($node, $setup) = @_;
	my $plan = $node->safe_psql(
		'postgres', ($setup // '') . q{;
		EXPLAIN (ANALYZE, TIMING off) SELECT id FROM t WHERE tag = 1 ORDER BY v <-> widen('[0]', 16) LIMIT 10});

	like($plan, qr/Strategy: bitmap/, 'the bitmap lists the rows');
	return ($plan =~ /Codes Scored: (\d+)/, $plan =~ /ooddiskann scan.*actual rows=(\d+)/);
}

my $uncached = $primary->safe_psql('postgres', 'SET ooddiskann.cache_size = 0; TABLE answers');

is(cached_bytes(), 0, 'nothing is cached without room');
$primary->safe_psql('postgres', q{SELECT id FROM t ORDER BY v <-> widen('[0]', 16) LIMIT 1});

my $codes = cached_bytes();
my $tight = sprintf 'SET ooddiskann.cache_size = %d;', $codes / 1024 + 16;

cmp_ok($codes, '>', 0, 'an unfiltered search loads the codes');
is($primary->safe_psql('postgres', "$tight TABLE answers"), $uncached, 'the same answers with the codes alone');
is(cached_bytes(), $codes, 'the map counts towards cache_size');
is($primary->safe_psql('postgres', 'TABLE answers'), $uncached, 'the same answers with the map');
cmp_ok(cached_bytes() - $codes, '>', 8000 * 8, 'which takes some bytes a row');

my ($scored, $fetched) = work($primary);

is($scored, 400, 'every passing row is scored');
cmp_ok($fetched, '<', 25, 'few are fetched');
is((work($standby))[0], 400, 'on a standby too');

($scored, $fetched) = work($primary, "SET work_mem = '64kB'; CREATE TEMP TABLE t AS TABLE t;
	CREATE INDEX ON t USING ooddiskann (v) WITH (max_neighbors = 8, build_list_size = 16);
	CREATE INDEX ON t (tag); ANALYZE t");
is("$scored $fetched", '0 400', 'with no room for any map, every row is measured');

$primary->safe_psql('postgres',
	'SELECT setseed(1); INSERT INTO t SELECT i, 1, 0, random_vector(16) FROM generate_series(8001, 8100) i');
$primary->wait_for_catchup($standby);
is((work($_))[0], 500, 'new rows join the map of ' . $_->name) for $primary, $standby;

# No insert tells the index that a row without a vector has taken over a slot.
$primary->safe_psql(
	'postgres', q{
	DELETE FROM t WHERE id % 3 = 0;
	VACUUM (INDEX_CLEANUP on) t;
	INSERT INTO t SELECT -i, 1, 0, NULL FROM generate_series(1, 30) i});
$primary->wait_for_catchup($standby);

my $vectors = $primary->safe_psql('postgres', 'SELECT count(v) FROM t WHERE tag = 1');

for my $node ($primary, $standby)
{
	is((work($node))[0], $vectors, 'removed rows leave the map of ' . $node->name);
	is($node->safe_psql('postgres', 'TABLE verdict'), 'ok', 'and the answers are right');
}

is( $primary->safe_psql(
		'postgres', q{
		SET ooddiskann.capture_rate = 1;
		SELECT FROM answers WHERE string_agg = '';
		SELECT captured_queries, (ooddiskann_last_scan()).nodes_scored FROM ooddiskann_info('ix')}),
	"20|$vectors",
	'filtered queries are captured and counted');

done_testing();
