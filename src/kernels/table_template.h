/*
 * table_template.h
 *	  Looking up codes in a ByteTable, many at a time.
 *
 * The including file defines ROUND_CODES, how many; Strips, two rows of STRIP
 * bytes for each STRIP of those; and these:
 *
 *	load_strips(codes, first, second)	from every STRIPth code, at two offsets
 *	zip_low(a, b), zip_high(a, b)	the bytes of half of each row, in turns
 *	strip_sums(table, pivots, out)	a round's sums, given Strips for each place
 */
#ifndef TABLE_TEMPLATE_H
#define TABLE_TEMPLATE_H

/* Transposes each square of bytes, by four perfect shuffles. */
INLINE void
turn_strips(Strips *rows)
{
	UNROLLED
	for (int step = STRIP / 2; step > 0; step /= 2)
	{
		UNROLLED
		for (int pair = 0; pair < STRIP / 2; pair++)
		{
			int i = pair + (pair & -step);
			Strips a = rows[i];

			rows[i] = zip_low(a, rows[i + step]);
			rows[i + step] = zip_high(a, rows[i + step]);
		}
	}
}

TARGET static void
table_sums(const ByteTable *table, const uint8_t *const *codes, float step,
		   float *restrict sums)
{
	uint16_t levels[CODE_ROUND];

	if (table->width < STRIP)
	{
		table_sums_scalar(table, codes, step, sums);
		return;
	}
	for (int done = 0; done < CODE_ROUND; done += ROUND_CODES)
	{
		Strips rows[STRIP];

		UNROLLED_STRIP
		for (int j = 0; j < STRIP; j++)
			rows[j] = load_strips(codes + done + j, table->first,
								  table->first + table->width - STRIP);
		turn_strips(rows);
		strip_sums(table, rows, levels + done);
	}
	for (int j = 0; j < CODE_ROUND; j++)
		sums[j] += step * (float) levels[j];
}

#endif /* TABLE_TEMPLATE_H */
