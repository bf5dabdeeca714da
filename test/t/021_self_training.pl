# An index that is made before its rows, as migration tools make it.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use PostgreSQL::Test::Utils;
use Test::More;

# Without the worker: it would do the work that must be seen to be due.
my $node = live_server('main', 'ooddiskann.auto_maintain = off');
my $main = PsqlSession->new($node);

$main->query(q{
	CREATE TABLE sample AS SELECT query_at(i) AS v FROM generate_series(1, 400) i;
	CREATE TABLE far AS SELECT query_at(i) AS v FROM generate_series(1001, 1300) i;
	CREATE TABLE near AS SELECT point_at(-i) AS v FROM generate_series(1, 300) i});

sub info
{
	my ($columns, $first) = @_;

	$main->query("SELECT $first") if $first;
	return $main->query("SELECT $columns FROM ooddiskann_info('ix')");
}

sub is_exact
{
	return is(
		$main->query(q{
			SET ooddiskann.search_list_size = 1;
			SELECT count(*) FROM generate_series(1, 10) i
			WHERE nearest('t', query_at(i)) = exact('t', query_at(i));
			RESET ooddiskann.search_list_size}),
		10, $_[0]);
}

sub create_on
{
	my ($rows, $options) = @_;

	$main->query(qq{
		DROP TABLE IF EXISTS t;
		SELECT create_table('t', 'UNLOGGED');
		SELECT add_rows('t', 1, $rows), create_index('ix', 't', $options)});
	return;
}

sub matches_rebuild
{
	my ($name, $queries, $rows) = @_;
	my $recall = "SELECT recall_at(20, 'ix', '$queries')";

	is($main->query("SELECT sound_rows('t')"), $rows, "$name: all rows are reachable");
	is(info('trained'), 't', "$name: it is trained");
	my $grown = $main->query($recall);
	my $fresh = $main->query("REINDEX INDEX ix; $recall");
	cmp_ok($grown, '>=', $fresh - 3, "$name: recall is $grown, rebuilt $fresh");
	return;
}

my $with_sample = q{'query_sample = sample'};
for my $case ([ 0, 1 ], [ 1, 0 ], [ 2, 1 ], [ 255, 0 ])
{
	my ($rows, $sampled) = @$case;
	my $name = "made on $rows rows" . ($sampled ? ' with a sample' : '');

	create_on($rows, $sampled ? $with_sample : 'NULL');
	is_exact("$name: it is exact at once");
	$main->query("SELECT add_linked_rows('t', $rows + 1, 1023)");
	is(info('trained, maintenance_due'), 'f|', "$name: it is not trained at 1,023 rows");
	is_exact("$name: and is still exact");

	# It must make do with what it kept.
	$main->query("ALTER TABLE sample RENAME TO hidden; SELECT add_rows('t', 1024, 1024)");
	is(info("trained, maintenance_due ~ 'train'"), 'f|t', "$name: the next row makes training due");
	is(info('trained, quantizer', "maintain('t')"), $sampled ? 't|aopq' : 't|opq',
		"$name: and a pass does it");
	$main->query("SELECT add_linked_rows('t', 1025, 3000); ALTER TABLE hidden RENAME TO sample");
	matches_rebuild($name, $sampled ? 'far' : 'near', 3000);
}

create_on(1500, $with_sample);
$main->query('TRUNCATE t');
is(info('rows, trained, sample_rows'), '0|f|400', 'TRUNCATE keeps only the sample');
is($main->query("SELECT nearest('t', point_at(1))"), '{}', 'and leaves no row');

# Training is due at each doubling, and no insert does it.
my $rows = 0;
for my $due (1024, 2048, 4096, 8192)
{
	my $maintained = info('maintained_at');

	$main->query("SELECT add_rows('t', $rows + 1, $due - 1)");
	unlike(info('maintenance_due'), qr/train/, "no training is due before $due rows");
	$main->query("SELECT add_rows('t', $due, $due)");
	is(info("maintenance_due ~ 'train', maintained_at"), "t|$maintained", "one is at $due rows");
	like($main->query("SELECT maintain('t')"), qr/train/, 'a pass does it');
	is(info('maintenance_due'), '', 'and leaves nothing due');
	$rows = $due;
}
is(info('calibration'), 'measured', 'training calibrates the index');
matches_rebuild('after TRUNCATE', 'far', $rows);

# Damages a block of a stopped server's file, or undoes that.
sub invert_byte
{
	my ($path, $block) = @_;
	my $offset = $block * 8192 + 4096;
	my $byte = substr slurp_file($path), $offset, 1;

	open my $file, '+<:raw', $path or die "could not open $path: $!";
	seek $file, $offset, 0 or die "could not seek in $path: $!";
	print $file ~$byte;
	close $file or die "could not write $path: $!";
	return;
}

# VACUUM reads the page of NULLs after it has removed the dead rows and before
# it saves their count, so damage there interrupts it at just that point.
create_on(1023, q{'quantizer = pq'});
my ($path, $last_block) = split /\|/, $main->query(q{
	INSERT INTO t (id) VALUES (0);
	DELETE FROM t WHERE id > 600;
	SELECT pg_relation_filepath('ix'), pg_relation_size('ix') / 8192 - 1});
$path = $node->data_dir . "/$path";
$main->quit;
$node->stop;
invert_byte($path, $last_block);
$node->start;
like(($node->psql('postgres', 'VACUUM t'))[2],
	qr/ERROR: .*block $last_block\b.*while vacuuming index "ix"/s, 'VACUUM is interrupted');
$node->stop;
invert_byte($path, $last_block);
$node->start;
$main = PsqlSession->new($node);
is(info('rows'), 1024, 'which leaves the count of rows too high');
$main->query("SELECT add_rows('t', 2001, 2005)");
like($main->query("SELECT maintain('t')"), qr/train/, 'a pass trains on the rows that are there');
is($main->query("SELECT maintain('t')"), '', 'and the next has nothing to do');

$main->quit;
done_testing();
