/*
 * codes.c
 *	  The quantizer and the nodes' codes, from shared memory where possible.
 *
 * The shared extent is only a mirror of the code pages.  A code that changes
 * under a reader is a new row's, or is being replaced by one as good; any
 * bytes are a safe code.
 *
 * An extent may hold only the first codes.  The others are read from shared
 * buffers, and for the same reason need no pin once their buffer is known.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "backend/internals.h"
#include "cache/codes.h"
#include "cache/mirror.h"
#include "cache/private_models.h"
#include "cache/extents.h"
#include "storage/page_check.h"

/* Codes may be of the newest generation or the one before. */
#define AGES 2

/* Notes are far smaller than codes, so a build has them for more groups. */
#define NOTED_SHARE 4

/* A partial cache leaves this part of the room to queries and other indexes.
 */
#define SPARED_PART 8

/* And it is replaced only by one that is larger by this part. */
#define GROWTH_PART 4

typedef struct CodeCache
{
	Mirror mirror;
	Size model_offsets[AGES]; /* 0 for one that it lacks */
	Size array_offset;
	uint32 noted_groups; /* at least mirror.capacity */
} CodeCache;

typedef struct NewCache
{
	const Store *store;
	int ages; /* of the quantizers that it is to hold: AGES, or 0 */
	void *models[AGES];
	uint32 capacity;
	uint32 noted_groups;
} NewCache;

/* The size of the quantizer that is "age" generations old, if codes use it. */
static Size
model_size(const Meta *meta, int age)
{
	if (age == 0)
		return meta->trained ? meta->model.size : 0;
	return meta->upkeep.unrecoded > 0 ? meta->old_model.size : 0;
}

/* The quantizers follow the header, and the array follows them. */
static Size
model_offset(const Meta *meta, int age)
{
	Size offset = CACHELINEALIGN(sizeof(CodeCache));

	while (age-- > 0)
		offset += CACHELINEALIGN(model_size(meta, age));
	return offset;
}

static Size
group_size(const Layout *layout)
{
	return (Size) layout->group_nodes * layout->code_size;
}

/* Of the notes of where data pages were last seen. */
static Size
notes_size(const Layout *layout, uint32 groups)
{
	return CACHELINEALIGN((Size) groups * layout->group_pages *
						  sizeof(Buffer));
}

/* The memory that holds this many groups. */
Size
codes_array_size(const Layout *layout, uint32 groups)
{
	return notes_size(layout, groups) + groups * group_size(layout);
}

/* In an extent, those and the notes of code pages come before the codes. */
static Size
all_notes_size(const Layout *layout, uint32 groups)
{
	return notes_size(layout, groups) +
		   CACHELINEALIGN(groups * sizeof(Buffer));
}

static Size
cache_size_for(const NewCache *new)
{
	const Store *store = new->store;

	return model_offset(&store->meta, new->ages) +
		   all_notes_size(&store->layout, new->noted_groups) +
		   group_size(&store->layout) * new->capacity;
}

static void
init_cache(void *contents, void *arg)
{
	CodeCache *cache = contents;
	const NewCache *new = arg;
	const Meta *meta = &new->store->meta;

	mirror_init(&cache->mirror, meta, new->capacity);
	for (int age = 0; age < AGES; age++)
	{
		cache->model_offsets[age] =
			new->models[age] ? model_offset(meta, age) : 0;
		if (new->models[age] != NULL)
			memcpy((char *) cache + model_offset(meta, age), new->models[age],
				   model_size(meta, age));
	}
	cache->array_offset = model_offset(meta, new->ages);
	cache->noted_groups = new->noted_groups;
	memset((char *) cache + cache->array_offset, 0,
		   all_notes_size(&new->store->layout, new->noted_groups));
}

/* Returns the index's cache, which is a new one if that could be afforded. */
static CodeCache *
try_cache(NewCache new, CodeCache *cache)
{
	const Store *store = new.store;
	const Meta *meta = &store->meta;
	Size size = cache_size_for(&new);

	if (!extent_is_affordable(store, EXTENT_CODES, size))
		return cache ? cache : extent_pin(store, EXTENT_CODES);
	for (int age = 0; age < new.ages; age++)
		if (model_size(meta, age) > 0)
			new.models[age] = store_model(store, meta->generation - age);
	if (meta->trained && new.ages > 0 && new.models[0] == NULL)
		return cache;
	return extent_create(store, EXTENT_CODES, size, init_cache, &new);
}

