#include "brainwarp/metrics/TemplateDifference.h"

#include "brainwarp/transforms/Placing.h"
#include "brainwarp/transforms/SeparableBasis.h"
#include "core/LinearAlgebra.h"
#include "kernels/Lanes.h"
#include "metrics/SeparableGram.h"
#include <limits>
#include <numeric>

namespace itk::brainwarp
{
namespace
{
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

void Unscale(const ScalarVolume & scaled, const MaskedImage::Range & range, const Domain & domain, ScalarVolume & out)
{
  const auto low = static_cast<float>(range.low);
  const auto width = static_cast<float>(range.width);
  ForEachVoxel(domain, [&](std::ptrdiff_t i) { *out.At(i) = low + width * *scaled.At(i); });
}

/** The product over the axes of erf(s / (w sqrt 8)), for samples s apart of noise smoothed by a Gaussian w wide. */
double Independence(const ScalarVolume & residuals, const Samples & samples)
{
  double share = 1;
  for (unsigned int d = 0; d < samples.grid.dimension; ++d)
  {
    const std::ptrdiff_t next = residuals.GetLayout().Offset(d == 0, d == 1, d == 2);
    const auto sums = samples.domain.Accumulate(2, [&](const Row & row, double * partial) {
      const bool last = d > 0 && (d == 1 ? row.y : row.z) + 1 == samples.grid.size[d];
      for (std::ptrdiff_t i = row.offset; !last && i < row.offset + row.n - (d == 0); ++i)
      {
        const double both = *samples.weight.At(i) * *samples.weight.At(i + next);
        const double gap = *residuals.At(i + next) - *residuals.At(i);
        partial[0] += both * gap * gap;
        partial[1] += both * *residuals.At(i) * *residuals.At(i);
      }
    });
    share *= sums[1] > 0 ? std::erf(std::sqrt(sums[0] / sums[1]) / 2) : 1;
  }
  return share;
}

/** The derivatives, by a linear transform's parameters, of the weights of LinearColumns for each component. */
vnl_matrix<double> LinearJacobian(const Model & transform, const Grid & grid)
{
  const unsigned int n = grid.dimension;
  const Vector3 half(grid.size[0] / 2.0, grid.size[1] / 2.0, grid.size[2] / 2.0);
  const Vector3 middle = half - 0.5;
  vnl_matrix<double> jacobian(n * (n + 1), transform.GetTransform().GetNumberOfParameters(), 0.0);
  for (unsigned int c = 0; c < n; ++c)
  {
    const Vector3 unit = Identity3().get_column(c);
    for (unsigned int k = 0; k <= n; ++k)
    {
      double * row = jacobian[c * (n + 1) + k];
      transform.PullBack(grid.toPhysical(middle), k == 0 ? unit : -unit, row);
      if (k > 0)
      {
        transform.PullBack(grid.toPhysical(middle + half[k - 1] * Identity3().get_column(k - 1)), unit, row);
      }
    }
  }
  return jacobian;
}
} // namespace

/** The model's derivatives by its parameters, and then the residuals. */
struct TemplateDifference::Design
{
  std::vector<Columns> sets;
  int end;
};

TemplateDifference::TemplateDifference(IntensityModel model)
  : m_Model(std::move(model))
{}

double TemplateDifference::WorstCost() const { return std::numeric_limits<float>::max(); }

auto TemplateDifference::MakeDesign(const Grid & grid, int first, bool withExponent) const -> Design
{
  Design design{ {}, first };
  for (const ScalarVolume & image : m_Model.powerLaw ? m_Raised : m_Templates)
  {
    Columns columns = LinearColumns(image, grid, design.end);
    if (!m_Model.linear)
    {
      std::size_t count = 1;
      for (unsigned int d = 0; d < 3; ++d)
      {
        columns.functions[d] = AxisBasis::Series(AxisBasis::Kind::Cosine, d < grid.dimension ? m_Model.cosines : 1)
                                 .Sample(0.5 / grid.size[d], 1.0 / grid.size[d], grid.size[d]);
        count *= columns.functions[d].cols();
      }
      columns.places.resize(count);
      std::iota(columns.places.begin(), columns.places.end(), design.end);
    }
    design.end = 1 + *std::max_element(columns.places.begin(), columns.places.end());
    design.sets.push_back(std::move(columns));
  }
  if (withExponent)
  {
    design.sets.push_back(PlainColumn(m_ByExponent, design.end++));
  }
  design.sets.push_back(PlainColumn(m_Residuals, design.end));
  return design;
}

void TemplateDifference::Prepare(const Samples & samples)
{
  const Size3 & size = samples.grid.size;
  Unscale(samples.fixed, samples.fixedRange, samples.domain, m_Templates.emplace_back(size));
  ScalarVolume inside(size);
  for (const MaskedImage & image : m_Model.templates)
  {
    ScalarVolume & values = m_Templates.emplace_back(size);
    image.Sample({ m_Model.fixedTransform * samples.grid.toPhysical }, samples.domain, nullptr, values, inside);
    Unscale(values, image.GetRange(), samples.domain, values);
    ForEachVoxel(samples.domain, [&](std::ptrdiff_t i) { *values.At(i) *= *inside.At(i); });
  }
  m_Model.templates.clear();
  for (std::size_t k = 0; m_Model.powerLaw && k < m_Templates.size(); ++k)
  {
    m_Raised.emplace_back(size);
  }
  m_Residuals = ScalarVolume(size);
  m_ByExponent = ScalarVolume(size);
  m_Parameters = vnl_vector<double>(this->MakeDesign(samples.grid, 0, m_Model.powerLaw).end, 0.0);
  m_Parameters.back() = m_Model.powerLaw ? 1 : 0;
}

void TemplateDifference::Raise(const Samples & samples)
{
  const auto exponent = static_cast<float>(m_Parameters.back());
  for (std::size_t k = 0; k < m_Raised.size(); ++k)
  {
    ForEachVoxel(samples.domain, [&](std::ptrdiff_t i) {
      *m_Raised[k].At(i) = std::pow(std::max(*m_Templates[k].At(i), 0.0F), exponent);
    });
  }
}

double TemplateDifference::TakeResiduals(const Samples & samples)
{
  Unscale(samples.warped, samples.movingRange, samples.domain, m_Residuals);
  ForEachVoxel(samples.domain, [&](std::ptrdiff_t i) { *m_ByExponent.At(i) = 0; });
  const Design design = this->MakeDesign(samples.grid, 0, false);
  ScalarVolume modulation(samples.grid.size);
  for (std::size_t k = 0; k < m_Templates.size(); ++k)
  {
    const Columns & columns = design.sets[k];
    const auto count = [&](int d) { return static_cast<int>(columns.functions[d].cols()); };
    std::vector<double> weights(columns.places.size());
    std::transform(columns.places.begin(), columns.places.end(), weights.begin(),
                   [&](int place) { return place < 0 ? 0 : m_Parameters[place]; });
    SeparableOperator(columns.functions)
      .Apply(ReadVolume(weights.data(), { count(0), count(1), count(2) }), modulation);
    ForEachVoxel(samples.domain,
                 [&](std::ptrdiff_t i) { *m_Residuals.At(i) -= *modulation.At(i) * *columns.image->At(i); });
    if (m_Model.powerLaw)
    {
      ForEachVoxel(samples.domain, [&](std::ptrdiff_t i) {
        *m_ByExponent.At(i) +=
          *modulation.At(i) * *m_Raised[k].At(i) * std::log(std::max(*m_Templates[k].At(i), 1e-30F));
      });
    }
  }
  return samples.domain.Sum([&](const Row & row) {
    double sum = 0;
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      sum += double{ *samples.weight.At(i) } * *m_Residuals.At(i) * *m_Residuals.At(i);
    }
    return sum;
  });
}

