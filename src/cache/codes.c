/*
 * codes.c
 *	  The quantizer and the nodes' codes, from shared memory where possible.
 *
 * The shared segment is only a cache of code pages.  Writers never touch it:
 * whoever opens it catches up from the log in the metapage, which works the
 * same after WAL replay.  Readers take no lock.  A code that changes under one
 * is a new row's, or is being replaced by one as good; any bytes are a safe
 * code.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/lwlock.h"

#include "cache/codes.h"
#include "cache/private_models.h"
#include "cache/segments.h"
#include "storage/page_check.h"

/* Code pages loaded between two chances to cancel. */
#define LOAD_STEP 64

/* Codes may be of the newest generation or the one before. */
#define AGES 2

typedef struct CodeCache
{
	LWLock lock;			  /* held while copying pages in */
	uint32 capacity;		  /* in groups */
	pg_atomic_uint32 loaded;  /* this many groups, the first, are present */
	pg_atomic_uint64 changes; /* and at least as new as this code_changes */
	uint64 log_end;			  /* code_log_end at that moment */
	Size model_offsets[AGES]; /* 0 for one that it lacks */
	Size array_offset;
} CodeCache;

typedef struct NewCache
{
	const Store *store;
	void *models[AGES];
	uint32 capacity;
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

/* The notes of where pages were last seen come first, and then the codes. */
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

static void
use_array(Codes *codes, char *array, uint32 capacity)
{
	codes->last_buffers = (Buffer *) array;
	codes->cached =
		(uint8 *) array + notes_size(&codes->store->layout, capacity);
}

static void
init_cache(void *contents, void *arg)
{
	CodeCache *cache = contents;
	const NewCache *new = arg;
	const Meta *meta = &new->store->meta;

	LWLockInitialize(&cache->lock, segments_tranche());
	cache->capacity = new->capacity;
	pg_atomic_init_u32(&cache->loaded, 0);
	pg_atomic_init_u64(&cache->changes, meta->code_changes);
	cache->log_end = meta->code_log_end;
	for (int age = 0; age < AGES; age++)
	{
		cache->model_offsets[age] =
			new->models[age] ? model_offset(meta, age) : 0;
		if (new->models[age] != NULL)
			memcpy((char *) cache + model_offset(meta, age), new->models[age],
				   model_size(meta, age));
	}
	cache->array_offset = model_offset(meta, AGES);
	memset((char *) cache + cache->array_offset, 0,
		   notes_size(&new->store->layout, new->capacity));
}

/* Returns the index's cache, which is a new one if that could be afforded. */
static CodeCache *
try_capacity(const Store *store, CodeCache *cache, uint32 capacity)
{
	const Meta *meta = &store->meta;
	NewCache new = {.store = store, .capacity = capacity};
	Size size =
		model_offset(meta, AGES) + codes_array_size(&store->layout, capacity);

	if (!segment_is_affordable(store, SEGMENT_CODES, size))
		return cache ? cache : segment_pin(store, SEGMENT_CODES);
	for (int age = 0; age < AGES; age++)
		if (model_size(meta, age) > 0)
			new.models[age] = store_model(store, meta->generation - age);
	if (meta->trained && new.models[0] == NULL)
		return cache;
	return segment_create(store, SEGMENT_CODES, size, init_cache, &new);
}

/* Returns false if a later training has rewritten the page. */
static bool
load_group(const Codes *codes, uint32 group)
{
	const Store *store = codes->store;
	Size size = group_size(&store->layout);
	Buffer buffer =
		store_read_page(store, layout_code_block(&store->layout, group),
						PAGE_CODES, BUFFER_LOCK_SHARE);
	Page page = BufferGetPage(buffer);
	bool current = page_trailer(page)->stamp <= store->meta.generation;

	if (current)
		memcpy(codes->cached + group * size, PageGetContents(page), size);
	UnlockReleaseBuffer(buffer);
	return current;
}

/* Reads again the groups that have changed.  Hold the cache's lock. */
static void
replay_log(const Codes *codes, CodeCache *cache)
{
	const Meta *meta = &codes->store->meta;
	uint32 loaded = pg_atomic_read_u32(&cache->loaded);

	/* The last entry that we saw may stand for later changes too. */
	uint64 position = cache->log_end - (cache->log_end > 0);

	if (pg_atomic_read_u64(&cache->changes) >= meta->code_changes)
		return;
	if (meta->code_log_end - position > CODE_LOG_SIZE)
		pg_atomic_write_u32(&cache->loaded, 0);
	else
		for (; position < meta->code_log_end; position++)
			if (meta->code_log[position % CODE_LOG_SIZE] < loaded)
				(void) load_group(codes,
								  meta->code_log[position % CODE_LOG_SIZE]);

	cache->log_end = meta->code_log_end;
	pg_write_barrier();
	pg_atomic_write_u64(&cache->changes, meta->code_changes);
}

/*
 * Brings the cache up to the store's state, and returns how many groups may be
 * used.  Progress is kept in the cache, so a backend that is cancelled leaves
 * the rest to the next one.
 */
static uint32
catch_up(const Codes *codes, CodeCache *cache, uint32 groups)
{
	for (;;)
	{
		bool fresh = pg_atomic_read_u64(&cache->changes) >=
					 codes->store->meta.code_changes;
		bool current = true;
		uint32 loaded;

		pg_read_barrier();
		loaded = pg_atomic_read_u32(&cache->loaded);
		pg_read_barrier();
		if (fresh && loaded >= groups)
			return groups;

		/* Do not queue behind a long load: code pages serve meanwhile. */
		CHECK_FOR_INTERRUPTS();
		if (!fresh || groups - loaded <= LOAD_STEP)
			LWLockAcquire(&cache->lock, LW_EXCLUSIVE);
		else if (!LWLockConditionalAcquire(&cache->lock, LW_EXCLUSIVE))
			return loaded;

		replay_log(codes, cache);
		loaded = pg_atomic_read_u32(&cache->loaded);
		for (int step = 0; step < LOAD_STEP && loaded < groups && current;
			 step++)
		{
			current = load_group(codes, loaded);
			loaded += current;
		}
		pg_write_barrier();
		pg_atomic_write_u32(&cache->loaded, loaded);
		LWLockRelease(&cache->lock);
		if (!current)
			return loaded;
	}
}

/* An index's codebook, as yet without its quantizers. */
Codebook
codebook_make(const Frame *frame, const Meta *meta)
{
	return (Codebook) {.dims = meta->shape.width,
					   .chunks = meta->shape.chunks,
					   .inner_product =
						   meta->shape.metric == METRIC_INNER_PRODUCT,
					   .format1 = meta->built_version == 1,
					   .origin = frame->origin,
					   .newest = trained_kind(meta->generation)};
}

/* Takes the quantizers from the cache, or if that is NULL, private copies. */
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
		else if (cache == NULL && model_size(meta, age) > 0)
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

	cache = segment_pin(store, SEGMENT_CODES);

	/* With room to grow if possible.  An outgrown cache beats none. */
	if (may_load && (cache == NULL || cache->capacity < groups))
		cache = try_capacity(store, cache, groups + groups / 8 + 4);
	if (may_load && cache == NULL)
		cache = try_capacity(store, cache, groups);
	codes = make_codes(store, cache);
	if (cache == NULL)
		return codes;

	use_array(&codes, (char *) cache + cache->array_offset, cache->capacity);
	codes.cached_limit =
		catch_up(&codes, cache, Min(groups, cache->capacity)) *
		layout->group_nodes;
	return codes;
}

