"""SymmetricRegistrationFilter, on made-up images. SimpleITK and NumPy read its fields."""

import itertools

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from brainwarp import itk
from phantoms import centre, grid_about, pulled, through, with_values

SIZES = {2: 64, 3: 36}  # by dimension
Stage = itk.SymmetricRegistrationStage


def filter_of(fixed, moving, stages=(), affine=None, **settings):
    n = fixed.GetDimension()
    settings = {name: itk.from_sitk(v) if isinstance(v, sitk.Image) else v for name, v in settings.items()}
    if affine is not None:
        settings["AffineTransform"] = itk.AffineTransform[itk.D, n].New()
        settings["AffineTransform"].SetMatrix(itk.matrix_from_array(np.reshape(affine.GetMatrix(), (n, n))))
        settings["AffineTransform"].SetOffset(affine.TransformPoint([0.0] * n))
    registration = itk.SymmetricRegistrationFilter[itk.Image[itk.F, n], itk.Image[itk.Vector[itk.D, n], n]].New(
        **settings
    )
    registration.AddChannel(itk.from_sitk(fixed), itk.from_sitk(moving))
    for stage in stages:
        registration.AddStage(stage)
    return registration


def fields_of(registration):
    return [itk.array_from_image(field) for field in (registration.GetForwardField(), registration.GetInverseField())]


def forward_of(registration):
    return sitk.DisplacementFieldTransform(itk.to_sitk(registration.GetForwardField()))


def inverse_of(registration):
    return sitk.DisplacementFieldTransform(itk.to_sitk(registration.GetInverseField()))


def least_determinant(field):
    """Of the multilinear map, at the corners of each cell and at points within it."""
    image = itk.to_sitk(field)
    n = image.GetDimension()
    to_cells = np.linalg.inv(np.reshape(image.GetDirection(), (n, n)) * image.GetSpacing())
    cells = (sitk.GetArrayFromImage(image) @ to_cells.T)[..., ::-1]  # components in the order of the array's axes

    def slope(along, place):
        values = cells
        for axis, share in enumerate(place):
            first, second = np.delete(values, -1, axis), np.delete(values, 0, axis)
            values = second - first if axis == along else first + share * (second - first)
        return values

    places = itertools.product((0, 0.5, 1), repeat=n)
    return min(np.linalg.det(np.eye(n) + np.stack([slope(a, p) for a in range(n)], axis=-1)).min() for p in places)


class Ball:
    """A textured ball, `moving`, and the same through a known warp, `fixed`. Voxels are 1 mm."""

    def __init__(self, n):
        self.n, size = n, SIZES[n]
        self.offsets = np.moveaxis(np.indices((size,) * n)[::-1], 0, -1) - (size - 1) / 2
        self.radii = np.linalg.norm(self.offsets, axis=-1) / size
        self.core = self.radii < 0.2
        self.points = np.argwhere(self.core)[::5, ::-1].astype(float)
        self.moving = self.textured(seed=0)
        self.truth = self.warp(np.array([2.0, -1.0, 1.0])[:n])
        self.fixed = pulled(self.moving, self.truth)

    def image(self, values):
        return sitk.GetImageFromArray(values.astype(np.float32))

    def textured(self, seed):
        noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=self.radii.shape), 1.5)
        return self.image((0.6 + 0.15 * noise / noise.std()) * ndimage.gaussian_filter(1.0 * (self.radii < 0.42), 0.7))

    def warp(self, vectors):
        """These vectors in the core, fading to nothing at the ball's surface."""
        field = np.exp(-((self.radii / 0.28) ** 4))[..., None] * vectors
        return sitk.DisplacementFieldTransform(sitk.GetImageFromArray(field, isVector=True))

    def distance(self, one, other):
        return np.linalg.norm(through(one, self.points) - through(other, self.points), axis=1).mean()

    def error(self, registration):
        return self.distance(forward_of(registration), self.truth)

    def moved(self, registration):
        return self.distance(forward_of(registration), sitk.Transform(self.n, sitk.sitkIdentity))


