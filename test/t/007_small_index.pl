# An index under 1,024 rows spares a query most of the reads of toasted vectors.
use strict;
use warnings FATAL => 'all';
use Test::More;

use ExactSearch;

# Without the worker: rows are searched both before and after they are linked.
my $node = search_server('main', 'ooddiskann.auto_maintain = off');

sub sql { return $node->safe_psql('postgres', shift) }

sql(q{
	SELECT setseed(0);
	CREATE TABLE t (id int, v vector(768));
	CREATE INDEX ix ON t USING ooddiskann (v vector_cosine_ops);
	CREATE TABLE made AS SELECT id, widen(random_vector(24), 768) + random_vector(768) AS v
		FROM generate_series(-19, 900) id;
	INSERT INTO t SELECT * FROM made WHERE id > 0;
	VACUUM ANALYZE t});
my $query = sql('SELECT v FROM made WHERE id = 0');

sub buffers
{
	my ($source, $distance) = @_;
	my $search = "SELECT id FROM $source ORDER BY $distance LIMIT 10";

	sql("$search; EXPLAIN (ANALYZE, BUFFERS) $search") =~ /Buffers: shared hit=(\d+)/ or die;
	return $1;
}

for my $state ('pending', 'linked')
{
	for my $source ('t', 't WHERE id % 4 <> 0')
	{
		cmp_ok(buffers($source, "v <=> '$query'"), '<', buffers($source, "(v <=> '$query') + 0") / 4,
			"$state rows of $source cost under a quarter of a table scan");
		is(sql("SELECT judge('$source', 'v <=> \$1', ARRAY(SELECT v FROM made WHERE id <= 0), 10, 0.98)"),
			'ok', 'and are found');
	}
	sql("SELECT ooddiskann_maintain('ix')");
}

# Two whole matrices would take 2.4 MB.
sql(q{
	INSERT INTO t SELECT id, widen(random_vector(24), 768) + random_vector(768) FROM generate_series(901, 1030) id;
	CREATE VIEW sample AS SELECT v FROM made WHERE id <= 130;
	ALTER INDEX ix SET (query_sample = sample, quantizer = opq);
	REINDEX INDEX ix;
	SELECT ooddiskann_prewarm('ix')});
my $bytes = sql("SELECT cached_bytes FROM ooddiskann_info('ix') WHERE trained");
ok($bytes > 0 && $bytes < 1.5e6, "a little larger, it has a small quantizer: $bytes bytes");

done_testing();
