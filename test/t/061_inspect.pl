# The SQL functions beside writers, on a standby, across sessions and with
# pgvector in a schema of its own.
use strict;
use warnings FATAL => 'all';
use List::Util 'uniq';
use PostgreSQL::Test::Utils;
use Servers;
use Test::More;

my $primary = start_server(
	'primary', q{
	shared_buffers = 1MB
	hot_standby_feedback = on
	search_path = 'public, vectors, ours'},
	allows_streaming => 1);

sub run { return $_[0]->safe_psql('postgres', $_[1]) }

run($primary, q{
	CREATE SCHEMA vectors;
	CREATE SCHEMA ours;
	SET search_path = '';
	CREATE EXTENSION vector SCHEMA vectors;
	CREATE EXTENSION ooddiskann SCHEMA ours;
	RESET search_path;
	SELECT setseed(0);
	CREATE FUNCTION point_in(dims int) RETURNS vector LANGUAGE sql AS
		'SELECT array_agg(random())::vector FROM generate_series(1, dims)';
	CREATE TABLE t (id serial, v vector(8));
	INSERT INTO t (v) SELECT point_in(8) FROM generate_series(1, 1500);
	CREATE TABLE q AS SELECT point_in(8) AS v FROM generate_series(1, 60);
	CREATE INDEX ix ON t USING ooddiskann (v vector_cosine_ops)
		WITH (query_sample = q, max_neighbors = 12, build_list_size = 24);
	CREATE UNLOGGED TABLE unlogged (v vector(8));
	CREATE INDEX unlogged_ix ON unlogged USING ooddiskann (v)});

is( run($primary, q{
		SET search_path = '';
		SELECT ours.ooddiskann_recall('public.ix', 'public.q') > 0.9,
			(SELECT count(*) > 0 FROM ours.ooddiskann_tune('public.ix', 'public.q')),
			(ours.ooddiskann_ood_report('public.t', 'v', 'public.q')).sample_pays}),
	't|t|f',
	'the functions need no search path');

# An index larger than the buffer pool is warmed in part.
for my $options ('pq_chunks = 4', 'pq_chunks = 4, query_sample = wide')
{
	is( run($primary, qq{
			CREATE TABLE wide AS
				SELECT point_in(200)::vector(200) AS v FROM generate_series(1, 1500);
			CREATE INDEX wide_ix ON wide USING ooddiskann (v)
				WITH (quantizer = pq, storage = float32, build_list_size = 16, $options);
			SELECT ooddiskann_prewarm('wide_ix'), pg_relation_size('wide_ix') > 1024 * 1024;
			DROP TABLE wide}),
		'96|t',
		"prewarm fills three quarters of the pool ($options)");
}

