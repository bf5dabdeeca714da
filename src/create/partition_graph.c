/*
 * partition_graph.c
 *	  Building one partition's graph in memory, and numbering its nodes.
 *
 * A partition's rows are its members, those at home first.  Of members with
 * the same vector only the first is a vertex of the graph, and the others are
 * its duplicates.  The result is each member's Links, in terms of members.
 */
#include "postgres.h"

#include "create/state.h"
#include "graph/gorder.h"
#include "graph/vamana.h"

typedef struct Counts
{
	uint32 vertices;
	uint32 home_vertices; /* the first of them */
} Counts;

typedef struct Linker
{
	const Build *build;
	Partition *partition;
	uint32 members;
	Counts *counts;

	/* By member. */
	uint32 *rows;
	uint32 *vertices;	/* its own, or the one that it is a duplicate of */
	uint32 *duplicates; /* the next duplicate on its chain */

	/* By vertex. */
	uint32 *vertex_members;
	Graph graph;

	char *records; /* room for one step's SpooledRows or Links */
} Linker;

/* What is needed only until the graph is built. */
typedef struct Vectors
{
	Points points;
	uint64 *hashes; /* by member */
	uint32 *table;	/* members by hash, for finding duplicates */
	Size table_size;
} Vectors;

/* What is needed only after that. */
typedef struct Numbering
{
	NodeId *order;	/* of the home vertices */
	uint32 *onward; /* by vertex: the next member on the spine */
	NodeId *nodes;	/* by member at home */
} Numbering;

static VamanaSpec
vamana_spec(const BuildShared *shared, uint32 vertices)
{
	return (VamanaSpec) {.rows = vertices,
						 .queries = shared->plan.graph_queries,
						 .max_degree = shared->plan.degree,
						 .list_size = shared->plan.list_size,
						 .alpha = shared->meta.shape.alpha,
						 .candidates = shared->plan.candidates,
						 .by_direction = shared->plan.by_direction,
						 .partial = shared->plan.partitions > 1};
}

static Linker
allocate(Team *team, const BuildShared *shared, uint32 members)
{
	const BuildPlan *plan = &shared->plan;
	const Shape *shape = &shared->meta.shape;
	VamanaSpec spec = vamana_spec(shared, members);
	Linker linker = {.members = members};

	linker.counts = team_alloc(team, 1, sizeof(Counts));
	linker.rows = team_alloc(team, members, sizeof(uint32));
	linker.vertices = team_alloc(team, members, sizeof(uint32));
	linker.duplicates = team_alloc(team, members, sizeof(uint32));
	linker.vertex_members = team_alloc(team, members, sizeof(uint32));
	linker.graph = graph_alloc(team, members + plan->graph_queries,
							   vamana_capacity(&spec));
	linker.records = team_alloc_own(
		team, plan->step_rows, Max(spooled_size(shape), links_size(shape)));
	return linker;
}

static Points
allocate_points(Team *team, const BuildShared *shared, uint32 members)
{
	return points_alloc(team, members + shared->plan.graph_queries,
						shared->meta.shape.width, shared->plan.byte_points);
}

static Vectors
allocate_vectors(Team *team, Points points, uint32 members)
{
	Vectors vectors = {points, .table_size = (Size) members * 3 / 2 + 1};

	vectors.hashes = team_alloc(team, members, sizeof(uint64));
	vectors.table = team_alloc(team, vectors.table_size, sizeof(uint32));
	return vectors;
}

static Numbering
allocate_numbering(Team *team, uint32 members)
{
	Numbering numbering;

	numbering.order = team_alloc(team, members, sizeof(NodeId));
	numbering.onward = team_alloc(team, members, sizeof(uint32));
	numbering.nodes = team_alloc(team, members, sizeof(NodeId));
	return numbering;
}

void
link_measure(Team *team, const BuildShared *shared)
{
	uint32 members = shared->plan.capacity;
	VamanaSpec spec = vamana_spec(shared, members);
	Size mark = team->used;
	Size without_points;
	Size with_points;
	Points points;

	(void) allocate(team, shared, members);
	without_points = team->used;
	points = allocate_points(team, shared, members);
	with_points = team->used;
	(void) allocate_vectors(team, points, members);
	team->used = with_points;
	vamana_measure(team, &spec, &points);
	team->used = without_points;
	(void) allocate_numbering(team, members);
	gorder_measure(team, &(GorderSpec) {members, members, 1});
	team->used = mark;
}

