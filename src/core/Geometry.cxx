#include "brainwarp/core/Geometry.h"

namespace itk::brainwarp
{
namespace
{
constexpr double ToleranceVoxels = 1e-3;
}

bool Grid::Matches(const Grid & other) const
{
  const AffineMap relative = other.toPhysical.Inverse() * toPhysical;
  const Vector3 far(size[0], size[1], size[2]);
  return size == other.size && this->IsAlignedWith(other.toPhysical.Inverse()) &&
         relative.offset.inf_norm() < ToleranceVoxels && (relative(far) - far).inf_norm() < ToleranceVoxels;
}

bool Grid::IsAlignedWith(const AffineMap & toFrame) const
{
  const Matrix3 relative = toFrame.matrix * toPhysical.matrix;
  for (unsigned int r = 0; r < 3; ++r)
  {
    for (unsigned int c = 0; c < 3; ++c)
    {
      if (r != c && std::abs(relative(r, c)) * size[c] >= ToleranceVoxels * std::abs(relative(r, r)))
      {
        return false;
      }
    }
  }
  return true;
}

Grid GridFromParameters(const double * parameters, unsigned int dimension)
{
  Grid grid;
  grid.dimension = dimension;
  for (unsigned int c = 0; c < dimension; ++c)
  {
    grid.size[c] = static_cast<int>(parameters[c]);
    grid.toPhysical.offset[c] = parameters[dimension + c];
    for (unsigned int r = 0; r < dimension; ++r)
    {
      grid.toPhysical.matrix(r, c) = parameters[(3 + r) * dimension + c] * parameters[2 * dimension + c];
    }
  }
  return grid;
}
} // namespace itk::brainwarp
