/*
 * stopping.h
 *	  When a search ends.
 */
#ifndef STOPPING_H
#define STOPPING_H

#include <stdbool.h>
#include <stdint.h>

/* The rules watch this many nearest rows. */
#define RECALL_ROWS 10

/* Recall at this many stands for that at fewer, which is noisy to measure. */
#define FEW_RECALL_ROWS 3

#define DEFAULT_EFFORT 100

/*
 * How hard to search.  Caution makes up for a list size that no measurement
 * vouches for: 0 takes the list as it is, and 1 gives a recall of about 0.95.
 */
typedef struct Effort
{
	uint32_t list_size;

	/* Each is 0 if it was not measured. */
	uint32_t few_size;		/* in its place, for FEW_RECALL_ROWS */
	uint32_t deep_sizes[2]; /* to settle, for 100 and 1,000 rows */

	float caution;

	/* A search that falls outside these takes "full_caution". */
	float usual_error;
	float least_reach;
	float usual_reach;
	float full_caution;
} Effort;

/* Where a search stands.  Scores are in the units of frame_score(). */
typedef struct SearchProgress
{
	float next;			/* the estimate of its best candidate */
	float reach;		/* the score of its tenth row, or infinity */
	float spread;		/* of the entry points' estimates */
	float code_error;	/* by which estimates have lately been off */
	float code_slack;	/* and by which they seldom are */
	float rounding;		/* DiskNode.error of a near row; 0 to ignore it */
	uint32_t vertices;	/* that it has read */
	uint32_t last_gain; /* "vertices" when its ten rows last changed */
} SearchProgress;

/* Why a search reads another node though its list is settled. */
typedef enum GoOn
{
	GO_NO_FURTHER,
	GO_ON_FOR_CODES,
	GO_ON_FOR_ROUNDING,
	GO_ON_FOR_GAINS,
	GO_ON_FOR_CAUTION
} GoOn;

extern Effort effort_fixed(uint32_t list_size);
extern double effort_for_rank(const Effort *effort, uint32_t first_rows_cost,
							  uint32_t rank, uint32_t limit);
extern bool stopping_is_unusual(const Effort *effort,
								const SearchProgress *progress);
extern GoOn stopping_rule(const Effort *effort, const SearchProgress *progress,
						  uint32_t list_size);

#endif /* STOPPING_H */
