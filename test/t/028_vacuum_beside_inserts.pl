# The two rules that keep VACUUM from freeing a node that a new row links to.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(sleep);

my $node = live_server('main');
my $main = PsqlSession->new($node);
my $other = PsqlSession->new($node);

# Repair never visits the pages that are added while it runs.  So no insert may
# copy a link to a deleted node into one, as half of these would.
$main->query(q{
	SELECT create_table('t'); SELECT add_rows('t', 1, 1500), create_index('ix', 't');
	DELETE FROM t WHERE id % 2 = 0;
	SET vacuum_cost_delay = 10;
	SET vacuum_cost_limit = 50});
my $pid = $main->pid;
my $added = 0;

$main->start('VACUUM t');
wait_until(
	'VACUUM has ended',
	sub {
		$other->query("SELECT add_linked_rows('t', 2001 + $added, 2020 + $added)");
		$other->query("SELECT add_rows('t', 2021 + $added, 2022 + $added)");
		$added += 22;
		return $other->query(
			"SELECT count(*) FROM pg_stat_activity WHERE pid = $pid AND state = 'idle' AND query ~ '^VACUUM'");
	});
is(($main->finish)[1], '', "VACUUM runs beside $added inserts");
is($main->query("RESET ALL; SELECT sound_rows('t')"), 750 + $added, 'and no list leads to a freed node');

# An insert that began before the marks were made does not know them.  These
# inserts never end, so a signal soon stops one halfway.  Left to run, they are
# too quick for a wait to be logged.
$main->query(q{
	SELECT create_table('u');
	SELECT add_rows('u', 1, 1500);
	CREATE INDEX ux ON u USING ooddiskann (v) WITH (build_list_size = 512);
	SET log_lock_waits = on;
	SET deadlock_timeout = 1});
$other->start(q{DO $$ BEGIN FOR i IN 2001 .. 1000000 LOOP
	PERFORM add_linked_rows('u', i, i); COMMIT; END LOOP; END $$});
my $waited;

for my $id (1 .. 200)
{
	my $latest = $main->query("DELETE FROM u WHERE id = $id; SELECT max(id) FROM u");

	wait_until('no snapshot keeps VACUUM from the row',
		sub { $main->query('SELECT max(id) FROM u') > $latest });
	kill 'STOP', $other->pid or die $!;
	$main->start('VACUUM (INDEX_CLEANUP on, TRUNCATE off) u');
	sleep 0.1;
	kill 'CONT', $other->pid or die $!;
	my $messages = ($main->finish)[1];
	die $messages if $messages;
	$waited = slurp_file($node->logfile) =~ /process $pid still waiting for ExclusiveLock on tuple \(0,1\)/;
	last if $waited;
}
ok($waited, 'VACUUM waits for the inserts that are under way');
kill 'INT', $other->pid or die $!;
$other->finish;

$_->quit for $main, $other;
done_testing();
