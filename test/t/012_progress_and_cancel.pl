# A build reports its progress; builds, VACUUM and scans can be cancelled.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use List::Util 'uniq';
use LiveTable 'wait_until';
use ProcessUsage;
use PsqlSession;

plan skip_all => 'needs /proc' unless -r "/proc/$$/stat";

# With mmap, shared segments are files that we can list.
my $node = search_server(
	'main', q{
	maintenance_work_mem = 1536kB
	dynamic_shared_memory_type = mmap});
my $session = PsqlSession->new($node);
my $watcher = PsqlSession->new($node);
my $pid = $session->pid;

$session->query(q{
	SELECT setseed(0);
	CREATE TABLE t AS SELECT id, random_vector(8)::vector(8) AS v FROM generate_series(1, 6000) id;
	CREATE TABLE sample AS SELECT random_vector(8, 1, 0.3) FROM generate_series(1, 400);
	CREATE TABLE large AS SELECT id, widen(random_vector(50), 200)::vector(200) AS v
	FROM generate_series(1, 8000) id;
	SET log_min_messages = debug2});

my $create = 'CREATE INDEX ix ON t USING ooddiskann (v) '
  . 'WITH (query_sample = sample, build_list_size = 8)';
my @phases = (
	'reading sample', 'reading rows', 'partitioning rows', 'building graph',
	'ordering nodes', 'merging graph', 'training quantizer', 'encoding and writing nodes',
	'stitching partitions', 'calibrating');

# The phases that the server has logged since this offset.
sub phases_since
{
	return slurp_file($node->logfile, $_[0]) =~ /DEBUG:  ooddiskann: (.*)/g;
}

sub progress
{
	return split /\|/, $watcher->query(
		'SELECT phase, tuples_done, tuples_total FROM pg_stat_progress_create_index');
}

# Cancels what the session is doing.  Returns what was wrong with its reaction:
# it must stop within a second of its own processor time.
sub interrupt
{
	kill 'INT', $pid or die $!;
	my $before = cpu_seconds($pid);
	my (undef, $messages) = $session->finish;
	my $spent = cpu_seconds($pid) - $before;

	return $messages =~ /canceling statement due to user request/ && $spent < 1
	  ? ''
	  : "after $spent s: $messages";
}

# The end of the build is logged like one more phase.  The sleep catches a late
# signal, and rolls the build back.
sub start_build
{
	my ($sql) = @_;

	$session->start(qq{$sql \\;
		DO 'BEGIN RAISE DEBUG ''ooddiskann: done''; END' \\; SELECT pg_sleep(600)});
	return;
}

# Logging a phase obeys a pending cancel, which says nothing of the code before
# it.  So an attempt counts only if the build stops in the phase that it was in.
# A phase can be over before the signal arrives; then a later one stands in.
sub cancel_build_from
{
	my ($phase) = @_;

	for (1 .. 30)
	{
		my $offset = -s $node->logfile;
		my @begun;

		start_build($create);
		wait_until($phase, sub { grep { $_ eq $phase } @begun = phases_since($offset) }, 0.0005);
		my $fault = interrupt();
		my @all = phases_since($offset);

		return $fault if $fault || (@all == @begun && $all[-1] ne 'done');
	}
	return 'the build never stopped within a phase';
}

sub leftovers
{
	my $data = $node->data_dir;

	return join ' ', glob("$data/base/pgsql_tmp/*"), glob("$data/pg_dynshmem/*"),
	  $watcher->query(q{
		SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'parallel worker';
		SELECT count(*) FROM pg_locks WHERE pid <> pg_backend_pid()});
}

# With workers, so that the segment the server keeps for a session exists.
my $offset = -s $node->logfile;
$session->query("BEGIN; ALTER TABLE t SET (parallel_workers = 2); $create; ROLLBACK");
is_deeply([ uniq phases_since($offset) ], \@phases, 'a build in partitions has every phase');
my $clean = leftovers();

