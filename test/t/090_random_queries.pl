# Random queries under random settings give the rows that they give without the
# index, but for swapping a few for farther ones.  See test/differential.
#
# OODDISKANN_TEST_SEEDS=FIRST-LAST runs other queries.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use Servers;

my ($first, $last) = split /-/, $ENV{OODDISKANN_TEST_SEEDS} // '1-1000';
my $primary = start_server(
	'main', q{
	restart_after_crash = on
	shared_buffers = 128MB
	wal_level = replica
	max_wal_senders = 4});

sub agrees
{
	my ($node, $seeds) = @_;
	local $ENV{PYTHONPATH} = 'test';
	my $passed = IPC::Run::run([ qw(/usr/bin/python3 -B -m differential), $seeds, $node->connstr('postgres') ],
		'&>', \my $report);

	ok($passed, "seeds $seeds on ${\$node->name}");
	$passed ? note $report : diag $report;
	return;
}

$last //= $first;
$primary->safe_psql('postgres', '\i test/differential/tables.sql');
agrees($primary, "$first-$last");

my $standby = start_standby($primary);

$primary->wait_for_catchup($standby);
agrees($standby, "$first-" . int($first + ($last - $first) / 10));

done_testing();
