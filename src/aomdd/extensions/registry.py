"""Find plugins, check them, and look up what they offer by name."""

from __future__ import annotations

import inspect
import threading
from importlib.metadata import entry_points
from typing import Any, NamedTuple

import pluggy

from aomdd.compiler.level import Reduction
from aomdd.extensions import builtin, hooks
from aomdd.ordering.base import Ordering
from aomdd.semirings import Semiring
from aomdd.support.errors import AomddError, brief, unknown, warn

KINDS: dict[str, type] = {"semiring": Semiring, "ordering": Ordering, "reduction": Reduction}
_BASES = tuple(KINDS.values())
_HOOKS = {f"aomdd_{kind}s": kind for kind in KINDS}


class Offer(NamedTuple):
    """A registered semiring, ordering or reduction rule, with the name of its plugin."""

    plugin: str
    item: Any


class Registry:
    """The semirings, orderings and reduction rules of all registered plugins.

    A plugin is accepted whole or not at all, and the first plugin to offer a name keeps it.
    `offers` maps a kind and then a name to its `Offer`. `problems` has a message for each installed
    plugin that was left out.
    """

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager("aomdd")
        self._manager.add_hookspecs(hooks)
        self.offers: dict[str, dict[str, Offer]] = {kind: {} for kind in KINDS}
        self.problems: list[str] = []
        self.register(builtin, "built-in")

    def discover(self) -> None:
        """Register the plugins of the entry-point group ``aomdd``. Failures go to `problems`."""
        for entry in sorted(entry_points(group="aomdd"), key=lambda entry: entry.name):
            try:
                self.register(entry.load(), entry.name)
            except AomddError as error:
                self.problems.append(str(error))
            except (Exception, SystemExit) as error:
                self.problems.append(f"the plugin {entry.name!r} cannot be loaded: {error!r}")

    def register(self, plugin: object, name: str | None = None) -> None:
        """Add all that a plugin offers, or raise `AomddError` and add nothing."""
        is_item = isinstance(plugin, _BASES) or (
            inspect.isclass(plugin) and issubclass(plugin, _BASES)
        )
        if is_item and not any(hasattr(plugin, hook) for hook in _HOOKS):
            return self._register_item(plugin, name)
        if self._manager.is_registered(plugin):
            return
        name = name or getattr(plugin, "__name__", type(plugin).__name__)
        key = f"{name} {id(plugin)}"  # two plugins may well both be called Plugin
        try:
            plugin = plugin() if inspect.isclass(plugin) else plugin
            self._manager.register(plugin, key)
            found = self._collect(plugin)
        except Exception as error:
            if self._manager.has_plugin(key):
                self._manager.unregister(name=key)
            cause = error if isinstance(error, AomddError) else repr(error)
            raise AomddError(f"the plugin {name!r} is not used: {cause}") from error
        for (kind, item_name), item in found.items():
            self.offers[kind][item_name] = Offer(name, item)

    def _register_item(self, given: Any, plugin: str | None) -> None:
        """Add one semiring, ordering or reduction rule, or an instance of such a class."""
        try:
            item: Any = given() if inspect.isclass(given) else given
        except Exception as error:
            raise AomddError(f"{given.__name__}() failed: {error!r}") from error
        kind = next(kind for kind, base in KINDS.items() if issubclass(type(item), base))
        check_item(kind, item)
        earlier = self.offers[kind].get(item.name)
        if earlier and earlier.item is not item:
            raise AomddError(
                f"the {kind} name {item.name!r} is taken by the plugin {earlier.plugin!r}"
            )
        self.offers[kind][item.name] = earlier or Offer(plugin or type(item).__name__, item)

    def _collect(self, plugin: object) -> dict[tuple[str, str], Any]:
        """Check a plugin's hooks, call them, and return their items by kind and name."""
        callers = self._manager.get_hookcallers(plugin) or []
        implemented = {caller.name for caller in callers}
        for member in sorted(implemented - _HOOKS.keys()):
            raise unknown("hook", member, _HOOKS)
        for member in dir(plugin):
            unmarked = member.startswith("aomdd_") and member not in implemented
            if unmarked and inspect.isroutine(getattr(plugin, member)):
                raise AomddError(f"{member} lacks the decorator @aomdd.hookimpl")
        if not implemented:
            raise AomddError(f"it implements none of the hooks {', '.join(_HOOKS)}")
        others = self._manager.get_plugins() - {plugin}
        found: dict[tuple[str, str], Any] = {}
        for hook in sorted(implemented):
            kind = _HOOKS[hook]
            for items in self._manager.subset_hook_caller(hook, others)():
                listed: Any = [items] if isinstance(items, KINDS[kind]) else items
                for item in listed:
                    check_item(kind, item)
                    earlier = self.offers[kind].get(item.name)
                    if earlier or (kind, item.name) in found:
                        owner = f"the plugin {earlier.plugin!r}" if earlier else "this plugin"
                        raise AomddError(f"the {kind} name {item.name!r} is taken by {owner}")
                    found[kind, item.name] = item
        return found


