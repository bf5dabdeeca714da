/*
 * test_graph_parts.c
 *	  RobustPrune, tiles, node sets, the beam and partitions, against models.
 */
#include <math.h>
#include <stdlib.h>

#include "check.h"
#include "graph/beam.h"
#include "graph/node_map.h"
#include "graph/panel.h"
#include "graph/partition.h"
#include "graph/prune.h"
#include "graph/top_k.h"
#include "team/random.h"
#include "threads.h"

#define NODES 2000
#define DEGREE 8

static void *
allocate(void *context, size_t size)
{
	(void) context;
	return malloc(size);
}

static const Allocator heap = {allocate, free, NULL};

/* The space is an array of positions on a line. */
static void
measure_line(const void *space, NodeId from, const NodeId *to, int count,
			 float *distances)
{
	const float *at = space;

	for (int i = 0; i < count; i++)
		distances[i] = (at[from] - at[to[i]]) * (at[from] - at[to[i]]);
}

/* Chooses edges for node 0, offering each other node twice. */
static int
prune_line(const float *at, int count, float alpha, int limit, NodeId *chosen)
{
	static Neighbor candidates[2 * NODES];
	int offered = 0;

	for (NodeId id = count - 1; id > 0; id--)
		for (int repeat = 0; repeat < 2; repeat++)
		{
			candidates[offered].id = id;
			measure_line(at, 0, &id, 1, &candidates[offered++].distance);
		}
	return robust_prune((Ruler) {measure_line, at}, candidates, offered, alpha,
						limit, chosen);
}

static void
check_prune(void)
{
	static const float line[] = {0, 1, 1.1F, 20, -30};
	static float copies[NODES] = {[NODES - 1] = 1};
	NodeId chosen[MAX_DEGREE];

	check(prune_line(line, 5, 1, 4, chosen) == 2 && chosen[0] == 1 &&
			  chosen[1] == 4,
		  "an alpha of 1 keeps the nearest node in each direction");
	check(prune_line(line, 5, 1.2F, 4, chosen) == 3 &&
			  ids_contain(chosen, 3, 3),
		  "a larger alpha adds a long edge");
	check(prune_line(line, 5, 1.2F, 2, chosen) == 2 && chosen[1] == 4,
		  "the limit cuts that before the only edge in a direction");
	check(prune_line(line, 1, 1, 4, chosen) == 0, "no candidates, no edges");

	copies[100] = 1;
	check(ids_contain(chosen, prune_line(copies, 101, 1.2F, 8, chosen), 100),
		  "copies of a node do not crowd out its other edges");
	check(prune_line(copies, NODES, 1.2F, 8, chosen) <= 8,
		  "it takes more candidates than it considers");
}

/* Sorting by bins and pruning from a table are only faster ways. */
static void
check_prune_table(void)
{
	static float between[100][100];
	int faults = 0;

	for (int count = 0; count < 100; count++)
	{
		float at[100 + 1] = {0};
		Neighbor candidates[100];
		NodeId expected[DEGREE];
		NodeId chosen[DEGREE];
		int degree;

		for (NodeId id = 1; id <= (NodeId) count; id++)
		{
			at[id] = (float) (random_at(count, id) % 201) - 100;
			candidates[id - 1] = (Neighbor) {at[id] * at[id], id};
		}
		neighbors_sort_jumbled(candidates, count);
		for (int i = 0; i < count; i++)
			for (int j = i + 1; j < count; j++)
				measure_line(at, candidates[i].id, &candidates[j].id, 1,
							 &between[i][j]);
		degree = robust_prune_table((PruneTable) {between[0], 100}, candidates,
									count, 1.5F, DEGREE, chosen);
		faults +=
			degree != robust_prune((Ruler) {measure_line, at}, candidates,
								   count, 1.5F, DEGREE, expected) ||
			memcmp(chosen, expected, degree * sizeof(NodeId)) != 0;
	}
	check(faults == 0, "a table of distances gives the same edges as a ruler");
}

