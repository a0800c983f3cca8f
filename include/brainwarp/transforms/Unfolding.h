#ifndef brainwarp_Unfolding_h
#define brainwarp_Unfolding_h

#include "brainwarp/core/Domain.h"

namespace itk::brainwarp
{
/** Smooths a field, in units of its own cells, about each cell in which its Jacobian determinant could fall under
 * `minimum`, until there is none. The border does not move, and must be zero.
 *
 * Returns a number that the determinant then does not go under anywhere, between the nodes too. */
double Unfold(Field & field, float minimum);
} // namespace itk::brainwarp

#endif
