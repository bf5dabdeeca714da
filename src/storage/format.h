/*
 * format.h
 *	  The on-disk format.
 *
 * Block 0 is the metapage.  Groups follow, each a code page and then
 * Layout.group_pages data pages:
 *
 *		meta | codes data data ... | codes data data ... | ...
 *
 * Data pages are numbered from 0 without the code pages between them. DiskNode
 * n is slot n % page_nodes of data page n / page_nodes, and its code is in the
 * code page of the same group.  A data page holds nodes, or else the backlog,
 * the calibration, or part of a blob or of a row list, and then its node
 * numbers go unused.  A page never changes its kind.
 *
 * A code page holds its group's codes, and then their nodes' rows.
 *
 * Only format_old.c knows how earlier formats differ.
 *
 * Numbers have the server's byte order.  Any change here, to the hash or the
 * folding in frame.c, or to the Quantizer needs a new FORMAT_VERSION, except
 * an addition: that takes bytes from Meta.spare, with zero for its absence,
 * and a bit of Meta.features if an earlier release would misread the index.
 */
#ifndef FORMAT_H
#define FORMAT_H

#include "port/pg_crc32c.h"
#include "storage/bufpage.h"
#include "storage/itemptr.h"

#include "graph/node_id.h"
#include "kernels/kernels.h"
#include "metric/metric.h"

#define FORMAT_MAGIC 0x00DD15CA
#define FORMAT_VERSION 3
#define FORMAT_PAGE_ID 0xFF8D /* tells tools whose page this is */

#define META_BLOCK 0
#define MAX_DIMS 16000
#define MAX_WIDTH 8192
#define MIN_DEGREE 4
#define MAX_LIST_SIZE 100000

/* DiskNode numbers stay below this, and so block numbers below 2^32. */
#define MAX_NODES 2000000000

typedef enum PageKind
{
	PAGE_META = 1,
	PAGE_CODES = 2,
	PAGE_NODES = 3,
	PAGE_BLOB = 4,
	PAGE_ROWS = 5,
	PAGE_BACKLOG = 6,	 /* the backlog, but for Meta.backlog_tail */
	PAGE_CALIBRATION = 7 /* a Calibration */
} PageKind;

#define LAST_PAGE_KIND PAGE_CALIBRATION

/* The special space of every page. */
typedef struct PageTrailer
{
	pg_crc32c checksum; /* of block number and contents; 0 on node pages */
	uint32 stamp;	  /* codes and models: Meta.generation when last written */
	BlockNumber next; /* row lists: the next page */
	uint16 kind;
	uint16 page_id;
} PageTrailer;

/* The bytes between a page's header and its trailer. */
#define PAGE_CAPACITY                                                         \
	((int) (BLCKSZ - MAXALIGN(SizeOfPageHeaderData) - sizeof(PageTrailer)))

typedef enum NodeRole
{
	NODE_FREE = 1,
	NODE_VERTEX = 2,	/* has edges and a place on the spine */
	NODE_DUPLICATE = 3, /* a later row with the same vector as a vertex */
	NODE_PENDING = 4 /* in the backlog, and yet to become one of those two */
} NodeRole;

/* Bits of DiskNode.flags */
#define NODE_DELETED 1	 /* VACUUM will free this node: make no link to it */
#define NODE_UNCENTRED 2 /* the centre was not taken off its vector */

/*
 * A node.  Shape.max_neighbors slots for edges follow, then Shape.width
 * elements: the vector in the index's frame, divided by "scale".
 *
 * "next" threads three kinds of list: all vertices (the spine), the duplicates
 * of one vertex, and all free nodes.  A duplicate's only edge leads to its
 * vertex.
 */
typedef struct DiskNode
{
	pg_crc32c checksum;	 /* of the node's number and the bytes below */
	ItemPointerData row; /* invalid once VACUUM has removed the row */
	uint8 role;
	uint8 flags;
	uint16 degree;
	uint16 stitched; /* this many edges, the last, come from the sample */
	NodeId next;
	NodeId duplicate; /* a vertex's first duplicate */
	uint32 hash;	  /* of the row's exact vector */
	float4 scale;
	float4 error; /* norm of the rounding error (see bounds.c); may be +inf */
	float4 norm;  /* of the vector before centring, in the frame's units */
	NodeId neighbors[FLEXIBLE_ARRAY_MEMBER];
} DiskNode;

