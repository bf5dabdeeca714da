# What stays bounded when nobody maintains an index, or caches it, or waits for
# old snapshots.
use strict;
use warnings FATAL => 'all';
use List::Util 'max';
use LiveTable;
use Test::More;

# Without the worker: these bounds are those of an index that nobody maintains.
my $node = live_server('main', 'ooddiskann.auto_maintain = off');
my $main = PsqlSession->new($node);
my $other = PsqlSession->new($node);

# Even at this threshold a snapshot lasts five seconds, so it is taken first.
my $old_scan = "SELECT nearest('old', point_at(0), 1100)";
my ($impatient, $reader);
if ($node->pg_version < 17)
{
	$impatient = live_server('impatient', 'old_snapshot_threshold = 0');
	$reader = PsqlSession->new($impatient);
	$reader->query(qq{
		\\set VERBOSITY verbose
		SELECT create_table('old'); SELECT add_rows('old', 1, 1100), create_index('ox', 'old');
		SELECT add_rows('old', 1101, 1200);
		VACUUM old;
		BEGIN ISOLATION LEVEL REPEATABLE READ;
		$old_scan});
}

sub info { return $main->query("SELECT $_[0] FROM ooddiskann_info('ix')") }

sub buffers_of
{
	my $plan = $main->query("EXPLAIN (ANALYZE, BUFFERS) $_[0]");
	my ($hit, $read) = $plan =~ /shared hit=(\d+)(?: read=(\d+))?/ or die $plan;

	return $hit + ($read // 0);
}

$main->query("SELECT create_table('t', 'UNLOGGED'); SELECT create_index('ix', 't')");
my @backlogs = map { $main->query("SELECT add_rows('t', $_ * 500 - 499, $_ * 500)"); info('unlinked_rows') } 1 .. 12;
ok(max(@backlogs) <= 1440 && $backlogs[1] == 1000, "the backlog grows, but only so far: @backlogs");
is(info('trained, maintained_at'), 'f|', 'no insert has trained');
is($main->query("SELECT sound_rows('t'), nearest('t', point_at(6000), 1)"),
	'6000|{6000}', 'and every row is found');

# A VACUUM is cancelled between marking all nodes and freeing any.
$main->query("TRUNCATE t; DROP INDEX ix");
$main->query("SELECT add_rows('t', 1, 12000), create_index('ix', 't', 'quantizer = pq')");
my $usual_insert = buffers_of("SELECT add_rows('t', 20001, 20020)");
my $usual_link = buffers_of("SELECT maintain('t')");
$main->query('DELETE FROM t');
$other->start('SET vacuum_cost_delay = 2; SET vacuum_cost_limit = 20; VACUUM t');
wait_until('the dead are marked', sub { info('rows') == 0 });
$main->query('SELECT pg_cancel_backend(' . $other->pid . ')');
like(($other->finish)[1], qr/canceling statement/, 'VACUUM leaves an index of deleted nodes');
cmp_ok(buffers_of("SELECT add_rows('t', 30001, 30020)"), '<=', 2 * $usual_insert,
	'an insert reads few of them');
my $link = buffers_of("SELECT maintain('t')");
cmp_ok($link, '<=', 10 * $usual_link, "and so does linking: $link buffers, usually $usual_link");
is($main->query("SELECT sound_rows('t')"), 20, 'the new rows are found');

# Each quantizer takes over 128 kB.
my $parts = 24;
$main->query(
	join ';',
	'CREATE UNLOGGED TABLE source AS SELECT id, point_at(id, 256) AS v FROM generate_series(1, 1024) id',
	map {
		qq{CREATE UNLOGGED TABLE p$_ AS SELECT id, v::halfvec(256) FROM source;
		CREATE INDEX ON p$_ USING ooddiskann (v)
			WITH (max_neighbors = 4, build_list_size = 4, quantizer = pq, pq_chunks = 1)}
	} 1 .. $parts);
my $memory = 'SELECT sum(total_bytes) / 1024 FROM pg_backend_memory_contexts';
$other->query('RESET ALL; SET ooddiskann.cache_size = 0; SET ooddiskann.search_list_size = 10');
my $before = $other->query($memory);
$other->query("SELECT nearest('p$_', point_at(0, 256))") for 1 .. $parts;
my $kept = $other->query($memory) - $before;
ok($kept > 1024 && $kept < $parts * 128, "without a cache, a backend keeps some quantizers: $kept kB");
$_->quit for $main, $other;

SKIP:
{
	skip 'old_snapshot_threshold is gone', 2 unless $reader;

	# VACUUM declares it too old.  The table's pages stay as they are, so only
	# the index's can raise the error.
	wait_until('the snapshot is old',
		sub { $reader->query("SELECT clock_timestamp() > now() + '6 s'") eq 't' }, 0.2);
	$impatient->safe_psql('postgres', 'VACUUM old');
	is($reader->attempt($old_scan), '', 'a snapshot that is too old can still scan an unchanged index');
	$impatient->safe_psql('postgres', "SELECT maintain('old')");
	like($reader->attempt($old_scan), qr/72000: snapshot too old/, 'but not a changed one');
	$reader->quit;
}

done_testing();
