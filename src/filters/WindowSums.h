#ifndef brainwarp_WindowSums_h
#define brainwarp_WindowSums_h

#include "brainwarp/core/Domain.h"
#include "kernels/Matching.h"

namespace itk::brainwarp
{
/** A term of two volumes, which are at least as large as the grid that it is summed on. */
struct Summand
{
  /** A volume from one of its voxels on. */
  struct View
  {
    const ScalarVolume * volume;
    Size3 first{};

    const float * Row(int y, int z) const
    {
      return volume->At(volume->GetLayout().Offset(first[0], first[1] + y, first[2] + z));
    }
  };

  kernels::Term term;
  View left;
  View right;
};

/** Gets a row of the grid, and a row of sums for each summand, the layout's rowStride apart. Threads call it at once.
 */
using ConsumeSums = std::function<void(const Row & row, const float * sums)>;

/** Sums each summand over the box about each voxel, as far as it lies in the grid. Running sums along the three axes
 * make the cost independent of the radius. */
void SumWindows(const Grid & grid, int radius, const std::vector<Summand> & summands, const ConsumeSums & consume);
} // namespace itk::brainwarp

#endif
