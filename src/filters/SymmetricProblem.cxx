#include "brainwarp/filters/SymmetricRegistration.h"

#include <itkMacro.h>

namespace itk::brainwarp
{
namespace
{
constexpr double DefaultMarginSpacings = 6;
constexpr unsigned int MostHalvings = 10;
constexpr unsigned int LargestWindowRadius = 32;
constexpr double LargestStepSigma = 32;

bool AllBetween(const ScalarVolume & volume, float low, float high)
{
  const auto countOutside = [&](const Row & row) {
    const float * values = volume.At(row.offset);
    const auto isOutside = [&](float value) { return !(value >= low && value <= high); };
    return static_cast<double>(std::count_if(values, values + row.n, isOutside));
  };
  return Domain::Whole(volume.GetLayout().size).Sum(countOutside) == 0;
}

void CheckSide(const SymmetricProblem::Side & side, const char * name)
{
  const auto isOnGrid = [&](const GridImage & image) { return !image || image.grid.Matches(side.GetGrid()); };
  if (!std::all_of(side.channels.begin(), side.channels.end(), isOnGrid) || !isOnGrid(side.weight) ||
      !isOnGrid(side.smoothness))
  {
    itkGenericExceptionMacro("The " << name << " channels, weight and smoothness must have one grid. Resample them.");
  }
  if (side.weight && !AllBetween(side.weight.values, 0, 1.001F))
  {
    itkGenericExceptionMacro("The " << name << " weight must lie between 0 and 1.");
  }
  if (side.smoothness && !AllBetween(side.smoothness.values, 0, std::numeric_limits<float>::max()))
  {
    itkGenericExceptionMacro("The " << name << " smoothness must be finite, and not negative.");
  }
}

void CheckStage(const SymmetricRegistrationStage & stage, unsigned int previousFieldHalvings, std::size_t index)
{
  const auto require = [&](bool holds, const char * rule) {
    if (!holds)
    {
      itkGenericExceptionMacro("In stage " << index << " of the schedule, " << rule << '.');
    }
  };
  const auto isSize = [](double value) { return std::isfinite(value) && value >= 0; };
  require(stage.SampleHalvings <= stage.FieldHalvings, "FieldHalvings must be at least SampleHalvings");
  require(stage.FieldHalvings <= previousFieldHalvings, "FieldHalvings must be at most 10, and must not rise");
  require(stage.WindowRadius >= 1 && stage.WindowRadius <= LargestWindowRadius, "WindowRadius must be from 1 to 32");
  require(stage.StepSigma >= 0 && stage.StepSigma <= LargestStepSigma, "StepSigma must be from 0 to 32");
  require(stage.VarianceFloor >= 1e-8 && stage.VarianceFloor <= 1, "VarianceFloor must be from 1e-8 to 1");
  require(stage.ExpectedAgreement >= 0 && stage.ExpectedAgreement < 1, "ExpectedAgreement must be from 0 to under 1");
  require(std::isfinite(stage.GradientFloor) && stage.GradientFloor >= 1e-12, "GradientFloor must be at least 1e-12");
  for (const double value : { stage.ImageSigma, stage.AgreementSigma, stage.DifferenceWeight, stage.LeastWeight,
                              stage.ShearModulus, stage.BulkModulus, stage.StepLength, stage.FinalStepLength })
  {
    require(isSize(value), "the sigmas, weights, moduli and step lengths must be finite, and not negative");
  }
}

/** Three levels, on each of which the field is first coarse, as long moves are found sooner so. */
std::vector<SymmetricRegistrationStage> DefaultSchedule()
{
  constexpr unsigned int Iterations[] = { 12, 18, 30 }; // by the samples' halvings
  std::vector<SymmetricRegistrationStage> schedule;
  for (const unsigned int sampleHalvings : { 2, 1, 0 })
  {
    for (const unsigned int fieldHalvings : { sampleHalvings + 1, sampleHalvings })
    {
      SymmetricRegistrationStage stage;
      stage.SampleHalvings = sampleHalvings;
      stage.FieldHalvings = fieldHalvings;
      stage.NumberOfIterations = Iterations[sampleHalvings];
      stage.ShearModulus *= 1U << sampleHalvings;
      schedule.push_back(stage);
    }
  }
  return schedule;
}
} // namespace

void CheckAndComplete(SymmetricProblem & problem)
{
  if (problem.channelWeights.empty())
  {
    itkGenericExceptionMacro("There are no images. Call AddChannel first.");
  }
  CheckSide(problem.fixed, "fixed");
  CheckSide(problem.moving, "moving");
  const AffineMap & affine = problem.affine;
  if (!affine.matrix.is_finite() || !affine.offset.is_finite() || vnl_det(affine.matrix) == 0)
  {
    itkGenericExceptionMacro("The affine transform must be finite, and have an inverse.");
  }
  if (problem.direction && !problem.direction->is_finite())
  {
    itkGenericExceptionMacro("The direction must be finite.");
  }

  if (problem.spacing == 0)
  {
    problem.spacing = problem.fixed.GetGrid().MeanSpacing();
  }
  if (problem.margin == 0)
  {
    problem.margin = DefaultMarginSpacings * problem.spacing;
  }
  if (problem.schedule.empty())
  {
    problem.schedule = DefaultSchedule();
  }
  for (std::size_t index = 0; index < problem.schedule.size(); ++index)
  {
    CheckStage(problem.schedule[index], index == 0 ? MostHalvings : problem.schedule[index - 1].FieldHalvings, index);
  }
}
} // namespace itk::brainwarp
