# Indexes that a release stored can still be opened, queried, written to,
# vacuumed and maintained, and a standby follows.
use strict;
use warnings FATAL => 'all';
use Config;
use IO::Uncompress::Gunzip qw(gunzip $GunzipError);
use PostgreSQL::Test::Utils;
use Test::More;

use ExactSearch;
use Servers;

plan skip_all => 'the stored indexes are little-endian' if $Config{byteorder} ne '12345678';

my %operators = (l2 => '<->', ip => '<#>', cosine => '<=>');

my ($node, $standby);

sub run { return $node->safe_psql('postgres', $_[0]) }

sub check_indexes
{
	my ($when, $most_nodes) = @_;

	$most_nodes //= 100;
	$node->wait_for_catchup($standby, 'replay', run('SELECT pg_current_wal_insert_lsn() FROM txid_current()'));
	for my $index (sort keys %operators)
	{
		my $distance = "'v $operators{$index} \$1'";

		is( $_->safe_psql('postgres', qq{
			SELECT ooddiskann_verify('$index');
			SET ooddiskann.search_list_size = 40;
			SELECT judge('t', $distance, ARRAY(SELECT fixed_vector(-1000 - i) FROM generate_series(1, 30) i)),
				reaches_all('t', $distance, fixed_vector(7));
			SELECT cardinality(by_index('SELECT id FROM t ORDER BY ' || $distance || ' LIMIT 10', fixed_vector(7)));
			SELECT nodes_expanded BETWEEN 19 AND $most_nodes FROM ooddiskann_last_scan()}),
			"\nok|t\n10\nt", "$index answers from its graph $when, on " . $_->name)
		  for $node, $standby;
	}
	return;
}

