"""Results worth keeping between runs, stored in the cluster they describe."""
from typing import Any

from psycopg.types.json import Jsonb

from .server import Server, value


class Notes:
    """JSON values by subject (an index's name, say) and key."""

    def __init__(self, server: Server) -> None:
        self._server = server
        with server.connect() as connection:
            connection.execute("CREATE TABLE IF NOT EXISTS notes (subject text, key text, "
                               "note jsonb, PRIMARY KEY (subject, key))")

    def get(self, subject: str, key: str) -> Any:
        with self._server.connect() as connection:
            return value(connection, "SELECT note FROM notes WHERE subject = %s AND key = %s",
                         subject, key)

    def put(self, subject: str, key: str, note: Any) -> None:
        with self._server.connect() as connection:
            connection.execute("INSERT INTO notes VALUES (%s, %s, %s) ON CONFLICT (subject, key) "
                               "DO UPDATE SET note = excluded.note", (subject, key, Jsonb(note)))

    def forget(self, subject: str) -> None:
        with self._server.connect() as connection:
            connection.execute("DELETE FROM notes WHERE subject = %s", (subject,))
