"""A connection that returns rows as text, and remembers what it ran."""
import time

import psycopg

from .compare import Row


class Session:
    def __init__(self, conninfo: str) -> None:
        self.conninfo = conninfo
        self.history: list[str] = []
        self.connect()

    def connect(self) -> None:
        """Waits for a server that is recovering from a crash."""
        deadline = time.monotonic() + 180
        while True:
            try:
                self.connection = psycopg.connect(
                    self.conninfo, autocommit=True, prepare_threshold=None,
                    options="-c statement_timeout=120s -c session_preload_libraries=auto_explain")
                return
            except psycopg.OperationalError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.2)

    def reconnect(self) -> None:
        self.connection.close()
        self.connect()

    def begin_case(self, schema: str, settings: list[str]) -> None:
        if self.connection.info.transaction_status != psycopg.pq.TransactionStatus.IDLE:
            self.connection.execute("ROLLBACK")
        self.connection.execute("DISCARD ALL")
        self.history = []
        self.run("; ".join([f"SET search_path = {schema}, public", *settings]))

    def run(self, sql: str) -> list[Row]:
        self.history.append(sql)
        result = self.connection.execute(sql).pgresult
        assert result
        return [tuple((result.get_value(row, column) or b"").decode()
                      for column in range(result.nfields)) for row in range(result.ntuples)]

    def run_large(self, query: str) -> list[Row]:
        """As run(), but many times faster for thousands of rows."""
        (text,), = self.run(f"SELECT array_to_string(ARRAY(SELECT a::text FROM ({query}) a), ' ')")
        return [tuple(row[1:-1].split(",")) for row in text.split()]
