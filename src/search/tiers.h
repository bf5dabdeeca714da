/*
 * tiers.h
 *	  Where the tiers end in which a query's pages are settled.
 *
 * Pages by LIMIT and OFFSET are cut from one sequence of rows, which depends
 * on the LIMIT alone.  It is settled a tier at a time, and a row that is found
 * after its tier is skipped.  The first tier is the first page and each later
 * one doubles the sequence, so a search that starts anew for each tier does at
 * most four times the work of a single one.
 */
#ifndef TIERS_H
#define TIERS_H

#include <stdint.h>

/* The end of the tier that begins at or holds this position, counted from 0.
 */
static inline uint64_t
tier_end(uint64_t page_size, uint64_t position)
{
	uint64_t end = page_size > 0 ? page_size : 1;

	while (end <= position)
	{
		if (end > UINT64_MAX / 2)
			return UINT64_MAX;
		end *= 2;
	}
	return end;
}

#endif /* TIERS_H */
