/*
 * table_template.h
 *	  Looking up codes in a ByteTable, STRIP codes at a time.
 *
 * The including file defines Strips, two rows of STRIP bytes, and these:
 *
 *	load_strips(first, second)
 *	zip_low(a, b), zip_high(a, b)	the bytes of half of each row, in turns
 *	strip_sums(table, pivots, out)	STRIP sums, given Strips for each place
 */
#ifndef TABLE_TEMPLATE_H
#define TABLE_TEMPLATE_H

/* Transposes both squares of bytes, by four perfect shuffles. */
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
table_sums(const ByteTable *table, const uint8_t *const *codes, uint16_t *out)
{
	Strips rows[STRIP];

	if (table->width < STRIP)
	{
		table_sums_scalar(table, codes, out);
		return;
	}
	UNROLLED_STRIP
	for (int j = 0; j < STRIP; j++)
	{
		const uint8_t *code = codes[j] + table->first;

		rows[j] = load_strips(code, code + table->width - STRIP);
	}
	turn_strips(rows);
	strip_sums(table, rows, out);
}

#endif /* TABLE_TEMPLATE_H */
