#include "itkDiffeomorphicOptimizer.h"

#include "KernelViews.h"
#include "Sweep.h"
#include "brainwarp/FieldMetric.h"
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
  explicit Moments(const Grid & grid) : m_First(grid), m_Second(grid.size) {}

  /** Smooths the gradient, and moves the map against it. */
  void Step(const Field & gradient, const Taps & smoothing, double length, double floor, Diffeomorphism & map)
  {
    constexpr float FirstDecay = 0.8F;
    constexpr float SecondDecay = 0.95F;
    ++m_Steps;
    const kernels::AdamStep adam{ FirstDecay, SecondDecay, static_cast<float>(length / (1 - std::pow(FirstDecay, m_Steps))), static_cast<float>(1 / (1 - std::pow(SecondDecay, m_Steps))), static_cast<float>(floor) };
    Sweep(
      map.GetMovableNodes(), smoothing, 3,
      [&](const Stack & stack, float * const * rows) { SumStack(gradient, stack, rows); },
      [&](const Row & row, float * const * rows) {
        kernels::Adam(adam, rows, m_First.At(row.offset).data(), m_Second.At(row.offset), rows, row.n);
        map.Propose(row, rows);
        return 0.0;
      });
    map.Commit();
  }

private:
  Field m_First;
  Plane m_Second;
  int m_Steps = 0;
};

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
    itkExceptionMacro("The metric must be a ForceFieldMetric. With a stock metric, use a stock gradient descent optimizer.");
  }
  const Model::Pointer model = metric->GetMovingModel()->Split().inner;
  auto * transform = const_cast<TransformBaseTemplate<double> *>(&model->GetTransform());
  auto * planar = dynamic_cast<DiffeomorphicFieldTransform<double, 2> *>(transform);
  auto * solid = dynamic_cast<DiffeomorphicFieldTransform<double, 3> *>(transform);
  if (planar == nullptr && solid == nullptr)
  {
    itkExceptionMacro("The transform must be a DiffeomorphicFieldTransform, but is a " << transform->GetNameOfClass() << '.');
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
    m_CurrentMetricValue = comparison.Evaluate(outer.get(), map.GetField(), force);
    m_CurrentMetricValue += metric.GetPenalties().OfField(map.GetField(), map.GetMovableCells(), force);
    if (!std::isfinite(m_CurrentMetricValue))
    {
      itkExceptionMacro("The metric's value is not finite. Check the transforms and the weights.");
    }

    // A step v moves u by (I + grad u) v. The scale turns the mean over the samples into a density.
    const auto scale = static_cast<float>(comparison.GetValidSamples() * VoxelVolume(comparison.GetGrid()) / VoxelVolume(grid));
    nodes.ForEachRow([&](const Row & row) { kernels::PullThroughJacobian(RowOf(map.GetField(), row.offset, row.n), scale, force.At(row.offset).data()); });
    ClearOutside(nodes, touched, force);

    const double progress = static_cast<double>(m_CurrentIteration) / static_cast<double>(std::max<SizeValueType>(m_NumberOfIterations - 1, 1));
    moments.Step(force, smoothing, m_StepLength * (1 - 0.7 * progress), m_GradientFloor, map);

    this->InvokeEvent(ProgressEvent());
    if (this->HasObserver(IterationEvent()))
    {
      transform.Store(map);
      this->InvokeEvent(IterationEvent());
    }
  }
  transform.Store(map);
  m_StopCondition = m_Stop ? "DiffeomorphicOptimizer: stopped by an observer" : "DiffeomorphicOptimizer: all iterations done";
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
