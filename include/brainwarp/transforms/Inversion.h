#ifndef brainwarp_Inversion_h
#define brainwarp_Inversion_h

#include "brainwarp/core/VectorImage.h"

namespace itk::brainwarp
{
/** The inverse of a field at the nodes of its own grid. Both are in units of cells. */
Field InvertField(const Field & field);

/** The same at the nodes of another grid, whose indices `nodesToCells` takes to the field's. The vectors are still in
 * units of the field's cells. */
Field InvertField(const Field & field, const Grid & nodes, const AffineMap & nodesToCells);

/** Where a field takes a physical point, as in ITK's DisplacementFieldTransform. For float and double. */
template <typename TValue>
Vector3 MapPoint(const VectorImage<const TValue> & field, const Vector3 & point);

/** The physical point that the field takes to `point`, by Newton's method. Should the field fold, it is the
 * best that was found. */
template <typename TValue>
Vector3 InvertPoint(const VectorImage<const TValue> & field, const Vector3 & point);
} // namespace itk::brainwarp

#endif
