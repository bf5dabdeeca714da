# The manual: the SQL of the README and of each page in docs/ runs, the links
# lead somewhere, and every setting, function and column is described.
use strict;
use warnings FATAL => 'all';
use File::Basename;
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

sub has_heading
{
	my ($page, $anchor) = @_;

	return grep { lc(s/[^\w -]//gr) =~ tr/ /-/r eq $anchor } slurp_file($page) =~ /^#+ (.*)$/mg;
}

my @broken;
for my $page (glob '*.md docs/*.md src/*.md src/*/*.md')
{
	for my $link (grep { /\.md|\.svg|\.png|#/ && !m{://} } slurp_file($page) =~ /\]\(([^)\s]+)\)/g)
	{
		my ($file, $anchor) = split /#/, $link;
		my $target = $file eq '' ? $page : dirname($page) . "/$file";

		push @broken, "$page: $link" if !-e $target || (defined $anchor && !has_heading($target, $anchor));
	}
}
is_deeply(\@broken, [], 'links to pages, headings and pictures lead somewhere') or diag join "\n", @broken;

my $described = slurp_file('docs/reference.md') . slurp_file('docs/monitoring.md');
my @names = split ' ', $node->safe_psql(
	'readme', q{
	LOAD 'ooddiskann';
	SELECT split_part(name, '.', 2) FROM pg_settings WHERE name LIKE 'ooddiskann.%'
	UNION SELECT attname FROM pg_attribute WHERE attrelid::regclass::text LIKE 'ooddiskann\_stat\_%'
	UNION SELECT unnest(proname::text || proargnames) FROM pg_proc
		WHERE proname LIKE 'ooddiskann\_%' AND proname !~ 'handler|stat_get'});
cmp_ok(scalar @names, '>', 80, 'the catalogs list our names');
is(join(' ', grep { $described !~ /[`( ]$_[`(), ]/ } @names), '', 'every name is described');

done_testing();
