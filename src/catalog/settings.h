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

typedef enum ScanOrder
{
	SCAN_STRICT,
	SCAN_RELAXED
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
