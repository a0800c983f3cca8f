#include "brainwarp/metrics/Similarity.h"

#include "metrics/SampleRows.h"

namespace itk::brainwarp
{
namespace
{
/** The weighted mean of (warped - fixed)^2, in the images' own units. */
class SquaredDifference : public PointwiseSimilarity
{
public:
  double EvaluateHeld(const kernels::SampleRow & row, float * const * force) const override
  {
    const double sum = kernels::SquaredDifferenceForce(row, m_Difference, static_cast<float>(m_PerSample), force);
    return m_PerSample * sum;
  }

  double WorstCost() const override { return UnboundedCost; }

private:
  double Hold(const Samples & samples) override
  {
    m_Difference = DifferenceOf(samples);
    m_PerSample = 1 / samples.totalWeight;
    return samples.domain.Sum([&](const Row & row) { return this->EvaluateHeld(SampleRowOf(samples, row), nullptr); });
  }

  kernels::Difference m_Difference{};
  double m_PerSample = 0; ///< Turns a weighted sum into a mean.
};
} // namespace

std::unique_ptr<Similarity> MakeSquaredDifference() { return std::make_unique<SquaredDifference>(); }
} // namespace itk::brainwarp
