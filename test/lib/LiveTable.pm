# Servers whose database "postgres" has the functions of live_table.sql.
package LiveTable;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';
use File::Basename;
use PostgreSQL::Test::Utils;
use Time::HiRes 'sleep';

use PsqlSession;
use Servers;

our @EXPORT = qw(live_server load_functions kill_backend wait_until);

sub load_functions
{
	my ($node, $database) = @_;

	$node->safe_psql($database, slurp_file(dirname(__FILE__) . '/live_table.sql'));
	return;
}

# Starts one with more lines of configuration, and the options of init().
sub live_server
{
	my ($name, $configuration, %init) = @_;
	my $node = start_server(
		$name, q{
		max_parallel_maintenance_workers = 0
		max_wal_size = 1GB
		restart_after_crash = on
		shared_buffers = 16MB
		} . ($configuration // ''),
		%init, extra => ['--wal-segsize=1']);

	load_functions($node, 'postgres');
	return $node;
}

# Polls without starting a process each time.
sub wait_until
{
	my ($what, $condition, $seconds_between) = @_;
	my $deadline = time + $PostgreSQL::Test::Utils::timeout_default;

	until ($condition->())
	{
		die "timed out waiting until $what" if time > $deadline;
		sleep($seconds_between // 0.01);
	}
	return;
}

# Crashes the server by killing one of its backends, and waits for recovery.
sub kill_backend
{
	my ($node, $pid) = @_;
	my $offset = -s $node->logfile;

	kill 'KILL', $pid or die "could not kill backend $pid: $!";
	wait_until('the server has recovered',
		sub { slurp_file($node->logfile, $offset) =~ /ready to accept connections/ });
	return;
}

1;
