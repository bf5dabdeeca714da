/*
 * rotation.h
 *	  A fixed random rotation, in time n log n.
 */
#ifndef ROTATION_H
#define ROTATION_H

/* A result errs by less than this share of the vector's norm. */
#define ROTATION_ERROR 0x1p-17

/* No sum overflows while the norm is below half of FLT_MAX. */
extern void rotate_at_random(float *vector, int dims);

/* Another, which leaves no large coordinate even of a sparse vector. */
extern void rotate_evenly(float *vector, int dims);

#endif /* ROTATION_H */
