/*
 * test_layout.c
 *	  The arithmetic of pages and of a build's memory, at the limits.
 */
#include "postgres.h"

#undef printf
#undef vprintf

#include "check.h"
#include "graph/gorder.h"
#include "graph/partition.h"
#include "graph/vamana.h"
#include "quantize/quantizer.h"
#include "storage/format.h"

/* Is the node where 64-bit arithmetic puts it, with its code before it? */
static bool
node_is_placed(const Layout *layout, NodeId id)
{
	uint64 page = id / layout->page_nodes;
	uint64 group = page / layout->group_pages;
	uint64 block = 1 + (group + 1) + page;
	BlockNumber codes = layout_code_block(layout, id / layout->group_nodes);

	return block <= MaxBlockNumber && layout_node_block(layout, id) == block &&
		   !layout_is_code_block(layout, block) &&
		   layout_is_code_block(layout, codes) && codes < block &&
		   block - codes <= layout->group_pages &&
		   layout_data_pages(layout, block + 1) == page + 1;
}

static bool
layout_is_sound(const Shape *shape)
{
	Layout layout = format_layout(shape);

	return layout.page_nodes >= 1 && layout.group_pages >= 1 &&
		   layout.page_nodes * layout.node_size <= PAGE_CAPACITY &&
		   layout.group_nodes * (layout.code_size + sizeof(ItemPointerData)) <=
			   PAGE_CAPACITY &&
		   node_is_placed(&layout, 0) &&
		   node_is_placed(&layout, layout.group_nodes - 1) &&
		   node_is_placed(&layout, layout.group_nodes) &&
		   node_is_placed(&layout, MAX_NODES - 1);
}

static void
check_layouts(int max_neighbors, Element element)
{
	Shape shape = {.max_neighbors = max_neighbors, .element = element};
	int widest = format_widest(max_neighbors, element);
	int faults = 0;

	for (int width = 1; width <= widest; width++)
	{
		shape.width = width;
		shape.chunks = format_most_chunks(&shape);
		faults += !layout_is_sound(&shape);
		shape.chunks = 1;
		faults += !layout_is_sound(&shape);
	}
	check(
		widest > 0 && faults == 0,
		"%d neighbours and up to %d elements of kind %d fit, to the last node",
		max_neighbors, widest, element);
}

static void
measure_points(Team *team, uint32 rows)
{
	(void) points_alloc(team, rows, MAX_WIDTH, false);
}

static void
measure_graph(Team *team, uint32 rows)
{
	VamanaSpec spec = {.rows = rows, .max_degree = MAX_DEGREE};

	(void) graph_alloc(team, rows, vamana_capacity(&spec));
}

static void
measure_vamana(Team *team, uint32 rows)
{
	VamanaSpec spec = {.rows = rows,
					   .queries = rows / 10,
					   .max_degree = MAX_DEGREE,
					   .list_size = 2048};

	vamana_measure(team, &spec, &(Points) {.dims = MAX_WIDTH});
}

static void
measure_gorder(Team *team, uint32 rows)
{
	gorder_measure(team, &(GorderSpec) {rows, rows, 1});
}

static void
measure_partitions(Team *team, uint32 rows)
{
	(void) partitions_alloc(team, rows / 1000, MAX_WIDTH, rows);
}

static void
measure_training(Team *team, uint32 rows)
{
	QuantizerSpec spec = {.dims = MAX_WIDTH,
						  .chunks = MAX_WIDTH,
						  .kind = QUANTIZER_AOPQ,
						  .query_metric = true};

	quantizer_measure(team, &spec, rows, rows / 200);
}

/* A product that wrapped around would break the steady growth. */
static void
check_growth(const char *name, void (*measure)(Team *, uint32))
{
	size_t previous = 0;
	int faults = 0;

	for (uint32 rows = MAX_NODES / 2000; rows <= MAX_NODES;
		 rows += MAX_NODES / 2000)
	{
		Team team = team_measuring(64);

		measure(&team, rows);
		faults += team.peak <= previous || team.peak > UINT64CONST(1) << 50;
		previous = team.peak;
	}
	check(faults == 0 && previous > PG_UINT32_MAX,
		  "memory for %s grows steadily to %zu GB at the most rows", name,
		  previous >> 30);
}

int
main(void)
{
	for (Element element = ELEMENT_FLOAT32; element < ELEMENT_KINDS; element++)
	{
		check_layouts(MIN_DEGREE, element);
		check_layouts(MAX_DEGREE, element);
	}
	check_growth("points", measure_points);
	check_growth("edges", measure_graph);
	check_growth("RobustVamana", measure_vamana);
	check_growth("Gorder", measure_gorder);
	check_growth("partitions", measure_partitions);
	check_growth("training", measure_training);
	return check_done();
}