/* Members are multiples of a stride, so that they spread up to the limit. */
static void
check_node_set(NodeId limit, bool becomes_bitmap)
{
	NodeSet set = node_set_make(heap, limit, 4);
	bool members[NODES] = {false};
	uint32_t count = 0;
	int faults = 0;

	for (int step = 0; step < 20 * NODES; step++)
	{
		uint32_t place = random_at(1, step) % NODES;
		NodeId id = limit - 1 - place * (limit / NODES);

		faults += node_set_contains(&set, id) != members[place];
		count -= members[place];
		if (members[place] && random_at(2, step) % 2 == 0)
		{
			node_set_remove(&set, id);
			members[place] = false;
		}
		else
		{
			faults += node_set_add(&set, id) == members[place];
			members[place] = true;
		}
		count += members[place];
		faults += set.count != count;
	}
	check(faults == 0 && (set.mask == 0) == becomes_bitmap,
		  "a set of numbers below %u matches an array, and ends as a %s",
		  limit, becomes_bitmap ? "bitmap" : "hash table");
	free(set.words);
}

/* The first batches outgrow the table several times over. */
static void
check_node_batches(NodeId limit)
{
	NodeSet set = node_set_make(heap, limit, 1);
	bool members[NODES] = {false};
	int faults = 0;

	for (int batch = 0; batch < 40; batch++)
	{
		NodeId ids[100];
		NodeId added[100];
		NodeId expected[100];
		int count = 0;

		for (int i = 0; i < 100; i++)
		{
			uint32_t place = random_at(batch, i) % (NODES + NODES / 10);

			ids[i] = place * (limit / NODES);
			if (place >= NODES || members[place])
				continue;
			members[place] = true;
			expected[count++] = ids[i];
		}
		faults += node_set_add_all(&set, ids, 100, added) != count ||
				  memcmp(added, expected, count * sizeof(NodeId)) != 0;
	}
	check(faults == 0, "a batch lists its new numbers below %u, once each",
		  limit);
	free(set.words);
}

/* On a line, so that distances are exact.  No count fills whole tiles. */
static void
check_partition_choices(void)
{
	enum
	{
		CENTRES = 37,
		ROWS = 45,
		STRIDE = 3
	};
	static _Alignas(64) char memory[1 << 14];
	Team team = team_of_one(memory, sizeof(memory));
	Partitions partitions = partitions_alloc(&team, CENTRES, 1, CENTRES);
	float rows[ROWS][STRIDE] = {0};
	Choices choices[ROWS];
	int faults = 0;

	/* Each centre stays on its one row of the sample. */
	for (int p = 0; p < CENTRES; p++)
		partitions.sample[p] = (float) (8 * (p * 11 % CENTRES));
	partitions_train(&team, &partitions);
	for (int p = 0; p < CENTRES; p++)
		partitions.handicaps[p] = (float) (p % 5 * 40) + (float) p / 64;
	for (int row = 0; row < ROWS; row++)
		rows[row][0] = (float) (7 * row);
	partitions_choose(&partitions, rows[0], STRIDE, ROWS, choices);

	for (int row = 0; row < ROWS; row++)
	{
		Neighbor centres[CENTRES];

		for (int p = 0; p < CENTRES; p++)
		{
			float apart = rows[row][0] - partitions.sample[p];

			centres[p] =
				(Neighbor) {apart * apart + partitions.handicaps[p], p};
		}
		neighbors_sort(centres, CENTRES);
		for (int i = 0; i < PARTITION_CHOICES; i++)
			faults += choices[row].partitions[i] != centres[i].id;
		faults +=
			choices[row].margin != centres[2].distance - centres[1].distance;
	}
	check(faults == 0, "rows choose the nearest centres, handicaps included");
}

/* A random graph whose nodes are at distinct distances, some negative. */
static NodeId
neighbor_of(NodeId id, int i)
{
	return i == 0 ? (id + 1) % NODES : random_at(3, id * DEGREE + i) % NODES;
}

static float
distance_of(NodeId id)
{
	return (float) ((id * 7919 + 1000) % NODES) - 100;
}

/* The paper's search: expands the best open node among the L best seen. */
static int
paper_search(int list_size, NodeId *expanded)
{
	Neighbor seen[NODES] = {{distance_of(0), 0}};
	bool known[NODES] = {true};
	int nseen = 1;
	int count = 0;

	for (int rank = 0; rank < list_size && rank < nseen; rank++)
	{
		NodeId id = seen[rank].id;

		if (ids_contain(expanded, count, id))
			continue;
		expanded[count++] = id;
		for (int i = 0; i < DEGREE; i++)
		{
			NodeId next = neighbor_of(id, i);

			if (!known[next])
				seen[nseen++] = (Neighbor) {distance_of(next), next};
			known[next] = true;
		}
		neighbors_sort(seen, nseen);
		rank = -1;
	}
	return count;
}