static bool
lacks_quantizer(const Store *store, const CodeCache *cache)
{
	return store->meta.trained && cache->model_offsets[0] == 0;
}

static bool
is_whole(const Store *store, const CodeCache *cache)
{
	return cache != NULL && !lacks_quantizer(store, cache) &&
		   cache->mirror.capacity >= store_groups(store);
}

/*
 * Makes a cache for all codes, with room to grow, or else for as many as fit.
 * The notes are worth having even where the quantizers do not fit.
 */
static CodeCache *
enlarge(const Store *store, CodeCache *cache)
{
	uint32 roomy = mirror_roomy_capacity(store_groups(store));
	NewCache new = {.store = store,
					.ages = AGES,
					.capacity = roomy,
					.noted_groups = roomy};
	uint32 capacity;
	Size room;

	cache = try_cache(new, cache);
	if (is_whole(store, cache))
		return cache;

	room = extent_room(store, EXTENT_CODES);
	room -= room / SPARED_PART;
	new.capacity = 1;
	if (cache == NULL && cache_size_for(&new) > room)
		new.ages = 0;
	if (cache_size_for(&new) > room)
		return cache;
	new.capacity += Min(
		(room - cache_size_for(&new)) / group_size(&store->layout), roomy - 1);
	capacity =
		cache && !lacks_quantizer(store, cache) ? cache->mirror.capacity : 0;
	return new.capacity > capacity + capacity / GROWTH_PART
			   ? try_cache(new, cache)
			   : cache;
}

/* Returns false if a later training has rewritten the page. */
static bool
load_codes(void *arg, uint32 group, Page page)
{
	const Codes *codes = arg;
	Size size = group_size(&codes->store->layout);

	if (page_trailer(page)->stamp > codes->store->meta.generation)
		return false;
	memcpy(codes->cached + group * size, PageGetContents(page), size);
	return true;
}

/* An index's codebook, as yet without its quantizers. */
Codebook
codebook_make(const Frame *frame, const Meta *meta)
{
	return (Codebook) {.dims = meta->shape.width,
					   .chunks = meta->shape.chunks,
					   .inner_product =
						   metric_ops(meta->shape.metric)->inner_product,
					   .bare = meta_has_bare_codes(meta),
					   .origin = frame->origin,
					   .newest = trained_kind(meta->generation)};
}

/* Takes the quantizers from the cache if it has them; it may be NULL. */
static Codes
make_codes(const Store *store, const CodeCache *cache)
{
	const Meta *meta = &store->meta;
	Codes codes = {.store = store,
				   .book = codebook_make(&store->frame, meta),
				   .generation = meta->generation};

	for (int age = 0; age < AGES; age++)
	{
		const Quantizer **quantizer =
			&codes.book.quantizers[trained_kind(meta->generation - age)];

		if (cache != NULL && cache->model_offsets[age] != 0)
			*quantizer = (const Quantizer *) ((const char *) cache +
											  cache->model_offsets[age]);
		else if (model_size(meta, age) > 0)
			*quantizer = private_model(store, meta->generation - age);
	}
	return codes;
}

/* Unless "may_load" is set, this takes no new shared memory. */
Codes
codes_open(const Store *store, bool may_load)
{
	const Layout *layout = &store->layout;
	uint32 groups = store_groups(store);
	CodeCache *cache;
	Codes codes;

	if (!store_has_codes(store) || store_is_small(store))
		return make_codes(store, NULL);

	cache = extent_pin(store, EXTENT_CODES);
	if (may_load && !is_whole(store, cache))
		cache = enlarge(store, cache);
	codes = make_codes(store, cache);
	if (cache == NULL)
		return codes;

	codes.last_buffers = (Buffer *) ((char *) cache + cache->array_offset);
	codes.code_buffers = (Buffer *) ((char *) codes.last_buffers +
									 notes_size(layout, cache->noted_groups));
	codes.cached = (uint8 *) codes.last_buffers +
				   all_notes_size(layout, cache->noted_groups);
	codes.cached_limit =
		mirror_catch_up(&cache->mirror,
						&(MirrorLoader) {store, &codes, load_codes}) *
		layout->group_nodes;
	codes.noted_limit = Min(groups, cache->noted_groups) * layout->group_nodes;
	if (codes.cached_limit < codes.noted_limit)
		codes.noted_groups = Min(groups, cache->noted_groups);
	return codes;
}