/* Rows that have no place in the graph, in the order that they sort. */
typedef enum RowListKind
{
	ROWS_NAN = 0, /* zero vectors under cosine distance */
	ROWS_NULL = 1
} RowListKind;

#define ROW_LISTS 2

/* The contents of a PAGE_ROWS page. */
typedef struct RowPage
{
	uint16 count;
	ItemPointerData rows[FLEXIBLE_ARRAY_MEMBER];
} RowPage;

#define ROWS_PER_PAGE                                                         \
	((int) ((PAGE_CAPACITY - sizeof(uint16)) / sizeof(ItemPointerData)))

/* A chain of row pages, in rising block order. */
typedef struct RowList
{
	BlockNumber first;
	BlockNumber filling; /* the pages before this one are full */
} RowList;

/* Bytes on consecutive data pages. */
typedef struct Blob
{
	uint32 first_page;
	uint32 pages; /* allocated, which may be more than "size" needs */
	uint64 size;
} Blob;

typedef enum NodeOrder
{
	ORDER_GORDER = 0,
	ORDER_HEAP = 1
} NodeOrder;

/* What a build fixes. */
typedef struct Shape
{
	uint16 dims;  /* of the column */
	uint16 width; /* of a node's vector: less than dims if it is folded */
	uint16 max_neighbors;
	uint16 chunks;
	uint32 build_list_size;
	float4 alpha;
	uint8 metric;	 /* Metric */
	uint8 element;	 /* Element */
	uint8 quantizer; /* the QuantizerKind to train, given queries */
	uint8 order;	 /* NodeOrder */
	uint8 query_edges;
	uint8 query_metric;
	uint16 unused;
} Shape;

#define EFFORT_STEPS 40

/* Recall is measured at 10, 100 and 1,000 rows. */
#define RECALL_DEPTHS 3

#define SKETCH_WIDTH 64
#define QUERY_KINDS 6
#define MAX_MISSED 32

/* Meta.rows and Meta.added_rows at some moment. */
typedef struct RowCounts
{
	uint64 rows;
	uint64 added_rows;
} RowCounts;

/* One cluster of the queries, and what it takes to answer them. */
typedef struct QueryKind
{
	RowCounts measured_at;
	uint32 held_out; /* the queries measured; 0 in an unused entry */
	uint32 learned;	 /* the most that the index has been shaped to */
	uint32 scant; /* it is of too few live queries, and so is never stored */
	uint32 unused;
	float4 nodes;		 /* that a search needed after that; 0 if not known */
	float4 inner_radius; /* they lie in a shell around the centre; squared */
	float4 radius;
	float4 error;		/* few searches saw the codes err by more */
	float4 least_reach; /* or found their tenth row outside these scores */
	float4 reach;

	/* At the efforts of effort_at(); zeroes at a depth not measured. */
	float4 recall[RECALL_DEPTHS][EFFORT_STEPS];
	float4 few_recall[EFFORT_STEPS]; /* of the nearest three rows */
	float4 centre[SKETCH_WIDTH];	 /* see query_sketch() */
} QueryKind;

typedef struct Calibration
{
	RowCounts shaped_at; /* by the build or the last repair */
	uint32 of_sample;	 /* a user supplied its queries; else they were live */

	/* Answers that searches missed, and now start from.  Any is harmless. */
	uint32 nmissed;
	NodeId missed[MAX_MISSED];
	QueryKind kinds[QUERY_KINDS]; /* the commonest first */
} Calibration;

/* What maintenance has done. */
typedef struct Upkeep
{
	int64 finished_at; /* timestamps of the last pass; 0 for never */
	int64 started_at;
	uint32 unfinished; /* passes begun since one was finished */
	uint32 unrecoded;  /* the first this many groups may have older codes */

	uint64 added_at_training; /* Meta.added_rows, even if it was useless */
	uint64 misfits; /* rows added since the training that it does not fit */

	uint32 learned_queries; /* the live queries of the stored calibration */
	uint32 unused;
} Upkeep;

#define MAX_OUTLIERS 64

/* The 5th, 50th and 95th percentiles of a length; zeroes if not known. */
typedef struct UsualRange
{
	float4 low;
	float4 middle;
	float4 high;
} UsualRange;

