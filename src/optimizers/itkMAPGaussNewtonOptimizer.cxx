#include "itkMAPGaussNewtonOptimizer.h"

#include "brainwarp/metrics/FieldMetric.h"
#include "brainwarp/metrics/TemplateDifference.h"
#include "core/LinearAlgebra.h"

namespace itk
{
namespace
{
using namespace brainwarp;
using Values = vnl_vector<double>;
using Metric = ObjectToObjectMetricBaseTemplate<double>;

/** The negative log posterior, with the noise variances of its last linearisation. */
class Posterior
{
public:
  Posterior(const std::vector<Metric::Pointer> & metrics, Values mean, const vnl_matrix<double> & precision)
    : m_First(metrics[0])
    , m_Mean(std::move(mean))
    , m_Precision(precision)
  {
    for (const auto & metric : metrics)
    {
      const auto * pair = dynamic_cast<const FieldMetric *>(metric.GetPointer());
      if (pair == nullptr || dynamic_cast<TemplateDifference *>(&pair->GetComparison().GetSimilarity()) == nullptr)
      {
        itkGenericExceptionMacro("MAPGaussNewtonOptimizer needs each metric to be a TemplateDifferenceMetric.");
      }
      m_Pairs.push_back({ pair, 0, 0, 0 });
      if (&pair->GetMovingModel()->Split().inner->GetTransform() != &this->Moving()->Split().inner->GetTransform())
      {
        itkGenericExceptionMacro("MAPGaussNewtonOptimizer needs its metrics to share their moving transform.");
      }
    }
    m_Count = m_First->GetNumberOfParameters();
    if (!m_Mean.empty() && m_Mean.size() != m_Count)
    {
      itkGenericExceptionMacro("The prior is over " << m_Mean.size() << " parameters, but there are " << m_Count
                                                    << '.');
    }
  }

  Values GetPosition() const { return m_First->GetParameters(); }

  void MoveTo(const Values & position) const
  {
    Metric::ParametersType parameters(position.size());
    parameters.copy_in(position.data_block());
    m_First->SetParameters(parameters);
  }

  /** Returns the potential. The intensity parameters follow the transform's in the curvature and the slope. */
  double Linearise(vnl_matrix<double> & curvature, Values & slope)
  {
    std::vector<NormalEquations> all;
    std::size_t total = m_Count;
    for (const Pair & pair : m_Pairs)
    {
      Comparison & comparison = pair.metric->GetComparison();
      all.push_back(static_cast<TemplateDifference &>(comparison.GetSimilarity())
                      .Linearise(comparison, *pair.metric->GetMovingModel()));
      total += all.back().right.size() - m_Count;
    }
    curvature.set_size(total, total);
    curvature.fill(0);
    slope = Values(total, 0.0);
    double potential = this->Prior(slope.data_block());
    this->AddPriorCurvature(curvature);
    std::size_t shift = 0;
    for (std::size_t k = 0; k < all.size(); ++k)
    {
      const NormalEquations & equations = all[k];
      const std::size_t size = equations.right.size();
      Pair & pair = m_Pairs[k];
      const double width = pair.metric->GetComparison().GetMoving().GetRange().width;
      pair.samples = equations.samples;
      pair.freedom = std::max((equations.samples - static_cast<double>(size)) * equations.independence, 1.0);
      pair.variance = std::max(equations.squares / pair.freedom, 1e-12 * width * width); // no less than rounding
      potential += equations.squares / (2 * pair.variance);
      const auto place = [&](std::size_t i) { return i < m_Count ? i : i + shift; };
      for (std::size_t i = 0; i < size; ++i)
      {
        slope[place(i)] += equations.right[i] / pair.variance;
        for (std::size_t j = 0; j < size; ++j)
        {
          curvature(place(i), place(j)) += equations.matrix(i, j) / pair.variance;
        }
      }
      shift += size - m_Count;
    }
    return potential;
  }

  /** The count of samples is held too, so that losing overlap gains nothing. */
  double Potential() const
  {
    double potential = this->Prior(nullptr);
    for (const Pair & pair : m_Pairs)
    {
      potential += pair.metric->GetComparison().Evaluate(*pair.metric->GetMovingModel(), nullptr) * pair.samples /
                   (2 * pair.variance);
    }
    return potential;
  }

  double GetVariance() const { return m_Pairs[0].variance; }
  double GetFreedom() const { return m_Pairs[0].freedom; }

private:
  struct Pair
  {
    const FieldMetric * metric;
    double samples;
    double freedom;
    double variance;
  };

  Model::Pointer Moving() const { return m_Pairs[0].metric->GetMovingModel(); }

