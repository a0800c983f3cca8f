#include "brainwarp/metrics/Similarity.h"

#include "metrics/SampleRows.h"
#include <numeric>

namespace itk::brainwarp
{
namespace
{
/** Far under one sample's share. Without it, held statistics would wall off every empty entry of the histogram. */
constexpr double SmallestProbability = 1e-11;

double FlooredLog(double probability) { return std::log(std::max(probability, SmallestProbability)); }

double Entropy(const std::vector<double> & probabilities)
{
  double entropy = 0;
  for (const double probability : probabilities)
  {
    entropy -= probability * FlooredLog(probability);
  }
  return entropy;
}

/** -(H(fixed) + H(warped)) / H(fixed, warped), with H the entropy. */
class NormalizedMutualInformation : public PointwiseSimilarity
{
public:
  explicit NormalizedMutualInformation(int bins)
    : m_Bins(bins)
  {}

  double EvaluateHeld(const kernels::SampleRow & row, float * const * force) const override
  {
    return kernels::JointHistogramForce(row, m_Bins, m_CostByEntry.data(), force);
  }

  double WorstCost() const override { return -1; }

private:
  double Hold(const Samples & samples) override
  {
    const std::size_t bins = m_Bins;
    auto joint = samples.domain.Accumulate(bins * bins, [&](const Row & row, double * partial) {
      kernels::AccumulateJointHistogram(SampleRowOf(samples, row), m_Bins, partial);
    });

    const double total = std::accumulate(joint.begin(), joint.end(), 0.0);
    std::vector<double> fixedMarginal(bins);
    std::vector<double> warpedMarginal(bins);
    for (std::size_t entry = 0; entry < joint.size(); ++entry)
    {
      joint[entry] /= total;
      fixedMarginal[entry / bins] += joint[entry];
      warpedMarginal[entry % bins] += joint[entry];
    }
    const double jointEntropy = Entropy(joint); // positive, as a sample spreads over several entries
    const double information = (Entropy(fixedMarginal) + Entropy(warpedMarginal)) / jointEntropy;

    // A sample moves only within its row of the histogram, so the fixed image's entropy has no derivative.
    m_CostByEntry.resize(joint.size());
    for (std::size_t entry = 0; entry < joint.size(); ++entry)
    {
      const double logMarginal = FlooredLog(warpedMarginal[entry % bins]);
      const double logJoint = FlooredLog(joint[entry]);
      m_CostByEntry[entry] = static_cast<float>((logMarginal - information * logJoint) / (jointEntropy * total));
    }
    return -information;
  }

  int m_Bins;
  std::vector<float> m_CostByEntry; ///< The derivative of the cost by each count of the joint histogram.
};
} // namespace

std::unique_ptr<Similarity> MakeNormalizedMutualInformation(int bins)
{
  return std::make_unique<NormalizedMutualInformation>(bins);
}
} // namespace itk::brainwarp
