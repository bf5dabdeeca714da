/*
 * write_nodes.c
 *	  Training the quantizer, and writing the node and code pages.
 *
 * The team fills a batch of pages while the leader writes the batch before.
 */
#include "postgres.h"

#include "access/xloginsert.h"
#include "miscadmin.h"

#include "compat.h"
#include "create/state.h"

typedef struct Batch
{
	char *pages;
	uint8 *codes;
} Batch;

typedef struct Writer
{
	Build *build;
	Frame frame;
	Codebook book; /* without an encoder if there are too few rows to train */
	uint32 data_pages;
	uint32 step_pages;
	Batch batches[2];
	char *code_page; /* the leader's, for the current group */

	/* This member's own, for one step. */
	char *links;
	float *placed;
	float *origin;
	void *space;
	SpooledRow *spooled;
} Writer;

static Writer
allocate(Team *team, const BuildShared *shared)
{
	const Shape *shape = &shared->meta.shape;
	const BuildPlan *plan = &shared->plan;
	Layout layout = format_layout(shape);
	Writer writer = {
		.data_pages = (plan->rows + layout.page_nodes - 1) / layout.page_nodes,
		.step_pages = Max(plan->step_rows / layout.page_nodes, 1)};
	Size step_nodes = (Size) writer.step_pages * layout.page_nodes;

	for (int i = 0; i < 2; i++)
	{
		writer.batches[i].pages = team_alloc(team, plan->batch_pages, BLCKSZ);
		writer.batches[i].codes =
			team_alloc(team, (Size) plan->batch_pages * layout.page_nodes,
					   layout.code_size);
	}
	writer.code_page = team_alloc(team, 1, BLCKSZ);
	writer.links = team_alloc_own(team, step_nodes, links_size(shape));
	writer.placed = team_alloc_own(team, shape->width, sizeof(float));
	writer.origin = team_alloc_own(team, shape->width, sizeof(float));
	writer.space =
		team_alloc_own(team, 1, code_space(shape->width, shape->chunks));
	writer.spooled = team_alloc_own(team, 1, spooled_size(shape));
	return writer;
}

void
write_measure(Team *team, const BuildShared *shared)
{
	Size mark = team->used;

	(void) allocate(team, shared);
	if (shared->plan.train)
		training_measure(team, &shared->plan.training);
	team->used = mark;
}

/* Writes a sealed page, at the end of the fork or over one written before. */
void
write_page(Relation index, ForkNumber fork, BlockNumber block, Page image,
		   bool log)
{
	Buffer buffer;

	CHECK_FOR_INTERRUPTS();
	if (block < RelationGetNumberOfBlocksInFork(index, fork))
		buffer = ReadBufferExtended(index, fork, block, RBM_NORMAL, NULL);
	else
		buffer = compat_extend(index, fork);
	if (BufferGetBlockNumber(buffer) != block)
		elog(ERROR, "index \"%s\" has block %u where block %u should be",
			 RelationGetRelationName(index), BufferGetBlockNumber(buffer),
			 block);
	LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);

	START_CRIT_SECTION();
	memcpy(BufferGetPage(buffer), image, BLCKSZ);
	MarkBufferDirty(buffer);
	if (log)
		log_newpage_buffer(buffer, true);
	END_CRIT_SECTION();
	UnlockReleaseBuffer(buffer);
}

static void
read_sampled_row(const VectorSource *source, uint32 number, float *placed)
{
	const Writer *writer = source->arg;

	files_sample_row(writer->build, number, source->count, writer->spooled);
	(void) frame_place(&writer->frame, writer->spooled->vector, placed);
}

static Encoder *
train(Team *team, const Writer *writer)
{
	const Build *build = writer->build;
	const BuildPlan *plan = &build->shared->plan;
	VectorSource queries = files_queries(build, plan->training.queries);
	VectorSource rows = {plan->training.rows, queries.width, read_sampled_row,
						 writer};
	float *spent_rows;

	progress_phase(team, PHASE_TRAIN, rows.count);
	return training_run(team, build->index, &plan->training, &rows, plan->rows,
						&queries, &spent_rows);
}

static void
fill_node(const Writer *writer, const Frame *frame, Size step_place,
		  DiskNode *node)
{
	Size offset = step_place * links_size(&frame->shape);
	const Links *links = (const Links *) (writer->links + offset);

	files_read_rows(writer->build, &links->row, 1, writer->spooled);
	frame_fill_node(frame, &writer->build->layout, writer->spooled->vector,
					node, writer->placed);
	node->row = writer->spooled->row;
	node->role = links->role;
	node->next = links->next;
	node->duplicate = links->duplicate;
	node->degree = links->degree;
	node->stitched = links->stitched;
	memcpy(node->neighbors, links->to, links->degree * sizeof(NodeId));
}

