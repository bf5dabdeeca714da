/*
 * panel.c
 *	  Copies of some points, laid out for measuring many against many.
 */
#include <math.h>
#include <string.h>

#include "graph/panel.h"

_Static_assert(offsetof(Point, scale) == TILE_SCALE * sizeof(float) &&
				   offsetof(Point, square) == TILE_SQUARE * sizeof(float) &&
				   offsetof(Point, weight) == TILE_WEIGHT * sizeof(float) &&
				   sizeof(Point) == TILE_HEAD * sizeof(float),
			   "a tile is its points' records, turned on their side");

typedef uint32_t Quad __attribute__((vector_size(16)));

/* Four of two quads' eight words.  GCC would move a literal's one by one. */
#ifdef __clang__
#define PICK(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PICK(a, b, ...) __builtin_shuffle(a, b, (Quad) {__VA_ARGS__})
#endif

/* Records are whole quads, so a tile has room for the words that pad them. */
Panel
panel_alloc(Team *team, const Points *points, int capacity)
{
	Panel panel = {points, (int) (points_record_size(points) + 3) / 4};

	panel.tiles =
		team_alloc_own(team, (size_t) tiles_for(capacity) * panel.words + 3,
					   sizeof(TileWords));
	return panel;
}

static inline Quad
quad_at(const char *record, int word)
{
	Quad quad;

	memcpy(&quad, record + word * sizeof(float), sizeof(quad));
	return quad;
}

/* Stores the first halves of two quads in one row, the others in the next. */
static inline void
store_pairs(Quad a, Quad b, float *out, size_t stride)
{
	Quad low = PICK(a, b, 0, 1, 4, 5);
	Quad high = PICK(a, b, 2, 3, 6, 7);

	memcpy(out, &low, sizeof(Quad));
	memcpy(out + stride, &high, sizeof(Quad));
}

/* Turns four words of four records on their side, in steps that SIMD has. */
static inline void
turn_quads(const char *const *records, int word, float *out, size_t stride)
{
	Quad a = quad_at(records[0], word);
	Quad b = quad_at(records[1], word);
	Quad c = quad_at(records[2], word);
	Quad d = quad_at(records[3], word);

	store_pairs(PICK(a, b, 0, 4, 1, 5), PICK(c, d, 0, 4, 1, 5), out, stride);
	store_pairs(PICK(a, b, 2, 6, 3, 7), PICK(c, d, 2, 6, 3, 7),
				out + 2 * stride, stride);
}

/* Spare places in the last tile repeat a point. */
void
panel_fill(Panel *panel, const NodeId *ids, int count)
{
	const Points *points = panel->points;
	int words = panel->words;

	panel->count = count;
	for (int i = 0; i < count && i < 8; i++)
		points_prefetch(points, ids[i]);
	for (int first = 0; first < tiles_for(count) * TILE; first += 4)
	{
		TileWords *tile = panel->tiles + (size_t) first / TILE * words;
		const char *records[4];

		for (int i = 0; i < 4; i++)
		{
			int place = first + i;

			records[i] =
				(char *) points_at(points, ids[place < count ? place : 0]);
			if (place + 8 < count)
				points_prefetch(points, ids[place + 8]);
		}
		for (int word = 0; word < words; word += 4)
			turn_quads(records, word, (float *) (tile + word) + first % TILE,
					   TILE);
	}
}

static TileDistances *
kernel_for(const Panel *panel)
{
	return panel->points->bytes ? kernels.byte_tiles : kernels.float_tiles;
}

/*
 * Gives a row of distances for each point of "from", a single tile.  A row
 * covers whole tiles of "to", and their spare places are infinitely far.
 */
void
panel_measure(const Panel *from, const Panel *to, float *distances,
			  size_t stride)
{
	int tiles = tiles_for(to->count);

	kernel_for(from)(from->tiles, to->tiles, tiles, to->words, distances,
					 stride);
	for (int spare = to->count; spare < tiles * TILE; spare++)
		for (int i = 0; i < TILE; i++)
			distances[i * stride + spare] = INFINITY;
}

/* Measures each point against the later ones.  The table is whole tiles. */
void
panel_measure_within(const Panel *panel, PruneTable table)
{
	int tiles = tiles_for(panel->count);

	for (int tile = 0; tile < tiles; tile++)
	{
		const TileWords *first = panel->tiles + (size_t) tile * panel->words;

		kernel_for(panel)(first, first, tiles - tile, panel->words,
						  table.between + (table.stride + 1) * tile * TILE,
						  table.stride);
	}
}

/* Likewise against all.  Spare places are infinitely far. */
void
panel_measure_pairs(const Panel *panel, PruneTable table)
{
	int padded = tiles_for(panel->count) * TILE;

	panel_measure_within(panel, table);
	for (int row = TILE; row < padded; row += 4)
		for (int column = 0; column < row - row % TILE; column += 4)
		{
			const float *from = table.between + column * table.stride + row;
			const char *rows[4];

			for (int i = 0; i < 4; i++)
				rows[i] = (const char *) (from + i * table.stride);
			turn_quads(rows, 0, table.between + row * table.stride + column,
					   table.stride);
		}
	for (int row = 0; row < panel->count; row++)
		for (int spare = panel->count; spare < padded; spare++)
			table.between[row * table.stride + spare] = INFINITY;
}
