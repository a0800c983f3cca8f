#ifndef brainwarp_FoldGuard_h
#define brainwarp_FoldGuard_h

#include "brainwarp/core/Domain.h"

namespace itk::brainwarp
{
/** Takes back as much of the step from `field` to `proposal` as leaves none of `cells` unsafe.
 *
 * A cell is unsafe if the bound on its Jacobian determinant is under `minimumJacobian`, and worse than in `field`.
 * The step is halved at the nodes of such cells; wherever that is not enough, it is taken back whole. Both fields are
 * in units of cells, and a cell goes by the offset of its first node. */
void HoldBackFolds(const Field & field, const Domain & cells, float minimumJacobian, Field & proposal);
} // namespace itk::brainwarp

#endif
