#ifndef brainwarp_KernelViews_h
#define brainwarp_KernelViews_h

#include "brainwarp/core/Domain.h"
#include "kernels/Deformation.h"
#include "kernels/Interpolation.h"

namespace itk::brainwarp
{
// The kernels' plain descriptions of the engine's planes.

inline kernels::VolumeShape ShapeOf(const Layout & layout)
{
  return { layout.size, { 1, layout.size[1] > 1 ? layout.rowStride : 0, layout.size[2] > 1 ? layout.sliceStride : 0 } };
}

inline kernels::FieldRow RowOf(const Field & field, std::ptrdiff_t offset, int n)
{
  const Layout & layout = field.GetLayout();
  return { field.At(offset), layout.rowStride, field.grid.dimension == 3 ? layout.sliceStride : 0, n };
}
} // namespace itk::brainwarp

#endif