/* Vertices unlike the rest, where searches also start.  See outliers.c. */
typedef struct Outliers
{
	uint32 generation; /* of the codes when all rows were surveyed, or 0 */
	uint32 arrivals;   /* counts the clear outliers among inserted rows */
	UsualRange radius; /* from the quantizer's centre */
	UsualRange norm;
	NodeId ids[MAX_OUTLIERS];	 /* any number is harmless */
	float4 excess[MAX_OUTLIERS]; /* 0 in an unused entry */
} Outliers;

typedef struct LongVertex
{
	NodeId id;
	float4 norm; /* 0 in an unused entry */
} LongVertex;

#define LONGEST_VERTICES 16
#define CODE_LOG_SIZE 128
#define MAX_BACKLOG 1440
#define BACKLOG_TAIL 32

/* The pending nodes, in no order. */
typedef struct Backlog
{
	uint32 count;
	NodeId ids[MAX_BACKLOG];
} Backlog;

/* Bits of Meta.features.  A release refuses an index that has others. */
#define FEATURE_BARE_CODES 1 /* no scale, kind or row; cannot be retrained */
#define KNOWN_FEATURES FEATURE_BARE_CODES

/* The contents of the metapage.  magic and version never move. */
typedef struct Meta
{
	uint32 magic;
	uint32 version;
	uint64 build_id; /* random; names this build's shared segments */
	Shape shape;

	/* Blocks from here on may exist after a crash, but hold nothing. */
	BlockNumber nblocks;
	NodeId spine;
	NodeId free_nodes;
	int32 frame_exponent; /* the frame's unit is 2 to this power */
	RowList lists[ROW_LISTS];

	Blob centre; /* "width" floats; empty until the first vector comes */
	Blob model;	 /* the Quantizer */
	Blob sample; /* projected queries of "width" floats, the held-out first */
	uint64 sample_rows; /* how many the build read */
	uint32 held_out;

	/* Bare codes count only while "trained" is set. */
	uint32 generation; /* of "model" */
	uint32 trained;
	uint32 partitions;	  /* how many the build used */
	uint64 trained_rows;  /* "rows" at the last training */
	uint32 built_version; /* only for users to see */
	uint32 backlog_count;

	uint64 rows;		/* in nodes; VACUUM corrects it after a crash */
	uint64 listed_rows; /* in row lists; likewise */
	uint64 built_rows;	/* "rows" at the end of the build */
	uint64 added_rows;	/* put in nodes since */
	/*
	 * The generation before "model", while Upkeep.unrecoded; then spare room.
	 */
	Blob old_model;
	Upkeep upkeep;
	uint64 removals; /* bulk deletes that removed a row or met a mark */

	/*
	 * Tells caches which codes to read again.  Each change counts in
	 * code_changes and appends its group to the ring, unless the last entry
	 * names that group already.
	 */
	uint64 code_changes;
	uint64 code_log_end;
	uint32 code_log[CODE_LOG_SIZE];

	/*
	 * Where inner product searches also start.  The path to one very long
	 * vector may lead only through another, which points away from the query.
	 */
	LongVertex longest[LONGEST_VERTICES];

	Outliers outliers;

	/* Each page is added when first needed, and is META_BLOCK until then. */
	BlockNumber backlog_block;
	BlockNumber calibration_block;
	uint32 calibrations; /* counts the changes to that page */

	/* The backlog's last entries, so that few inserts need its page. */
	NodeId backlog_tail[BACKLOG_TAIL];

	uint32 accurate; /* "model" was trained by APQ */
	uint32 features;
	uint32 provisional_centre; /* zero stands in for "centre" */
	uint32 spare[10];		   /* zero */

	Blob drawn; /* placed stand-ins for live queries; see drawn_queries.c */
} Meta;

StaticAssertDecl(sizeof(PageTrailer) == 16, "PageTrailer is on disk");
StaticAssertDecl(sizeof(DiskNode) == 40, "DiskNode is on disk");
StaticAssertDecl(sizeof(Shape) == 24, "Shape is on disk");
StaticAssertDecl(sizeof(Meta) == 1672, "Meta is on disk");
StaticAssertDecl(sizeof(Backlog) <= PAGE_CAPACITY &&
					 sizeof(Calibration) <= PAGE_CAPACITY,
				 "pages are too small");

