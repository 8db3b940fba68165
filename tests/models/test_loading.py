"""Priors, model files, sums and users' own models."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy import units
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sources import configured, flux, sources

from whenwhere.core.errors import InputError
from whenwhere.models import (
    Choice,
    LogNormal,
    LogUniform,
    Model,
    Normal,
    Uniform,
    derived,
    describe,
    load_model,
)

DAYS = np.array([0.5, 2.0, 8.0])
MANUAL = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")


def own(function=lambda drawn, days, hz: drawn["peak_mjy"][:, None] / days, **attributes):
    return SimpleNamespace(
        **{"name": "own", "priors": {"peak_mjy": Uniform(1, 2)}, "flux": function} | attributes
    )


def model_file(folder, text, name="model.yaml"):
    (folder / name).write_text(text)
    return load_model(folder / name)


@pytest.mark.parametrize(
    "prior, oracle",
    [
        (Uniform(2, 5), stats.uniform(2, 3)),
        (LogUniform(1e-3, 10), stats.loguniform(1e-3, 10)),
        (Normal(1, 2), stats.norm(1, 2)),
        (Normal(1, 2, 0, 7), stats.truncnorm(-0.5, 3, 1, 2)),
        (LogNormal(5, 0.3), stats.lognorm(0.3 * np.log(10), scale=5)),
        (Choice([3, 1, 2]), stats.randint(1, 4)),
    ],
)
def test_priors_match_scipy(prior, oracle):
    unit = np.linspace(0.001, 0.999, 50)
    assert prior.ppf(unit) == pytest.approx(oracle.ppf(unit))
    assert np.isfinite(prior.ppf(np.array([0.0, 1.0]))).all()


def test_a_model_file_fixes_parameters_and_gives_priors(tmp_path):
    model = model_file(
        tmp_path,
        """
        model: afterglow
        parameters:
          jet_energy_erg: 1e51
          density_cm3: {log-uniform: [1e-4, 1]}
          epsilon_B: {log-normal: {median: 0.1, sigma_dex: 2}}
        """,
    )
    drawn = sources(model, 500)
    assert isinstance(model, Model) and set(model.priors) == {"density_cm3", "epsilon_B"}
    assert drawn["epsilon_B"].max() < 1
    assert (derived(model, drawn)["jet_energy_erg"] == 1e51).all()
    first = {name: drawn[name][0] for name in model.priors}
    expected = flux(configured("afterglow", jet_energy_erg=1e51, **first), DAYS)
    assert model.flux(drawn, DAYS, 4.8e14)[:1] == pytest.approx(expected, rel=1e-4, abs=0)
    assert "jet_energy_erg = 1e+51; density_cm3 ~ log-uniform from 0.0001 to 1" in describe(model)


def test_a_choice_of_names_is_drawn_as_numbers():
    model = configured("macronova", eos={"choice": ["H4", "APR4"]})
    drawn = sources(model, 200)
    assert all(values.dtype.kind in "if" for values in drawn.values())
    masses, counts = np.unique(derived(model, drawn)["ejecta_mass_msun"], return_counts=True)
    assert masses == pytest.approx([3.43e-3, 5.40e-3], rel=0.01) and counts.min() > 80


def test_the_binary_can_be_overridden():
    model = configured("kilonova", theta_deg=70, redshift=0)
    assert (
        flux(model, DAYS, theta_deg=5, redshift=0.2) == flux(load_model("kilonova"), DAYS, theta_deg=70)
    ).all()

    model = configured("afterglow-tophat", theta_deg={"normal": [5, 10]})
    drawn = sources(model, 100, theta_deg=80)
    theta = derived(model, drawn)["theta_deg"]
    assert (drawn["theta_deg"] == 80).all() and 0 < theta.min() < theta.max() < 50
    assert (
        model.flux(drawn, DAYS, 3e9) == flux(load_model("afterglow-tophat"), DAYS, 3e9, theta_deg=theta)
    ).all()


def test_offsets_add_and_time_scales_multiply():
    once = configured("kilonova", offset_mag=1, time_scale=0.5)
    twice = configured(once, offset_mag=1.5, time_scale=0.5)
    assert flux(twice, DAYS) == pytest.approx(flux(load_model("kilonova"), 4 * DAYS) / 10, rel=1e-5, abs=0)


def test_general_parameters_take_priors():
    inner = configured(own(), peak_mjy=1, offset_mag={"uniform": [0, 1]})
    model = configured(inner, offset_mag={"uniform": [1, 2]}, time_scale={"log-uniform": [0.5, 2]})
    drawn = sources(model, 100)
    level = drawn["time_scale"] * 10 ** (-0.4 * (drawn["offset_mag"] + drawn["offset_mag_2"]))
    assert model.flux(drawn, DAYS, 1e9) == pytest.approx(level[:, None] / DAYS)


def test_a_later_setting_replaces_an_earlier_one():
    model = configured(configured(own(), peak_mjy=7), peak_mjy={"uniform": [3, 5]})
    assert flux(model, [1]) == 4 and "7" not in describe(model)


def test_fluxes_add_and_parameters_of_one_name_stay_apart():
    model = load_model([own(), own()])
    drawn = sources(model, 20)
    first, second = derived(model, drawn).values()
    assert (first != second).all()
    assert model.flux(drawn, DAYS, 1e9) == pytest.approx((first + second)[:, None] / DAYS)


def test_a_bare_name_is_shared_by_the_parts_and_a_prefixed_one_is_not():
    model = configured([own(), own(), own()], **{"own_2.peak_mjy": 100, "peak_mjy": {"uniform": [3, 5]}})
    assert len(model.priors) == 1 and flux(model, [1]) == 108


def test_paths_are_relative_to_the_model_file(tmp_path):
    (tmp_path / "flat.csv").write_text("time_days,frequency_hz,flux_mjy_at_100mpc\n0.1,1e9,5\n9,1e9,5\n")
    model_file(tmp_path, "model: flat.csv\nparameters: {offset_mag: 2.5}", "faint.yml")
    model = model_file(tmp_path, "model: [kilonova, faint.yml, {model: flat.csv}]")
    assert flux(model, DAYS, 1e9) == pytest.approx(5.5)


@pytest.mark.parametrize(
    "text, message",
    [
        ("model: kilonva", "Did you mean 'kilonova'"),
        ("modle: kilonova", "Did you mean 'model'"),
        ("parameters: {}", "'model' is missing"),
        ("- kilonova", "keys and values"),
        ("model: []", "empty"),
        ("model: 3", "not a model"),
        ("model: lost.csv", "no model file .*lost.csv"),
        ("model: model.yaml", "name itself"),
        ("model: [" + "kilonova," * 17 + "]", "more than 16"),
        ("model: kilonova\nparameters: [1]", "name: value"),
        ("model: kilonova\nparameters: {ofset_mag: 1}", "Did you mean 'offset_mag'"),
        ("model: afterglow\nparameters: {epsilon_b: 1}", "Did you mean 'epsilon_B'"),
        ("model: kilonova\nparameters: {grey_mag: {normel: [0, 1]}}", "Did you mean 'normal'"),
        ("model: kilonova\nparameters: {grey_mag: {normal: [0]}}", "mean, sigma"),
        ("model: kilonova\nparameters: {grey_mag: {normal: [0, 0]}}", "sigma above 0"),
        ("model: kilonova\nparameters: {grey_mag: {uniform: [2, 1]}}", "lower one first"),
        ("model: kilonova\nparameters: {grey_mag: {choice: []}}", "at least one"),
        ("model: kilonova\nparameters: {grey_mag: [0, 1]}", "not a finite number"),
        ("model: kilonova\nparameters: {grey_mag: .nan}", "not a finite number"),
        ("model: kilonova\nparameters: {grey_mag: yes}", "not a finite number"),
        ("model: kilonova\nparameters: {grey_mag: }", "has no value"),
        ("model: kilonova\nparameters: {time_scale: 0}", "out of range"),
        ("model: kilonova\nparameters: {theta_deg: {uniform: [0, 180]}}", "from 0 to 90"),
        ("model: afterglow\nparameters: {jet_energy_erg: 52}", "out of range"),
        ("model: macronova\nparameters: {eos: APR}", "Did you mean 'APR4'"),
        ("model: macronova\nparameters: {eos: {uniform: [0, 1]}}", "only prior is a choice"),
    ],
)
def test_bad_model_files_name_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"model\.yaml.*{message}"):
        model_file(tmp_path, text)


WORDS = st.sampled_from(["normal", "log-normal", "uniform", "log-uniform", "choice", "H4", "1e-2", "", "\0"])
VALUES = st.recursive(
    WORDS | st.floats() | st.floats(0, 3) | st.integers() | st.none() | st.booleans(),
    lambda inner: st.lists(inner, min_size=2, max_size=2) | st.dictionaries(WORDS, inner, max_size=1),
    max_leaves=4,
)
NAMES = st.sampled_from(["eos", "mass_scale", "grey_mag", "time_scale", "mass_1", "macronova.redshift", 1])


@settings(max_examples=150)
@given(st.just(["kilonova", "macronova"]) | VALUES, st.dictionaries(NAMES, VALUES, max_size=2))
def test_any_mapping_gives_a_working_model_or_a_message(spec, parameters):
    try:
        model = load_model({"model": spec, "parameters": parameters})
    except InputError as error:
        assert str(error).startswith("--model")
    else:
        assert np.isfinite(flux(model, DAYS, count=4)).all()


def test_a_model_file_never_runs_code(tmp_path):
    (tmp_path / "own.py").write_text("raise RuntimeError('ran')")
    with pytest.raises(InputError, match="may not run code"):
        model_file(tmp_path, "model: own.py")


@pytest.mark.parametrize("language, suffix", [("python", ".py"), ("yaml", ".yaml"), ("csv", ".csv")])
def test_the_manuals_examples_work(tmp_path, language, suffix):
    examples = re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)
    assert examples
    for text in examples:
        assert flux(model_file(tmp_path, text, "example" + suffix), DAYS, count=8).any()


@pytest.mark.parametrize(
    "code, message",
    [
        ("x = (", "SyntaxError"),
        ("x = 1", "nothing called model"),
        ("model = 1", "not a model"),
        ("raise SystemExit", "Exit"),
    ],
)
def test_bad_python_files(tmp_path, code, message):
    with pytest.raises(InputError, match=rf"own\.py.*{message}"):
        model_file(tmp_path, code, "own.py")


def test_a_plug_in_is_found_by_name(tmp_path, monkeypatch):
    (tmp_path / "flare_plugin.py").write_text(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1])
    info = tmp_path / "flare_plugin-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: flare_plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[whenwhere.models]\nflare = flare_plugin:Flare\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert flux(configured("flare", peak_mjy=2, decay_days=1), [1]) == pytest.approx(2 / np.e)


@pytest.mark.parametrize(
    "result, message",
    [
        (np.ones(3), r"shape \(3,\).*shape \(1, 3\)"),
        (None, "shape"),
        ([[1, np.nan, 1]], "nan at 2 days .*peak_mjy = 1.5"),
        ([[1, 1, -1]], "-1 at 8 days"),
        ([[np.inf, 1, 1]], "inf at 0.5 days"),
        (np.ma.masked_less([[0, 1, 1]], 1), "masked"),
        (np.ones((1, 3)) * units.m, "UnitConversionError"),
    ],
)
def test_what_a_model_returns_is_checked(result, message):
    with pytest.raises(InputError, match=f"Model own.*{message}"):
        flux(load_model(own(lambda *_: result)), DAYS)


@pytest.mark.parametrize(
    "attributes, message",
    [
        ({"priors": {"a": 3}}, "prior of a"),
        ({"priors": {"a": SimpleNamespace(ppf=lambda unit: -unit)}}, "rising order"),
        ({"priors": {"redshift": Uniform(0, 1)}}, "another name"),
        ({"fixed": {"a": (1, 2)}}, "one number"),
        ({"flux": None}, "not a model"),
    ],
)
def test_malformed_models_are_refused(attributes, message):
    with pytest.raises(InputError, match=message):
        load_model(own(**attributes))


def test_a_model_may_use_scipy_priors_and_quantities_and_work_in_place():
    def careless(drawn, days, hz):
        drawn["peak_mjy"] *= 2
        days *= 2
        return drawn["peak_mjy"][:, None] / days * units.Jy

    model = load_model(own(careless, priors={"peak_mjy": stats.uniform(1, 2)}))
    drawn, days = sources(model), np.array([0.0, 1.0])
    assert model.flux(drawn, days, 1e9)[0] == pytest.approx([0, 2000])
    assert drawn["peak_mjy"] == 2 and days[1] == 1


def test_a_model_is_shared_between_threads_and_processes():
    model = load_model(["kilonova", "macronova", "afterglow"])
    frequencies = np.geomspace(1e9, 1e15, 8)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda hz: flux(model, DAYS, hz, 500), frequencies))
    copy = pickle.loads(pickle.dumps(model))
    assert np.array_equal(together, [flux(copy, DAYS, hz, 500) for hz in frequencies])
