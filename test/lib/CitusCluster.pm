# A Citus coordinator and its workers, which talk over Unix sockets only.
package CitusCluster;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';
use Servers;

our @EXPORT = qw(citus_cluster);

# Returns the coordinator and then two workers, each with more lines of
# configuration.  Skips the whole test where Citus is not installed.
sub citus_cluster
{
	my ($configuration) = @_;

	skip_all_without('citus');

	my $sockets = $ENV{PGHOST};
	my @nodes = map {
		start_server(
			$_, qq{
			shared_preload_libraries = citus
			citus.enable_statistics_collection = off
			citus.local_hostname = '$sockets'
			citus.node_conninfo = 'sslmode=disable'
			listen_addresses = ''
			max_connections = 50
			shared_buffers = 32MB
			} . ($configuration // ''),
			allows_streaming => 'logical');    # for shard moves
	} qw(coordinator worker1 worker2);
	my ($coordinator, @workers) = @nodes;

	$_->safe_psql('postgres', 'CREATE EXTENSION citus') for @nodes;
	$coordinator->safe_psql('postgres',
		"SELECT citus_set_coordinator_host('$sockets', " . $coordinator->port . ')');
	$coordinator->safe_psql('postgres', "SELECT citus_add_node('$sockets', " . $_->port . ')')
	  for @workers;
	return @nodes;
}

1;