/* Fills a range of the pages of a batch that starts at "first_page". */
static void
fill_pages(Team *team, const Writer *writer, const Batch *batch,
		   uint32 first_page, TeamRange range)
{
	const Build *build = writer->build;
	const Layout *layout = &build->layout;
	NodeId first = (first_page + range.begin) * layout->page_nodes;
	NodeId end = Min((first_page + range.end) * layout->page_nodes,
					 build->shared->plan.rows);

	spill_read(&build->spills[SPILL_HOME_LINKS], first, end - first,
			   writer->links);
	for (NodeId id = first; id < end; id++)
	{
		uint32 data_page = id / layout->page_nodes;
		Page page = batch->pages + (Size) (data_page - first_page) * BLCKSZ;
		DiskNode *node = page_node(page, layout, id);

		if (id % layout->page_nodes == 0)
			page_init_nodes(page, layout, data_page, NO_NODE);
		team_poll(team);
		fill_node(writer, &writer->frame, id - first, node);
		node_seal(node, layout, id);
		(void) codebook_encode(
			&writer->book, writer->placed, writer->space,
			batch->codes + (Size) (id - first_page * layout->page_nodes) *
							   layout->code_size);
	}
}

/* A code page precedes its group, so it is reserved first and written last. */
static void
write_batch(const Writer *writer, const Batch *batch, uint32 first_page)
{
	const Build *build = writer->build;
	const Layout *layout = &build->layout;
	const BuildPlan *plan = &build->shared->plan;
	uint32 end = Min(first_page + plan->batch_pages, writer->data_pages);
	bool log = RelationNeedsWAL(build->index) && plan->stitch_queries == 0;

	for (uint32 data_page = first_page; data_page < end; data_page++)
	{
		Size place = data_page - first_page;
		NodeId first = data_page * layout->page_nodes;
		BlockNumber code_block =
			layout_code_block(layout, data_page / layout->group_pages);

		if (data_page % layout->group_pages == 0)
		{
			ReleaseBuffer(compat_extend(build->index, MAIN_FORKNUM));
			page_init(writer->code_page, PAGE_CODES);
			page_trailer(writer->code_page)->stamp =
				build->shared->meta.generation;
		}
		write_page(build->index, MAIN_FORKNUM,
				   layout_data_block(layout, data_page),
				   batch->pages + place * BLCKSZ, log);

		for (NodeId id = first; id < first + layout->page_nodes; id++)
		{
			const DiskNode *node =
				page_node(batch->pages + place * BLCKSZ, layout, id);

			meta_note_node(&build->shared->meta, id, node);
			*page_row(writer->code_page, layout, id) = node->row;
		}
		memcpy(page_code(writer->code_page, layout, first),
			   batch->codes + place * layout->page_nodes * layout->code_size,
			   (Size) Min(layout->page_nodes, plan->rows - first) *
				   layout->code_size);
		if ((data_page + 1) % layout->group_pages == 0 ||
			data_page + 1 == writer->data_pages)
		{
			page_seal(writer->code_page, code_block);
			write_page(build->index, MAIN_FORKNUM, code_block,
					   writer->code_page, log);
		}
	}
}

/* Leaves a whole index, which lacks only its calibration. */
void
write_nodes(Team *team, Build *build, NodeId spine)
{
	const BuildPlan *plan = &build->shared->plan;
	Size mark = team->used;
	Writer writer = allocate(team, build->shared);
	uint32 batches =
		(writer.data_pages + plan->batch_pages - 1) / plan->batch_pages;

	writer.build = build;
	writer.frame = build_frame(build);
	frame_find_origin(&writer.frame, writer.origin);
	writer.book = codebook_make(&writer.frame, &build->shared->meta);
	if (plan->train)
	{
		writer.book.encoder = train(team, &writer);
		writer.book.quantizers[writer.book.newest] =
			encoder_quantizer(writer.book.encoder);
	}

	progress_phase(team, PHASE_WRITE, plan->rows);
	for (uint32 i = 0; i <= batches; i++)
	{
		uint32 first_page = i * plan->batch_pages;
		uint32 count = i < batches ? Min(plan->batch_pages,
										 writer.data_pages - first_page)
								   : 0;

		if (team->rank == 0 && i > 0)
			write_batch(&writer, &writer.batches[(i - 1) % 2],
						first_page - plan->batch_pages);
		team_advance(team, i, batches);
		team_foreach (team, range, count, writer.step_pages)
			fill_pages(team, &writer, &writer.batches[i % 2], first_page,
					   range);
	}

	if (team->rank == 0)
	{
		Meta *meta = &build->shared->meta;

		meta->nblocks = RelationGetNumberOfBlocks(build->index);
		meta->spine = spine;
		if (plan->rows % build->layout.page_nodes != 0)
			meta->free_nodes = plan->rows;
		finish_index(build, writer.book.encoder);
	}
	team_barrier(team);
	team->used = mark;
}
