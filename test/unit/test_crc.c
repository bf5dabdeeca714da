/*
 * test_crc.c
 *	  Our CRC is the server's, which every stored index depends on.
 */
#include "postgres.h"

#include "check.h"
#include "storage/crc.h"
#include "team/random.h"

/* Each size gets an allocation of its own, for the sanitizers to guard. */
static bool
agrees(Size size)
{
	Size skew = size / 8 % 8;
	uint8 *bytes = malloc(skew + size + (size == 0));
	pg_crc32c expected = (pg_crc32c) random_at(0, size);
	pg_crc32c found;

	for (Size i = 0; i < size; i++)
		bytes[skew + i] = (uint8) random_at(size, i);
	found = crc_extend(expected, bytes + skew, size);
	COMP_CRC32C(expected, bytes + skew, size);
	free(bytes);
	return found == expected;
}

int
main(void)
{
	int wrong = 0;

	for (Size size = 0; size <= BLCKSZ; size++)
		wrong += !agrees(size);
	check(wrong == 0, "every size up to a page agrees (%d do not)", wrong);
	return check_done();
}
