#ifndef brainwarp_Sweep_h
#define brainwarp_Sweep_h

#include "brainwarp/core/Domain.h"

namespace itk::brainwarp
{
/** The weights of a filter of odd length along each axis. */
using Taps = std::array<std::vector<float>, 3>;

/** The plain sum over 2 radius + 1 voxels along each of the first `dimension` axes. */
Taps BoxTaps(int radius, unsigned int dimension);

/** A Gaussian whose weights sum to 1 along each of the first `dimension` axes. */
Taps GaussianTaps(double sigmaVoxels, unsigned int dimension);

/** The same run of n voxels in `count` neighbouring slices, from `offset`, with their weights in the filter. */
struct Stack
{
  std::ptrdiff_t offset;
  std::ptrdiff_t stride; ///< From one slice to the next.
  const float * weights;
  int count;
  int n;
};

/** The weighted sum of a stack of each of the field's components. */
void SumStack(const Field & field, const Stack & stack, float * const * out);

/** Filters `channels` images at once on a domain, without ever storing one of them.
 *
 * produce(stack, rows) fills one row a channel, already filtered along z. The rows pass along y and x through
 * a ring that stays in the first-level cache, and consume(row, filtered) gets the result. Beyond the grid the
 * images are zero. Returns the sum of what `consume` returns. */
double Sweep(const Domain & domain,
             const Taps & taps,
             int channels,
             const std::function<void(const Stack &, float * const *)> & produce,
             const std::function<double(const Row &, float * const *)> & consume);
} // namespace itk::brainwarp

#endif
