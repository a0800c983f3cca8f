#ifndef brainwarp_kernels_Halfway_h
#define brainwarp_kernels_Halfway_h

#include "kernels/Similarities.h"

// The row sweeps of a registration in which both images move: the fixed one by -u, and the moving one by +u.
namespace itk::brainwarp::kernels
{
/** How many coefficients a window has, when both images move. */
constexpr int HalfwayCoefficients = 5;

/** From the six window sums of SumProducts, returns the weighted sum of squared correlations.
 *
 * The coefficients (a, b, c, d, e) are such that a window's term has the derivative
 * weight (a fixed - b warped - c) by each warped value in it, and weight (a warped - d fixed - e) by each fixed one. */
double HalfwayCorrelations(
  const float * const * sums, const float * weight, float varianceFloor, float * const * coefficients, int n);

/** The cost is differenceScale times the squared differences, less correlationScale times the squared correlations. */
struct HalfwayForceJob
{
  SampleRow samples;
  const float * const * sums; ///< Of the windows' coefficients; null if correlationScale is 0.
  float correlationScale;
  Difference difference;
  float differenceScale;
  const float * const * fixedGradient;  ///< The derivative of the fixed values by u.
  const float * const * movingGradient; ///< That of the warped values.
  float * const * force;                ///< The derivative of the cost by u is added to it.
};

void AddHalfwayForce(const HalfwayForceJob & job);
} // namespace itk::brainwarp::kernels

#endif
