/*
 * filtered_scan.h
 *	  The plan node that feeds a top-N node with a table's nearer rows.
 */
#ifndef FILTERED_SCAN_H
#define FILTERED_SCAN_H

#include "executor/nearest.h"

extern const CustomScanMethods filtered_scan_methods;

#endif /* FILTERED_SCAN_H */
