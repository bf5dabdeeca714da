/*
 * frame.h
 *	  The coordinates in which the index keeps vectors.
 *
 * A vector is first projected: scaled to unit length for cosine distance,
 * folded if it is too wide for a page, and rotated at random for compact
 * storage.  It is then placed: the centre is taken off, so that a common
 * offset costs no precision, and the rest is measured in a unit near its
 * typical size, so that squares stay in a float's range.
 *
 * The centre is chosen once, perhaps from few rows, and may be poor.
 * So a node that lies much nearer to zero than to the centre rounds its vector
 * uncentred, as do those that came before it.  Only this module sees that.
 */
#ifndef FRAME_H
#define FRAME_H

#include "storage/format.h"

/* The median of fewer distinct vectors would give one of them away. */
#define LEAST_DISTINCT 8

/* A provisional centre is settled at this many; see update/centre.c. */
#define CENTRE_ROWS 32

typedef struct Frame
{
	Shape shape;
	double unit;
	const float *centre; /* NULL while the index has held no vector */
	const float *origin; /* zero, placed; NULL where no node is read */
	bool provisional;	 /* the centre is zero, and will be replaced */
} Frame;

extern double vector_norm(const float *vector, int dims);
extern uint64 vector_hash(const float *vector, int dims);
extern bool frame_project(const Shape *shape, const float *vector,
						  float *projected);
extern int frame_choose(int width, const float *projected, int count,
						float *centre);
extern Frame frame_make(const Meta *meta, const float *centre);
extern void frame_find_origin(Frame *frame, float *origin);
extern bool frame_place(const Frame *frame, const float *projected,
						float *placed);
extern bool frame_place_query(const Frame *frame, const float *projected,
							  float *placed);
extern void frame_direction(const Frame *frame, const float *placed,
							float *direction);
extern float frame_norm(const Frame *frame, const float *projected);
extern void frame_fill_node(const Frame *frame, const Layout *layout,
							const float *vector, DiskNode *node,
							float *placed);
extern void frame_widen(const Frame *frame, const Layout *layout,
						const DiskNode *node, float *placed);
extern float frame_l2(const Frame *frame, const Layout *layout,
					  const float *placed, const DiskNode *node);
extern float frame_bias(const Frame *frame, const DiskNode *node);
extern float frame_score(const Frame *frame, const Layout *layout,
						 const float *query, const DiskNode *node);
extern float frame_weight(const Frame *frame, float norm);

#endif /* FRAME_H */
