/*
 * codes.h
 *	  The quantizer and the nodes' codes, from shared memory where possible.
 */
#ifndef CODES_H
#define CODES_H

#include "quantize/codebook.h"
#include "storage/store.h"

/* One backend's view, valid until the current memory context is reset. */
typedef struct Codes
{
	const Store *store;
	Codebook book;
	uint32 generation;
	uint8 *cached; /* the codes of the nodes below cached_limit */
	NodeId cached_limit;

	/* Where the data pages of the nodes below noted_limit were last seen. */
	Buffer *last_buffers;
	NodeId noted_limit;

	/* Likewise for the code pages, unless all codes are cached. */
	Buffer *code_buffers;
	uint32 noted_groups;
} Codes;

extern Codebook codebook_make(const Frame *frame, const Meta *meta);
extern Codes codes_open(const Store *store, bool may_load);
extern double codes_cached_share(const Store *store);
extern Size codes_array_size(const Layout *layout, uint32 groups);
extern void codes_measure_in_team(Team *team, const Layout *layout,
								  uint32 rows, uint32 groups);
extern Codes codes_open_in_team(Team *team, const Store *store, uint32 rows,
								uint32 groups);
extern void codes_expect(const Codes *codes, const NodeId *ids, int count);
extern bool codes_peek(const Codes *codes, const NodeId *ids, int count,
					   const uint8 **found);
extern void codes_read(const Codes *codes, const NodeId *ids, int count,
					   uint8 *room, const uint8 **found);

#endif /* CODES_H */
