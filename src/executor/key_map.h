/*
 * key_map.h
 *	  The plan nodes' hash table, for rows and for groups.
 */
#ifndef KEY_MAP_H
#define KEY_MAP_H

typedef struct KeyEntry
{
	uint64 key;
	union
	{
		void *pointer;
		uint32 counts[2];
	};
	char status;
} KeyEntry;

/* What an entry takes in a table that has just grown. */
#define KEY_ENTRY_SPACE 64

#define SH_PREFIX keymap
#define SH_ELEMENT_TYPE KeyEntry
#define SH_KEY_TYPE uint64
#define SH_SCOPE extern
#define SH_DECLARE
#include "lib/simplehash.h"

#endif /* KEY_MAP_H */
