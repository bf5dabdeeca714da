# Every kind of query gets the target, whatever else the index is asked, and
# whatever sample it was given.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Test::More;

use Traffic;

# Without the worker: the steps that each batch of queries causes are checked.
my $node = traffic_server('ooddiskann.auto_maintain = off');

sub run { return $node->safe_psql('postgres', $_[0]) }

my $forget_queries = 'ALTER INDEX ix SET (learn = off); REINDEX INDEX ix; ALTER INDEX ix RESET (learn)';
my $asked = 0;

sub ask
{
	$asked++;
	return run("SELECT setseed($asked / 100.0); SELECT ask(\$\$$_[0]\$\$); SELECT maintain()") =~ s/^\s*\d+\s*//r;
}

sub all_get_target
{
	my ($name) = @_;

	for my $queries (qw(unseen_texts unseen_images))
	{
		my $recall = run("SELECT ooddiskann_recall('ix', '$queries')");

		cmp_ok($recall, '>=', 0.93, "$name: $queries get $recall");
	}
	return;
}

sub nodes_for
{
	return run(
		qq{BEGIN; ALTER INDEX ix SET (learn = off);
		SELECT avg((ooddiskann_last_scan()).nodes_expanded) FROM $_[0]
		WHERE by_index('SELECT 1 FROM t ORDER BY v <-> \$1 LIMIT 10', v) IS NOT NULL; ROLLBACK});
}

my %unlearned = map { $_ => nodes_for("unseen_$_") } qw(texts images);

like(ask('SELECT v FROM images WHERE id <= 900 UNION ALL SELECT v FROM texts WHERE id <= 100'),
	qr/^audit/, 'it learns from images and a tenth of texts');
all_get_target('a tenth of texts');

# So few texts make only a scant kind, which spares images their effort all the same.
cmp_ok(nodes_for('unseen_images'), '<', $unlearned{images} * 0.8, 'images have become cheaper');

like(ask('SELECT v FROM texts WHERE id BETWEEN 101 AND 1200'), qr/stitch calibrate/, 'it follows a change to texts');
all_get_target('both kinds');
cmp_ok(nodes_for("unseen_$_"), '<', $unlearned{$_} * 0.7, "$_ are cheaper than unlearned") for qw(texts images);

my $one = '(SELECT v FROM images WHERE id = 1)';
is(ask("SELECT $one FROM generate_series(1, 3000)"), '', 'copies of a known query are no news');
is(ask('SELECT array_fill(0, ARRAY[48])::vector FROM generate_series(1, 3000)'), 'audit', 'nor do zeros cause a repair');
my %junk = (
	'near copies' => "$one + random_vector(48 + 0 * i, 0.002)",
	'a tight cloud' => "$one + random_vector(48 + 0 * i, 0.05)",
	'loud noise' => 'random_vector(48 + 0 * i, 100)',
	noise => 'random_vector(48 + 0 * i, 0.5)');
for my $name (sort keys %junk)
{
	for my $count (800, 2000)
	{
		ask("SELECT $junk{$name} FROM generate_series(1, $count) i");
		all_get_target("after $count of $name");
	}
}

# The junk surrounds the real queries, and a few strays must not make them seem its like.
run($forget_queries);
like(ask("SELECT $junk{'loud noise'} FROM generate_series(1, 1500) i UNION ALL SELECT v FROM images WHERE id <= 20"),
	qr/calibrate/, 'it learns from loud noise with a few strays');
cmp_ok(nodes_for('unseen_texts'), '>=', 100, 'texts are searched with caution');

# Each of these is easier than the queries that it claims to stand for.
for my $sample ('SELECT v FROM t LIMIT 2000', 'SELECT v FROM images')
{
	run("DROP TABLE IF EXISTS sample; CREATE TABLE sample AS $sample;
		ALTER INDEX ix SET (query_sample = sample); $forget_queries");
	all_get_target("with the sample $sample");
}
is(ask('SELECT v FROM images WHERE id <= 600'), 'audit', 'traffic like the sample needs no repair');
like(ask('SELECT v FROM texts WHERE id <= 600'), qr/calibrate/, 'but other traffic does');
all_get_target('a sample and other traffic');

done_testing();
