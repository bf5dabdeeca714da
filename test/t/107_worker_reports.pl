# What the background worker tells an operator.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Test::More;
use Upkeep;

my $node = worker_server('main', "$CRAWL\nmax_worker_processes = 1\nmax_logical_replication_workers = 0");
my $main = PsqlSession->new($node);

sub figures
{
	return $main->query("SELECT $_[1] FROM ooddiskann_stat_indexes WHERE indexrelname = '$_[0]'");
}

sub wal
{
	$main->query('SELECT pg_stat_force_next_flush()');
	return split /\|/, $main->query("SELECT wal_bytes, pg_current_wal_insert_lsn() - '0/0' FROM pg_stat_wal");
}

my ($counted_before, $written_before) = wal();
make_due($main, 'slow');
my $pid = wait_for_pass($main, 'slow_ix');
is( $main->query('SELECT worker_pid, worker_database, worker_activity FROM ooddiskann_stat_server'),
	"$pid|postgres|ooddiskann: maintaining index public.slow_ix",
	'the view of the server shows the worker');

# It has linked the rows, which is most of the WAL, and its pass is far from done.
wait_until(
	'pg_stat_wal counts what the worker has written',
	sub {
		my ($counted, $written) = wal();
		return $counted - $counted_before > 0.9 * ($written - $written_before);
	},
	0.1);
is(wait_for_pass($main, 'slow_ix'), $pid, 'pg_stat_wal is true in the middle of a pass');

make_due($main, 'next');
wait_until(
	'the wait is logged',
	sub {
		$main->query("SELECT nearest('$_', point_at(1)), pg_sleep(0.3)") for 'next', 'slow';
		return $node->log_contains(qr/has waited/);
	});
$main->query("SELECT nearest('next', point_at(1)), pg_sleep(0.3)") for 1 .. 2;
is_deeply([ slurp_file($node->logfile) =~ /LOG:  index "(\w+)" has waited more than 10 seconds.*\n.*DETAIL:  (.*)/g ],
	[ 'next_ix', 'The worker is busy with other indexes.' ], 'work that waits long is logged once');
is(figures('next_ix', "waiting_since < now() - interval '10 s'"), 't', 'and shows in the view');
$main->query("SELECT maintain('next')");
is(figures('next_ix', 'waiting_since'), '', 'until it is done');

# A training reads every page of so small an index.
my $file = $node->data_dir . '/' . $main->query("SELECT pg_relation_filepath('slow_ix')");
$main->quit;
$node->append_conf('postgresql.conf', 'autovacuum_vacuum_cost_delay = 0');
$node->stop;
open my $handle, '+<:raw', $file or die "could not open $file: $!";
seek $handle, -8192 + 100, 2 or die "could not seek: $!";
print $handle 'x' x 8000;
close $handle or die "could not write $file: $!";
$node->start;
$main = PsqlSession->new($node);
wait_until(
	'the worker has failed',
	sub {
		$main->query("SELECT add_rows('next', 2001, 2130)");
		return figures('slow_ix', 'last_error_at IS NOT NULL') eq 't';
	},
	0.5);
like(figures('slow_ix', 'last_error'), qr/slow_ix|invalid page/, 'the view has the last error');
is(figures('next_ix', 'last_error'), '', 'for that index alone');

$main->quit;
done_testing();
