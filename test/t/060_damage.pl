# Damages index files in one way each, mostly behind valid checksums, and
# checks that ooddiskann_verify and queries say what is wrong and where.
use strict;
use warnings FATAL => 'all';
use PostgreSQL::Test::Utils;
use Servers;
use Test::More;

# From src/storage/format.h: each field's offset and pack() template.
use constant { BLCKSZ => 8192, CONTENTS => 24, CAPACITY => 8152 };
use constant { META_SIZE => 1672, NONE => 0xFFFFFFFF };
use constant { FREE => 1, VERTEX => 2, DUPLICATE => 3, PENDING => 4, PAGE_NODES => 3 };
my %page_field = (
	version => [ CONTENTS + 4, 'L' ],
	max_neighbors => [ CONTENTS + 20, 'S' ],
	nblocks => [ CONTENTS + 40, 'L' ],
	spine => [ CONTENTS + 44, 'L' ],
	free_nodes => [ CONTENTS + 48, 'L' ],
	null_list => [ CONTENTS + 64, 'L' ],
	null_filling => [ CONTENTS + 68, 'L' ],
	centre => [ CONTENTS + 72, 'L' ],
	model => [ CONTENTS + 88, 'L' ],
	backlog_count => [ CONTENTS + 156, 'L' ],
	backlog => [ CONTENTS + 1464, 'L' ],
	first_pending => [ CONTENTS + 1476, 'L' ],
	second_pending => [ CONTENTS + 1480, 'L' ],
	features => [ CONTENTS + 1608, 'L' ],
	rows => [ CONTENTS + 160, 'Q' ],
	listed_rows => [ CONTENTS + 168, 'Q' ],
	first_word => [ CONTENTS, 'L' ],
	row_count => [ CONTENTS, 'S' ],
	third_row => [ CONTENTS + 14, 'a6' ],
	stamp => [ BLCKSZ - 12, 'L' ],
	next => [ BLCKSZ - 8, 'L' ],
	kind => [ BLCKSZ - 4, 'S' ]);
my %node_field = (
	row => [ 4, 'a6' ],
	role => [ 10, 'C' ],
	deleted => [ 11, 'C' ],
	degree => [ 12, 'S' ],
	next => [ 16, 'L' ],
	duplicate => [ 20, 'L' ],
	hash => [ 24, 'L' ],
	edge => [ 40, 'L' ],
	element => [ 72, 'f' ]);

# What follows from 4 float32 dimensions, 8 edges and 2 chunks.
use constant NODE_SIZE => 40 + 8 * 4 + 4 * 4;
use constant PAGE_SLOTS => int(CAPACITY / NODE_SIZE);
use constant CODE_SIZE => 2 + 5;
use constant GROUP_PAGES => int(int(CAPACITY / (CODE_SIZE + 6)) / PAGE_SLOTS);
use constant GROUP_NODES => GROUP_PAGES * PAGE_SLOTS;

my @crc_table = map {
	my $crc = $_;
	$crc = $crc >> 1 ^ ($crc & 1 ? 0x82F63B78 : 0) for 1 .. 8;
	$crc;
} 0 .. 255;

sub crc32c
{
	my ($crc, $bytes) = @_;
	$crc = $crc_table[ ($crc ^ $_) & 255 ] ^ $crc >> 8 for unpack 'C*', $bytes;
	return pack 'L', $crc ^ 0xFFFFFFFF;
}

my $file;    # the bytes of the index that is being damaged

sub field
{
	my ($base, $field, $value) = @_;
	my ($offset, $template) = @$field;
	return unpack $template, substr $file, $base + $offset, 8
	  unless defined $value;
	my $bytes = pack $template, $value;
	substr($file, $base + $offset, length $bytes) = $bytes;
	return;
}

sub data_block { return 2 + $_[0] + int($_[0] / GROUP_PAGES) }
sub node_block { return data_block(int($_[0] / PAGE_SLOTS)) }
sub page       { return field($_[0] * BLCKSZ, $page_field{ $_[1] }) }
sub meta       { return page(0, @_) }
sub node       { return field(node_start($_[0]), $node_field{ $_[1] }) }

sub node_start
{
	my ($id) = @_;
	return node_block($id) * BLCKSZ + CONTENTS + $id % PAGE_SLOTS * NODE_SIZE;
}