# Starts a server and its standby with the indexes that a format stored.  The
# options name other files for them, and what was run after the format's script.
sub open_stored
{
	my ($format, %options) = @_;
	my $prefix = $options{prefix} // "format-$format";

	# Without the worker: the stored backlog and the steps of each pass are checked.
	# Without page images, the standby must replay the metapage's conversion.
	$node = search_server(
		join('_', $prefix =~ tr/-/_/r, $options{l2} // ()), q{
		full_page_writes = off
		ooddiskann.auto_maintain = off
		max_wal_senders = 4
		wal_keep_size = 1GB
		wal_level = replica});
	run(slurp_file("test/fixtures/format-$format.sql") =~ s/UNLOGGED //r);
	run($options{then}) if $options{then};
	my %files = map { $_ => $node->data_dir . '/' . run("SELECT pg_relation_filepath('$_')") }
	  keys %operators;
	my $has_checksums = run('SHOW data_checksums') eq 'on';

	$node->stop;
	system_or_bail('pg_checksums', '--disable', '--no-sync', $node->data_dir) if $has_checksums;
	for my $index (keys %operators)
	{
		my $fixture = $options{$index} // $index;

		gunzip("test/fixtures/$prefix-$fixture.gz" => $files{$index}) or die $GunzipError;
	}
	$node->start;
	$standby = start_standby($node);
	return;
}

my $advice = "SELECT format_version, rebuild_advised, rebuild_reason ~ 'format 1' FROM ooddiskann_info('l2')";
my $more_rows = 'INSERT INTO t SELECT i, fixed_vector(i) FROM generate_series(1000, 1400) i';
my $maintain = "SELECT string_agg(step, ' ') FROM ooddiskann_maintain('%s')";

open_stored(1);
is(run("SELECT format_version, rows, trained, calibration_queries FROM ooddiskann_info('l2')"),
	'1|1056|t|60', 'the metapage is understood');
is(run($advice), '1|t|t', 'a rebuild is advised, with the reason');
check_indexes('as stored');
run($more_rows);
check_indexes('with pending rows');
run('DELETE FROM t WHERE id % 3 = 0; VACUUM t');
check_indexes('after VACUUM');

run('INSERT INTO t SELECT i, fixed_vector(i) FROM generate_series(2001, 3500) i');
like(run(sprintf $maintain, $_), qr/^link(?!.*(?:train|recode))/, "a pass links $_, and keeps its codes")
  for sort keys %operators;
run(q{
	SELECT by_index('SELECT id FROM t ORDER BY v <-> $1 LIMIT 1', fixed_vector(-i))
	FROM generate_series(5001, 5700) i});
is(run(sprintf $maintain, 'l2'), 'audit learn stitch calibrate', 'another learns from queries');
check_indexes('after maintenance');
is(run($advice), '1|t|t', 'the advice stands');
is(run("REINDEX INDEX l2; $advice"), '3|f|', 'until it is followed');
$_->stop for $standby, $node;

open_stored(1, prefix => 'format-1-in-2', then => $more_rows);
is(run("SELECT format_version, rows, unlinked_rows, calibration_queries FROM ooddiskann_info('l2')"),
	'1|1457|401|60', 'an index of format 1 that format 2 has written to is understood');
check_indexes('as both formats left it', 200);
run('DELETE FROM t WHERE id % 3 = 0; VACUUM t');
run(sprintf $maintain, $_) for keys %operators;
check_indexes('after a third has written to it');
$_->stop for $standby, $node;

open_stored(2);
my $state = q{
	SELECT string_agg(concat_ws('|', format_version, rows, trained, calibration_queries, unlinked_rows,
		search_list_size), ' ')
	FROM unnest('{l2,ip,cosine}'::regclass[]) i, ooddiskann_info(i)};
my $stored = run($state);
like($stored, qr/^2\|1182\|t\|60\|30\|\d\d 2\|1182\|f\|0\|450\|100 2\|1182\|t\|0\|30\|100$/,
	'the metapages of format 2 are understood');
check_indexes('as format 2 stored it', 200);

# A migration takes two records for a new page, and one for the metapage.
my $start = run('SELECT pg_current_wal_insert_lsn()');
run($more_rows);
my $end = run('SELECT pg_current_wal_insert_lsn() FROM txid_current()');
run('SELECT pg_switch_wal()');
my $wal = $node->data_dir . '/pg_wal';
my @records = (run_command([ 'pg_waldump', '-p', $wal, '-s', $start, '-e', $end, '-r', 'Generic' ]))[0]
  =~ /, lsn: (\S+),/g;
for my $count (1 .. 3)
{
	my $copy = PostgreSQL::Test::Cluster->new("crash_$count");

	$copy->init_from_backup($node, 'base');
	$copy->append_conf(
		'postgresql.conf', qq{
		restore_command = 'cp "$wal/%f" "%p"'
		recovery_target_lsn = '$records[$count - 1]'
		recovery_target_action = promote});
	$copy->set_recovery_mode;
	$copy->start;
	$copy->poll_query_until('postgres', 'SELECT NOT pg_is_in_recovery()') or die 'recovery did not end';
	is($copy->safe_psql('postgres', $state), $stored, "a crash after record $count of a migration loses nothing");
	is( $copy->safe_psql('postgres', qq{
			SELECT ooddiskann_verify('ip');
			$more_rows;
			SELECT ooddiskann_verify(i), unlinked_rows, calibration_queries
			FROM unnest('{ip,l2}'::regclass[]) i, ooddiskann_info(i)}),
		"\n|851|0\n|431|60", 'and the next write completes it');
	$copy->stop('immediate');
}
run('DELETE FROM t WHERE id % 3 = 0; VACUUM t');
run('INSERT INTO t SELECT i, fixed_vector(i) FROM generate_series(2001, 3500) i');
like(run(sprintf $maintain, $_), qr/^link train/, "a pass links and trains $_") for sort keys %operators;
check_indexes('after writes to format 2');
$_->stop for $standby, $node;

open_stored(2, l2 => 'float16');
is(run("SELECT storage FROM ooddiskann_info('l2')"), 'float16', 'format 2 has a second kind of 16-bit node');
check_indexes('with float16 nodes', 200);

# Its backends may still run, with other things in their segments.
is( run(q{
	SELECT count(*), count(*) FILTER (WHERE name = 'ooddiskann segments 1')
	FROM pg_shmem_allocations WHERE name ^@ 'ooddiskann'}),
	'1|0', 'no shared memory has the name that version 1.0 gives it');

done_testing();
