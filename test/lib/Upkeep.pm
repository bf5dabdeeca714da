# Servers whose background worker has no cost delay, and watching it.
package Upkeep;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';

use LiveTable;

our @EXPORT = qw($WORKER $CRAWL worker_server reconfigure make_due due wait_until_done
  wait_for_pass);

our $WORKER = "pg_stat_activity WHERE backend_type = 'ooddiskann maintenance'";

# A cost delay at which a pass takes minutes.
our $CRAWL = 'autovacuum_vacuum_cost_delay = 100';

sub worker_server
{
	my ($name, $configuration, %init) = @_;

	return live_server(
		$name, q{
		autovacuum_vacuum_cost_delay = 0
		autovacuum_vacuum_cost_limit = 1
		} . ($configuration // ''), %init);
}

# Changes one line of the configuration, and waits until "session" has it.
sub reconfigure
{
	my ($node, $session, $line) = @_;
	my ($name, $value) = split / = /, $line;

	$node->append_conf('postgresql.conf', $line);
	$node->reload;
	wait_until("$name is $value",
		sub { $session->query("SELECT setting FROM pg_settings WHERE name = '$name'") eq $value });
	return;
}

# Makes a table whose index, "<table>_ix", has yet to be trained.
sub make_due
{
	my ($session, $table, $kind) = @_;

	$kind //= '';
	$session->query(qq{
		BEGIN;
		SELECT create_table('$table', '$kind');
		SELECT add_rows('$table', 1, 1000), create_index('${table}_ix', '$table');
		SELECT add_rows('$table', 1001, 1100);
		COMMIT});
	return;
}

sub due
{
	my ($session, $index) = @_;

	return $session->query("SELECT maintenance_due FROM ooddiskann_info('$index')");
}

# It neither writes nor searches, so it starts no worker.
sub wait_until_done
{
	my ($session, $index) = @_;

	wait_until(
		"$index has been maintained",
		sub {
			$session->query(qq{
				SELECT maintenance_due IS NULL AND maintained_at IS NOT NULL
				FROM ooddiskann_info('$index')}) eq 't';
		});
	return;
}

# Returns the worker's pid, once it sleeps for its cost delay in a pass.
sub wait_for_pass
{
	my ($session, $index) = @_;
	my $pid;

	wait_until(
		"a pass over $index has begun",
		sub {
			$pid = $session->query(qq{
				SELECT pid FROM $WORKER AND wait_event = 'VacuumDelay' AND query ~ '[.]$index\$'});
		});
	return $pid;
}

1;
