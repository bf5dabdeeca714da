# A backend that is refused OpenBLAS's buffer, as under "ulimit -v" or strict
# overcommit; and what loading OpenBLAS leaves behind.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = live_server('main');
my $main = PsqlSession->new($node);

sub leave_megabytes
{
	my ($megabytes) = @_;
	my ($used) = slurp_file('/proc/' . $main->pid . '/status') =~ /^VmSize:\s*(\d+)/m;

	system_or_bail('prlimit', '--pid', $main->pid, '--as=' . ($used + $megabytes * 1024) * 1024 . ':');
	return;
}

$main->query(q{
	SELECT create_table('t'), create_table('empty');
	SELECT add_rows('t', 1, 2000);
	\set VERBOSITY verbose
	SELECT});

leave_megabytes(100);
is($main->attempt("SELECT create_index('of_empty', 'empty'); TRUNCATE empty"),
	'', 'a build that does not train needs no buffer');
like(
	$main->attempt("SELECT create_index('ix', 't')"),
	qr/ERROR:  53200: out of memory.*OpenBLAS needs up to 304 MB to train index "ix"/s,
	'one that trains gets an error');

# Enough for one buffer: some versions of OpenBLAS take two.
leave_megabytes(200);
like($main->attempt("BEGIN; SELECT create_index('ix', 't'); ROLLBACK"),
	qr/^$|ERROR:  53200/, 'with more room it still does not hang');

leave_megabytes(330);
is($main->attempt("SELECT create_index('ix', 't')"), '', 'it succeeds once there is room');
leave_megabytes(50);
is($main->attempt('REINDEX INDEX ix'), '', 'and later builds use the same buffer');
is($main->query("SELECT sound_rows('t'), trained FROM ooddiskann_info('ix')"),
	'2000|t', 'the index is whole');

$main->quit;

for my $threads (undef, 3)
{
	local $ENV{OPENBLAS_NUM_THREADS} = $threads // '';
	delete $ENV{OPENBLAS_NUM_THREADS} unless $threads;
	$node->stop;
	$node->start;
	$main = PsqlSession->new($node);
	is( $main->query(q{
			REINDEX INDEX ix;
			CREATE TEMP TABLE seen (threads text);
			COPY seen FROM PROGRAM 'echo ${OPENBLAS_NUM_THREADS-unset}';
			TABLE seen}),
		$threads // 'unset',
		'a program that a backend starts gets the environment of the server');
	$main->query('REINDEX INDEX ix');
	is(scalar(() = glob '/proc/' . $main->pid . '/task/*'), 1, 'and the backend has one thread');
	$main->quit;
}

done_testing();
