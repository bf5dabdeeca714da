/*
 * vector_type.h
 *	  The types that can be indexed, and how their values become floats.
 */
#ifndef VECTOR_TYPE_H
#define VECTOR_TYPE_H

extern bool type_is_vector(Oid type);
extern float *vector_from_datum(Datum datum, int *dims);

#endif /* VECTOR_TYPE_H */
