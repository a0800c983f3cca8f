#ifndef brainwarp_Field_h
#define brainwarp_Field_h

#include "brainwarp/core/ScalarVolume.h"

namespace itk::brainwarp
{
/** One vector a voxel of a grid: a displacement or a force, zero at first.
 *
 * Each component is a volume of its own, so that kernels can load a row of it at once. The units are not recorded
 * here: each function that takes a field says whether they are physical, or cells of the grid. */
struct Field
{
  /** An empty field, without memory. */
  Field() = default;

  explicit Field(const Grid & where)
    : grid(where)
    , components{ ScalarVolume(where.size), ScalarVolume(where.size), ScalarVolume(where.size) }
  {}

  /** False for an empty field. */
  explicit operator bool() const { return static_cast<bool>(components[0]); }

  const Layout & GetLayout() const { return components[0].GetLayout(); }

  /** The address of each component at a Layout::Offset. */
  std::array<float *, 3> At(std::ptrdiff_t offset)
  {
    return { components[0].At(offset), components[1].At(offset), components[2].At(offset) };
  }
  std::array<const float *, 3> At(std::ptrdiff_t offset) const
  {
    return { components[0].At(offset), components[1].At(offset), components[2].At(offset) };
  }

  Vector3 Get(std::ptrdiff_t offset) const
  {
    return { *components[0].At(offset), *components[1].At(offset), *components[2].At(offset) };
  }

  void Set(std::ptrdiff_t offset, const Vector3 & vector)
  {
    for (unsigned int c = 0; c < 3; ++c)
    {
      *components[c].At(offset) = static_cast<float>(vector[c]);
    }
  }

  Grid grid;
  std::array<ScalarVolume, 3> components;
};
} // namespace itk::brainwarp

#endif