/* Offers those neighbours of a node that are new. */
static void
expand(Beam *beam, NodeId id)
{
	NodeId neighbors[DEGREE];
	NodeId fresh[DEGREE];
	float distances[DEGREE];
	int count;

	for (int i = 0; i < DEGREE; i++)
		neighbors[i] = neighbor_of(id, i);
	count = node_set_add_all(&beam->seen, neighbors, DEGREE, fresh);
	for (int i = 0; i < count; i++)
		distances[i] = distance_of(fresh[i]);
	beam_offer(beam, fresh, distances, count);
}

/* Appends to "expanded", and returns its new length. */
static int
resume(Beam *beam, uint32_t list_size, NodeId *expanded, int count)
{
	Neighbor best;

	if (node_set_add(&beam->seen, 0))
		beam_offer(beam, &(NodeId) {0}, &(float) {distance_of(0)}, 1);
	while (count < NODES && !beam_is_settled(beam, list_size))
	{
		best = beam_take(beam);
		expanded[count++] = best.id;
		beam_count(beam, best);
		expand(beam, best.id);
	}
	return count;
}

static void
beam_free(Beam *beam)
{
	free(beam->seen.words);
	free(beam->bunches);
	free(beam->leaders.keys);
	free(beam->listed.keys);
	free(beam->beyond.keys);
}

static void
check_beam(void)
{
	Beam beam = beam_make(heap, NODES, BUNCH * NODES);
	NodeId expanded[NODES];
	NodeId expected[NODES];
	NodeId next;
	int count = 0;
	int repeats = 0;

	for (int size = 1; size <= 125; size *= 5)
	{
		count = resume(&beam, size, expanded, count);
		check(count == paper_search(size, expected) &&
				  memcmp(expanded, expected, count * sizeof(NodeId)) == 0,
			  "resumed with a list of %d, a beam is the paper's search", size);
	}
	check(beam_peek(&beam, &next, 1) == 1 &&
			  resume(&beam, NODES, expanded, count) == NODES &&
			  expanded[count] == next,
		  "it names its next node, and in the end reaches all");
	beam_free(&beam);

	beam = beam_make(heap, NODES, 2 * BUNCH);
	count = resume(&beam, 200, expanded, 0);
	for (int i = 0; i < count; i++)
		repeats += ids_contain(expanded, i, expanded[i]);
	check(count >= 200 && repeats == 0 && beam.nbunches <= 3,
		  "a beam that sheds candidates expands no node twice");
	beam_free(&beam);
}

/*
 * Flat vectors fill a segment, and those with a few large elements a pair.
 * Each is measured against itself too, which gives the greatest sums.
 */
static void
measure_tiles(Team *team, void *argument)
{
	int dims = *(int *) argument;
	Points points = points_alloc(team, TILE, dims, true);
	Panel panel = panel_alloc(team, &points, TILE);
	float *vector = team_alloc(team, dims, sizeof(float));
	float tiled[TILE][TILE];
	NodeId ids[TILE];
	bool ok = true;

	for (int id = 0; id < TILE; id++)
	{
		for (int i = 0; i < dims; i++)
			vector[i] = (id % 2 ? -1.0F : 1.0F) *
						(i < 2 * id || id < 2 ? 1 : 0.01F * (float) (i % 7));
		points_set(&points, ids[id] = id, vector, 1);
	}
	panel_fill(&panel, ids, TILE);
	panel_measure(&panel, &panel, tiled[0], TILE);
	for (int id = 0; id < TILE; id++)
	{
		float plain[TILE];

		points_measure(&points, id, ids, TILE, plain);
		for (int other = 0; other < TILE; other++)
			ok &=
				fabsf(tiled[id][other] - plain[other]) < 1e-5F * (float) dims;
	}
	check(ok, "no sum overflows in tiles of %d bytes", dims);
}

/* The last tile is not full. */
static void
measure_pairs(Team *team, void *argument)
{
	enum
	{
		COUNT = 2 * TILE + 5,
		SIDE = 3 * TILE
	};
	Points points = points_alloc(team, COUNT, 1, false);
	Panel panel = panel_alloc(team, &points, COUNT);
	float between[SIDE * SIDE];
	NodeId ids[COUNT];
	int wrong = 0;

	for (int id = 0; id < COUNT; id++)
		points_set(&points, ids[id] = id, &(float) {(float) id}, 1);
	panel_fill(&panel, ids, COUNT);
	panel_measure_pairs(&panel, (PruneTable) {between, SIDE});
	for (int i = 0; i < COUNT; i++)
		for (int j = 0; j < SIDE; j++)
			wrong += between[i * SIDE + j] !=
					 (j < COUNT ? (float) ((i - j) * (i - j)) : INFINITY);
	check(wrong == 0, "a table has every pair, both ways");
}

