"""A database for each test, on the server that scripts/test started."""
import os
from urllib.parse import urlencode

import psycopg
import pytest

pytest.register_assert_rewrite("searches")


class Database:
    def __init__(self, name):
        self.name = name
        address = urlencode({key: os.environ[f"PG{key.upper()}"] for key in ("host", "port")})
        self.conninfo = f"postgresql://postgres@/{name}?{address}"
        self.url = self.conninfo.replace("postgresql:", "postgresql+psycopg:")

    def execute(self, *statements):
        """Returns the rows of the last statement."""
        with psycopg.connect(self.conninfo, autocommit=True) as connection:
            for statement in statements:
                cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def access_methods(self):
        """That of each vector index, by its name."""
        return dict(self.execute("""
            SELECT relname, amname FROM pg_class JOIN pg_am a ON a.oid = relam
            WHERE amname IN ('hnsw', 'ooddiskann')"""))


@pytest.fixture
def bare_database(request):
    name = request.node.originalname
    Database("postgres").execute(f"CREATE DATABASE {name}")
    return Database(name)


@pytest.fixture
def database(bare_database):
    bare_database.execute("CREATE EXTENSION ooddiskann CASCADE")
    return bare_database
