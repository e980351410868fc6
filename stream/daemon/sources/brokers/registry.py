"""Finding a broker's adapter: in this folder, or through a package's entry point."""

from collections.abc import Collection
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from queuewatch.detectors.errors import InputError
from queuewatch.stream.daemon.setup.brokers import BROKERS, ENTRY_POINTS, Broker
from queuewatch.stream.daemon.sources.brokers.contract import Adapter


def installed(scheme: str) -> type[Adapter[Any]]:
    """The adapter that a package offers for a scheme. No other is imported, so none can harm it."""
    point = entry_points(group=ENTRY_POINTS)[scheme]
    try:
        adapter: type[Adapter[Any]] = point.load()
        fits = issubclass(adapter, Adapter) and scheme in adapter.table.schemes
    except Exception as error:
        raise InputError(f"{point.value}, the adapter for {scheme}, is broken: {error}") from None
    if not fits:
        raise InputError(f"{point.value} is not an Adapter whose table has the scheme {scheme}")
    return adapter


def adapter_for(spec: Broker, known: Collection[str] = ()) -> Adapter[Any]:
    """Each adapter is imported only when needed, since its client may not be installed."""
    if type(spec) not in BROKERS:
        return installed(spec.url.scheme)(spec, known)
    module = import_module(f"{__package__}.{spec.kind}")
    adapter: Adapter[Any] = getattr(module, f"{type(spec).__name__}Adapter")(spec, known)
    return adapter
