# An index in a tablespace that runs out of room.
use strict;
use warnings FATAL => 'all';
use PrivateMounts;
use LiveTable;
use Test::More;

# Without the worker: the disk must fill up under a known step.
my $node = live_server('main', 'ooddiskann.auto_maintain = off');
my $main = PsqlSession->new($node);
my $disk = $node->basedir . '/disk';
my $full = qr/ERROR:.*HINT:  Check free disk space/s;

mkdir $disk or die "could not make $disk: $!";
mount_tmpfs($disk, '4m');
$main->query(qq{
	CREATE TABLESPACE small LOCATION '$disk';
	SELECT create_table('t');
	SET default_tablespace = small;
	SELECT create_index('ix', 't')});

my $rows = 0;

# Half a page lets a write start that cannot end.
sub fails_when_full
{
	my ($what, $free, $sql) = @_;

	fill_up($disk, $free);
	like($main->attempt($sql), $full, "$what fails with $free bytes free");
	is($main->query("SELECT sound_rows('t')"), $rows, 'and leaves the index whole');
	unlink "$disk/ballast";
	return;
}

fails_when_full('the first row', $_, "SELECT add_rows('t', 1, 1)") for 0, 4096, 8192, 8192;
$main->query("SELECT add_rows('t', 1, 1024)");
$rows = 1024;

fails_when_full('training', 4096, "SELECT maintain('t')");
is($main->query("SELECT trained, maintenance_due FROM ooddiskann_info('ix')"), 'f|train', 'which is still due');
fails_when_full('a list of NULLs', 0, 'INSERT INTO t (id) VALUES (0)');

$main->query("SELECT add_linked_rows('t', 1025, 1300)");
$rows = 1300;
is($main->query("SELECT trained FROM ooddiskann_info('ix')"), 't', 'with room it trains');

fails_when_full('inserting', $_, "SELECT add_rows('t', 2001, 9000)") for 0, 4096, 32768;
fails_when_full('REINDEX', 65536, 'REINDEX INDEX ix');

fill_up($disk, 0);
is($main->query("DELETE FROM t WHERE id > 1100; VACUUM t; SELECT sound_rows('t')"),
	1100, 'VACUUM needs no room');
is($main->query("SELECT add_rows('t', 2001, 2200) \\g /dev/null\n SELECT sound_rows('t')"),
	1300, 'and makes some');

like($main->attempt("SELECT add_rows('t', 3001, 9000)"), $full, 'until that is used up');
$main->quit;
$node->stop('immediate');
$node->start;
is($node->safe_psql('postgres', "SELECT sound_rows('t')"), 1300, 'recovery needs no room');

done_testing();
