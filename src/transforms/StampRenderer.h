#ifndef brainwarp_StampRenderer_h
#define brainwarp_StampRenderer_h

#include "brainwarp/transforms/RadialBasis.h"

namespace itk::brainwarp
{
/** Draws each radial function on the voxels that it reaches, so the cost follows how much the supports overlap,
 * and not how many there are. */
std::unique_ptr<Renderer> MakeStampRenderer(const RadialBasis & basis, const Grid & grid);
} // namespace itk::brainwarp

#endif