  double Regularizers(double * gradient) const
  {
    const FieldMetric & metric = *m_Pairs[0].metric;
    return metric.GetPenalties().Evaluate(*this->Moving(), metric.GetComparison().GetGrid(), gradient);
  }

  double Prior(double * gradient) const
  {
    if (m_Mean.empty())
    {
      return this->Regularizers(gradient);
    }
    const Values offset = this->GetPosition() - m_Mean;
    const Values pull = m_Precision * offset;
    if (gradient != nullptr)
    {
      std::transform(pull.begin(), pull.end(), gradient, gradient, std::plus<>());
    }
    return dot_product(offset, pull) / 2 + this->Regularizers(gradient);
  }

  /** The regularizers' is taken once, from differences of their gradient, which for a quadratic energy are exact. */
  void AddPriorCurvature(vnl_matrix<double> & curvature)
  {
    if (m_PriorCurvature.empty())
    {
      m_PriorCurvature = m_Mean.empty() ? vnl_matrix<double>(m_Count, m_Count, 0.0) : m_Precision;
      const Values start = this->GetPosition();
      Values here(m_Count, 0.0);
      this->Regularizers(here.data_block());
      constexpr double Step = 1.0 / 64;
      for (std::size_t k = 0; k < m_Count && !m_Pairs[0].metric->GetPenalties().IsEmpty(); ++k)
      {
        Values moved = start;
        moved[k] += Step;
        this->MoveTo(moved);
        Values there = -here;
        this->Regularizers(there.data_block());
        m_PriorCurvature.set_row(k, m_PriorCurvature.get_row(k) + there / Step);
      }
      this->MoveTo(start);
    }
    curvature.update(m_PriorCurvature);
  }

  Metric::Pointer m_First;
  std::vector<Pair> m_Pairs;
  std::size_t m_Count = 0;
  Values m_Mean;
  vnl_matrix<double> m_Precision;
  vnl_matrix<double> m_PriorCurvature;
};
} // namespace

MAPGaussNewtonOptimizer::MAPGaussNewtonOptimizer()
{
  m_NumberOfIterations = 32;
  m_NumberOfWorkUnits = ThreadLimit::Current();
}

void MAPGaussNewtonOptimizer::AddMetric(MetricType * metric)
{
  m_FurtherMetrics.emplace_back(metric);
  this->Modified();
}

void MAPGaussNewtonOptimizer::SetGaussianPrior(const ParametersType & mean, const Array2D<double> & precision)
{
  if (precision.rows() != mean.size() || precision.cols() != mean.size() || !mean.is_finite() || !precision.is_finite())
  {
    itkExceptionMacro("The prior needs a finite mean, and a finite square precision of the same size.");
  }
  m_PriorMean = Values(mean.data_block(), mean.size());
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
  const auto count = m_Metric->GetNumberOfParameters();
  const auto stop = [&](const char * cause) {
    m_StopCondition = std::string("MAPGaussNewtonOptimizer: ") + cause;
    m_Stop = true;
  };
  m_Stop = false;
  m_StopCondition = "MAPGaussNewtonOptimizer: stopped by an observer";
  m_CurrentIteration = 0;
  this->InvokeEvent(StartEvent());
  for (double damping = 0; !m_Stop;)
  {
    if (metrics[0]->GetNumberOfParameters() != count || metrics[0] != m_Metric)
    {
      itkExceptionMacro("An observer changed the metric or the transform during the optimization.");
    }
    Values slope;
    const double potential = posterior.Linearise(m_PosteriorPrecision, slope);
    m_NoiseVariance = posterior.GetVariance();
    m_DegreesOfFreedom = posterior.GetFreedom();
    if (m_CurrentIteration >= m_NumberOfIterations)
    {
      stop("all iterations done");
      break;
    }
    const Values start = posterior.GetPosition();
    double gain = 0;
    for (int attempt = 0; attempt < 4 && !(gain > 0); ++attempt)
    {
      damping = attempt == 0 ? damping / 10 : std::max(10 * damping, 0.1);
      posterior.MoveTo(start - SolveDamped(m_PosteriorPrecision, slope, damping).extract(count));
      gain = potential - posterior.Potential();
    }
    if (!(gain > 0))
    {
      posterior.MoveTo(start);
    }
    if (!(gain > m_MinimumImprovement))
    {
      stop("the log posterior stopped improving");
    }
    const auto & first = dynamic_cast<const FieldMetric &>(*metrics[0]);
    m_CurrentMetricValue = first.GetComparison().Evaluate(*first.GetMovingModel(), nullptr);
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
