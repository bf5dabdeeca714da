# ooddiskann_verify lets writers go on, and takes none of their work for damage.
use strict;
use warnings FATAL => 'all';
use LiveTable;
use Test::More;
use Upkeep;

my $node = worker_server('main');
my ($main, $checker, $writer) = map { PsqlSession->new($node) } 1 .. 3;

# Half of the nodes are free, and the rows that come will need new codes.
$main->query(q{
	SELECT create_table('t'); SELECT add_rows('t', 1, 4000), create_index('ix', 't', 'quantizer = pq');
	CREATE TABLE stop ();
	CREATE SEQUENCE checks;
	CREATE PROCEDURE keep_checking() LANGUAGE plpgsql AS $$
	BEGIN
		WHILE NOT EXISTS (TABLE stop) LOOP
			PERFORM ooddiskann_verify('ix'), nextval('checks');
			COMMIT;
		END LOOP;
	END $$});

sub checks { return $main->query('SELECT last_value FROM checks') }

sub stop_checking
{
	$main->query('INSERT INTO stop DEFAULT VALUES');
	my (undef, $errors) = $checker->finish;
	$main->query('DELETE FROM stop');
	return $errors;
}

$checker->start('CALL keep_checking()');
wait_until('the checks have begun', sub { checks() > 1 });
my $pid = $checker->pid;
my $share = $main->query(qq{
	SELECT avg((SELECT count(*) FROM pg_locks WHERE pid = $pid AND locktype = 'tuple' AND tuple = 1 AND i > 0)), count(pg_sleep(0.002))
	FROM generate_series(1, 300) i}) =~ s/\|.*//r;
cmp_ok($share, '<', 0.15, "it holds the writers' lock for a small part of its run");
is(stop_checking(), '', 'on a sound index');

$main->query('DELETE FROM t WHERE id % 2 = 0; VACUUM t');
my $checks = checks();
$checker->start('CALL keep_checking()');
$writer->start(q{
	DO $$ BEGIN FOR i IN 5000 .. 10999 BY 10 LOOP
		INSERT INTO t (id, v) SELECT j, CASE j % 10 WHEN 0 THEN NULL WHEN 1 THEN point_at(i - 5) ELSE query_at(j) END
		FROM generate_series(i, i + 9) j;
		INSERT INTO t (id, v) SELECT -i, NULL FROM generate_series(1, 10);
		COMMIT;
	END LOOP; END $$});
is(join('', $writer->finish), '', 'inserts of vectors, copies and NULLs go on beside it');
wait_until('the worker has retrained the codes',
	sub { $main->query("SELECT nearest('t', point_at(0))") && !due($main, 'ix') }, 0.1);
is(stop_checking(), '', 'and so do linking and training, with no false alarm');
cmp_ok(checks(), '>', $checks + 2, 'in several runs');
is($main->query("SELECT sound_rows('t')"), 14000, 'every row is there');

# The build has VACUUM's lock on the table, and will wait for any snapshot.
$main->query("BEGIN; SELECT add_rows('t', 20001, 20001)");
$writer->start('CREATE INDEX CONCURRENTLY ON t (id)');
wait_until('the build waits', sub { $checker->query('SELECT count(*) FROM pg_locks WHERE NOT granted') });
is($checker->attempt("SET lock_timeout = '5s'; SELECT ooddiskann_verify('ix')"), '', 'it runs beside a concurrent build');
$main->query('COMMIT');
is(join('', $writer->finish), '', 'which succeeds');

$_->quit for $main, $checker, $writer;
done_testing();
