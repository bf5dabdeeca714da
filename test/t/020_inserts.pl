# Inserts and updates from several sessions.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Test::More;

my $node = live_server('main');
my $main = PsqlSession->new($node);
my $other = PsqlSession->new($node);

# The writers race for the first vector, to link their rows and to train.
$main->query(q{
	SELECT create_table('t'); SELECT create_index('ix', 't');
	CREATE TABLE q AS SELECT point_at(-i) AS v FROM generate_series(1, 1000) i});
my @writers = map { PsqlSession->new($node) } 1 .. 8;
$writers[$_]->start("SELECT add_linked_rows('t', $_ * 400 + 1, $_ * 400 + 400)") for 0 .. 7;
is(join('', map { ($_->finish)[1] } @writers), '', 'eight sessions insert at once');
$_->quit for @writers;
is($main->query("SELECT sound_rows('t')"), 3200, 'and every row is reachable');
is($main->query("SELECT rows, trained FROM ooddiskann_info('ix')"),
	'3200|t', 'the index counts them, and is trained');
my $raced = $main->query("SELECT recall_at(20, 'ix', 'q')");
my $fresh = $main->query("REINDEX INDEX ix; SELECT recall_at(20, 'ix', 'q')");
cmp_ok($raced, '>=', $fresh - 3, "races cost no recall: $raced, rebuilt $fresh");

# Were B to wait, it would be for ever.
$main->query(q{
	TRUNCATE t;
	BEGIN;
	SELECT add_linked_rows('t', 1, 1100);
	INSERT INTO t (id) VALUES (0)});
is( $main->query(q{
		SELECT count(*) FROM pg_locks
		WHERE relation = 'ix'::regclass AND pid = pg_backend_pid() AND mode <> 'RowExclusiveLock'}),
	0, 'a transaction that has inserted and trained keeps no lock on the index');
is( $other->query(q{
		SELECT add_linked_rows('t', 2001, 2100) \g /dev/null
		INSERT INTO t (id, v) VALUES (2101, point_at(1)), (2102, NULL);
		VACUUM t;
		SELECT sound_rows('t')}),
	102, 'another inserts, links, vacuums and verifies while it is open');
is($main->query("ROLLBACK; VACUUM t; SELECT sound_rows('t')"),
	102, 'and keeps its rows when the first rolls back');

$main->query(q{
	SELECT create_table('u');
	ALTER TABLE u SET (fillfactor = 50);
	SELECT add_rows('u', 1, 1500), create_index('ux', 'u');
	UPDATE u SET note = 0 WHERE id = 7});
my $closest = 'SELECT id, note FROM u ORDER BY v <-> point_at(7) LIMIT 1';
my $counts = "SELECT rows, rows_added FROM ooddiskann_info('ux')";
$_->query("SET enable_seqscan = off; SELECT require_index_scan('$closest')")
  for $main, $other;

is($other->query("BEGIN ISOLATION LEVEL REPEATABLE READ; $closest"),
	'7|0', 'a row is found after a HOT update');
$main->query('UPDATE u SET note = note + 1 WHERE id = 7') for 1, 2;
is($main->query($counts), '1500|0', 'HOT updates add nothing to the index');
is($main->query($closest), '7|2', 'a new snapshot finds the new version');
is($main->query("VACUUM u; $closest"), '7|2', 'also after VACUUM');
is($other->query("$closest; COMMIT"), '7|0', 'an old snapshot finds the old one');
is($main->query("VACUUM u; $closest"), '7|2', 'the row outlives its first version');

# An index on "note" rules out HOT.
$main->query('CREATE INDEX ON u (note)');
$other->query("BEGIN ISOLATION LEVEL REPEATABLE READ; $closest");
$main->query('UPDATE u SET note = coalesce(note, 0) + 1') for 1, 2;
is($main->query($counts), '4500|3000', 'other updates add an entry each');
is($main->query("SELECT sound_rows('u')"), 1500, 'each row still comes once');
is($main->query($closest), '7|4', 'in its new version');
is($other->query("$closest; COMMIT"), '7|2', 'or in the one that a snapshot sees');

# The first training makes room for a second quantizer.
$main->query("SELECT maintain('u')");
my @sizes;
for (1 .. 4)
{
	push @sizes, $main->query(q{
		VACUUM u;
		UPDATE u SET note = note + 1;
		SELECT pg_relation_size('ux')});
}
is($sizes[-1], $sizes[0], 'updates of unchanged vectors reuse their slots');
is($main->query("VACUUM u; SELECT sound_rows('u')"), 1500, 'and lose no row');
cmp_ok(
	$main->query(q{
		SELECT count(*) FROM u WHERE id <= 200 AND nearest('u', v, 1) = ARRAY[id]}),
	'>=', 196, 'a search for a row\'s vector finds the row');

is( $main->query(q{
		UPDATE u SET v = point_at(-7) WHERE id = 7;
		SELECT nearest('u', point_at(-7), 1), 7 = ANY (nearest('u', point_at(7), 1))}),
	'{7}|f', 'a row moves with its vector');

$_->quit for $main, $other;
done_testing();
