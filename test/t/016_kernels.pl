# An index that was built on one CPU works on another.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use LiveTable;
use Servers;

my $node = live_server('main');

sub run { return $node->safe_psql('postgres', $_[0]) }

sub restart_with
{
	local $ENV{OODDISKANN_KERNELS} = $_[0];
	$node->restart;
	return;
}

my $kernels = "SELECT kernels FROM ooddiskann_info('ix')";

run(q{
	CREATE TABLE q AS SELECT point_at(-i) AS v FROM generate_series(1, 200) i;
	SELECT create_table('t'); SELECT add_rows('t', 1, 2000), create_index('ix', 't')});
is(run($kernels), $ENV{OODDISKANN_KERNELS}, 'the suite runs with the kernels that it was given')
  if $ENV{OODDISKANN_KERNELS};
my $recall = run("SELECT recall_at(20, 'ix', 'q')");

restart_with('scalar');
is(run($kernels), 'scalar', "the server's environment chooses the kernels");
cmp_ok(abs(run("SELECT recall_at(20, 'ix', 'q')") - $recall), '<', 1, "which get the same recall, $recall");
run("SELECT add_linked_rows('t', 2001, 2300)");

restart_with('');
is(run("SELECT sound_rows('t')"), 2300, 'rows that they added are sound under the best ones');

restart_with('abacus');
like(
	errors_of($node, $kernels),
	qr/ERROR:  ooddiskann has no kernels "abacus" for this CPU\nHINT: .*OODDISKANN_KERNELS/,
	'an unknown name is refused');

done_testing();