# A sample that fails midway leaves the build's progress report in place.
like(
	errors_of(
		$primary, q{
		CREATE FUNCTION spy(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS $$
		BEGIN
			RAISE NOTICE 'progress: %', (SELECT command FROM pg_stat_progress_create_index);
			RETURN v;
		END $$;
		CREATE TABLE spied AS SELECT v FROM q LIMIT 1;
		CREATE INDEX spied_ix ON spied USING ooddiskann ((spy(v)::vector(8)));
		ALTER INDEX spied_ix SET (query_sample = missing);
		REINDEX INDEX spied_ix}),
	qr/without its query sample.*progress: REINDEX/s,
	'progress is reported after the warning');

my $connect = $primary->connstr('postgres') =~ s/'/'\\''/gr;
like(
	errors_of(
		$primary, qq{
		CREATE TEMP TABLE private (v vector(8));
		CREATE INDEX private_ix ON private USING ooddiskann (v);
		SELECT 'private_ix'::regclass::oid AS index \\gset
		\\setenv INDEX :index
		\\! psql -X -d '$connect' -c "SELECT ooddiskann_info(\$INDEX)"}),
	qr/"private_ix" is a temporary index of another session/,
	"another session's temporary index is refused");

my $standby = start_standby($primary);

# Writers and VACUUM run while both servers verify.
my %scripts = (
	insert => q{INSERT INTO t (v) VALUES (point_in(8)), (point_in(8)),
		('[1,1,1,1,1,1,1,1]'), ('[0,0,0,0,0,0,0,0]'), (NULL)},
	delete => 'DELETE FROM t WHERE id IN
		(SELECT id FROM t WHERE random() < 0.003 FOR UPDATE SKIP LOCKED)',
	vacuum => 'VACUUM (TRUNCATE off) t',    # a paused standby would keep its lock
	verify => "SET maintenance_work_mem = '1MB'; SELECT ooddiskann_verify('ix')");
my @command = (qw(pgbench -n -c 4 -t 100), $primary->connstr('postgres'));
for my $name (sort keys %scripts)
{
	my $path = $primary->basedir . "/$name.sql";
	append_to_file($path, $scripts{$name});
	splice @command, -1, 0, '-f', $path . ($name =~ /^v/ ? '@1' : '@5');
}
my $pgbench = IPC::Run::start(\@command, '>', \my $output, '2>', \my $errors);
my (@alarms, %paused_at);
while ($pgbench->pumpable)
{
	# Beside replay a verdict may be withheld.  Between two records it may not.
	push @alarms, grep { !/could not verify index "ix" while WAL/ }
	  errors_of($standby, "SELECT pg_sleep(0.1), ooddiskann_verify('ix')");
	run($standby, 'SELECT pg_wal_replay_pause()');
	$standby->poll_query_until('postgres', "SELECT pg_get_wal_replay_pause_state() = 'paused'")
	  or die 'replay did not pause';
	$paused_at{ run($standby, 'SELECT pg_last_wal_replay_lsn()') } =
	  errors_of($standby, "SELECT ooddiskann_verify('ix')");
	run($standby, 'SELECT pg_wal_replay_resume()');
	$pgbench->pump_nb;
}
ok($pgbench->finish, 'verify raises no alarm beside writers and VACUUM')
  or diag $errors;
like($output, qr/verify\.sql\n.*\n - [1-9]\d* transactions/, 'and it did run');
is(join('', @alarms), '', 'verify raises no alarm beside replay');
is_deeply([ uniq values %paused_at ], [''],
	'and passes at each of ' . keys(%paused_at) . ' places where replay paused');

$primary->wait_for_catchup($standby);
is(errors_of($_, "SELECT ooddiskann_verify('ix')"), '', 'sound on the ' . $_->name)
  for $primary, $standby;

is( run($standby, q{
		SET ooddiskann.capture_rate = 1;
		SET enable_sort = off;
		SELECT count(*) FROM q, LATERAL (SELECT FROM t ORDER BY v <=> q.v LIMIT 1) n;
		SELECT ooddiskann_prewarm('ix') > 0, ooddiskann_recall('ix', 'q') > 0.8}),
	"60\nt|t",
	'a standby searches, prewarms and measures');
my $captured = "SELECT count(*) FROM ooddiskann_captured_queries('ix')";
is(run($standby, $captured), 60, 'another session sees what it captured');
is(run($primary, $captured), 0, 'the primary does not');
like(
	errors_of($standby, "SELECT ooddiskann_tune('ix', 'q')"),
	qr/cannot execute ooddiskann_tune\(\) during recovery/,
	'a standby cannot tune');
like(
	errors_of($standby, "SELECT ooddiskann_verify('unlogged_ix')"),
	qr/unlogged index "unlogged_ix" cannot be read during recovery/,
	'nor read an unlogged index');

# Damage that replay cannot explain is reported on a standby too.
my $path = run($standby, "SELECT pg_relation_filepath('spied_ix')");
$primary->stop;
$standby->stop;
open my $file, '+<:raw', $standby->data_dir . "/$path"
  or die "cannot open $path: $!";
seek $file, 8192, 0;
print $file "\0" x 8192;
close $file or die "cannot write $path: $!";
$standby->start;
like(
	errors_of($standby, "SELECT ooddiskann_verify('spied_ix')"),
	qr/ERROR:  index "spied_ix" is corrupted at block 1/,
	'an idle standby reports damage');

done_testing();
