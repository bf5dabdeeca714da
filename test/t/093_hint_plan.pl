# pg_hint_plan's hints for a table's scan hold for our plans too.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use Servers;

skip_all_without('pg_hint_plan');

my $node = search_server('main', 'shared_preload_libraries = pg_hint_plan');

sub run { return $node->safe_psql('postgres', $_[0]) }

run(q{
	SELECT setseed(0);
	CREATE TABLE t AS SELECT id, id % 10 AS tag, random_vector(16)::vector(16) AS v FROM generate_series(1, 6000) id;
	CREATE TABLE parted (LIKE t) PARTITION BY RANGE (id);
	CREATE TABLE low PARTITION OF parted FOR VALUES FROM (1) TO (3001);
	CREATE TABLE high PARTITION OF parted DEFAULT;
	INSERT INTO parted TABLE t;
	CREATE TABLE tags AS SELECT tag FROM generate_series(0, 8) tag;
	CREATE INDEX ON t USING ooddiskann (v) WITH (build_list_size = 16);
	CREATE INDEX ON parted USING ooddiskann (v) WITH (build_list_size = 16);
	ANALYZE});

my $distance = "v <-> '[" . join(',', (0.1) x 16) . "]'";

for my $source ('t', 't WHERE id > 1000', 't JOIN tags USING (tag)', 'parted t WHERE tag > 0')
{
	my $query = "SELECT id FROM $source ORDER BY $distance LIMIT 10";
	my $exact = run("SELECT id FROM $source ORDER BY ($distance) + 0 LIMIT 10");

	like(run("EXPLAIN $query"), qr/_v_idx/, "$source uses the index");
	like(run("EXPLAIN /*+ NoIndexScan(other) */ $query"), qr/_v_idx/, 'also under a hint for another table');
	for my $hint ('NoIndexScan(t)', 'SeqScan(t)')
	{
		unlike(run("EXPLAIN /*+ $hint */ $query"), qr/_v_idx/, "but not under $hint");
		is(run("SET ooddiskann.search_list_size = 1; /*+ $hint */ $query"), $exact, 'whose answer is exact');
	}
}

# The planner has no index path of its own for these.
for my $query (
	"SELECT id FROM t ORDER BY 1 - ($distance) DESC LIMIT 10",
	"SELECT tag FROM parted t GROUP BY tag ORDER BY min($distance) LIMIT 3")
{
	like(run("EXPLAIN /*+ NoIndexScan(other) */ $query"), qr/_v_idx/, 'a ranking uses the index');
	unlike(run("EXPLAIN /*+ NoIndexScan(t) */ $query"), qr/_v_idx/, 'but not under NoIndexScan(t)');
}

done_testing();
