/*
 * options.c
 *	  Index options.
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "utils/memutils.h"
#include "utils/varlena.h"

#include "catalog/column.h"
#include "catalog/options.h"
#include "quantize/quantizer.h"

/* No change of an option needs a lock that would stop queries. */
#define WEAK_LOCK ShareUpdateExclusiveLock

#define DEFAULT_MAX_NEIGHBORS 56
#define DEFAULT_BUILD_LIST_SIZE 128
#define DEFAULT_ALPHA 1.2

/* Storage is by default compact from this many dimensions on, else int16. */
#define STORAGE_BY_WIDTH (-1)
#define COMPACT_DIMS 768

typedef struct Options
{
	int32 vl_len_;
	int query_sample; /* this and the next are offsets of strings */
	int query_sample_column;
	int max_neighbors;
	int build_list_size;
	double alpha;
	int quantizer;
	int pq_chunks;
	bool query_edges;
	bool query_metric;
	int candidates;
	int layout;
	int storage;
	int search_list_size;
	bool learn;
} Options;

const char *const quantizer_names[] = {"pq", "opq", "apq", "aopq"};
const char *const order_names[] = {"gorder", "heap"};
const char *const element_names[] = {"float32", "float16", "int8", "int16",
									 "compact"};

static const char *const candidates_names[] = {"groups", "search"};

static relopt_kind options_kind;

/* The server keeps a pointer to the values, so they are never freed. */
static void
add_enum_option(const char *name, const char *description,
				const char *const *names, int count, int default_value,
				const char *detail)
{
	relopt_enum_elt_def *values = MemoryContextAllocZero(
		TopMemoryContext, (count + 1) * sizeof(relopt_enum_elt_def));

	for (int i = 0; i < count; i++)
		values[i] = (relopt_enum_elt_def) {names[i], i};
	add_enum_reloption(options_kind, name, description, values, default_value,
					   detail, WEAK_LOCK);
}

static void
check_sample_name(const char *name)
{
	List *parts;

	if (name != NULL && (!SplitIdentifierString(pstrdup(name), '.', &parts) ||
						 parts == NIL || list_length(parts) > 2))
		ereport(
			ERROR, errcode(ERRCODE_INVALID_NAME),
			errmsg("invalid name for option \"query_sample\": \"%s\"", name),
			errhint("Write table or schema.table, with double quotes "
					"where SQL needs them."));
}

void
options_init(void)
{
	relopt_kind kind = options_kind = add_reloption_kind();

	add_string_reloption(kind, "query_sample",
						 "Table or view of typical queries", NULL,
						 check_sample_name, WEAK_LOCK);
	add_string_reloption(kind, "query_sample_column",
						 "Column of the sample that holds the queries", NULL,
						 NULL, WEAK_LOCK);
	add_int_reloption(kind, "max_neighbors", "Most edges of a node",
					  DEFAULT_MAX_NEIGHBORS, MIN_DEGREE, MAX_DEGREE,
					  WEAK_LOCK);
	add_int_reloption(kind, "build_list_size",
					  "Search effort when linking a row",
					  DEFAULT_BUILD_LIST_SIZE, 4, 2048, WEAK_LOCK);
	add_real_reloption(kind, "alpha", "How readily long edges are kept",
					   DEFAULT_ALPHA, 1, 4, WEAK_LOCK);
	add_int_reloption(kind, "pq_chunks", "Code bytes a row", 0, 1, MAX_DIMS,
					  WEAK_LOCK);
	add_bool_reloption(kind, "query_edges", "Shape the graph to the sample",
					   true, WEAK_LOCK);
	add_bool_reloption(kind, "query_metric", "Shape the codes to the sample",
					   true, WEAK_LOCK);
	add_int_reloption(kind, "search_list_size", "Default search effort", 0, 0,
					  MAX_LIST_SIZE, WEAK_LOCK);
	add_bool_reloption(kind, "learn", "Shape the index to its live queries",
					   true, WEAK_LOCK);
	add_enum_option("quantizer", "How codes are trained", quantizer_names,
					lengthof(quantizer_names), QUANTIZER_AOPQ,
					"Valid values are \"pq\", \"opq\", \"apq\" and \"aopq\".");
	add_enum_option("candidates", "How a build finds candidates for edges",
					candidates_names, lengthof(candidates_names),
					CANDIDATES_GROUPS,
					"Valid values are \"groups\" and \"search\".");
	add_enum_option("layout", "How nodes are put on pages", order_names,
					lengthof(order_names), ORDER_GORDER,
					"Valid values are \"gorder\" and \"heap\".");
	add_enum_option(
		"storage", "Precision of the vector in a node", element_names,
		lengthof(element_names), STORAGE_BY_WIDTH,
		"Valid values are \"float32\", \"int16\", \"float16\", \"int8\" "
		"and \"compact\".");
}

