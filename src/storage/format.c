/*
 * format.c
 *	  Sizes, empty pages and checksums of the on-disk format.
 *
 * Nothing here or in page_check.c calls the server, so that the fuzzer can
 * link them alone.
 */
#include "postgres.h"

#include "quantize/quantizer.h"
#include "storage/crc.h"
#include "storage/format_old.h"
#include "storage/outliers.h"

StaticAssertDecl(MAX_WIDTH <= MAX_CODED_DIMS, "any node can be coded");

/* The most elements that fit a node. */
int
format_widest(int max_neighbors, Element element)
{
	Size room =
		PAGE_CAPACITY - sizeof(DiskNode) - max_neighbors * sizeof(NodeId);

	if (element == ELEMENT_COMPACT)
		return Min(room / sizeof(CompactBlock) * COMPACT_BLOCK, MAX_WIDTH);
	return Min(room / element_size(element), MAX_WIDTH);
}

/* A code is never longer than its node. */
int
format_most_chunks(const Shape *shape)
{
	return Min(shape->width, elements_size(shape->element, shape->width));
}

static Layout
make_layout(const Shape *shape, bool bare)
{
	Layout layout = {.has_rows = !bare};
	Size entry_size;

	layout.vector_offset =
		sizeof(DiskNode) + shape->max_neighbors * sizeof(NodeId);
	layout.node_size = INTALIGN(layout.vector_offset +
								elements_size(shape->element, shape->width));
	layout.code_size =
		bare ? shape->chunks + CODE_SCALE : quantizer_code_size(shape->chunks);
	entry_size = layout.code_size + (bare ? 0 : sizeof(ItemPointerData));
	layout.page_nodes = PAGE_CAPACITY / layout.node_size;

	/* An entry is never larger than its node, so this is at least 1. */
	layout.group_pages = PAGE_CAPACITY / entry_size / layout.page_nodes;
	layout.group_nodes = layout.group_pages * layout.page_nodes;
	return layout;
}

/* For a new index.  The shape must have passed check_meta(). */
Layout
format_layout(const Shape *shape)
{
	return make_layout(shape, false);
}

Layout
meta_layout(const Meta *meta)
{
	return make_layout(&meta->shape, meta_has_bare_codes(meta));
}

/* How many of the first "nblocks" blocks are data pages. */
uint32
layout_data_pages(const Layout *layout, BlockNumber nblocks)
{
	uint64 blocks = nblocks - 1;

	return blocks - (blocks + layout->group_pages) / (layout->group_pages + 1);
}

static Size
contents_size(Page page)
{
	switch (page_trailer(page)->kind)
	{
		case PAGE_META:
			return meta_page_size(page);
		case PAGE_BACKLOG:
			return MAX_BACKLOG * sizeof(NodeId);
		case PAGE_CALIBRATION:
			return sizeof(Calibration);
		default:
			return PAGE_CAPACITY;
	}
}

/* WAL and the checksum leave out what lies above pd_lower. */
LocationIndex
page_lower(Page page)
{
	return MAXALIGN(SizeOfPageHeaderData) + contents_size(page);
}

void
page_init(Page page, PageKind kind)
{
	PageHeader header = (PageHeader) page;

	memset(page, 0, BLCKSZ);
	header->pd_upper = header->pd_special = BLCKSZ - sizeof(PageTrailer);
	PageSetPageSizeAndVersion(page, BLCKSZ, PG_PAGE_LAYOUT_VERSION);
	*page_trailer(page) = (PageTrailer) {
		.next = InvalidBlockNumber, .kind = kind, .page_id = FORMAT_PAGE_ID};
	header->pd_lower = page_lower(page);
}

/* A page of free nodes, chained in order and then on to "next_free". */
void
page_init_nodes(Page page, const Layout *layout, uint32 data_page,
				NodeId next_free)
{
	NodeId first = data_page * layout->page_nodes;
	NodeId last = first + layout->page_nodes - 1;

	page_init(page, PAGE_NODES);
	for (NodeId id = first; id <= last; id++)
	{
		DiskNode *node = page_node(page, layout, id);

		node->role = NODE_FREE;
		node->next = id == last ? next_free : id + 1;
		node->duplicate = NO_NODE;
		node_seal(node, layout, id);
	}
}

pg_crc32c
page_checksum(Page page, BlockNumber block)
{
	const PageTrailer *trailer = page_trailer(page);
	pg_crc32c crc;

	INIT_CRC32C(crc);
	COMP_CRC32C(crc, &block, sizeof(block));
	crc = crc_extend(crc, PageGetContents(page),
					 page_lower(page) - MAXALIGN(SizeOfPageHeaderData));
	COMP_CRC32C(crc, &trailer->stamp,
				sizeof(PageTrailer) - offsetof(PageTrailer, stamp));
	FIN_CRC32C(crc);
	return crc;
}

/*
 * Each node has its own checksum, so that a search checks only the bytes that
 * it uses.  Starting from the node's number exposes a misplaced page.
 */
pg_crc32c
node_checksum(const DiskNode *node, const Layout *layout, NodeId id)
{
	pg_crc32c crc = crc_extend(~id, &node->row,
							   layout->node_size - offsetof(DiskNode, row));

	FIN_CRC32C(crc);
	return crc;
}

/* Keeps the entry points up to date with a node that is linked or freed. */
void
meta_note_node(Meta *meta, NodeId id, const DiskNode *node)
{
	LongVertex *shortest = meta->longest;

	if (node->role == NODE_FREE)
		outliers_remove(&meta->outliers, id);
	if (!metric_ops(meta->shape.metric)->inner_product)
		return;
	for (LongVertex *entry = meta->longest;
		 entry < meta->longest + LONGEST_VERTICES; entry++)
	{
		if (entry->id == id)
			entry->norm = 0;
		if (entry->norm < shortest->norm)
			shortest = entry;
	}
	if (node->role == NODE_VERTEX && node->norm > shortest->norm)
		*shortest = (LongVertex) {id, node->norm};
}
