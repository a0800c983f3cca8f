#include "brainwarp/filters/SymmetricRegistration.h"

#include "brainwarp/metrics/HalfwayComparison.h"
#include "brainwarp/transforms/Diffeomorphism.h"
#include "brainwarp/transforms/FieldSampler.h"
#include "core/Sweep.h"
#include "filters/HalfwayGrid.h"
#include "filters/HalfwayStiffness.h"
#include "optimizers/AdamMoments.h"
#include "regularizers/HyperelasticEnergy.h"

namespace itk::brainwarp
{
namespace
{
using Stage = SymmetricRegistrationStage;

/** Samples reach this far beyond what the images show, so that their outlines act. */
constexpr int SampleRim = 2;

/** Of a field on the samples' own grid, only the nodes within this many cells of a sample move. */
constexpr int NodeReach = 3;

/** Each image moves by u, so the two move against each other by twice that. */
constexpr double Halves = 2;

HalfwayComparison ComparisonFor(const SymmetricProblem & problem, const Stage & stage, const Grid & samples)
{
  const double spacing = problem.spacing * (1U << stage.SampleHalvings);
  const double zoom = std::pow(std::abs(vnl_det(problem.affine.matrix)), 1.0 / samples.dimension);
  std::vector<HalfwayChannel> channels;
  for (std::size_t c = 0; c < problem.channelWeights.size(); ++c)
  {
    const auto [correlation, difference] = problem.channelWeights[c];
    channels.push_back(
      { PyramidLevel(problem.fixed.channels[c], problem.fixed.weight.values, spacing, stage.ImageSigma),
        PyramidLevel(problem.moving.channels[c], problem.moving.weight.values, zoom * spacing, zoom * stage.ImageSigma),
        correlation, difference * stage.DifferenceWeight });
  }
  return { samples, problem.affine, std::move(channels), static_cast<int>(stage.WindowRadius), stage.VarianceFloor };
}

bool CompareAlike(const Stage & one, const Stage & other)
{
  return one.SampleHalvings == other.SampleHalvings && one.ImageSigma == other.ImageSigma &&
         one.WindowRadius == other.WindowRadius && one.VarianceFloor == other.VarianceFloor &&
         one.DifferenceWeight == other.DifferenceWeight && one.LeastWeight == other.LeastWeight;
}

/** The comparison of the images, as a function of a field whose nodes may be fewer than its samples. */
class Mismatch
{
public:
  Mismatch(HalfwayComparison & comparison, const Field & half)
    : m_Comparison(comparison)
    , m_Half(half)
  {
    if (!half.grid.Matches(comparison.GetGrid()))
    {
      m_Sampler.emplace(half.grid, comparison.GetGrid());
      m_Displacement = Field(comparison.GetGrid());
      m_Force = Field(comparison.GetGrid());
    }
  }

  double SamplesPerCell() const { return m_Half.grid.VoxelVolume() / m_Comparison.GetGrid().VoxelVolume(); }

  /** The volume that is sampled, in cells. */
  double SampledCells() const { return static_cast<double>(m_Comparison.GetDomain().Count()) / this->SamplesPerCell(); }

  void SelectSamples(double leastWeight)
  {
    m_Comparison.SelectSamples(&this->AtSamples(), m_Half.grid.toPhysical.matrix, SampleRim, leastWeight);
  }

  Domain MovableNodes() const
  {
    const Domain reached =
      m_Sampler ? Domain::Whole(m_Half.grid.size) : m_Comparison.GetDomain().Dilated(NodeReach, NodeReach);
    return reached.Trimmed(1, 1, m_Half.grid.dimension);
  }

  /** Returns the mean cost. Within `nodes`, `force` becomes the derivative of its integral over the cells. */
  double Evaluate(const Domain & nodes, Field & force)
  {
    Field & forceAtSamples = m_Sampler ? m_Force : force;
    ClearOutside({}, m_Sampler ? m_Comparison.GetDomain() : nodes, forceAtSamples);
    const double cost = m_Comparison.Evaluate(this->AtSamples(), m_Half.grid.toPhysical.matrix,
                                              1 / this->SamplesPerCell(), forceAtSamples);
    if (m_Sampler)
    {
      m_Sampler->ToNodes(m_Force, force);
    }
    return cost;
  }

  AgreementSums Agreement()
  {
    const Size3 & size = m_Comparison.GetGrid().size;
    AgreementSums sums{ ScalarVolume(size), ScalarVolume(size) };
    m_Comparison.MapAgreement(this->AtSamples(), m_Half.grid.toPhysical.matrix, sums.found, sums.possible);
    if (m_Sampler)
    {
      return { m_Sampler->ToNodes(sums.found), m_Sampler->ToNodes(sums.possible) };
    }
    return sums;
  }

private:
  const Field & AtSamples()
  {
    if (!m_Sampler)
    {
      return m_Half;
    }
    m_Sampler->ToSamples(m_Half, m_Displacement);
    return m_Displacement;
  }