def check_item(kind: str, item: Any) -> None:
    """Raise `AomddError` unless the item is of this kind and has the required attributes."""
    if not isinstance(item, KINDS[kind]):
        raise AomddError(f"{brief(item)} is not an instance of aomdd.{KINDS[kind].__name__}")
    for attribute in ("name", "zero", "one") if kind == "semiring" else ("name",):
        if not hasattr(item, attribute):
            raise AomddError(f"the {kind} {type(item).__name__} has no {attribute}")


_registry: Registry | None = None
_lock = threading.RLock()


def registry() -> Registry:
    """Return the process's registry. The first call loads the installed plugins."""
    global _registry
    with _lock:
        if _registry is None:
            _registry = Registry()
            _registry.discover()
            for problem in _registry.problems:
                warn(problem)
        return _registry


def register(plugin: object, name: str | None = None) -> None:
    """Add a semiring, an ordering, a reduction rule or a plugin, to be selected by name.

    Plugins that are installed with an entry point in the group ``aomdd`` need no call.

    Parameters
    ----------
    plugin : Semiring, Ordering, Reduction, object, module or class
        One item, or a plugin whose functions or methods are marked with ``@aomdd.hookimpl``. A
        class is instantiated without arguments. An object that is registered already is ignored.
    name : str, optional
        The plugin's name in messages and listings. By default it is that of its module or class.

    Raises
    ------
    AomddError
        If the plugin is broken, or offers a name that is taken. Nothing is added then.

    Examples
    --------
    >>> import aomdd
    >>> class Bottleneck(aomdd.Semiring):
    ...     name, zero, one = "my-bottleneck", 0, float("inf")
    ...     def add(self, a, b): return max(a, b)
    ...     def multiply(self, a, b): return min(a, b)
    >>> aomdd.register(Bottleneck())
    >>> aomdd.get_semiring("my-bottleneck")
    <Semiring 'my-bottleneck'>
    """
    with _lock:
        registry().register(plugin, name)


def resolve(kind: str, given: object) -> Any:
    """Return the item of this kind that `given` names, or `given` itself if it is an instance.

    `kind` is "semiring", "ordering" or "reduction". Raise `AomddError` for an unknown name or an
    invalid instance.
    """
    if not isinstance(given, str):
        check_item(kind, given)
        return given
    offers = registry().offers[kind]
    if given not in offers:
        raise unknown(kind, given, offers)
    return offers[given].item


def get_semiring(name: str) -> Semiring:
    """Return the registered semiring of this name.

    Parameters
    ----------
    name : str
        The name of a plugin's semiring, or of a built-in one: ``"sum-product"``,
        ``"max-product"``, ``"min-sum"``, ``"max-sum"``, ``"boolean"`` or ``"rational"``.

    Returns
    -------
    Semiring
        The registered instance.

    Raises
    ------
    AomddError
        If no semiring has this name.

    Examples
    --------
    >>> import aomdd
    >>> costs = aomdd.get_semiring("min-sum")
    >>> costs.zero, costs.one
    (inf, 0)
    """
    return resolve("semiring", name)
