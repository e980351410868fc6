"""The name that version 0.1 gave the state folder."""

from queuewatch.stream import store
from queuewatch.stream.daemon.store.folder import Store


def test_store_can_still_be_imported_from_its_released_place():
    assert store.Store is Store
