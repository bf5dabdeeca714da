# Pages of equal size by LIMIT and OFFSET are full, in order, and share no row.
use strict;
use warnings FATAL => 'all';
use Test::More;

use ExactSearch;

# A poor graph and little effort, so that many rows are found late.
my $node = search_server('main', q{
	ooddiskann.search_list_size = 10
	# Without the worker: the indexes must not change between pages.
	ooddiskann.auto_maintain = off});
my $options = 'WITH (max_neighbors = 6, build_list_size = 8, learn = off)';

sub sql { return $node->safe_psql('postgres', shift) }

sql(qq{
	SELECT setseed(0);
	CREATE TABLE plain AS SELECT id, random_vector(16)::vector(16) AS v FROM generate_series(1, 2000) id;
	CREATE TABLE tied AS SELECT id, ARRAY(SELECT round(random() * 2) FROM generate_series(id, id + 7))::vector(8) AS v
		FROM generate_series(1, 1500) id;
	INSERT INTO tied SELECT id + 2000 * copy, v FROM tied, generate_series(1, 3) copy WHERE id % 10 = 0;
	INSERT INTO tied SELECT -id, NULL FROM generate_series(1, 25) id;
	CREATE TABLE parted (id int, v vector(16)) PARTITION BY HASH (id);
	CREATE TABLE part0 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE part1 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	INSERT INTO parted SELECT id + 2000 * copy, v FROM plain, generate_series(0, 1) copy;
	CREATE INDEX ON plain USING ooddiskann (v) $options;
	CREATE INDEX ON tied USING ooddiskann (v) $options;
	CREATE INDEX ON parted USING ooddiskann (v) $options;
	ANALYZE;

	CREATE FUNCTION pages(source text, q vector, size int, offsets int[])
	RETURNS TABLE (start int, ids int[], distances float8[]) LANGUAGE plpgsql SET enable_sort = off AS \$\$
	DECLARE
		query text;
	BEGIN
		FOREACH start IN ARRAY offsets LOOP
			query := format('SELECT id, v <-> \$1 AS d FROM %s ORDER BY 2 LIMIT %s OFFSET %s', source, size, start);
			ASSERT uses_index(query, q);
			EXECUTE format('SELECT array_agg(id), array_agg(d) FROM (%s) page', query) INTO ids, distances USING q;
			RETURN NEXT;
		END LOOP;
	END
	\$\$});

# Counts the pages that are short or out of order, and the rows seen twice.
sub faults
{
	my ($table, $queries, $size, $first, $last) = @_;

	return sql(qq{
		WITH turned AS (
			SELECT n, page.* FROM (SELECT row_number() OVER () AS n, q FROM ($queries) q (q)) q,
				pages('$table', q, $size, ARRAY(SELECT generate_series($first, $last, $size))) page)
		SELECT count(*) FILTER (WHERE coalesce(cardinality(ids), 0) <>
				least($size, greatest((SELECT count(*) FROM $table) - start, 0))) || ' short, ' ||
			count(*) FILTER (WHERE distances <> sorted(distances)) || ' disordered, ' ||
			(SELECT count(*) - count(DISTINCT (n, id)) FROM turned, unnest(ids) id) || ' repeated'
		FROM turned});
}

my $sound = '0 short, 0 disordered, 0 repeated';
my %queries = (
	plain => 'SELECT v + v FROM plain WHERE id <= ',
	tied => 'SELECT v FROM tied WHERE id BETWEEN 1 AND ',
	parted => 'SELECT v + v FROM plain WHERE id <= ');

for my $table (sort keys %queries)
{
	is(faults($table, "$queries{$table} 10", $_, 0, 5 * $_), $sound, "the first pages of $_ rows of $table")
	  for 1, 10;
	is(faults($table, "$queries{$table} 1", 40, 0, $table eq 'parted' ? 1000 : 2040),
		$sound, "pages of $table from the graph search into the exact pass");
}

my $query = sql('SELECT v + v FROM plain WHERE id = 1');
is( sql(qq{
		SELECT count(*) FILTER (WHERE distances[1] < farthest)
		FROM (SELECT *, lag(distances[40]) OVER (ORDER BY start) AS farthest
			FROM pages('plain', '$query', 40, ARRAY(SELECT generate_series(0, 1960, 40)))) page}),
	1, 'the rows that were found late come in one place');
cmp_ok(sql("SELECT distances[1] FROM pages('plain', '$query', 40, '{1960}')"),
	'<', sql("SELECT distances[1] FROM pages('plain', '$query', 40, '{1000}')"), 'which is the end');

is(faults('plain', "$queries{plain} 1", 40, 1873, 2040), $sound, 'pages that straddle the late rows');
like(faults('parted', "$queries{parted} 1", 40, 3880, 4000),
	qr/^0 short, 0 disordered/, 'merged pages are full and in order to the end');

# The server sorts these again.  Their last tier holds all of the late rows.
is(faults('(SELECT id, v FROM plain WHERE id > 0 UNION ALL SELECT id, v FROM plain WHERE id = 0) u',
		"$queries{plain} 1", 40, 1200, 1400),
	$sound, 'pages of a UNION ALL in its last tier');

# The server sorts groups again, by rows that the search may not have found.
sql(q{
	CREATE TABLE chunks AS SELECT id % 200 AS doc, v FROM plain;
	CREATE INDEX ON chunks USING ooddiskann (v) } . $options . q{;
	CREATE INDEX ON chunks (doc);
	ANALYZE chunks;
	CREATE FUNCTION best_documents(aggregate text, q vector, start int) RETURNS SETOF record LANGUAGE plpgsql AS $$
	DECLARE
		query text := format('SELECT doc, %s FROM chunks GROUP BY doc ORDER BY min(v <-> $1) LIMIT 5 OFFSET %s',
			aggregate, start);
	BEGIN
		ASSERT uses_index(query, q);
		RETURN QUERY EXECUTE query USING q;
	END $$});
for my $aggregate ('10::int8', 'count(*)')
{
	is( sql(qq{
			SELECT count(*), count(DISTINCT (id, doc)), min(rows)
			FROM (SELECT id, v + v AS q FROM plain WHERE id <= 20) query, generate_series(0, 45, 5) start,
				best_documents('$aggregate', q, start) AS (doc int, rows int8)}),
		'1000|1000|10', "pages of groups with $aggregate share none");
	is(sql(qq{SELECT count(*) FROM generate_series(180, 200, 5) start,
			best_documents('$aggregate', '$query', start) AS (doc int, rows int8)}),
		20, 'and the last ones are full');
}

# The first search notes the dead rows, which must not change the later pages.
sql('DELETE FROM tied WHERE id % 3 = 0');
is(faults('tied', "$queries{tied} 10", 10, 0, 100), $sound, 'pages among dead rows');

sql("SELECT pages('plain', '$query', 10, '{30}'); SELECT nodes_expanded FROM ooddiskann_last_scan()") =~ /(\d+)$/;
cmp_ok($1, '<', 200, 'the fourth page takes no pass over the index');

done_testing();
