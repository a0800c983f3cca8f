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

/** Adam's running moments at each node. */
class Moments
{
public:
  explicit Moments(const Grid & grid)
    : m_First(grid)
    , m_Second(grid.size)
  {}

  /** Turns the derivative by the field, times `scale`, into a step of about `length` to be composed with it. */
  void Normalise(const Diffeomorphism & map, double scale, double length, double floor, Field & force)
  {
    constexpr float FirstDecay = 0.8F;
    constexpr float SecondDecay = 0.95F;
    ++m_Steps;
    const kernels::AdamStep adam{ FirstDecay, SecondDecay,
                                  static_cast<float>(length / (1 - std::pow(FirstDecay, m_Steps))),
                                  static_cast<float>(1 / (1 - std::pow(SecondDecay, m_Steps))),
                                  static_cast<float>(floor) };
    map.GetMovableNodes().ForEachRow([&](const Row & row) {
      PrefetchNeighbours(row, map.GetField());
      PrefetchAhead(row, force, m_First, m_Second);
      const auto rows = force.At(row.offset);
      // A composed step v moves u by (I + grad u) v.
      kernels::PullThroughJacobian(RowOf(map.GetField(), row.offset, row.n), static_cast<float>(scale), rows.data());
      kernels::Adam(adam, rows.data(), m_First.At(row.offset).data(), m_Second.At(row.offset), row.n);
    });
  }

private:
  Field m_First;
  ScalarVolume m_Second;
  int m_Steps = 0;
};

/** Smoothing comes last: Adam's division would put back noise at the scale of a cell, which no later step removes. */
void TakeSmoothed(const Field & step, const Taps & smoothing, Diffeomorphism & map)
{
  Sweep(
    map.GetMovableNodes(), smoothing, 3,
    [&](const Stack & stack, float * const * rows) { SumStack(step, stack, rows); },
    [&](const Row & row, float * const * rows) {
      map.Propose(row, rows);
      return 0.0;
    });
  map.Commit();
}

double VoxelVolume(const Grid & grid) { return std::abs(vnl_det(grid.toPhysical.matrix)); }
} // namespace

DiffeomorphicOptimizer::DiffeomorphicOptimizer()
{
  m_NumberOfIterations = 40;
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
  if (!doOnlyInitialization)
  {
    const ThreadLimit threads(m_NumberOfWorkUnits);
    planar != nullptr ? this->Run(*planar) : this->Run(*solid);
  }
}

template <typename TTransform>
void DiffeomorphicOptimizer::Run(TTransform & transform)
{
  const MetricTypePointer keptAlive = m_Metric;
  const auto & metric = dynamic_cast<const FieldMetric &>(*keptAlive);
  const Model::Pointer outer = metric.GetMovingModel()->Split().outer;
  const Grid grid = transform.Vectors().grid;
  const Domain whole = Domain::Whole(grid.size);
  const Domain sampled = grid.Matches(metric.GetComparison().GetGrid()) ? metric.GetComparison().GetDomain() : whole;
  const int reach = static_cast<int>(m_Reach);
  const bool limited = reach < *std::max_element(grid.size.begin(), grid.size.end());

  Diffeomorphism map(transform.Vectors().Read(), limited ? sampled.Dilated(reach, reach) : whole);
  const Domain & nodes = map.GetMovableNodes();
  const Domain touched = nodes.Dilated(1, 1);
  const Taps smoothing = GaussianTaps(m_SmoothingSigma, grid.dimension);
  Field force(grid);
  Moments moments(grid);

  m_Stop = false;
  m_StopCondition = "DiffeomorphicOptimizer: running";
  this->InvokeEvent(StartEvent());
  for (m_CurrentIteration = 0; m_CurrentIteration < m_NumberOfIterations && !m_Stop; ++m_CurrentIteration)
  {
    Comparison & comparison = metric.GetComparison();
    ClearOutside(sampled, nodes, force);
    m_CurrentMetricValue = comparison.Evaluate(outer.get(), map.GetField(), &force);
    m_CurrentMetricValue += metric.GetPenalties().OfField(map.GetField(), map.GetMovableCells(), force);
    if (!std::isfinite(m_CurrentMetricValue))
    {
      itkExceptionMacro("The metric's value is not finite. Check the transforms and the weights.");
    }

    // The cost is a mean over the samples; this scale makes its gradient that of a density.
    const double scale = comparison.GetValidSamples() * VoxelVolume(comparison.GetGrid()) / VoxelVolume(grid);
    const double progress = static_cast<double>(m_CurrentIteration) /
                            static_cast<double>(std::max<SizeValueType>(m_NumberOfIterations - 1, 1));
    moments.Normalise(map, scale, m_StepLength * (1 - 0.7 * progress), m_GradientFloor, force);
    ClearOutside(nodes, touched, force);
    TakeSmoothed(force, smoothing, map);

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