void TemplateDifference::Fit(const Samples & samples)
{
  // The Gauss-Newton change of the parameters that would remove the present residuals.
  const auto change = [&](bool withExponent) {
    const Design design = this->MakeDesign(samples.grid, 0, withExponent);
    const auto gram = SeparableGram(design.sets, samples.weight, samples.domain);
    return SolveDamped(gram.extract(design.end, design.end), gram.get_row(design.end).extract(design.end));
  };
  for (int attempt = 0; attempt < 20; ++attempt)
  {
    this->Raise(samples);
    Unscale(samples.warped, samples.movingRange, samples.domain, m_Residuals);
    m_Parameters.update(change(false));
    if (!m_Model.powerLaw || attempt == 19)
    {
      return;
    }
    this->TakeResiduals(samples);
    const double exponent = m_Parameters.back();
    const double next =
      std::clamp(exponent + change(true).back(), std::max(exponent / 2, 0.05), std::min(2 * exponent, 8.0));
    if (std::abs(next - exponent) < 1e-4)
    {
      return;
    }
    m_Parameters.back() = next;
  }
}

double TemplateDifference::Evaluate(const Samples & samples, Field * force)
{
  if (m_Templates.empty())
  {
    this->Prepare(samples);
  }
  this->Fit(samples);
  const double cost = this->TakeResiduals(samples) / samples.totalWeight;
  // The intensity parameters are at their optimum, so their change adds nothing to the derivative.
  const auto scale = static_cast<float>(2 * samples.movingRange.width / samples.totalWeight);
  for (unsigned int c = 0; force != nullptr && c < 3; ++c)
  {
    samples.domain.ForEachRow([&](const Row & row) {
      // The gradient was written in whole vectors, and past the row's end there is no weight.
      for (std::ptrdiff_t i = row.offset; i < row.offset + kernels::RoundUp(row.n); ++i)
      {
        *force->components[c].At(i) *= scale * *samples.weight.At(i) * *m_Residuals.At(i);
      }
    });
  }
  return cost;
}

