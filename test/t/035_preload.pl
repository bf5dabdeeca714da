# Preloading the library changes nothing, here or in other databases.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Test::More;

# Without the worker: runs are compared, so each must link in the same order.
my $node = live_server('main', 'ooddiskann.auto_maintain = off');
my $work = q{
	SELECT create_table('t'); SELECT add_rows('t', 1, 1000), create_index('ix', 't');
	SELECT add_linked_rows('t', 1001, 1300), add_rows('t', 1301, 1400);
	DELETE FROM t WHERE id % 7 = 0;
	VACUUM t;
	SELECT answers('t'), sound_rows('t');
	SELECT trained, cached_bytes > 0 FROM ooddiskann_info('ix');
	DROP TABLE t};

my $expected = $node->safe_psql('postgres', $work);
like($expected, qr/\|1200\nt\|t$/, 'an index works without preloading');

$node->append_conf('postgresql.conf', "shared_preload_libraries = 'ooddiskann'");
$node->restart;
is( $node->safe_psql(
		'template1', q{
		CREATE TABLE plain AS SELECT generate_series(1, 100) AS id;
		CREATE INDEX CONCURRENTLY by_id ON plain (id);
		REINDEX INDEX CONCURRENTLY by_id;
		DROP INDEX CONCURRENTLY by_id;
		BEGIN; TRUNCATE plain; ROLLBACK;
		CREATE DATABASE other TEMPLATE template0;
		DROP DATABASE other;
		SELECT count(*), current_setting('ooddiskann.scan_order') FROM plain}),
	'100|strict', 'a database without the extension is unaffected');
is($node->safe_psql('postgres', $work), $expected, 'the index gives the same answers');

my $session = PsqlSession->new($node);
kill_backend($node, $session->pid);
$session->quit;
is($node->safe_psql('postgres', $work), $expected, 'also after shared memory was made anew');

my ($postmaster) = split ' ', PostgreSQL::Test::Utils::slurp_file($node->data_dir . '/postmaster.pid');
is(scalar(() = glob "/proc/$postmaster/task/*"), 1, 'the postmaster has one thread');

done_testing();
