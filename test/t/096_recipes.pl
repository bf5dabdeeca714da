# Each query of docs/recipes.md uses the index, and gives what it gives without.
use strict;
use warnings FATAL => 'all';
use Test::More;

use Manual;
use Servers;

my $node = start_server('main');
my ($setup, @blocks) = code_blocks('docs/recipes.md', 'sql');

# Vectors as wide as a real model's, which are stored out of line.
$node->safe_psql(
	'postgres', q{
	CREATE EXTENSION IF NOT EXISTS ooddiskann CASCADE;
	SELECT setseed(0);
	CREATE TABLE images AS
		SELECT id, array_agg(x ORDER BY copy, place)::vector AS embedding
		FROM (SELECT id, place, random() - 0.5 AS x FROM generate_series(0, 2000) id, generate_series(1, 8) place) r,
			generate_series(1, 64) copy
		GROUP BY id ORDER BY id;
	CREATE TABLE text_queries AS SELECT embedding FROM images WHERE id = 0;
	UPDATE images SET embedding = (SELECT embedding FROM images WHERE id = 50) WHERE id = 0;}
	  . $setup =~ s/vector\(64\)/vector(512)/r);

my @queries = map { split /;\n+/ } @blocks;
cmp_ok(scalar @queries, '>=', 9, 'the page has its recipes');
for my $query (@queries)
{
	my $name = substr $query =~ s/\s+/ /gr, 0, 70;
	my @found = split /\n/, $node->safe_psql('postgres', "SET ooddiskann.search_list_size = 100; $query");
	my $exact = $query =~ s/((?:\w+\.)?embedding <=> (?:\(SELECT .*?\)|\w+\.embedding))/(($1) + 0)/gr;

	like($node->safe_psql('postgres', "EXPLAIN $query"), qr/chunks_embedding_idx/, "uses the index: $name");
	unlike($node->safe_psql('postgres', "EXPLAIN $exact"), qr/chunks_embedding_idx/, 'unless it adds 0');
	ok(@found > 0, 'finds rows');
	is_deeply([ sort @found ], [ sort split /\n/, $node->safe_psql('postgres', $exact) ], 'the same either way');
}

done_testing();
