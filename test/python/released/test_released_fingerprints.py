"""Settings keep the fingerprints that a release gave them, or else its studies would be done again."""

import dataclasses
import pickle
import sys
import types

import pytest

import brainwarp as bw
from brainwarp.studies.inputs import study_settings
from brainwarp.studies.running.fingerprints import FIRST_FIELDS, of_settings
from released_cases import RELEASES, changed_settings, fingerprinted_settings, recorded

EACH_RELEASE = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def with_a_field_added(kind, name=None):
    return dataclasses.make_dataclass(name or kind.__name__, [("added", tuple, (1, 2))], bases=(kind,), frozen=True)


@EACH_RELEASE
def test_presets_and_changed_settings_keep_their_fingerprints(release):
    cases = {"landmarks": bw.Landmarks(), **fingerprinted_settings(release / "inputs")}
    for name, fingerprint in recorded(release, "fingerprints").items():
        assert of_settings(cases.get(name) or study_settings(name)) == fingerprint, name


@EACH_RELEASE
@pytest.mark.parametrize("name", changed_settings())
def test_pickled_settings_keep_their_fingerprints(release, name):
    settings = pickle.loads((release / "pickles" / f"settings-{name}.pickle").read_bytes())
    assert of_settings(settings) == recorded(release, "fingerprints")[name]


@pytest.mark.parametrize("name", changed_settings())
def test_a_field_added_later_counts_only_away_from_its_default(name):
    settings = changed_settings()[name]
    grown = with_a_field_added(type(settings))
    assert of_settings(grown(**vars(settings))) == of_settings(settings)
    assert of_settings(grown(**vars(settings), added=[1.0, 2.0])) == of_settings(settings)
    assert of_settings(grown(**vars(settings), added=(1, 3))) != of_settings(settings)


def test_the_fields_of_a_users_own_subclass_always_count():
    own = with_a_field_added(bw.Diffeo, "Mine")
    retuned = dataclasses.make_dataclass("Mine", [("added", tuple, (1, 3))], bases=(bw.Diffeo,), frozen=True)
    assert of_settings(own()) != of_settings(retuned())


def test_every_method_has_its_first_fields_listed():
    classes = [value for name in bw.__all__ if isinstance(value := getattr(bw, name), type)]
    base = bw.Diffeo.__mro__[1]
    assert {kind.__name__ for kind in classes if issubclass(kind, base)} == set(FIRST_FIELDS)


@EACH_RELEASE
def test_a_prior_keeps_its_fingerprint_when_its_class_moves(release, monkeypatch):
    home = types.ModuleType("brainwarp.methods.somewhere.else.priors")
    monkeypatch.setitem(sys.modules, home.__name__, home)
    for kind in (bw.AffinePrior, bw.WarpPrior):
        setattr(home, kind.__name__, kind)
        monkeypatch.setattr(kind, "__module__", home.__name__)
    cases, expected = fingerprinted_settings(release / "inputs"), recorded(release, "fingerprints")
    for name in ("BayesAffine", "DCT", "a prior of 90", "a prior of 192"):
        assert home.__name__.encode() in pickle.dumps(cases[name])
        assert of_settings(cases[name]) == expected[name], name
