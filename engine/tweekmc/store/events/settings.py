"""What decides the events of a recording, beside its own bytes."""

from typing import Any

from tweekmc.recordings.search import Search, plan_search
from tweekmc.study.search import SEARCH_VERSION

VERSIONS = {"estimator_version": "the estimator's code", "search_version": "the search for events"}


def settings_of(search: Search) -> dict[str, Any]:
    """In plain data. The start is none of them, since stored times count from each file's beginning."""
    return {
        "estimator": search.estimator.name,
        "options": search.options if search.estimator.built_in else search.estimator.options,
        "channel": search.channel,
        "sample_rate_hz": search.sample_rate,
        "gyrofrequency_hz": search.gyrofrequency,
        "station": search.station,
        "tuning_hz": search.tuning,
        "loops": search.loops,
        "estimator_version": search.estimator.version,
        "search_version": SEARCH_VERSION,
    }


def search_from(settings: dict[str, Any]) -> Search:
    """The search that a store was made by. It serves to read its events, and cannot search."""
    flags = {name: value for name, value in settings.items() if name not in VERSIONS}
    return plan_search(flags.pop("estimator"), flags.pop("options"), start=None, **flags)


def differences(stored: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """In words. Both have been through JSON."""
    changed = [name for name in now if stored.get(name) != now[name]]
    if "estimator" in changed:
        changed = [name for name in changed if name != "estimator_version"]

    def shown(value: Any) -> str:
        return "none" if value in (None, {}) else str(value)

    return [
        f"{VERSIONS[name]} has changed"
        if name in VERSIONS
        else f"{name} was {shown(stored.get(name))} and is now {shown(now[name])}"
        for name in changed
    ]
