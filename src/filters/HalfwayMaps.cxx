#include "brainwarp/transforms/Inversion.h"
#include "brainwarp/transforms/Unfolding.h"
#include "filters/HalfwayGrid.h"
#include <vnl/algo/vnl_svd_fixed.h>

namespace itk::brainwarp
{
namespace
{
/** Of each half of the map, which must be one-to-one to be inverted. */
constexpr float LeastHalfJacobian = 0.02F;

/** Of a whole map, as its field interpolates it. */
constexpr float LeastJacobian = 0.01F;

/** A field has its image's axes unless the box about the halfway space then needs this many times the nodes. */
constexpr double MostWaste = 1.6;

Grid Mapped(Grid grid, const AffineMap & map)
{
  grid.toPhysical = map * grid.toPhysical;
  return grid;
}

/** A grid with the axes of `axes`, and nodes on its voxels where the spacing allows, that holds all of `halfway`. */
Grid GridAbout(const Grid & halfway, const AffineMap & fromHalfway, const Grid & axes)
{
  const AffineMap toIndex = axes.toPhysical.Inverse() * fromHalfway * halfway.toPhysical;
  IndexBox box;
  for (int corner = 0; corner < 8; ++corner)
  {
    Vector3 index;
    for (int d = 0; d < 3; ++d)
    {
      index[d] = (corner >> d & 1) * (halfway.size[d] - 1);
    }
    box.Include(toIndex(index));
  }
  const Vector3 steps = StepsFor(axes, Mapped(halfway, fromHalfway).MeanSpacing());

  constexpr double Rounding = 1e-6;
  Grid grid = axes;
  AffineMap toAxes;
  for (unsigned int d = 0; d < axes.dimension; ++d)
  {
    toAxes.matrix(d, d) = steps[d];
    toAxes.offset[d] = std::floor(box.first[d] + Rounding);
    grid.size[d] = static_cast<int>(std::ceil((box.last[d] - toAxes.offset[d]) / steps[d] - Rounding)) + 1;
  }
  grid.toPhysical = axes.toPhysical * toAxes;
  return grid;
}

/** The image's own axes are best, as its voxels then need no interpolation of the field. */
Grid GridFor(const Grid & halfway, const AffineMap & fromHalfway, const Grid & image)
{
  const Grid alongImage = GridAbout(halfway, fromHalfway, image);
  if (static_cast<double>(alongImage.Count()) < MostWaste * static_cast<double>(halfway.Count()))
  {
    return alongImage;
  }
  // ITK's grids are rectangular, so of the halfway axes in this space only their rotation is kept.
  Grid turned = Mapped(halfway, fromHalfway);
  const vnl_svd_fixed<double, 3, 3> parts(turned.toPhysical.matrix);
  const double spacing = turned.MeanSpacing();
  turned.toPhysical.matrix = parts.U() * parts.V().transpose();
  for (unsigned int d = 0; d < halfway.dimension; ++d)
  {
    turned.toPhysical.matrix.scale_column(d, spacing);
  }
  return GridAbout(halfway, fromHalfway, turned);
}

/** For the image that is seen at x + half(x): its point p goes back to x, and as far again to the other image. */
CertifiedField WholeMap(const Field & half, const AffineMap & fromHalfway, const Grid & image)
{
  const Grid grid = GridFor(half.grid, fromHalfway, image);
  const AffineMap nodesToCells = (fromHalfway * half.grid.toPhysical).Inverse() * grid.toPhysical;
  Field field = InvertField(half, grid, nodesToCells);
  const Domain nodes = Domain::Whole(grid.size);
  Multiply(2.0 * nodesToCells.Inverse().matrix, nodes, field);
  ClearOutside(nodes.Trimmed(1, 1, grid.dimension), nodes, field);
  const double bound = Unfold(field, LeastJacobian);
  return { std::move(field), bound };
}
} // namespace

SymmetricMaps MapsOfHalfwayField(Field halfway, const AffineMap & affine, const Grid & fixed, const Grid & moving)
{
  SymmetricMaps maps;
  Unfold(halfway, LeastHalfJacobian);
  maps.inverse = WholeMap(halfway, affine, moving);
  Multiply(-Identity3(), Domain::Whole(halfway.grid.size), halfway);
  Unfold(halfway, LeastHalfJacobian);
  maps.forward = WholeMap(halfway, AffineMap(), fixed);
  return maps;
}
} // namespace itk::brainwarp
