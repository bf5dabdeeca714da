/*
 * survey.h
 *	  Finding the outliers among all rows.
 */
#ifndef SURVEY_H
#define SURVEY_H

#include "cache/codes.h"

extern int survey_rows(Team *team, Store *store, const Codes *codes);

#endif /* SURVEY_H */
