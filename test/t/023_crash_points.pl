# A crash keeps some prefix of the WAL.  This recovers to chosen records inside
# a build, inserts, a pass of maintenance and a VACUUM, and carries on from each.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

# Without the worker: each step's records must be known.
my $node = live_server('main', "ooddiskann.auto_maintain = off\nwal_keep_size = 1GB", allows_streaming => 1);
my $wal = $node->data_dir . '/pg_wal';

$node->safe_psql(
	'postgres', q{
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 300) i;
	SELECT create_table('first'); SELECT create_index('first_ix', 'first');
	SELECT create_table('t'); SELECT add_rows('t', 1, 1000);
	INSERT INTO t (id, v) SELECT -i, point_at(i % 3 + 1) FROM generate_series(1, 22) i;
	INSERT INTO t (id) SELECT generate_series(-40, -31);
	ALTER DATABASE template1 IS_TEMPLATE false;
	DROP DATABASE template1});
$node->stop;
$node->backup_fs_cold('start');
$node->start;

my $main = PsqlSession->new($node);
my @points;

# Runs SQL, and returns where its records of one resource manager start.
sub records_of
{
	my ($sql, $manager) = @_;
	my $position = 'SELECT pg_current_wal_insert_lsn()';
	my $start = $main->query($position);

	$main->query("$sql; SELECT txid_current()");
	my $end = $main->query($position);
	$main->query('SELECT txid_current(), pg_switch_wal()');
	my ($dump) = run_command(
		[ 'pg_waldump', '-p', $wal, '-s', $start, '-e', $end, '-r', $manager // 'Generic' ]);
	my @records = $dump =~ /, lsn: (\S+),/g;
	die "no records for $sql" unless @records;
	return @records;
}

# "rows" were committed in the table at that point.
sub crash_after
{
	my ($name, $record, $table, $rows) = @_;

	push @points, [ $name, $record, $table, $rows ];
	return;
}

my @records = records_of("SELECT create_index('ix', 't', 'query_sample = sample, query_edges = off')", 'XLOG');
crash_after('in a build', $records[ @records / 2 ], 't', 1032);

@records = records_of("SELECT add_rows('first', 1, 1)");
crash_after("at record $_ of the first row", $records[ $_ - 1 ], 'first', 0) for 1, 3;

@records = records_of("SELECT add_rows('t', 1001, 1001)");
crash_after('behind a pending node', $records[-1], 't', 1032);
@records = records_of("SELECT maintain('t')");
crash_after('between a node and the edges to it', $records[1], 't', 1033);

# The last records: the model's pages, the switch, the codes, the survey, the calibration.
$main->query("SELECT add_rows('t', 1002, 1002)");
@records = records_of("SELECT maintain('t')");
crash_after("$_ records before a first training ends", $records[ -1 - $_ ], 't', 1034) for 1, 4, 6, 7, 8;
is($main->query("SELECT trained FROM ooddiskann_info('ix')"), 't', 'the pass trained');

# VACUUM meets vertices, duplicates and pending nodes.
$main->query(q{
	SELECT add_linked_rows('t', 1003, 1150), add_rows('t', 1151, 1300);
	DELETE FROM t WHERE id % 4 <> 0});
my $live = $main->query('SELECT count(*) FROM t');
@records = records_of('VACUUM t');
crash_after("$_% into VACUUM", $records[ @records * $_ / 100 ], 't', $live) for 10, 35, 60, 85;
$main->quit;
$node->stop;

for my $number (0 .. $#points)
{
	my ($name, $record, $table, $rows) = @{ $points[$number] };
	my $copy = PostgreSQL::Test::Cluster->new("crash_$number");

	$copy->init_from_backup($node, 'start');
	$copy->append_conf(
		'postgresql.conf', qq{
		hot_standby = off
		restore_command = 'cp "$wal/%f" "%p"'
		recovery_target_lsn = '$record'
		recovery_target_action = promote});
	$copy->set_recovery_mode;
	$copy->start;
	wait_until('recovery ends', sub { $copy->log_contains('ready to accept connections') });

	# A checkpoint under way would pin pages, and VACUUM would skip them.
	my $session = PsqlSession->new($copy);
	$session->query('CHECKPOINT');
	if ($name eq 'in a build')
	{
		is($session->query("SELECT to_regclass('ix')"), '', "a crash $name leaves no index");
		$session->query("SELECT create_index('ix', 't')");
	}
	is($session->query("SELECT sound_rows('$table')"), $rows, "a crash $name loses no row");
	is( $session->query(qq{
			SELECT add_rows('$table', 5001, 5200) \\g /dev/null
			DELETE FROM $table WHERE id = 5001;
			VACUUM (INDEX_CLEANUP on) $table;
			SELECT maintain('$table') \\g /dev/null
			SELECT sound_rows('$table'), rows, maintenance_due IS NULL AND (trained OR rows < 1024)
			FROM pg_index, ooddiskann_info(indexrelid) WHERE indrelid = '$table'::regclass}),
		join('|', ($rows + 199) x 2, 't'),
		'writes go on, and restore the count and the codes');
	$session->quit;
	$copy->stop('immediate');
	$copy->clean_node;
}

done_testing();
