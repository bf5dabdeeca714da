/*
 * due.h
 *	  What maintenance an index needs.
 */
#ifndef DUE_H
#define DUE_H

#include "cache/area.h"
#include "maintain/policy.h"

extern int due_for_rows(const Store *store);
extern int due_steps(const Store *store);
extern int due_now(const Store *store);
extern bool due_is_put_off(const Meta *meta);
extern bool due_audit_has_news(const Store *store);
extern double due_audit_debt(const Audit *audit, TimestampTz now);
extern bool due_notice_query(const Store *store);
extern void due_notice_arrivals(const Store *store);
extern bool measured_recall(const Store *store, double *recall);

#endif /* DUE_H */
