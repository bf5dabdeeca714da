# Docker's default of 64 MB for /dev/shm, and the same when it is nearly used up.
use strict;
use warnings FATAL => 'all';
use PrivateMounts;
use LiveTable;
use Test::More;

mount_tmpfs('/dev/shm', '64m');

# Without the worker: it would load caches while their room is measured.
my $node = live_server(
	'main', q{
	ooddiskann.auto_maintain = off
	dynamic_shared_memory_type = posix
	maintenance_work_mem = 1GB
	max_parallel_maintenance_workers = 1});
my $main = PsqlSession->new($node);
my $cached = "SELECT cached_bytes > 0 FROM ooddiskann_info('ix')";

sub kilobytes_used
{
	my $blocks = 0;

	$blocks += (stat)[12] // 0 for glob '/dev/shm/*';
	return $blocks / 2;
}

$main->query(q{
	SELECT create_table('t'); SELECT add_rows('t', 1, 2000);
	ALTER TABLE t SET (parallel_workers = 1)});
like(
	$main->attempt(q{
		SET client_min_messages = debug1;
		SELECT create_index('ix', 't');
		RESET client_min_messages}),
	qr/with 1 parallel worker/,
	'a parallel build takes what it needs, not maintenance_work_mem');
my $answers = $main->query("SELECT answers('t')");
is($main->query($cached), 't', 'the codes are cached');

my $idle = PsqlSession->new($node);
$idle->query("SELECT answers('t')");
my $cache = $main->query("SELECT cached_bytes / 1024 FROM ooddiskann_info('ix')");
my $before = kilobytes_used();
$main->query("SET ooddiskann.cache_size = 0; SELECT answers('t'); RESET ALL");
cmp_ok($before - kilobytes_used(), '>', $cache * 0.75,
	'an idle backend keeps no evicted cache in memory');
$idle->quit;

fill_up('/dev/shm', 8192);
is($main->query("SELECT answers('t')"), $answers, 'without room, queries answer the same');
is($main->query($cached), 'f', 'from the code pages');
ok($node->log_contains(qr/could not get \d+ kB of shared memory for index "ix".*--shm-size/s),
	'and the log names the cause');

# A new backend has not been refused yet.
is( $node->safe_psql(
		'postgres', q{
		BEGIN;
		SAVEPOINT s;
		SELECT add_rows('t', 2001, 2100) \g /dev/null
		COMMIT;
		SELECT sound_rows('t')}),
	2100, 'a refusal does not disturb an insert');

my $messages = $main->attempt('REINDEX INDEX ix');
like($messages, qr/NOTICE:.*without parallel workers.*refused \d+ kB of shared memory/s,
	'a build says why it works alone');
unlike($messages, qr/ERROR|WARNING/, 'and succeeds');
is($main->query("SELECT sound_rows('t')"), 2100, 'with every row');

# An older snapshot holds the command still once it has built the index.
my $holder = PsqlSession->new($node);
$holder->query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
$main->start('CREATE INDEX CONCURRENTLY second ON t USING ooddiskann (v) '
	  . 'WITH (build_list_size = 8, quantizer = pq)');
my $waiting = 'SELECT pg_backend_pid() = ANY (pg_blocking_pids(' . $main->pid . '))';
wait_until('the build waits for the snapshot', sub { $holder->query($waiting) eq 't' });
my $progress = $node->safe_psql('postgres',
	'SELECT command, relid::regclass, index_relid::regclass FROM pg_stat_progress_create_index');
$holder->query('COMMIT');
$holder->quit;
like(($main->finish)[1], qr/refused \d+ kB of shared memory/, 'a concurrent build is refused too');
is($progress, 'CREATE INDEX CONCURRENTLY|t|second', 'and goes on reporting its progress');
$main->query('DROP INDEX second');

unlink '/dev/shm/ballast';
$node->safe_psql('postgres', "SELECT answers('t')");
is($main->query($cached), 't', 'the cache returns with the room');

# Wide codes outgrow their cache before the next training is due.  Each search is
# in a new backend, which asks for memory whatever others were told.
$main->query(q{
	CREATE TABLE wide AS
		SELECT id, point_at(id, 128)::vector(128) AS v FROM generate_series(1, 1100) id;
	CREATE INDEX wx ON wide USING ooddiskann (v)
		WITH (quantizer = pq, pq_chunks = 128, max_neighbors = 4, build_list_size = 4)});

sub cached_after_search
{
	return $node->safe_psql(
		'postgres', q{
		SET ooddiskann.search_list_size = 10;
		SELECT nearest('wide', point_at(0, 128)) \g /dev/null
		SELECT cached_bytes FROM ooddiskann_info('wx')});
}

my $outgrown = cached_after_search() or die 'the wide codes are not cached';
fill_up('/dev/shm', 8192);
$main->query('INSERT INTO wide SELECT id, point_at(id, 128) FROM generate_series(1101, 1800) id');
is(cached_after_search(), $outgrown, 'an outgrown cache stays while a larger one is refused');
unlink '/dev/shm/ballast';
cmp_ok(cached_after_search(), '>', $outgrown, 'and is replaced when there is room');

$main->quit;
done_testing();
