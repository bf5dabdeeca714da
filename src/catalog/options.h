/*
 * options.h
 *	  Index options.
 */
#ifndef OPTIONS_H
#define OPTIONS_H

#include "utils/rel.h"

#include "graph/vamana.h"
#include "storage/format.h"

/* The options' spellings, by QuantizerKind, NodeOrder and Element. */
extern const char *const quantizer_names[];
extern const char *const order_names[];
extern const char *const element_names[];

extern void options_init(void);
extern bytea *options_parse(Datum reloptions, bool validate);

/* Each returns NULL or 0 if the option is not set. */
extern const char *option_query_sample(Relation index);
extern const char *option_query_sample_column(Relation index);
extern int option_search_list_size(Relation index);

extern bool options_sample_in_tuple(HeapTuple tuple, TupleDesc pg_class,
									const char **name, const char **column);

extern bool option_learn(Relation index);
extern Candidates option_candidates(Relation index);
extern Shape options_shape(Relation index);

#endif /* OPTIONS_H */