/* The arithmetic that follows from a Shape. */
typedef struct Layout
{
	uint32 node_size;
	uint32 vector_offset;
	uint32 code_size;
	uint32 page_nodes;
	uint32 group_pages;
	uint32 group_nodes;
	bool has_rows; /* in its code pages */
} Layout;

extern int format_widest(int max_neighbors, Element element);
extern int format_most_chunks(const Shape *shape);
extern Layout format_layout(const Shape *shape);
extern Layout meta_layout(const Meta *meta);
extern uint32 layout_data_pages(const Layout *layout, BlockNumber nblocks);
extern LocationIndex page_lower(Page page);
extern void meta_note_node(Meta *meta, NodeId id, const DiskNode *node);
extern void page_init(Page page, PageKind kind);
extern void page_init_nodes(Page page, const Layout *layout, uint32 data_page,
							NodeId next_free);
extern pg_crc32c page_checksum(Page page, BlockNumber block);
extern pg_crc32c node_checksum(const DiskNode *node, const Layout *layout,
							   NodeId id);

static inline BlockNumber
layout_code_block(const Layout *layout, uint32 group)
{
	return 1 + group * (layout->group_pages + 1);
}

static inline bool
layout_is_code_block(const Layout *layout, BlockNumber block)
{
	return (block - 1) % (layout->group_pages + 1) == 0;
}

static inline BlockNumber
layout_data_block(const Layout *layout, uint32 data_page)
{
	return 2 + data_page + data_page / layout->group_pages;
}

static inline BlockNumber
layout_node_block(const Layout *layout, NodeId id)
{
	return layout_data_block(layout, id / layout->page_nodes);
}

static inline PageTrailer *
page_trailer(Page page)
{
	return (PageTrailer *) (page + BLCKSZ - sizeof(PageTrailer));
}

static inline Meta *
page_meta(Page page)
{
	return (Meta *) PageGetContents(page);
}

static inline NodeId *
page_backlog(Page page)
{
	return (NodeId *) PageGetContents(page);
}

static inline RowCounts
meta_row_counts(const Meta *meta)
{
	return (RowCounts) {meta->rows, meta->added_rows};
}

/* How many entries of a backlog of this length are on its page. */
static inline uint32
backlog_paged(uint32 count)
{
	return count > 0 ? (count - 1) / BACKLOG_TAIL * BACKLOG_TAIL : 0;
}

static inline bool
meta_has_bare_codes(const Meta *meta)
{
	return meta->features & FEATURE_BARE_CODES;
}

static inline DiskNode *
page_node(Page page, const Layout *layout, NodeId id)
{
	return (DiskNode *) (PageGetContents(page) +
						 (Size) (id % layout->page_nodes) * layout->node_size);
}

static inline void
node_prefetch(const DiskNode *node, const Layout *layout)
{
	Size size = Min(layout->node_size + 63, 1024);

	for (Size offset = 0; offset < size; offset += 64)
		__builtin_prefetch((const char *) node + offset);
}

static inline uint8 *
page_code(Page page, const Layout *layout, NodeId id)
{
	return (uint8 *) PageGetContents(page) +
		   (Size) (id % layout->group_nodes) * layout->code_size;
}

/* A copy of the node's row, where the layout has them.  See vacuum.c. */
static inline ItemPointer
page_row(Page page, const Layout *layout, NodeId id)
{
	return (ItemPointer) (PageGetContents(page) + PAGE_CAPACITY) -
		   layout->group_nodes + id % layout->group_nodes;
}

static inline void *
node_vector(const DiskNode *node, const Layout *layout)
{
	return (char *) node + layout->vector_offset;
}

static inline bool
node_is_deleted(const DiskNode *node)
{
	return node->flags & NODE_DELETED;
}

/* May new edges lead here? */
static inline bool
node_is_linkable(const DiskNode *node)
{
	return node->role == NODE_VERTEX && !node_is_deleted(node);
}

/* Call one of these last, after changing a node or another kind of page. */
static inline void
node_seal(DiskNode *node, const Layout *layout, NodeId id)
{
	node->checksum = node_checksum(node, layout, id);
}

static inline void
page_seal(Page page, BlockNumber block)
{
	page_trailer(page)->checksum = page_checksum(page, block);
}

#endif /* FORMAT_H */
