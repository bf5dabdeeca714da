"""The manual's SQLAlchemy model, made by Alembic and by create_all."""
import re
import textwrap

from alembic import command
from alembic.config import Config
from sqlalchemy import create_engine, text
from sqlalchemy.orm import Session

import manual
from searches import ROWS, check_searches

MODEL, UPGRADE, SEARCH = manual.examples("SQLAlchemy and Alembic")


def edit(path, pattern, replacement):
    content, count = re.subn(pattern, replacement, path.read_text())
    assert count == 1
    path.write_text(content)


def test_alembic(bare_database, tmp_path):
    model = manual.run(MODEL)
    command.init(Config(tmp_path / "alembic.ini"), str(tmp_path / "alembic"))
    edit(tmp_path / "alembic/env.py",
         "target_metadata = None", "target_metadata = config.attributes['metadata']")
    config = Config(tmp_path / "alembic.ini", attributes={"metadata": model["Base"].metadata})
    config.set_main_option("sqlalchemy.url", bare_database.url.replace("%", "%%"))

    command.revision(config, autogenerate=True)
    revision, = tmp_path.glob("alembic/versions/*.py")
    edit(revision, r"def upgrade\(.*\n", r"\g<0>" + textwrap.indent(UPGRADE, "    "))
    command.upgrade(config, "head")
    command.check(config)

    Item = model["Item"]
    # In a transaction, the server would log a plan only at the next statement.
    with Session(create_engine(bare_database.url, isolation_level="AUTOCOMMIT")) as session:
        session.add_all(
            Item(id=number, topic=topic, embedding=vector) for number, topic, vector in ROWS)
        session.commit()
        check_searches(bare_database, "items_embedding_idx", SEARCH,
                       {"Item": Item, "session": session}, lambda item: item.id)

    command.downgrade(config, "base")
    assert bare_database.access_methods() == {}


def test_create_all(database):
    manual.run(MODEL)["Base"].metadata.create_all(create_engine(database.url))
    assert database.access_methods() == {"items_embedding_idx": "ooddiskann"}


def test_recall_in_url(database):
    option, = re.findall(r"`\?(options=.*?)`", (manual.DOCS / "frameworks.md").read_text())
    with create_engine(f"{database.url}&{option}").connect() as connection:
        connection.execute(text("LOAD 'ooddiskann'"))
        assert connection.scalar(text(
            "SELECT setting FROM pg_settings WHERE name = 'ooddiskann.target_recall'")) == "0.99"
