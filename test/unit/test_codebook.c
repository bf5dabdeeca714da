/*
 * test_codebook.c
 *	  Untrained codes, and the choice between them and trained ones.
 */
#include "check.h"
#include "kernels/kernels.h"
#include "quantize/codebook.h"
#include "quantize/untrained.h"
#include "vectors.h"

#define PAIRS 400
#define TRAINING_ROWS 2000

/* The estimates of products, against the true ones. */
typedef struct Fit
{
	double slope; /* 1 without bias */
	double error; /* squared, as a share of what ignoring the code gives */
} Fit;

static float
dot(const float *a, const float *b, int dims)
{
	return kernels.dot[ELEMENT_FLOAT32](a, b, dims);
}

/* Codes a row, and estimates its distance from a query. */
static float
estimate(const Codebook *book, const float *row, const float *query)
{
	void *space = allocate(code_space(book->dims, book->chunks));
	uint8_t *code = allocate(quantizer_code_size(book->chunks));
	const uint8_t *codes[] = {code};
	float result;

	(void) codebook_encode(book, row, space, code);
	code_table_score(
		codebook_table(book, codebook_kind(book, code), query, space), codes,
		1, &result);
	free(space);
	free(code);
	return result;
}

/*
 * Each query is its row and as much again of noise.  Rows that vary in only
 * their first "used" dimensions show whether the rotation spreads them.
 */
static Fit
fit_of(const Codebook *book, int used)
{
	int dims = book->dims;
	float *row = allocate(dims * sizeof(float));
	float *query = allocate(dims * sizeof(float));
	double products = 0, squares = 0, errors = 0, blind = 0;

	for (uint64_t pair = 0; pair < PAIRS; pair++)
	{
		double truth;
		double found;

		for (int i = 0; i < dims; i++)
			row[i] = i < used ? normal_at(1, pair * dims + i) : 0;
		for (int i = 0; i < dims; i++)
			query[i] = row[i] + normal_at(2, pair * dims + i) *
									sqrtf((float) used / (float) dims);
		truth = dot(query, row, dims);
		found = -estimate(book, row, query);
		if (!book->inner_product)
			found =
				(found + dot(row, row, dims) + dot(query, query, dims)) / 2;
		products += found * truth;
		squares += truth * truth;
		errors += (found - truth) * (found - truth);
		blind += dot(row, row, dims) * (double) used / dims;
	}
	free(row);
	free(query);
	return (Fit) {products / squares, errors / blind};
}

static void
check_untrained(int dims, int chunks, bool inner_product)
{
	float *origin = calloc(dims, sizeof(float));
	Codebook book = {dims, chunks, inner_product, .origin = origin,
					 .newest = CODE_EVEN};
	Fit dense = fit_of(&book, dims);
	Fit padded = fit_of(&book, (dims + 3) / 4);

	/* The stored norm and scale have eight bits of precision. */
	double limit = 1.4 * untrained_error(dims, chunks) + 2e-5 * (dims + 10);

	check(fabs(dense.slope - 1) < 0.03 && fabs(padded.slope - 1) < 0.03 &&
			  dense.error < limit && padded.error < limit,
		  "%s, %d dimensions, %d chunks: no bias (%.3f, %.3f), and the "
		  "promised error (%.3g, %.3g of %.3g)",
		  inner_product ? "inner product" : "L2", dims, chunks, dense.slope,
		  padded.slope, dense.error, padded.error, limit);
	free(origin);
}

/* How many of the rows get this kind of code; *fitting counts those too. */
static int
count_kind(const Codebook *book, const float *rows, CodeKind kind,
		   int *fitting)
{
	void *space = allocate(code_space(book->dims, book->chunks));
	uint8_t *code = allocate(quantizer_code_size(book->chunks));
	int count = 0;

	*fitting = 0;
	for (size_t r = 0; r < PAIRS; r++)
	{
		*fitting += codebook_encode(book, rows + r * book->dims, space, code);
		count += codebook_kind(book, code) == kind;
	}
	free(space);
	free(code);
	return count;
}

