# Whatever part of a pass is done, the index is whole, answers well and has the
# rest due.  A standby is stopped at chosen records of one that retrains.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;
use Upkeep;

# Without the worker: the pass must be the session's, with known records.
my $node = live_server('main', "ooddiskann.auto_maintain = off\nwal_keep_size = 1GB", allows_streaming => 1);
my $main = PsqlSession->new($node);
my $wal = $node->data_dir . '/pg_wal';

# The later rows are unlike those of the build, and the queries are for both.
$main->query(q{
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 300) i;
	CREATE FUNCTION shifted(seed int) RETURNS vector LANGUAGE sql
		RETURN point_at(seed) + array_fill(0.7, '{16}')::vector;
	CREATE FUNCTION recall(t regclass) RETURNS numeric LANGUAGE sql RETURN (
		SELECT round(avg((id = ANY (found))::int), 2)
		FROM generate_series(1, 15) i, unnest(ARRAY[point_at(-i), shifted(-i)]) q,
			nearest(t, q) found, unnest(exact(t, q)) id)});
for my $table ('t', 'u')
{
	$main->query(qq{
		SELECT create_table('$table'); SELECT add_rows('$table', 1, 1100);
		SELECT create_index('${table}_ix', '$table', 'query_sample = sample, pq_chunks = 4, learn = off');
		INSERT INTO $table (id, v) SELECT i, shifted(i) FROM generate_series(1101, 2600) i});
}

sub holds
{
	my ($session, $table, $rows, $when) = @_;
	my ($found, $recall) = split /\|/, $session->query("SELECT sound_rows('$table'), recall('$table')");

	ok($found == $rows && $recall >= 0.93, "$when: $found rows, recall $recall");
	return;
}

# Each attempt gets further than the last, wherever that is.
my $rows = 2600;
for (my $limit = 2;; $limit *= 2)
{
	my $messages = $main->attempt("SET statement_timeout = $limit; SELECT maintain('u')");

	1 while $main->attempt('RESET statement_timeout');
	last unless $messages;
	like($messages, qr/statement timeout/, "a pass is cancelled after $limit ms");
	holds($main, 'u', $rows, 'after that');
}
is(due($main, 'u_ix'), '', 'one that ends leaves nothing due');

$node->backup('start');
my $position = 'SELECT pg_current_wal_insert_lsn()';
my $start = $main->query($position);
is($main->query("SELECT maintain('t')"), 'link train recode stitch calibrate', 'a pass takes every step');
my $end = $main->query("SELECT txid_current() \\g /dev/null\n $position");
$main->query('SELECT txid_current(), pg_switch_wal()');
holds($main, 't', $rows, 'at its end');
$main->quit;
$node->stop;

# Each record is known by its blocks.  Block 0 alone is a note in the metapage.
my ($dump) = run_command([ 'pg_waldump', '-p', $wal, '-s', $start, '-e', $end, '-r', 'Generic' ]);
my @records = map { { lsn => /, lsn: (\S+),/, blocks => join ' ', / blk (\d+)/g } } split /\n/, $dump;
my @notes = grep { $records[$_]{blocks} eq '0' } 0 .. $#records;
# The survey adds one for each outlier.  Then come the calibration and the end.
my ($begun, $switched, $trained) = @notes;
my @points = (
	[ 'in linking', int($begun / 2), qr/train/ ],
	[ 'in writing the quantizer', $switched - 1, qr/train/ ],
	[ 'at the switch', $switched, qr/recode/ ],
	[ 'in recoding', $trained + 1, qr/^recode/ ],
	[ 'in the survey', $notes[3], qr/^survey, calibrate$/ ],
	[ 'in stitching', $#records - 2, qr/^calibrate$/ ],
	[ 'before the last record', $#records - 1, qr/^calibrate$/ ]);

sub replay_to
{
	my ($standby, $record) = @_;

	$standby->append_conf('postgresql.conf', "recovery_target_lsn = '$records[$record]{lsn}'");
	$standby->start;
	my $session = PsqlSession->new($standby);
	wait_until('replay has paused',
		sub { $session->query('SELECT pg_get_wal_replay_pause_state()') eq 'paused' });
	return $session;
}

sub new_standby
{
	my $standby = PostgreSQL::Test::Cluster->new($_[0]);

	$standby->init_from_backup($node, 'start');
	$standby->append_conf('postgresql.conf', qq{restore_command = 'cp "$wal/%f" "%p"'});
	$standby->set_recovery_mode;
	return $standby;
}

my $standby = new_standby('stepping');
for my $point (@points)
{
	my ($when, $record, $due) = @$point;
	my $session = replay_to($standby, $record);

	holds($session, 't', $rows, "a standby $when");

	# Its searches have asked for an audit of its own.
	like(due($session, 't_ix') =~ s/audit, //r, $due, 'has the rest due');
	$session->quit;
	$standby->stop;
}

# Two generations of codes are in use here, and stay so through other work.
my $promoted = new_standby('promoted');
my $session = replay_to($promoted, $trained + 1);
$promoted->promote;
$session->query(q{
	CHECKPOINT;
	DELETE FROM t WHERE id % 4 = 0;
	VACUUM t;
	SELECT add_rows('t', 3001, 3650)});
holds($session, 't', $rows, 'writes after a crash in recoding');
like($session->query("SELECT maintain('t')"), qr/^link audit.* recode .*calibrate$/, 'the next pass takes it up');
holds($session, 't', $rows, 'and then');
is(due($session, 't_ix'), '', 'nothing is due');

$session->quit;
done_testing();
