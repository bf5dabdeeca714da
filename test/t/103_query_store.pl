# One store holds the queries that an index learns from and those that capture
# has made readable.  Only the latter can be read.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Test::More;

# Without the worker: each pass must find a known set of queries.
my $node = live_server('main', 'ooddiskann.auto_maintain = off');
my $main = PsqlSession->new($node);

$main->query(q{
	SELECT create_table('t'); SELECT add_rows('t', 1, 1100), create_index('ix', 't', 'quantizer = pq, query_metric = off');
	CREATE TABLE q AS SELECT id, query_at(id) AS v FROM generate_series(1, 9000) id;
	CREATE INDEX ON q (v);
	CREATE INDEX ON q (id);
	ANALYZE q;
	SET enable_seqscan = off;
	SET ooddiskann.search_list_size = 1});

sub ask
{
	my ($first, $last, $rate) = @_;

	return $main->query(qq{
		SET ooddiskann.capture_rate = $rate;
		SELECT count(*) FROM q, LATERAL (SELECT FROM t ORDER BY t.v <-> q.v LIMIT 1) n
		WHERE q.id BETWEEN $first AND $last});
}

# How many can be read, and the first and last of those that are exact.
sub readable
{
	return $main->query(q{
		SELECT count(*), count(id), min(id), max(id)
		FROM ooddiskann_captured_queries('ix') LEFT JOIN q ON v = embedding});
}

sub learned
{
	return $main->query(q{
		SELECT maintain('t') \g /dev/null
		SELECT learned_queries FROM ooddiskann_info('ix')});
}

ask(1, 200, 0);
is(readable(), '0|0||', 'no query can be read without capture');
ask(201, 300, 1);
is(readable(), '100|100|201|300', 'capture reveals no query that came before it');
is(learned(), 300, 'the index learns from both');

ask(301, 4000, 0);
is(readable(), '100|100|201|300', 'later queries neither displace them nor show in their place');
is(learned(), 1024, 'a small index keeps no more queries than rows');

ask(4001, 9000, 1);
like(readable(), qr/^4096\|4096\|2\d\d\|/, 'past its bound, capture keeps a sample of old and new');
is( $main->query(q{
		SELECT count(*) FROM ooddiskann_captured_queries('ix') JOIN q ON v = embedding
		WHERE id <= 200 OR id BETWEEN 301 AND 4000}),
	0, 'and no other');

for my $rebuild ('REINDEX INDEX ix', 'VACUUM FULL t')
{
	ask(1, 10, 1);
	$main->query($rebuild);
	is(readable(), '0|0||', "$rebuild ends the capture");
	is(learned(), 1024, 'but the index learns again with no new query');
}

$main->query('ALTER INDEX ix SET (learn = off); REINDEX INDEX ix');
ask(1, 400, 1);
is(readable(), '400|400|1|400', 'capture works with learn = off');
$main->query('ALTER INDEX ix RESET (learn)');
is(learned(), 0, 'which keeps nothing to learn from, and has discarded what there was');

$main->quit;
done_testing();
