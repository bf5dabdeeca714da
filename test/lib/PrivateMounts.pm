# Small file systems that only this test sees.
#
# Using this module starts the test again in user and mount namespaces of its
# own, or skips it where the system allows none.  It must come before the
# PostgreSQL modules, which redirect the output.
package PrivateMounts;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';

our @EXPORT = qw(mount_tmpfs fill_up);

my $UNSHARE = 'unshare --map-current-user --mount --keep-caps';

unless (delete $ENV{OODDISKANN_UNSHARED})
{
	if (system("$UNSHARE mount -t tmpfs none /dev/shm >/dev/null 2>&1") != 0)
	{
		print "1..0 # SKIP cannot mount a tmpfs in a private namespace\n";
		exit 0;
	}
	$ENV{OODDISKANN_UNSHARED} = 1;
	exec split(' ', $UNSHARE), $^X, (map { "-I$_" } @INC), $0
	  or die "could not run unshare: $!";
}

sub mount_tmpfs
{
	my ($directory, $size) = @_;

	system('mount', '-t', 'tmpfs', '-o', "size=$size,mode=700", 'none', $directory) == 0
	  or die "could not mount $directory";
	return;
}

# Leaves that many bytes free, by writing the file "ballast".
sub fill_up
{
	my ($directory, $free) = @_;
	my $block = "\0" x 65536;

	open my $ballast, '>', "$directory/ballast" or die "could not open ballast: $!";
	1 while syswrite $ballast, $block;
	truncate $ballast, (-s $ballast) - $free or die "could not truncate ballast: $!";
	close $ballast;
	return;
}

1;
