#include "brainwarp/metrics/Similarity.h"

#include "core/Sweep.h"
#include "metrics/SampleRows.h"

namespace itk::brainwarp
{
namespace
{
/** One minus the mean squared correlation in a box about each voxel, plus a weight times the mean squared difference.
 *
 * A first sweep of window sums gives each window's correlation, and the coefficients of its derivative. A voxel lies
 * in many windows, so a second sweep sums those coefficients to give the exact force. */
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
    const bool wantsForce = force != nullptr;
    if (wantsForce && !m_Coefficients)
    {
      m_Coefficients = Field(samples.grid);
    }
    const Taps window = BoxTaps(m_Radius, samples.grid.dimension);
    const double agreement = this->SumAgreement(samples, window, wantsForce ? &m_Coefficients : nullptr);
    if (wantsForce)
    {
      this->ApplyDerivative(samples, window, *force);
    }
    return 1 - agreement / samples.totalWeight;
  }

  double WorstCost() const override { return m_DifferenceWeight == 0 ? 1 : UnboundedCost; }

  bool NeedsEveryVoxel() const override { return true; }

private:
  /** The sum of the squared correlations, less that of the weighted squared differences. */
  double SumAgreement(const Samples & samples, const Taps & window, Field * coefficients) const
  {
    const kernels::Difference difference = DifferenceOf(samples);

    const auto sumAlongZ = [&](const Stack & stack, float * const * sums) {
      for (int slice = 1; slice < stack.count; ++slice)
      {
        PrefetchSamples(samples, stack.offset + slice * stack.stride, stack.n);
      }
      kernels::SumProducts(SampleRowOf(samples, stack.offset, stack.n), stack.stride, stack.count, sums);
    };

    const auto agreementOfRow = [&](const Row & row, float * const * sums) {
      PrefetchAhead(row, coefficients);
      double differences = 0;
      if (m_DifferenceWeight != 0)
      {
        differences = kernels::SquaredDifferenceForce(SampleRowOf(samples, row), difference, /*scale=*/0, nullptr);
      }
      const double correlations =
        kernels::WindowCorrelations(sums, samples.weight.At(row.offset), m_VarianceFloor,
                                    coefficients == nullptr ? nullptr : coefficients->At(row.offset).data(), row.n);
      return correlations - m_DifferenceWeight * differences;
    };

    return Sweep(samples.domain, window, kernels::WindowMoments, sumAlongZ, agreementOfRow);
  }

  /** Turns the gradient of the warped image into the force, from the coefficients that SumAgreement left. */
  void ApplyDerivative(const Samples & samples, const Taps & window, Field & force) const
  {
    const kernels::Difference difference = DifferenceOf(samples);
    const auto perSample = static_cast<float>(1 / samples.totalWeight);
    const float correlationScale = -perSample;
    const float differenceScale = static_cast<float>(m_DifferenceWeight) * perSample;

    const auto sumAlongZ = [&](const Stack & stack, float * const * sums) { SumStack(m_Coefficients, stack, sums); };

    const auto applyToRow = [&](const Row & row, float * const * sums) {
      PrefetchAhead(row, force);
      kernels::WindowForce(SampleRowOf(samples, row), sums, correlationScale, difference, differenceScale,
                           force.At(row.offset).data());
      return 0.0;
    };

    Sweep(samples.domain, window, kernels::WindowCoefficients, sumAlongZ, applyToRow);
  }

  int m_Radius;
  float m_VarianceFloor;
  double m_DifferenceWeight;
  Field m_Coefficients; ///< Of each window's derivative; see kernels::WindowCorrelations.
};
} // namespace

std::unique_ptr<Similarity> MakeLocalCorrelation(int radius, double varianceFloor, double squaredDifferenceWeight)
{
  return std::make_unique<LocalCorrelation>(radius, varianceFloor, squaredDifferenceWeight);
}
} // namespace itk::brainwarp
