# The background worker comes by itself, one at a time, and goes when done.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Test::More;
use Upkeep;

my $node = worker_server('main');
my $main = PsqlSession->new($node);

sub workers { return $main->query("SELECT count(*) FROM $WORKER") }
sub info { return $main->query("SELECT $_[1] FROM ooddiskann_info('$_[0]')") }

sub wait_until_gone
{
	return wait_until('the worker has left',
		sub { !$main->query("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'") });
}

# The table's owner is no superuser, and the index's expression counts its calls.
$main->query(q{
	CREATE ROLE plain;
	GRANT CREATE ON SCHEMA public TO plain;
	SET ROLE plain;
	CREATE SEQUENCE calls;
	CREATE FUNCTION counted(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql
		AS $$ BEGIN PERFORM nextval('public.calls'); RETURN v; END $$;
	CREATE VIEW sample AS SELECT counted(query_at(i)) AS v FROM generate_series(1, 300) i;
	BEGIN;
	SELECT create_table('t');
	CREATE INDEX ix ON t USING ooddiskann ((counted(v)::vector(16)))
		WITH (max_neighbors = 16, build_list_size = 32, query_sample = sample);
	SELECT add_rows('t', 1, 2000)});
is(workers(), 0, 'no worker comes for an index that others cannot see');
my $calls = $main->query('SELECT last_value FROM calls; COMMIT; RESET ROLE');
wait_until_done($main, 'ix');
is(info('ix', 'trained, unlinked_rows, calibration'),
	't|0|measured', 'it links, trains and calibrates after that transaction');
is($main->query('SELECT last_value FROM calls'), $calls, "and runs none of the owner's code");
wait_until_gone();
is(workers(), 0, 'then it exits');

$main->query(q{
	SELECT create_table('still');
	SELECT add_rows('still', 1, 1100), create_index('still_ix', 'still');
	SELECT nearest('still', query_at(i)) FROM generate_series(1, 400) i});
wait_until_done($main, 'still_ix');
cmp_ok(info('still_ix', 'learned_queries'), '>=', 250, 'queries bring it to a table that is never written');

$main->query(q{
	CREATE TABLE parted (id int, v vector(16)) PARTITION BY RANGE (id);
	CREATE TABLE low PARTITION OF parted FOR VALUES FROM (1) TO (1101);
	CREATE TABLE high PARTITION OF parted DEFAULT;
	SELECT create_index('parted_ix', 'parted');
	SELECT add_rows('parted', 1, 2200)});
for my $part ('low', 'high')
{
	wait_until_done($main, "${part}_v_idx");
	is(info("${part}_v_idx", "trained, sound_rows('$part')"), 't|1100', "it maintains partition $part");
}
wait_until_gone();

$node->safe_psql('postgres', 'CREATE DATABASE other');
load_functions($node, 'other');
my $other = PsqlSession->new($node, 'other');
reconfigure($node, $main, $CRAWL);
make_due($main, 'slow');
my $pid = wait_for_pass($main, 'slow_ix');
is( $main->query("SELECT datname, state, query, backend_xid, backend_xmin FROM $WORKER"),
	'postgres|active|ooddiskann: maintaining index public.slow_ix||',
	'it shows what it does, and holds back no cleanup');
is( $main->query(q{
		SELECT add_rows('slow', 1101, 2700) \g /dev/null
		DELETE FROM slow WHERE id > 2600;
		VACUUM slow;
		SELECT sound_rows('slow'), nearest('slow', point_at(2600), 1)}),
	'2600|{2600}', 'inserts, VACUUM, queries and ooddiskann_verify go on beside it');
wait_until('the backlog is short', sub { info('slow_ix', 'unlinked_rows') < 128 });
is(info('slow_ix', 'trained'), 'f', 'and it links rows in the middle of a long step');

make_due($other, 'far');
wait_until('the other database has a worker in line',
	sub { $main->query("SELECT count(DISTINCT pid) FROM pg_locks WHERE locktype = 'advisory'") == 2 });
is($main->query("SELECT pid FROM $WORKER"), $pid, 'only one works at a time');

# The first database never runs out of work.
reconfigure($node, $main, 'autovacuum_vacuum_cost_delay = 0');
wait_until(
	'the other database has had its turn',
	sub {
		$main->query("SELECT add_rows('slow', 3001, 3130)");
		return $other->query("SELECT trained FROM ooddiskann_info('far_ix')") eq 't';
	},
	0.1);
is(info('slow_ix', 'trained'), 't', 'a busy database lets another have its turn');
$_->quit for $main, $other;
unlike(slurp_file($node->logfile), qr/ERROR|WARNING|FATAL.*maintenance/, 'none of this logs a complaint');

$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;
$main = PsqlSession->new($node);
for my $kind ('', 'TEMP')
{
	my $name = $kind ? 'a temporary index' : 'an index with no worker to be had';

	make_due($main, 'alone', $kind);
	is(due($main, 'alone_ix'), 'train', "$name has work due");
	$main->query("SELECT add_rows('alone', 1101, 3000)");
	cmp_ok(info('alone_ix', 'unlinked_rows'), '<=', 1440, 'its backlog is bounded');
	$main->query('VACUUM alone');
	is(info('alone_ix', "trained, unlinked_rows, maintenance_due, sound_rows('alone')"),
		't|0||3000', 'and VACUUM does the work');
	$main->query('DROP TABLE alone');
}

reconfigure($node, $main, 'ooddiskann.auto_maintain = off');
make_due($main, 'off');
$main->query('VACUUM off');
is(due($main, 'off_ix'), 'train', 'unless auto_maintain is off');

$main->quit;
done_testing();
