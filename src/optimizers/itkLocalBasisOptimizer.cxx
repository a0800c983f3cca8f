#include "itkLocalBasisOptimizer.h"

#include "optimizers/LevelFit.h"

namespace itk
{
using namespace brainwarp;

LocalBasisOptimizer::LocalBasisOptimizer()
{
  m_NumberOfIterations = 1;
  m_NumberOfWorkUnits = ThreadLimit::Current();
}

void LocalBasisOptimizer::StartOptimization(bool doOnlyInitialization)
{
  const MetricTypePointer keptAlive = m_Metric; // even if an observer sets another
  const auto * metric = dynamic_cast<const FieldMetric *>(keptAlive.GetPointer());
  if (metric == nullptr)
  {
    itkExceptionMacro("The metric must be a ForceFieldMetric.");
  }
  if (m_UseSimplex && m_GroupSize == 0)
  {
    itkExceptionMacro("The simplex cannot fit a whole level at once. Set a GroupSize.");
  }
  const ThreadLimit threads(m_NumberOfWorkUnits);
  LevelFit fit(*metric, *this);
  if (doOnlyInitialization)
  {
    return;
  }

  // The fit holds references into the comparison, so an observer must not replace it.
  const Comparison * const comparison = &metric->GetComparison();
  const Grid grid = comparison->GetGrid();
  const auto notify = [&](const EventObject & event) {
    this->InvokeEvent(event);
    if (&metric->GetComparison() != comparison || !comparison->GetGrid().Matches(grid))
    {
      itkExceptionMacro("An observer initialized the metric again during the optimization.");
    }
  };
  const auto goOn = [&] {
    notify(ProgressEvent());
    return !m_Stop;
  };

  m_Stop = false;
  m_StopCondition = "LocalBasisOptimizer: running";
  m_CurrentMetricValue = fit.Cost();
  notify(StartEvent());
  for (m_CurrentIteration = 0; m_CurrentIteration < m_NumberOfIterations; ++m_CurrentIteration)
  {
    const bool imagesOverlap = comparison->GetValidSamples() > 0;
    if (m_Stop || !imagesOverlap)
    {
      break;
    }
    if (m_GroupSize == 0)
    {
      fit.FitWholeLevel(goOn);
    }
    else
    {
      fit.FitGroups(goOn);
    }
    fit.Store();
    m_CurrentMetricValue = fit.Cost();
    notify(IterationEvent());
  }
  m_StopCondition = m_Stop ? "LocalBasisOptimizer: stopped by an observer" : "LocalBasisOptimizer: all iterations done";
  this->InvokeEvent(EndEvent());
}

void LocalBasisOptimizer::PrintSelf(std::ostream & os, Indent indent) const
{
  Superclass::PrintSelf(os, indent);
  os << indent << "GroupSize: " << m_GroupSize << '\n';
  os << indent << "UseSimplex: " << m_UseSimplex << '\n';
  os << indent << "NumberOfLineSearches: " << m_NumberOfLineSearches << '\n';
  os << indent << "MaximumCoefficient: " << m_MaximumCoefficient << '\n';
  os << indent << "MinimumJacobian: " << m_MinimumJacobian << '\n';
}
} // namespace itk
