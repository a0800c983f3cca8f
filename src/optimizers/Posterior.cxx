#include "optimizers/Posterior.h"

namespace itk::brainwarp
{
namespace
{
/** The least noise variance, as a share of the moving image's squared range: that of the rounding of floats. */
constexpr double RoundingVariance = 1e-12;

/** Of the differences that give the regularizers' curvature. A power of two, so that dividing by it is exact. */
constexpr double DifferenceStep = 1.0 / 64;

const TransformBaseTemplate<double> * OptimizedTransform(const FieldMetric & metric)
{
  return &metric.GetMovingModel()->Split().inner->GetTransform();
}
} // namespace

double Posterior::ImagePair::MeanSquaredResidual() const
{
  return metric->GetComparison().Evaluate(*metric->GetMovingModel(), nullptr);
}

NormalEquations Posterior::ImagePair::Linearise() const
{
  const Comparison & comparison = metric->GetComparison();
  auto & difference = static_cast<TemplateDifference &>(comparison.GetSimilarity());
  return difference.Linearise(comparison, *metric->GetMovingModel());
}

void Posterior::ImagePair::EstimateNoise(const NormalEquations & equations)
{
  const auto unknowns = static_cast<double>(equations.right.size());
  const double range = metric->GetComparison().GetMoving().GetRange().width;
  samples = equations.samples;
  degreesOfFreedom = std::max((samples - unknowns) * equations.independence, 1.0);
  noiseVariance = std::max(equations.squares / degreesOfFreedom, RoundingVariance * range * range);
}

Posterior::Posterior(const std::vector<Metric::Pointer> & metrics, Vector priorMean, const Matrix & priorPrecision)
  : m_FirstMetric(metrics[0])
  , m_PriorMean(std::move(priorMean))
  , m_PriorPrecision(priorPrecision)
{
  for (const auto & given : metrics)
  {
    const auto * metric = dynamic_cast<const FieldMetric *>(given.GetPointer());
    if (metric == nullptr || dynamic_cast<TemplateDifference *>(&metric->GetComparison().GetSimilarity()) == nullptr)
    {
      itkGenericExceptionMacro("MAPGaussNewtonOptimizer needs each metric to be a TemplateDifferenceMetric.");
    }
    m_Pairs.push_back({ metric });
    if (OptimizedTransform(*metric) != OptimizedTransform(*m_Pairs[0].metric))
    {
      itkGenericExceptionMacro("MAPGaussNewtonOptimizer needs its metrics to share their moving transform.");
    }
  }

  m_TransformParameters = m_FirstMetric->GetNumberOfParameters();
  if (!m_PriorMean.empty() && m_PriorMean.size() != m_TransformParameters)
  {
    itkGenericExceptionMacro("The prior is over " << m_PriorMean.size() << " parameters, but there are "
                                                  << m_TransformParameters << '.');
  }
}

void Posterior::MoveTo(const Vector & position) const
{
  Metric::ParametersType parameters(position.size());
  parameters.copy_in(position.data_block());
  m_FirstMetric->SetParameters(parameters);
}

double Posterior::Linearise(Matrix & curvature, Vector & slope)
{
  std::vector<NormalEquations> equationsOfPairs;
  std::size_t unknowns = m_TransformParameters;
  for (const ImagePair & pair : m_Pairs)
  {
    equationsOfPairs.push_back(pair.Linearise());
    unknowns += equationsOfPairs.back().right.size() - m_TransformParameters;
  }

  slope = Vector(unknowns, 0.0);
  double potential = this->Prior(slope.data_block());
  if (m_PriorCurvature.empty())
  {
    m_PriorCurvature = this->PriorCurvature();
  }
  curvature.set_size(unknowns, unknowns);
  curvature.fill(0);
  curvature.update(m_PriorCurvature);

  std::size_t intensityParameters = 0;
  for (std::size_t k = 0; k < m_Pairs.size(); ++k)
  {
    ImagePair & pair = m_Pairs[k];
    const NormalEquations & equations = equationsOfPairs[k];
    pair.EstimateNoise(equations);
    potential += equations.squares / (2 * pair.noiseVariance);
    this->AddLikelihood(equations, pair.noiseVariance, intensityParameters, curvature, slope);
    intensityParameters += equations.right.size() - m_TransformParameters;
  }
  return potential;
}

void Posterior::AddLikelihood(const NormalEquations & equations,
                              double noiseVariance,
                              std::size_t earlier,
                              Matrix & curvature,
                              Vector & slope) const
{
  const auto place = [&](std::size_t unknown) { return unknown < m_TransformParameters ? unknown : unknown + earlier; };
  const std::size_t unknowns = equations.right.size();
  for (std::size_t row = 0; row < unknowns; ++row)
  {
    slope[place(row)] += equations.right[row] / noiseVariance;
    for (std::size_t column = 0; column < unknowns; ++column)
    {
      curvature(place(row), place(column)) += equations.matrix(row, column) / noiseVariance;
    }
  }
}

double Posterior::Potential() const
{
  double potential = this->Prior(nullptr);
  for (const ImagePair & pair : m_Pairs)
  {
    const double squares = pair.MeanSquaredResidual() * pair.samples;
    potential += squares / (2 * pair.noiseVariance);
  }
  return potential;
}

double Posterior::Prior(double * gradient) const
{
  if (m_PriorMean.empty())
  {
    return this->Regularizers(gradient);
  }
  const Vector fromMean = this->GetPosition() - m_PriorMean;
  const Vector gaussianSlope = m_PriorPrecision * fromMean;
  if (gradient != nullptr)
  {
    std::transform(gaussianSlope.begin(), gaussianSlope.end(), gradient, gradient, std::plus<>());
  }
  return dot_product(fromMean, gaussianSlope) / 2 + this->Regularizers(gradient);
}

double Posterior::Regularizers(double * gradient) const
{
  const FieldMetric & metric = *m_Pairs[0].metric;
  return metric.GetPenalties().Evaluate(*metric.GetMovingModel(), metric.GetComparison().GetGrid(), gradient);
}

auto Posterior::PriorCurvature() const -> Matrix
{
  const std::size_t count = m_TransformParameters;
  Matrix curvature = m_PriorMean.empty() ? Matrix(count, count, 0.0) : m_PriorPrecision;

  // The regularizers' share comes from differences of their gradient, which for a quadratic energy are exact.
  const Vector start = this->GetPosition();
  if (!m_Pairs[0].metric->GetPenalties().IsEmpty())
  {
    Vector gradientAtStart(count, 0.0);
    this->Regularizers(gradientAtStart.data_block());
    for (std::size_t parameter = 0; parameter < count; ++parameter)
    {
      Vector moved = start;
      moved[parameter] += DifferenceStep;
      this->MoveTo(moved);
      Vector gradientChange = -gradientAtStart;
      this->Regularizers(gradientChange.data_block());
      curvature.set_row(parameter, curvature.get_row(parameter) + gradientChange / DifferenceStep);
    }
  }
  this->MoveTo(start);
  return curvature;
}
} // namespace itk::brainwarp
