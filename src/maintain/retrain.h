/*
 * retrain.h
 *	  Training a new generation of codes for a live index.
 */
#ifndef RETRAIN_H
#define RETRAIN_H

#include "maintain/lesson.h"

extern bool retrain(Store *store, const Lesson *lesson, Size budget,
					void (*pause)(void));

#endif /* RETRAIN_H */
