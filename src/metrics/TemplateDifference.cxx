// The intensity model and its fit. TemplateNormalEquations.cxx holds the linearisation for Gauss-Newton steps.
#include "brainwarp/metrics/TemplateDifference.h"

#include "brainwarp/transforms/SeparableBasis.h"
#include "core/LinearAlgebra.h"
#include "kernels/Lanes.h"
#include "metrics/TemplateDesign.h"
#include <numeric>

namespace itk::brainwarp
{
namespace
{
// The exponent is fitted in turns with the modulations. Its limits keep the powers of an image within floats, and
// from becoming constant.
constexpr int MaximumTurns = 20;
constexpr double ExponentTolerance = 1e-4;
constexpr double SmallestExponent = 0.05;
constexpr double LargestExponent = 8;
constexpr double LargestExponentFactor = 2; // in one turn, as the linearisation holds only nearby

constexpr float SmallestIntensity = 1e-30F; // keeps its logarithm finite

/** Calls visit(offset) for each voxel, in parallel. Compilers vectorise these loops. */
template <typename TVisit>
void ForEachVoxel(const Domain & domain, const TVisit & visit)
{
  domain.ForEachRow([&](const Row & row) {
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      visit(i);
    }
  });
}

/** Takes scaled values back to the image's own units. */
void Unscale(const ScalarVolume & scaled, const MaskedImage::Range & range, const Domain & domain, ScalarVolume & out)
{
  const auto low = static_cast<float>(range.low);
  const auto width = static_cast<float>(range.width);
  ForEachVoxel(domain, [&](std::ptrdiff_t i) { *out.At(i) = low + width * *scaled.At(i); });
}

/** The image times each product of the lowest cosines along the axes, in columns from `first`. */
Columns CosineColumns(const ScalarVolume & image, const Grid & grid, int cosines, int first)
{
  Columns columns{ &image, {}, {} };
  std::size_t count = 1;
  for (unsigned int axis = 0; axis < 3; ++axis)
  {
    const auto series = AxisBasis::Series(AxisBasis::Kind::Cosine, axis < grid.dimension ? cosines : 1);
    const int voxels = grid.size[axis];
    columns.functions[axis] = series.Sample(0.5 / voxels, 1.0 / voxels, voxels); // at the voxels' centres
    count *= columns.functions[axis].cols();
  }
  columns.places.resize(count);
  std::iota(columns.places.begin(), columns.places.end(), first);
  return columns;
}

/** The sum of a template's functions, each times its parameter. */
void RenderModulation(const Columns & columns, const vnl_vector<double> & parameters, ScalarVolume & modulation)
{
  std::vector<double> coefficients;
  for (const int place : columns.places)
  {
    coefficients.push_back(place == Columns::Unused ? 0 : parameters[place]);
  }
  const auto count = [&](int axis) { return static_cast<int>(columns.functions[axis].cols()); };
  const Size3 counts{ count(0), count(1), count(2) };
  SeparableOperator(columns.functions).Apply(ReadVolume(coefficients.data(), counts), modulation);
}

double WeightedSumOfSquares(const ScalarVolume & values, const Samples & samples)
{
  return samples.domain.Sum([&](const Row & row) {
    double sum = 0;
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      const double weight = *samples.weight.At(i);
      const double value = *values.At(i);
      sum += weight * value * value;
    }
    return sum;
  });
}
} // namespace

TemplateDifference::TemplateDifference(IntensityModel model)
  : m_Model(std::move(model))
{}

double TemplateDifference::Evaluate(const Samples & samples, Field * force)
{
  if (m_Templates.empty())
  {
    this->Prepare(samples);
  }
  this->Fit(samples);
  this->TakeResiduals(samples);
  if (force != nullptr)
  {
    this->ApplyDerivative(samples, *force);
  }
  return WeightedSumOfSquares(m_Residuals, samples) / samples.totalWeight;
}

void TemplateDifference::Prepare(const Samples & samples)
{
  const Size3 & size = samples.grid.size;
  ScalarVolume & fixed = m_Templates.emplace_back(size);
  Unscale(samples.fixed, samples.fixedRange, samples.domain, fixed);

  const Placement placement{ m_Model.fixedTransform * samples.grid.toPhysical };
  ScalarVolume inside(size);
  for (const MaskedImage & image : m_Model.templates)
  {
    ScalarVolume & values = m_Templates.emplace_back(size);
    image.Sample(placement, samples.domain, nullptr, values, inside);
    Unscale(values, image.GetRange(), samples.domain, values);
    ForEachVoxel(samples.domain, [&](std::ptrdiff_t i) { *values.At(i) *= *inside.At(i); });
  }
  m_Model.templates.clear();

  if (m_Model.powerLaw)
  {
    for (std::size_t k = 0; k < m_Templates.size(); ++k)
    {
      m_Raised.emplace_back(size);
    }
  }
  m_Residuals = ScalarVolume(size);
  m_ByExponent = ScalarVolume(size);

  const int parameterCount = this->MakeDesign(samples.grid, /*first=*/0, m_Model.powerLaw).residualColumn;
  m_Parameters = vnl_vector<double>(parameterCount, 0.0);
  if (m_Model.powerLaw)
  {
    this->Exponent() = 1;
  }
}