/* From 0 to 1, or negative if the index has no use for a cache. */
double
codes_cached_share(const Store *store)
{
	CodeCache *cache;

	if (!store_has_codes(store) || store_is_small(store))
		return -1;
	cache = extent_peek(store, EXTENT_CODES);
	if (cache == NULL)
		return 0;
	return Min(1, (double) pg_atomic_read_u32(&cache->mirror.loaded) /
					  store_groups(store));
}

/* Enough groups for a build's rows. */
static uint32
all_groups(const Layout *layout, uint32 rows)
{
	return rows / layout->group_nodes + 1;
}

/* The groups whose data pages a build notes, if it caches "groups". */
static uint32
groups_to_note(const Layout *layout, uint32 rows, uint32 groups)
{
	return Min(all_groups(layout, rows), NOTED_SHARE * groups);
}

/* Allocates on a measuring team as codes_open_in_team() would. */
void
codes_measure_in_team(Team *team, const Layout *layout, uint32 rows,
					  uint32 groups)
{
	(void) team_alloc(team, groups, group_size(layout));
	(void) team_alloc(
		team, 1, notes_size(layout, groups_to_note(layout, rows, groups)));
	(void) team_alloc(team, all_groups(layout, rows), sizeof(Buffer));
}

/*
 * For a build, whose team keeps the first groups in its own memory.  Called by
 * every member, once the index is whole and while nobody else can write to it.
 */
Codes
codes_open_in_team(Team *team, const Store *store, uint32 rows, uint32 groups)
{
	const Layout *layout = &store->layout;
	Codes codes = make_codes(store, NULL);
	uint32 noted = groups_to_note(layout, rows, groups);
	uint32 all = all_groups(layout, rows);

	codes.cached = team_alloc(team, groups, group_size(layout));
	codes.cached_limit = groups * layout->group_nodes;
	codes.last_buffers = team_alloc(team, 1, notes_size(layout, noted));
	codes.noted_limit = noted * layout->group_nodes;
	codes.code_buffers = team_alloc(team, all, sizeof(Buffer));
	codes.noted_groups = RelationUsesLocalBuffers(store->index) ? 0 : all;
	if (team->rank == 0)
	{
		memset(codes.last_buffers, 0, notes_size(layout, noted));
		memset(codes.code_buffers, 0, all * sizeof(Buffer));
	}
	team_foreach (team, range, groups, 1)
		(void) mirror_load_group(&(MirrorLoader) {store, &codes, load_codes},
								 range.begin);
	return codes;
}

/* The note of the buffer with a node's code, or NULL.  It is only a guess. */
static inline volatile Buffer *
code_buffer(const Codes *codes, NodeId id)
{
	uint32 group = id / codes->store->layout.group_nodes;

	return group < codes->noted_groups ? &codes->code_buffers[group] : NULL;
}

static void
expect_uncached(const Codes *codes, NodeId id)
{
	const Layout *layout = &codes->store->layout;
	volatile Buffer *note = code_buffer(codes, id);
	Buffer buffer = note ? *note : InvalidBuffer;
	const uint8 *code;

	if (buffer == InvalidBuffer)
		return;
	code = page_code(BufferGetPage(buffer), layout, id);
	buffer_prefetch_header(buffer);
	__builtin_prefetch(page_trailer(BufferGetPage(buffer)));
	for (Size offset = 0; offset < layout->code_size; offset += 64)
		__builtin_prefetch(code + offset);
	__builtin_prefetch(code + layout->code_size - 1);
}

/*
 * Starts loading codes that are about to be scored.  A prefetch stalls until
 * its address is translated, so all go in a burst.
 */