static void
set_point(const Frame *frame, const Points *points, NodeId id,
		  float *projected)
{
	float weight = frame_weight(frame, frame_norm(frame, projected));

	(void) frame_place(frame, projected, projected);
	points_set(points, id, projected, weight);
}

static void
load_rows(const Linker *linker, const Vectors *vectors, TeamRange range)
{
	Frame frame = build_frame(linker->build);

	files_read_rows(linker->build, linker->rows + range.begin,
					range.end - range.begin, linker->records);
	for (Size member = range.begin; member < range.end; member++)
	{
		Size offset = (member - range.begin) * spooled_size(&frame.shape);
		float *vector = ((SpooledRow *) (linker->records + offset))->vector;

		/* A guest is never the duplicate of a row at home. */
		vectors->hashes[member] = vector_hash(vector, frame.shape.dims) +
								  (member >= linker->partition->counts[HOME]);
		frame_project(&frame.shape, vector, vector);
		set_point(&frame, &vectors->points, member, vector);
	}
}

/* For inner product, a long row in the query's direction stands in for it. */
static void
load_query(const Linker *linker, const Points *points, uint32 number)
{
	const BuildShared *shared = linker->build->shared;
	Frame frame = build_frame(linker->build);
	float *query = (float *) linker->records;

	spill_read(&linker->build->spills[SPILL_QUERIES],
			   shared->meta.held_out + number, 1, query);
	if (metric_ops(frame.shape.metric)->inner_product)
	{
		(void) frame_place_query(&frame, query, query);
		for (int i = 0; i < frame.shape.width; i++)
			query[i] *= shared->query_norm;
	}
	set_point(&frame, points, linker->counts->vertices + number, query);
}

/* The earlier member with the same vector, or else this one. */
static uint32
find_original(const Linker *linker, const Vectors *vectors, uint32 member)
{
	const Points *points = &vectors->points;
	uint64 hash = vectors->hashes[member];
	Size slot = hash % vectors->table_size;

	for (;; slot = (slot + 1) % vectors->table_size)
	{
		uint32 other = vectors->table[slot];

		if (other == NO_NODE)
			return vectors->table[slot] = member;
		if (vectors->hashes[other] == hash &&
			memcmp(points_at(points, linker->vertices[other]),
				   points_at(points, member), points_record_size(points)) == 0)
			return other;
	}
}

/* Chains the duplicates, and closes the gaps that they leave among the points.
 */
static void
find_vertices(Team *team, const Linker *linker, const Vectors *vectors)
{
	const Points *points = &vectors->points;
	Counts counts = {0};

	memset(vectors->table, 0xFF, vectors->table_size * sizeof(uint32));
	for (uint32 member = 0; member < linker->members; member++)
	{
		uint32 original = find_original(linker, vectors, member);

		linker->duplicates[member] = NO_NODE;
		if (original != member)
		{
			linker->vertices[member] = linker->vertices[original];
			linker->duplicates[member] = linker->duplicates[original];
			linker->duplicates[original] = member;
		}
		else
		{
			if (counts.vertices != member)
				memcpy(points_at(points, counts.vertices),
					   points_at(points, member), points->stride);
			linker->vertices[member] = counts.vertices;
			linker->vertex_members[counts.vertices++] = member;
			counts.home_vertices += member < linker->partition->counts[HOME];
		}
		if (member % 4096 == 0)
			team_poll(team);
	}
	*linker->counts = counts;
}

static void
build_graph(Team *team, const Linker *linker)
{
	const BuildShared *shared = linker->build->shared;
	Size without_points = team->used;
	Points points = allocate_points(team, shared, linker->members);
	Size with_points = team->used;
	Vectors vectors = allocate_vectors(team, points, linker->members);
	VamanaSpec spec;

	team_foreach (team, range, linker->members, shared->plan.step_rows)
		load_rows(linker, &vectors, range);
	if (team->rank == 0)
		find_vertices(team, linker, &vectors);
	team_barrier(team);
	team->used = with_points;

	team_foreach (team, range, shared->plan.graph_queries, 1)
		load_query(linker, &points, range.begin);
	spec = vamana_spec(shared, linker->counts->vertices);
	vamana_build(team, &spec, &points, &linker->graph);
	team->used = without_points;
}

static bool
is_duplicate(const Linker *linker, uint32 member)
{
	return linker->vertex_members[linker->vertices[member]] != member;
}

