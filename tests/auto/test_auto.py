import json

import numpy as np
import pytest
from scenes import cells, clouds, marked, pan, rmse, scattered, spectra
from solvers.low_rank_data import error, tubal, tucker

import tensorfill

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::tensorfill.FillWarning")
STACK = cells((20, 36, 36))


def fill(truth, missing, **options):
    return tensorfill.complete(np.where(missing, np.nan, truth), **options)


def gain(result, truth, over="smooth"):
    """The error of another method, as a multiple of this result's."""
    other = fill(truth, result.missing, method=over)
    return rmse(other.data, truth, result.missing) / rmse(result.data, truth, result.missing)


def miss(result, truth):
    """How many dB the expected error is off."""
    return abs(
        20 * np.log10(result.report.expected_rmse / rmse(result.data, truth, result.missing))
    )


@pytest.mark.parametrize(
    ("truth", "share"),
    [
        (tucker((24, 30, 18), 2), 0.7),
        (tubal((24, 24, 12), 2), 0.4),
        (tucker((20,) * 3, 2, 0, complex), 0.5),
    ],
)
def test_exactly_low_rank_data_are_recovered_exactly(truth, share):
    assert error(fill(truth, scattered(truth.shape, share)).data, truth) < 1e-6


def test_noise_is_not_fitted_and_counts_in_the_expected_error():
    clean = tucker((24, 30, 18), 2)
    clean /= clean.std()
    noisy = clean + np.random.default_rng(2).normal(0, 0.3, clean.shape)
    result = fill(noisy, scattered(clean.shape, 0.3))
    assert rmse(result.data, clean, result.missing) < 0.1
    assert miss(result, noisy) < 1


def test_pure_noise_is_said_to_support_no_fill():
    noise = np.random.default_rng(0).standard_normal((10, 24, 24))
    with pytest.warns(tensorfill.FillWarning, match="do not support a fill"):
        result = fill(noise, scattered(noise.shape, 0.1))
    assert rmse(result.data, noise, result.missing) < 1.1


@pytest.mark.parametrize(
    "missing",
    [
        marked(STACK.shape, 5, 12),
        marked(STACK.shape, np.s_[8:11]),
        marked(STACK.shape, 0),
        marked(STACK.shape, -1),
        marked(STACK.shape, np.s_[5:8, 8:26, 10:26]),
        marked(STACK.shape, np.s_[4:9, :6, :8], np.s_[:, -1]),
        np.broadcast_to(scattered(STACK.shape[1:], 0.05), STACK.shape),
        np.broadcast_to(scattered((20, 1, 36), 0.12), STACK.shape),
        scattered(STACK.shape, 0.95),
    ],
    ids=["slices", "run", "first", "last", "hole", "border", "dead", "stripes", "sparse"],
)
def test_gaps_of_every_shape(missing):
    truth = STACK + np.random.default_rng(0).normal(0, 0.01, STACK.shape)
    result = fill(truth, missing)
    assert gain(result, truth) > 1.05
    assert miss(result, truth) < 6  # a factor of two: so small a stack has room for few copies


def test_a_single_picture():
    truth = cells((96, 96))
    result = fill(truth, scattered(truth.shape, 0.3) | marked(truth.shape, np.s_[:, 40:42]))
    assert gain(result, truth) > 1.5


@pytest.mark.slow
def test_five_axes():
    truth = np.stack([cells((3, 6, 24, 24), seed) for seed in (0, 1)], 1)
    result = fill(truth, marked(truth.shape, np.s_[1, :, 3], np.s_[:, 0, :, 7]), axes="TCZYX")
    assert gain(result, truth) > 1.2


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_the_spectral_axis_is_found_wherever_it_is(order):
    truth = spectra() + np.random.default_rng(0).normal(0, 0.02, (32, 32, 24))
    missing = np.broadcast_to(scattered((1, 32, 24), 0.15), truth.shape)
    result = fill(truth.transpose(order), missing.transpose(order))
    assert rmse(result.data, truth.transpose(order), result.missing) < 0.03


def test_a_lost_frame_is_filled_along_the_motion():
    truth = pan(speed=3)
    result = fill(truth, marked(truth.shape, 4, 8), axes="TYX")
    assert gain(result, truth) > 20


def test_a_dim_channel_is_filled_as_well_as_a_bright_one():
    truth = np.stack([cells((64, 64), seed) for seed in (0, 1, 2)])
    truth += np.random.default_rng(0).normal(0, 0.01, truth.shape)
    missing, brightness = scattered(truth.shape, 0.2), np.array([1e4, 1, 30])[:, None, None]
    even, uneven = fill(truth, missing).data, fill(truth * brightness, missing).data / brightness
    for channel in range(3):
        against = truth[channel], missing[channel]
        assert rmse(uneven[channel], *against) < 1.5 * rmse(even[channel], *against)


