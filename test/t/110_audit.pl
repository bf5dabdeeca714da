# The index checks its own answers: measured_recall is true or NULL, the effort
# follows the traffic, and traffic that has been seen before writes nothing.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use Servers;
use Traffic;

my $node = traffic_server('', allows_streaming => 1);

sub run { return $node->safe_psql('postgres', $_[0]) }
sub info { return run("SELECT $_[0] FROM ooddiskann_info('ix')") }
sub asking { return "SELECT ask('SELECT v FROM $_[0] WHERE id BETWEEN $_[1] AND $_[2]')" }

sub is_true
{
	my ($name, $queries) = @_;
	my ($said, $got) = split /\|/, info("measured_recall, ooddiskann_recall('ix', '$queries')");

	return ok($said ne '' && abs($said - $got) <= 0.03 && $got >= 0.93, "$name: it says $said, and gives $got");
}

# Rewordings of twenty subjects.
run(q{
	CREATE TABLE narrow AS SELECT a.id, s.v + (a.v - b.v) * array_fill(0.15, ARRAY[48])::vector AS v
	FROM texts a JOIN texts b ON b.id = a.id + 3000 JOIN texts s ON s.id = 6900 + a.id % 20
	WHERE a.id <= 1800;
	CREATE TABLE unseen_narrow AS SELECT v FROM narrow WHERE id > 1500});

is(info('measured_recall'), '', 'before any query the recall is not known');
run(asking('narrow', 1, 1500) . '; SELECT maintain()');
is_true('narrow traffic', 'unseen_narrow');
like(slurp_file($node->logfile), qr/LOG:  maintained index "ix": .*train: .*stitch: .*recall of/, 'a repair is logged');

# Too few for an audit to begin.
run(asking('texts', 1, 200));
is(info('measured_recall'), '', 'other traffic makes it unknown');
run(asking('texts', 201, 1000) . '; SELECT maintain()');
is_true('broad traffic', 'unseen_texts');

# No function is called here.
run(asking('images', 1, 1000));
$node->poll_query_until('postgres', asking('images', 1001, 1300)
	  . " \\g /dev/null\nSELECT measured_recall IS NOT NULL AND maintenance_due IS NULL FROM ooddiskann_info('ix')")
  or die 'the worker did not audit';
is_true('the worker follows a change of kind', 'unseen_images');

run(asking('texts', 1001, 3000) . '; SELECT maintain()');
run(asking('images', 1, 2000) . '; SELECT maintain()');
run(asking('texts', 3001, 5000) . '; SELECT maintain()');
my $lsn = "SELECT lsn FROM page_header(get_raw_page('ix', 0))";
my $before = run("CREATE EXTENSION pageinspect; $lsn");
for my $turn ([ 'images', 1, 2000 ], [ 'texts', 5001, 6800 ])
{
	run(asking(@$turn) . '; SELECT maintain()');
	is(run($lsn), $before, "$turn->[0] come back, and nothing is written");
}
is_true('it is audited all the same', 'unseen_texts');

# These are like the other rows, and a hundredth of them.
run(asking('narrow', 1, 1000) . '; SELECT maintain()');
is_true('narrow traffic again', 'unseen_narrow');
run(q{INSERT INTO t SELECT n.v + random_vector(48, 0.001) FROM (SELECT v FROM narrow WHERE id <= 20) q,
	LATERAL (SELECT v FROM t ORDER BY (t.v <-> q.v) + 0 LIMIT 6) n});
is(info('measured_recall'), '', 'a few rows that answer the queries make it unknown');
run(asking('texts', 1, 1000) . '; SELECT maintain()');

run('INSERT INTO t SELECT v FROM texts WHERE id > 6990');
is(info('measured_recall'), '', 'ten rows unlike the rest make it unknown');
run('SELECT maintain()');
is_true('until the next audit', 'unseen_texts');

run('INSERT INTO t SELECT (SELECT avg(v) FROM texts) FROM generate_series(1, 20); SELECT maintain()');
is(info("measured_recall > 0.99, ooddiskann_recall('ix', 'unseen_texts') > 0.99"),
	't|t', 'it counts each of equal rows, which here answer every query');
run('DELETE FROM t WHERE v = (SELECT avg(v) FROM texts); VACUUM t');

run('ALTER INDEX ix SET (search_list_size = 1); INSERT INTO t SELECT v FROM images LIMIT 1; SELECT maintain()');
like(slurp_file($node->logfile),
	qr/LOG:  index "ix" has a recall of 0\.\d+, below its target of 0.95\n.*fixed at 1\.\n.*HINT:  Reset/,
	'a target that is out of reach is logged, with the cause and the remedy');

done_testing();