static void
check_choice(const Codebook *book, const float *known)
{
	size_t elements = (size_t) PAIRS * book->dims;
	float *rows = allocate(elements * sizeof(float));
	int fitting;
	int count = count_kind(book, known, book->newest, &fitting);

	check(count == PAIRS && fitting > 0.98 * PAIRS,
		  "rows like the training rows get trained codes (%d, %d fit)", count,
		  fitting);

	generate(rows, PAIRS, book->dims, 6, 30, 0);
	count = count_kind(book, rows, CODE_CENTRED, &fitting);
	check(count > 0.95 * PAIRS && fitting < 0.05 * PAIRS,
		  "other rows go untrained (%d, %d fit)", count, fitting);

	for (size_t i = 0; i < elements; i++)
		rows[i] += book->origin[i % book->dims];
	count = count_kind(book, rows, CODE_UNCENTRED, &fitting);
	check(count == PAIRS && fitting == 0,
		  "and uncentred if the centre is far from them (%d, %d fit)", count,
		  fitting);
	free(rows);
}

static void
check_any_bytes(const Codebook *book, const float *query)
{
	size_t size = quantizer_code_size(book->chunks);
	void *space = allocate(code_space(book->dims, book->chunks));
	uint8_t *code = allocate(size);
	const uint8_t *codes[] = {code};
	int faults = 0;

	for (CodeKind kind = 0; kind < CODE_KINDS; kind++)
	{
		const CodeTable *table;

		if (!codebook_knows(book, kind))
			continue;
		table = codebook_table(book, kind, query, space);
		for (uint64_t round = 0; round < 20000; round++)
		{
			float result;

			for (size_t i = 0; i < size; i++)
				code[i] = random_at(3, round * size + i);
			code_table_score(table, codes, 1, &result);
			faults += isnan(result) || codebook_kind(book, code) >= CODE_KINDS;
		}
	}
	check(faults == 0, "any bytes are a code of some kind, and never NaN");
	free(space);
	free(code);
}

static void
check_extremes(const Codebook *book, const float *query)
{
	static const float scales[] = {0, 1e-30f, 1e4f, 1e14f};
	float *row = allocate(book->dims * sizeof(float));

	for (int s = 0; s < 4; s++)
	{
		double exact;
		double found;

		for (int i = 0; i < book->dims; i++)
			row[i] = scales[s] * normal_at(4, i);
		exact = kernels.l2[ELEMENT_FLOAT32](query, row, 1, book->dims);
		found = estimate(book, row, query);
		check(fabs(found / exact - 1) < 0.05,
			  "a row at the scale %g gets its distance (%.3f of it)",
			  scales[s], found / exact);
	}
	free(row);
}

static void
check_trained(void)
{
	QuantizerSpec spec = {64, 8, QUANTIZER_OPQ, false, false};
	size_t elements = (size_t) TRAINING_ROWS * spec.dims;
	float *rows =
		allocate((elements + (size_t) PAIRS * spec.dims) * sizeof(float));
	TrainingSet set = {rows, TRAINING_ROWS, .table_rows = TRAINING_ROWS};
	float origin[64];
	Codebook book = {spec.dims, spec.chunks, .origin = origin,
					 .newest = CODE_ODD};
	Team team = team_measuring(1);
	void *memory;

	for (int i = 0; i < spec.dims; i++)
		origin[i] = 30;
	generate(rows, TRAINING_ROWS + PAIRS, spec.dims, 6, 10, 0);
	quantizer_measure(&team, &spec, set.nrows, 0);
	memory = allocate(team.peak);
	team = team_of_one(memory, team.peak);
	book.quantizers[CODE_ODD] =
		encoder_quantizer(quantizer_train(&team, &spec, &set));

	check_choice(&book, rows + elements);
	check_any_bytes(&book, rows + elements);
	check_extremes(&book, rows + elements);
	free(memory);
	free(rows);
}

int
main(void)
{
	static const int shapes[][2] = {
		{1, 1},	 {2, 1},   {3, 3},	  {7, 2},	  {16, 16},	 {31, 5},
		{33, 9}, {100, 7}, {200, 50}, {511, 128}, {768, 96}, {1025, 64}};
	const char *failure = quantizer_load_blas();

	if (!check(failure == NULL, "OpenBLAS loads"))
		return check_done();
	kernels_select();

	for (size_t s = 0; s < sizeof(shapes) / sizeof(shapes[0]); s++)
	{
		check_untrained(shapes[s][0], shapes[s][1], false);
		check_untrained(shapes[s][0], shapes[s][1], true);
	}
	check_trained();
	return check_done();
}