@pytest.fixture(scope="module", params=[2, 3], ids=["2-D", "3-D"])
def ball(request):
    return Ball(request.param)


@pytest.fixture(scope="module")
def disc():
    return Ball(2)


FOUND_MM = 0.3  # the warp moves the core by about 2 mm


def test_an_image_against_itself_gives_exactly_the_identity(ball):
    registration = filter_of(ball.moving, ball.moving)
    registration.AddChannel(itk.from_sitk(ball.fixed), itk.from_sitk(ball.fixed), 0.3, 0.7)
    for field in fields_of(registration):
        assert not field.any()


def test_a_known_warp_is_found_with_its_inverse(ball):
    registration = filter_of(ball.fixed, ball.moving)
    assert ball.error(registration) < FOUND_MM
    round_trip = through(inverse_of(registration), through(forward_of(registration), ball.points))
    assert np.linalg.norm(round_trip - ball.points, axis=1).max() < 0.1


def test_swapping_the_images_swaps_the_fields(ball):
    there, back = filter_of(ball.fixed, ball.moving), filter_of(ball.moving, ball.fixed)
    assert ball.distance(forward_of(there), inverse_of(back)) < 0.05
    assert ball.distance(inverse_of(there), forward_of(back)) < 0.05


def test_on_noise_with_no_smoothness_neither_field_folds_and_both_end_in_zeros(ball):
    fixed, moving = (ball.image(np.random.default_rng(seed).random((20,) * ball.n)) for seed in (1, 2))
    wild = Stage(NumberOfIterations=30, WindowRadius=1, StepSigma=0, StepLength=2, FinalStepLength=2)
    registration = filter_of(fixed, moving, [wild], Smoothness=0, Margin=1)
    fields = registration.GetForwardField(), registration.GetInverseField()
    bounds = registration.GetForwardJacobianLowerBound(), registration.GetInverseJacobianLowerBound()
    for field, bound in zip(fields, bounds, strict=True):
        assert 0 < bound <= least_determinant(field) + 1e-4 < 0.2  # the last shows that the case is a hard one
        for axis in range(ball.n):
            assert not itk.array_from_image(field).take([0, -1], axis).any()


@pytest.mark.parametrize("side", ["Fixed", "Moving"])
def test_a_weight_of_zero_hides_a_region(ball, side):
    """The core is displaced, as a lesion might be, and the rest is not."""
    displaced = np.roll(sitk.GetArrayFromImage(ball.moving), 2, axis=0)
    spoiled = ball.image(np.where(ball.core, displaced, sitk.GetArrayFromImage(ball.moving)))
    images = (spoiled, ball.moving) if side == "Fixed" else (ball.moving, spoiled)
    assert ball.moved(filter_of(*images)) > 1
    assert ball.moved(filter_of(*images, **{f"{side}WeightImage": ball.image(~ball.core)})) < 0.15


@pytest.mark.parametrize("side", ["Fixed", "Moving"])
def test_a_smoothness_image_keeps_a_regions_volume(ball, side):
    shrunken = pulled(ball.moving, ball.warp(0.15 * ball.offsets))

    def zoom(**settings):
        mapped = through(forward_of(filter_of(shrunken, ball.moving, **settings)), ball.points)
        return np.sqrt(mapped.var(axis=0).sum() / ball.points.var(axis=0).sum())

    assert zoom() > 1.09
    assert zoom(**{f"{side}SmoothnessImage": ball.image(np.where(ball.radii < 0.25, 1000, 1))}) < 1.02


