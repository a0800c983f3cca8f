#include "itkDiffeomorphicOptimizer.h"

#include "brainwarp/metrics/FieldMetric.h"
#include "core/KernelViews.h"
#include "core/Prefetch.h"
#include "core/Sweep.h"
#include "itkDiffeomorphicFieldTransform.h"
#include "optimizers/AdamMoments.h"

namespace itk
{
namespace
{
using namespace brainwarp;

constexpr SizeValueType DefaultIterations = 40;

/** The share of the step length that is gone by the last iteration. Long steps travel, and short ones settle. */
constexpr double StepLengthDecline = 0.7;

/** Turns the derivative by the field, times `forceScale`, into a step to be composed with the field. */
void TurnIntoComposedStep(const Diffeomorphism & map, double forceScale, AdamMoments & moments, Field & force)
{
  const Field & field = map.GetField();
  map.GetMovableNodes().ForEachRow([&](const Row & row) {
    PrefetchNeighbours(row, field);
    // A composed step v moves u by (I + grad u) v.
    kernels::PullThroughJacobian(RowOf(field, row.offset, row.n), static_cast<float>(forceScale),
                                 force.At(row.offset).data());
    moments.TurnIntoStep(row, force);
  });
}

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

/** The cost is a mean over the samples. Times this, its derivative by a node of the grid is that of a density. */
double DensityScale(const Comparison & comparison, const Grid & grid)
{
  const double sampledVolume = comparison.GetValidSamples() * comparison.GetGrid().VoxelVolume();
  return sampledVolume / grid.VoxelVolume();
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

    moments.BeginStep(StepLengthAt(m_CurrentIteration, m_NumberOfIterations, m_StepLength), m_GradientFloor);
    TurnIntoComposedStep(map, DensityScale(comparison, grid), moments, force);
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
