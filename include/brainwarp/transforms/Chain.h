#ifndef brainwarp_Chain_h
#define brainwarp_Chain_h

#include "brainwarp/core/VectorImage.h"
#include <variant>

namespace itk::brainwarp
{
/** Affine maps and displacement fields that act one after another, on all the voxels of a grid.
 *
 * As in ITK, a voxel reaches half a spacing beyond its centre, and fields and images are zero further out. */
class Chain
{
public:
  Chain() = default;
  Chain(const Chain &) = delete;
  Chain & operator=(const Chain &) = delete;

  /** The step acts after those that the chain has. */
  void Append(const AffineMap & affine);
  void Append(const VectorImage<const float> & field);

  /** How far each voxel of the result's grid is moved, in physical units. */
  void Displace(const VectorImage<float> & result) const;

  /** Interpolates an image on the grid `source` linearly, at the places that the voxels of `target` go to.
   * The result lies x fastest, without padding. */
  void Interpolate(const ScalarVolume & image, const Grid & source, const Grid & target, float * result) const;

  /** As Interpolate, for values that must not be mixed: unsigned integers of 1 to 8 bytes. Each result is that of the
   * nearest voxel or, with `vote`, the one whose voxels have the greatest linear weight. */
  template <typename TLabel>
  void Pick(const TLabel * labels, const Grid & source, const Grid & target, bool vote, TLabel * result) const;

private:
  class RowPoints;

  /** Calls visit(row, points) for each row of the grid, in parallel, with the points that the chain takes it to. */
  template <typename TVisit>
  void ForEachRow(const Grid & grid, const TVisit & visit) const;

  std::vector<std::variant<AffineMap, Field>> m_Steps; ///< The fields hold physical vectors.
};
} // namespace itk::brainwarp

#endif
