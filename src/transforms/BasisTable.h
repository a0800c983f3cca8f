#ifndef brainwarp_BasisTable_h
#define brainwarp_BasisTable_h

#include "brainwarp/transforms/RadialBasis.h"
#include <vnl/vnl_matrix.h>

namespace itk::brainwarp
{
/** The voxels of a grid that a group of radial functions reaches, and one more on each side. */
struct Footprint
{
  Footprint(const RadialBasis::Level & group, const Grid & grid);

  bool IsEmpty() const { return *std::min_element(box.size.begin(), box.size.end()) < 1; }

  Size3 first{}; ///< The index in the grid of the box's first voxel.
  Grid box;
};

/** The lookup table of a group of radial functions on its footprint. Groups of one shape share it. */
struct BasisTable
{
  BasisTable(const RadialBasis::Cubic & cubic, const RadialBasis::Level & group, const Grid & box);

  /** Whether a group has the same centres, in voxels, within a footprint of the same size. */
  bool Serves(const RadialBasis::Level & group, const Grid & box) const;

  std::vector<Vector3> centres;     ///< In voxels of the footprint.
  std::vector<ScalarVolume> values; ///< Of each function.

  /** The sum of `stiffness[k]` times a field is that of the product of its gradient and function k's. */
  std::vector<ScalarVolume> stiffness;
  vnl_matrix<double> gram; ///< Those sums among the functions themselves.

  Domain core;    ///< Where some function is large enough to matter to a similarity.
  Domain support; ///< Where some function is not zero.
  Domain reach;   ///< That and its neighbours.
  Domain cells;   ///< Those that touch the support.
};

/** Sorts footprints into waves, within each of which no two meet, so that they can be worked on in parallel.
 * A wave is a list of indices; empty footprints are in none. */
std::vector<std::vector<std::size_t>> SortIntoWaves(const std::vector<Footprint> & footprints);
} // namespace itk::brainwarp

#endif
