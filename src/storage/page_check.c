/*
 * page_check.c
 *	  The checks that all bytes from disk pass, however they were read.
 *
 * Checksums catch damage and torn reads.  The range checks make bytes safe to
 * use even when their checksum is right.
 */
#include "postgres.h"

#include <math.h>

#include "quantize/quantizer.h"
#include "storage/format_old.h"
#include "storage/page_check.h"

/* The header and trailer alone. */
const char *
check_page_frame(Page page)
{
	PageHeader header = (PageHeader) page;
	const PageTrailer *trailer = page_trailer(page);

	if (PageIsNew(page))
		return "The page is empty.";
	if (header->pd_special != BLCKSZ - sizeof(PageTrailer) ||
		header->pd_upper != header->pd_special ||
		header->pd_lower != page_lower(page))
		return "The page header is not valid.";
	if (trailer->page_id != FORMAT_PAGE_ID || trailer->kind < PAGE_META ||
		trailer->kind > LAST_PAGE_KIND)
		return "The page is not of this access method.";
	return NULL;
}

static const char *
check_row_page(Page page, BlockNumber block)
{
	const RowPage *rows = (const RowPage *) PageGetContents(page);

	if (rows->count > ROWS_PER_PAGE)
		return "The page lists more rows than it can hold.";
	if (page_trailer(page)->next <= block)
		return "The list of rows turns back.";
	for (int i = 0; i < rows->count; i++)
		if (!ItemPointerIsValid(&rows->rows[i]))
			return "The page lists an invalid row.";
	return NULL;
}

static const char *
check_meta_page(Page page)
{
	Meta room;
	const Meta *meta = meta_page_read(page, &room);
	const char *problem = check_meta(meta);

	if (problem == NULL && !meta_page_is_old(page) &&
		meta->backlog_count > BACKLOG_TAIL &&
		meta->backlog_block == META_BLOCK)
		return "The backlog has no page.";
	return problem;
}

/* A whole page, except for its nodes, which check_node() takes one by one. */
const char *
check_page(Page page, BlockNumber block)
{
	const PageTrailer *trailer = page_trailer(page);
	const char *problem = check_page_frame(page);

	if (problem != NULL || trailer->kind == PAGE_NODES)
		return problem;
	if (trailer->checksum != page_checksum(page, block))
		return "The page's checksum is wrong.";
	if (trailer->kind == PAGE_META)
		return check_meta_page(page);
	if (trailer->kind == PAGE_CALIBRATION &&
		((const Calibration *) PageGetContents(page))->nmissed > MAX_MISSED)
		return "The calibration lists more nodes than it can hold.";
	if (trailer->kind == PAGE_ROWS)
		return check_row_page(page, block);
	return NULL;
}

static bool
shape_is_sound(const Shape *shape)
{
	return metric_exists(shape->metric) && shape->element < ELEMENT_KINDS &&
		   shape->quantizer <= QUANTIZER_AOPQ && shape->order <= ORDER_HEAP &&
		   shape->max_neighbors >= MIN_DEGREE &&
		   shape->max_neighbors <= MAX_DEGREE && shape->dims <= MAX_DIMS &&
		   shape->width <= shape->dims &&
		   shape->width <=
			   format_widest(shape->max_neighbors, shape->element) &&
		   shape->chunks >= 1 && shape->chunks <= format_most_chunks(shape) &&
		   shape->build_list_size >= 1 &&
		   shape->build_list_size <= MAX_LIST_SIZE && shape->alpha >= 1;
}

static bool
blob_is_sound(const Blob *blob, uint32 data_pages)
{
	return (uint64) blob->first_page + blob->pages <= data_pages &&
		   blob->size <= (uint64) blob->pages * PAGE_CAPACITY;
}

const char *
check_meta(const Meta *meta)
{
	uint64 vector_size = meta->shape.width * sizeof(float4);
	Layout layout;
	uint32 pages;

	if (meta->magic != FORMAT_MAGIC || meta->version != FORMAT_VERSION)
		return "The page is not a metapage.";
	if (!shape_is_sound(&meta->shape) || meta->frame_exponent < -200 ||
		meta->frame_exponent > 200 || (meta->features & ~KNOWN_FEATURES) != 0)
		return "The metapage holds an impossible option.";

	layout = meta_layout(meta);
	pages = layout_data_pages(&layout, meta->nblocks);
	if (meta->nblocks == 0 || (uint64) pages * layout.page_nodes > MAX_NODES ||
		meta->backlog_count > MAX_BACKLOG)
		return "The metapage holds an impossible size.";
	if (!blob_is_sound(&meta->centre, pages) ||
		!blob_is_sound(&meta->model, pages) ||
		!blob_is_sound(&meta->old_model, pages) ||
		(uint64) meta->upkeep.unrecoded * layout.group_pages >=
			(uint64) pages + layout.group_pages ||
		!blob_is_sound(&meta->sample, pages) ||
		!blob_is_sound(&meta->drawn, pages) ||
		meta->backlog_block >= meta->nblocks ||
		meta->calibration_block >= meta->nblocks ||
		meta->held_out > meta->sample.size / vector_size)
		return "The metapage points past the end of the index.";
	if (meta->centre.size != vector_size &&
		(meta->centre.size != 0 || meta->spine != NO_NODE || meta->trained ||
		 meta->backlog_count > 0))
		return "The index has vectors but no centre.";
	return NULL;
}

const char *
check_node(const DiskNode *node, const Layout *layout, NodeId id)
{
	if (node->checksum != node_checksum(node, layout, id))
		return "A node's checksum is wrong.";
	if (node->role < NODE_FREE || node->role > NODE_PENDING)
		return "A node has an unknown role.";
	if (sizeof(DiskNode) + node->degree * sizeof(NodeId) >
			layout->vector_offset ||
		node->stitched > node->degree)
		return "A node has more edges than it can hold.";
	if (node->role == NODE_DUPLICATE && node->degree != 1)
		return "A duplicate does not name its vertex.";
	if (!isfinite(node->scale) || isnan(node->error) || isnan(node->norm))
		return "A node's scale is not a number.";
	return NULL;
}
