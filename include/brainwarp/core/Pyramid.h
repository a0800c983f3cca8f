#ifndef brainwarp_Pyramid_h
#define brainwarp_Pyramid_h

#include "brainwarp/core/MaskedImage.h"

namespace itk::brainwarp
{
/** The voxels of an image, and where they lie. It is empty if it has no voxels. */
struct GridImage
{
  Grid grid;
  ScalarVolume values;

  /** A copy of an ITK image. Null gives an empty one. */
  template <typename TImage>
  static GridImage Of(const TImage * image)
  {
    if (image == nullptr)
    {
      return {};
    }
    const Grid grid = GridOf(*image, image->GetBufferedRegion());
    return { grid, ReadVolume(image->GetBufferPointer(), grid.size) };
  }

  explicit operator bool() const { return static_cast<bool>(values); }
};

/** The image as it should be seen by samples that are `spacing` apart, after a Gaussian of `sigma` (physical units).
 *
 * `weight` is empty, or lies on the image's grid; it becomes the mask. Voxels that are not finite have no weight. What
 * has no weight does not blur into the rest. */
MaskedImage PyramidLevel(const GridImage & image, const ScalarVolume & weight, double spacing, double sigma);
} // namespace itk::brainwarp

#endif
