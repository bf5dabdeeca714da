# Linkers and VACUUM change the same pages at once, and a standby's replay of
# each record must give the very bytes that the primary had.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Servers;
use Test::More;

# Without the worker: the index must rest while the servers are compared.
my $node = live_server('main', "ooddiskann.auto_maintain = off\nwal_consistency_checking = generic", allows_streaming => 1);
my $main = PsqlSession->new($node);

$main->query("SELECT create_table('t'); SELECT add_rows('t', 1, 1100), create_index('ix', 't')");
my $standby = start_standby($node);
my @linkers = map { PsqlSession->new($node) } 1 .. 3;

$main->query(q{
	SELECT add_rows('t', 1101, 1700);
	INSERT INTO t (id, v) SELECT -i, point_at(2000 + i % 3) FROM generate_series(1, 90) i;
	DELETE FROM t WHERE id % 5 = 0});
$_->start("SELECT count(*) FROM ooddiskann_maintain('ix')") for @linkers;
$main->query('VACUUM t');
is(($_->finish)[1], '', 'a linker ends without an error') for @linkers;
is($main->query("SELECT unlinked_rows, sound_rows('t') FROM ooddiskann_info('ix')"),
	'0|1432', 'every row is linked, once');

# A page that differs ends recovery with a FATAL error.  The linkers commit
# nothing, so it takes a commit to have their last records sent.
$node->wait_for_catchup($standby, 'replay', $main->query('SELECT pg_current_wal_insert_lsn() FROM txid_current()'));
is($standby->safe_psql('postgres', "SELECT reachable('t'), answers('t')"),
	$main->query("SELECT 1432, answers('t')"), 'the standby has the same index');

$_->quit for $main, @linkers;
done_testing();
