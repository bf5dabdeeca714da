/*
 * eviction.c
 *	  Choosing the extents that give way.
 *
 * The least recently used go first, and only if that helps: if their segment
 * is then freed, or may have a run for the new extent.
 */
#include "postgres.h"

#include "utils/timestamp.h"

#include "cache/control.h"
#include "cache/eviction.h"
#include "cache/registry.h"

/* Queries cannot be read again from disk, so they count as this much newer. */
#define QUERIES_BONUS_USECS (10 * USECS_PER_MINUTE)

/* How long a backend believes that too little is idle. */
#define SURVEY_USECS (IDLE_USECS / 16)

typedef struct Victim
{
	AreaKey key;
	ExtentKind kind;
	Extent extent;
	TimestampTz rank; /* the lowest goes first */
} Victim;

/* What evicting all idle extents would bring, in pages. */
typedef struct Yield
{
	int64 freed;		/* in whole segments */
	uint32 longest_run; /* at best */
} Yield;

/* The extents that have not been used since "before". */
typedef struct Survey
{
	TimestampTz before;
	Extent spared;
	List *victims; /* in order */
	uint32 extents[MAX_SEGMENTS];
	uint32 pages[MAX_SEGMENTS];
	bool wholly_idle[MAX_SEGMENTS];
	Yield yield;
} Survey;

static Yield last_yield;
static TimestampTz surveyed_at;

static void
note_idle_extents(Area *area, void *arg)
{
	Survey *survey = arg;

	for (int kind = 0; kind < EXTENT_KINDS; kind++)
	{
		Extent extent = area->extents[kind].extent;
		TimestampTz used =
			(TimestampTz) pg_atomic_read_u64(&area->extents[kind].last_used);
		Victim *victim;

		if (extent.pages == 0 || used >= survey->before ||
			extent_equals(extent, survey->spared))
			continue;
		victim = palloc(sizeof(Victim));
		*victim = (Victim) {area->key, kind, extent, used};
		if (kind == EXTENT_QUERIES || kind == EXTENT_CALIBRATION)
			victim->rank += QUERIES_BONUS_USECS;
		survey->victims = lappend(survey->victims, victim);
		survey->extents[extent.segment]++;
		survey->pages[extent.segment] += extent.pages;
	}
}

static int
compare_victims(const ListCell *a, const ListCell *b)
{
	return timestamp_cmp_internal(((const Victim *) lfirst(a))->rank,
								  ((const Victim *) lfirst(b))->rank);
}

static void
survey_idle(Survey *survey, TimestampTz before, Extent spared)
{
	*survey = (Survey) {.before = before, .spared = spared};
	registry_visit(note_idle_extents, survey);
	list_sort(survey->victims, compare_victims);

	LWLockAcquire(&cache_control->lock, LW_SHARED);
	for (int i = 0; i < MAX_SEGMENTS; i++)
	{
		const SegmentSlot *slot = &cache_control->segments[i];

		survey->wholly_idle[i] =
			slot->charged > 0 && survey->extents[i] >= slot->charged;
		if (survey->wholly_idle[i])
			survey->yield.freed += slot->pages;
		survey->yield.longest_run =
			Max(survey->yield.longest_run, survey->pages[i]);
	}
	LWLockRelease(&cache_control->lock);
}

static void
evict(Victim *victim)
{
	Area *area = registry_find(victim->key, true);

	if (area != NULL &&
		extent_equals(area->extents[victim->kind].extent, victim->extent))
	{
		registry_retire_extent(area, victim->kind);
		pg_atomic_write_u32(&area->extents[victim->kind].lacks_room, true);
		pg_atomic_fetch_add_u64(&cache_control->evictions, 1);
	}
	if (area != NULL)
		registry_release(area);
	victim->extent.pages = 0;
	surveyed_at = 0;
}

