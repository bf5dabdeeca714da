# A random life of a table.  After each event measured_recall is true or NULL,
# and 1,000 queries and an audit bring back the target.
use strict;
use warnings FATAL => 'all';
use List::Util 'shuffle';
use PostgreSQL::Test::Utils;
use Test::More;

use Traffic;

my $seed = $ENV{OODDISKANN_LIFE_SEED} // 1;
my $length = $ENV{OODDISKANN_LIFE_EVENTS} // 8;
my $node = traffic_server();

sub run { return $node->safe_psql('postgres', $_[0]) }
sub pick { return $_[ rand @_ ] }

run(q{
	CREATE TABLE spare AS SELECT v, row_number() OVER () AS id FROM t WHERE ctid > '(130,0)';
	DELETE FROM t WHERE ctid > '(130,0)';
	VACUUM t;
	CREATE FUNCTION scaled(v vector, x float8) RETURNS vector LANGUAGE sql RETURN v * array_fill(x, '{48}')::vector;
	CREATE FUNCTION turned(v vector) RETURNS vector LANGUAGE sql RETURN subvector(v, 25, 24) || subvector(v, 1, 24);

	CREATE FUNCTION draw(source regclass, count int) RETURNS TABLE (v vector) LANGUAGE plpgsql AS $$
	BEGIN
		RETURN QUERY EXECUTE format(
			'SELECT v + random_vector(48, 0.04) FROM (SELECT v FROM %s ORDER BY random() LIMIT %s) s', source, count);
	END $$});

# Each is the SQL for a number of fresh queries.
my %traffic = (
	texts => "SELECT v FROM draw('texts', %d)",
	images => "SELECT v FROM draw('images', %d)",
	'another model' => "SELECT turned(v) AS v FROM draw('texts', %d)",
	'a few subjects' => "SELECT s.v + scaled(d.v - s.v, 0.2) AS v FROM draw('texts', %d) WITH ORDINALITY d (v, n)
		JOIN texts s ON s.id = 1 + n %% 20 ORDER BY n");
my $kind = 'texts';
my %events = (
	'more rows' => sub { run("INSERT INTO t SELECT v FROM draw('spare', 1200)") },
	'rows of another model' => sub { run("INSERT INTO t SELECT turned(v) FROM draw('spare', 400)") },
	captions => sub { run("INSERT INTO t SELECT v FROM draw('texts', 15)") },
	'short rows' => sub { run("INSERT INTO t SELECT scaled(v, 0.01) FROM draw('spare', 5)") },
	deletes => sub { run('DELETE FROM t WHERE random() < 0.2; VACUUM t') },
	'a restart' => sub { $node->restart },
	'a rebuild' => sub { run('REINDEX INDEX ' . pick('ix', 'CONCURRENTLY ix')) },
	'other traffic' => sub { $kind = pick(grep { $_ ne $kind } sort keys %traffic); ask(200) });

sub queries { return sprintf $traffic{$kind}, $_[0] }
sub ask { return run('SELECT setseed(' . rand() . '); SELECT ask($$' . queries($_[0]) . '$$)') }

sub recalls
{
	return split /\|/, run("DROP TABLE IF EXISTS unseen; SELECT setseed(${\ rand}) \\g /dev/null
		CREATE TABLE unseen AS ${\ queries(300)};
		SELECT measured_recall, ooddiskann_recall('ix', 'unseen') FROM ooddiskann_info('ix')");
}

srand $seed;
note "seed $seed";
ask(1000);
run('SELECT maintain()');

# Each event comes once before any comes again.
for my $event ((map { shuffle sort keys %events } 1 .. $length)[ 0 .. $length - 1 ])
{
	$events{$event}->();
	my ($said, $got) = recalls();
	ok(($said eq '' || abs($said - $got) <= 0.03) && ($got >= 0.9 || $event eq 'other traffic'),
		"right after $event, $kind get $got; it says '$said'");
	ask(1000);
	run('SELECT maintain()');
	($said, $got) = recalls();
	ok($said ne '' && abs($said - $got) <= 0.03 && $got >= 0.93, "after an audit they get $got; it says '$said'");
}
cmp_ok(
	run(q{SELECT avg((by_index('SELECT v <-> $1 FROM t ORDER BY 1 LIMIT 1', v) = '{0}')::int)
		FROM (SELECT v FROM t ORDER BY random() LIMIT 3000) own}),
	'>=', 0.999, 'rows are found by their own vectors');
run("SELECT ooddiskann_verify('ix')");

done_testing();
