/*
 * divide_rows.c
 *	  Giving each row a home partition, and a second one as a guest.
 *
 * A table that fits in memory is one partition without guests.
 */
#include "postgres.h"

#include "create/state.h"
#include "graph/partition.h"

/* Rows whose choices are worked out together, in steps. */
#define BATCH_STEPS 32

/* Rows kept back for one side of one partition, to write them together. */
#define PENDING_ROWS 32

typedef struct Divider
{
	Partitions centres;
	Choices *choices;
	uint32 (*pending)[SIDES][PENDING_ROWS];
	uint32 *rows;
	char *spooled;
	uint32 roomy; /* the partitions before this one are full */
} Divider;

static Divider
allocate(Team *team, const BuildShared *shared)
{
	const BuildPlan *plan = &shared->plan;
	const Shape *shape = &shared->meta.shape;
	Divider divider = {partitions_alloc(team, plan->partitions, shape->width,
										plan->partition_sample)};

	divider.choices = team_alloc(team, (Size) BATCH_STEPS * plan->step_rows,
								 sizeof(Choices));
	divider.pending =
		team_alloc(team, plan->partitions, sizeof(*divider.pending));
	divider.rows = team_alloc_own(team, plan->step_rows, sizeof(uint32));
	divider.spooled =
		team_alloc_own(team, plan->step_rows, spooled_size(shape));
	return divider;
}

void
divide_measure(Team *team, const BuildShared *shared)
{
	Size mark = team->used;

	if (shared->plan.partitions > 1)
		(void) allocate(team, shared);
	team->used = mark;
}

/* For inner product, short rows belong with long ones of their direction. */
static void
locate(const Frame *frame, const float *projected, float *located)
{
	(void) frame_place_query(frame, projected, located);
}

static uint64
member_place(const BuildPlan *plan, uint32 number, Side side, uint32 position)
{
	return ((uint64) number * SIDES + side) * plan->capacity + position;
}

static bool
has_room(const BuildPlan *plan, const Partition *partition)
{
	return partition->counts[HOME] + partition->counts[GUEST] < plan->capacity;
}

/* Writes the pending rows of a side that has just had "count" added. */
static void
flush(const Build *build, const Divider *divider, const Partition *partitions,
	  uint32 number, Side side, uint32 count)
{
	spill_write(&build->spills[SPILL_MEMBERS],
				member_place(&build->shared->plan, number, side,
							 partitions[number].counts[side] - count),
				count, divider->pending[number][side]);
}

static void
join(const Build *build, const Divider *divider, Partition *partitions,
	 uint32 number, Side side, uint32 row)
{
	uint32 place = partitions[number].counts[side]++ % PENDING_ROWS;

	divider->pending[number][side][place] = row;
	if (place == PENDING_ROWS - 1)
		flush(build, divider, partitions, number, side, PENDING_ROWS);
}

/* A row whose choices are all full goes wherever there is room. */
static void
assign(const Build *build, Divider *divider, Partition *partitions, uint32 row,
	   const Choices *choices)
{
	const BuildPlan *plan = &build->shared->plan;
	Side side = HOME;

	for (int i = 0; i < PARTITION_CHOICES && side < SIDES; i++)
	{
		uint32 number = choices->partitions[i];

		if (has_room(plan, &partitions[number]) &&
			(i == 0 || number != choices->partitions[i - 1]))
			join(build, divider, partitions, number, side++, row);
	}
	if (side != HOME)
		return;
	while (!has_room(plan, &partitions[divider->roomy]))
		divider->roomy++;
	join(build, divider, partitions, divider->roomy, HOME, row);
}

static void
choose_step(const Build *build, const Divider *divider, uint32 first,
			TeamRange range)
{
	Frame frame = build_frame(build);
	Size count = range.end - range.begin;
	Size stride = spooled_size(&frame.shape) / sizeof(float);
	float *vectors = ((SpooledRow *) divider->spooled)->vector;

	for (Size i = 0; i < count; i++)
		divider->rows[i] = first + range.begin + i;
	files_read_rows(build, divider->rows, count, divider->spooled);
	for (Size i = 0; i < count; i++)
	{
		float *vector = vectors + i * stride;

		frame_project(&frame.shape, vector, vector);
		locate(&frame, vector, vector);
	}
	partitions_choose(&divider->centres, vectors, stride, count,
					  divider->choices + range.begin);
}

static void
divide(Team *team, Build *build, Partition *partitions)
{
	const BuildPlan *plan = &build->shared->plan;
	Frame frame = build_frame(build);
	Divider divider = allocate(team, build->shared);
	SpooledRow *spooled = (SpooledRow *) divider.spooled;
	uint32 batch = BATCH_STEPS * plan->step_rows;

	progress_phase(team, PHASE_PARTITION, plan->rows);
	team_foreach (team, range, plan->partition_sample, 1)
	{
		files_sample_row(build, range.begin, plan->partition_sample, spooled);
		locate(&frame, spooled->vector,
			   divider.centres.sample + range.begin * frame.shape.width);
	}
	partitions_train(team, &divider.centres);

	for (uint32 first = 0; first < plan->rows; first += batch)
	{
		uint32 count = Min(batch, plan->rows - first);

		team_foreach (team, range, count, plan->step_rows)
			choose_step(build, &divider, first, range);
		for (uint32 i = 0; i < count && team->rank == 0; i++)
			assign(build, &divider, partitions, first + i,
				   &divider.choices[i]);
		team_advance(team, first + count, plan->rows);
		team_barrier(team);
	}

	for (uint32 number = 0; number < plan->partitions && team->rank == 0;
		 number++)
		for (Side side = HOME; side < SIDES; side++)
			flush(build, &divider, partitions, number, side,
				  partitions[number].counts[side] % PENDING_ROWS);
}

/* Fills in the counts and first nodes of the shared array. */
void
divide_rows(Team *team, Build *build, Partition *partitions)
{
	const BuildPlan *plan = &build->shared->plan;
	Size mark = team->used;

	if (team->rank == 0)
		memset(partitions, 0, plan->partitions * sizeof(Partition));
	if (plan->partitions > 1)
		divide(team, build, partitions);
	else if (team->rank == 0)
		partitions[0].counts[HOME] = plan->rows;

	for (uint32 i = 1; i < plan->partitions && team->rank == 0; i++)
		partitions[i].first_node =
			partitions[i - 1].first_node + partitions[i - 1].counts[HOME];
	team_barrier(team);
	team->used = mark;
}

/* The rows of a range of a partition's members: those at home, then guests. */
void
divide_members(const Build *build, const Partition *partitions, uint32 number,
			   TeamRange range, uint32 *rows)
{
	const BuildPlan *plan = &build->shared->plan;
	Size homes = partitions[number].counts[HOME];
	Size split = Min(Max(range.begin, homes), range.end);

	if (plan->partitions == 1)
	{
		for (Size member = range.begin; member < range.end; member++)
			*rows++ = member;
		return;
	}
	spill_read(&build->spills[SPILL_MEMBERS],
			   member_place(plan, number, HOME, range.begin),
			   split - range.begin, rows);
	spill_read(&build->spills[SPILL_MEMBERS],
			   member_place(plan, number, GUEST, split - homes),
			   range.end - split, rows + (split - range.begin));
}
