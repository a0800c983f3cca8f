#ifndef brainwarp_kernels_Interpolation_h
#define brainwarp_kernels_Interpolation_h

#include <array>
#include <cstddef>

// Trilinear interpolation, in voxel coordinates. Beyond its first and last voxel a volume keeps its edge value.
namespace itk::brainwarp::kernels
{
struct VolumeShape
{
  std::array<int, 3> size;
  std::array<std::ptrdiff_t, 3> stride; ///< To the next voxel; 0 along y or z where there is only one.
};

/** Sample i of a row lies at start + i step + matrix displacement[i]. */
struct WarpJob
{
  VolumeShape shape;
  const float * image;
  const float * mask; ///< Optional, shaped as the image; the nearest voxel counts.
  std::array<float, 3> start;
  std::array<float, 3> step;
  std::array<std::array<float, 3>, 3> matrix;
  const float * const * displacement; ///< Optional.
  const float * sampleWeight;

  // The results.
  float * value;
  float * weight;           ///< sampleWeight times the mask, and 0 outside the image.
  float * const * gradient; ///< Optional: the derivative of the value by the displacement.
};

/** Samples an image along a row, and returns the sum of the weights. */
double WarpRow(const WarpJob & job, int n);

/** Newton's method for w with w + field(p + w) = 0, at p = start + i step. */
struct InversionJob
{
  VolumeShape shape;
  std::array<const float *, 3> field;
  std::array<float, 3> start;
  std::array<float, 3> step;
  float squaredTolerance;
  const float * const * guess;

  // The results.
  float * const * inverse;
  float * squaredResidual; ///< Stays above the tolerance where the iteration did not converge.
};

/** Inverts a field, which is in units of its cells, at n points along a line. */
void InvertRow(const InversionJob & job, int n);
} // namespace itk::brainwarp::kernels

#endif
