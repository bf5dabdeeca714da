# Starting the tests' servers, and asking them things.
package Servers;

use strict;
use warnings FATAL => 'all';
use Exporter 'import';
use Fcntl qw(O_DIRECT O_RDONLY);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT = qw(start_server start_standby errors_of has_direct_io skip_all_without);

# One in which nothing but our worker acts unasked, with more lines of
# configuration and the options of init().
sub start_server
{
	my ($name, $configuration, %init) = @_;
	my $node = PostgreSQL::Test::Cluster->new($name);

	$node->init(%init);
	$node->append_conf(
		'postgresql.conf', q{
		autovacuum = off
		bgwriter_lru_maxpages = 0	# its pins make VACUUM skip pages
		jit = off
		log_statement = none
		} . ($configuration // ''));
	$node->start;
	return $node;
}

sub start_standby
{
	my ($primary, $configuration) = @_;
	my $standby = PostgreSQL::Test::Cluster->new($primary->name . '_standby');

	$primary->backup('base');
	$standby->init_from_backup($primary, 'base', has_streaming => 1);
	$standby->append_conf('postgresql.conf', $configuration // '');
	$standby->start;
	return $standby;
}

# The messages that statements give in a new session; options are for psql().
sub errors_of
{
	my ($node, $sql, %options) = @_;
	my (undef, undef, $errors) =
	  $node->psql('postgres', $sql, timeout => $PostgreSQL::Test::Utils::timeout_default, %options);

	return $errors;
}

sub has_direct_io
{
	my ($node) = @_;

	return !!sysopen my $probe, $node->data_dir . '/PG_VERSION', O_RDONLY | O_DIRECT;
}

# Skips the whole test where another extension is not installed.
sub skip_all_without
{
	my ($extension) = @_;
	my ($share) = run_command([ 'pg_config', '--sharedir' ]);

	plan skip_all => "$extension is not installed" unless -e "$share/extension/$extension.control";
	return;
}

1;
