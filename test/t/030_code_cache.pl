# The shared cache of codes is never stale, and never outlives its index.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Test::More;

# Each segment is then a file in the data directory.
# Without the worker: it would map and load caches of its own.
my $node = live_server('main', "dynamic_shared_memory_type = mmap\nooddiskann.auto_maintain = off");
my $segments = $node->data_dir . '/pg_dynshmem';
my $main = PsqlSession->new($node);
my $other = PsqlSession->new($node);

sub segments { return scalar(() = glob "$segments/*") }
sub cached { return $main->query("SELECT cached_bytes FROM ooddiskann_info('$_[0]')") }

# Mappings are dropped when a transaction ends.
sub segments_at_rest
{
	$_->query('SELECT') for $main, $other;
	return segments();
}

# Through the cache as it stands, and then without one.
sub is_current
{
	my $with = $other->query("SELECT answers('t')");
	my $was_cached = cached('ix') > 0;
	my $without = $main->query(q{
		SET ooddiskann.cache_size = 0;
		SELECT answers('t'), (ooddiskann_info('ix')).cached_bytes;
		RESET ooddiskann.cache_size});

	is("$was_cached|$with|0", "1|$without", "the cache changes no answer $_[0]");
	$other->query("SELECT answers('t')");
	return;
}

my $fill = "SELECT add_rows('t', 1, 1100), create_index('ix', 't', 'quantizer = pq')";
$main->query("SELECT create_table('t'); $fill");

# The list of indexes is one more, from the first search on.
my $empty = segments_at_rest() + 1;

is(cached('ix'), 0, 'a build caches nothing');
is_current('after a build');
is(segments_at_rest(), $empty + 1, 'the cache is one segment');

$main->query("DELETE FROM t WHERE id % 2 = 0; VACUUM t; SELECT add_rows('t', 2001, 2550)");
is_current('after slots are reused');
$main->query("SELECT add_rows('t', 3001, 6400)");
is_current('after growth');
$main->query("SELECT maintain('t')");
is_current('after a training');

for my $change (
	'DELETE FROM t WHERE id > 3100; REINDEX INDEX ix',
	'REINDEX INDEX CONCURRENTLY ix',
	'VACUUM FULL t',
	"TRUNCATE t; SELECT add_rows('t', 7001, 8100)",
	"BEGIN; REINDEX INDEX ix; SELECT answers('t'); ROLLBACK",
	"BEGIN; SAVEPOINT s; REINDEX INDEX ix; SELECT answers('t'); ROLLBACK TO s; COMMIT",
	"BEGIN; DROP INDEX ix; ROLLBACK",
	"BEGIN; TRUNCATE t; SELECT add_rows('t', 9001, 10100), answers('t');"
	. " TRUNCATE t; SELECT add_rows('t', 1, 1100); COMMIT")
{
	$main->query($change);

	# Counted first: loading a cache would sweep up what the transaction left.
	cmp_ok(segments_at_rest(), '<=', $empty + 1, 'a transaction leaves no segment of a dropped file');
	is_current("after $change");
	is(segments_at_rest(), $empty + 1, 'and one segment is in use');
}

for my $drop ('DROP INDEX ix', 'DROP INDEX CONCURRENTLY ix')
{
	$other->query("SELECT answers('t')");
	$node->safe_psql('postgres', $drop);
	is(segments_at_rest(), $empty, "$drop frees the cache, also from a new session");
	$main->query("SELECT create_index('ix', 't', 'quantizer = pq')");
}

# Without the library, a session cannot know; the next one to load it sweeps up.
for my $loaded (1, 0)
{
	$_->quit for $main, $other;
	$node->safe_psql('template1', 'CREATE DATABASE doomed TEMPLATE postgres');
	($main, $other) = map { PsqlSession->new($node) } 1, 2;
	$node->safe_psql('doomed', "SELECT answers('t')");
	is(segments(), $empty + 1, 'another database has a cache');
	if ($loaded)
	{
		$main->query("LOAD 'ooddiskann'; ALTER DATABASE doomed IS_TEMPLATE true");
		like($main->attempt('DROP DATABASE doomed'), qr/cannot drop a template/, 'the server refuses to drop it');
		is(segments_at_rest(), $empty + 1, 'and the cache stays');
		$main->query('ALTER DATABASE doomed IS_TEMPLATE false');
	}
	$main->query('DROP DATABASE doomed');
	$main->query("SELECT answers('t')") unless $loaded;
	is(segments_at_rest() - (cached('ix') > 0),
		$empty, 'DROP DATABASE frees it ' . ($loaded ? 'at once' : 'by the next search'));
}

