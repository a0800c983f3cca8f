#include "brainwarp/metrics/Similarity.h"

#include "metrics/SampleRows.h"

namespace itk::brainwarp
{
double PointwiseSimilarity::Evaluate(const Samples & samples, Field * force)
{
  const double cost = this->Hold(samples);
  if (force != nullptr)
  {
    samples.domain.ForEachRow([&](const Row & row) {
      const auto forceRows = force->At(row.offset);
      this->EvaluateHeld(SampleRowOf(samples, row), forceRows.data());
    });
  }
  return cost;
}
} // namespace itk::brainwarp
