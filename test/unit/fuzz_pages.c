/*
 * fuzz_pages.c
 *	  A seeded fuzzer of the page checks.  An argument replaces the seed.
 *
 * Damage that leaves a checksum as it was must be caught.  With the checksum
 * made right again, whatever passes must be safe to use: it is used here as
 * the index uses it, in allocations of the exact size, for the sanitizers to
 * judge.
 */
#include "postgres.h"

#include <math.h>

#include "check.h"
#include "quantize/quantizer.h"
#include "storage/format_old.h"
#include "storage/page_check.h"
#include "team/random.h"

#define ROUNDS 20000
#define BLOCK 7
#define CONTENTS MAXALIGN(SizeOfPageHeaderData)
#define TRAILER (BLCKSZ - sizeof(PageTrailer))

typedef struct Tally
{
	int refused_intact;
	int missed;
	int passed_resealed;
	int refused_resealed;
	int unsafe;
} Tally;

static uint64 seed = 1;
static uint64 draws;

#ifdef USE_ASSERT_CHECKING
/* The server's, whose parameters differ by version. */
#if PG_VERSION_NUM >= 160000
void
ExceptionalCondition(const char *condition, const char *file, int line)
#else
void
ExceptionalCondition(const char *condition, const char *type, const char *file,
					 int line)
#endif
{
	abort();
}
#endif

static uint32
below(uint32 limit)
{
	return random_at(seed, draws++) % limit;
}

static void
fill_randomly(void *bytes, Size size)
{
	for (Size i = 0; i < size; i++)
		((uint8 *) bytes)[i] = below(256);
}

/* Overwrites at most 32 bits in a row, which a CRC cannot miss. */
static void
damage(char *bytes, Size size)
{
	static const uint32 edges[] = {
		0,			1,			0xFF,		0x100,		0x7FFF,	   0xFFFF,
		0x7F800000, 0x7FC00000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF};
	uint32 value = edges[below(lengthof(edges))];
	Size length = (Size) 1 << below(3);
	char *place;

	length = Min(length, size);
	place = bytes + below(size / length) * length;
	if (below(3) == 0)
		fill_randomly(&value, sizeof(value));
	if (below(3) == 0 || memcmp(place, &value, length) == 0)
		*(uint8 *) place ^= 1 << below(8);
	else
		memcpy(place, &value, length);
}

static Shape
random_shape(void)
{
	Shape shape = {.max_neighbors =
					   MIN_DEGREE + below(MAX_DEGREE - MIN_DEGREE + 1),
				   .build_list_size = 1 + below(200),
				   .alpha = 1.2F,
				   .metric = METRIC_L2 + below(3),
				   .element = below(ELEMENT_KINDS)};
	int widest = format_widest(shape.max_neighbors, shape.element);

	shape.dims = 1 + below(below(2) ? 64 : MAX_DIMS);
	shape.width = Min(shape.dims, widest);
	shape.chunks = 1 + below(format_most_chunks(&shape));
	return shape;
}

static void
make_page(Page page, PageKind kind)
{
	RowPage *rows = (RowPage *) PageGetContents(page);
	Meta *meta = page_meta(page);

	page_init(page, kind);
	if (kind == PAGE_META)
	{
		*meta = (Meta) {.magic = FORMAT_MAGIC,
						.version = FORMAT_VERSION,
						.shape = random_shape(),
						.nblocks = 100 + below(100000),
						.model = {10, 2, 10000},
						.old_model = {12, 2, 10000},
						.trained = true,
						.built_version = 1 + below(2),
						.features = below(2) ? FEATURE_BARE_CODES : 0,
						.backlog_block = 50,
						.backlog_count = below(MAX_BACKLOG + 1),
						.upkeep.unrecoded = below(2)};
		meta->centre = (Blob) {0, 5, meta->shape.width * sizeof(float)};
		meta->sample = (Blob) {20, 20, 4 * meta->centre.size};
		meta->held_out = below(5);
		if (below(2) == 0)
		{
			/* What follows the common part is zero in a sound old page. */
			memset(&meta->old_model, 0,
				   sizeof(Meta) - offsetof(Meta, old_model));
			meta->version = 1 + below(2);
			((PageHeader) page)->pd_lower = page_lower(page);
		}
	}
	else if (kind == PAGE_ROWS)
	{
		rows->count = below(2) ? ROWS_PER_PAGE : below(8);
		for (int i = 0; i < rows->count; i++)
			ItemPointerSet(&rows->rows[i], i, 1 + below(200));
	}
	else
		fill_randomly(PageGetContents(page), 64);
	if (kind == PAGE_CALIBRATION)
		((Calibration *) PageGetContents(page))->nmissed =
			below(MAX_MISSED + 1);
	page_seal(page, BLOCK);
}

