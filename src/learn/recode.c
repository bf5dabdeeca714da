/*
 * recode.c
 *	  Replacing the codes of an earlier generation.
 */
#include "postgres.h"

#include "cache/codes.h"
#include "learn/recode.h"
#include "storage/change.h"
#include "storage/node_scan.h"

/*
 * Gives every node of a group a code in "codes".  A free one has no vector,
 * and only takes the others' kind.
 */
static void
encode_group(const Store *store, Encoder *encoder, uint32 group, Page codes)
{
	const Layout *layout = &store->layout;
	uint32 first = group * layout->group_pages;
	uint32 end = Min(first + layout->group_pages, store->data_pages);
	float *placed = palloc(store->meta.shape.width * sizeof(float));
	Codebook book = codes_open(store, true).book;
	void *space = palloc(code_space(book.dims, book.chunks));
	const DiskNode *node;
	NodeScan nodes;

	book.encoder = encoder;
	node_scan_begin(&nodes, store, first, end);
	while ((node = node_scan_next(&nodes)) != NULL)
	{
		uint8 *code = page_code(codes, layout, nodes.id);

		if (node->role != NODE_FREE)
		{
			frame_widen(&store->frame, layout, node, placed);
			(void) codebook_encode(&book, placed, space, code);
		}
		else if (!book.bare)
			code[book.chunks + CODE_KIND] = book.newest;
	}
}

/*
 * Recodes the last group that needs it.  Hold LOCK_MAINTAINER.  "encoder" is
 * NULL if the pass that trained it was cut short.
 *
 * The codes are copied before the nodes, and one record writes both.  So where
 * a code is still as it was copied, the node that we read is still its own.
 */
void
recode_next_group(Store *store, Encoder *encoder)
{
	const Layout *layout = &store->layout;
	uint32 group = store->meta.upkeep.unrecoded - 1;
	NodeId first = group * layout->group_nodes;
	Buffer buffer = store_read_page(store, layout_code_block(layout, group),
									PAGE_CODES, BUFFER_LOCK_SHARE);
	PGAlignedBlock old;
	PGAlignedBlock new;
	Change change;
	Page page;

	memcpy(old.data, BufferGetPage(buffer), BLCKSZ);
	UnlockReleaseBuffer(buffer);
	new = old;
	encode_group(store, encoder, group, new.data);

	change = change_begin(store);
	change_meta(&change)->upkeep.unrecoded = group;
	page = change_codes(&change, first);
	for (NodeId id = first; id < first + layout->group_nodes; id++)
		if (memcmp(page_code(page, layout, id),
				   page_code(old.data, layout, id), layout->code_size) == 0)
			memcpy(page_code(page, layout, id),
				   page_code(new.data, layout, id), layout->code_size);
	change_commit(&change);
}
