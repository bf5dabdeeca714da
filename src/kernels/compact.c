/*
 * compact.c
 *	  Rounding a vector to five bits an element.
 */
#include <math.h>
#include <string.h>

#include "kernels/compact.h"

/* Written without branches, so that it vectorizes. */
static void
pack_block(const float *v, float factor, CompactBlock *block)
{
	uint8_t doubled[COMPACT_BLOCK];
	uint8_t levels[COMPACT_BLOCK] = {0};

	for (int i = 0; i < COMPACT_BLOCK; i++)
	{
		float magnitude = 2 * fabsf(factor * v[i]);

		doubled[i] = (uint8_t) (magnitude < UINT8_MAX ? magnitude : UINT8_MAX);
	}
	for (int level = 1; level < COMPACT_LEVELS; level++)
	{
		uint8_t border =
			compact_magnitudes[level - 1] + compact_magnitudes[level];

		for (int i = 0; i < COMPACT_BLOCK; i++)
			levels[i] += doubled[i] >= border;
	}
	for (int i = 0; i < COMPACT_BLOCK / 2; i++)
		block->levels[i] = levels[i] | levels[i + COMPACT_BLOCK / 2] << 4;
	for (int byte = 0; byte < COMPACT_BLOCK / 8; byte++)
	{
		int signs = 0;

		for (int bit = 0; bit < 8; bit++)
			signs |= (v[8 * byte + bit] < 0) << bit;
		block->negative[byte] = signs;
	}
}

void
compact_pack(const float *v, float factor, int n, CompactBlock *blocks)
{
	float last[COMPACT_BLOCK] = {0};

	for (; n >= COMPACT_BLOCK; n -= COMPACT_BLOCK, v += COMPACT_BLOCK)
		pack_block(v, factor, blocks++);
	if (n > 0)
		pack_block(memcpy(last, v, n * sizeof(float)), factor, blocks);
}