def test_an_expected_agreement_stiffens_the_warp_only_between_images_that_disagree(ball):
    def moved(fixed, expected):
        stage = Stage(NumberOfIterations=30, ExpectedAgreement=expected, AgreementSigma=4)
        return ball.moved(filter_of(fixed, ball.moving, [stage]))

    stranger, near = ball.textured(seed=1), pulled(ball.moving, ball.warp(np.full(ball.n, 0.3)))
    assert moved(stranger, expected=0.9) < 0.7 * moved(stranger, expected=0)
    assert moved(near, expected=0.9) == pytest.approx(moved(near, expected=0), rel=0.05)


def turned(image, degrees, spacing):
    """The same content on a grid that is turned about the last axis."""
    n, angle = image.GetDimension(), np.radians(degrees)
    direction = np.eye(n)
    direction[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    grid = grid_about(centre(image), np.array(image.GetSize()), np.array(spacing[:n]), direction)
    return pulled(image, sitk.Transform(n, sitk.sitkIdentity), grid)


def test_a_direction_confines_the_movement_on_an_oblique_grid(ball):
    along = np.array([2.0, -1.0, 1.0])[: ball.n]  # that of the true warp
    registration = filter_of(turned(ball.fixed, 25, (0.8, 1.2, 1)), ball.moving, Direction=along.tolist())
    assert ball.error(registration) < FOUND_MM
    for field in fields_of(registration):
        across = field - (field @ along)[..., None] * along / (along @ along)
        assert np.abs(across).max() < 1e-3


@pytest.mark.parametrize("weights", [(1, 0), (0, 1)], ids=["correlation", "difference"])
def test_a_second_channel_finds_what_the_first_does_not_show(ball, weights):
    flat = ball.image(ndimage.gaussian_filter(1.0 * (ball.radii < 0.42), 0.7))
    registration = filter_of(flat, flat)
    assert ball.error(registration) > 1.5
    registration.AddChannel(itk.from_sitk(ball.fixed), itk.from_sitk(ball.moving), *weights)
    assert ball.error(registration) < 2 * FOUND_MM


def test_voxels_that_are_not_finite_are_left_out(ball):
    def with_gaps(image, value, seed):
        gaps = np.random.default_rng(seed).random(ball.radii.shape) < 0.01
        return with_values(image, np.where(gaps, np.float32(value), sitk.GetArrayFromImage(image)))

    assert ball.error(filter_of(with_gaps(ball.fixed, np.nan, 1), with_gaps(ball.moving, np.inf, 2))) < 1.5 * FOUND_MM


def test_the_fields_are_identical_for_any_number_of_threads(ball):
    alone, shared = (fields_of(filter_of(ball.fixed, ball.moving, NumberOfWorkUnits=count)) for count in (1, 3))
    for one, other in zip(alone, shared, strict=True):
        np.testing.assert_array_equal(one, other)


def test_the_moving_grid_may_be_turned_by_45_degrees(ball):
    registration = filter_of(ball.fixed, turned(ball.moving, 45, (0.9, 0.9, 0.9)))
    assert ball.error(registration) < FOUND_MM
    back = through(inverse_of(registration), through(ball.truth, ball.points))
    assert np.linalg.norm(back - ball.points, axis=1).mean() < FOUND_MM


def test_the_affine_map_may_mirror_and_zoom(ball):
    matrix, shift = 2 * np.diag([-1.0, 1, 1][: ball.n]), [30.0, -7, 4][: ball.n]
    affine = sitk.AffineTransform(matrix.ravel().tolist(), shift)
    moving = sitk.Image(ball.moving)
    moving.SetDirection((matrix / 2).ravel().tolist())
    moving.SetSpacing([2.0] * ball.n)
    moving.SetOrigin(shift)

    registration = filter_of(ball.fixed, moving, affine=affine)
    assert ball.error(registration) < FOUND_MM
    in_moving = through(affine, through(ball.truth, ball.points))
    back = through(affine.GetInverse(), through(inverse_of(registration), in_moving))
    assert np.linalg.norm(back - ball.points, axis=1).mean() < FOUND_MM


def test_it_runs_again_only_after_a_change_and_leaves_earlier_fields_alone(disc):
    registration, iterations = filter_of(disc.fixed, disc.moving, [Stage(NumberOfIterations=5)]), []
    registration.AddObserver(itk.IterationEvent(), lambda: iterations.append(None))
    first = registration.GetForwardField()
    values = itk.array_from_image(first)
    registration.Update()
    assert len(iterations) == 5

    registration.SetSmoothness(50)
    assert not np.array_equal(fields_of(registration)[0], values)
    np.testing.assert_array_equal(itk.array_from_image(first), values)
    registration.SetSmoothness(1)
    np.testing.assert_array_equal(fields_of(registration)[0], values)


def test_an_observers_exception_reaches_the_caller_and_the_filter_still_works(disc):
    def stop():
        raise KeyError("enough")

    registration = filter_of(disc.fixed, disc.moving)
    registration.AddObserver(itk.IterationEvent(), stop)
    with pytest.raises(KeyError, match="enough"):
        registration.Update()
    registration.RemoveAllObservers()
    assert disc.error(registration) < FOUND_MM


@pytest.mark.parametrize(
    ("stages", "rule"),
    [
        ([{"SampleHalvings": 1}], "at least SampleHalvings"),
        ([{"FieldHalvings": 11}], "at most 10"),
        ([{}, {"FieldHalvings": 1}], "stage 1.*must not rise"),
        ([{"WindowRadius": 0}], "WindowRadius"),
        ([{"StepSigma": 33}], "StepSigma"),
        ([{"VarianceFloor": 0}], "VarianceFloor"),
        ([{"ExpectedAgreement": 1}], "ExpectedAgreement"),
        ([{"GradientFloor": 0}], "GradientFloor"),
        ([{"ShearModulus": -1}], "not negative"),
        ([{"ImageSigma": np.nan}], "finite"),
    ],
)
def test_a_bad_schedule_is_refused(disc, stages, rule):
    with pytest.raises(RuntimeError, match=rule):
        filter_of(disc.fixed, disc.moving, [Stage(**fields) for fields in stages]).Update()


def test_bad_inputs_are_refused(disc):
    ones = disc.image(np.ones_like(disc.radii))
    refusals = [
        ({"FixedWeightImage": ones[1:, :]}, "fixed channels.*one grid"),
        ({"MovingSmoothnessImage": ones[1:, :]}, "moving channels.*one grid"),
        ({"MovingWeightImage": 2 * ones}, "between 0 and 1"),
        ({"FixedSmoothnessImage": -1 * ones}, "not negative"),
        ({"FixedWeightImage": 0 * ones}, "do not overlap"),
        ({"affine": sitk.AffineTransform([1, 0, 0, 1], [500, 0])}, "do not overlap"),
        ({"affine": sitk.AffineTransform([1, 0, 0, 0], [0, 0])}, "have an inverse"),
        ({"Direction": [np.nan, 1]}, "direction must be finite"),
        ({"Spacing": 1e-5}, "too many nodes"),
        ({"Smoothness": -1}, "Smoothness"),
    ]
    for settings, message in refusals:
        with pytest.raises(RuntimeError, match=message):
            filter_of(disc.fixed, disc.moving, **settings).Update()


def test_bad_channels_are_refused(disc):
    image = itk.from_sitk(disc.moving)
    registration = itk.SymmetricRegistrationFilter[itk.Image[itk.F, 2], itk.Image[itk.Vector[itk.D, 2], 2]].New()
    with pytest.raises(RuntimeError, match="AddChannel"):
        registration.Update()
    for arguments in ((image, None), (image, image, -1), (image, image, 1, np.nan)):
        with pytest.raises(RuntimeError, match="AddChannel needs"):
            registration.AddChannel(*arguments)
    registration.AddChannel(image, image)
    registration.AddChannel(image, itk.from_sitk(disc.moving[1:, :]))
    with pytest.raises(RuntimeError, match="one grid"):
        registration.Update()
