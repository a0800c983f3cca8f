#include "brainwarp/metrics/Similarity.h"

#include "metrics/SampleRows.h"

namespace itk::brainwarp
{
namespace
{
/** An image whose variance is under this share of its mean square is constant, to the rounding of floats. */
constexpr double ConstantImageVariance = 1e-6;

/** One minus the correlation ratio: the share of the warped image's variance that is left within the bins of the
 * fixed one. */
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
    // Each bin has two sums, of the weights and of the warped values. The sum of squares comes last.
    const std::size_t bins = m_Bins;
    const auto sums = samples.domain.Accumulate(2 * bins + 1, [&](const Row & row, double * partial) {
      partial[2 * bins] += kernels::AccumulateBinMeans(SampleRowOf(samples, row), m_Bins, partial);
    });
    const double sumOfSquares = sums.back();

    std::vector<double> binMeans(bins);
    double withinBins = sumOfSquares;
    double mean = 0;
    for (std::size_t bin = 0; bin < bins; ++bin)
    {
      const double binWeight = sums[2 * bin];
      const double binSum = sums[2 * bin + 1];
      binMeans[bin] = binWeight > 0 ? binSum / binWeight : 0;
      withinBins -= binMeans[bin] * binSum;
      mean += binSum / samples.totalWeight;
    }
    const double overall = sumOfSquares - mean * mean * samples.totalWeight;
    const bool isConstant = overall <= ConstantImageVariance * sumOfSquares;
    const double cost = isConstant ? this->WorstCost() : withinBins / overall;

    // d cost / d warped = 2 weight ((warped - bin mean) - cost (warped - mean)) / overall
    //                   = weight (slope warped - the bin's target)
    const double scale = isConstant ? 0 : 2 / overall;
    m_Slope = static_cast<float>(scale * (1 - cost));
    m_Targets.resize(bins);
    for (std::size_t bin = 0; bin < bins; ++bin)
    {
      m_Targets[bin] = static_cast<float>(scale * (binMeans[bin] - cost * mean));
    }
    return cost;
  }

  int m_Bins;
  std::vector<float> m_Targets;
  float m_Slope = 0;
};
} // namespace

std::unique_ptr<Similarity> MakeCorrelationRatio(int bins) { return std::make_unique<CorrelationRatio>(bins); }
} // namespace itk::brainwarp
