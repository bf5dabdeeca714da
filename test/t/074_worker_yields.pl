# The background worker gets out of the way, and backs off after a failure.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Test::More;
use Upkeep;

my $node = worker_server('main', $CRAWL);
my $main = PsqlSession->new($node);

sub is_alive { return $main->query("SELECT count(*) FROM pg_stat_activity WHERE pid = $_[0]") }

# Spares the test the time for which a worker lingers.
sub dismiss
{
	my ($pid) = @_;

	$main->query("SELECT pg_terminate_backend($pid)");
	return wait_until('the worker has left',
		sub { !$main->query("SELECT count(*) FROM pg_locks WHERE pid = $pid") });
}

sub pass_under_way
{
	make_due($main, 't');
	return wait_for_pass($main, 't_ix');
}

# A command that waited for the pass would outlast the session's patience.
for my $command (
	'DROP INDEX t_ix',
	'DROP INDEX CONCURRENTLY t_ix',
	'REINDEX INDEX t_ix',
	'REINDEX INDEX CONCURRENTLY t_ix',
	'TRUNCATE t',
	'ALTER TABLE t ALTER note TYPE bigint')
{
	my $pid = pass_under_way();
	my $offset = -s $node->logfile;

	is($main->attempt($command), '', "$command goes through");
	$node->wait_for_log(qr/LOG:  maintenance of index "t_ix\w*" gave way/, $offset);
	unlike(slurp_file($node->logfile, $offset), qr/ERROR/, 'since the worker gives way, which is no error');
	dismiss($pid);
	$main->query('DROP TABLE t');
}

my $pid = pass_under_way();
$main->query(q{
	ANALYZE t;
	ALTER TABLE t ADD extra int;
	CREATE INDEX CONCURRENTLY ON t (id);
	CREATE INDEX ON t (note);
	ALTER INDEX t_ix SET (search_list_size = 50)});
is(wait_for_pass($main, 't_ix'), $pid, 'commands that need not wait for it leave it alone');

$main->query("INSERT INTO t (id) SELECT -i FROM generate_series(1, 5000) i; DELETE FROM t WHERE id < 0");
my $size = $main->query("SELECT pg_relation_size('t')");
cmp_ok($main->query("VACUUM t; SELECT pg_relation_size('t')"), '<', $size * 0.6, 'VACUUM truncates the table beside it');

my $offset = -s $node->logfile;
$main->query("SELECT pg_cancel_backend($pid)");
$node->wait_for_log(qr/canceling statement.*while maintaining index "t_ix"/s, $offset);
is($main->query("SELECT sound_rows('t')") . '|' . due($main, 't_ix'),
	'1100|train', 'a cancel leaves the index whole and the work due');
dismiss($pid);

# Searches ask for a worker throughout.  A slow machine only lengthens the wait.
my $began = $main->query('SELECT clock_timestamp()');
$main->query('DROP TABLE t');
$pid = pass_under_way();
dismiss($pid);
reconfigure($node, $main, 'autovacuum_vacuum_cost_delay = 0');
wait_until('a later pass has done the work',
	sub { $main->query("SELECT nearest('t', point_at(1))") && !due($main, 't_ix') }, 0.1);
wait_until_done($main, 't_ix');
is($main->query("SELECT maintained_at >= '$began'::timestamptz + '4 s' FROM ooddiskann_info('t_ix')"),
	't', 'a pass that failed is tried again, but not at once');
$main->query('DROP TABLE t');
reconfigure($node, $main, $CRAWL);

$pid = pass_under_way();
is($main->query("SELECT count(*) FROM ooddiskann_maintain('t_ix') WHERE step = 'train'"),
	0, 'a user who waits for the pass is spared its cost delay');
is(due($main, 't_ix'), '', 'and finds the work done');
dismiss($pid);
$main->query('DROP TABLE t');

$node->safe_psql('postgres', 'CREATE DATABASE doomed');
load_functions($node, 'doomed');
my $doomed = PsqlSession->new($node, 'doomed');
make_due($doomed, 'd');
$pid = wait_for_pass($main, 'd_ix');
$doomed->quit;
is($main->attempt('DROP DATABASE doomed'), '', 'DROP DATABASE goes through');
is(is_alive($pid), 0, 'since the worker leaves');

$pid = pass_under_way();
reconfigure($node, $main, 'ooddiskann.auto_maintain = off');
wait_until('the worker has left', sub { !is_alive($pid) });
is(due($main, 't_ix'), 'train', 'turning auto_maintain off stops a pass');
$main->query('DROP TABLE t');
reconfigure($node, $main, 'ooddiskann.auto_maintain = on');

for my $end ('smart', 'fast', 'kill')
{
	$pid = pass_under_way();
	$main->quit;
	if ($end eq 'kill')
	{
		kill_backend($node, $pid);
	}
	else
	{
		$node->stop($end);
		$node->start;
	}
	$main = PsqlSession->new($node);
	is($main->query("SELECT sound_rows('t')") . '|' . due($main, 't_ix'),
		'1100|train', "so does a $end stop, which leaves the index whole");
	$main->query('DROP TABLE t');
}

$main->quit;
done_testing();
