/*
 * options.h
 *	  Index options and settings.
 */
#ifndef OPTIONS_H
#define OPTIONS_H

#include "utils/rel.h"

#include "storage/format.h"

typedef enum ScanOrder
{
	SCAN_STRICT,
	SCAN_RELAXED
} ScanOrder;

extern int ooddiskann_search_list_size;
extern double ooddiskann_target_recall;
extern int ooddiskann_scan_order;
extern double ooddiskann_capture_rate;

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

extern Shape options_shape(Relation index, bool has_sample);

#endif /* OPTIONS_H */
