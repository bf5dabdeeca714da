/*
 * chunking.c
 *	  Which components to keep, and which chunk each belongs to.
 *
 * After a rotation, reverse water-filling says how many bits each axis
 * deserves.  Axes that deserve next to none are dropped, which shortens every
 * query, and the rest are dealt out so that each chunk has about a byte.
 */
#include <math.h>
#include <string.h>

#include "quantize/stages.h"

#define CHUNK_BITS 8

/* Stands in for a variance that is zero, or negative by rounding. */
#define MIN_VARIANCE 1e-12f

/* Added to each axis's bits, so that the faintest spread over the chunks. */
#define AXIS_OVERHEAD 0.05f

/* Axes that deserve fewer bits may go, for this share more squared error. */
#define FAINT_BITS 0.5f
#define FAINT_ERROR 0.03f

typedef struct Axis
{
	float bits; /* log2 of the standard deviation */
	uint16_t number;
	uint16_t chunk;
} Axis;

ChunkingRoom
chunking_allocate(Team *team, const QuantizerSpec *spec)
{
	ChunkingRoom room;

	room.axes = team_alloc(team, spec->dims, sizeof(Axis));
	room.loads = team_alloc(team, spec->chunks, sizeof(float));
	room.widths = team_alloc(team, spec->chunks, sizeof(int));
	return room;
}

/* Keeps every dimension, in order. */
void
chunking_even(const Model *model)
{
	const Quantizer *head = model->head;

	for (int chunk = 0; chunk <= head->chunks; chunk++)
		model->chunk_start[chunk] = chunk * head->dims / head->chunks;
}

/* Widest first.  An insertion sort is quick enough, and qsort may allocate. */
static void
sort_axes(Team *team, const float *variances, int dims, Axis *axes)
{
	for (int i = 0; i < dims; i++)
	{
		Axis axis = {log2f(fmaxf(variances[i], MIN_VARIANCE)) / 2, i, 0};
		int place = i;

		team_poll(team);
		for (; place > 0 && axes[place - 1].bits < axis.bits; place--)
			axes[place] = axes[place - 1];
		axes[place] = axis;
	}
}

/* An axis lies in one chunk, so it can use no more than a chunk's bits. */
static float
bits_above(const Axis *axis, float level)
{
	return fminf(fmaxf(axis->bits - level, 0), CHUNK_BITS);
}

/* The level at which the axes use up the code's bits. */
static float
water_level(const Axis *axes, const QuantizerSpec *spec)
{
	float low = axes[spec->dims - 1].bits - CHUNK_BITS;
	float high = axes[0].bits;

	for (int step = 0; step < 24; step++)
	{
		float level = (low + high) / 2;
		float bits = 0;

		for (int i = 0; i < spec->dims; i++)
			bits += bits_above(&axes[i], level);
		if (bits >= CHUNK_BITS * spec->chunks)
			low = level;
		else
			high = level;
	}
	return low;
}

/*
 * Errors are in units of the level's variance.  An axis that loses b bits has
 * 4^b times the error, and the others make up b ln 4 of that.
 */
static int
axes_to_keep(const Axis *axes, const QuantizerSpec *spec, float level)
{
	float allowed = 0;
	int kept = spec->dims;

	for (int i = 0; i < spec->dims; i++)
		allowed += FAINT_ERROR * exp2f(2 * fminf(axes[i].bits - level, 0));
	for (; kept > spec->chunks; kept--)
	{
		float bits = bits_above(&axes[kept - 1], level);

		allowed -= exp2f(2 * bits) - 1 - bits * logf(4);
		if (bits >= FAINT_BITS || allowed < 0)
			break;
	}
	return kept;
}

/* Sets the chunks, and in "order" the axis that each component is. */
void
chunking_balanced(const Training *training, const ChunkingRoom *room,
				  const float *variances, uint16_t *order)
{
	const QuantizerSpec *spec = &training->spec;
	uint16_t *chunk_start = training->model->chunk_start;
	Axis *axes = room->axes;
	int kept;
	float level;

	sort_axes(training->team, variances, spec->dims, axes);
	level = water_level(axes, spec);
	kept = axes_to_keep(axes, spec, level);

	memset(room->loads, 0, spec->chunks * sizeof(float));
	memset(room->widths, 0, spec->chunks * sizeof(int));
	for (int i = 0; i < kept; i++)
	{
		int lightest = 0;

		team_poll(training->team);
		for (int chunk = 1; chunk < spec->chunks; chunk++)
		{
			if (room->loads[chunk] < room->loads[lightest])
				lightest = chunk;
		}
		axes[i].chunk = lightest;
		room->loads[lightest] += bits_above(&axes[i], level) + AXIS_OVERHEAD;
		if (++room->widths[lightest] == max_chunk_width(spec))
			room->loads[lightest] = INFINITY;
	}

	for (int chunk = 0; chunk < spec->chunks; chunk++)
		chunk_start[chunk + 1] = chunk_start[chunk] + room->widths[chunk];
	for (int i = 0; i < kept; i++)
	{
		int chunk = axes[i].chunk;

		order[chunk_start[chunk + 1] - room->widths[chunk]--] = axes[i].number;
	}
}