# These two renew the checksum, and return the block.
sub set_page
{
	my ($block, $name, $value) = @_;
	my $start = $block * BLCKSZ;
	field($start, $page_field{$name} // $name, $value);
	substr($file, $start + BLCKSZ - 16, 4) = crc32c(0xFFFFFFFF,
			pack('L', $block)
		  . substr($file, $start + CONTENTS, $block ? CAPACITY : META_SIZE)
		  . substr($file, $start + BLCKSZ - 12, 12));
	return $block;
}

sub set_node
{
	my ($id, $name, $value) = @_;
	my $start = node_start($id);
	field($start, $node_field{$name}, $value);
	substr($file, $start, 4) =
	  crc32c($id ^ 0xFFFFFFFF, substr $file, $start + 4, NODE_SIZE - 4);
	return node_block($id);
}

# Changes a node's entry in its code page, and returns the node's own block.
sub set_entry
{
	my ($id, $name, $value) = @_;
	my $slot = $id % GROUP_NODES;
	my %fields = (
		kind => [ CONTENTS + ($slot + 1) * CODE_SIZE - 1, 'C' ],
		row => [ CONTENTS + CAPACITY - (GROUP_NODES - $slot) * 6, 'a6' ]);
	set_page(1 + int($id / GROUP_NODES) * (GROUP_PAGES + 1), $fields{$name}, $value);
	return node_block($id);
}

sub flip
{
	my ($offset) = @_;
	substr($file, $offset, 1) ^= "\x10";
	return int($offset / BLCKSZ);
}

sub vertices
{
	my @ids = meta('spine');
	push @ids, node($ids[-1], 'next') while node($ids[-1], 'next') != NONE;
	return @ids;
}

sub vertex { return (grep { node($_, 'duplicate') == NONE } vertices())[ $_[0] ] }
sub original { return (grep { node($_, 'duplicate') != NONE } vertices())[0] }
sub duplicate     { return node(original(), 'duplicate') }
sub model    { return data_block(meta('model')) }

# Name, what verify says, and the damage, which returns the block to blame.
# Queries must fail too if "queries" follows.
#<<<
my @cases = (
	[ 'metapage bit', qr/checksum is wrong/, sub { flip(CONTENTS + 44) }, 'queries' ],
	[ 'node bit', qr/node's checksum/, sub { flip(node_start(vertex(9)) + 75) }, 'queries' ],
	[ 'code bit', qr/checksum is wrong/, sub { flip(BLCKSZ + 100) }, 'queries' ],
	[ 'model bit', qr/checksum is wrong/, sub { flip(model() * BLCKSZ + 200) }, 'queries' ],
	[ 'row list bit', qr/checksum is wrong/, sub { flip(meta('null_list') * BLCKSZ + 28) }, 'queries' ],
	[ 'zeroed page', qr/page is empty/, sub {
		my $block = node_block(vertex(9));
		substr($file, $block * BLCKSZ, BLCKSZ) = "\0" x BLCKSZ;
		$block }, 'queries' ],
	[ 'misplaced page', qr/node's checksum/, sub {
		my ($from, $to) = map { node_block(vertex($_)) } 0, 600;
		substr($file, $to * BLCKSZ, BLCKSZ) = substr $file, $from * BLCKSZ, BLCKSZ;
		$to }, 'queries' ],
	[ 'short file', qr/ends too soon/, sub {
		substr($file, -BLCKSZ) = '';
		length($file) / BLCKSZ } ],
	[ 'impossible option', qr/impossible option/, sub { set_page(0, max_neighbors => 9999) }, 'queries' ],
	[ 'impossible degree', qr/more edges than/, sub { set_node(vertex(9), degree => 9) }, 'queries' ],
	[ 'unknown role', qr/unknown role/, sub { set_node(vertex(9), role => 7) }, 'queries' ],
	[ 'unsound model', qr/quantizer is not valid/, sub { set_page(model(), first_word => NONE) }, 'queries' ],
	[ 'stale model', qr/not the one that the metapage names/, sub { set_page(model(), stamp => 77) } ],
	[ 'stale codes', qr/not those of the current quantizer/, sub { set_page(1, stamp => 77) } ],
	[ 'blob for codes', qr/wrong kind/, sub { set_page(1, kind => 4) }, 'queries' ],
	[ 'infinite centre', qr/not finite/, sub { set_page(data_block(meta('centre')), first_word => 0x7F800000) } ],
	[ 'low count', qr/counts fewer rows/, sub { set_page(0, rows => 5) } ],
	[ 'spine cycle', qr/the spine .* passed already/, sub { set_node(vertex(9), next => vertex(2)) } ],
	[ 'spine out of range', qr/the spine .* does not exist/, sub { set_page(0, spine => 1 << 30) } ],
	[ 'spine to free node', qr/the spine .* does not belong/, sub { set_node(vertex(9), next => meta('free_nodes')) } ],
	[ 'vertex off the spine', qr/missing from the spine/, sub {
		my @ids = vertices();
		set_node($ids[8], next => $ids[10]);
		node_block($ids[9]) } ],
	[ 'edge out of range', qr/edge to node 1073741824/, sub { set_node(vertex(9), edge => 1 << 30) } ],
	[ 'edge to free node', qr/edge to node \d+, which is not in use/, sub { set_node(vertex(9), edge => meta('free_nodes')) } ],
	[ 'free node leaked', qr/missing from the free list/, sub {
		my $id = meta('free_nodes');
		set_page(0, free_nodes => node($id, 'next'));
		node_block($id) } ],
	[ 'vertex on the free list', qr/free list .* does not belong/, sub { set_page(0, free_nodes => vertex(9)) } ],
	[ 'free list cycle', qr/free list .* passed already/, sub { set_node(meta('free_nodes'), next => meta('free_nodes')) } ],
	[ 'duplicate off its chain', qr/missing from a chain of duplicates/, sub {
		my $id = duplicate();
		set_node(original(), duplicate => node($id, 'next'));
		node_block($id) } ],
	[ 'duplicate cycle', qr/duplicates .* passed already/, sub { set_node(duplicate(), next => duplicate()) } ],
	[ 'duplicate of another', qr/Duplicate \d+ names vertex/, sub { set_node(duplicate(), edge => vertex(9)) } ],
	[ 'duplicate that differs', qr/Duplicate \d+ has another vector/, sub { set_node(duplicate(), element => 123) } ],
	[ 'backlog too long', qr/impossible size/, sub { set_page(0, backlog_count => 1441) }, 'queries' ],
	[ 'backlog out of range', qr/the backlog .* does not exist/, sub { set_page(0, first_pending => 1 << 30) } ],
	[ 'vertex in the backlog', qr/the backlog .* does not belong/, sub { set_page(0, first_pending => vertex(9)) } ],
	[ 'twice in the backlog', qr/the backlog .* passed already/, sub { set_page(0, second_pending => meta('first_pending')) } ],
	[ 'backlog without a page', qr/backlog has no page/, sub { set_page(0, backlog_count => 33) }, 'queries' ],
	[ 'codes for a backlog', qr/wrong kind/, sub { set_page(0, backlog => 1); 1 } ],
	[ 'unknown feature', qr/impossible option/, sub { set_page(0, features => 1 << 20) }, 'queries' ],
	[ 'node off the backlog', qr/missing from the backlog/, sub {
		set_page(0, backlog_count => 1);
		node_block(meta('second_pending')) } ],
	[ 'pending node on the spine', qr/the spine .* does not belong/, sub { set_node(vertex(9), role => PENDING); undef } ],
	[ 'code of another row', qr/another row than its code/, sub { set_entry(vertex(9), row => node(vertex(2), 'row')) } ],
	[ 'code without its row', qr/lacks row \(\d+,\d+\) of table/, sub { set_entry(vertex(9), row => ''); undef } ],
	[ 'free code with a row', qr/another row than its code/, sub { set_entry(meta('free_nodes'), row => node(vertex(2), 'row')) } ],
	[ 'code of a past generation', qr/has no quantizer/, sub { set_entry(vertex(9), kind => 2) } ],
	[ 'code of no kind', qr/has no quantizer/, sub { set_entry(vertex(9), kind => 7) } ],
	[ 'row list overrun', qr/past the end of the index/, sub {
		set_page(meta('null_list'), next => 5000);
		5000 } ],
	[ 'row list filled astray', qr/not on it/, sub { set_page(0, null_filling => 1) } ],
	[ 'wrong vector', qr/another vector than the table/, sub { set_node(vertex(9), hash => 1) } ],
	[ 'row twice', qr/indexed twice/, sub {
		set_page(meta('null_list'), third_row => node(vertex(9), 'row'));
		set_page(0, listed_rows => 3);
		set_page(meta('null_list'), row_count => 3) } ],
	[ 'row past the table', qr/past the end of the table/, sub {
		set_page(meta('null_list'), third_row => pack 'S3', 1, 0, 1);
		set_page(0, listed_rows => 3);
		set_page(meta('null_list'), row_count => 3) } ],
	[ 'row lost', qr/lacks row \(\d+,\d+\) of table/, sub { set_node(vertex(9), deleted => 1); undef } ],
	[ 'NULL lost', qr/lacks row \(\d+,\d+\) of table/, sub { set_page(meta('null_list'), row_count => 1); undef } ]);
#>>>

# What a crash may leave behind.
my %legal = (
	high_count => sub { set_page(0, rows => 99999) },
	spare_block => sub { $file .= "\0" x BLCKSZ });

# Without the worker: the files must stay as they were damaged.
my $node = start_server('damage', 'ooddiskann.auto_maintain = off', no_data_checksums => 1);
$node->safe_psql(
	'postgres', q{
	CREATE EXTENSION ooddiskann CASCADE;
	SELECT setseed(0);
	CREATE TABLE source AS SELECT i AS id,
		ARRAY[random(), random(), random(), random()]::vector(4) AS v
	FROM generate_series(1, 1100) i});

my %damage = (
	%legal,
	future => sub { set_page(0, version => 99) },
	map { ("t$_" => $cases[$_][2]) } 0 .. $#cases);
my %path = split /[|\n]/, $node->safe_psql(
	'postgres',
	join '',
	map {
		qq{
		CREATE TABLE $_ AS TABLE source;
		CREATE INDEX ${_}_ix ON $_ USING ooddiskann (v) WITH (max_neighbors = 8,
			build_list_size = 16, storage = float32, quantizer = pq, pq_chunks = 2);
		INSERT INTO $_ SELECT 0, v FROM source, generate_series(1, 10) WHERE id = 1;
		DO 'BEGIN PERFORM ooddiskann_maintain(''${_}_ix''); END';
		INSERT INTO $_ VALUES (0, NULL), (0, NULL), (0, '[1,0,0,0]'), (0, '[0,1,0,0]');
		DO 'BEGIN PERFORM ooddiskann_verify(''${_}_ix''); END';
		SELECT '$_', pg_relation_filepath('${_}_ix');}
	} sort keys %damage);
$node->stop;

my %block;
for my $table (keys %damage)
{
	my $path = $node->data_dir . "/$path{$table}";
	$file = slurp_file($path);
	$block{$table} = $damage{$table}->();
	open my $handle, '>:raw', $path or die "cannot write $path: $!";
	print $handle $file;
	close $handle or die "cannot write $path: $!";
}
$node->start;

sub verbose_errors { return errors_of($node, $_[0], extra_params => [ '-v', 'VERBOSITY=verbose' ]) }

sub query
{
	return qq{SET enable_sort = off; SET ooddiskann.scan_order = relaxed;
		SELECT id FROM $_[0] ORDER BY v <-> '[0,0,0,0]'};
}

for my $number (0 .. $#cases)
{
	my ($name, $expected, undef, $stops_queries) = @{ $cases[$number] };
	my $table = "t$number";
	my $place =
	  defined $block{$table} ? "is corrupted at block $block{$table}\n" : '';
	my $report = qr/XX002: index "${table}_ix" $place.*HINT:  Please REINDEX/s;

	like(
		verbose_errors("SELECT ooddiskann_verify('${table}_ix')"),
		qr/(?=.*$expected).*$report/s,
		"verify finds: $name");
	like(
		verbose_errors(query($table)),
		$stops_queries ? $report : qr/\A\z|XX00[12]/,
		"a query " . ($stops_queries ? 'reports' : 'survives') . ": $name");
}

is(verbose_errors("SELECT ooddiskann_verify('${_}_ix')"), '', "legal: $_")
  for sort keys %legal;

like(
	verbose_errors("SELECT ooddiskann_info('future_ix')"),
	qr/0A000: index "future_ix" has unknown format version 99/,
	'an unknown version is named');

for my $table ('t0', 'future')
{
	is( verbose_errors(
			qq{SELECT count(*) FROM $table;
			SELECT id FROM $table WHERE id = 5;
			SET enable_indexscan = off;
			SELECT id FROM $table ORDER BY v <-> '[0,0,0,0]' LIMIT 1}),
		'',
		"the metapage of $table does not stop other plans");
	is( verbose_errors(
			"REINDEX TABLE $table; SELECT ooddiskann_verify('${table}_ix')"),
		'',
		"REINDEX repairs $table");
}

done_testing();
