#ifndef brainwarp_MaskedImage_h
#define brainwarp_MaskedImage_h

#include "brainwarp/core/Domain.h"
#include <itkSpatialObject.h>

namespace itk::brainwarp
{
/** Voxel i of a grid goes to the physical point toPhysical(i) + scale displacement(i). */
struct Placement
{
  AffineMap toPhysical;
  Matrix3 scale = Identity3();
  const Field * displacement = nullptr; ///< Null where the map is affine.
};

/** An image ready to be sampled: its mask is rasterised, and its values are scaled to about [0, 1]. */
class MaskedImage
{
public:
  /** A scaled value v stood for low + width v. */
  struct Range
  {
    double low = 0;
    double width = 1;
  };

  /** The mask may be empty. Voxels that are not finite are left out too. */
  MaskedImage(const Grid & grid, ScalarVolume values, ScalarVolume mask);

  /** From an ITK image, and an optional mask. */
  template <typename TImage>
  static MaskedImage Of(const TImage & image, const SpatialObject<TImage::ImageDimension> * mask = nullptr)
  {
    if (image.GetBufferPointer() == nullptr)
    {
      itkGenericExceptionMacro("An image has no voxels. Allocate or update it first.");
    }
    const Grid grid = GridOf(image, image.GetBufferedRegion());
    return { grid, ReadVolume(image.GetBufferPointer(), grid.size), Rasterise(mask, grid) };
  }

  /** A spatial object at the voxels of a grid, in 2-D or 3-D; an empty volume for null. */
  template <unsigned int VDimension>
  static ScalarVolume Rasterise(const SpatialObject<VDimension> * mask, const Grid & grid);

  const Range & GetRange() const { return m_Range; }
  const ScalarVolume & GetValues() const { return m_Values; }

  /** Interpolates linearly at the places that the voxels of a domain go to, and returns the sum of the weights.
   *
   * `weight` becomes `sampleWeight` (1 if null) where the image and its mask are, and 0 elsewhere. The optional
   * `gradient` becomes the derivative of the values by the displacement. */
  double Sample(const Placement & placement,
                const Domain & domain,
                const ScalarVolume * sampleWeight,
                ScalarVolume & values,
                ScalarVolume & weight,
                Field * gradient = nullptr) const;

  /** Interpolates linearly at n points, which are given as one row a coordinate, and which `toPhysical` maps.
   *
   * Only if `updateWeight` is `weight` multiplied by the mask, and zeroed outside the image. The optional `gradient`
   * becomes the derivative of the values by the points. */
  void SampleAt(const AffineMap & toPhysical,
                const float * const * points,
                int n,
                bool updateWeight,
                float * weight,
                float * values,
                float * const * gradient) const;

private:
  void LeaveOutNonFinite();
  void Normalise();

  Grid m_Grid;
  ScalarVolume m_Values;
  ScalarVolume m_Mask; ///< 0 or 1 a voxel; empty if all of them count.
  Range m_Range;
};
} // namespace itk::brainwarp

#endif
