# A psql that stays connected, with the same interface on every server version.
package PsqlSession;

use strict;
use warnings FATAL => 'all';
use Carp;
use IPC::Run;
use PostgreSQL::Test::Utils;

my $END = '-- end of the reply --';

sub new
{
	my ($class, $node, $database) = @_;
	my $self = bless { in => '', out => '', err => '' }, $class;

	$self->{timer} = IPC::Run::timeout($PostgreSQL::Test::Utils::timeout_default);
	$self->{psql} = IPC::Run::start(
		[ 'psql', '-XAtq', '-f', '-', '-d', $node->connstr($database // 'postgres') ],
		\$self->{in}, \$self->{out}, \$self->{err}, $self->{timer});
	$self->{pid} = $self->query('SELECT pg_backend_pid()');
	return $self;
}

# The backend's.
sub pid { return $_[0]{pid} }

# Sends statements, and leaves the reply to finish().
sub start
{
	my ($self, $sql) = @_;

	$self->{timer}->start;
	$self->{in} .= "$sql;\n\\echo '$END'\n\\warn '$END'\n";
	$self->{psql}->pump_nb while length $self->{in};
	return;
}

# Returns the rows and the messages, also if the connection was lost.
sub finish
{
	my ($self) = @_;

	$self->{timer}->start;
	$self->{psql}->pump
	  while $self->{psql}->pumpable
	  && grep { !/\Q$END\E\n/ } @$self{qw(out err)};
	my @reply = map { s/\n?\Q$END\E\n//r } @$self{qw(out err)};
	$self->{out} = $self->{err} = '';
	return @reply;
}

# Returns the messages.
sub attempt
{
	my ($self, $sql) = @_;

	$self->start($sql);
	return ($self->finish)[1];
}

# Returns the rows, and dies of an error or a warning.
sub query
{
	my ($self, $sql) = @_;

	$self->start($sql);
	my ($rows, $messages) = $self->finish;
	croak "$messages\nin: $sql"
	  if $messages =~ /ERROR|FATAL|WARNING|connection to server/;
	return $rows;
}

sub quit
{
	my ($self) = @_;

	# A server started since holds the pipe open, so no end of file would come.
	$self->{psql}->signal('TERM');
	$self->{timer}->start;
	$self->{psql}->finish;
	return;
}

1;