/* The keys are 0 to count - 1, a step apart that is prime to the count. */
static void
check_select(uint64_t step)
{
	uint64_t keys[96];
	int wrong = 0;

	for (size_t count = 1; count <= 96; count++)
		for (size_t place = 0; place < count; place++)
		{
			bool seen[96] = {0};

			for (size_t i = 0; i < count; i++)
				keys[i] = i * step % count;
			keys_select(keys, count, place);
			wrong += keys[place] != place;
			for (size_t i = 0; i < count; i++)
			{
				wrong += seen[keys[i]] || (keys[i] < place) != (i < place);
				seen[keys[i]] = true;
			}
		}
	check(wrong == 0, "keys that are %d apart are split at any place",
		  (int) step);
}

static void
check_sort(uint64_t step)
{
	static uint64_t keys[20000];
	int wrong = 0;

	for (size_t count = 1; count <= 20000; count += count / 8 + 1)
	{
		for (size_t i = 0; i < count; i++)
			keys[i] = i * step % count;
		keys_sort(keys, count);
		for (size_t i = 0; i < count; i++)
			wrong += keys[i] != i;
	}
	check(wrong == 0, "keys that are %d apart are sorted", (int) step);
}

/* Distances repeat, and every seventh is NaN.  A sort gives the answer. */
static void
check_top_k(int k)
{
	int wrong = 0;

	for (int count = 0; count <= 96; count++)
	{
		uint64_t sorted[96];
		uint64_t top[64];
		NodeId ids[64];
		int kept;

		top_k_reset(top, k);
		for (int i = 0; i < count; i++)
		{
			NodeId id = i * 101 % count;
			float distance = (float) (id * 13 % 20) - 10;

			sorted[i] =
				neighbor_key((Neighbor) {id % 7 ? distance : INFINITY, id});
			(void) top_k_offer(top, k,
							   (Neighbor) {id % 7 ? distance : -NAN, id});
		}
		keys_sort(sorted, count);
		wrong +=
			top_k_reach(top) !=
			(count < k ? INFINITY : neighbor_of_key(sorted[k - 1]).distance);
		kept = top_k_finish(top, k, ids);
		wrong += kept != (count < k ? count : k);
		for (int i = 0; i < kept && i < count; i++)
			wrong += ids[i] != (NodeId) sorted[i];
	}
	check(wrong == 0, "the nearest %d are kept", k);
}

/* Twice as many nodes as fit are entered, each twice. */
static void
check_node_map(int capacity)
{
	uint32_t room[NODE_MAP_WORDS(100)];
	NodeMap map = node_map_make(room, capacity);
	int wrong = 0;

	for (int i = 0; i < 4 * capacity; i++)
	{
		NodeValue *value = node_map_enter(&map, i % (2 * capacity) * 4096U);

		if (value != NULL)
			value->whole++;
	}
	for (int i = 0; i < 2 * capacity; i++)
	{
		const NodeValue *value = node_map_find(&map, i * 4096U);

		wrong += i < capacity ? value != &map.values[i] || value->whole != 2
							  : value != NULL;
	}
	node_map_clear(&map);
	check(wrong == 0 && node_map_find(&map, 0) == NULL &&
			  node_map_enter(&map, 0)->whole == 0,
		  "a map of %d keeps the first nodes, until it is cleared", capacity);
}

int
main(void)
{
	static _Alignas(64) char memory[1 << 16];

	kernels_select();
	for (int dims = 49; dims < 1000; dims *= 4)
		threads_run(1, memory, sizeof(memory), measure_tiles, &dims);
	threads_run(1, memory, sizeof(memory), measure_pairs, NULL);
	check_prune();
	check_prune_table();
	for (int k = 1; k <= 64; k *= 4)
		check_top_k(k);
	check_node_map(1);
	check_node_map(100);
	check_node_set(NODES, true);
	check_node_set(100 * NODES, false);
	check_node_set(20 * NODES, true);
	check_node_set(2000000000, false);
	check_node_batches(20 * NODES);
	check_node_batches(1000000 * NODES);
	check_partition_choices();
	check_beam();
	check_select(1);
	check_select(101);
	check_sort(1);
	check_sort(1000003);
	return check_done();
}
