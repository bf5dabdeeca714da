/*
 * settings.h
 *	  Configuration parameters.
 */
#ifndef SETTINGS_H
#define SETTINGS_H

typedef enum IoMethod
{
	IO_AUTO,
	IO_BUFFERED,
	IO_LIBAIO
} IoMethod;

/* What a cursor with no LIMIT gets. */
typedef enum ScanOrder
{
	SCAN_STRICT,   /* every row, in order, by one pass */
	SCAN_SKIPPING, /* streams in order, and skips a row that is found late */
	SCAN_RELAXED   /* streams every row, and returns that one out of order */
} ScanOrder;

extern int ooddiskann_search_list_size;
extern double ooddiskann_target_recall;
extern int ooddiskann_scan_order;
extern bool ooddiskann_auto_maintain;
extern double ooddiskann_capture_rate;
extern int ooddiskann_io_method;
extern int ooddiskann_beam_width;
extern bool ooddiskann_enable_top_n;

extern void settings_init(void);

#endif /* SETTINGS_H */
