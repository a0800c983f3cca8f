#include "brainwarp/metrics/Similarity.h"

#include "core/Prefetch.h"
#include "core/Sweep.h"
#include "kernels/Similarities.h"
#include <limits>
#include <numeric>

namespace itk::brainwarp
{
namespace
{
kernels::SampleRow RowOf(const Samples & samples, std::ptrdiff_t offset, int n)
{
  PrefetchAhead({ 0, 0, 0, n, offset }, samples.fixed, samples.warped, samples.weight);
  return { samples.fixed.At(offset), samples.warped.At(offset), samples.weight.At(offset), n };
}

/** Moving minus fixed, in the images' own units. */
kernels::Difference DifferenceOf(const Samples & samples)
{
  return { static_cast<float>(-samples.fixedRange.width), static_cast<float>(samples.movingRange.width),
           static_cast<float>(samples.movingRange.low - samples.fixedRange.low) };
}

class SquaredDifference : public PointwiseSimilarity
{
public:
  double EvaluateHeld(const kernels::SampleRow & row, float * const * force) const override
  {
    return m_Scale * kernels::SquaredDifferenceForce(row, m_Difference, static_cast<float>(m_Scale), force);
  }

  double WorstCost() const override { return std::numeric_limits<float>::max(); }

private:
  double Hold(const Samples & samples) override
  {
    m_Difference = DifferenceOf(samples);
    m_Scale = 1 / samples.totalWeight;
    return samples.domain.Sum(
      [&](const Row & row) { return this->EvaluateHeld(RowOf(samples, row.offset, row.n), nullptr); });
  }

  kernels::Difference m_Difference{};
  double m_Scale = 0;
};

/** The share of the warped image's variance that is left within the bins of the fixed one. */
class CorrelationRatio : public PointwiseSimilarity
{
public:
  explicit CorrelationRatio(int bins)
    : m_Bins(bins)
  {}

  double EvaluateHeld(const kernels::SampleRow & row, float * const * force) const override
  {
    return kernels::BinMeanForce(row, m_Bins, m_Targets.data(), m_Slope, force);
  }

  double WorstCost() const override { return 1; }

private:
  double Hold(const Samples & samples) override
  {
    const std::size_t bins = m_Bins;
    const auto sums = samples.domain.Accumulate(2 * bins + 1, [&](const Row & row, double * partial) {
      partial[2 * bins] += kernels::AccumulateBinMeans(RowOf(samples, row.offset, row.n), m_Bins, partial);
    });
    std::vector<double> means(bins);
    double within = sums.back();
    double mean = 0;
    for (std::size_t b = 0; b < bins; ++b)
    {
      means[b] = sums[2 * b] > 0 ? sums[2 * b + 1] / sums[2 * b] : 0;
      within -= means[b] * sums[2 * b + 1];
      mean += sums[2 * b + 1] / samples.totalWeight;
    }
    const double overall = sums.back() - mean * mean * samples.totalWeight;
    const bool flat = overall <= 1e-6 * sums.back(); // constant, to the rounding of floats
    const double cost = flat ? 1 : within / overall;
    // d cost / d m = 2 w ((m - bin mean) - cost (m - mean)) / overall
    const double scale = flat ? 0 : 2 / overall;
    m_Slope = static_cast<float>(scale * (1 - cost));
    m_Targets.resize(bins);
    std::transform(means.begin(), means.end(), m_Targets.begin(),
                   [&](double binMean) { return scale * (binMean - cost * mean); });
    return cost;
  }

  int m_Bins;
  std::vector<float> m_Targets;
  float m_Slope = 0;
};

class NormalizedMutualInformation : public PointwiseSimilarity
{
public:
  explicit NormalizedMutualInformation(int bins)
    : m_Bins(bins)
  {}

  double EvaluateHeld(const kernels::SampleRow & row, float * const * force) const override
  {
    return kernels::JointHistogramForce(row, m_Bins, m_Table.data(), force);
  }

  double WorstCost() const override { return -1; }

private:
  double Hold(const Samples & samples) override
  {
    const std::size_t bins = m_Bins;
    auto joint = samples.domain.Accumulate(bins * bins, [&](const Row & row, double * partial) {
      kernels::AccumulateJointHistogram(RowOf(samples, row.offset, row.n), m_Bins, partial);
    });
    const double total = std::accumulate(joint.begin(), joint.end(), 0.0);
    std::vector<double> fixed(bins);
    std::vector<double> warped(bins);
    for (std::size_t entry = 0; entry < joint.size(); ++entry)
    {
      joint[entry] /= total;
      fixed[entry / bins] += joint[entry];
      warped[entry % bins] += joint[entry];
    }
    const double jointEntropy = Entropy(joint); // positive, as a sample spreads over several entries
    const double information = (Entropy(fixed) + Entropy(warped)) / jointEntropy;
    m_Table.resize(joint.size());
    for (std::size_t entry = 0; entry < joint.size(); ++entry)
    {
      m_Table[entry] =
        static_cast<float>((Log(warped[entry % bins]) - information * Log(joint[entry])) / (jointEntropy * total));
    }
    return -information;
  }

