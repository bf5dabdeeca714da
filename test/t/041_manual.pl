# The SQL of the README, and after it that of each page in docs/.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use Manual;
use PostgreSQL::Test::Cluster;

my $node = PostgreSQL::Test::Cluster->new('main');
$node->init;
$node->start;

sub run_page
{
	my ($database, $page) = @_;
	my ($status, undef, $errors) =
	  $node->psql($database, join '', code_blocks($page, 'sql'));

	ok($status == 0 && $errors !~ /WARNING/, "the SQL of $page runs") or diag $errors;
	return;
}

$node->safe_psql('postgres', 'CREATE DATABASE readme');
run_page('readme', 'README.md');
like(
	$node->safe_psql(
		'readme', q{EXPLAIN SELECT id FROM images
		ORDER BY embedding <-> (SELECT embedding FROM text_queries LIMIT 1) LIMIT 10}),
	qr/Index Scan using images_embedding_idx/,
	'it makes an index that queries use');

# The page on scaling out needs several servers, and has a test of its own.
for my $page (grep { !/scaling-out/ && code_blocks($_, 'sql') } glob 'docs/*.md')
{
	$node->safe_psql('postgres', 'CREATE DATABASE page TEMPLATE readme');
	run_page('page', $page);
	$node->safe_psql('postgres', 'DROP DATABASE page');
}

my ($for_a_role) = grep { /ALTER ROLE/ } code_blocks('docs/clients.md', 'sql');
is($node->psql('readme', "CREATE ROLE app; SET ROLE app; $for_a_role"),
	0, 'an ordinary role can store a setting as the manual shows');

done_testing();
