/*
 * state.h
 *	  What the processes of a build know, and its steps.
 *
 * A build runs two jobs, each with its own team.  The first copies the table's
 * vectors to temporary files, where rows are numbered in table order.  With
 * their number known the leader plans the second, which makes the index.
 */
#ifndef BUILD_STATE_H
#define BUILD_STATE_H

#include "nodes/execnodes.h"

#include "cache/codes.h"
#include "create/spill.h"
#include "graph/vamana.h"
#include "learn/training.h"

#define MAX_MEMBERS 64

/* The table is read in at most this many ranges of blocks. */
#define MAX_RANGES 1024

/* Values of pg_stat_progress_create_index's subphase; 1 is the server's. */
typedef enum BuildPhase
{
	PHASE_SAMPLE = 2,
	PHASE_READ,
	PHASE_PARTITION,
	PHASE_GRAPH,
	PHASE_GORDER,
	PHASE_MERGE,
	PHASE_TRAIN,
	PHASE_WRITE,
	PHASE_STITCH,
	PHASE_CALIBRATE
} BuildPhase;

/* A row in the vector spool.  In the other, only the header is there. */
typedef struct SpooledRow
{
	ItemPointerData row;
	uint16 list; /* a RowListKind */
	float vector[FLEXIBLE_ARRAY_MEMBER];
} SpooledRow;

typedef enum SpoolKind
{
	SPOOL_VECTORS,
	SPOOL_LISTED,
	SPOOLS
} SpoolKind;

/* Where the rows of one range of blocks went. */
typedef struct RangeResult
{
	int member; /* each has its own files */
	bool broken_hot_chain;
	double heap_tuples;
	uint64 offsets[SPOOLS]; /* in the member's files */
	uint64 counts[SPOOLS];
	uint64 first_row; /* the number of its first vector */
} RangeResult;

typedef enum SpillKind
{
	SPILL_QUERIES,	   /* the projected sample */
	SPILL_MEMBERS,	   /* rows, by partition and side */
	SPILL_LOCAL_LINKS, /* Links between a partition's members, by member */
	SPILL_NODES,	   /* the node of each row */
	SPILL_HOME_LINKS,  /* Links between nodes, in the end by node */
	SPILL_GUEST_LINKS, /* those that are merged into them */
	SPILLS
} SpillKind;

/* A node without its vector. */
typedef struct Links
{
	uint32 row;
	NodeId node; /* once the partitions are merged */
	NodeId next;
	NodeId duplicate;
	uint16 degree;
	uint8 stitched;
	uint8 role;
	NodeId to[FLEXIBLE_ARRAY_MEMBER];
} Links;

/* A row has its node in one partition, and is a guest in another. */
typedef enum Side
{
	HOME,
	GUEST,
	SIDES
} Side;

typedef struct Partition
{
	uint32 counts[SIDES];
	NodeId first_node;
	uint32 first_vertex; /* the member that starts its part of the spine */
} Partition;

/* It does not depend on the number of workers, so neither does the index. */
typedef struct BuildPlan
{
	uint32 rows;
	uint32 partitions;
	uint32 capacity; /* of a partition */
	uint32 partition_sample;
	uint32 graph_queries;  /* of the sample, in the one partition's graph */
	uint32 stitch_queries; /* or else stitched across the partitions */
	Size stitch_memory;
	int degree;	   /* of a partition's graph */
	int list_size; /* for building it */
	Candidates candidates;
	bool byte_points;  /* see Points.bytes */
	bool by_direction; /* see VamanaSpec */
	bool train;
	TrainingPlan training;
	uint32 cached_groups; /* of codes, for the searches that end a build */
	uint32 step_rows;	  /* that a member handles at once */
	uint32 batch_pages;	  /* filled while the leader writes others */
} BuildPlan;

/* Copied to shared memory for each job, and back after it. */
typedef struct BuildShared
{
	Oid heap;
	Oid index;
	bool concurrent;
	int members; /* the most that a team will have */
	FileSet files;
	Meta meta;
	uint32 queries; /* in SPILL_QUERIES, the held-out included */

	BlockNumber heap_blocks;
	BlockNumber range_blocks;
	uint32 nranges;
	RangeResult ranges[MAX_RANGES];

	BuildPlan plan;
	float query_norm; /* for inner product, that of a long row */
	float centre[MAX_WIDTH];
} BuildShared;

/* One process's view. */
typedef struct Build
{
	BuildShared *shared;
	Relation heap;
	Relation index;
	Layout layout;
	Spill spills[SPILLS];
	Spill spools[MAX_MEMBERS][SPOOLS];
} Build;

static inline Size
spooled_size(const Shape *shape)
{
	return offsetof(SpooledRow, vector) + shape->dims * sizeof(float);
}

static inline Size
links_size(const Shape *shape)
{
	return offsetof(Links, to) + shape->max_neighbors * sizeof(NodeId);
}

static inline Frame
build_frame(const Build *build)
{
	return frame_make(&build->shared->meta, build->shared->centre);
}

/* files.c */
extern void files_open(Build *build, bool create);
extern void files_close(Build *build);
extern void files_read_rows(const Build *build, const uint32 *rows, Size count,
							void *spooled);
extern void files_sample_row(const Build *build, uint32 number, uint32 count,
							 SpooledRow *spooled);
extern VectorSource files_queries(const Build *build, uint32 count);

/* progress.c */
extern void progress_phase(const Team *team, BuildPhase phase, uint64 total);
extern void progress_part(const Team *team, uint32 part, uint32 parts);
extern void progress_advance(Team *team, uint64_t done, uint64_t total);

/* parallel.c */
typedef enum BuildJob
{
	JOB_READ,
	JOB_MAKE
} BuildJob;

extern int parallel_members(Relation heap, Relation index);
extern int parallel_run(Build *build, BuildJob job, int members);

/* jobs.c */
extern Size job_memory(const BuildShared *shared, BuildJob job, int members);
extern void job_run(Build *build, BuildJob job, Team *team);

/* memory_plan.c */
extern void plan_build(Build *build);

/*
 * The steps of the jobs, which every member calls.  Each has a dry run that
 * only allocates, for a measuring team.
 */

/* read_table.c */
extern void read_measure(Team *team, const BuildShared *shared);
extern void read_table(Team *team, Build *build);

/* divide_rows.c */
extern void divide_measure(Team *team, const BuildShared *shared);
extern void divide_rows(Team *team, Build *build, Partition *partitions);
extern void divide_members(const Build *build, const Partition *partitions,
						   uint32 number, TeamRange range, uint32 *rows);

/* partition_graph.c */
extern void link_measure(Team *team, const BuildShared *shared);
extern void link_partition(Team *team, Build *build, Partition *partitions,
						   uint32 number);

/* merge_partitions.c */
extern void merge_measure(Team *team, const BuildShared *shared);
extern NodeId merge_partitions(Team *team, Build *build,
							   const Partition *partitions);

/* write_nodes.c */
extern void write_measure(Team *team, const BuildShared *shared);
extern void write_nodes(Team *team, Build *build, NodeId spine);
extern void write_page(Relation index, ForkNumber fork, BlockNumber block,
					   Page image, bool log);

/* shape_index.c */
extern void shape_measure(Team *team, const BuildShared *shared);
extern void shape_index(Team *team, const Build *build);

/* finish.c */
extern void finish_index(Build *build, const Encoder *encoder);

#endif /* BUILD_STATE_H */