/*
 * Gives the members at home their nodes, duplicates last, and threads the
 * spine. The order is rotated so that its sectors start where pages do.
 */
static void
number_nodes(const Linker *linker, const Numbering *numbering, bool by_row)
{
	Partition *partition = linker->partition;
	uint32 sector = linker->build->layout.page_nodes;
	uint32 homes = partition->counts[HOME];
	uint32 position =
		sector - 1 - (partition->first_node + sector - 1) % sector;
	uint32 *link = &partition->first_vertex;

	for (uint32 i = 0; i < linker->counts->home_vertices; i++)
	{
		NodeId vertex = by_row ? i : numbering->order[i];
		uint32 member = linker->vertex_members[vertex];

		numbering->nodes[member] = partition->first_node + position++ % homes;
		*link = member;
		link = &numbering->onward[vertex];
	}
	*link = NO_NODE;

	for (uint32 member = 0; member < homes; member++)
		if (by_row)
			numbering->nodes[member] = linker->rows[member];
		else if (is_duplicate(linker, member))
			numbering->nodes[member] =
				partition->first_node + position++ % homes;
}

static void
describe_member(const Linker *linker, const Numbering *numbering,
				uint32 member, Links *links)
{
	NodeId vertex = linker->vertices[member];
	const Edges *edges = graph_edges(&linker->graph, vertex);

	*links = (Links) {
		.row = linker->rows[member], .next = NO_NODE, .duplicate = NO_NODE};
	if (is_duplicate(linker, member))
	{
		links->role = NODE_DUPLICATE;
		links->next = linker->duplicates[member];
		links->to[links->degree++] = linker->vertex_members[vertex];
		return;
	}

	links->role = NODE_VERTEX;
	links->duplicate = linker->duplicates[member];
	if (vertex < linker->counts->home_vertices)
		links->next = numbering->onward[vertex];
	links->degree = edges->degree;
	links->stitched = Min(edges->stitched, PG_UINT8_MAX);
	for (int i = 0; i < edges->degree; i++)
		links->to[i] = linker->vertex_members[edges->to[i]];
}

static void
save_members(const Linker *linker, const Numbering *numbering, uint32 number,
			 TeamRange range)
{
	const Build *build = linker->build;
	const Spill *spill = &build->spills[SPILL_LOCAL_LINKS];
	Size homes = linker->partition->counts[HOME];

	for (Size member = range.begin; member < range.end; member++)
		describe_member(linker, numbering, member,
						(Links *) (linker->records + (member - range.begin) *
														 spill->record_size));
	spill_write(spill,
				(uint64) number * build->shared->plan.capacity + range.begin,
				range.end - range.begin, linker->records);

	/* The rows at home ascend, so no other range has one between these. */
	if (range.begin < homes)
		spill_scatter(&build->spills[SPILL_NODES], linker->rows + range.begin,
					  Min(range.end, homes) - range.begin,
					  numbering->nodes + range.begin);
}

void
link_partition(Team *team, Build *build, Partition *partitions, uint32 number)
{
	const BuildShared *shared = build->shared;
	const BuildPlan *plan = &shared->plan;
	Partition *partition = &partitions[number];
	bool by_row = shared->meta.shape.order == ORDER_HEAP;
	Size mark = team->used;
	Linker linker = allocate(
		team, shared, partition->counts[HOME] + partition->counts[GUEST]);
	Numbering numbering;

	linker.build = build;
	linker.partition = partition;
	progress_phase(team, PHASE_GRAPH, plan->rows);
	progress_part(team, number, plan->partitions);
	team_foreach (team, range, linker.members, 65536)
		divide_members(build, partitions, number, range,
					   linker.rows + range.begin);
	build_graph(team, &linker);

	numbering = allocate_numbering(team, linker.members);
	if (!by_row)
	{
		GorderSpec spec = {linker.counts->vertices,
						   linker.counts->home_vertices,
						   (int) build->layout.page_nodes};

		progress_phase(team, PHASE_GORDER, plan->rows);
		progress_part(team, number, plan->partitions);
		gorder_pack(team, &spec, &linker.graph, numbering.order);
	}
	if (team->rank == 0)
		number_nodes(&linker, &numbering, by_row);
	team_barrier(team);

	team_foreach (team, range, linker.members, plan->step_rows)
		save_members(&linker, &numbering, number, range);
	team->used = mark;
}