  /** The floor is far under one sample's share. Without it, held statistics would wall off every empty entry. */
  static double Log(double probability) { return std::log(std::max(probability, 1e-11)); }

  static double Entropy(const std::vector<double> & probabilities)
  {
    return std::accumulate(probabilities.begin(), probabilities.end(), 0.0,
                           [](double sum, double p) { return sum - p * Log(p); });
  }

  int m_Bins;
  std::vector<float> m_Table;
};

class LocalCorrelation : public Similarity
{
public:
  LocalCorrelation(int radius, double varianceFloor, double differenceWeight)
    : m_Radius(radius)
    , m_VarianceFloor(static_cast<float>(varianceFloor))
    , m_DifferenceWeight(differenceWeight)
  {}

  double Evaluate(const Samples & samples, Field * force) override
  {
    const Taps box = BoxTaps(m_Radius, samples.grid.dimension);
    const kernels::Difference difference = DifferenceOf(samples);
    if (force != nullptr && !m_Coefficients)
    {
      m_Coefficients = Field(samples.grid);
    }
    const double gain = Sweep(
      samples.domain, box, 6,
      [&](const Stack & stack, float * const * sums) {
        for (int t = 1; t < stack.count; ++t)
        {
          PrefetchAhead({ 0, 0, 0, stack.n, stack.offset + t * stack.stride }, samples.fixed, samples.warped,
                        samples.weight);
        }
        kernels::SumProducts(RowOf(samples, stack.offset, stack.n), stack.stride, stack.count, sums);
      },
      [&](const Row & row, float * const * sums) {
        PrefetchAhead(row, force == nullptr ? nullptr : &m_Coefficients);
        const double differences =
          m_DifferenceWeight == 0
            ? 0
            : kernels::SquaredDifferenceForce(RowOf(samples, row.offset, row.n), difference, 0, nullptr);
        const double correlations =
          kernels::WindowCorrelations(sums, samples.weight.At(row.offset), m_VarianceFloor,
                                      force == nullptr ? nullptr : m_Coefficients.At(row.offset).data(), row.n);
        return correlations - m_DifferenceWeight * differences;
      });
    if (force != nullptr)
    {
      // A voxel is in many windows, so the exact derivative takes a second set of window sums.
      const auto scale = static_cast<float>(1 / samples.totalWeight);
      Sweep(
        samples.domain, box, 3,
        [&](const Stack & stack, float * const * sums) { SumStack(m_Coefficients, stack, sums); },
        [&](const Row & row, float * const * sums) {
          PrefetchAhead(row, force);
          kernels::WindowForce(RowOf(samples, row.offset, row.n), sums, -scale, difference,
                               static_cast<float>(m_DifferenceWeight) * scale, force->At(row.offset).data());
          return 0.0;
        });
    }
    return 1 - gain / samples.totalWeight;
  }

  double WorstCost() const override { return m_DifferenceWeight == 0 ? 1 : SquaredDifference().WorstCost(); }

  bool NeedsEveryVoxel() const override { return true; }

private:
  int m_Radius;
  float m_VarianceFloor;
  double m_DifferenceWeight;
  Field m_Coefficients;
};
} // namespace

double PointwiseSimilarity::Evaluate(const Samples & samples, Field * force)
{
  const double cost = this->Hold(samples);
  if (force != nullptr)
  {
    samples.domain.ForEachRow(
      [&](const Row & row) { this->EvaluateHeld(RowOf(samples, row.offset, row.n), force->At(row.offset).data()); });
  }
  return cost;
}

std::unique_ptr<Similarity> MakeSquaredDifference() { return std::make_unique<SquaredDifference>(); }

std::unique_ptr<Similarity> MakeCorrelationRatio(int bins) { return std::make_unique<CorrelationRatio>(bins); }

std::unique_ptr<Similarity> MakeNormalizedMutualInformation(int bins)
{
  return std::make_unique<NormalizedMutualInformation>(bins);
}

std::unique_ptr<Similarity> MakeLocalCorrelation(int radius, double varianceFloor, double squaredDifferenceWeight)
{
  return std::make_unique<LocalCorrelation>(radius, varianceFloor, squaredDifferenceWeight);
}
} // namespace itk::brainwarp
