/*
 * read_table.c
 *	  Copying the table's vectors to temporary files.
 *
 * Members claim fixed ranges of blocks, not the server's parallel scan, so
 * that rows get the same numbers whoever reads them.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "catalog/index.h"
#include "commands/progress.h"
#include "pgstat.h"
#include "utils/memutils.h"

#include "catalog/column.h"
#include "create/state.h"

typedef struct Output
{
	const Spill *spool;
	char *records;
	uint32 buffered;
	uint64 written;
} Output;

typedef struct TableReader
{
	const Shape *shape;
	uint32 capacity;
	Output outputs[SPOOLS];
	MemoryContext row_context;
} TableReader;

static TableReader
allocate(Team *team, const BuildShared *shared)
{
	TableReader reader = {&shared->meta.shape, shared->plan.step_rows};

	for (int kind = 0; kind < SPOOLS; kind++)
		reader.outputs[kind].records =
			team_alloc_own(team, reader.capacity,
						   kind == SPOOL_VECTORS ? spooled_size(reader.shape)
												 : sizeof(SpooledRow));
	return reader;
}

void
read_measure(Team *team, const BuildShared *shared)
{
	(void) allocate(team, shared);
}

static void
flush(Output *output)
{
	spill_write(output->spool, output->written, output->buffered,
				output->records);
	output->written += output->buffered;
	output->buffered = 0;
}

static void
spool_row(Relation index, ItemPointer row, Datum *values, bool *isnull,
		  bool alive, void *arg)
{
	TableReader *reader = arg;
	MemoryContext caller = MemoryContextSwitchTo(reader->row_context);
	float *vector =
		isnull[0] ? NULL : column_vector(index, reader->shape, values[0]);
	RowListKind list;
	bool listed = column_is_listed(reader->shape, vector, &list);
	Output *output = &reader->outputs[listed ? SPOOL_LISTED : SPOOL_VECTORS];
	SpooledRow *record =
		(SpooledRow *) (output->records +
						output->buffered * output->spool->record_size);

	record->row = *row;
	record->list = list;
	if (vector != NULL && !listed)
		memcpy(record->vector, vector, reader->shape->dims * sizeof(float));
	if (++output->buffered == reader->capacity)
		flush(output);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(reader->row_context);
}

static void
read_range(Build *build, TableReader *reader, IndexInfo *info, uint32 number,
		   RangeResult *result)
{
	const BuildShared *shared = build->shared;
	BlockNumber first = number * shared->range_blocks;

	for (int kind = 0; kind < SPOOLS; kind++)
		result->offsets[kind] = reader->outputs[kind].written;
	result->heap_tuples = table_index_build_range_scan(
		build->heap, build->index, info, false, false, false, first,
		Min(shared->range_blocks, shared->heap_blocks - first), spool_row,
		reader, NULL);
	result->broken_hot_chain = info->ii_BrokenHotChain;
	for (int kind = 0; kind < SPOOLS; kind++)
	{
		flush(&reader->outputs[kind]);
		result->counts[kind] =
			reader->outputs[kind].written - result->offsets[kind];
	}
}

void
read_table(Team *team, Build *build)
{
	BuildShared *shared = build->shared;
	TableReader reader = allocate(team, shared);
	IndexInfo *info = BuildIndexInfo(build->index);

	info->ii_Concurrent = shared->concurrent;
	reader.row_context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann row", ALLOCSET_DEFAULT_SIZES);
	for (int kind = 0; kind < SPOOLS; kind++)
		reader.outputs[kind].spool = &build->spools[team->rank][kind];

	progress_phase(team, PHASE_READ, 0);
	if (team->rank == 0)
		pgstat_progress_update_param(PROGRESS_SCAN_BLOCKS_TOTAL,
									 shared->heap_blocks);
	team_foreach (team, range, shared->nranges, 1)
	{
		shared->ranges[range.begin].member = team->rank;
		read_range(build, &reader, info, range.begin,
				   &shared->ranges[range.begin]);
		if (team->rank == 0)
			pgstat_progress_update_param(
				PROGRESS_SCAN_BLOCKS_DONE,
				(int64) Min(range.end * shared->range_blocks,
							shared->heap_blocks));
	}
	MemoryContextDelete(reader.row_context);
}
