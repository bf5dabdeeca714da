/*
 * key_map.c
 *	  The plan nodes' hash table, for rows and for groups.
 */
#include "postgres.h"

#include "common/hashfn.h"

#include "executor/key_map.h"

#define SH_PREFIX keymap
#define SH_ELEMENT_TYPE KeyEntry
#define SH_KEY_TYPE uint64
#define SH_KEY key
#define SH_HASH_KEY(table, key) murmurhash32((uint32) ((key) ^ (key) >> 32))
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE extern
#define SH_DEFINE
#include "lib/simplehash.h"
