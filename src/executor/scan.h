/*
 * scan.h
 *	  Index scans.
 */
#ifndef SCAN_H
#define SCAN_H

#include "access/genam.h"

extern IndexScanDesc oodbeginscan(Relation index, int nkeys, int norderbys);
extern void oodrescan(IndexScanDesc scan, ScanKey keys, int nkeys,
					  ScanKey orderbys, int norderbys);
extern void scan_set_limit(IndexScanDesc scan, uint64 limit);
extern bool oodgettuple(IndexScanDesc scan, ScanDirection direction);
extern void oodendscan(IndexScanDesc scan);

#endif /* SCAN_H */