static void
evict_segment(const Survey *survey, uint32 segment)
{
	ListCell *cell;

	foreach (cell, survey->victims)
	{
		Victim *victim = lfirst(cell);

		if (victim->extent.pages > 0 && victim->extent.segment == segment)
			evict(victim);
	}
}

/* Returns false if evicting this victim is no step towards such a run. */
static bool
evict_towards(const Survey *survey, Victim *victim, uint32 pages)
{
	uint32 segment = victim->extent.segment;

	if (victim->extent.pages == 0)
		return false;
	if (survey->pages[segment] >= pages)
		evict(victim);
	else if (survey->wholly_idle[segment])
		evict_segment(survey, segment);
	return victim->extent.pages == 0;
}

static bool
is_enough(Yield yield, Shortfall shortfall, uint32 pages)
{
	return yield.longest_run >= pages ||
		   yield.freed >= Max(shortfall.budget, shortfall.system);
}

static bool
lacks_pages(Shortfall shortfall)
{
	return shortfall.budget > 0 || shortfall.system > 0;
}

static bool
has_surveyed_lately(TimestampTz now)
{
	return now >= surveyed_at && now < surveyed_at + SURVEY_USECS;
}

/* The pages of the segments that evicting all idle extents would free. */
int64
evictable_pages(Extent spared)
{
	TimestampTz now = GetCurrentTimestamp();
	Survey survey;

	if (has_surveyed_lately(now))
		return last_yield.freed;
	survey_idle(&survey, now - IDLE_USECS, spared);
	list_free_deep(survey.victims);
	last_yield = survey.yield;
	surveyed_at = now;
	return last_yield.freed;
}

/*
 * Evicts idle extents if that may make room for a new one.  The arguments and
 * the result are those of segments_shortfall().
 */
Shortfall
evict_for(uint32 pages, Extent replaced)
{
	Shortfall shortfall = segments_shortfall(pages, replaced);
	TimestampTz now = GetCurrentTimestamp();
	Survey survey;
	ListCell *cell;

	/* While all are busy, each search of an uncached index comes here. */
	if (!lacks_pages(shortfall) || shortfall.no_slot ||
		(has_surveyed_lately(now) && !is_enough(last_yield, shortfall, pages)))
		return shortfall;

	survey_idle(&survey, now - IDLE_USECS, replaced);
	last_yield = survey.yield;
	surveyed_at = now;
	if (is_enough(survey.yield, shortfall, pages))
		foreach (cell, survey.victims)
			if (lacks_pages(shortfall) &&
				evict_towards(&survey, lfirst(cell), pages))
				shortfall = segments_shortfall(pages, replaced);
	list_free_deep(survey.victims);
	return shortfall;
}

/*
 * The system has refused an extent although we foresaw no shortfall, as when
 * min_dynamic_shared_memory is used up.  Makes some room for the next attempt.
 */
void
evict_after_refusal(uint32 pages, Extent replaced)
{
	int64 wanted = pages;
	Survey survey;
	ListCell *cell;

	survey_idle(&survey, GetCurrentTimestamp() - IDLE_USECS, replaced);
	if (survey.yield.freed < wanted && survey.yield.longest_run < wanted)
		wanted = 0;
	foreach (cell, survey.victims)
	{
		Victim *victim = lfirst(cell);
		uint32 gain = victim->extent.pages;

		if (wanted > 0 && evict_towards(&survey, victim, pages))
			wanted -= gain;
	}
	list_free_deep(survey.victims);
}

/* Evicts extents, even busy ones, after cache_size has been lowered. */
void
evict_excess(void)
{
	Survey survey;
	ListCell *cell;

	survey_idle(&survey, DT_NOEND, (Extent) {0});
	foreach (cell, survey.victims)
	{
		const Victim *victim = lfirst(cell);

		if (victim->extent.pages > 0 && segments_over_budget())
			evict_segment(&survey, victim->extent.segment);
	}
	list_free_deep(survey.victims);
}
