#ifndef brainwarp_Geometry_h
#define brainwarp_Geometry_h

#include <array>
#include <cmath>
#include <cstddef>
#include <vector>
#include <vnl/vnl_det.h>
#include <vnl/vnl_inverse.h>
#include <vnl/vnl_matrix_fixed.h>
#include <vnl/vnl_vector_fixed.h>

namespace itk::brainwarp
{
// The engine works in three dimensions. A 2-D image is a single slice, and its vectors have z = 0.
using Vector3 = vnl_vector_fixed<double, 3>;
using Matrix3 = vnl_matrix_fixed<double, 3, 3>;
using Size3 = std::array<int, 3>;

inline Matrix3 Identity3() { return Matrix3().set_identity(); }

inline std::size_t CountVoxels(const Size3 & size) { return std::size_t{ 1 } * size[0] * size[1] * size[2]; }

/** Where voxel (x, y, z) is in an array without padding, in which x runs fastest, as in ITK's and NumPy's images. */
inline std::size_t PackedIndex(const Size3 & size, int x, int y, int z)
{
  return x + size[0] * (y + std::size_t{ 1 } * size[1] * z);
}

/** A cell lies between neighbouring nodes of a grid. In 2-D only its first four corners count. */
constexpr int CornersPerCell = 8;

/** How many nodes, 0 or 1, a corner lies beyond the cell's first along an axis. */
constexpr int CornerStep(int corner, unsigned int axis) { return (corner >> axis) & 1; }

/** Any ITK point, vector or index, padded with zeros. */
template <typename TArray>
Vector3 ToVector3(const TArray & values)
{
  Vector3 result(0.0);
  for (unsigned int d = 0; d < TArray::Dimension; ++d)
  {
    result[d] = static_cast<double>(values[d]);
  }
  return result;
}

/** The reverse of ToVector3: in 2-D, z is dropped. */
template <typename TArray>
TArray FromVector3(const Vector3 & vector)
{
  TArray result;
  for (unsigned int d = 0; d < TArray::Dimension; ++d)
  {
    result[d] = vector[d];
  }
  return result;
}

/** From `dimension` coordinates a point, one point after another. */
std::vector<Vector3> PointsFromCoordinates(const std::vector<double> & coordinates, unsigned int dimension);

/** The reverse of PointsFromCoordinates. */
std::vector<double> CoordinatesOf(const std::vector<Vector3> & points, unsigned int dimension);

/** point -> matrix point + offset; the identity by default. */
struct AffineMap
{
  Matrix3 matrix = Identity3();
  Vector3 offset = Vector3(0.0);

  Vector3 operator()(const Vector3 & point) const { return matrix * point + offset; }

  /** `inner` acts first. */
  AffineMap operator*(const AffineMap & inner) const { return { matrix * inner.matrix, (*this)(inner.offset) }; }

  AffineMap Inverse() const
  {
    const Matrix3 inverse = vnl_inverse(matrix);
    return { inverse, -(inverse * offset) };
  }
};

/** Where the voxels of an image lie. Indices start at 0. */
struct Grid
{
  unsigned int dimension = 3;
  Size3 size{ 1, 1, 1 };
  AffineMap toPhysical; ///< From indices to the physical points of the voxels' centres.

  std::size_t Count() const { return CountVoxels(size); }

  double Spacing(unsigned int axis) const { return toPhysical.matrix.get_column(axis).magnitude(); }

  /** In 2-D, the area. */
  double VoxelVolume() const { return std::abs(vnl_det(toPhysical.matrix)); }

  /** Of a cube, or in 2-D a square, as large as a voxel. */
  double MeanSpacing() const { return std::pow(this->VoxelVolume(), 1.0 / dimension); }

  Vector3 Point(int x, int y, int z) const { return toPhysical(Vector3(x, y, z)); }

  /** Whether the two grids have the same voxels, to a thousandth of one. */
  bool Matches(const Grid & other) const;

  /** Whether each index moves only the same coordinate of the frame that `toFrame` takes physical points to. */
  bool IsAlignedWith(const AffineMap & toFrame) const;
};

/** The grid of a region of an ITK image. The region's first voxel gets the index 0. */
template <typename TImage>
Grid GridOf(const TImage & image, const typename TImage::RegionType & region)
{
  static_assert(TImage::ImageDimension == 2 || TImage::ImageDimension == 3, "BrainWarp works in 2-D and 3-D.");
  Grid grid;
  grid.dimension = TImage::ImageDimension;
  for (unsigned int axis = 0; axis < grid.dimension; ++axis)
  {
    grid.size[axis] = static_cast<int>(region.GetSize(axis));
    for (unsigned int row = 0; row < grid.dimension; ++row)
    {
      grid.toPhysical.matrix(row, axis) = image.GetDirection()(row, axis) * image.GetSpacing()[axis];
    }
  }
  grid.toPhysical.offset = ToVector3(image.GetOrigin()) + grid.toPhysical.matrix * ToVector3(region.GetIndex());
  return grid;
}

/** From size, origin, spacing and direction, as ITK lays them out in a transform's fixed parameters. */
Grid GridFromParameters(const double * parameters, unsigned int dimension);
} // namespace itk::brainwarp

#endif
