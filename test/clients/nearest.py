"""Prints the ids of the ten images nearest each JSON array on standard input.

    python3 nearest.py EFFORT [--no-prepare] < queries

It connects as the PGHOST, PGDATABASE and other PG variables say.
"""
import json
import sys

import psycopg


def nearest(connection, embedding, k, effort):
    with connection.transaction():
        # A setting local to the transaction stays with it behind a pooler.
        connection.execute(
            "SELECT set_config('ooddiskann.search_list_size', %s, true)",
            [effort])
        rows = connection.execute(
            "SELECT id FROM images ORDER BY embedding <-> %s::vector LIMIT %s",
            [[float(element) for element in embedding], k])
        return [row[0] for row in rows]


def main():
    threshold = None if "--no-prepare" in sys.argv else 0
    with psycopg.connect(autocommit=True,
                         prepare_threshold=threshold) as connection:
        for line in sys.stdin:
            print(*nearest(connection, json.loads(line), 10, sys.argv[1]))


if __name__ == "__main__":
    main()
