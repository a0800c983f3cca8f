#ifndef brainwarp_WindowSums_h
#define brainwarp_WindowSums_h

#include "brainwarp/core/Domain.h"
#include "kernels/Matching.h"

namespace itk::brainwarp
{
/** A term of two planes, which are at least as large as the grid that it is summed on. */
struct Summand
{
  /** A plane from one of its voxels on. */
  struct View
  {
    const ScalarVolume * plane;
    Size3 first{};

    const float * Row(int y, int z) const
    {
      return plane->At(plane->GetLayout().Offset(first[0], first[1] + y, first[2] + z));
    }
  };

  kernels::Term term;
  View a;
  View b;
};

/** Sums each summand over the box about each voxel, as far as it lies in the grid. Running sums along the three axes
 * make the cost independent of the radius. consume(row, sums) gets one row a summand, the layout's rowStride apart. */
void SumWindows(const Grid & grid,
                int radius,
                const std::vector<Summand> & summands,
                const std::function<void(const Row &, const float *)> & consume);
} // namespace itk::brainwarp

#endif
