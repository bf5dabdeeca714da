# Real kills in each kind of work, and what they do to unlogged and temporary
# tables.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Test::More;

# Without the worker: each kill must find the work in its victim.
my $node = live_server('main', 'ooddiskann.auto_maintain = off');
my $main = PsqlSession->new($node);

$main->query(q{
	SELECT create_table('t'); SELECT add_rows('t', 1, 1500), create_index('ix', 't');
	SELECT create_table('u', 'UNLOGGED'); SELECT add_rows('u', 1, 1500), create_index('ux', 'u');
	SELECT create_table('young'); SELECT add_rows('young', 1, 1023), create_index('yx', 'young')});

sub reconnect
{
	$main->quit;
	$main = PsqlSession->new($node);
	return;
}

# Kills a backend that runs "sql" once "sign" returns a row for its pid.
sub kill_during
{
	my ($sql, $sign) = @_;
	my $victim = PsqlSession->new($node);
	my $pid = $victim->pid;

	$victim->start($sql);
	wait_until("there is a row in $sign",
		sub { $main->query("SELECT count(*) FROM $sign AND pid = $pid") });
	kill_backend($node, $pid);
	$victim->quit;
	reconnect();
	return;
}

my $answers = $main->query("SELECT answers('u')");
$node->restart;
reconnect();
is($main->query("SELECT answers('u'), sound_rows('u')"),
	"$answers|1500", 'an unlogged index survives a clean restart');

$answers = $main->query("SELECT answers('t')");
kill_during(
	'DO $$ BEGIN LOOP REINDEX INDEX ix; END LOOP; END $$',
	"pg_stat_progress_create_index WHERE phase ~ 'graph|training|writing'");
is($main->query("SELECT answers('t'), sound_rows('t')"),
	"$answers|1500", 'a kill in a rebuild leaves the old index');

is($main->query("SELECT sound_rows('u')"), 0, 'a crash empties an unlogged index');
is($main->query("SELECT add_rows('u', 1, 20) \\g /dev/null\n SELECT nearest('u', point_at(3), 1)"),
	'{3}', 'which takes rows again');
is($main->query("ALTER TABLE u SET LOGGED; SELECT sound_rows('u')"), 20, 'it can become logged');

kill_during(
	q{DO $$ BEGIN FOR i IN 2001 .. 1000000 LOOP
		PERFORM add_rows('t', i, i); COMMIT; END LOOP; END $$},
	'pg_stat_activity WHERE EXISTS (SELECT FROM t WHERE id = 2100)');
cmp_ok($main->query("SELECT sound_rows('t')"), '>=', 1599, 'a kill in inserts loses no row');
cmp_ok($main->query("SELECT unlinked_rows FROM ooddiskann_info('ix')"), '>=', 99, 'though none was linked');
is($main->query("SELECT sound_rows('u')"), 20, 'nor of a table that became logged');

# Each round trains a new index; the lock is held throughout a pass.
kill_during(
	q{DO $$ BEGIN LOOP
		REINDEX INDEX yx; COMMIT;
		PERFORM add_linked_rows('young', 1024, 1024); ROLLBACK;
	END LOOP; END $$},
	"pg_locks WHERE locktype = 'tuple' AND relation = 'yx'::regclass AND tuple = 2");
is($main->query("SELECT sound_rows('young')"), 1023, 'a kill in training loses no row');
is( $main->query(q{
		SELECT add_linked_rows('young', 1024, 1200) \g /dev/null
		SELECT sound_rows('young'), trained FROM ooddiskann_info('yx')}),
	'1200|t', 'and a later pass trains the index');

my $live = $main->query('DELETE FROM t WHERE id % 2 = 0; SELECT count(*) FROM t');
kill_during(
	'SET vacuum_cost_delay = 5; SET vacuum_cost_limit = 1; VACUUM t',
	"pg_stat_progress_vacuum WHERE phase = 'vacuuming indexes'");
is($main->query("SELECT sound_rows('t')"), $live, 'a kill in VACUUM loses no row');
is($main->query("VACUUM t; SELECT sound_rows('t'), rows FROM ooddiskann_info('ix')"),
	"$live|$live", 'and the next one finishes');

my @sessions = ($main, PsqlSession->new($node));
for my $number (0, 1)
{
	$sessions[$number]->query(qq{
		SET temp_buffers = 100;
		SET ooddiskann.io_method = libaio;
		SELECT create_table('mine', 'TEMP'); SELECT create_index('mx', 'mine');
		SELECT add_linked_rows('mine', $number * 5000 + 1, $number * 5000 + 1300);
		DELETE FROM mine WHERE id % 10 = 0;
		VACUUM mine});
}
for my $number (0, 1)
{
	my $id = $number * 5000 + 1;

	is( $sessions[$number]->query(qq{
			SELECT sound_rows('mine'), nearest('mine', point_at($id), 1), trained
			FROM ooddiskann_info('mx')}),
		"1170|{$id}|t", "session $number has its own temporary index");
}

$main->query(q{
	CREATE TEMP TABLE brief (id int, v vector(16)) ON COMMIT DELETE ROWS;
	SELECT create_index('bx', 'brief')});
for my $first (1, 3001)
{
	is( $main->query(qq{
			BEGIN;
			SELECT add_linked_rows('brief', $first, $first + 1100) \\g /dev/null
			SELECT sound_rows('brief'), nearest('brief', point_at($first), 1);
			COMMIT;
			SELECT sound_rows('brief')}),
		"1101|{$first}\n0", "ON COMMIT DELETE ROWS forgets the rows from $first");
}

$_->quit for @sessions;
done_testing();