/* Says what became of the options of pgvector's indexes. */
static void
refuse_pgvector_options(Datum reloptions)
{
	ListCell *cell;

	foreach (cell, untransformRelOptions(reloptions))
	{
		const char *name = lfirst_node(DefElem, cell)->defname;
		const char *hint = NULL;

		if (strcmp(name, "m") == 0 || strcmp(name, "ef_construction") == 0)
			hint = "Leave out HNSW's options. If the defaults do not suit, "
				   "\"max_neighbors\" stands for twice \"m\", and "
				   "\"build_list_size\" for \"ef_construction\".";
		else if (strcmp(name, "lists") == 0)
			hint = "Leave out IVFFlat's option: this index has no lists.";
		if (hint != NULL)
			ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("unrecognized parameter \"%s\"", name),
					errhint("%s", hint));
	}
}

#define OPTION(name, type) {#name, RELOPT_TYPE_##type, offsetof(Options, name)}

bytea *
options_parse(Datum reloptions, bool validate)
{
	static const relopt_parse_elt table[] = {
		OPTION(query_sample, STRING), OPTION(query_sample_column, STRING),
		OPTION(max_neighbors, INT),	  OPTION(build_list_size, INT),
		OPTION(alpha, REAL),		  OPTION(quantizer, ENUM),
		OPTION(pq_chunks, INT),		  OPTION(query_edges, BOOL),
		OPTION(query_metric, BOOL),	  OPTION(layout, ENUM),
		OPTION(storage, ENUM),		  OPTION(search_list_size, INT),
		OPTION(learn, BOOL),		  OPTION(candidates, ENUM)};

	if (validate)
		refuse_pgvector_options(reloptions);
	return build_reloptions(reloptions, validate, options_kind,
							sizeof(Options), table, lengthof(table));
}

static const Options *
options_of(Relation index)
{
	if (index->rd_options != NULL)
		return (const Options *) index->rd_options;
	return (const Options *) options_parse((Datum) 0, false);
}

/* A copy, since the relcache may free the options. */
static const char *
string_option(const Options *options, int offset)
{
	return offset == 0 ? NULL : pstrdup((const char *) options + offset);
}

const char *
option_query_sample(Relation index)
{
	const Options *options = options_of(index);

	return string_option(options, options->query_sample);
}

const char *
option_query_sample_column(Relation index)
{
	const Options *options = options_of(index);

	return string_option(options, options->query_sample_column);
}

/* The same two from an index's row of pg_class; false if it has no sample. */
bool
options_sample_in_tuple(HeapTuple tuple, TupleDesc pg_class, const char **name,
						const char **column)
{
	const Options *options =
		(const Options *) extractRelOptions(tuple, pg_class, options_parse);

	if (options == NULL)
		return false;
	*name = string_option(options, options->query_sample);
	*column = string_option(options, options->query_sample_column);
	return *name != NULL;
}

int
option_search_list_size(Relation index)
{
	return index->rd_options ? options_of(index)->search_list_size : 0;
}

bool
option_learn(Relation index)
{
	return index->rd_options == NULL || options_of(index)->learn;
}

Candidates
option_candidates(Relation index)
{
	return options_of(index)->candidates;
}

/* What a build of this index makes of its options and its column. */
Shape
options_shape(Relation index)
{
	int dims = column_dims(index);
	Metric metric = column_metric(index);
	const Options *options = options_of(index);
	Shape shape = {.dims = dims,
				   .max_neighbors = options->max_neighbors,
				   .build_list_size = options->build_list_size,
				   .alpha = (float4) options->alpha,
				   .metric = metric,
				   .element = options->storage,
				   .quantizer = options->quantizer,
				   .order = options->layout,
				   .query_edges = options->query_edges,
				   .query_metric = options->query_metric};

	if (options->storage == STORAGE_BY_WIDTH)
		shape.element = dims >= COMPACT_DIMS ? ELEMENT_COMPACT : ELEMENT_INT16;

	/* A vector too wide for a page loses precision first, then dimensions. */
	while (shape.element != ELEMENT_INT8 && shape.element != ELEMENT_COMPACT &&
		   dims > format_widest(shape.max_neighbors, shape.element))
		shape.element =
			shape.element == ELEMENT_FLOAT32 ? ELEMENT_INT16 : ELEMENT_INT8;
	shape.width = Min(dims, format_widest(shape.max_neighbors, shape.element));

	if (options->pq_chunks > dims)
		ereport(
			ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("pq_chunks %d is more than the %d dimensions of index "
				   "\"%s\"",
				   options->pq_chunks, dims, RelationGetRelationName(index)),
			errhint("Set pq_chunks to at most %d, or leave it out.", dims));
	shape.chunks = options->pq_chunks > 0
					   ? Min(options->pq_chunks, format_most_chunks(&shape))
					   : quantizer_default_chunks(shape.width);
	return shape;
}
