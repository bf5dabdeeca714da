/*
 * partition.h
 *	  Dividing rows into overlapping partitions of similar size.
 */
#ifndef PARTITION_H
#define PARTITION_H

#include "kernels/kernels.h"
#include "team/team.h"

#define PARTITION_CHOICES 4

/* The partitions that a row would like to join, the nearest first. */
typedef struct Choices
{
	uint32_t partitions[PARTITION_CHOICES]; /* the last may repeat */
	float margin; /* by which the third lost to the second */
} Choices;

/* Shared arrays, allocated by partitions_alloc(). */
typedef struct Partitions
{
	uint32_t count; /* at least 3 */
	int dims;
	uint32_t nsample; /* at least "count" */
	float *sample;	  /* the caller fills this, in random order */
	Choices *choices; /* of the sample */
	TileWords *centres;
	float *handicaps; /* added to the distance from a popular centre */
	uint32_t *loads;
	TileWords *tile; /* this member's own, for rows */
} Partitions;

extern Partitions partitions_alloc(Team *team, uint32_t count, int dims,
								   uint32_t nsample);
extern void partitions_train(Team *team, const Partitions *partitions);
extern void partitions_choose(const Partitions *partitions, const float *rows,
							  size_t stride, size_t count, Choices *choices);

#endif /* PARTITION_H */
