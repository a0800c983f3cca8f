#include "brainwarp/metrics/HalfwayComparison.h"

#include "core/Sweep.h"
#include "kernels/Halfway.h"
#include "kernels/Rows.h"
#include "metrics/SampleRows.h"

namespace itk::brainwarp
{
namespace
{
/** w, w f, w m, w f f, w m m and w f m. */
constexpr int WindowSums = 6;

/** A value counts as zero within this share of the image's range. */
constexpr float ZeroTolerance = 1e-3F;

/** The scaled value that stands for zero. */
float ScaledZero(const MaskedImage::Range & range) { return static_cast<float>(-range.low / range.width); }

void SumStacks(const std::vector<ScalarVolume> & volumes, const Stack & stack, float * const * sums)
{
  thread_local std::vector<const float *> rows;
  rows.resize(stack.count);
  for (std::size_t c = 0; c < volumes.size(); ++c)
  {
    for (int t = 0; t < stack.count; ++t)
    {
      rows[t] = volumes[c].At(stack.offset + t * stack.stride);
    }
    PrefetchAhead(stack.offset + (stack.count - 1) * stack.stride, stack.n, volumes[c]);
    kernels::WeightedSum(rows.data(), stack.weights, stack.count, sums[c], stack.n);
  }
}
} // namespace

HalfwayComparison::HalfwayComparison(const Grid & samples,
                                     const AffineMap & affine,
                                     std::vector<HalfwayChannel> channels,
                                     int windowRadius,
                                     double varianceFloor)
  : m_Affine(affine)
  , m_Channels(std::move(channels))
  , m_WindowRadius(windowRadius)
  , m_VarianceFloor(static_cast<float>(varianceFloor))
  , m_FixedWeight(samples.size)
  , m_FixedGradient(samples)
  , m_MovingGradient(samples)
{
  m_Samples.grid = samples;
  m_Samples.domain = Domain::Whole(samples.size);
  m_Samples.fixed = ScalarVolume(samples.size);
  m_Samples.warped = ScalarVolume(samples.size);
  m_Samples.weight = ScalarVolume(samples.size);
  for (int c = 0; c < kernels::HalfwayCoefficients; ++c)
  {
    m_Coefficients.emplace_back(samples.size);
  }
}

void HalfwayComparison::Sample(const HalfwayChannel & channel,
                               const Field * displacement,
                               const Matrix3 & toPhysical,
                               bool withGradients)
{
  m_Samples.fixedRange = channel.fixed.GetRange();
  m_Samples.movingRange = channel.moving.GetRange();
  const AffineMap & toHalfway = m_Samples.grid.toPhysical;
  const Placement inFixed{ toHalfway, -toPhysical, displacement };
  const Placement inMoving{ m_Affine * toHalfway, m_Affine.matrix * toPhysical, displacement };
  channel.fixed.Sample(inFixed, m_Samples.domain, nullptr, m_Samples.fixed, m_FixedWeight,
                       withGradients ? &m_FixedGradient : nullptr);
  m_Samples.totalWeight = channel.moving.Sample(inMoving, m_Samples.domain, &m_FixedWeight, m_Samples.warped,
                                                m_Samples.weight, withGradients ? &m_MovingGradient : nullptr);
}

void HalfwayComparison::SelectSamples(const Field * displacement,
                                      const Matrix3 & toPhysical,
                                      int rim,
                                      double leastWeight)
{
  const Size3 & size = m_Samples.grid.size;
  std::vector<Span> spans(std::size_t{ 1 } * size[1] * size[2]);
  const auto spanOf = [&](int y, int z) -> Span & { return spans[y + std::size_t{ 1 } * z * size[1]]; };
  for (const HalfwayChannel & channel : m_Channels)
  {
    this->Sample(channel, displacement, toPhysical, false);
    const float fixedZero = ScaledZero(channel.fixed.GetRange());
    const float movingZero = ScaledZero(channel.moving.GetRange());
    m_Samples.domain.ForEachRow([&](const Row & row) {
      const kernels::SampleRow values = SampleRowOf(m_Samples, row);
      const auto showsNothing = [&](int i) {
        return values.weight[i] <= leastWeight || (std::abs(values.fixed[i] - fixedZero) < ZeroTolerance &&
                                                   std::abs(values.warped[i] - movingZero) < ZeroTolerance);
      };
      Span shown{ 0, row.n };
      while (!shown.IsEmpty() && showsNothing(shown.begin))
      {
        ++shown.begin;
      }
      while (!shown.IsEmpty() && showsNothing(shown.end - 1))
      {
        --shown.end;
      }
      spanOf(row.y, row.z) = spanOf(row.y, row.z).Hull({ row.x + shown.begin, row.x + shown.end });
    });
  }
  m_Samples.domain = Domain(size, spanOf).Dilated(rim, rim);
  m_Samples.weight = ScalarVolume(size); // windows count on zeros beyond the domain
}

double HalfwayComparison::SweepWindows(const std::function<double(const Row &, float * const *)> & consume) const
{
  const auto sumProducts = [&](const Stack & stack, float * const * sums) {
    PrefetchSamples(m_Samples, stack.offset + (stack.count - 1) * stack.stride, stack.n);
    kernels::SumProducts(SampleRowOf(m_Samples, stack.offset, stack.n), stack.stride, stack.count, sums);
  };
  return Sweep(m_Samples.domain, BoxTaps(m_WindowRadius, m_Samples.grid.dimension), kernels::WindowMoments, sumProducts,
               consume);
}

double HalfwayComparison::Compare(const HalfwayChannel & channel, double scale, Field & force)
{
  const kernels::Difference difference = DifferenceOf(m_Samples);

  // Returns the weighted sum of the row's squared differences.
  const auto addForce = [&](const Row & row, float * const * coefficientSums) {
    PrefetchAhead(row, m_FixedGradient, m_MovingGradient, force);
    const kernels::SampleRow samples = SampleRowOf(m_Samples, row);
    kernels::AddHalfwayForce({ samples, coefficientSums, static_cast<float>(scale * channel.correlationWeight),
                               difference, static_cast<float>(scale * channel.differenceWeight),
                               m_FixedGradient.At(row.offset).data(), m_MovingGradient.At(row.offset).data(),
                               force.At(row.offset).data() });
    return channel.differenceWeight == 0 ? 0 : kernels::SquaredDifferenceForce(samples, difference, 0, nullptr);
  };
  if (channel.correlationWeight == 0)
  {
    return channel.differenceWeight * m_Samples.domain.Sum([&](const Row & row) { return addForce(row, nullptr); });
  }

  const double correlations = this->SweepWindows([&](const Row & row, float * const * sums) {
    std::array<float *, kernels::HalfwayCoefficients> coefficients{};
    for (std::size_t c = 0; c < coefficients.size(); ++c)
    {
      PrefetchAhead(row, m_Coefficients[c]);
      coefficients[c] = m_Coefficients[c].At(row.offset);
    }
    return kernels::HalfwayCorrelations(sums, m_Samples.weight.At(row.offset), m_VarianceFloor, coefficients.data(),
                                        row.n);
  });
  // A sample is in many windows, so the exact derivative takes a second set of window sums.
  const double differences = Sweep(
    m_Samples.domain, BoxTaps(m_WindowRadius, m_Samples.grid.dimension), kernels::HalfwayCoefficients,
    [&](const Stack & stack, float * const * sums) { SumStacks(m_Coefficients, stack, sums); }, addForce);
  return channel.correlationWeight * (m_Samples.totalWeight - correlations) + channel.differenceWeight * differences;
}

double HalfwayComparison::Evaluate(const Field & displacement, const Matrix3 & toPhysical, double scale, Field & force)
{
  double cost = 0;
  for (const HalfwayChannel & channel : m_Channels)
  {
    this->Sample(channel, &displacement, toPhysical, true);
    if (m_Samples.totalWeight > 0)
    {
      cost += this->Compare(channel, scale, force) / m_Samples.totalWeight;
    }
  }
  return cost;
}

void HalfwayComparison::MapAgreement(const Field & displacement,
                                     const Matrix3 & toPhysical,
                                     ScalarVolume & found,
                                     ScalarVolume & possible)
{
  this->Sample(m_Channels.front(), &displacement, toPhysical, false);
  this->SweepWindows([&](const Row & row, float * const * sums) {
    const float * weight = m_Samples.weight.At(row.offset);
    for (int i = 0; i < row.n; ++i)
    {
      const float perWeight = 1 / std::max(sums[0][i], 1e-20F);
      const float fixedMean = sums[1][i] * perWeight;
      const float warpedMean = sums[2][i] * perWeight;
      const float fixedVariance = std::max(sums[3][i] * perWeight - fixedMean * fixedMean, 0.0F);
      const float warpedVariance = std::max(sums[4][i] * perWeight - warpedMean * warpedMean, 0.0F);
      const float covariance = sums[5][i] * perWeight - fixedMean * warpedMean;
      const float larger = std::max(fixedVariance, warpedVariance);
      const float structure = larger / (larger + m_VarianceFloor);
      *found.At(row.offset + i) =
        weight[i] * covariance * covariance / ((fixedVariance + m_VarianceFloor) * (warpedVariance + m_VarianceFloor));
      *possible.At(row.offset + i) = weight[i] * structure * structure;
    }
    return 0.0;
  });
}
} // namespace itk::brainwarp