@pytest.mark.parametrize("options", [{}, {"method": "smooth"}, {"tile": (8, 16, 32)}])
def test_counts_get_no_negative_value(options):
    counts = np.random.default_rng(0).poisson(40 * np.maximum(clouds((8, 32, 32)), 0) ** 2)
    assert fill(counts.astype(float), scattered(counts.shape, 0.3), **options).data.min() == 0


def test_a_wide_gap_is_reported_if_its_fill_is_no_better_than_a_guess():
    truth, missing = cells((80, 80)), marked((80, 80), np.s_[20:64, 18:62])
    with pytest.warns(tensorfill.FillWarning) as caught:
        result = fill(truth, missing)
    assert any("from any measured value" in str(warning.message) for warning in caught)
    assert np.abs(result.data - 0.5).max() < 1
    assert not fill(np.indices((80, 80)).sum(axis=0) / 9, missing).report.warnings


def test_only_the_surroundings_of_a_blemish_are_read():
    stack = np.tile(STACK.astype(np.float32), (3, 6, 6))
    missing = marked(stack.shape, np.s_[10:12, 20:26, 20:26])
    changed = stack.copy()
    changed[:, 150:] = 9
    first, second = (fill(data, missing, method="patch").data[missing] for data in (stack, changed))
    np.testing.assert_array_equal(first, second)


class TestPlans:
    truth, missing = STACK[:8, None], scattered((8, 1, 36, 36), 0.1)

    def test_a_plan_repeats_the_run_without_choosing(self):
        first, stages = fill(self.truth, self.missing), set()
        plan = json.dumps(first.report.plan)
        again = fill(self.truth, self.missing, plan=plan, progress=lambda p: stages.add(p.stage))
        np.testing.assert_array_equal(again.data, first.data)
        assert stages == {"filling"}
        assert again.report.expected_rmse == pytest.approx(first.report.expected_rmse)
        assert sum(step["weight"] for step in first.report.plan["steps"]) == pytest.approx(1)

    def test_a_plan_of_version_one_is_the_weighted_mean_of_its_steps(self):
        steps = [
            {"method": "smooth", "options": {"order": 1.0}, "weight": 0.25},
            {"method": "logtc", "options": {"decay": 0.9}, "weight": 0.75},
        ]
        plan = {"version": 1, "steps": steps, "balanced": [], "relative_error": 0.1}
        parts = (
            s["weight"]
            * fill(self.truth + 1, self.missing, method=s["method"], **s["options"]).data
            for s in steps
        )
        result = fill(self.truth + 1, self.missing, plan=plan)
        np.testing.assert_allclose(result.data, sum(parts), atol=1e-5)
        assert result.report.expected_rmse == pytest.approx(0.1 * self.truth[~self.missing].std())

    @pytest.mark.parametrize(
        ("plan", "words"),
        [
            ("{", "plan of an earlier report"),
            ({"version": 2}, "version is 2"),
            ({"version": 4}, "version is 4"),
            ({"version": 1, "steps": []}, "no step has a weight"),
            ({"version": 1, "steps": [{"method": "auto"}]}, "not a method that it can blend"),
        ],
    )
    def test_a_bad_plan_is_refused(self, plan, words):
        with pytest.raises(ValueError, match=words):
            fill(self.truth, self.missing, plan=plan)


@pytest.mark.parametrize("method", ["smooth", "tnn"])
def test_validate_gives_any_method_an_honest_error(method):
    missing = scattered(STACK.shape, 0.2)
    result = fill(STACK, missing, method=method, validate=True)
    assert miss(result, STACK) < 1.5
    np.testing.assert_array_equal(result.data, fill(STACK, missing, method=method).data)


@pytest.mark.slow
def test_compare_ranks_methods_as_the_truth_would():
    truth = STACK + np.random.default_rng(0).normal(0, 0.03, STACK.shape)
    missing = marked(STACK.shape, 5, 12)
    methods = {"halrtc": {}, "smooth": {"order": 1}, "auto": {}}
    table = tensorfill.compare(truth, missing, methods)
    assert [row.method for row in table] == ["auto", "smooth", "halrtc"]
    assert [bool(row.warnings) for row in table] == [False, False, True]
    for row in table[:2]:
        filled = fill(truth, missing, method=row.method, **methods[row.method]).data
        assert row.rmse == pytest.approx(rmse(filled, truth, missing), rel=0.3)
    assert str(table).splitlines()[1].startswith("auto")
    assert json.loads(json.dumps(table.to_dicts()))[0]["seconds"] > 0