/*
 * For a build, whose team keeps the first groups in its own memory.  Called by
 * every member, once the index is whole and while nobody else can write to it.
 */
Codes
codes_open_in_team(Team *team, const Store *store, uint32 groups)
{
	const Layout *layout = &store->layout;
	char *array = team_alloc(team, 1, codes_array_size(layout, groups));
	Codes codes = make_codes(store, NULL);

	codes.cached_limit = groups * layout->group_nodes;
	use_array(&codes, array, groups);
	if (team->rank == 0)
		memset(array, 0, notes_size(layout, groups));
	team_foreach (team, range, groups, 1)
		(void) load_group(&codes, range.begin);
	return codes;
}

/*
 * Copies a code from its page; false if a later training has replaced it.
 * Checking the whole page for one code would cost more than the search.
 */
bool
codes_read(const Codes *codes, NodeId id, uint8 *code)
{
	const Store *store = codes->store;
	const Layout *layout = &store->layout;
	BlockNumber block = layout_code_block(layout, id / layout->group_nodes);
	Buffer buffer = ReadBuffer(store->index, block);
	Page page = BufferGetPage(buffer);
	const char *problem;
	bool current;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	problem = check_page_frame(page);
	if (problem == NULL && page_trailer(page)->kind != PAGE_CODES)
		problem = "The page is of the wrong kind.";
	if (problem != NULL)
		store_corrupt(store->index, block, problem);
	current = page_trailer(page)->stamp <= codes->generation;
	memcpy(code, page_code(page, layout, id), layout->code_size);
	UnlockReleaseBuffer(buffer);
	return current;
}
