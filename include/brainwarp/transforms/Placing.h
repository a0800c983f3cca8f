#ifndef brainwarp_Placing_h
#define brainwarp_Placing_h

#include "brainwarp/core/MaskedImage.h"
#include "brainwarp/transforms/Model.h"

namespace itk::brainwarp
{
/** Where a transform takes a domain of a grid. Unless it is linear, its non-linear part is rendered into
 * `displacement`. */
Placement Place(const Model & transform, const Grid & grid, const Domain & domain, Field & displacement);
} // namespace itk::brainwarp

#endif
