"""What the truth was, and what a reader must know of it to trust the figures."""

from collections.abc import Iterator

from tweekmc.estimators.choice import Estimator
from tweekmc.parameters import COMPONENTS, LOOPS, Role, Value, names_with
from tweekmc.report.findings.standing import listed
from tweekmc.report.view import View, noun, quoted, setting, value_text
from tweekmc.study import informing
from tweekmc.study.plan import Plan

HIDDEN_BY_RATIO = {
    "distance_km": "that a farther stroke is weaker",
    "current_ka": "that a greater current stands out more",
    "sample_rate_hz": "that a higher sampling rate takes in more noise",
}


def _truth(view: View) -> str:
    first, *others = sorted(view.plan.models, key=lambda model: model.magnetised)
    if not others:
        return f"The records were simulated with {first.described()}{first.remarks(view.plan)}"
    rest = listed([model.described() for model in others], "or")
    return f"Some records were simulated with {first.described()}, and the others with {rest}."


def _of_the_search(view: View) -> str:
    if view.plan.search:
        return "A tweek counts as found only if it would also be detected in a recording."
    return "In a recording, some tweeks would also go undetected. Set search = true to count those."


def _misinformed(view: View) -> Iterator[str]:
    """For each estimator that assumes a station, what it was told wherever that differs from the truth."""
    for estimator in (estimator for estimator in view.plan.estimators if estimator.magnetised):
        options = estimator.options
        held = [setting(name, options[name]) for name in names_with(Role.SET_BY_STATION) if name in options]
        if held and view.plan.station and "station" not in options:
            given = listed(held, "and")
            yield f"The estimator {quoted(estimator.label)} assumed {given}, although that changes along each path."
        parts = []
        for name, pairs in _wrong_assumptions(view, estimator).items():
            assumed, true = zip(*pairs, strict=True)
            parts.append(f"{noun(name)} {_span(name, assumed)} (truly {_span(name, true)})")
        if parts:
            yield f"The estimator {quoted(estimator.label)} assumed {listed(parts, 'and')}."


def _wrong_assumptions(view: View, estimator: Estimator) -> dict[str, list[tuple[Value, Value]]]:
    """For each parameter, the pairs of an assumed and a true value that differ."""
    assert estimator.entry
    plan, names = view.plan, names_with(Role.KNOWN_TO_STATION | Role.ASSUMED)
    was_told = int(view.store.versions.estimators[estimator.label]) >= estimator.entry.told_from_version
    wrong: dict[str, list[tuple[Value, Value]]] = {}
    for values in informing.combinations(plan, names):
        settings = (informing.informed(estimator, plan, values) if was_told else estimator).settings
        for name in names:
            assumed, true = getattr(settings, name), values[name]
            if assumed is None or not _has_one_truth(plan, name, values) or (true, assumed) == (LOOPS, COMPONENTS[0]):
                continue
            from_a_range = name in plan.draws and plan.draws[name].distribution != "choice"
            if assumed != true or from_a_range:
                wrong.setdefault(name, []).append((assumed, true))
    return wrong


def _has_one_truth(plan: Plan, name: str, values: dict[str, Value]) -> bool:
    """Whether a parameter describes the records with these `values`. A simulator has a field only if one was given."""
    if plan.station and name in names_with(Role.SET_BY_STATION):
        return False
    if plan.simulator and name in names_with(Role.MAGNETISED):
        return bool(plan.given(name))
    return name not in plan.model(str(values["model"])).ignored(loops=False)


def _span(name: str, values: tuple[Value, ...]) -> str:
    """Such as "45 to 70°"."""
    least, greatest = min(values), max(values)
    start = "" if least == greatest else f"{value_text(least)} {'or' if isinstance(least, str) else 'to'} "
    return start + setting(name, greatest).removeprefix(f"{noun(name)} ")


def _hidden_by_the_ratio(view: View) -> Iterator[str]:
    plan = view.plan
    hidden = [
        words for name, words in HIDDEN_BY_RATIO.items() if plan.is_ours(name) and len(set(plan.extremes(name))) > 1
    ]
    if hidden and plan.extremes("noise_ratio")[1]:
        yield (
            f"The noise is scaled to each signal, which hides {listed(hidden, 'and')}. For a fixed level of noise, "
            "use noise_ft_per_rthz instead of noise_ratio."
        )


def truth_in_words(view: View) -> str:
    """The findings' first paragraph."""
    return " ".join([_truth(view), *_misinformed(view), *_hidden_by_the_ratio(view), _of_the_search(view)])