void
codes_expect(const Codes *codes, const NodeId *ids, int count)
{
	Size size = codes->store->layout.code_size;
	Size reach = size % 32 == 0 ? size : size + 63;
	NodeId limit = codes->cached_limit;

	for (Size offset = 0; offset < reach && limit > 0; offset += 64)
	{
		const uint8 *start = codes->cached + Min(offset, size - 1);

		for (int i = 0; i < count; i++)
			__builtin_prefetch(start + Min(ids[i], limit - 1) * size);
	}
	for (int i = 0; i < count && codes->noted_groups > 0; i++)
		if (ids[i] >= limit)
			expect_uncached(codes, ids[i]);
}

/*
 * A node's code, if its page is where it was last seen and checked; else NULL.
 * Should the buffer be taken before the code is scored, one estimate is wrong.
 */
static inline const uint8 *
peek_code(const Codes *codes, NodeId id)
{
	const Layout *layout = &codes->store->layout;
	volatile Buffer *note = code_buffer(codes, id);
	Buffer buffer = note ? *note : InvalidBuffer;

	if (buffer == InvalidBuffer || !buffer_peek_is_settled(buffer) ||
		!buffer_peek_holds(
			buffer, codes->store->index,
			layout_code_block(layout, id / layout->group_nodes)) ||
		page_trailer(BufferGetPage(buffer))->stamp > codes->generation)
		return NULL;
	return page_code(BufferGetPage(buffer), layout, id);
}

/* Checking a whole page for a few codes would cost more than the search. */
static Buffer
lock_code_page(const Codes *codes, NodeId id)
{
	const Store *store = codes->store;
	const Layout *layout = &store->layout;
	BlockNumber block = layout_code_block(layout, id / layout->group_nodes);
	volatile Buffer *note = code_buffer(codes, id);
	const char *problem;
	Buffer buffer;
	Page page;

	buffer = ReadBuffer(store->index, block);
	page = BufferGetPage(buffer);
	__builtin_prefetch(page);
	__builtin_prefetch(page_trailer(page));
	__builtin_prefetch(page_code(page, layout, id));
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	problem = check_page_frame(page);
	if (problem == NULL && page_trailer(page)->kind != PAGE_CODES)
		problem = "The page is of the wrong kind.";
	if (problem != NULL)
		store_corrupt(store->index, block, problem);
	if (note != NULL)
		*note = buffer;
	return buffer;
}

/*
 * Points "found" to the nodes' codes, as far as that takes no lock.  Returns
 * whether none is NULL.
 */
bool
codes_peek(const Codes *codes, const NodeId *ids, int count,
		   const uint8 **found)
{
	Size size = codes->store->layout.code_size;
	int uncached = 0;
	bool all = true;

	for (int i = 0; i < count; i++)
		uncached |= ids[i] >= codes->cached_limit;
	for (int i = 0; i < count && !uncached; i++)
		found[i] = codes->cached + ids[i] * size;
	for (int i = 0; i < count && uncached; i++)
	{
		found[i] = ids[i] < codes->cached_limit ? codes->cached + ids[i] * size
												: peek_code(codes, ids[i]);
		all &= found[i] != NULL;
	}
	return all;
}

/*
 * Copies the codes that codes_peek() has left NULL to their places in "room".
 * Those that a later training has replaced stay NULL.
 */
void
codes_read(const Codes *codes, const NodeId *ids, int count, uint8 *room,
		   const uint8 **found)
{
	const Layout *layout = &codes->store->layout;
	Size size = layout->code_size;

	for (int i = 0; i < count; i++)
	{
		NodeId first = ids[i] - ids[i] % layout->group_nodes;
		Buffer buffer;
		Page page;
		bool current;

		if (found[i] != NULL)
			continue;
		CHECK_FOR_INTERRUPTS();
		buffer = lock_code_page(codes, ids[i]);
		page = BufferGetPage(buffer);
		current = page_trailer(page)->stamp <= codes->generation;
		for (int j = i; j < count && current; j++)
			if (ids[j] - first < layout->group_nodes)
				found[j] = memcpy(room + j * size,
								  page_code(page, layout, ids[j]), size);
		UnlockReleaseBuffer(buffer);
	}
}
