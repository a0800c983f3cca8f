#ifndef brainwarp_KernelViews_h
#define brainwarp_KernelViews_h

#include "brainwarp/core/Domain.h"
#include "kernels/Deformation.h"
#include "kernels/Interpolation.h"

namespace itk::brainwarp
{
// The kernels' plain descriptions of the engine's volumes.

inline kernels::VolumeShape ShapeOf(const Layout & layout)
{
  // Where there is no next row or slice, a stride of 0 has the kernel read the same one again.
  const std::ptrdiff_t rowStride = layout.size[1] > 1 ? layout.rowStride : 0;
  const std::ptrdiff_t sliceStride = layout.size[2] > 1 ? layout.sliceStride : 0;
  return { layout.size, { 1, rowStride, sliceStride } };
}

/** The n nodes of a field from `offset`. */
inline kernels::FieldRow RowOf(const Field & field, std::ptrdiff_t offset, int n)
{
  const Layout & layout = field.GetLayout();
  const std::ptrdiff_t sliceStride = field.grid.dimension == 3 ? layout.sliceStride : 0;
  return { field.At(offset), layout.rowStride, sliceStride, n };
}

inline std::array<float, 3> ToFloats(const Vector3 & vector)
{
  return { static_cast<float>(vector[0]), static_cast<float>(vector[1]), static_cast<float>(vector[2]) };
}

/** A job that has no mask and no rows yet, whose displacements `displacementToIndex` takes to the image's voxels. */
inline kernels::WarpJob WarpJobOf(const ScalarVolume & image, const Matrix3 & displacementToIndex)
{
  kernels::WarpJob job{};
  job.shape = ShapeOf(image.GetLayout());
  job.image = image.At(0);
  for (unsigned int row = 0; row < 3; ++row)
  {
    std::copy_n(displacementToIndex[row], 3, job.matrix[row].begin());
  }
  return job;
}
} // namespace itk::brainwarp

#endif
