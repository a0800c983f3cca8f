#ifndef brainwarp_HalfwayStiffness_h
#define brainwarp_HalfwayStiffness_h

#include "brainwarp/filters/SymmetricRegistration.h"

// What multiplies the elastic energy in each cell of the halfway field.
namespace itk::brainwarp
{
/** Sums about each node, of the squared local correlation and of the most that it could be. */
struct AgreementSums
{
  ScalarVolume found;
  ScalarVolume possible;
};

/** The product of the two sides' smoothness images, as the field lays them on its cells. */
ScalarVolume StatedStiffness(const SymmetricProblem & problem, const Field & half, const Domain & cells);

/** Over the whole grid. */
double MeanAgreement(const AgreementSums & sums);

/** Raises the stiffness where the images agree less than the stage expects.
 *
 * For a correlation r, (1 - r^2) / r^2 is the ratio of noise to signal. The prior is weighed by that, much as Ashburner
 * and Friston weigh theirs by the residuals. */
void FollowEvidence(const AgreementSums & sums,
                    const SymmetricRegistrationStage & stage,
                    const Grid & nodes,
                    double samplesPerCell,
                    const Domain & cells,
                    ScalarVolume & stiffness);
} // namespace itk::brainwarp

#endif
