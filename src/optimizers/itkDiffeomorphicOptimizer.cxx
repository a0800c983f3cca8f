#include "itkDiffeomorphicOptimizer.h"

#include "brainwarp/metrics/FieldMetric.h"
#include "core/KernelViews.h"
#include "core/Prefetch.h"
#include "core/Sweep.h"
#include "itkDiffeomorphicFieldTransform.h"
#include <vnl/vnl_det.h>

namespace itk
{
namespace
{
using namespace brainwarp;

constexpr SizeValueType DefaultIterations = 40;

// Adam's memories, of about 5 and 20 steps. They are shorter than is usual, as a whole run has only tens of steps.
constexpr float FirstMomentDecay = 0.8F;
constexpr float SecondMomentDecay = 0.95F;

/** The share of the step length that is gone by the last iteration. Long steps travel, and short ones settle. */
constexpr double StepLengthDecline = 0.7;

/** Adam's running moments at each node. */
class AdamMoments
{
public:
  explicit AdamMoments(const Grid & grid)
    : m_First(grid)
    , m_Second(grid.size)
  {}

  /** Turns the derivative by the field, times `forceScale`, into a step of about `length` cells to be composed with
   * the field. The step is shorter where the gradient is under `gradientFloor`. */
  void TurnIntoStep(const Diffeomorphism & map, double forceScale, double length, double gradientFloor, Field & force)
  {
    ++m_Steps;
    const double firstBias = 1 - std::pow(FirstMomentDecay, m_Steps);
    const double secondBias = 1 - std::pow(SecondMomentDecay, m_Steps);
    kernels::AdamStep adam{};
    adam.firstDecay = FirstMomentDecay;
    adam.secondDecay = SecondMomentDecay;
    adam.firstGain = static_cast<float>(length / firstBias);
    adam.secondGain = static_cast<float>(1 / secondBias);
    adam.epsilon = static_cast<float>(gradientFloor);

    const Field & field = map.GetField();
    map.GetMovableNodes().ForEachRow([&](const Row & row) {
      PrefetchNeighbours(row, field);
      PrefetchAhead(row, force, m_First, m_Second);
      const auto forceRows = force.At(row.offset);
      // A composed step v moves u by (I + grad u) v.
      kernels::PullThroughJacobian(RowOf(field, row.offset, row.n), static_cast<float>(forceScale), forceRows.data());
      kernels::Adam(adam, forceRows.data(), m_First.At(row.offset).data(), m_Second.At(row.offset), row.n);
    });
  }

private:
  Field m_First;
  ScalarVolume m_Second;
  int m_Steps = 0;
};

/** Smoothing comes last: Adam's division would put back noise at the scale of a cell, which no later step removes. */
void ComposeSmoothed(const Field & step, const Taps & smoothing, Diffeomorphism & map)
{
  const auto smoothAlongZ = [&](const Stack & stack, float * const * rows) { SumStack(step, stack, rows); };
  const auto propose = [&](const Row & row, float * const * smoothed) {
    map.Propose(row, smoothed);
    return 0.0;
  };
  Sweep(map.GetMovableNodes(), smoothing, /*channels=*/3, smoothAlongZ, propose);
  map.Commit();
}

/** The nodes of a field to which the comparison gives a force. */
Domain SampledNodes(const Grid & grid, const Comparison & comparison)
{
  return grid.Matches(comparison.GetGrid()) ? comparison.GetDomain() : Domain::Whole(grid.size);
}

Domain NodesWithinReach(const Grid & grid, const Domain & sampled, int reach)
{
  const int longestSide = *std::max_element(grid.size.begin(), grid.size.end());
  return reach < longestSide ? sampled.Dilated(reach, reach) : Domain::Whole(grid.size);
}

double VoxelVolume(const Grid & grid) { return std::abs(vnl_det(grid.toPhysical.matrix)); }

/** The cost is a mean over the samples. Times this, its derivative by a node of the grid is that of a density. */
double DensityScale(const Comparison & comparison, const Grid & grid)
{
  const double sampledVolume = comparison.GetValidSamples() * VoxelVolume(comparison.GetGrid());
  return sampledVolume / VoxelVolume(grid);
}

double StepLengthAt(SizeValueType iteration, SizeValueType iterations, double firstLength)
{
  const SizeValueType lastIteration = std::max<SizeValueType>(iterations - 1, 1);
  const double progress = static_cast<double>(iteration) / static_cast<double>(lastIteration);
  return firstLength * (1 - StepLengthDecline * progress);
}
} // namespace

DiffeomorphicOptimizer::DiffeomorphicOptimizer()
{
  m_NumberOfIterations = DefaultIterations;
  m_NumberOfWorkUnits = ThreadLimit::Current();
}

void DiffeomorphicOptimizer::StartOptimization(bool doOnlyInitialization)
{
  const auto * metric = dynamic_cast<const FieldMetric *>(m_Metric.GetPointer());
  if (metric == nullptr)
  {
    itkExceptionMacro(
      "The metric must be a ForceFieldMetric. With a stock metric, use a stock gradient descent optimizer.");
  }
  const Model::Pointer model = metric->GetMovingModel()->Split().inner;
  auto * transform = const_cast<TransformBaseTemplate<double> *>(&model->GetTransform());
  auto * planar = dynamic_cast<DiffeomorphicFieldTransform<double, 2> *>(transform);
  auto * solid = dynamic_cast<DiffeomorphicFieldTransform<double, 3> *>(transform);
  if (planar == nullptr && solid == nullptr)
  {
    itkExceptionMacro("The transform must be a DiffeomorphicFieldTransform, but is a " << transform->GetNameOfClass()
                                                                                       << '.');
  }
  if (doOnlyInitialization)
  {
    return;
  }

  const ThreadLimit threads(m_NumberOfWorkUnits);
  if (planar != nullptr)
  {
    this->Run(*planar);
  }
  else
  {
    this->Run(*solid);
  }
}

template <typename TTransform>
void DiffeomorphicOptimizer::Run(TTransform & transform)
{
  const MetricTypePointer keptAlive = m_Metric; // even if an observer sets another
  const auto & metric = dynamic_cast<const FieldMetric &>(*keptAlive);
  const Model::Pointer outer = metric.GetMovingModel()->Split().outer;
  const Grid grid = transform.Vectors().grid;
  const Domain sampled = SampledNodes(grid, metric.GetComparison());

  Diffeomorphism map(transform.Vectors().Read(), NodesWithinReach(grid, sampled, static_cast<int>(m_Reach)));
  const Domain & movable = map.GetMovableNodes();
  const Domain pushed = movable.Dilated(1, 1); // by the regularizers, from the cells about the movable nodes
  const Taps smoothing = GaussianTaps(m_SmoothingSigma, grid.dimension);
  Field force(grid);
  AdamMoments moments(grid);

  m_Stop = false;
  m_StopCondition = "DiffeomorphicOptimizer: running";
  this->InvokeEvent(StartEvent());
  for (m_CurrentIteration = 0; m_CurrentIteration < m_NumberOfIterations && !m_Stop; ++m_CurrentIteration)
  {
    Comparison & comparison = metric.GetComparison();
    // The comparison overwrites the force where it has samples, and the regularizers add to it.
    ClearOutside(sampled, movable, force);
    m_CurrentMetricValue = comparison.Evaluate(outer.get(), map.GetField(), &force);
    m_CurrentMetricValue += metric.GetPenalties().OfField(map.GetField(), map.GetMovableCells(), force);
    if (!std::isfinite(m_CurrentMetricValue))
    {
      itkExceptionMacro("The metric's value is not finite. Check the transforms and the weights.");
    }

    const double length = StepLengthAt(m_CurrentIteration, m_NumberOfIterations, m_StepLength);
    moments.TurnIntoStep(map, DensityScale(comparison, grid), length, m_GradientFloor, force);
    ClearOutside(movable, pushed, force);
    ComposeSmoothed(force, smoothing, map);

    this->InvokeEvent(ProgressEvent());
    if (this->HasObserver(IterationEvent()))
    {
      transform.Store(map);
      this->InvokeEvent(IterationEvent());
    }
  }
  transform.Store(map);
  m_StopCondition =
    m_Stop ? "DiffeomorphicOptimizer: stopped by an observer" : "DiffeomorphicOptimizer: all iterations done";
  this->InvokeEvent(EndEvent());
}

void DiffeomorphicOptimizer::PrintSelf(std::ostream & os, Indent indent) const
{
  Superclass::PrintSelf(os, indent);
  os << indent << "StepLength: " << m_StepLength << '\n';
  os << indent << "SmoothingSigma: " << m_SmoothingSigma << '\n';
  os << indent << "GradientFloor: " << m_GradientFloor << '\n';
  os << indent << "Reach: " << m_Reach << '\n';
}
} // namespace itk
