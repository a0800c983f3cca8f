#ifndef brainwarp_HyperelasticEnergy_h
#define brainwarp_HyperelasticEnergy_h

#include "brainwarp/core/Domain.h"

namespace itk::brainwarp
{
/** The hyperelastic energy of the map from x - half(x) to x + half(x), as a sum over the cells, each times its
 * stiffness. For small strains it is that of HyperelasticRegularizer, and it is the same for the inverse map.
 *
 * The field is in units of its own cells. The derivative is added to `force`. */
double HalfwayElasticEnergy(const Field & half,
                            const Domain & cells,
                            double shearModulus,
                            double bulkModulus,
                            const ScalarVolume & stiffness,
                            Field & force);
} // namespace itk::brainwarp

#endif