  HalfwayComparison & m_Comparison;
  const Field & m_Half;
  std::optional<FieldSampler> m_Sampler;
  Field m_Displacement;
  Field m_Force;
};

/** Keeps the part of a vector, in units of the grid's cells, that lies along a physical direction. */
Matrix3 ProjectionOnto(const Vector3 & direction, const Grid & grid)
{
  const Vector3 along = (grid.toPhysical.Inverse().matrix * direction).normalize();
  return outer_product(along, along);
}

/** Smoothing comes last: Adam's division would put back noise at the scale of a cell, which no later step removes. */
void AddSmoothed(const Field & step, const Taps & smoothing, const Domain & nodes, Field & half)
{
  const auto smoothAlongZ = [&](const Stack & stack, float * const * rows) { SumStack(step, stack, rows); };
  const auto add = [&](const Row & row, float * const * smoothed) {
    PrefetchAhead(row, half);
    kernels::AddStep(smoothed, half.At(row.offset).data(), row.n);
    return 0.0;
  };
  Sweep(nodes, smoothing, /*channels=*/3, smoothAlongZ, add);
}

double StepLengthAt(unsigned int iteration, const Stage & stage)
{
  const double progress = iteration / std::max(stage.NumberOfIterations - 1.0, 1.0);
  return stage.StepLength + progress * (stage.FinalStepLength - stage.StepLength);
}

/** observe(cost, agreement) is called after each iteration. */
void RunStage(const SymmetricProblem & problem,
              const Stage & stage,
              Mismatch & mismatch,
              Field & half,
              const std::function<void(double, double)> & observe)
{
  const Grid & grid = half.grid;
  const Domain nodes = mismatch.MovableNodes();
  const Domain cells = nodes.Dilated(1, 0);
  const Domain pushed = nodes.Dilated(1, 1); // by the energy, from the cells about the movable nodes

  ScalarVolume stiffness = StatedStiffness(problem, half, cells);
  double agreement = 0;
  {
    const AgreementSums sums = mismatch.Agreement();
    agreement = MeanAgreement(sums);
    if (stage.ExpectedAgreement > 0)
    {
      FollowEvidence(sums, stage, grid, mismatch.SamplesPerCell(), cells, stiffness);
    }
  }

  const double shearModulus = problem.smoothness * stage.ShearModulus;
  const double bulkModulus = problem.smoothness * stage.BulkModulus;
  const Taps smoothing = GaussianTaps(stage.StepSigma, grid.dimension);
  Field force(grid);
  AdamMoments moments(grid);
  for (unsigned int iteration = 0; iteration < stage.NumberOfIterations; ++iteration)
  {
    double cost = mismatch.Evaluate(pushed, force);
    const double energy = HalfwayElasticEnergy(half, cells, shearModulus, bulkModulus, stiffness, force);
    cost += energy / std::max(mismatch.SampledCells(), 1.0);
    if (!std::isfinite(cost))
    {
      itkGenericExceptionMacro("The cost is not finite. Check the images and the weights.");
    }
    if (problem.direction)
    {
      Multiply(ProjectionOnto(*problem.direction, grid), nodes, force);
    }

    moments.BeginStep(StepLengthAt(iteration, stage) / Halves, Halves * stage.GradientFloor);
    nodes.ForEachRow([&](const Row & row) { moments.TurnIntoStep(row, force); });
    ClearOutside(nodes, pushed, force);
    AddSmoothed(force, smoothing, nodes, half);
    observe(cost, agreement);
  }
}
} // namespace

Field FitHalfwayField(const SymmetricProblem & problem, const std::function<void(const SymmetricProgress &)> & observe)
{
  const Grid finest = HalfwayGrid(problem);
  const auto workOfIteration = [&](const Stage & stage) {
    return std::pow(0.5, finest.dimension * stage.SampleHalvings);
  };
  double work = 0;
  for (const Stage & stage : problem.schedule)
  {
    work += stage.NumberOfIterations * workOfIteration(stage);
  }

  Field half(Halved(finest, problem.schedule.front().FieldHalvings));
  std::optional<HalfwayComparison> comparison;
  double done = 0;
  for (unsigned int index = 0; index < problem.schedule.size(); ++index)
  {
    const Stage & stage = problem.schedule[index];
    const Stage & previous = problem.schedule[index == 0 ? 0 : index - 1];
    if (stage.FieldHalvings < previous.FieldHalvings)
    {
      half = Subdivide(half, 1 << (previous.FieldHalvings - stage.FieldHalvings));
    }
    const bool isNewLevel = index == 0 || !CompareAlike(stage, previous);
    if (isNewLevel)
    {
      comparison.reset(); // its memory serves the next
      comparison = ComparisonFor(problem, stage, Halved(finest, stage.SampleHalvings));
    }
    Mismatch mismatch(*comparison, half);
    if (isNewLevel)
    {
      mismatch.SelectSamples(stage.LeastWeight);
    }
    RunStage(problem, stage, mismatch, half, [&](double cost, double agreement) {
      done += workOfIteration(stage) / work;
      observe({ index, cost, agreement, done });
    });
  }
  return half;
}
} // namespace itk::brainwarp