# Wide codes fill many pages, and a huge page, with few rows.
$main->query(q{
	CREATE TABLE wide AS
		SELECT id, point_at(id, 256)::vector(256) AS v FROM generate_series(1, 8400) id;
	CREATE INDEX wx ON wide USING ooddiskann (v) WITH (quantizer = pq,
		pq_chunks = 256, storage = int8, max_neighbors = 4, build_list_size = 4)});
my $search = "SET ooddiskann.search_list_size = 10; SELECT nearest('wide', point_at(0, 256))";
my $evict = "SET ooddiskann.cache_size = 0; $search; RESET ALL";
my $expected = $main->query($evict);

sub pages_read_by_new_backend
{
	my $plan = $node->safe_psql(
		'postgres', q{
		SET ooddiskann.search_list_size = 10;
		SET enable_seqscan = off;
		EXPLAIN (ANALYZE, BUFFERS) SELECT id FROM wide ORDER BY v <-> point_at(0, 256) LIMIT 10});
	my ($hit, $read) = $plan =~ /Index Scan using wx.*?shared hit=(\d+)(?: read=(\d+))?/s
	  or die $plan;
	return $hit + ($read // 0);
}

my $code_pages = int(8400 * 258 / 8192);
cmp_ok(pages_read_by_new_backend(), '>', $code_pages, 'the first backend reads the codes');
cmp_ok(pages_read_by_new_backend(), '<', $code_pages / 2, 'the second attaches to them');

sub mappings { return scalar(() = slurp_file('/proc/' . $main->pid . '/maps') =~ /pg_dynshmem/g) }

my $mapped = mappings();
$main->query($search);
cmp_ok(mappings(), '>', $mapped, 'a search maps the cache');
$main->query("$evict; $search; $evict; SELECT");
is(mappings(), $mapped, 'and no view of it outlasts its eviction');
is($node->safe_psql('postgres', $search), $expected, 'an aligned view holds the same codes');

my $limit = int(cached('wx') / 1024) + 8;
$main->query("SET ooddiskann.cache_size = $limit; SELECT answers('t')");
cmp_ok(cached('wx') + cached('ix'), '<=', $limit * 1024, 'two indexes share cache_size');
wait_until('an idle cache gives way',
	sub { $main->query("SELECT answers('t')"); cached('ix') > 0 });
is(cached('wx'), 0, 'the idle one is evicted for the busy one');
is($main->query("SET ooddiskann.cache_size = 512; $search; RESET ALL"),
	$expected, 'an index larger than cache_size answers the same');
cmp_ok(cached('wx'), '<=', 512 * 1024, 'with only a part cached');
is($main->query("$evict; SET ooddiskann.cache_size = 100; $search; RESET ALL"),
	"$expected\n$expected", 'and one whose quantizer is larger than that');
cmp_ok(cached('wx'), '>', 0, 'which still has a cache');

# Few rows of many dimensions: their codes are smaller than their quantizer.
$main->query(qq{$evict;
	CREATE TABLE few AS SELECT id, point_at(id, 512)::vector(512) AS v FROM generate_series(1, 1100) id;
	CREATE INDEX fx ON few USING ooddiskann (v) WITH (quantizer = pq, pq_chunks = 16);
	SET ooddiskann.cache_size = 200; SELECT nearest('few', point_at(0, 512)); RESET ALL});
cmp_ok(cached('fx'), '>', 0, 'all codes can be cached without their quantizer');
$main->query("SELECT nearest('few', point_at(0, 512))");
cmp_ok(cached('fx'), '>', 256 * 1024, 'which joins them once there is room');
$main->query('DROP TABLE few');

# Buffers are so few that those of codes keep being taken for other pages.
$_->quit for $main, $other;
$node->append_conf('postgresql.conf', 'shared_buffers = 1MB');
$node->restart;
($main, $other) = map { PsqlSession->new($node) } 1, 2;
my $searches = q{
	SET ooddiskann.search_list_size = 10;
	SELECT md5(string_agg(nearest('wide', point_at(n / 5, 256))::text || ooddiskann_last_scan()::text, ''))
	FROM generate_series(1, 100) n};
is( $main->query("SET ooddiskann.cache_size = 512; $searches"),
	$main->query("RESET ALL; $searches; RESET ALL"),
	'codes are read only from buffers that still hold them');

# A victim evicts and loads the cache in a loop, so that is where a signal lands.
my $reload = q{
	SET ooddiskann.search_list_size = 10;
	SET enable_seqscan = off;
	DO $$ DECLARE q vector := point_at(0, 256); BEGIN LOOP
		SET ooddiskann.cache_size = 0;
		PERFORM id FROM t ORDER BY v <-> (SELECT v FROM t LIMIT 1) LIMIT 1;
		RESET ooddiskann.cache_size;
		PERFORM id FROM wide ORDER BY v <-> q LIMIT 1;
		PERFORM nextval('loads');
		COMMIT;
	END LOOP; END $$};
$main->query('CREATE SEQUENCE loads');
for my $signal (('cancel', 'terminate') x 4, 'kill')
{
	my $victim = PsqlSession->new($node);
	my $pid = $victim->pid;
	my $loads = $main->query("SELECT nextval('loads')");

	$victim->start($reload);
	wait_until('the victim has begun',
		sub { $main->query('SELECT last_value FROM loads') > $loads });
	if ($signal eq 'kill')
	{
		kill_backend($node, $pid);
		$_->quit for $main, $other;
		($main, $other) = map { PsqlSession->new($node) } 1, 2;
	}
	else
	{
		$main->query("SELECT pg_${signal}_backend($pid)");
	}
	$victim->finish;
	$victim->quit;
	wait_until('the victim has gone',
		sub { !$main->query("SELECT count(*) FROM pg_stat_activity WHERE pid = $pid") });
	is($main->query($search), $expected, "answers are the same after a $signal while loading");
	$main->query($evict);
	cmp_ok(segments_at_rest(), '<=', $empty, 'and nothing is left over');
}

my $querying = PsqlSession->new($node);
$querying->query("SET ooddiskann.io_method = libaio; $search; SELECT answers('t')");
is(scalar(() = glob '/proc/' . $querying->pid . '/task/*'), 1, 'a querying backend has one thread');
$querying->query('REINDEX INDEX ix');
is(scalar(() = glob '/proc/' . $querying->pid . '/task/*'), 1, 'and so has one that has trained');

$_->quit for $main, $other, $querying;

# Few backends make our share of the server's segments about 50.
$node->append_conf(
	'postgresql.conf', q{
	autovacuum_max_workers = 1
	max_connections = 6
	max_wal_senders = 0
	max_worker_processes = 0});
$node->append_conf('postgresql.conf', 'autovacuum_worker_slots = 1')
  if $node->pg_version >= 18;
$node->restart;
($main, $other) = map { PsqlSession->new($node) } 1, 2;

# Each cursor keeps the segment of a cache that has been evicted.
$other->query(
	join ';', 'BEGIN',
	'SET LOCAL enable_seqscan = off',
	map {
		("DECLARE c$_ CURSOR FOR SELECT id FROM t ORDER BY v <-> point_at(0) LIMIT 10",
			"MOVE c$_", 'SET LOCAL ooddiskann.cache_size = 0',
			"SELECT nearest('t', point_at(0))", 'SET LOCAL ooddiskann.cache_size TO DEFAULT')
	} 1 .. 64);
$main->query("SELECT answers('t')");
is(cached('ix'), 0, 'the segments of evicted caches count towards our share');
$other->query('COMMIT');
$main->query("SELECT answers('t')");
cmp_ok(cached('ix'), '>', 0, 'until they are freed');

$_->quit for $main, $other;

SKIP:
{
	skip 'the lock table no longer grows', 4 if $node->pg_version->major >= 19;

	my $answers = $node->safe_psql('postgres', "SELECT answers('t')");

	# The lock table grows into the main segment's spare room, and keeps it.
	# pgvector cannot load without a few bytes of its own there.
	$node->restart;
	$node->safe_psql('postgres', "LOAD 'vector'");
	$node->psql('postgres', 'SELECT count(pg_advisory_xact_lock(i)) FROM generate_series(1, 100000) i');
	for my $backend ('first', 'second')
	{
		my (undef, $rows, $messages) = $node->psql('postgres',
			"SELECT answers('t'); SELECT cached_bytes FROM ooddiskann_info('ix')");

		is("$rows$messages", "$answers\n0",
			"with no room for the registry, the $backend backend answers without a cache");
	}
	is(scalar(() = slurp_file($node->logfile) =~ /no shared memory in which to list its caches/g),
		2, 'and each says so once in the log');
	is( $node->safe_psql(
			'postgres', q{
			SELECT add_rows('t', 20001, 20010) \g /dev/null
			REINDEX INDEX ix;
			SELECT sound_rows('t');
			DROP INDEX ix}),
		1110, 'the index can still be written, rebuilt and dropped');
}

done_testing();