void TemplateDifference::Fit(const Samples & samples)
{
  for (int turn = 1;; ++turn)
  {
    // The model is linear in the modulations, so one step from zero, where the residual is the image, fits them.
    this->RaiseTemplates(samples);
    Unscale(samples.warped, samples.movingRange, samples.domain, m_Residuals);
    m_Parameters.update(this->GaussNewtonStep(samples, /*withExponent=*/false));
    if (!m_Model.powerLaw || turn == MaximumTurns)
    {
      return;
    }

    this->TakeResiduals(samples);
    const double exponent = this->Exponent();
    const double change = this->GaussNewtonStep(samples, /*withExponent=*/true).back();
    const double lowest = std::max(exponent / LargestExponentFactor, SmallestExponent);
    const double highest = std::min(exponent * LargestExponentFactor, LargestExponent);
    const double next = std::clamp(exponent + change, lowest, highest);
    if (std::abs(next - exponent) < ExponentTolerance)
    {
      return;
    }
    this->Exponent() = next;
  }
}

vnl_vector<double> TemplateDifference::GaussNewtonStep(const Samples & samples, bool withExponent) const
{
  const Design design = this->MakeDesign(samples.grid, /*first=*/0, withExponent);
  const vnl_matrix<double> gram = SeparableGram(design.sets, samples.weight, samples.domain);
  const int unknowns = design.residualColumn;
  return SolveDamped(gram.extract(unknowns, unknowns), gram.get_row(design.residualColumn).extract(unknowns));
}

void TemplateDifference::RaiseTemplates(const Samples & samples)
{
  if (!m_Model.powerLaw)
  {
    return;
  }
  const auto exponent = static_cast<float>(this->Exponent());
  for (std::size_t k = 0; k < m_Raised.size(); ++k)
  {
    ForEachVoxel(samples.domain, [&](std::ptrdiff_t i) {
      const float intensity = std::max(*m_Templates[k].At(i), 0.0F);
      *m_Raised[k].At(i) = std::pow(intensity, exponent);
    });
  }
}

void TemplateDifference::TakeResiduals(const Samples & samples)
{
  Unscale(samples.warped, samples.movingRange, samples.domain, m_Residuals);
  ForEachVoxel(samples.domain, [&](std::ptrdiff_t i) { *m_ByExponent.At(i) = 0; });

  const Design design = this->MakeDesign(samples.grid, /*first=*/0, /*withExponent=*/false);
  ScalarVolume modulation(samples.grid.size);
  for (std::size_t k = 0; k < m_Templates.size(); ++k)
  {
    const Columns & columns = design.sets[k];
    RenderModulation(columns, m_Parameters, modulation);
    ForEachVoxel(samples.domain,
                 [&](std::ptrdiff_t i) { *m_Residuals.At(i) -= *modulation.At(i) * *columns.image->At(i); });
    if (m_Model.powerLaw)
    {
      // d(m g^p) / dp = m g^p log g
      ForEachVoxel(samples.domain, [&](std::ptrdiff_t i) {
        const float logarithm = std::log(std::max(*m_Templates[k].At(i), SmallestIntensity));
        *m_ByExponent.At(i) += *modulation.At(i) * *m_Raised[k].At(i) * logarithm;
      });
    }
  }
}

void TemplateDifference::ApplyDerivative(const Samples & samples, Field & force) const
{
  // The intensity parameters are at their optimum, so their change adds nothing to the derivative.
  const auto scale = static_cast<float>(2 * samples.movingRange.width / samples.totalWeight);
  for (ScalarVolume & component : force.components)
  {
    samples.domain.ForEachRow([&](const Row & row) {
      // The gradient was written in whole vectors, and past the row's end there is no weight.
      const std::ptrdiff_t end = row.offset + kernels::RoundUp(row.n);
      for (std::ptrdiff_t i = row.offset; i < end; ++i)
      {
        *component.At(i) *= scale * *samples.weight.At(i) * *m_Residuals.At(i);
      }
    });
  }
}

auto TemplateDifference::MakeDesign(const Grid & grid, int first, bool withExponent) const -> Design
{
  std::vector<Columns> sets;
  int next = first;
  for (const ScalarVolume & image : m_Model.powerLaw ? m_Raised : m_Templates)
  {
    sets.push_back(m_Model.linear ? LinearColumns(image, grid, next)
                                  : CosineColumns(image, grid, m_Model.cosines, next));
    next = sets.back().End();
  }
  if (withExponent)
  {
    sets.push_back(PlainColumn(m_ByExponent, next));
    ++next;
  }
  sets.push_back(PlainColumn(m_Residuals, next));
  return { std::move(sets), next };
}
} // namespace itk::brainwarp
