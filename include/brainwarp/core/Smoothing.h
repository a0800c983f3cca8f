#ifndef brainwarp_Smoothing_h
#define brainwarp_Smoothing_h

#include "brainwarp/core/SeparableOperator.h"

namespace itk::brainwarp
{
/** A Gaussian's full width at half maximum over its sigma: 2 sqrt(2 ln 2). */
constexpr double FullWidthPerSigma = 2.3548200450309493;

/** A Gaussian of `sigma` physical units along each axis, cut at `truncation` sigmas, times powers of the offset in
 * sigmas. Beyond the grid an image is zero. */
SeparableOperator::Matrices GaussianMatrices(const Grid & grid,
                                             double sigma,
                                             double truncation,
                                             const Size3 & powers = {});

/** By a Gaussian of `sigma` physical units. The weights within the grid sum to 1, so the border does not darken. */
ScalarVolume Smoothed(const ScalarVolume & volume, const Grid & grid, double sigma);
} // namespace itk::brainwarp

#endif
