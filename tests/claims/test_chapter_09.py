"""What chapter 9 says in its prose, and that its verdicts don't hang on the default seed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpcbook as cb

pytestmark = pytest.mark.filterwarnings("ignore::cpcbook.DataWarning")

TRAITS = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]
BIRDS = cb.datasets.load("penguins").rename(index=lambda row: row + 2)
REMOVED = ["sex", "year"]
MENDED = {"log": True, "covariates": REMOVED}


def answer(frame, by="species", method=None, **options):
    groups = cb.Groups.from_frame(frame, by=by, columns=TRAITS, **options)
    return cb.analyze(groups, method=method, rng=1)


def test_the_plain_answer_and_its_three_troubles():
    plain = answer(BIRDS)
    assert plain.advised.selected == "VVV" and "varies 1.38 times" in str(plain)
    for trouble in "differ by 'sex', 'year'", "units differ greatly", "1 far row", "Dropped 2 of":
        assert sum(trouble in note for note in plain.notes) == 1


def test_removing_sex_and_year_leaves_the_volume_on_logarithms_only():
    assert answer(BIRDS, covariates=REMOVED).advised.selected == "EEE"
    mended = answer(BIRDS, **MENDED)
    assert mended.advised.selected == "VEE" and mended.groups.sizes.sum() * 4 == 1332
    assert mended.differences.table["volume_ratio"].iloc[0] == pytest.approx(1.8, abs=0.05)


def test_the_flippers_of_2007_are_shorter():
    flippers = BIRDS.pivot_table("flipper_length_mm", "year", "species")
    assert set(flippers.idxmin()) == {2007}


def test_kilograms_silence_the_note_and_hand_the_axis_to_the_flipper():
    kilograms = answer(BIRDS.assign(body_mass_g=BIRDS["body_mass_g"] / 1000))
    assert not any("units" in note for note in kilograms.notes)
    first_axes = np.linalg.eigh(kilograms.groups.covariances).eigenvectors[:, :, -1]
    assert all(np.abs(first_axes[:, 2]) > 0.9)


def test_gentoos_masses_vary_most_in_grams_and_least_in_percent():
    mass = BIRDS.groupby("species")["body_mass_g"]
    grams, percent = mass.std(), 100 * mass.std() / mass.mean()
    assert mass.mean().idxmax() == grams.idxmax() == percent.idxmin() == "Gentoo"
    assert (round(grams["Gentoo"], -1), round(percent["Gentoo"])) == (500, 10)


def test_one_wrong_cell_gives_three_answers():
    spoilt = BIRDS.copy()
    assert spoilt.loc[200, ["species", "body_mass_g"]].tolist() == ["Gentoo", 4200]
    spoilt.loc[200, "body_mass_g"] *= 10
    found = [answer(spoilt, method=m, **MENDED) for m in ("chi2", "permutation", None)]
    assert [one.advised.selected for one in found] == ["VVV", "EEE", "VEE"]


def test_repeated_rows_mislead_in_most_deals_unless_they_are_clusters():
    rng, rejected = np.random.default_rng(1), []
    once = BIRDS.query("species == 'Gentoo'").dropna().reset_index(names="bird")
    for _ in range(8):
        once["team"] = rng.permutation(119) % 2
        repeated = pd.concat([once] * 4, ignore_index=True)
        repeated[TRAITS] *= rng.normal(1, 0.005, size=(476, 4))
        both = [
            cb.Groups.from_frame(repeated, by="team", columns=TRAITS, cluster=cluster, **MENDED)
            for cluster in (None, "bird")
        ]
        pairs = [cb.differences(groups, n_resamples=99).table for groups in both]
        single = cb.Groups.from_frame(once, by="team", columns=TRAITS, **MENDED)
        before = cb.differences(single, n_resamples=99).table["distance"].item()
        assert pairs[0]["distance"].item() == pytest.approx(before, rel=0.15)
        rejected.append([table["pvalue"].item() <= 0.05 for table in pairs])
    as_rows, as_clusters = np.sum(rejected, axis=0)
    assert as_rows >= 6 and as_clusters <= 2


def test_four_copies_multiply_the_likelihood_ratio_by_four():
    groups = cb.simulate.sample([np.eye(4)] * 2, [30, 40])
    copied = cb.Groups.from_arrays({h: np.tile(x, (4, 1)) for h, x in enumerate(groups.data)})
    one, four = (cb.closed_test(g).table.loc["EEE", "lr"] for g in (groups, copied))
    assert four == pytest.approx(4 * one)
    assert stats.chi2.sf(stats.chi2.isf(0.05, 10) / 4, 10) == pytest.approx(0.92, abs=0.005)


def test_without_a_cap_the_last_gap_lies_at_the_centre():
    mass = BIRDS.query("species == 'Gentoo'")["body_mass_g"].dropna()
    ordered = np.sort(np.abs(mass - mass.median()))[::-1]
    assert np.flatnonzero(ordered[:-1] > 2 * ordered[1:]).max() > 0.9 * len(mass)


def test_the_pilot_finds_nothing_and_allows_much():
    few = BIRDS.groupby(["species", "sex"]).sample(5, random_state=0)
    pilot = answer(few, log=True, covariates=["sex"])
    bounds = pilot.differences.table.loc[("Adelie", "Gentoo"), ["volume_low", "volume_high"]]
    assert pilot.advised.selected == "EEE" and bounds.round(1).tolist() == [0.7, 7.5]


def test_the_islands_differ_through_their_species():
    islands = answer(BIRDS, "island", log=True, covariates=["species", *REMOVED])
    assert islands.advised.selected == "VEE"
    assert islands.differences.volumes["volume"].idxmin() == "Biscoe"
    adelies = answer(BIRDS.query("species == 'Adelie'"), "island", **MENDED)
    assert adelies.advised.table.loc["EEE", "pvalue"] > 0.05
