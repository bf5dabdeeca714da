/*
 * files.c
 *	  The temporary files of a build, and reading rows back from them.
 */
#include "postgres.h"

#include "create/state.h"
#include "team/random.h"

#define SAMPLE_SEED 0x53616D70

/* A prime above MAX_NODES, so that multiplying by it permutes any count. */
#define SHUFFLE_PRIME UINT64CONST(2654435761)

void
files_open(Build *build, bool create)
{
	BuildShared *shared = build->shared;
	const Shape *shape = &shared->meta.shape;
	const Size spill_sizes[SPILLS] = {[SPILL_QUERIES] =
										  shape->width * sizeof(float),
									  [SPILL_MEMBERS] = sizeof(uint32),
									  [SPILL_LOCAL_LINKS] = links_size(shape),
									  [SPILL_NODES] = sizeof(NodeId),
									  [SPILL_HOME_LINKS] = links_size(shape),
									  [SPILL_GUEST_LINKS] = links_size(shape)};
	const Size spool_sizes[SPOOLS] = {[SPOOL_VECTORS] = spooled_size(shape),
									  [SPOOL_LISTED] = sizeof(SpooledRow)};
	int number = 0;

	for (int kind = 0; kind < SPILLS; kind++)
		build->spills[kind] =
			spill_open(&shared->files, number++, spill_sizes[kind], create);
	for (int member = 0; member < shared->members; member++)
		for (int kind = 0; kind < SPOOLS; kind++)
			build->spools[member][kind] = spill_open(
				&shared->files, number++, spool_sizes[kind], create);
}

void
files_close(Build *build)
{
	for (int kind = 0; kind < SPILLS; kind++)
		FileClose(build->spills[kind].file);
	for (int member = 0; member < build->shared->members; member++)
		for (int kind = 0; kind < SPOOLS; kind++)
			FileClose(build->spools[member][kind].file);
}

/* The last range that starts at or before a row. */
static const RangeResult *
range_of(const BuildShared *shared, uint32 row)
{
	uint32 low = 0;
	uint32 high = shared->nranges;

	while (high - low > 1)
	{
		uint32 middle = (low + high) / 2;

		if (shared->ranges[middle].first_row <= row)
			low = middle;
		else
			high = middle;
	}
	return &shared->ranges[low];
}

/* How many of the places, from the first, are consecutive. */
static Size
run_length(const uint32 *places, Size count)
{
	Size length = 1;

	while (length < count && places[length] == places[0] + length)
		length++;
	return length;
}

/* Reads rows by number into an array of SpooledRows. */
void
files_read_rows(const Build *build, const uint32 *rows, Size count,
				void *spooled)
{
	for (Size i = 0, length; i < count; i += length)
	{
		const RangeResult *range = range_of(build->shared, rows[i]);
		const Spill *spool = &build->spools[range->member][SPOOL_VECTORS];
		uint64 skip = rows[i] - range->first_row;

		length = run_length(
			rows + i, Min(count - i, range->counts[SPOOL_VECTORS] - skip));
		spill_read(spool, range->offsets[SPOOL_VECTORS] + skip, length,
				   (char *) spooled + i * spool->record_size);
	}
}

/*
 * Reads and projects one row of a shuffled sample of "count" rows, one from
 * each of as many equal stretches of the table.
 */
void
files_sample_row(const Build *build, uint32 number, uint32 count,
				 SpooledRow *spooled)
{
	uint64 rows = build->shared->plan.rows;
	uint64 stretch = number * SHUFFLE_PRIME % count;
	uint64 first = stretch * rows / count;
	uint64 length = (stretch + 1) * rows / count - first;
	uint32 row = first + random_at(SAMPLE_SEED, stretch) % length;

	files_read_rows(build, &row, 1, spooled);
	frame_project(&build->shared->meta.shape, spooled->vector,
				  spooled->vector);
}

static void
read_query(const VectorSource *source, uint32 number, float *placed)
{
	const Build *build = source->arg;
	Frame frame = build_frame(build);

	spill_read(&build->spills[SPILL_QUERIES],
			   build->shared->meta.held_out + number, 1, placed);
	(void) frame_place_query(&frame, placed, placed);
}

/* The first of the sample's queries that are not held out. */
VectorSource
files_queries(const Build *build, uint32 count)
{
	return (VectorSource) {count, build->shared->meta.shape.width, read_query,
						   build};
}
