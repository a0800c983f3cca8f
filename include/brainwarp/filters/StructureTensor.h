#ifndef brainwarp_StructureTensor_h
#define brainwarp_StructureTensor_h

#include "brainwarp/core/Domain.h"

namespace itk::brainwarp
{
/** The smoothed products of an image's derivatives along the physical axes: xx, yx, yy, and in 3-D zx, zy, zz. */
std::vector<ScalarVolume> StructureTensor(const ScalarVolume & image, const Grid & grid, double sigma);

/** Its determinant over its trace, or 0: equation 1 of Suarez, Westin and others (2002). */
ScalarVolume StructureOf(const std::vector<ScalarVolume> & tensor);
} // namespace itk::brainwarp

#endif
