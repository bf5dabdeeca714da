# Makes Debian 13's pgvector, which is older than PostgreSQL 19, compile for it.
# It is used only in tests, and only while Debian has no package for that server.
/^#include "postgres.h"$/a\
#include "storage/bufmgr.h"\
#include "storage/condition_variable.h"\
#include "storage/lwlock.h"\
#include "utils/wait_event.h"\
#include "varatt.h"
s/(Item) //
s/relptr_store(base, (hp).relptr, value)/relptr_store(base, (hp).relptr, (typeof((hp).ptr)) (value))/
s/LWLockNewTrancheId()/LWLockNewTrancheId("HnswBuild")/
/LWLockRegisterTranche(/d
s/vacuum_delay_point()/vacuum_delay_point(false)/
s/\(ParallelTableScanFrom[A-Za-z]*([a-z]*)\));/\1, 0);/
s/\([a-z>-]*tupdesc\)->attrs\[0\]\./TupleDescAttr(\1, 0)->/