for my $workers (0, 2)
{
	$session->query("ALTER TABLE $_ SET (parallel_workers = $workers)") for qw(t large);

	for my $phase (@phases)
	{
		is(cancel_build_from($phase), '', "cancel from \"$phase\" on, with $workers workers");
		wait_until('workers have gone', sub { leftovers() =~ / 0\n0$/ });
		is(leftovers(), $clean, 'it leaves no file or segment');
	}

	# These options make one phase take many seconds.
	my %slow = (
		'building graph' => 'build_list_size = 2048, max_neighbors = 256',
		'training quantizer' => 'build_list_size = 4, max_neighbors = 4, pq_chunks = 200');
	for my $phase (sort keys %slow)
	{
		my @counts;

		start_build(qq{SET LOCAL maintenance_work_mem = '64MB' \\;
			CREATE INDEX ON large USING ooddiskann (v) WITH ($slow{$phase})});
		wait_until(
			"\"$phase\" has advanced",
			sub {
				my ($current, $done, $total) = progress();

				@counts = uniq @counts, $done
				  if ($current // '') eq "building index: $phase" && $total == 8000;
				return @counts >= 3;
			});
		ok($counts[0] < $counts[1] && $counts[1] < $counts[2] && $counts[2] <= 8000,
			"\"$phase\" counts up: @counts");
		is(interrupt(), '', "cancel in the middle of it, with $workers workers");
	}
}

# Thousands of our own files among the build's make its last step a long one.
$session->query(q{
	CREATE FUNCTION gated(v vector) RETURNS vector IMMUTABLE LANGUAGE sql
	AS 'SELECT v FROM pg_advisory_xact_lock_shared(1)'});
$watcher->query('SELECT pg_advisory_lock(1)');
$session->start(q{
	CREATE INDEX ON t USING ooddiskann ((gated(v)::vector(8))) WHERE id < 10 \;
	SELECT pg_sleep(600)});
wait_until('the build waits', sub { $watcher->query('SELECT count(*) FROM pg_locks WHERE NOT granted') });
my ($directory) = glob $node->data_dir . '/base/pgsql_tmp/*';
my @files = map { "$directory/filler$_" } 1 .. 20000;
append_to_file($_, '') for @files;
$watcher->query('SELECT pg_advisory_unlock(1)');
wait_until('files are going', sub { grep { !-e } @files[ 0 .. 199 ] });
kill 'INT', $pid or die $!;
like(($session->finish)[1], qr/canceling statement/, 'cancel while the temporary files are removed');
is(leftovers(), $clean, 'it leaves no file or segment');

is($session->attempt("$create; SELECT ooddiskann_verify('ix')"), '', 'a retry succeeds');

# No node says how far it is from this query, so each row is rechecked, slowly.
$session->query(q{
	CREATE FUNCTION slowly(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS $$
	BEGIN
		PERFORM pg_sleep(1) WHERE current_setting('application_name') = 'slow';
		RETURN v;
	END$$;
	CREATE INDEX ON t USING ooddiskann ((slowly(v)::vector(8))) WITH (build_list_size = 4);
	SET work_mem = 64;
	SET enable_seqscan = off});
$session->start(q{SET LOCAL application_name = slow \;
	SELECT FROM t WHERE random() < 0 ORDER BY slowly(v)::vector(8) <-> widen('[1e18]', 8)});
wait_until('the scan has spilled its sort',
	sub { my @files = glob $node->data_dir . '/base/pgsql_tmp/*' });
is(interrupt(), '', 'cancel a scan whose filter matches nothing');
is(join(' ', glob $node->data_dir . '/base/pgsql_tmp/*'), '', 'it leaves no file');

$session->query('DELETE FROM t WHERE id % 20 = 0; SET vacuum_cost_delay = 20; SET vacuum_cost_limit = 1');
$session->start('VACUUM (PARALLEL 0) t');
wait_until(
	'VACUUM is in the index',
	sub {
		$watcher->query('SELECT phase FROM pg_stat_progress_vacuum') eq 'vacuuming indexes';
	});
is(interrupt(), '', 'cancel VACUUM');
is( $session->query(q{
		RESET ALL;
		VACUUM t;
		SELECT ooddiskann_verify('ix'), judge('t', 'v <-> $1', ARRAY(SELECT * FROM sample LIMIT 5), 10, 0.8)}),
	'|ok',
	'the next VACUUM finishes its work');
$_->quit for $session, $watcher;

done_testing();
