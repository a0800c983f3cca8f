#ifndef brainwarp_kernels_Stamps_h
#define brainwarp_kernels_Stamps_h

#include <array>
#include <cstddef>

// One compactly supported radial function, (1 - r)^4 p(r) for r < 1 with p a cubic, on one slice of a grid.
namespace itk::brainwarp::kernels
{
struct Stamp
{
  std::array<float, 4> cubic; ///< From the constant term up.

  /** r^2 = floor + across (y - centreY)^2 + along (x - centreX - slant (y - centreY))^2, in voxels of the slice. */
  float floor;
  float across;
  float along;
  float slant;
  float centreX;
  float centreY;

  int rows;          ///< Of the slice.
  const int * spans; ///< For each row, the first x to visit and the one after the last.
  std::ptrdiff_t rowStride;
};

/** Adds the function, times a coefficient, to each of three slices. */
void AddStamp(const Stamp & stamp, const std::array<float, 3> & coefficients, float * const * slices);

/** The sum of the function times each of three slices. */
std::array<float, 3> ReadStamp(const Stamp & stamp, const float * const * slices);
} // namespace itk::brainwarp::kernels

#endif
