#include "brainwarp/core/Geometry.h"

#include <algorithm>

namespace itk::brainwarp
{
namespace
{
/** Positions closer than this are the same; image headers hold their geometry in single precision. */
constexpr double ToleranceVoxels = 1e-3;
} // namespace

std::vector<Vector3> PointsFromCoordinates(const std::vector<double> & coordinates, unsigned int dimension)
{
  std::vector<Vector3> points(coordinates.size() / dimension, Vector3(0.0));
  for (std::size_t index = 0; index < points.size(); ++index)
  {
    std::copy_n(&coordinates[index * dimension], dimension, points[index].begin());
  }
  return points;
}

std::vector<double> CoordinatesOf(const std::vector<Vector3> & points, unsigned int dimension)
{
  std::vector<double> coordinates;
  for (const Vector3 & point : points)
  {
    coordinates.insert(coordinates.end(), point.begin(), point.begin() + dimension);
  }
  return coordinates;
}

bool Grid::Matches(const Grid & other) const
{
  const AffineMap toOtherIndex = other.toPhysical.Inverse();
  if (size != other.size || !this->IsAlignedWith(toOtherIndex))
  {
    return false;
  }
  const AffineMap indexToOtherIndex = toOtherIndex * toPhysical;
  const Vector3 farCorner(size[0], size[1], size[2]);
  const double firstCornerError = indexToOtherIndex.offset.inf_norm();
  const double farCornerError = (indexToOtherIndex(farCorner) - farCorner).inf_norm();
  return firstCornerError < ToleranceVoxels && farCornerError < ToleranceVoxels;
}

bool Grid::IsAlignedWith(const AffineMap & toFrame) const
{
  const Matrix3 indexToFrame = toFrame.matrix * toPhysical.matrix;
  for (unsigned int coordinate = 0; coordinate < 3; ++coordinate)
  {
    const double voxelWidth = std::abs(indexToFrame(coordinate, coordinate));
    for (unsigned int axis = 0; axis < 3; ++axis)
    {
      const double driftAcrossGrid = std::abs(indexToFrame(coordinate, axis)) * size[axis];
      if (axis != coordinate && driftAcrossGrid >= ToleranceVoxels * voxelWidth)
      {
        return false;
      }
    }
  }
  return true;
}

Grid GridFromParameters(const double * parameters, unsigned int dimension)
{
  const double * size = parameters;
  const double * origin = size + dimension;
  const double * spacing = origin + dimension;
  const double * direction = spacing + dimension; // by rows

  Grid grid;
  grid.dimension = dimension;
  for (unsigned int axis = 0; axis < dimension; ++axis)
  {
    grid.size[axis] = static_cast<int>(size[axis]);
    grid.toPhysical.offset[axis] = origin[axis];
    for (unsigned int row = 0; row < dimension; ++row)
    {
      grid.toPhysical.matrix(row, axis) = direction[row * dimension + axis] * spacing[axis];
    }
  }
  return grid;
}
} // namespace itk::brainwarp
