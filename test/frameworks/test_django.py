"""The manual's Django app, from its migrations to its queries."""
import importlib

import django
from django.conf import settings
from django.core.management import call_command
from django.db import connection

import manual
from searches import ROWS, check_searches

MIGRATION, MODELS, SEARCH = manual.examples("Django")


def test_app(bare_database, tmp_path, monkeypatch):
    (tmp_path / "shop/migrations").mkdir(parents=True)
    (tmp_path / "shop/migrations/__init__.py").touch()
    (tmp_path / "shop/migrations/0001_extension.py").write_text(MIGRATION)
    (tmp_path / "shop/models.py").write_text(MODELS)
    monkeypatch.syspath_prepend(tmp_path)
    settings.configure(
        INSTALLED_APPS=["django.contrib.postgres", "shop"],
        DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
        DATABASES={"default": {
            "ENGINE": "django.db.backends.postgresql", "NAME": bare_database.name}})
    django.setup()

    call_command("makemigrations", verbosity=0)
    importlib.invalidate_caches()
    call_command("migrate", verbosity=0)
    call_command("makemigrations", "--check", verbosity=0)

    Item = importlib.import_module("shop.models").Item
    Item.objects.bulk_create(
        (Item(id=number, topic=topic, embedding=vector) for number, topic, vector in ROWS),
        batch_size=500)
    check_searches(
        bare_database, "item_embedding_idx", SEARCH, {"Item": Item}, lambda item: item.id)

    call_command("migrate", "shop", "zero", verbosity=0)
    assert bare_database.access_methods() == {}

    connection.creation.create_test_db(verbosity=0, serialize=False)
    with connection.cursor() as cursor:
        indexes = connection.introspection.get_constraints(cursor, "shop_item")
    assert indexes["item_embedding_idx"]["type"] == "ooddiskann"
