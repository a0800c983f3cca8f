#ifndef brainwarp_MatchingFeatures_h
#define brainwarp_MatchingFeatures_h

#include "filters/WindowSums.h"

// What template matching compares, where that is not the intensities themselves.
namespace itk::brainwarp
{
/** The gradient by voxel, of unit length where it is well above noise. Its three components follow each other along z,
 * so that one view reaches them all. */
ScalarVolume GradientDirections(const ScalarVolume & image, unsigned int dimension);

/** From one component of such directions to the next. */
std::ptrdiff_t ComponentStride(const ScalarVolume & directions);

/** Of each image, in the joint histogram. More bins tell more tissues apart, and have noisier counts. */
constexpr int SurpriseBins = 32;

/** Minus the log of each fixed bin's probability given the moving one, from the smoothed joint histogram of the voxels
 * that are `inside`, as the table of a Lookup term. Its sum over a window is that window's share of the mutual
 * information, up to a term that no displacement changes. */
std::vector<float> SurpriseTable(const ScalarVolume & fixed,
                                 const Summand::View & moving,
                                 const Summand::View & inside);
} // namespace itk::brainwarp

#endif
