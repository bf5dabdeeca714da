# A connection's first query gets the top-N plans, and they leave the scans of
# foreign tables as they are.
use strict;
use warnings FATAL => 'all';
use Test::More;

use ExactSearch;
use Servers;

my $node = search_server('main');
my ($host, $port) = ($node->host, $node->port);

$node->safe_psql(
	'postgres', qq{
	CREATE EXTENSION postgres_fdw;
	CREATE SERVER loopback FOREIGN DATA WRAPPER postgres_fdw
		OPTIONS (host '$host', port '$port', dbname 'postgres', extensions 'vector');
	CREATE USER MAPPING FOR CURRENT_USER SERVER loopback;

	SELECT setseed(0);
	CREATE TABLE t (id int, tag int, v vector(4)) PARTITION BY RANGE (id);
	CREATE TABLE here PARTITION OF t FOR VALUES FROM (1) TO (3001);
	CREATE TABLE stored (LIKE t);
	CREATE FOREIGN TABLE there PARTITION OF t DEFAULT SERVER loopback OPTIONS (table_name 'stored');
	INSERT INTO here SELECT i, i % 10, random_vector(4) FROM generate_series(1, 3000) i;
	INSERT INTO stored SELECT i, i % 10, random_vector(4) FROM generate_series(3001, 6000) i;
	CREATE INDEX ON here USING ooddiskann (v);
	CREATE INDEX ON stored USING ooddiskann (v);
	CREATE TABLE tags AS SELECT tag, tag < 5 AS open FROM generate_series(0, 9) tag;
	CREATE FOREIGN TABLE far_tags (tag int, open boolean) SERVER loopback OPTIONS (table_name 'tags');
	ANALYZE t, stored, tags, far_tags});

my $distance = q{v <-> '[0,0,0,0]'};

sub plan_of
{
	my ($source) = @_;

	return $node->safe_psql('postgres',
		"EXPLAIN (VERBOSE, COSTS off) SELECT id FROM $source ORDER BY $distance LIMIT 5");
}

like(plan_of('here WHERE tag = 1'), qr/ooddiskann top-N/, 'the first query of a connection');
like(errors_of($node, q{EXPLAIN SELECT id FROM here ORDER BY v <=> '[1,1,1,1]' LIMIT 5}),
	qr/vector_cosine_ops/, 'and its hint');
unlike(plan_of('there WHERE tag = 1'), qr/ooddiskann/, 'a foreign table gets no node of ours');
like(
	plan_of('t WHERE tag = 1'),
	qr/top-N.*Limit.*Remote SQL: [^\n]* ORDER BY/s,
	'a foreign partition still sorts remotely');

my $joined = 'here JOIN far_tags USING (tag) WHERE open';

is(scalar(() = plan_of($joined) =~ /Foreign Scan/g), 1, 'a joined foreign table is scanned in one place');

for my $source ('t WHERE tag = 1', 't JOIN tags USING (tag) WHERE open', $joined)
{
	is( $node->safe_psql('postgres', "SELECT id FROM $source ORDER BY $distance LIMIT 5"),
		$node->safe_psql('postgres', "SELECT id FROM $source ORDER BY ($distance) + 0 LIMIT 5"),
		"the nearest rows of $source");
}

done_testing();