static bool
blob_is_usable(const Blob *blob, const Meta *meta, const Layout *layout)
{
	uint64 last = blob->first_page + (blob->size - 1) / PAGE_CAPACITY;

	return blob->size == 0 ||
		   (last < MAX_NODES &&
			layout_data_block(layout, last) < meta->nblocks);
}

/* Reaches the last node and code of a page, and the ends of the index. */
static bool
meta_is_usable(Page page, const Meta *meta)
{
	const Shape *shape = &meta->shape;
	Layout layout = meta_layout(meta);
	uint64 pages = layout_data_pages(&layout, meta->nblocks);
	uint64 vector_size = shape->width * sizeof(float);
	DiskNode *node = page_node(page, &layout, layout.page_nodes - 1);
	char *code = (char *) page_code(page, &layout, layout.group_nodes - 1);
	char *vector = node_vector(node, &layout);

	return shape->width <= MAX_WIDTH && shape->max_neighbors <= MAX_DEGREE &&
		   shape->element < ELEMENT_KINDS &&
		   shape->quantizer <= QUANTIZER_AOPQ &&
		   vector + elements_size(shape->element, shape->width) <=
			   page + TRAILER &&
		   code + layout.code_size <=
			   (layout.has_rows ? (char *) page_row(page, &layout, 0)
								: page + TRAILER) &&
		   meta->backlog_count <= MAX_BACKLOG &&
		   meta->backlog_block < meta->nblocks &&
		   meta->calibration_block < meta->nblocks &&
		   (meta->upkeep.unrecoded == 0 ||
			(uint64) (meta->upkeep.unrecoded - 1) * layout.group_pages <
				pages) &&
		   pages * layout.page_nodes < NO_NODE &&
		   (pages == 0 ||
			layout_data_block(&layout, pages - 1) < meta->nblocks) &&
		   isnormal(ldexp(1, meta->frame_exponent)) &&
		   (meta->centre.size == 0 || meta->centre.size == vector_size) &&
		   meta->held_out * vector_size <= meta->sample.size &&
		   blob_is_usable(&meta->centre, meta, &layout) &&
		   blob_is_usable(&meta->drawn, meta, &layout) &&
		   blob_is_usable(&meta->model, meta, &layout) &&
		   blob_is_usable(&meta->old_model, meta, &layout) &&
		   blob_is_usable(&meta->sample, meta, &layout);
}

static Size
contents_size(Page page, PageKind kind)
{
	if (kind == PAGE_BACKLOG)
		return MAX_BACKLOG * sizeof(NodeId);
	if (kind == PAGE_CALIBRATION)
		return sizeof(Calibration);
	return kind == PAGE_META ? meta_page_size(page) : PAGE_CAPACITY;
}

static bool
page_is_usable(Page page)
{
	const PageTrailer *trailer = page_trailer(page);
	const RowPage *rows = (const RowPage *) PageGetContents(page);
	PageHeader header = (PageHeader) page;
	Size used = contents_size(page, trailer->kind);
	Meta meta;

	/* The next WAL record zeroes what lies between these two. */
	if (header->pd_lower < CONTENTS + used || header->pd_upper != TRAILER ||
		header->pd_lower > header->pd_upper)
		return false;
	if (trailer->kind == PAGE_META)
		return meta_is_usable(page, meta_page_read(page, &meta));
	if (trailer->kind == PAGE_CALIBRATION)
		return ((const Calibration *) PageGetContents(page))->nmissed <=
			   MAX_MISSED;
	if (trailer->kind != PAGE_ROWS)
		return true;
	for (int i = 0; i < rows->count; i++)
		if (rows->rows[i].ip_posid == 0)
			return false;
	return (const char *) &rows->rows[rows->count] <= page + TRAILER &&
		   trailer->next > BLOCK;
}

/* Aims at the fields that the checks read more often than chance would. */
static void
damage_page(Page page, PageKind kind)
{
	Size used = contents_size(page, kind);

	switch (below(6))
	{
		case 0:
			damage(page + offsetof(PageHeaderData, pd_lower),
				   sizeof(LocationIndex));
			break;
		case 1:
			damage(page + offsetof(PageHeaderData, pd_upper),
				   2 * sizeof(LocationIndex));
			break;
		case 2:
			damage(page + TRAILER, sizeof(PageTrailer));
			break;
		case 3:
			damage(page + CONTENTS, used);
			break;
		default:
			damage(page + CONTENTS,
				   kind == PAGE_META ? offsetof(Meta, removals) : 16);
	}
}

