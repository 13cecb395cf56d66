import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tweekmc import InputError, Study, bundle
from tweekmc.parameters import PARAMETERS
from tweekmc.simulation.realisations import realisations_of
from tweekmc.study.blocks import tile
from tweekmc.study.definition import as_table, from_table, load_study, plan_of
from tweekmc.study.plan import make_plan

TEXT = 'title = "Гроза"\nseed = 4\n[parameters]\ndistance_km = [500, 1e3]\ncomponent = "electric"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("realizations = 5", ["realizations", "Did you mean 'realisations'"]),
        ("[parameters]\ndistanse_km = 5", ["Did you mean 'distance_km'"]),
        ("distance_km = 500", ["under [parameters]"]),
        ("[parameters]\nseed = 1", ["above [parameters]"]),
        ('[parameters]\ndistance_km = "far"', ["distance_km", "50 to 12000"]),
        ("[parameters]\ndistance_km = true", ["distance_km", "50 to 12000"]),
        ("[parameters]\ndistance_km = -5", ["distance_km", "50 to 12000"]),
        ("[parameters]\nnoise_ratio = nan", ["noise_ratio", "0 to 1000"]),
        ("[parameters]\ndistance_km = []", ["distance_km is empty", "50 to 12000"]),
        ("[parameters]\ndistance_km = [500, 500.0]", ["distance_km repeats 500", "50 to 12000"]),
        ("[parameters]\nmodes = 2.5", ["modes", "whole number"]),
        ('[parameters]\ngeometry = "round"', ['"flat" or "spherical"']),
        ("[parameters]\nbeta_per_km = { unifrom = [0.3, 0.6] }", ["Did you mean 'uniform'"]),
        ("[parameters]\nbeta_per_km = { uniform = [0.6, 0.3] }", ["low < high"]),
        ("[parameters]\nbeta_per_km = { start = 0.3, stop = 0.6 }", ["num or step"]),
        ("[parameters]\nonset_ms = [2, 30]", ["record_ms", "onset_ms + 20"]),
        ("[parameters]\nrise_us = 50", ["less than decay_us"]),
        ("[parameters]\nrecord_ms = 1e9", ["record_ms", "20 to 250"]),
        ("[parameters]\ndistance_km = { start = 500, stop = 600, num = 1000000000 }", ["1 to 100000"]),
        ("[parameters]\ndistance_km = {start=500,stop=600,num=999}\nrise_us = {start=1,stop=2,num=999}", ["100,000"]),
        ("realisations = 0", ["realisations", "1 to 10000000"]),
        ("realisations = 10000000\n[parameters]\ndistance_km = {start=500,stop=600,num=99999}", ["disk"]),
        ("title = 5", ["title", "string"]),
        ("estimators = []", ["estimators"]),
        ('estimators = ["matched", "matched"]', ["twice", "label"]),
        ('estimators = ["nowhere.at_all:f"]', ["Cannot load", "nowhere"]),
        ('estimators = [{ name = "matched", max_mode = 9 }]', ["max_mode", "1 to 5"]),
        ("[parameters]\nbackground_ratio = 1", ["background"]),
        ("seed = 0,5", ["not valid TOML", "line 1"]),
        ("", ["no study"]),
    ],
)
def test_a_bad_study_exits_2_and_names_the_key_before_any_work(cli, tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    message = cli("run", "s.toml", code=2).err
    assert [word for word in words if word not in message] == []
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


def test_a_missing_file_or_name_lists_the_bundled_studies(cli):
    assert "paper" in cli("run", "nothing.toml", code=2).err
    assert "Did you mean 'paper'" in cli("run", "papr", code=2).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_notepads_forms_and_capitals_read_like_a_clean_file(tmp_path, encoding, line_end):
    typed = (
        TEXT.replace("parameters", "Parameters").replace("distance_km", "Distance_KM").replace("electric", "Electric")
    )
    (tmp_path / "a.toml").write_text(TEXT, encoding="utf-8")
    (tmp_path / "b.toml").write_bytes(typed.replace("\n", line_end).encode(encoding))
    assert as_table(load_study(tmp_path / "b.toml")[0]) == as_table(load_study(tmp_path / "a.toml")[0])


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "a.toml").write_bytes(TEXT.encode("cp1251"))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load_study(tmp_path / "a.toml")


def test_ranges_are_the_lists_that_one_would_type():
    ranges = {
        "noise_ratio": {"start": 0.1, "stop": 0.5, "num": 5},
        "distance_km": {"start": 500, "stop": 1600, "step": 500},
        "decay_us": {"start": 10, "stop": 1000, "num": 3, "log": True},
    }
    assert list(make_plan(0, ranges).axes.values()) == [(0.1, 0.2, 0.3, 0.4, 0.5), (500, 1000, 1500), (10, 100, 1000)]


def test_draws_have_their_distributions_and_are_independent():
    draws = {"beta_per_km": {"uniform": [0.3, 0.6]}, "h_prime_km": {"normal": [88, 2]}}
    draws |= {"distance_km": {"log_uniform": [500, 5000]}, "modes": {"uniform": [3, 5]}}
    values = realisations_of(make_plan(0, draws), [{}], range(5000)).values
    laws = {
        "beta_per_km": stats.uniform(0.3, 0.3),
        "h_prime_km": stats.norm(88, 2),
        "distance_km": stats.loguniform(500, 5000),
    }
    assert min(stats.kstest(values[name], law.cdf).pvalue for name, law in laws.items()) > 0.01
    assert stats.chisquare(np.bincount(values["modes"])[3:]).pvalue > 0.01
    assert abs(np.corrcoef(values["beta_per_km"], values["h_prime_km"])[0, 1]) < 0.05


@pytest.mark.parametrize("name", bundle.names("studies"))
def test_a_bundled_study_survives_its_stored_form(name):
    study = load_study(name)[0]
    assert as_table(from_table(json.loads(json.dumps(as_table(study))))) == as_table(study)


KEYS = st.sampled_from(
    [*PARAMETERS, "uniform", "normal", "choice", "log_uniform", "start", "stop", "num", "step", "log", "name"]
)
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.sampled_from([0.5, 2, 90, 700]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@given(
    st.dictionaries(st.sampled_from(list(Study.model_fields)), ANYTHING, max_size=1),
    st.dictionaries(KEYS, ANYTHING, max_size=2),
)
def test_any_table_is_a_study_or_a_clear_error(keys, parameters):
    try:
        plan = plan_of(Study(**{"parameters": parameters, **keys}))
    except InputError as error:
        assert len(str(error)) > 20
    else:
        assert all(plan.shape)


@given(st.lists(st.integers(1, 9), max_size=3), st.integers(1, 900))
def test_blocks_cover_a_study_once(grid, realisations):
    tiling = tile(tuple(grid), realisations)
    covered = np.zeros(tiling.shape, int)
    for block in tiling.blocks(np.full(np.prod(grid, dtype=int), realisations)):
        covered[tiling.region(block)] += 1
    assert (covered == 1).all()


def test_a_no_break_space_is_a_space_except_within_text_or_a_number(tmp_path):
    (tmp_path / "a.toml").write_text('title = "12\xa0km"\nseed\xa0=\u202f4\n\xa0\xa0realisations = 9\n', "utf-8")
    study, _ = load_study(tmp_path / "a.toml")
    assert (study.title, study.seed, study.realisations) == ("12\xa0km", 4, 9)
    (tmp_path / "a.toml").write_text("realisations = 10\xa0000\n", "utf-8")
    with pytest.raises(InputError, match=r"line 1.* no-break space"):
        load_study(tmp_path / "a.toml")
