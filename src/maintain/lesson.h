/*
 * lesson.h
 *	  The queries that one pass shapes the index to, and those that judge it.
 */
#ifndef LESSON_H
#define LESSON_H

#include "storage/store.h"

/* Placed queries.  None is both a judge and a shaper. */
typedef struct Lesson
{
	float *judges;
	uint32 njudges; /* 0 if the index knows too few queries */
	float *shapers;
	uint32 nshapers;
	Calibration
		calibration; /* with the shells of their kinds, and no curves */
	uint32 live;	 /* how many came from the ring, and not a sample */
	uint64 arrived;	 /* see LiveQueries */
} Lesson;

extern bool lesson_is_possible(const Store *store);
extern Lesson *lesson_prepare(const Store *store, Size max_bytes);

#endif /* LESSON_H */
