#ifndef brainwarp_SampleRows_h
#define brainwarp_SampleRows_h

#include "brainwarp/metrics/Similarity.h"
#include "core/Prefetch.h"
#include "kernels/Similarities.h"

// The kernels' plain descriptions of a similarity's samples.
namespace itk::brainwarp
{
inline void PrefetchSamples(const Samples & samples, std::ptrdiff_t offset, int n)
{
  PrefetchAhead(offset, n, samples.fixed);
  PrefetchAhead(offset, n, samples.warped);
  PrefetchAhead(offset, n, samples.weight);
}

/** The n samples from `offset`. It also asks the cache for the rows that come next. */
inline kernels::SampleRow SampleRowOf(const Samples & samples, std::ptrdiff_t offset, int n)
{
  PrefetchSamples(samples, offset, n);
  return { samples.fixed.At(offset), samples.warped.At(offset), samples.weight.At(offset), n };
}

inline kernels::SampleRow SampleRowOf(const Samples & samples, const Row & row)
{
  return SampleRowOf(samples, row.offset, row.n);
}

/** Moving minus fixed, in the images' own units. */
inline kernels::Difference DifferenceOf(const Samples & samples)
{
  kernels::Difference difference{};
  difference.fixedScale = static_cast<float>(-samples.fixedRange.width);
  difference.warpedScale = static_cast<float>(samples.movingRange.width);
  difference.offset = static_cast<float>(samples.movingRange.low - samples.fixedRange.low);
  return difference;
}
} // namespace itk::brainwarp

#endif