static void
fuzz_page(Tally *tally, PageKind kind)
{
	Page page = malloc(BLCKSZ);

	make_page(page, kind);
	tally->refused_intact += check_page(page, BLOCK) != NULL;
	tally->missed += check_page(page, BLOCK + 1 + below(1000)) == NULL;

	/* Callers check the kind that they expect. */
	damage_page(page, kind);
	tally->missed +=
		check_page(page, BLOCK) == NULL && page_trailer(page)->kind == kind;

	while (below(2))
		damage_page(page, kind);
	page_seal(page, BLOCK);
	if (check_page(page, BLOCK) != NULL)
		tally->refused_resealed++;
	else
	{
		tally->passed_resealed++;
		tally->unsafe += !page_is_usable(page);
	}
	free(page);
}

static bool
node_is_usable(const DiskNode *node, const Shape *shape)
{
	NodeId *edges = malloc(shape->max_neighbors * sizeof(NodeId));

	memcpy(edges, node->neighbors, node->degree * sizeof(NodeId));
	free(edges);
	return node->degree <= shape->max_neighbors &&
		   node->stitched <= node->degree && isfinite(node->scale) &&
		   !isnan(node->error) && !isnan(node->norm) &&
		   (node->role == NODE_FREE || node->role == NODE_VERTEX ||
			node->role == NODE_PENDING ||
			(node->role == NODE_DUPLICATE && node->degree == 1));
}

static void
fuzz_node(Tally *tally)
{
	Shape shape = random_shape();
	Layout layout = format_layout(&shape);
	DiskNode *node = calloc(1, layout.node_size);
	NodeId id = below(MAX_NODES);

	node->role = NODE_FREE + below(4);
	node->degree =
		node->role == NODE_DUPLICATE ? 1 : below(shape.max_neighbors + 1);
	node->stitched = below(node->degree + 1);
	node->scale = node->norm = 1;
	fill_randomly(node->neighbors, 16);
	node_seal(node, &layout, id);
	tally->refused_intact += check_node(node, &layout, id) != NULL;
	tally->missed += check_node(node, &layout, id + 1 + below(1000)) == NULL;

	damage((char *) node, below(2) ? sizeof(DiskNode) : layout.node_size);
	tally->missed += check_node(node, &layout, id) == NULL;

	while (below(2))
		damage((char *) node, sizeof(DiskNode));
	node_seal(node, &layout, id);
	if (check_node(node, &layout, id) != NULL)
		tally->refused_resealed++;
	else
	{
		tally->passed_resealed++;
		tally->unsafe += !node_is_usable(node, &shape);
	}
	free(node);
}

static void
report(const char *what, const Tally *tally)
{
	check(tally->refused_intact == 0, "intact %s pass (%d refused)", what,
		  tally->refused_intact);
	check(tally->missed == 0, "damaged or misplaced %s are caught (%d missed)",
		  what, tally->missed);
	check(tally->unsafe == 0 && tally->passed_resealed > ROUNDS / 20 &&
			  tally->refused_resealed > ROUNDS / 20,
		  "resealed %s are refused (%d) or safe (%d of %d)", what,
		  tally->refused_resealed, tally->passed_resealed - tally->unsafe,
		  tally->passed_resealed);
}

static void
check_foreign_pages(void)
{
	Page page = calloc(1, BLCKSZ);
	int passed = check_page(page, BLOCK) == NULL;

	for (int round = 0; round < 200; round++)
	{
		fill_randomly(page, BLCKSZ);
		passed += check_page(page, BLOCK) == NULL;
	}
	check(passed == 0, "zeroed and random pages are refused");
	free(page);
}

int
main(int argc, char **argv)
{
	static const struct
	{
		PageKind kind;
		const char *name;
	} kinds[] = {{PAGE_META, "metapages"},
				 {PAGE_CODES, "code pages"},
				 {PAGE_BLOB, "blob pages"},
				 {PAGE_ROWS, "row pages"},
				 {PAGE_BACKLOG, "backlog pages"},
				 {PAGE_CALIBRATION, "calibration pages"}};
	Tally tally;

	if (argc > 1)
		seed = strtoull(argv[1], NULL, 10);
	for (Size i = 0; i < lengthof(kinds); i++)
	{
		tally = (Tally) {0};
		for (int round = 0; round < ROUNDS; round++)
			fuzz_page(&tally, kinds[i].kind);
		report(kinds[i].name, &tally);
	}

	tally = (Tally) {0};
	for (int round = 0; round < ROUNDS; round++)
		fuzz_node(&tally);
	report("nodes", &tally);
	check_foreign_pages();
	return check_done();
}
