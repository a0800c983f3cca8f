#include "itkMAPGaussNewtonOptimizer.h"

#include "core/LinearAlgebra.h"
#include "optimizers/Posterior.h"

namespace itk
{
namespace
{
using namespace brainwarp;

constexpr SizeValueType DefaultIterations = 32;

/** Gauss-Newton steps with Levenberg and Marquardt's damping, which falls after a success and rises after a failure. */
class DampedSteps
{
public:
  /** Moves the posterior's position, and returns how far its potential fell. If no step lowers it, the position stays,
   * and the result is not positive. */
  double Take(const Posterior & posterior,
              double potential,
              const Posterior::Matrix & curvature,
              const Posterior::Vector & slope)
  {
    const Posterior::Vector start = posterior.GetPosition();
    double gain = 0;
    for (int attempt = 0; attempt < Attempts; ++attempt)
    {
      m_Damping = attempt == 0 ? m_Damping / Factor : std::max(Factor * m_Damping, LeastAfterFailure);
      // The intensity parameters' part of the step is dropped, as each evaluation fits them anew.
      const Posterior::Vector step = SolveDamped(curvature, slope, m_Damping).extract(start.size());
      posterior.MoveTo(start - step);
      gain = potential - posterior.Potential();
      if (gain > 0)
      {
        return gain;
      }
    }
    posterior.MoveTo(start);
    return gain;
  }

private:
  static constexpr int Attempts = 4;               // each costs a solve and an evaluation
  static constexpr double Factor = 10;             // Marquardt's
  static constexpr double LeastAfterFailure = 0.1; // of the diagonal; much less would repeat the failed step

  double m_Damping = 0;
};
} // namespace

MAPGaussNewtonOptimizer::MAPGaussNewtonOptimizer()
{
  m_NumberOfIterations = DefaultIterations;
  m_NumberOfWorkUnits = ThreadLimit::Current();
}

void MAPGaussNewtonOptimizer::AddMetric(MetricType * metric)
{
  m_FurtherMetrics.emplace_back(metric);
  this->Modified();
}

void MAPGaussNewtonOptimizer::SetGaussianPrior(const ParametersType & mean, const Array2D<double> & precision)
{
  const bool sizesAgree = precision.rows() == mean.size() && precision.cols() == mean.size();
  if (!sizesAgree || !mean.is_finite() || !precision.is_finite())
  {
    itkExceptionMacro("The prior needs a finite mean, and a finite square precision of the same size.");
  }
  m_PriorMean = vnl_vector<double>(mean.data_block(), mean.size());
  m_PriorPrecision = (precision + precision.transpose()) / 2.0;
  this->Modified();
}

void MAPGaussNewtonOptimizer::StartOptimization(bool doOnlyInitialization)
{
  const ThreadLimit threads(m_NumberOfWorkUnits);
  std::vector<MetricTypePointer> metrics = m_FurtherMetrics;
  metrics.insert(metrics.begin(), m_Metric);
  Posterior posterior(metrics, m_PriorMean, m_PriorPrecision);
  if (doOnlyInitialization)
  {
    return;
  }

  const auto parameterCount = m_Metric->GetNumberOfParameters();
  const auto stop = [&](const char * cause) {
    m_StopCondition = std::string("MAPGaussNewtonOptimizer: ") + cause;
    m_Stop = true;
  };
  m_Stop = false;
  m_StopCondition = "MAPGaussNewtonOptimizer: stopped by an observer";
  m_CurrentIteration = 0;
  this->InvokeEvent(StartEvent());

  DampedSteps steps;
  while (!m_Stop)
  {
    if (metrics[0]->GetNumberOfParameters() != parameterCount || metrics[0] != m_Metric)
    {
      itkExceptionMacro("An observer changed the metric or the transform during the optimization.");
    }

    // This comes before the count of iterations, so that the covariance is that of the last position.
    Posterior::Vector slope;
    const double potential = posterior.Linearise(m_PosteriorPrecision, slope);
    m_NoiseVariance = posterior.GetNoiseVariance();
    m_DegreesOfFreedom = posterior.GetDegreesOfFreedom();
    if (m_CurrentIteration >= m_NumberOfIterations)
    {
      stop("all iterations done");
      break;
    }

    const double gain = steps.Take(posterior, potential, m_PosteriorPrecision, slope);
    const bool improved = gain > m_MinimumImprovement;
    if (!improved)
    {
      stop("the log posterior stopped improving");
    }
    m_CurrentMetricValue = posterior.MeanSquaredResidual();
    this->InvokeEvent(IterationEvent());
    ++m_CurrentIteration;
  }
  this->InvokeEvent(EndEvent());
}

Array2D<double> MAPGaussNewtonOptimizer::GetPosteriorCovariance() const
{
  if (m_PosteriorPrecision.empty())
  {
    itkExceptionMacro("There is no posterior yet. Call StartOptimization first.");
  }
  const ThreadLimit threads(m_NumberOfWorkUnits);
  return InvertDamped(m_PosteriorPrecision);
}

void MAPGaussNewtonOptimizer::PrintSelf(std::ostream & os, Indent indent) const
{
  Superclass::PrintSelf(os, indent);
  os << indent << "MinimumImprovement: " << m_MinimumImprovement << '\n';
  os << indent << "NoiseVariance: " << m_NoiseVariance << '\n';
  os << indent << "DegreesOfFreedom: " << m_DegreesOfFreedom << '\n';
}
} // namespace itk
