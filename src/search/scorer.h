/*
 * scorer.h
 *	  One query's estimates of its distance from nodes, and how wrong they are.
 */
#ifndef SCORER_H
#define SCORER_H

#include "cache/codes.h"

/* Estimates and scores are in the units of frame_score(). */
typedef struct Scorer
{
	const Codes *codes;
	const float *query;
	MemoryContext context;
	const CodeTable *tables[CODE_KINDS]; /* each made when first needed */
	bool by_vectors;					 /* so estimates are exact, and slow */
	bool met_mixed; /* a batch had codes of several kinds */
	DiskNode *scratch;
	uint8 *room; /* for codes that are not cached; made when first needed */
	uint32 observed;
	double squared_error; /* a mean in which the latest count the most */
} Scorer;

extern Scorer scorer_begin(const Codes *codes, const float *placed_query);
extern void scorer_estimate(Scorer *scorer, const NodeId *ids, int count,
							float *estimates);
extern float scorer_measure(Scorer *scorer, NodeId id);
extern void scorer_estimate_many(Scorer *scorer, const NodeId *ids, int count,
								 float *estimates);
extern void scorer_observe(Scorer *scorer, float estimate, float score);
extern float scorer_error(const Scorer *scorer);
extern float scorer_slack(const Scorer *scorer);

#endif /* SCORER_H */
