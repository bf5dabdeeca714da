# ooddiskann_info and ooddiskann_recall on a partitioned index.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Test::More;

# Without the worker: it would do the work that must be seen to be due.
my $node = live_server('main', 'ooddiskann.auto_maintain = off');
my $main = PsqlSession->new($node);

sub info { return $main->query("SELECT $_[0] FROM ooddiskann_info('ix')") }

$main->query(q{
	CREATE TABLE t (id int, v vector(16)) PARTITION BY RANGE (id);
	SELECT create_index('ix', 't', 'quantizer = pq');
	CREATE TABLE q AS SELECT query_at(i) AS v FROM generate_series(1, 40) i});
is(info("rows, dimensions, maintenance_due, ooddiskann_recall('ix', 'q')"), '0|||1', 'an index without partitions');

$main->query(q{
	CREATE TABLE built (v vector(16), id int);
	SELECT add_rows('built', 1, 2000);
	ALTER TABLE t ATTACH PARTITION built FOR VALUES FROM (1) TO (2001);
	CREATE TABLE rest PARTITION OF t FOR VALUES FROM (2001) TO (9000) PARTITION BY RANGE (id);
	CREATE TABLE few PARTITION OF rest FOR VALUES FROM (2001) TO (2201);
	CREATE TABLE grown PARTITION OF rest FOR VALUES FROM (2201) TO (4000);
	CREATE TABLE empty PARTITION OF rest DEFAULT;
	SELECT add_rows('t', 2001, 3300)});
is(info('rows, rows_added, unlinked_rows'), '3300|1300|1300', 'counts are sums over all levels');
is(info('dimensions, metric, calibration IS NULL'), '16|l2|t', 'other columns are known where the partitions agree');
is(info('trained, maintenance_due'), 'f|link, train', 'what any partition lacks, the index lacks');
is($main->query("SELECT string_agg(relname, ' ' ORDER BY relname) FROM ooddiskann_stat_indexes"),
	'built empty few grown', 'the view has a row for each partition');

$main->query("SELECT FROM ooddiskann_maintain('ix'); SET ooddiskann.search_list_size = 1");
is(info('maintenance_due, maintained_at IS NOT NULL'), '|t', 'and maintenance shows');

my $by_hand = $main->query(q{
	SELECT round(avg(cardinality(ARRAY(SELECT unnest(nearest('t', v)) INTERSECT SELECT unnest(exact('t', v))))) / 10, 4)
	FROM q});
cmp_ok($by_hand, '<', 1, 'queries at the least effort miss rows');
my $measured = $main->query("SELECT ooddiskann_recall('ix', 'q')");
cmp_ok(abs($measured - $by_hand), '<', 0.02, "ooddiskann_recall says $measured of their $by_hand");
is($main->query("SET ooddiskann.search_list_size = 4000; SELECT ooddiskann_recall('ix', 'q', 50)"),
	1, 'and 1 at the greatest');

$main->query(q{
	CREATE ROLE reader;
	GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader;
	ALTER TABLE t ENABLE ROW LEVEL SECURITY;
	SET ROLE reader});
is(info('rows, dimensions'), '|16', "the parent's row security hides the counts");
like($main->attempt("SELECT ooddiskann_recall('ix', 'q')"), qr/row security/, 'and the recall');
$main->query('RESET ROLE; ALTER TABLE t DISABLE ROW LEVEL SECURITY; ALTER TABLE few ENABLE ROW LEVEL SECURITY; SET ROLE reader');
is(info('rows, dimensions'), '|16', "so does a partition's");

$main->quit;
done_testing();
