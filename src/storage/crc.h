/*
 * crc.h
 *	  The server's CRC-32C, sooner.
 */
#ifndef CRC_H
#define CRC_H

#include "port/pg_crc32c.h"

extern pg_crc32c crc_extend(pg_crc32c crc, const void *data, Size size);

#endif /* CRC_H */
