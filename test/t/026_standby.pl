# A standby gives the primary's answers.  One session stays connected to it
# throughout, so whatever it has cached must follow the replay.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Servers;
use Test::More;

# Without the worker: the servers are compared in known states.
my $primary = live_server('primary', "ooddiskann.auto_maintain = off\nwal_keep_size = 1GB", allows_streaming => 1);
my $writer = PsqlSession->new($primary);

$writer->query(q{
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 300) i;
	SELECT create_table('t');
	SELECT create_table('u', 'UNLOGGED'); SELECT add_rows('u', 1, 10)});
my $standby = start_standby($primary, 'shared_buffers = 512kB');
my $reader = PsqlSession->new($standby);

sub replay
{
	$writer->query($_[0]);
	my $end = $writer->query('SELECT pg_current_wal_insert_lsn()');
	$writer->query('SELECT txid_current()');
	wait_until('the standby has caught up',
		sub { $reader->query("SELECT pg_last_wal_replay_lsn() >= '$end'") eq 't' });
	return;
}

sub agrees_after
{
	my ($what, $sql) = @_;
	my $state = "SELECT answers('t'), sound_rows('t')";

	replay($sql);
	my $expected = $writer->query($state);
	is($reader->query("SET ooddiskann.io_method = $_; $state"),
		$expected, "the standby agrees after $what ($_)")
	  for 'buffered', 'libaio';
	return;
}

# Replay then compares each page with the primary's, and stops at a difference.
# That takes a page image in each record, so bulk inserts go without.
sub checked { return "SET wal_consistency_checking = generic; $_[0]; RESET ALL" }

agrees_after('an empty build', "SELECT create_index('ix', 't', 'query_sample = sample')");
agrees_after('the first rows', checked(q{
	SELECT add_rows('t', 1, 30);
	INSERT INTO t (id, v) VALUES (-1, NULL), (-2, point_at(2))}));
agrees_after('linking', checked("SELECT maintain('t')"));
agrees_after('more rows', "SELECT add_linked_rows('t', 31, 1020)");
agrees_after('pending rows with untrained codes', "SELECT add_rows('t', 1021, 1030)");
is($reader->query("SELECT unlinked_rows FROM ooddiskann_info('ix')"), 10, 'which the standby counts');
agrees_after('training', checked("SELECT maintain('t'), add_rows('t', 1031, 1050)"));
cmp_ok($reader->query("SELECT cached_bytes FROM ooddiskann_info('ix')"),
	'>', 0, 'the standby has cached the codes');

agrees_after('VACUUM', checked('DELETE FROM t WHERE id % 2 = 0; VACUUM t'));
my $size = $writer->query("SELECT pg_relation_size('ix')");
agrees_after('slot reuse',
	checked("SELECT add_rows('t', 2001, 2020)") . "; SELECT add_rows('t', 2021, 2500)");
is($writer->query("SELECT pg_relation_size('ix')"), $size, 'those rows took old slots');

# A cursor pins a heap page, which would hold up the replay of its pruning, so
# the heap is pruned first and only the index is left to the later VACUUM.
replay('DELETE FROM t WHERE id % 3 = 0 AND id > 200; VACUUM (INDEX_CLEANUP off) t');
my $expected = $reader->query('SELECT id FROM t ORDER BY id');
my $query = 'SELECT id FROM t ORDER BY v <-> point_at(1)';
my $cursor = PsqlSession->new($standby);
my $ids = $cursor->query(qq{
	SET enable_seqscan = off;
	SET ooddiskann.scan_order = relaxed;
	SET ooddiskann.search_list_size = 10;
	SELECT require_index_scan('$query') \\g /dev/null
	BEGIN;
	DECLARE c CURSOR FOR $query;
	FETCH 3 FROM c});
agrees_after('slot reuse and a second training',
	"VACUUM (TRUNCATE off) t; SELECT add_linked_rows('t', 3001, 6500)");
$ids .= "\n" . $cursor->query('FETCH ALL FROM c; COMMIT');
is(join("\n", sort { $a <=> $b } split ' ', $ids),
	$expected, 'a cursor that was open meanwhile returns each of its rows once');
$cursor->quit;

agrees_after('REINDEX', 'DELETE FROM t WHERE id > 3500; REINDEX INDEX ix');
agrees_after('a build in partitions, whose pages are logged last', q{
	SELECT add_rows('t', 4001, 9000);
	SET maintenance_work_mem = '1536kB';
	REINDEX INDEX ix;
	RESET ALL});
cmp_ok($reader->query("SELECT partitions FROM ooddiskann_info('ix')"), '>', 1, 'it had several');
agrees_after('TRUNCATE', "TRUNCATE t; SELECT add_rows('t', 7001, 8200)");

replay("SELECT create_index('ux', 'u')");
my $answers = $writer->query("SELECT answers('t')");
$writer->quit;
$primary->stop;
$standby->promote;
is($reader->query("SELECT answers('t')"), $answers, 'promotion changes no answer');
is( $reader->query(q{
		DELETE FROM t WHERE id % 2 = 0;
		VACUUM t;
		SELECT add_rows('t', 1, 600) \g /dev/null
		SELECT sound_rows('t'), nearest('t', point_at(600), 1)}),
	'1200|{600}', 'the new primary takes writes');
is($reader->query("SELECT add_rows('u', 1, 5) \\g /dev/null\n SELECT sound_rows('u')"),
	5, 'also to an unlogged index');

$reader->quit;
done_testing();
