# What Linux says a backend has used.  Unlike the clock, it ignores other load.
package ProcessUsage;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';
use POSIX ();
use PostgreSQL::Test::Utils;

our @EXPORT = qw(cpu_seconds peak_growth);

sub cpu_seconds
{
	my ($pid) = @_;
	my @fields = split ' ', slurp_file("/proc/$pid/stat") =~ s/.*\)//sr;

	return ($fields[11] + $fields[12]) / POSIX::sysconf(POSIX::_SC_CLK_TCK);
}

sub kilobytes
{
	my ($pid, $field) = @_;

	slurp_file("/proc/$pid/status") =~ /^$field:\s*(\d+) kB/m or die "no $field";
	return $1;
}

# The kB by which statements raise a PsqlSession's resident memory at its peak,
# without the program text and shared buffers that they touch.
sub peak_growth
{
	my ($session, $sql) = @_;
	my $pid = $session->pid;
	my $before = kilobytes($pid, 'RssAnon');

	append_to_file("/proc/$pid/clear_refs", '5');
	$session->query($sql);
	return kilobytes($pid, 'VmHWM') - $before - kilobytes($pid, 'RssFile') -
	  kilobytes($pid, 'RssShmem');
}

1;