NormalEquations TemplateDifference::Linearise(const Comparison & comparison, const Model & transform)
{
  const Samples & given = comparison.GetSamples();
  const Grid & grid = given.grid;
  Samples samples{ grid, given.domain,     given.fixed.Copy(), ScalarVolume(grid.size), ScalarVolume(grid.size),
                   0,    given.fixedRange, given.movingRange };
  const bool linear = transform.AsAffine().has_value();
  const auto basis = std::dynamic_pointer_cast<const SeparableBasis>(transform.Split().inner->GetBasis());
  const Model::Pointer outer = transform.Split().outer;
  if (!linear && !(basis && basis->IsAlignedWith(grid) && (!outer || outer->AsAffine())))
  {
    itkGenericExceptionMacro("The normal equations need a linear transform, or a series or B-spline along the axes of "
                             "the virtual domain with at most a linear transform after it.");
  }
  const std::size_t count = transform.GetTransform().GetNumberOfParameters();
  if (count > 30000)
  {
    itkGenericExceptionMacro("The normal equations of " << count << " parameters are too large. Use at most 30000.");
  }
  Field displacement;
  Field slopes(grid);
  samples.totalWeight =
    comparison.GetMoving().Sample(Place(transform, grid, samples.domain, displacement), samples.domain,
                                  &comparison.GetFixedWeight(), samples.warped, samples.weight, &slopes);
  if (samples.totalWeight == 0)
  {
    itkGenericExceptionMacro("No sample lands in the moving image and its mask. Check the transform.");
  }
  this->Evaluate(samples, nullptr);
  Multiply(given.movingRange.width * (linear ? Identity3() : basis->GetShape().directions.transpose()), samples.domain,
           slopes);

  const int n = static_cast<int>(grid.dimension);
  const int spatial = linear ? n * (n + 1) : static_cast<int>(count);
  Design design = this->MakeDesign(grid, spatial, m_Model.powerLaw);
  for (int c = 0; c < n; ++c)
  {
    Columns columns = LinearColumns(slopes.components[c], grid, c * (n + 1));
    if (!linear)
    {
      columns.functions = basis->Sample(grid, c);
      columns.places.resize(basis->GetShape().count);
      std::generate(columns.places.begin(), columns.places.end(),
                    [&, f = 0]() mutable { return static_cast<int>(basis->ParameterIndex(f++, c)); });
    }
    design.sets.insert(design.sets.begin() + c, std::move(columns));
  }
  vnl_matrix<double> gram = SeparableGram(design.sets, samples.weight, samples.domain);
  for (int k = spatial; k < design.end; ++k) // the model is subtracted
  {
    gram.scale_row(k, -1).scale_column(k, -1);
  }
  if (linear)
  {
    const unsigned int rest = gram.rows() - spatial;
    vnl_matrix<double> chain(gram.rows(), count + rest, 0.0);
    chain.update(LinearJacobian(transform, grid)).update(vnl_matrix<double>(rest, rest).set_identity(), spatial, count);
    gram = chain.transpose() * gram * chain;
  }
  const unsigned int last = gram.rows() - 1;
  return { gram.extract(last, last), gram.get_row(last).extract(last), gram(last, last), samples.totalWeight,
           Independence(m_Residuals, samples) };
}
} // namespace itk::brainwarp
