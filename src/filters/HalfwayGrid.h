#ifndef brainwarp_HalfwayGrid_h
#define brainwarp_HalfwayGrid_h

#include "brainwarp/filters/SymmetricRegistration.h"
#include <limits>

namespace itk::brainwarp
{
/** A box of continuous indices. */
struct IndexBox
{
  Vector3 first = Vector3(std::numeric_limits<double>::max());
  Vector3 last = Vector3(std::numeric_limits<double>::lowest());

  void Include(const Vector3 & index);
};

/** How many of an image's voxels make one cell of that spacing, along each axis. It is 1 where that is near enough. */
Vector3 StepsFor(const Grid & image, double spacing);

/** The finest grid of the halfway space. It has the fixed image's axes, holds all that can be compared with the
 * margin about it, and can be halved as often as the schedule asks. */
Grid HalfwayGrid(const SymmetricProblem & problem);

/** Every other node, that many times over. */
Grid Halved(const Grid & grid, unsigned int halvings);
} // namespace itk::brainwarp

#endif
